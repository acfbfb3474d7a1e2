import tomllib
import tracemalloc

import pytest
import tomli_w
from hypothesis import given, settings
from hypothesis import strategies as st

import market
from market.schema.document import parse, parse_value

DEEP = ".".join("a" * 3000)  # tomllib takes 36 MB for it
QUOTED = " . ".join(['"a\\""', "'b\\'"] * 1500)


@pytest.mark.parametrize(
    "line",
    [
        f"{DEEP} = 1",
        f"{QUOTED} = 1",
        f"[{DEEP}]",
        f"[[{DEEP}]]",
        f"x = [{{ {DEEP} = 1 }}]",
        f'x = {{ y = """#"""", z = "\\\\", {DEEP} = 1 }}',
    ],
    ids=["bare", "quoted", "header", "array header", "inline", "after strings"],
)
def test_a_deep_key_is_refused_with_its_line_before_it_is_parsed(line, monkeypatch):
    monkeypatch.delattr(tomllib, "loads")
    with pytest.raises(market.InputError, match="line 4: it nests deeper than 16"):
        parse(f"# it's\ntitle = '''\n'''\n{line}\n")


def test_a_deep_key_inside_a_typed_value_takes_little_memory():
    text = f"1\n{DEEP} = 1"
    tracemalloc.start()
    try:
        assert parse_value(text) == text
        assert tracemalloc.get_traced_memory()[1] < 2**20
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("section", ["", "market.", "actual.", "run."])
def test_a_deep_setting_gets_a_short_message(section):
    with pytest.raises(market.InputError, match="nests deeper than 16") as refusal:
        market.load("network", {section + DEEP: 1})
    assert len(str(refusal.value)) < 200


WORDS = st.lists(st.sampled_from([".a" * 20, '"', '"""', "'", "'''", "\\", "#", "\n"])).map("".join)


@settings(derandomize=True, deadline=None)
@given(st.dictionaries(WORDS, WORDS, max_size=3), st.booleans())
def test_dots_in_text_and_comments_are_not_keys(words, multiline):
    document = {"words": words, "numbers": [0.5] * 40}
    text = tomli_w.dumps(document, multiline_strings=multiline)
    dots = ".a" * 20
    found = parse(f"# {dots}\nb = '{dots}'\nc = '''\n'{dots}''''\n{text}")
    assert found == document | {"b": dots, "c": f"'{dots}'"}
    with pytest.raises(market.InputError, match="nests deeper"):
        parse(f"{text}\na{dots} = 1")
