from dataclasses import replace
from math import isfinite

import numpy as np
import pytest

from analytics.errors import InputError
from analytics.theory.tandem import MAX_BATCH, REGIMES, TandemMarket, flow
from analytics.theory.tandem.equilibria import settled_join_rate
from market.commands.reproduce.tandem.chain import matrix_geometric_flow
from market.commands.reproduce.tandem.comparison import regime_map
from policies.solvers.tandem import solve

MARKET = TandemMarket(first_rate=1, second_rate=1, value=30, waiting_cost=1, switching_cost=10)

# Switching cost: exact batch, limited batch and its mean, each at values 15, 30, 100. 0 is a loss.
TABLE_1 = {
    3: ((1, 2, 2), (3, 3, 3), (1.664, 1.925, 2.296)),
    10: ((2, 3, 3), (5, 5, 5), (1.783, 2.239, 2.954)),
    20: ((3, 4, 4), (0, 7, 6), (0, 2.438, 3.190)),
    30: ((0, 4, 5), (0, 8, 8), (0, 2.594, 3.513)),
    40: ((0, 5, 5), (0, 9, 9), (0, 2.768, 3.677)),
    50: ((0, 5, 6), (0, 10, 10), (0, 2.946, 3.835)),
    60: ((0, 6, 6), (0, 0, 11), (0, 0, 3.988)),
    70: ((0, 6, 7), (0, 0, 12), (0, 0, 4.135)),
    80: ((0, 7, 7), (0, 0, 13), (0, 0, 4.274)),
    90: ((0, 7, 8), (0, 0, 14), (0, 0, 4.412)),
    100: ((0, 0, 8), (0, 0, 14), (0, 0, 4.510)),
}


def profit(market, **held):
    return solve(market, **held).performance.profit


@pytest.mark.parametrize("cost", TABLE_1)
def test_table_1(cost):
    row = regime_map(MARKET, (15, 30, 100), [cost])
    for cell, exact, limited, mean_batch in zip(row, *TABLE_1[cost], strict=True):
        assert (0 if cell.exact.reason else cell.exact.batch) == exact
        assert (0 if cell.limited.reason else cell.limited.batch) == limited
        if limited:
            assert cell.limited.performance.mean_batch == pytest.approx(mean_batch, abs=0.004)


@pytest.mark.parametrize(
    ("regime", "expected"),
    [("exact", (3, 20.2014, 0.380226, 6.41366)), ("limited", (5, 21.7215, 0.386541, 6.66999))],
)
def test_the_optimum_at_value_30(regime, expected):
    plan = solve(MARKET, regime=regime)
    found = plan.batch, plan.price, plan.join_rate, plan.performance.profit
    assert found == pytest.approx(expected, rel=3e-6)


def test_proposition_2():
    market = replace(MARKET, first_rate=2, second_rate=0.7)
    assert solve(replace(market, switching_cost=0.5)).batch == 1
    assert solve(replace(market, switching_cost=0.51), regime="limited").batch == 2


@pytest.mark.parametrize("regime", REGIMES)
@pytest.mark.parametrize("seed", range(3))
def test_no_point_of_a_matrix_geometric_grid_beats_the_solver(regime, seed):
    rng = np.random.default_rng(seed)
    world = replace(MARKET, second_rate=10 ** rng.uniform(-0.7, 0.7))
    rates = np.linspace(0.03, 0.96, 32) * world.capacity
    grid = [[matrix_geometric_flow(world, regime, n, rate) for rate in rates] for n in range(1, 13)]
    waiting = np.array([[each.sojourn * each.join_rate for each in row] for row in grid])
    switches = np.array([[each.switch_rate for each in row] for row in grid])
    for reach in (32, 32, 20, 8):
        cost = rng.uniform(1, 25)
        costs = (waiting + cost * switches)[:, :reach]
        value = (costs / rates[:reach]).min() * rng.choice([1.001, 1.2, 3])
        profits = value * rates[:reach] - costs
        market = replace(world, value=value, switching_cost=cost, potential_rate=rates[reach - 1])

        plan = solve(market, regime=regime)
        state = matrix_geometric_flow(market, regime, plan.batch, plan.join_rate)
        earned = plan.join_rate * (value - state.sojourn) - cost * state.switch_rate
        assert plan.performance.profit == pytest.approx(earned, abs=1e-6)
        assert earned >= profits.max() - 1e-8
        assert profit(market, regime=regime, join_rate=rates[5]) >= profits[:, 5].max() - 1e-8


@pytest.mark.parametrize("regime", REGIMES)
@pytest.mark.parametrize("price", [1, 6, 15, 24])
def test_a_held_price_gets_the_best_of_all_batches(regime, price):
    best = max(profit(MARKET, regime=regime, price=price, batch=n) for n in range(1, 25))
    assert profit(MARKET, regime=regime, price=price) >= best - 1e-8


@pytest.mark.parametrize("key", ["regime", "batch", "price", "join_rate"])
def test_holding_part_of_the_optimum_gives_the_rest(key):
    market = replace(MARKET, switching_cost=40)
    best = solve(market)
    again = solve(market, **{key: getattr(best, key)})
    assert (again.regime, again.batch, again.stable) == ("exact", 5, True)
    assert (again.price, again.join_rate) == pytest.approx((best.price, best.join_rate))


def test_a_held_price_and_join_rate_are_both_kept():
    plan = solve(MARKET, regime="exact", batch=5, price=10, join_rate=0.3)
    assert (plan.price, plan.join_rate, plan.stable) == (10, 0.3, False)
    assert plan.performance.profit == pytest.approx(0.3 * (10 - 10 / 5))
    assert solve(MARKET, price=21.7215, join_rate=0.05).batch == 5


def test_a_narrow_hump_at_light_load_is_found():
    market = replace(MARKET, second_rate=0.03, value=188.4, switching_cost=154)
    assert profit(market, regime="limited") >= profit(market, regime="limited", join_rate=5e-5) > 0
    assert profit(market, regime="limited") > profit(market, batch=1)


def test_when_everyone_joins_the_price_stands_at_the_cliff():
    market = replace(MARKET, potential_rate=0.15)
    plan = solve(market, regime="exact", batch=3)
    assert (plan.join_rate, plan.stable) == (0.15, True)
    assert 0 < plan.performance.customer_utility < 1e-6
    assert "cliff" in plan.warnings[0]
    assert settled_join_rate(market, "exact", 3, plan.price + 1e-6) == 0


@pytest.mark.parametrize("excess", [1e-3, 1e-6, 1e-8])
def test_a_market_that_barely_pays_keeps_its_customers(excess):
    rates = np.linspace(0.31, 0.34, 3001).tolist()
    shortest = min(flow(MARKET, "exact", 5, rate).sojourn for rate in rates)
    market = replace(MARKET, value=(shortest + 2) * (1 + excess))
    plan = solve(market, regime="exact", batch=5)
    assert plan.performance.profit > 0
    assert settled_join_rate(market, "exact", 5, plan.price) == plan.join_rate


def test_unprofitable_and_overloaded_plans_come_with_a_reason():
    closed = solve(replace(MARKET, value=15, switching_cost=30))
    assert (closed.join_rate, closed.performance.profit) == (0, 0)
    assert "No price" in closed.reason
    assert "Nobody joins" in solve(MARKET, price=29).reason
    assert "per customer, 10" in solve(MARKET, batch=1, price=4).reason
    assert "can take only" in solve(MARKET, join_rate=0.6).reason


def test_free_waiting_takes_the_largest_batch_and_says_so():
    plan = solve(replace(MARKET, waiting_cost=0, potential_rate=0.3))
    assert (plan.regime, plan.batch, plan.join_rate) == ("exact", MAX_BATCH, 0.3)
    assert "limit" in plan.warnings[0]


def test_contradictions_are_refused():
    with pytest.raises(InputError, match=r"^policy\.join_rate"):
        solve(replace(MARKET, potential_rate=0.2), join_rate=0.3)
    with pytest.raises(InputError, match=r"^market\.waiting_cost"):
        solve(replace(MARKET, waiting_cost=0))


@pytest.mark.parametrize(("time", "money"), [(1e6, 1e-6), (1e-6, 1e5), (60, 0.01)])
@pytest.mark.parametrize(("cost", "potential"), [(10, 9), (40, 9), (20, 0.02)])
def test_units_change_no_decision(time, money, cost, potential):
    plain = solve(TandemMarket(1, 2, 30, 1, cost, potential))
    plan = solve(
        TandemMarket(time, 2 * time, 30 * money, money * time, cost * money, potential * time)
    )
    assert (plan.regime, plan.batch) == (plain.regime, plain.batch)
    assert plan.price / money == pytest.approx(plain.price)
    assert plan.join_rate / time == pytest.approx(plain.join_rate)


def test_extreme_markets_get_a_finite_stable_answer():
    rng = np.random.default_rng(2)
    for _ in range(60):
        *numbers, potential = (10 ** rng.uniform(-6, 6, 6)).tolist()
        market = TandemMarket(*numbers, potential_rate=potential if rng.random() < 0.5 else None)
        plan = solve(market, batch=int(rng.integers(1, 20)))
        assert plan.stable
        assert isfinite(plan.price)
        assert plan.performance.profit > 0 or (plan.join_rate == 0 and plan.reason)
