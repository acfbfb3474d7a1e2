import itertools
import math
from dataclasses import replace

import numpy as np
import pytest

from analytics.errors import InputError
from analytics.theory.admission import AdmissionMarket, AdmissionPolicy, evaluate
from market.commands.reproduce.admission.figures import service_thresholds
from policies.solvers.admission import solve
from policies.solvers.admission.flexibility import (
    critical_rewards,
    flexibility,
    flexibility_by_state,
)

PAPER = AdmissionMarket(10, (4, 8, 12, 16), (0, 2, 6, 14), 2, 0.1, holding_exponent=2)


def earnings(market, limit, speeds):
    return evaluate(market, AdmissionPolicy(limit, tuple(speeds))).objective


def best_earnings(market, **held):
    return evaluate(market, solve(market, **held)).objective


def random_market(seed):
    rng = np.random.default_rng(seed)
    rates = np.cumsum(rng.uniform(0.5, 2, 3))
    costs = np.cumsum([rng.random(), *(np.diff(rates) * np.sort(rng.uniform(0, 2, 2)))])
    return AdmissionMarket(
        rng.uniform(0.5, 5),
        tuple(rates.tolist()),
        tuple(costs.tolist()),
        reward=rng.uniform(0.2, 3),
        holding_cost=rng.uniform(0.3, 1),
        pay_at=("admission", "departure")[seed % 2],
        discount_rate=0 if seed % 3 == 0 else rng.uniform(0.2, 1),
        **[{}, {"holding_exponent": 1.6}, {"holding_base": 1.1}][rng.integers(3)],
    )


def value_iteration(market, size=90, admit_all=False):
    """The paper's uniformized equations: values by state, or the long-run profit in each entry."""
    rates, costs = (
        np.array(each)[:, None] for each in (market.service_rates, market.service_costs)
    )
    present = np.arange(size + 1)
    growth = (
        market.holding_base**present if market.holding_base else present**market.holding_exponent
    )
    early = market.reward * (market.pay_at == "admission")
    pace = 1.05 * (market.arrival_rate + rates.max()) + market.discount_rate
    values = np.zeros(size + 1)
    while True:
        rise = np.diff(values)
        entry = early + rise if admit_all else np.maximum(early + rise, 0)
        service = (rates * (market.reward - early - rise) - costs).max(axis=0)
        drift = market.arrival_rate * np.append(entry, 0) + np.append(-costs[0], service)
        drift -= market.holding_cost * growth + market.discount_rate * values
        if np.ptp(drift) < 1e-8:
            return values + drift / market.discount_rate if market.discount_rate else drift
        values += drift / pace


@pytest.mark.parametrize(
    ("reward", "discount", "pay_at", "speeds", "profit", "slow_limit", "slow_profit"),
    [
        (0.5, 0, "admission", [4, 4], 1.512821, 2, 1.512821),
        (2, 0, "admission", [8] + [12] * 5, 13.191293, 3, 7.022167),
        (5, 0, "admission", [8] + [12] * 4 + [16] * 10, 42.875474, 3, None),
        (2, 1, "admission", [4] + [8] * 4 + [12] * 9, 16.035941, 11, 13.003950),
        (2, 1, "departure", [8] + [12] * 5, 11.415945, 3, None),
        (5, 1, "admission", [4] + [8] * 4 + [12] * 7 + [16] * 20, 46.029337, 26, None),
    ],
)
def test_the_papers_market(reward, discount, pay_at, speeds, profit, slow_limit, slow_profit):
    market = replace(PAPER, reward=reward, discount_rate=discount, pay_at=pay_at)
    assert solve(market) == AdmissionPolicy(len(speeds), tuple(speeds))
    result = flexibility(market)
    assert result.profit == pytest.approx(profit, abs=1e-6)
    assert result.slow_admit_below == slow_limit
    if slow_profit is not None:
        assert result.value == pytest.approx(profit - slow_profit, abs=2e-6)


@pytest.mark.parametrize(
    ("reward", "useless"), [(0.5, (8, 12, 16)), (0.51, (12, 16)), (2, (16,)), (2.01, ())]
)
def test_useless_speeds_follow_the_corrected_marginal_costs(reward, useless):
    assert PAPER.marginal_costs.tolist() == [0.5, 1, 2]
    result = flexibility(replace(PAPER, reward=reward))
    assert result.useless_speeds == useless
    assert set(useless) <= set(result.unused_speeds)


@pytest.mark.parametrize("seed", range(18))
def test_profit_and_flexibility_match_value_iteration(seed):
    market = random_market(seed)
    slow = replace(
        market, service_rates=market.service_rates[:1], service_costs=market.service_costs[:1]
    )
    size = 90 if market.discount_rate else 40
    values, slow_values = value_iteration(market, size), value_iteration(slow, size)
    assert best_earnings(market) == pytest.approx(values[0], abs=1e-6)
    assert flexibility_by_state(market)[:13] == pytest.approx((values - slow_values)[:13], abs=1e-4)


@pytest.mark.parametrize("seed", range(12))
def test_a_held_limit_gets_the_best_of_all_speed_lists(seed):
    market = random_market(seed)
    lists = itertools.product(market.service_rates, repeat=4)
    best = max(earnings(market, 4, speeds) for speeds in lists)
    assert best_earnings(market, admit_below=4) == pytest.approx(best, rel=1e-10)


@pytest.mark.parametrize("seed", range(24))
def test_held_speeds_get_the_best_of_all_limits(seed):
    market = random_market(seed)
    speeds = np.random.default_rng(seed).choice(market.service_rates, 5).tolist()
    best = max(earnings(market, limit, speeds) for limit in [*range(50), math.inf])
    assert solve(market, speeds=speeds).speeds == tuple(speeds)
    assert best_earnings(market, speeds=speeds) == pytest.approx(best, rel=1e-9)


@pytest.mark.parametrize("seed", range(9))
def test_speeds_without_a_limit_match_value_iteration(seed):
    market = random_market(seed)
    market = replace(market, arrival_rate=0.6 * market.service_rates[-1])
    expected = value_iteration(market, size=70, admit_all=True)[0]
    assert best_earnings(market, admit_below=math.inf) == pytest.approx(expected, abs=1e-6)


def test_a_fully_held_policy_is_returned_as_given():
    assert solve(PAPER, admit_below=9, speeds=[16, 4]) == AdmissionPolicy(9, (16, 4))
    assert solve(PAPER, admit_below=0, speeds=[]) == AdmissionPolicy(0, ())


def test_a_reward_below_the_cost_of_one_stay_admits_nobody_and_a_tie_admits():
    policy = solve(replace(PAPER, reward=0.024))
    assert (policy.admit_below, policy.speeds) == (0, ())
    assert "nobody is admitted" in policy.note
    assert solve(replace(PAPER, reward=0.025)).admit_below == 1


def test_discounting_with_a_linear_holding_cost_can_admit_everyone():
    market = replace(PAPER, holding_cost=0.7, holding_exponent=1, discount_rate=1)
    policy = solve(market)
    result = evaluate(market, policy)
    assert (policy.admit_below, policy.speeds[-1]) == (math.inf, 8)
    assert result.instability is not None
    assert result.discounted_profit == pytest.approx(value_iteration(market, 200)[0], abs=1e-6)


def test_markets_where_waiting_is_free():
    free = replace(PAPER, holding_cost=0)
    assert (solve(free).admit_below, solve(free).speeds) == (math.inf, (4,))
    assert solve(replace(free, pay_at="departure", reward=0.9)).speeds == (8,)
    with pytest.raises(InputError, match=r"^market\.holding_cost: .* no policy is best"):
        solve(replace(free, pay_at="departure"))


@pytest.mark.parametrize("load", [0.5, 0.999, 1.5])
def test_long_limits_match_naors_formula(load):
    places = np.arange(1.0, 6000 if load < 1 else 100)
    needed = (places * (1 - load) - load * (1 - load**places)) / (1 - load) ** 2
    market = AdmissionMarket(load, (1,), (0,), reward=9000.5, holding_cost=1)
    assert solve(market).admit_below == np.sum(needed <= 9000.5)


def test_a_far_limit_in_an_overloaded_discounted_market_beats_its_neighbours():
    market = AdmissionMarket(16, (3, 12), (0, 1), 400, 1.5e-3, 1, 1.001, discount_rate=7e-6)
    policy = solve(market)
    for limit in (policy.admit_below - 50, policy.admit_below + 50):
        assert earnings(market, limit, policy.speeds) < evaluate(market, policy).objective


def test_a_limit_out_of_reach_is_dropped_only_if_it_changes_nothing():
    light = AdmissionMarket(1, (2,), (0,), reward=1e3, holding_cost=1e-3)
    assert solve(light).admit_below == math.inf
    assert "too far out" in solve(light).note
    with pytest.raises(InputError, match=r"^market\.holding_cost: .* above 100,000"):
        solve(replace(light, arrival_rate=2, holding_cost=1e-9))


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize(("clock", "coin"), [(1e-6, 1e6), (3600, 1e-6)])
def test_units_change_no_decision(seed, clock, coin):
    market = random_market(seed)
    scaled = replace(
        market,
        arrival_rate=market.arrival_rate * clock,
        service_rates=tuple(rate * clock for rate in market.service_rates),
        service_costs=tuple(cost * clock * coin for cost in market.service_costs),
        reward=market.reward * coin,
        holding_cost=market.holding_cost * clock * coin,
        discount_rate=market.discount_rate * clock,
    )
    assert solve(scaled).admit_below == solve(market).admit_below
    assert solve(scaled).speeds == tuple(speed * clock for speed in solve(market).speeds)


@pytest.mark.parametrize("seed", range(25))
def test_extreme_markets_get_a_finite_answer_or_a_message(seed):
    rng = np.random.default_rng(seed)
    arrivals, rate, *others = (10 ** rng.uniform(-6, 6, 6)).tolist()
    cost, reward, holding, discount = (value * (rng.random() > 0.2) for value in others)
    market = replace(
        random_market(seed),
        arrival_rate=arrivals if seed % 4 else 2 * rate * (1 - 1e-9),
        service_rates=(rate, 2 * rate),
        service_costs=(0, cost),
        reward=reward,
        holding_cost=holding,
        discount_rate=discount,
    )
    try:
        profit = best_earnings(market)
    except InputError as error:
        assert str(error).startswith("market.holding_cost: ")
    else:
        rival = best_earnings(market, admit_below=3)
        assert rival - 1e-9 * abs(rival) <= profit < math.inf


@pytest.mark.parametrize("pay_at", ["admission", "departure"])
def test_thresholds_match_value_iteration(pay_at):
    market = replace(PAPER, reward=1.3, discount_rate=1, pay_at=pay_at)
    burden = -np.diff(value_iteration(market, 40))[:20] + 1.3 * (pay_at == "departure")
    assert solve(market).admit_below == np.sum(burden <= 1.3)
    assert service_thresholds(market) == [*(np.sum(burden <= cost) for cost in (0.5, 1, 2)), 20]


@pytest.mark.parametrize("marginal_cost", [0, 0.5, 1, 2, 3, 5])
@pytest.mark.parametrize(
    "terms", [{"discount_rate": 0.5}, {"discount_rate": 0.5, "pay_at": "departure"}, {}]
)
def test_critical_rewards_are_the_first_at_which_flexibility_shows(marginal_cost, terms):
    market = AdmissionMarket(5, (3, 5), (0, 2 * marginal_cost), 1, 1, 2, **terms)
    result = critical_rewards(market)
    assert marginal_cost <= result.speed <= result.admission

    def shows(reward):
        found = flexibility(replace(market, reward=reward))
        return not found.unused_speeds, found.admit_below > found.slow_admit_below

    for which, critical in enumerate((result.speed, result.admission)):
        assert shows(critical * (1 + 1e-6))[which]
        assert not any(shows(critical * share)[which] for share in (0.5, 0.8, 0.95, 1 - 1e-6))


def test_flexibility_never_shows_when_even_an_endless_wait_is_cheaper_than_hurrying():
    result = critical_rewards(replace(PAPER, holding_exponent=1, discount_rate=1))
    assert (result.speed, result.admission) == (math.inf, math.inf)


@pytest.mark.parametrize("seed", range(12))
def test_the_answer_does_not_depend_on_where_the_search_starts(seed):
    market = random_market(seed)
    slow, _, fast = market.service_rates
    for near in ([slow], [fast] * 40, [fast, slow] * 3, [123.0]):
        assert solve(market, near=near) == solve(market)
