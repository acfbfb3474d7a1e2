import math
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from analytics.errors import InputError
from analytics.games.game import EXACT_PLAYERS, all_coalitions
from analytics.theory.pooling.market import Firm, PoolingMarket
from market.commands.reproduce.pooling.heavy_traffic import heavy_traffic
from market.commands.reproduce.pooling.markets import three_firm_market, unequal_work_market
from policies.solvers.pooling import solve
from policies.solvers.pooling.game import check_shares
from policies.solvers.pooling.plan import coalition_costs

BASE = PoolingMarket(5, (Firm("a", 10, 1), Firm("b", 20, 2), Firm("c", 30, 3)))
RULES = ["paper", "shapley", "nucleolus", "proportional"]


def with_firms(market, keys=None, **columns):
    rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    firms = tuple(replace(firm, **row) for firm, row in zip(market.firms, rows, strict=True))
    return replace(market, firms=firms, **keys or {})


def crowd(count, seed=0, **keys):
    figures = np.random.default_rng(seed).uniform(1, 9, (count, 2))
    return PoolingMarket(5, tuple(Firm(str(k), *row) for k, row in enumerate(figures)), **keys)


TARGETS = with_firms(BASE, {"service_level": "delay", "deadline": 0.25}, target=(0.9, 0.8, 0.95))
WAITS = PoolingMarket(1, (Firm("a", 1, 0, 0.95), Firm("b", 50, 0)), "fcfs", "wait", 0.1)
UNEQUAL = unequal_work_market((1000, 1000, 10), (1, 1.5, 19))


@pytest.mark.parametrize(
    ("market", "capacity", "cost"),
    [
        (BASE, 65.2915, 352.915),
        (TARGETS, 71.9829, 371.598),
        (three_firm_market(), 65, 3278),
        (three_firm_market(discipline="preemptive"), 64, 3237),
        (three_firm_market(discipline="preemptive", limit_scale=10), 61.5497, 3135.870),
        (WAITS, 76.856, 76.856),
        (UNEQUAL, 576.14, 20855.8),
    ],
)
def test_reference_plans(market, capacity, cost):
    for rule in RULES:
        solution = solve(market, allocation=rule)
        assert (solution.plan.capacity, solution.plan.total_cost) == approx((capacity, cost), 3e-6)
        assert sum(solution.allocation.shares) == approx(solution.plan.total_cost, 1e-12)
        assert sum(solution.payments) == approx(market.capacity_cost * capacity, 3e-6)
        assert not solution.notes and not solution.sampled


def test_reference_costs_and_shares():
    assert solve(TARGETS).allocation.shares == approx((53.997, 115.987, 201.614), abs=5e-4)
    assert sum(solve(three_firm_market()).alone_costs) == approx(3703.67, abs=5e-3)
    waiting = three_firm_market(discipline="nonpreemptive", limit_scale=10)
    assert solve(waiting).plan.total_cost == approx(3136.334, abs=5e-4)


def test_empty_cores():
    pair = solve(WAITS)
    assert (pair.core_empty, pair.partition) == (True, (("a",), ("b",)))
    assert sum(pair.alone_costs) == approx(58.993, abs=5e-4)
    assert pair.least_core.saving == approx((76.856 - 58.993) / 2, abs=1e-3)
    trio = solve(UNEQUAL)
    assert (trio.core_empty, trio.allocation.core.in_core) == (True, False)
    assert trio.partition == (("firm1", "firm2"), ("firm3",))
    assert trio.partition_costs == approx((3976.15, 12075.28), abs=5e-3)


def test_the_shapley_value_can_leave_the_core_under_priority():
    firms = (Firm("a", 20, 0.1), Firm("b", 5, 10), Firm("c", 10, 0.1))
    market = PoolingMarket(1, firms, "preemptive")
    solution = solve(market)
    assert solution.rejected.shares == approx((19.235, 11.562, 9.497), abs=5e-4)
    assert solution.rejected.core.leavers == ("a", "b")
    assert solution.rejected.core.saving == approx(19.235 + 11.562 - 30.451, abs=1e-3)
    assert (solution.allocation.rule, solution.allocation.core.in_core) == ("nucleolus", True)
    assert (solution.core_empty, solution.partition) == (False, (("a", "b", "c"),))
    assert solve(market, allocation="shapley").core_empty is False
    cost = np.append(0, coalition_costs(market, all_coalitions(3)[1:]))
    assert cost[0b111] + cost[0b010] > cost[0b011] + cost[0b110]


def test_the_corrected_shares_of_section_6():
    works, weights = np.array([1, 2, 3]), np.array([10, 80, 270])
    shares = 5 * BASE.rates * works + 2 * weights / 360 * math.sqrt(5 * 360)
    assert solve(with_firms(BASE, work=works)).allocation.shares == approx(shares)
    bursty = with_firms(BASE, {"service_scv": 2}, arrival_scv=(0.5, 2, 4))
    solution = solve(bursty, allocation="paper")
    assert solution.allocation.shares == approx(heavy_traffic(bursty).shares)
    assert "heavy-traffic estimates" in solution.notes[0]


@pytest.mark.parametrize("seed", range(6))
def test_sufficient_conditions_hold_what_they_promise(seed):
    market, rng = crowd(5, seed), np.random.default_rng(seed)
    costs = market.delay_weights / market.rates
    keys = {"deadline": rng.uniform(0.05, 1), "arrival_scv": 1 + seed % 2}
    for variant in [
        with_firms(market, {"service_level": "delay", **keys}, target=rng.random(5)),
        with_firms(market, {"service_level": "wait", **keys}, target=[0.9] * 5),
        with_firms(market, {"service_level": "mean_delay"}, max_mean_delay=rng.random(5)),
        with_firms(market, work=costs / 3),
        with_firms(market, work=costs**0.5),
        with_firms(market, arrival_scv=costs),
    ]:
        solution = solve(variant, allocation="paper")
        met = [condition for condition in solution.conditions if condition.holds]
        assert met and solution.plan.total_cost <= sum(solution.alone_costs)
        assert solution.allocation.core.in_core or not any(c.proves_core for c in met)


def test_held_capacity():
    assert solve(BASE, capacity=70).plan.total_cost == approx(350 + 14)
    wasteful = solve(BASE, capacity=200)
    assert wasteful.core_empty and len(wasteful.partition) == 2
    assert "misses the service level of a, c" in solve(TARGETS, capacity=67).notes[0]
    for discipline in ("fcfs", "preemptive"):
        short = solve(replace(BASE, discipline=discipline), capacity=55)
        assert (short.plan.total_cost, short.core_empty) == (math.inf, None)
        assert sum(short.payments) == approx(275)


def test_shares_in_another_world():
    solution = solve(BASE)
    assert check_shares(BASE, solution.allocation.shares).in_core
    shrunk = with_firms(BASE, arrival_rate=(5, 20, 30))
    check = check_shares(shrunk, solution.allocation.shares)
    assert check.leavers == ("a", "c")
    assert check.saving == approx(200 + 200 / 140 * math.sqrt(700) - 175 - 2 * math.sqrt(475))
    swamped = with_firms(BASE, arrival_rate=(50, 20, 30))
    assert check_shares(swamped, [math.inf] * 3).saving == math.inf


def test_a_theorem_settles_a_thousand_firms():
    market = crowd(1000)
    solution = solve(market)
    assert (solution.allocation.core.in_core, solution.sampled) == (True, False)
    total = 5 * market.rates.sum() + 2 * math.sqrt(5 * market.delay_weights.sum())
    assert sum(solution.allocation.shares) == approx(total)


def test_a_large_game_is_sampled_or_refused():
    market = crowd(EXACT_PLAYERS + 1)
    solution = solve(market, allocation="shapley")
    assert solution.sampled and solution.allocation.standard_errors
    assert (solution.allocation.core.in_core, solution.core_empty) == (None, False)
    assert sum(solution.allocation.shares) == approx(solution.plan.total_cost)
    with pytest.raises(InputError, match=r"^policy\.allocation"):
        solve(market, allocation="nucleolus")
    divided = solve(unequal_work_market([1000] * 10 + [10] * 10, [1] * 10 + [19] * 10))
    assert divided.sampled and divided.core_empty
    assert sum(divided.partition_costs) < divided.plan.total_cost


def test_twelve_firms_with_binding_limits():
    keys = {"service_level": "mean_delay", "discipline": "preemptive"}
    market = with_firms(crowd(12), keys, max_mean_delay=np.linspace(0.02, 0.1, 12))
    solution = solve(market, allocation="nucleolus")
    assert solution.allocation.core.in_core
    assert all(firm.promise_kept for firm in solution.plan.outcome.firms)
    assert 1 < len(solution.plan.orders) <= 12


def extreme_market(seed):
    rng = np.random.default_rng(seed)

    def wide():
        return float(10 ** rng.uniform(-6, 6))

    discipline = rng.choice(["fcfs", "preemptive", "nonpreemptive"])
    level = rng.choice(["none", "mean_delay", "delay", "wait"][: 4 if discipline == "fcfs" else 2])
    firms = tuple(
        Firm(
            str(index),
            wide(),
            rng.choice([0, wide(), wide()]),
            target=rng.choice([None, 0.5, 1 - 1e-9]) if level in ("delay", "wait") else None,
            max_mean_delay=rng.choice([None, wide(), wide()]) if level == "mean_delay" else None,
            work=wide() ** rng.choice([0, 0.5]),
        )
        for index in range(rng.integers(1, 5))
    )
    return PoolingMarket(wide(), firms, discipline, level, wide(), *rng.choice([1, 1, 1, 0, 5], 2))


@pytest.mark.parametrize("seed", range(40))
def test_extreme_markets_get_finite_answers(seed):
    market = extreme_market(seed)
    solution = solve(market)
    assert np.isfinite([*solution.allocation.shares, *solution.alone_costs]).all()
    assert sum(solution.allocation.shares) == approx(solution.plan.total_cost, 1e-8)
    assert all(firm.promise_kept is not False for firm in solution.plan.outcome.firms)
    for load in (1 - 1e-10, 1.5):
        held = solve(market, capacity=market.loads.sum() / load)
        assert held.plan.outcome.stable == (load < 1)
        assert not np.isnan([*held.allocation.shares, *held.payments]).any()


@pytest.mark.parametrize("market", [WAITS, UNEQUAL, three_firm_market(discipline="nonpreemptive")])
@pytest.mark.parametrize(("time", "money"), [(1e5, 1e-6), (1e-5, 1e6)])
def test_units_change_no_decision(market, time, money):
    scaled = with_firms(
        market,
        {"capacity_cost": market.capacity_cost * money, "deadline": (market.deadline or 1) / time},
        arrival_rate=market.rates * time,
        delay_cost=[firm.delay_cost * time * money for firm in market.firms],
        max_mean_delay=[f.max_mean_delay and f.max_mean_delay / time for f in market.firms],
    )
    before, after = solve(market), solve(scaled)
    assert after.plan.capacity / time == approx(before.plan.capacity, 1e-9)
    assert np.divide(after.allocation.shares, time * money) == approx(before.allocation.shares)
    assert (after.partition, after.allocation.rule) == (before.partition, before.allocation.rule)
    assert dict(after.plan.orders) == approx(dict(before.plan.orders))
