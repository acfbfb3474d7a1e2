"""The dashboard finds overload and broken promises as a run does."""

import pytest
from scenario_support import desk, marketplace, run

import market
from market.base.units import using
from market.dashboard.alerts import alerts, statuses
from market.dashboard.watch import Watch
from market.scenario.scenario import units_of

DEMAND = "streams.calls.arrival_rate"


def watched(scenario, until):
    watch = Watch(market.load(scenario))
    watch.run_to(until)
    return watch


def test_overload_is_shown_where_there_is_no_theory():
    scenario = desk(2.2, {"retry_rate": 1}, {"servers": 2, "admit_below": 2})
    (alert,) = alerts(watched(scenario, 0))
    assert "is 110% of what the servers can do" in alert


def test_a_queue_that_grows_behind_impatient_customers_is_shown():
    # Calls take the server half the time, by Erlang B, and mail needs 0.8 of it.
    streams = [
        {"name": "calls", "arrival_rate": 1, "patience": 1e-6, "service_scv": 0.5},
        {"name": "mail", "arrival_rate": 0.8, "priority": 2},
    ]
    scenario = marketplace(
        [each | {"facility": "desk"} for each in streams],
        [{"name": "desk", "discipline": "preemptive"}],
        run={"horizon": 2000},
    )
    assert "the simulated queue has grown" in alerts(watched(scenario, 2000))[0]


def test_closed_hours_without_arrivals_raise_no_alert():
    changes = [
        {"key": key, "shape": "step", "start": 5, "to": 0}
        for key in (DEMAND, "facilities.desk.servers")
    ]
    assert alerts(watched(desk(0.5, changes=changes, run={"horizon": 20}), 10)) == []


def test_service_far_below_the_plans_is_shown_and_overload_is_no_formula():
    # Seven servers have time for 7 x (10 - 7) = 21 online customers an hour.
    watch = watched("network", 0)
    assert alerts(watch) == []
    watch.change("online_rate", 20)
    assert "as planned to" in alerts(watch)[0]
    watch.change("online_rate", 22)
    assert "a rate of 22, and the servers have time to spare for only 21" in alerts(watch)[0]


def test_a_broken_promise_is_shown():
    # M/M/1 at load 0.5 has a wait of 1.
    (alert,) = alerts(watched(desk(0.5, promises=[{"metric": "wait", "at_most": 0.5}]), 0))
    assert "a wait of at most 0.5 is broken, with 1" in alert


def test_promises_on_one_metric_each_have_their_own_status():
    # M/M/1 at load 0.5 has a wait of 1.
    limits = [{"at_most": 0.5}, {"at_most": 2}, {"at_least": 3}, {"at_least": 0.1}]
    watch = watched(desk(0.5, promises=[{"metric": "wait"} | each for each in limits]), 0)
    assert statuses(watch) == ["broken", "kept", "broken", "kept"]


def test_the_history_and_the_promises_are_those_of_a_run():
    scenario = desk(
        30,
        {"patience": 1},
        {"servers": 8},
        changes=[{"key": DEMAND, "shape": "step", "start": 3, "to": 3}],
        promises=[{"metric": "abandonment.calls", "at_most": 0.2}],
        run={"horizon": 6, "period": 1, "replications": 1},
    )
    watch, result = watched(scenario, 6), run(scenario)
    history = watch.history("abandonment.calls")["period"].tolist()
    assert history == pytest.approx(result.timeline["abandonment.calls"].tolist(), nan_ok=True)
    with using(units_of(watch.scenario)):
        assert alerts(watch)[0] in result.warnings
