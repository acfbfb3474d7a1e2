import socket

import pytest
from streamlit.testing.v1 import AppTest

import market
from market.dashboard import launch
from market.dashboard.markup import literal
from market.scenario.scenario import written

SCRIPT = """
import market
from market.dashboard.screen import show
from market.scenario.scenario import written
show({0!r}, written(market.load({0!r})))
"""


def opened(example):
    return AppTest.from_string(SCRIPT.format(example), default_timeout=120).run()


@pytest.mark.slow
@pytest.mark.parametrize("second", ["network", "pooling"])
def test_the_fields_of_the_last_scenario_do_not_reach_the_next(second):
    page = opened("growth")
    old_page = page.selectbox("example").select(second).root.get_widget_states()
    page.run()
    page._run(old_page)  # as a frame's request does that set out before the new page arrived

    session = page.session_state.session
    assert not page.exception
    assert (session.draft.document, session.take) == (written(market.load(second)), 2)


def test_a_market_that_was_not_solved_is_not_recommended():
    page = opened("admission")
    next(each for each in page.button if each.label == "New market").click().run()

    assert any("or Optimize to improve it." in each.proto.body for each in page.get("html"))


@pytest.mark.parametrize(
    ("words", "markdown"),
    [
        ("Arrival rate (Zürich 2)", "Arrival rate (Zürich 2)"),
        ("![x](y) :smile:", "` ![x](y) :smile: `"),
        ("a``b", "``` a``b ```"),
    ],
)
def test_a_name_in_a_label_is_plain_or_in_a_code_span(words, markdown):
    assert literal(words) == markdown


def test_a_port_in_use_is_refused():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        with pytest.raises(market.InputError, match=f"port {port}: it is in use"):
            market.app(port=port)


def test_a_port_out_of_range_is_refused():
    with pytest.raises(market.InputError, match="from 1 to 65535"):
        market.app(port=70_000)


def test_without_streamlit_the_message_names_the_cure(monkeypatch):
    monkeypatch.setattr(launch.util, "find_spec", lambda name: None)

    with pytest.raises(market.InputError, match=r'pip install "\.\[app\]"'):
        market.app()
