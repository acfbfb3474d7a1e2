"""Providers who choose their hours, against equilibria worked out by hand.

Nobody queues, and so few are busy that every request is served. At a payout of 1, n providers
each earn requests / n, and the last of them needs n / 100. So n = 10 sqrt(requests).
"""

import numpy as np
import pytest

import market
from market.model.calendar import calendar_of
from market.schema.changes import Change

MARKET = {
    "request_rate": 100,
    "value": 3,
    "providers": 400,
    "reservation": {"shape": "uniform", "low": 0, "high": 4},
    "service_rate": 20,
    "queue": False,
}
NIGHT_AND_DAY = {"key": "request_rate", "shape": "table", "cycle": 12, "times": [0, 8]}
NIGHT_AND_DAY |= {"factors": [0.25, 4]}


def timeline(changes, every=1, period=1, horizon=144, engine="auto", **sections):
    scenario = {
        "kind": "platform",
        "market": MARKET,
        "policy": {"price": 2, "payout": 1},
        "adapt": {"providers": "choose", "every": every},
        "changes": changes,
        "run": {"horizon": horizon, "period": period, "replications": 1, "engine": engine},
    }
    return market.run(scenario | sections, workers=1).timeline


def last_cycles(rows, length=12, cycles=3):
    """The mean number at work in each period of the cycle."""
    return rows.active_providers.tail(length * cycles).to_numpy().reshape(-1, length).mean(axis=0)


@pytest.mark.parametrize("every", [1, 2.5, 12])
def test_they_settle_in_each_part_however_often_they_decide(every):
    rows = timeline([NIGHT_AND_DAY], every, horizon=180)
    assert last_cycles(rows) == pytest.approx([50] * 8 + [200] * 4, rel=0.1)
    predicted = rows.active_providers_predicted.tail(11).to_numpy()  # once the day's jobs are done
    assert predicted == pytest.approx(last_cycles(rows, cycles=1)[1:], rel=0.05)


def test_a_bonus_draws_them_to_its_own_hours():
    bonus = {"key": "policy.bonus", "shape": "table", "cycle": 12, "times": [0, 6]}
    policy = {"price": 2, "payout": 1, "bonus": 0}
    rows = timeline([bonus | {"values": [0, 1.5]}], 12, horizon=180, policy=policy)
    assert last_cycles(rows) == pytest.approx([100] * 6 + [200] * 6, rel=0.1)  # 100 / 200 + 1.5 = 2


def test_the_reporting_period_and_the_engine_change_nothing():
    fine = timeline([NIGHT_AND_DAY], 5, horizon=36)
    coarse = timeline([NIGHT_AND_DAY], 5, period=18, horizon=36, engine="agents")
    means = fine.active_providers.to_numpy().reshape(2, -1).mean(axis=1)
    assert coarse.active_providers.to_numpy() == pytest.approx(means, rel=1e-9)


@pytest.mark.slow
def test_a_smooth_day_within_a_week():
    day = {"key": "request_rate", "shape": "season", "cycle": 12, "amplitude": 0.7}
    week = NIGHT_AND_DAY | {"cycle": 36, "times": [0, 24], "factors": [1, 2]}
    hours = np.arange(36) + 0.5
    requests = 100 * (1 + 0.7 * np.sin(2 * np.pi * hours / 12)) * np.where(hours > 24, 2, 1)
    found = last_cycles(timeline([day, week], horizon=360), 36)
    assert found == pytest.approx(10 * np.sqrt(requests), rel=0.12)


def test_they_do_not_go_back_to_the_hours_of_a_much_smaller_market():
    year = NIGHT_AND_DAY | {"cycle": 60, "times": [0, 20], "factors": [1, 1.21]}
    growth = {"key": "request_rate", "shape": "step", "start": 25, "factor": 4}
    rows = timeline([year, growth], horizon=64)
    assert rows.active_providers.tail(4).tolist() == pytest.approx([200] * 4, rel=0.12)


@pytest.mark.slow
def test_recruits_take_up_hours_and_those_who_quit_give_them_up():
    recruits = {"signed_up": 200, "marketing": 0.05, "churn": 0.05}
    rows = timeline([NIGHT_AND_DAY], growth={"providers": recruits})
    # Half are ready, so the last of n needs n / 50, and n = sqrt(50 requests).
    expected = np.sqrt([50 * 25] * 8 + [50 * 400] * 4)
    assert last_cycles(rows, cycles=6) == pytest.approx(expected, rel=0.15)


def test_times_that_are_alike_are_one_part():
    table = NIGHT_AND_DAY | {"times": [0, 3, 6, 9], "factors": [1, 1.02, 2, 0.99]}
    noise = {"key": "request_rate", "shape": "random", "cycle": 1, "deviation": 0.2}
    calendar = calendar_of([Change(**table), Change(**noise)], {"request_rate": 100}, 20)
    assert (calendar.turns.tolist(), calendar.parts.tolist()) == ([6, 9, 18], [0, 1, 0, 1])
