"""Promises that are kept in a share of the worlds, judged by formulas that share no code."""

import numpy as np
import pytest
from erlang_support import steady, transient
from scenario_support import desk

import market

RATE, SPEED = "streams.calls.arrival_rate", "facilities.desk.service_rate"
DEADLINE, PATIENCE, TARGET = 0.1, 1.0, 0.8


def centre(rate, ranges, **sections):
    return desk(
        rate,
        {"deadline": DEADLINE, "patience": PATIENCE},
        {"servers": "best", "server_cost": 1, "service_rate": 1},
        promises=[{"metric": "on_time.calls", "at_least": TARGET}],
        stress={"ranges": ranges, "spread": 0, "customers": 5000},
        **sections,
    )


@pytest.mark.slow
def test_optimize_staffs_for_the_demand_that_nine_worlds_in_ten_stay_under():
    result = market.optimize(centre(20, {RATE: [15, 25]}), confidence=0.9, workers=1)
    enough = (n for n in range(20, 40) if steady(24, n, 1, PATIENCE, DEADLINE)["on_time"] >= TARGET)
    assert result.policy["servers.desk"] == next(enough)
    found = result.to_dict()["confidence"]
    assert found["kept_otherwise"] < 0.7 < 0.9 <= found["ci_high"]
    assert "fresh worlds" in result.summary.split(". ")[0]


@pytest.mark.slow
def test_a_plan_at_a_confidence_of_90_percent_keeps_its_promise_in_about_so_many_fresh_worlds():
    scenario = centre(
        20,
        {RATE: [14, 26], SPEED: [0.85, 1.15]},
        changes=[{"key": RATE, "shape": "step", "start": 8, "factor": 1.5}],
        run={"horizon": 16, "period": 8},
    )
    result = market.plan(scenario, confidence=0.9, workers=1)
    before, after = result.schedule["servers.desk"]

    def keeps(rate, speed):
        """Service settles within about a unit of time, so the first period has the empty start."""
        first = transient(lambda _: rate, [8], before, speed, PATIENCE, DEADLINE)["on_time"][0]
        second = steady(1.5 * rate, after, speed, PATIENCE, DEADLINE)["on_time"]
        return min(first, second) >= TARGET

    def highest_rate(speed):
        low, high = 14.0, 26.0
        for _ in range(7):
            middle = (low + high) / 2
            low, high = (middle, high) if keeps(middle, speed) else (low, middle)
        return (low + high) / 2

    speeds = 0.85 + 0.3 * (np.arange(8) + 0.5) / 8
    share = np.mean([(highest_rate(each) - 14) / 12 for each in speeds])
    assert 0.85 <= share <= 0.95
    assert result.to_dict()["confidence"]["kept"] == pytest.approx(share, abs=0.05)


@pytest.mark.slow
def test_a_robust_policy_allows_for_a_change_that_may_be_larger_than_planned():
    # Demand steps from 2 to between 3 and 7.5, and only 8 servers or more never fall behind.
    scenario = desk(
        2,
        {"holding_cost": 0.2},
        {"servers": "best", "server_cost": 1, "service_rate": 1},
        changes=[{"key": RATE, "shape": "step", "start": 50, "to": 4}],
        run={"horizon": 500},
        stress={"ranges": {"changes.0.to": [3, 7.5]}, "spread": 0, "customers": 10_000},
    )
    assert market.optimize(scenario, workers=1).policy["servers.desk"] <= 6
    assert market.optimize(scenario, robust=True, workers=1).policy["servers.desk"] >= 8


def test_a_policy_that_runs_out_of_cash_is_not_advised():
    # A campaign wins 50 users at once for 500, and they bring 50 a day. Slowly, they pay their way.
    growth = {"population": 50, "visit_rate": 1, "acquisition_cost": 10, "marketing": 0.01}
    scenario = desk(1, {"price": 1}, {"servers": 5, "service_rate": 100}, run={"horizon": 100})
    vary, small = {"growth.marketing": [0.01, 5]}, {"stress.customers": 1000}
    rich, poor = (
        market.optimize(
            market.load(scenario | {"growth": growth | {"cash": cash}}, small), vary=vary, workers=1
        ).to_dict()
        for cash in (1000, 200)
    )
    assert rich["settings"] == {"growth.marketing": 5}
    assert (poor["settings"] | poor["kept_settings"]) == {"growth.marketing": 0.01}


@pytest.mark.parametrize(
    ("scenario", "share", "message"),
    [
        (centre(20, {}), 90, "Write 90% as 0.9"),
        (desk(1, facility={"server_cost": 1, "servers": 2}), 0.9, "no promise to keep"),
    ],
)
def test_a_confidence_that_means_nothing_is_refused(scenario, share, message):
    with pytest.raises(market.InputError, match=message):
        market.optimize(scenario, confidence=share)
