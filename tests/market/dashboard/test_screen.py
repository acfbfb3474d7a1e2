import socket

import pytest
from erlang_support import steady
from session_support import set_key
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


@pytest.mark.slow
def test_optimize_keeps_the_promises_in_the_chosen_share_of_the_worlds():
    page = opened("marketplace")
    session = page.session_state.session
    for key, value in {"spread": 0, "ranges": {"streams.calls.arrival_rate": [16, 28]}}.items():
        set_key(session, f"stress.{key}", value)
    session.quick = True
    next(each for each in page.radio if "keep the promises" in each.label).set_value(0.8).run()
    next(each for each in page.button if each.label == "Optimize").click().run()
    session.job._listener.join()
    page.run()

    # Four worlds in five have up to 25.6 calls an hour.
    enough = next(n for n in range(7, 12) if steady(25.6, n, 4, 0.5, 0.05)["on_time"] >= 0.8)
    assert session.job.result.policy["servers.agents"] == enough
    assert any("where 80% was asked for" in each.proto.body for each in page.get("html"))
    session.job.discard()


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
