"""A platform's advice under pickups, losses and promises, against simulation and enumeration."""

import math

import numpy as np
import pytest
from scipy import stats

import market
from analytics.distributions import RandomAmount
from analytics.theory.birth_death import erlang_b
from analytics.theory.platform import PlatformMarket, flow, late_share
from market.kinds import find_kind


def uniform(low, high):
    return {"shape": "uniform", "low": low, "high": high}


COURIERS = {
    "request_rate": 150,
    "value": uniform(5, 25),
    "waiting_cost": 10,
    "providers": 120,
    "reservation": uniform(8, 28),
    "service_rate": 2.5,
    "pickup": 0.4,
    "patience": 0.6,
    "deadline": 0.3,
}
PATIENT = {key: value for key, value in COURIERS.items() if key != "patience"}
LOSS = {"request_rate": 30, "value": uniform(0, 20), "service_rate": 1, "queue": False}
LOSS |= {"providers": 30, "reservation": uniform(2, 8)}


def platform(keys, policy=None, **sections):
    return {"kind": "platform", "market": keys, "policy": policy or {}, **sections}


def simulated(keys, policy=None, horizon=500, replications=3, **sections):
    run = {"horizon": horizon, "replications": replications}
    return market.run(platform(keys, policy, run=run, **sections), workers=1)


def loss_profit(price, payout):
    """The profit of LOSS by Erlang B, with the most providers who earn their reservation."""
    asking = 30 * (1 - price / 20)
    for providers in range(30, 0, -1):
        jobs = asking * (1 - erlang_b(providers, asking))
        if payout * jobs / providers >= (2 + 6 * providers / 30) * (1 - 1e-6):
            return (price - payout) * jobs
    return 0.0


@pytest.mark.parametrize(
    ("keys", "policy"),
    [
        (COURIERS | {"service_scv": 0.25}, {"price": 12}),
        (PATIENT, {}),
        (PATIENT | {"queue": False}, {"commission": 0.4}),
    ],
)
def test_advice_under_pickups_comes_true(keys, policy):
    result = simulated(keys, policy)
    found, predicted = result.metrics["mean"], result.metrics.predicted
    assert result.policy["reserve"] > 0
    assert found["profit"] == pytest.approx(predicted["profit"], rel=0.02)
    assert found["wait"] == pytest.approx(predicted["wait"], rel=0.08)
    assert found["on_time"] == pytest.approx(predicted["on_time"], abs=0.03)
    assert found["provider_earnings"] >= 0.98 * (8 + 20 * found["active_providers"] / 120)
    assert "exact" not in set(result.metrics.basis)


def test_a_held_policy_that_collapses_is_predicted_to():
    held = {"price": 10, "payout": 9, "reserve": 0, "providers": 60}
    result = simulated(COURIERS | {"waiting_cost": 0}, held, horizon=200)
    assert "collapse" in result.summary.partition(". ")[0]
    # All 60 are always busy, with jobs of 0.4 and pickups of 0.4.
    assert result.metrics.loc["throughput", ["mean", "predicted"]].tolist() == pytest.approx(
        [60 / 0.8] * 2, rel=0.015
    )
    assert result.metrics.loc["on_time", "predicted"] < 0.01
    endless = market.solve(platform(PATIENT | {"waiting_cost": 0}, held))
    assert "no steady state: it collapses" in endless.summary


def test_one_provider_is_the_queue_of_pollaczek_and_khinchine():
    one = PlatformMarket(0.5, RandomAmount(1), 1, RandomAmount(0), 1.0, pickup=0.5, service_scv=3)
    job, variance = 1.5, 3.0
    queueing = 0.5 * (job**2 + variance) / (2 * (1 - 0.5 * job))
    assert flow(one, 1, 0, np.ones(1)).wait == pytest.approx(queueing + 0.5)


def test_lateness_under_a_list_of_prices_matches_the_whole_chain():
    two = PlatformMarket(3, RandomAmount(1), 2, RandomAmount(0), 1.0, deadline=2.0)
    shares = np.array([1, 1, 0.9, 0.8, 0.7, 0.55])
    present = np.arange(400)
    rates = 3 * shares[np.minimum(present, 5)]
    asking = np.append(1, np.cumprod(rates[:-1] / np.minimum(present[1:], 2))) * rates
    late = asking[2:] @ stats.gamma.sf(2.0, present[2:] - 1, scale=1 / 2) / asking.sum()
    assert late_share(two, flow(two, 2, 0, shares)) == pytest.approx(late)


@pytest.mark.parametrize("held", [{"payout": 1}, {"price": 1}, {"commission": 0.95}, {"bonus": 40}])
def test_not_opening_beats_a_loss(held):
    result = simulated(LOSS | {"queue": True}, held, horizon=20)
    assert result.summary.startswith("Do not open the platform")
    assert result.metrics.loc[["profit", "active_providers"], "mean"].tolist() == [0, 0]


def test_given_terms_that_lose_are_called_a_loss():
    solved = market.solve(platform(LOSS, {"price": 5, "payout": 6}))
    assert "not opening loses nothing" in solved.summary
    assert solved.predictions["profit"] == pytest.approx(loss_profit(5, 6))


def test_the_time_unit_changes_no_advice():
    seconds = COURIERS | {key: COURIERS[key] * 3600 for key in ("pickup", "patience", "deadline")}
    seconds |= {x: COURIERS[x] / 3600 for x in ("request_rate", "waiting_cost", "service_rate")}
    seconds["reservation"] = uniform(8 / 3600, 28 / 3600)
    hourly, other = (market.solve(platform(each)).policy for each in (COURIERS, seconds))
    for key in ("price", "payout", "reserve"):
        assert other[key] == pytest.approx(hourly[key], rel=1e-5)


def test_a_promise_is_kept_at_the_least_cost():
    def profit(providers, asking):
        lost = erlang_b(providers, asking)
        fares = 20 * (1 - asking / 30) * asking * (1 - lost)
        return fares - providers * (2 + providers / 5) if lost <= 0.02 else -math.inf

    best = max(profit(k, asking) for k in range(5, 25) for asking in np.linspace(2, 15, 400))
    solved = market.solve(platform(LOSS, promises=[{"metric": "fill_rate", "at_least": 0.98}]))
    assert solved.predictions["fill_rate"] >= 0.98
    assert best <= solved.predictions["profit"] <= 1.005 * best


@pytest.mark.slow
def test_a_promise_under_pickups_holds_in_simulation_and_a_hopeless_one_costs_nothing():
    result = simulated(COURIERS, promises=[{"metric": "on_time", "at_least": 0.97}])
    assert result.metrics.loc["on_time", "mean"] >= 0.97
    # No pickup is shorter than 0.4 / sqrt(120).
    hopeless = market.solve(platform(COURIERS, promises=[{"metric": "wait", "at_most": 0.03}]))
    assert hopeless.policy == market.solve(platform(COURIERS)).policy


def test_an_operator_replans_for_the_payout_in_force():
    raised = [{"key": "policy.payout", "shape": "step", "start": 100, "to": 9}]
    result = simulated(LOSS, {"payout": 5}, 400, 1, changes=raised, adapt={"operator": "replan"})
    best = max(loss_profit(price, 9) for price in np.linspace(9, 19, 200))
    assert loss_profit(result.to_dict()["final_policy"]["price"], 9) > 0.95 * best


def test_an_operator_opens_once_the_demand_pays():
    keys = LOSS | {"request_rate": 0.3}
    grown = [{"key": "request_rate", "shape": "step", "start": 100, "to": 30}]
    result = simulated(keys, {}, 1000, 1, changes=grown, adapt={"operator": "replan"})
    best = market.solve(platform(LOSS)).predictions["profit"]
    assert result.timeline.active_providers.iloc[0] == 0
    assert result.timeline.profit.tail(50).mean() == pytest.approx(best, rel=0.1)


def test_the_audit_sees_providers_and_customers_who_would_leave():
    scenario, kind = market.load(platform(COURIERS)), find_kind("platform")
    policy = kind.solve(scenario.market, scenario.policy).policy
    expected = market.solve(scenario).predictions
    needed = 8 + 20 * expected["active_providers"] / 120

    def verdicts(earnings, wait):
        figures = {"provider_earnings": earnings, "wait": wait}
        return list(kind.audit(scenario.market, policy, figures).values())

    assert verdicts(needed, expected["wait"]) == [True, True]
    assert verdicts(0.9 * needed, expected["wait"]) == [False, True]
    assert verdicts(needed, 2 * expected["wait"]) == [True, False]


@pytest.mark.parametrize(("providers", "bad"), [(0, 0.5), (1, 0.45)])
def test_whoever_would_pay_but_is_kept_away_by_the_wait_has_a_bad_visit(providers, bad):
    # Half would pay 10. If 0.5 ask, M/M/1 has a wait of 1, so they value service above 19.
    keys = LOSS | {"request_rate": 10, "waiting_cost": 9, "queue": True}
    scenario = market.load(platform(keys, {"price": 10, "payout": 0, "providers": providers}))
    kind = find_kind("platform")
    forecast = kind.predict(scenario.market, kind.solve(scenario.market, scenario.policy).policy)
    assert forecast.bad_visits["request_rate"] == pytest.approx(bad)
