"""No example's dashboard shows a raw key outside code: not its form, controls, map or charts."""

import json
import re

import pytest
from raw_key_support import chart_words, visible
from streamlit.testing.v1 import AppTest

from audit.checks.words import raw_keys
from market.scenario.scenario import examples

SCRIPT = """
import market
from market.dashboard.screen import show
from market.scenario.scenario import written
show({0!r}, written(market.load({0!r})))
"""
EXAMPLES = [x if x == "launch" else pytest.param(x, marks=pytest.mark.slow) for x in examples()]
_LITERAL = re.compile(r"`+ (.*?) `+")  # how a label keeps a name from being read as Markdown


def words_on(node):
    """Yield what an element, and each inside it, shows or offers."""
    for child in getattr(node, "children", {}).values():
        yield from words_on(child)
    proto = node.proto
    if node.type == "html":
        yield from visible(proto.body)
    elif node.type == "vega_lite_chart":
        yield from chart_words(json.loads(proto.spec))
    elif node.type == "bidi_component":
        yield from chart_words(json.loads(proto.json or "null"))
    else:
        said = [getattr(proto, name, "") for name in ("label", "help", "placeholder", "body")]
        said += [getattr(each, "content", each) for each in getattr(proto, "options", ())]
        yield from (_LITERAL.sub(r"\1", each).replace("\\", "") for each in said)


@pytest.mark.parametrize("example", EXAMPLES)
def test_the_dashboard_shows_no_raw_key(example):
    page = AppTest.from_string(SCRIPT.format(example), default_timeout=120).run()
    words = [*words_on(page.sidebar), *words_on(page.main)]
    next(each for each in page.button if each.label == "Step").click().run()
    words += words_on(page.main)

    assert not page.exception
    assert {"Play", "Decisions", "Seed"} <= set(words)
    assert not raw_keys(words)
