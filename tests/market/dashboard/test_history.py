"""What a visitor does is one list of events, from which everything else follows."""

import math
import os
import stat

import pytest
from session_support import answer_of, caught_up, play, restarted, saved, session_of, set_key

import market
from market.commands.optimize.result import Optimization
from market.dashboard import history, store
from market.dashboard.draft import setting
from market.dashboard.live_controls import control
from market.dashboard.rows import path_of
from market.scenario.scenario import examples, written

SHORT = {"run.period": 1}


def by_hand(watch):
    return [(x.time, x.decision, x.after) for x in watch.model.log if x.agent == "user"]


def moved_network():
    session = session_of("network", SHORT)
    play(session, 3)
    session.move("online_rate", 20)
    play(session, 5)
    return session


def test_a_restart_and_a_reset_give_the_same_path():
    session = moved_network()
    set_key(session, "title", "Mine")
    path = play(session, 5).model.metrics

    again = restarted(session)
    assert (again.scenario.about.title, again.watches[0].model.now) == ("Mine", 3)
    assert play(again, 5).model.metrics == path
    session.reset()
    assert by_hand(session.watches[0]) == []
    assert play(session, 5, "Slow").model.metrics == pytest.approx(path)


def test_adapting_and_comparing_keep_the_moves_and_the_clock():
    session = moved_network()
    set_key(session, "adapt.operator", "forecast")
    session.compare(True)

    for watch in caught_up(session).watches:
        assert (watch.model.now, by_hand(watch)) == (5, [(3, "online_rate", 20)])
    assert len(session.watches) == 2


def test_undo_and_redo_go_through_moves_faults_and_openings():
    session = moved_network()
    set_key(session, "market.own_rate", 6)
    set_key(session, "market.own_rate", "six")
    session.open(market.load("admission"), "Opened admission")
    assert session.moves == []

    session.undo()
    for each in (session, restarted(session)):
        assert each.draft.messages and each.scenario.market.own_rate == 6
        assert each.moves == [(3, "online_rate", 20)]
    for _ in range(3):
        session.undo()
    assert (session.scenario.market.own_rate, session.moves, session.can_undo) == (7, [], False)
    session.redo()
    assert session.moves == [(3, "online_rate", 20)]


def test_a_move_replaces_the_later_ones_of_its_control_and_can_be_cleared():
    session = moved_network()
    session.reset()
    play(session, 1)
    session.move("online_rate", 12)
    assert by_hand(play(session, 4)) == [(1, "online_rate", 12)]

    session.release("online_rate")
    assert by_hand(caught_up(session).watches[0]) == [] and not saved(session).changes


def test_a_move_that_cannot_be_made_is_no_event():
    session = session_of("network")
    session.move("online_rate", -1)
    assert session.notice and not session.can_undo and session.moves == []


def test_a_move_follows_its_row_and_goes_with_it():
    session = session_of("pooling")
    session.move("firms.North.arrival_rate", 12)
    set_key(session, "market.firms.North.name", "Hill")
    assert saved(session).changes[0].key == "firms.Hill.arrival_rate"

    row = path_of(session.draft.reference("market.firms.Hill.name"))[:-1]
    session.edit("Removed Hill", setting(row, None))
    assert session.moves == [] and not saved(session).changes


def test_a_control_stays_where_it_was_put_while_its_value_moves():
    ramp = {"key": "online_rate", "shape": "ramp", "end": 10, "to": 50}
    session = session_of("network", {"changes": [ramp], "run.horizon": 20} | SHORT)
    play(session, 9)
    shown = control(session, session.dials[0])
    assert (shown["value"], shown["now"], shown["high"]) == (10, 46, 75)

    session.move("online_rate", 40)
    play(session, 12)
    shown = control(session, session.dials[0])
    assert (shown["value"], shown["now"]) == (40, None)


def assert_download_runs_as_the_page(session, periods):
    page = play(session, periods).model
    file = market.MarketModel(saved(session))
    while file.now < page.now * (1 - 1e-9):
        file.step()
    assert session.notice == ""
    shared = [name for name in session.watches[0].names if name in file.metrics]
    ours, theirs = ({name: x.metrics[name] for name in shared} for x in (page, file))
    assert shared and theirs == pytest.approx(ours, rel=1e-6, abs=1e-9, nan_ok=True)


def test_a_moved_decision_outlasts_its_schedule_on_the_page_as_in_the_download():
    roster = {"key": "policy.servers", "shape": "step", "start": 3, "to": 8}
    session = session_of("network", {"policy.servers": 7, "changes": [roster]} | SHORT)
    play(session, 2)
    session.move("policy.servers", 11)

    assert_download_runs_as_the_page(session, 4)
    assert session.watches[0].value_of("policy.servers") == 11


@pytest.mark.slow
@pytest.mark.parametrize("example", examples())
def test_the_download_runs_as_the_page_does(example):
    session = session_of(example)
    play(session, 1)
    for dial in session.dials:
        session.move(dial.key, dial.start + 2 * dial.step)
    assert len(session.moves) == len(session.dials)
    assert_download_runs_as_the_page(caught_up(session), 3)


def test_an_answer_is_outdated_by_a_move_and_not_by_the_clock():
    session = moved_network()
    answer = answer_of(session, "run")
    play(session, 30, "Fast")
    assert not session.is_outdated(answer)
    session.move("online_rate", 15)
    assert session.is_outdated(answer)
    session.undo()
    assert not session.is_outdated(answer)


def test_two_policies_in_a_steady_market_are_judged_on_the_new_demand_alone():
    session = moved_network()
    session.compare(True)
    for scenario in session.question("compare").scenarios:
        assert (scenario.market.online_rate, scenario.actual.online_rate) == (10, 20)
        assert not scenario.changes


def test_using_a_policy_keeps_later_edits_and_follows_a_rename():
    session = session_of("marketplace")
    found = Optimization(session.scenario, {"settings": {"policy.servers.agents": 9}})
    answer = answer_of(session, "optimize", found)
    set_key(session, "market.facilities.agents.name", "team")
    set_key(session, "market.facilities.team.server_cost", 33)
    edited = written(session.scenario)

    session.use(answer)

    assert written(session.scenario) == edited | {"policy": {"servers": {"team": 9}}}
    assert session.is_used(answer)
    session.undo()
    assert written(session.scenario) == edited and not session.is_used(answer)


@pytest.mark.slow
def test_using_a_plan_replaces_the_moves_of_its_decisions_and_nothing_else():
    ramp = {"key": "streams.calls.arrival_rate", "shape": "ramp", "end": 4, "factor": 2}
    size = {"run.horizon": 4, "run.period": 1, "stress.customers": 1000}
    session = session_of("marketplace", {"changes": [ramp], "promises": None} | size)
    session.move("policy.servers.agents", 30)
    plan = market.plan(session.as_changed(), workers=1)
    answer = answer_of(session, "plan", plan)
    set_key(session, "run.seed", 77)
    edited = written(session.scenario)

    session.use(answer)

    used, planned = written(session.scenario), written(plan.planned_scenario)
    assert used == edited | {"policy": planned["policy"], "changes": planned["changes"]}
    assert session.moves == []


def test_a_full_list_forgets_its_oldest_events_and_not_what_they_did(monkeypatch):
    monkeypatch.setattr(history, "MOST_EVENTS", 2)
    session = session_of("admission")
    set_key(session, "policy.admit_below", math.inf)
    for title in "abc":
        set_key(session, "title", title)

    again = restarted(session)
    for _ in range(3):
        again.undo()
    assert (again.scenario.about.title, again.scenario.policy.admit_below) == ("a", math.inf)


def test_stored_work_is_private_and_the_oldest_goes(tmp_path, monkeypatch):
    monkeypatch.setattr(store, "MOST_FILES", 2)
    folder, tokens = tmp_path / "work", [store.new_token() for _ in range(3)]
    for age, token in enumerate(tokens):
        store.save(folder, token, "{}")
        os.utime(folder / f"{token}.json", (age, age))

    assert list(store.stored(folder)) == tokens[:0:-1]
    if os.name == "posix":
        modes = [stat.S_IMODE(x.stat().st_mode) for x in (folder, *folder.iterdir())]
        assert modes == [0o700, 0o600, 0o600]


def test_work_that_cannot_be_stored_says_so(tmp_path):
    (tmp_path / "file").touch()
    session = session_of("admission")
    session.save = lambda text: store.save(tmp_path / "file" / "work", store.new_token(), text)
    set_key(session, "title", "Mine")

    assert "will not outlast a restart" in session.notice
    assert session.scenario.about.title == "Mine"
