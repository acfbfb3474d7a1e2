from dataclasses import astuple, replace

import numpy as np
import pytest
from pytest import approx

from analytics.errors import InputError
from analytics.theory.network import NetworkMarket, Overload, stable_sizes
from analytics.theory.network.prediction import evaluate_network
from analytics.theory.network.retrial import paper_access
from policies.solvers.network import profit_curve, solve_network

BASE = NetworkMarket(10, 7, 10, 1, 80, 50, 15, 10, 4)


@pytest.mark.parametrize(("cost", "size", "level"), [(1, 5, 0.410), (2, 6, 0.576), (4, 7, 0.698)])
def test_figure_5(cost, size, level):
    best = solve_network(replace(BASE, rejection_cost=cost)).paper_servers
    assert (best, paper_access(BASE, best).service_level) == approx((size, level), abs=5e-4)


@pytest.mark.parametrize(("cost", "level"), [(6, 0.68), (12, 0.83), (18, 0.91)])
def test_figure_9(cost, level):
    market = replace(BASE, own_rate=5, server_cost=16, rejection_cost=cost)
    best = solve_network(market).paper_servers
    assert paper_access(market, best).service_level == approx(level, abs=0.01)


def test_figure_7():
    markets = (
        replace(BASE, service_rate=r, own_rate=r / 2, rejection_cost=1) for r in range(10, 21)
    )
    assert [solve_network(market).paper_servers for market in markets] == [3] * 9 + [2] * 2


@pytest.mark.parametrize(
    ("load", "speed", "feasible"),
    [(0.9, 5, True), (0.92, 5, False), (0.7, 1.17, True), (0.7, 1.16, False)],
)
def test_figures_6_and_8(load, speed, feasible):
    plan = solve_network(replace(BASE, own_rate=load * speed, service_rate=speed, online_price=30))
    assert plan.feasible is feasible
    assert plan.payout == approx(15 * load / (speed * (1 - load)))


def test_fast_retries_call_for_more_servers():
    market = replace(BASE, retry_rate=10)
    plan = solve_network(market, payout=20)
    assert (plan.servers, plan.paper_servers, plan.threshold, plan.reason) == (9, 7, 1, None)
    assert solve_network(market, payout=20, sizing="paper").servers == 7
    profits = profit_curve(market, range(7, 11), "retry", payout=20)
    assert profits == approx([470, 483.5, 486.7, 484.5], rel=0.01)


@pytest.mark.parametrize("seed", range(10))
def test_the_search_matches_trying_every_size(seed):
    rng = np.random.default_rng(seed)
    speed = rng.uniform(5, 15, 24) if seed % 2 else np.full(24, 10.0)
    own = speed * rng.uniform(0, 0.9, 24 if seed % 2 else 1)
    market = NetworkMarket(rng.uniform(5, 15), own, speed, 5, 80, 50, *10 ** rng.uniform(0, 1.5, 3))
    threshold = 1 if seed % 2 else int(rng.integers(1, 4))
    plan, sizes = solve_network(market, threshold=threshold), stable_sizes(market)
    for sizing, found in (("paper", plan.paper_servers), ("retry", plan.retry_servers)):
        assert found == sizes[np.argmax(profit_curve(market, sizes, sizing, None, threshold))]


def test_a_held_payout_limits_the_size_to_those_who_would_join():
    # With threshold 2 the bound is 3.5 + 1.5 a server, so 12.5 is enough for six.
    plan = solve_network(BASE, payout=12.5, threshold=2)
    assert (plan.servers, plan.reason) == (6, None)


@pytest.mark.parametrize(
    ("change", "held", "reason"),
    [
        ({}, {"servers": 3}, "unstable"),
        ({"own_rate": 10}, {}, "it can serve only 10"),
        ({"own_rate": [7, 8]}, {}, "rate of 10, and the servers have time to spare for only 5"),
        ({}, {"payout": 3}, "would not join"),
        ({"online_price": 3}, {}, "online price"),
        ({"server_cost": 500}, {}, "profit of -"),
    ],
)
def test_a_hopeless_market_is_an_answer(change, held, reason):
    assert reason in solve_network(replace(BASE, **change), **held).reason


def test_zero_costs_give_finite_sizes():
    assert solve_network(replace(BASE, rejection_cost=0, server_cost=0)).servers == 4
    fewest = next(size for size in range(4, 200) if (0.7 + 1 / size) ** size < 1e-9)
    assert solve_network(replace(BASE, server_cost=0)).paper_servers == fewest


def test_bad_input_names_the_key():
    with pytest.raises(InputError, match=r"^market\.online_rate"):
        solve_network(replace(BASE, online_rate=1e6))


@pytest.mark.parametrize(("time", "money"), [(1e-6, 1e6), (1e5, 1e-6)])
def test_units_change_no_decision(time, money):
    rates = (rate * time for rate in (10, 7, 10, 1))
    costs = (cost * money for cost in (80, 50, 15 * time, 10 * time, 4))
    scaled = solve_network(NetworkMarket(*rates, *costs), threshold=2, sizing="retry")
    plan = solve_network(BASE, threshold=2, sizing="retry")
    assert (scaled.servers, scaled.paper_servers) == (plan.servers, plan.paper_servers)
    assert (scaled.payout, scaled.profit) == approx(
        (plan.payout * money, plan.profit * money * time)
    )


@pytest.mark.parametrize("seed", range(30))
def test_extreme_markets_get_finite_answers(seed):
    rng = np.random.default_rng(seed)
    servers = int(rng.choice([1, 2, 3, 40, 400]))
    listed = servers if rng.random() < 0.5 else None
    speed = 10 ** rng.uniform(-6, 6, listed)
    own = speed * rng.choice([0, 1e-9, 0.5, 0.99, 1 - 1e-9], listed)
    online = np.mean(speed - own) * servers * rng.choice([1e-9, 0.01, 0.7, 1 - 1e-9])
    costs = 10 ** rng.uniform(-6, 6, 5) * rng.integers(0, 2, 5)
    market = NetworkMarket(float(online), own, speed, 10 ** rng.uniform(-6, 6), *costs)
    found = evaluate_network(market, servers, 1, fast=seed % 8 > 0)
    assert not isinstance(found, Overload)
    assert np.isfinite(astuple(found.members)).all()
    assert found.members.offer_rate @ found.members.availability == approx(online)
    for figures in (found.paper, found.retry):
        assert np.isfinite(astuple(figures)).all()
        assert 0 < figures.service_level <= 1
        assert 0 <= figures.first_try_service_level <= 1
    try:
        assert np.isfinite(solve_network(market).profit)
    except InputError as error:
        assert "limit" in str(error)


@pytest.mark.parametrize("sizing", ["paper", "retry"])
@pytest.mark.parametrize("near", [1, 40, 47, 300, 2000])
def test_a_search_from_any_size_finds_the_best_of_an_enumeration(sizing, near):
    market, sizes = replace(BASE, online_rate=110), range(37, 90)
    best = sizes[np.argmax(profit_curve(market, sizes, sizing, None))]

    assert solve_network(market, sizing=sizing, near=near).servers == best
