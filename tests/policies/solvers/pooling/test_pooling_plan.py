from itertools import permutations

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import minimize

from analytics.errors import InputError
from analytics.games.game import all_coalitions
from analytics.theory.pooling import evaluate
from analytics.theory.pooling.market import Firm, PoolingMarket
from analytics.theory.priority import class_times
from market.commands.reproduce.pooling.markets import three_firm_market
from policies.solvers.pooling.plan import MAX_PRIORITY_FIRMS, best_plan, coalition_costs

PRIORITIES = ["preemptive", "nonpreemptive"]


def random_market(seed, count, level, **keys):
    rng = np.random.default_rng(seed)
    firms = tuple(
        Firm(
            str(index),
            rng.uniform(1, 5),
            rng.uniform(0.1, 3),
            target=rng.uniform(0.3, 0.95) if level in ("delay", "wait") else None,
            max_mean_delay=rng.uniform(0.2, 2) if level == "mean_delay" and index else None,
            work=rng.uniform(0.3, 3) if seed % 3 else 1,
        )
        for index in range(count)
    )
    return PoolingMarket(rng.uniform(1, 20), firms, service_level=level, deadline=1, **keys)


def search_every_order(market):
    """Minimise over the capacity and a probability for every order, with no use of the region."""
    orders, load = list(permutations(range(len(market.firms)))), market.loads.sum()
    limited = np.isfinite(market.delay_limits)

    def delays(x):
        queue = (market.rates, market.works / (load + x[0]), market.service_scv)
        return x[1:] @ class_times(*queue, market.discipline, orders).delays

    best = minimize(
        lambda x: x[0] + delays(x) @ market.delay_weights / market.capacity_cost,
        [load] + [1 / len(orders)] * len(orders),
        bounds=[(1e-3, None)] + [(0, 1)] * len(orders),
        constraints=[
            {"type": "eq", "fun": lambda x: x[1:].sum() - 1},
            {"type": "ineq", "fun": lambda x: (market.delay_limits - delays(x))[limited]},
        ],
        options={"ftol": 1e-11, "maxiter": 500},
    )
    return market.capacity_cost * (load + best.fun)


@pytest.mark.parametrize("level", ["none", "delay", "wait", "mean_delay"])
@pytest.mark.parametrize("seed", range(4))
def test_no_capacity_on_a_grid_beats_fcfs(level, seed):
    keys = [{}, {}, {"service_scv": 3}, {"arrival_scv": 2}][seed]
    market = random_market(seed, 3, level, **keys)
    plan, load = best_plan(market), market.loads.sum()
    assert all(firm.promise_kept is not False for firm in plan.outcome.firms)
    assert coalition_costs(market, np.ones((1, 3), bool)) == approx([plan.total_cost])
    for factor in [*np.geomspace(0.01, 100, 30), 0.999, 1.001]:
        other = evaluate(market, load + factor * (plan.capacity - load))
        broken = any(firm.promise_kept is False for firm in other.firms)
        assert broken or other.total_cost > plan.total_cost


@pytest.mark.parametrize("discipline", PRIORITIES)
@pytest.mark.parametrize("seed", range(6))
def test_priority_matches_a_search_over_every_order(discipline, seed):
    level, scv = "mean_delay" if seed < 5 else "none", [1, 1, 1, 0, 3, 4][seed]
    market = random_market(seed, 4 - seed % 2, level, discipline=discipline, service_scv=scv)
    plan = best_plan(market)
    assert plan.total_cost == approx(search_every_order(market), rel=1e-6)
    assert all(firm.promise_kept is not False for firm in plan.outcome.firms)
    assert len(plan.orders) <= len(market.firms)


@pytest.mark.parametrize("discipline", PRIORITIES)
def test_every_coalition_reaches_its_listed_cost(discipline):
    market = random_market(7, 5, "mean_delay", discipline=discipline)
    coalitions = all_coalitions(5)[1:]
    plans = [best_plan(market.among(np.flatnonzero(row))) for row in coalitions]
    assert coalition_costs(market, coalitions) == approx([p.total_cost for p in plans], rel=1e-8)


def test_binding_limits_need_a_mixture():
    market = three_firm_market(discipline="preemptive")
    assert [f.mean_delay for f in best_plan(market).outcome.firms] == approx([0.2, 0.2, 0.3])
    for order in permutations(range(3)):
        assert not all(f.promise_kept for f in evaluate(market, 64, ((order, 1.0),)).firms)


def test_a_short_capacity_misses_all_limits_by_the_same_factor():
    # 60 / 2 = 30 customers are present on average, and the limits allow 15.
    plan = best_plan(three_firm_market(discipline="preemptive"), 62)
    assert [firm.mean_delay for firm in plan.outcome.firms] == approx([0.4, 0.4, 0.6])


def test_a_firm_that_does_not_mind_delay_absorbs_the_queue():
    plan = best_plan(PoolingMarket(1, (Firm("a", 9, 0), Firm("b", 1, 1)), "preemptive"))
    assert (plan.capacity, plan.orders, plan.outcome.stable) == (10, (((1, 0), 1),), False)
    assert plan.total_cost == approx(10 + 1 / 9)


@pytest.mark.parametrize(
    ("market", "key"),
    [
        (random_market(0, 2, "wait", discipline="preemptive"), "service_level"),
        (random_market(0, MAX_PRIORITY_FIRMS + 1, "none", discipline="preemptive"), "firms"),
    ],
)
def test_refusals(market, key):
    with pytest.raises(InputError, match=rf"^market\.{key}:"):
        best_plan(market)
