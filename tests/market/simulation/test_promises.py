"""A promise holds in every period, whoever made it, and never for want of a figure."""

import erlang_support
import pytest
from scenario_support import desk, run

import market

DEMAND = "streams.calls.arrival_rate"
LEVEL = [{"metric": "service_level.calls", "at_least": 0.8}]


def statuses(result):
    return [each["status"] for each in result.to_dict()["promises"]]


def test_a_promise_that_holds_on_average_breaks_in_the_period_of_the_rush():
    shock = {"key": DEMAND, "shape": "shock", "start": 20, "end": 22, "to": 14}
    scenario = desk(
        4,
        {"patience": 2, "deadline": 0.25},
        {"servers": 9},
        changes=[shock],
        promises=[{"metric": "on_time.calls", "at_least": 0.8}],
        run={"horizon": 40, "period": 2, "replications": 100},
    )
    exact = erlang_support.transient(
        lambda time: 14 if 20 <= time < 22 else 4, range(2, 42, 2), 9, 1, 2, 0.25
    )["on_time"]
    assert exact[:10].min() > 0.8 > exact[10]
    (verdict,) = run(scenario).to_dict()["promises"]
    assert (verdict["status"], verdict["first_break"]["time"]) == ("broken", 20)
    assert verdict["first_break"]["figure"] == pytest.approx(exact[10], abs=0.06)
    assert verdict["figure"] > 0.8


def test_a_promise_on_the_served_alone_warns_with_both_figures():
    stream = {"work": 2, "patience": 0.2, "deadline": 0.25}
    result = run(desk(6, stream, {"servers": 7}, promises=LEVEL, run={"horizon": 1000}))
    exact = erlang_support.steady(6, 7, 0.5, 0.2, 0.25)
    (warning,) = (each for each in result.warnings if "Promise `on_time.calls`" in each)
    assert statuses(result) == ["kept"]
    assert "is kept" not in result.summary
    assert f"is {exact['service_level']:.1%}"[:-3] in warning
    assert f"only {exact['on_time']:.1%}"[:-4] in warning
    assert f"about {exact['abandonment']:.0%} of calls give up" in result.summary


@pytest.mark.parametrize("closed_from", [None, 50])
def test_no_figure_keeps_no_promise(closed_from):
    closing = {"key": "facilities.desk.servers", "shape": "step", "start": closed_from, "to": 0}
    result = run(
        desk(
            1,
            {"patience": 0.01, "deadline": 1},
            {"servers": 3 if closed_from else 0},
            changes=[closing] if closed_from else [],
            promises=LEVEL,
            run={"horizon": 100, "period": 10},
        )
    )
    assert statuses(result) == ["unknown"]
    assert "cannot be called kept" in result.summary


def test_a_period_in_which_nobody_comes_breaks_nothing():
    pause = {"key": DEMAND, "shape": "shock", "start": 30, "end": 60, "to": 0}
    scenario = desk(1, {"deadline": 1}, {"servers": 6}, changes=[pause], promises=LEVEL)
    assert statuses(run(scenario, run={"horizon": 100, "period": 10})) == ["kept"]


@pytest.mark.parametrize(
    ("promise", "status"),
    [
        ({"metric": "on_time.calls", "at_least": 0.9}, "kept"),
        ({"metric": "wait.calls", "at_most": 12}, "kept"),
        ({"metric": "wait.calls", "at_most": 3}, "broken"),
    ],
)
def test_those_who_wait_at_the_end_count_only_once_they_are_surely_late(promise, status):
    closing = {"key": "facilities.desk.servers", "shape": "step", "start": 30, "to": 0}
    scenario = desk(1, {"deadline": 12}, {"servers": 6}, changes=[closing], promises=[promise])
    assert statuses(run(scenario, run={"horizon": 40, "period": 5})) == [status]


def test_one_who_was_served_does_not_hide_those_who_still_wait():
    # Of the second period's arrivals, 0.8 wait at the end, and have done so for 20 on average.
    closing = {"key": "facilities.desk.servers", "shape": "step", "start": 60, "to": 0}
    promises = [{"metric": "wait.calls", "at_most": 2}]
    scenario = desk(3, facility={"servers": 9}, changes=[closing], promises=promises)
    (verdict,) = run(scenario, run={"horizon": 100, "period": 50}).to_dict()["promises"]
    assert (verdict["status"], verdict["first_break"]["time"]) == ("broken", 50)
    assert verdict["first_break"]["figure"] == pytest.approx(16, abs=1)


SCANNER = {
    "name": "scanner",
    "kind": "surplus",
    "primary_rate": 4,
    "service_rate": 10,
    "primary_wait_limit": 0.2,
    "demand_potential": 0,
    "price_sensitivity": 1,
    "wait_sensitivity": 1,
}


def test_a_parts_own_promise_counts_at_rest():
    # Alone at load 0.8, a primary customer waits 0.4.
    scenario = {
        "kind": "marketplace",
        "market": {"parts": [SCANNER]},
        "actual": {"parts": [{"name": "scanner", "primary_rate": 8}]},
        "run": {"horizon": 100},
    }
    assert "wait of at most 0.2 at scanner is broken, with 0.4" in run(scenario).summary
    assert "break the promise of a primary wait of at most" in market.solve(scenario).summary


def test_a_limit_that_moves_is_quoted_from_the_period_that_misses_it():
    # At load 0.4 the wait is 0.067 throughout.
    tighter = {"key": "parts.scanner.primary_wait_limit", "shape": "step", "start": 600, "to": 0.03}
    scenario = {"kind": "marketplace", "market": {"parts": [SCANNER]}, "changes": [tighter]}
    event = run(scenario, run={"horizon": 1000, "period": 200}).to_dict()["milestones"]
    assert event["promise_broken"]["time"] == 600
    assert "at most 0.03 at scanner first breaks, with 0.06" in event["promise_broken"]["event"]


def test_every_broken_promise_is_told():
    promises = [{"metric": "utilization", "at_most": 0.3}, {"metric": "wait", "at_most": 0.1}]
    still = {"key": DEMAND, "shape": "step", "to": 0.5}
    result = run(desk(0.5, changes=[still], promises=promises, run={"horizon": 5000}))
    assert statuses(result) == ["broken", "broken"]
    assert "a utilization of at most 0.3" in result.summary
    assert "a wait of at most 0.1" in result.summary
