import itertools
import math
from dataclasses import asdict, astuple, replace

import numpy as np
import pytest

from analytics.errors import InputError
from analytics.theory.surplus import SurplusMarket, demand, evaluate, mean_waits
from market.commands.reproduce.surplus.numerics import direct_search
from policies.solvers.surplus import breaches, solve
from policies.solvers.surplus.intervals import landmarks

PAPER = SurplusMarket(8, 10, 6, 100, 0.2, 0.1)
QUICK = replace(PAPER, wait_sensitivity=10, primary_wait_limit=0.7)
KEYS = ("secondary_rate", "priority_ratio", "price", "promised_wait")
SUBSETS = [keys for count in range(5) for keys in itertools.combinations(KEYS, count)]


def random_market(seed):
    rng = np.random.default_rng(seed)
    load, potential, impatience = rng.uniform(0.1, 0.8), *(10 ** rng.uniform(-0.7, 0.5, 2)).tolist()
    market = SurplusMarket(load, 1, 1, potential, 0.5, impatience / 3, rng.uniform(0, 2))
    limit = mean_waits(market, 0, 0).primary * (1 + 10 ** rng.uniform(-1.5, 1.5))
    return replace(market, primary_wait_limit=limit)


@pytest.mark.parametrize(
    ("market", "policy", "revenue"),
    [
        (PAPER, (1.898051, 0.228908, 477.839, 25.3412), 906.963),
        (QUICK, (0.995013, 0.204212, 371.867, 2.46316), 370.012),
    ],
)
def test_worked_cases(market, policy, revenue):
    solution = solve(market)
    assert astuple(solution.policy) == pytest.approx(policy, rel=3e-6)
    assert solution.revenue == pytest.approx(revenue, rel=2e-6)
    assert solution.interval.name == "I"
    assert breaches(market, solve(market, **dict(zip(KEYS, policy, strict=True))).policy) == ()


@pytest.mark.parametrize(
    ("limit", "ratio", "rate", "price", "wait", "revenue"),
    [
        (0.41, 0, 0.2, 497.86, 2.28, 99.57),
        (0.45, 0, 1, 492.75, 4.5, 492.75),
        (0.4949, 0, 1.898, 466.25, 48.52, 884.94),
        (1, 0.01, 1.898, 467.32, 46.39, 886.96),
        (6, 0.23, 1.898, 477.85, 25.32, 906.96),
        (9.703, 1, 1.898, 485.66, 9.70, 921.78),
        (10, 1.18, 1.898, 486.27, 8.48, 922.96),
        (13, math.inf, 1.905, 490.41, 0.1223, 934.65),
        (15, math.inf, 1.918, 490.35, 0.1227, 940.58),
    ],
)
def test_table_1(limit, ratio, rate, price, wait, revenue):
    solution = solve(replace(PAPER, primary_wait_limit=limit))
    assert solution.policy.priority_ratio == pytest.approx(ratio, abs=0.005)
    assert solution.policy.secondary_rate == pytest.approx(rate, abs=0.001)
    assert solution.revenue == pytest.approx(revenue, abs=0.005)
    # Rounding the rate to 1.898 moves the waits, and the price with them, by this much.
    assert solution.policy.promised_wait == pytest.approx(wait, rel=0.004)
    assert solution.policy.price == pytest.approx(price, abs=0.02)


def test_table_1_at_the_upper_end_of_the_dynamic_interval():
    at_rounded_end = solve(replace(PAPER, primary_wait_limit=11.97))
    assert at_rounded_end.policy.priority_ratio == pytest.approx(210, abs=0.5)
    at_end = solve(replace(PAPER, primary_wait_limit=landmarks(PAPER).dynamic_until))
    assert astuple(at_end.policy) == pytest.approx((1.898, math.inf, 490.46, 0.1222), rel=5e-4)
    assert at_end.revenue == pytest.approx(930.87, abs=0.03)


@pytest.mark.parametrize(
    ("potential", "impatience", "dynamic", "unconstrained", "low", "high"),
    [
        (100, 0.1, 1.898, None, 0.495, 11.977),
        (60, 0.1, 1.867, None, 0.493, 9.122),
        (20, 0.1, 1.754, None, 0.488, 4.808),
        (10, 0.1, 1.616, None, 0.481, 2.987),
        (5, 0.1, 1.343, None, 0.467, 1.643),
        (4, 0.1, 1.208, 1.991, 0.460, 1.322),
        (3, 0.1, 1.002, 1.493, 0.450, 1.002),
        (2, 0.1, 0.706, 0.994, 0.435, 0.724),
        (1, 0.1, 0.326, 0.495, 0.416, 0.514),
        (100, 1, 1.678, None, 0.484, 3.612),
        (100, 5, 1.285, None, 0.464, 1.490),
        (100, 10, 0.995, None, 0.450, 0.994),
        (100, 20, 0.591, None, 0.430, 0.648),
        (100, 40, 0.038, None, 0.402, 0.411),
        (100, 550, None, 1.908, None, None),
        (100, 600, None, 1.696, None, None),
        (100, 750, None, 1.158, None, None),
    ],
)
def test_table_3(potential, impatience, dynamic, unconstrained, low, high):
    marks = landmarks(replace(PAPER, demand_potential=potential, wait_sensitivity=impatience))
    found = (marks.dynamic_rate, marks.unconstrained_rate, marks.dynamic_from)
    assert found == pytest.approx((dynamic, unconstrained, low), abs=0.001)
    assert marks.dynamic_until == (high and pytest.approx(high, rel=0.0025))
    if dynamic:  # The printed upper end comes from the rounded rate.
        assert mean_waits(PAPER, dynamic, math.inf).primary == pytest.approx(high, abs=0.001)


def test_step_5a_divides_by_the_variability():
    solution = solve(replace(PAPER, service_scv=3, primary_wait_limit=0.9))
    assert solution.interval.name == "I-"
    assert solution.policy.secondary_rate == pytest.approx(10 * 2 * 0.9 / 2 - 8)


def test_the_algorithm_matches_a_direct_search_in_every_interval():
    names = set()
    for market in map(random_market, range(30)):
        solution = solve(market)
        assert solution.revenue == pytest.approx(direct_search(market).revenue, rel=1e-8)
        names.add(solution.interval and solution.interval.name)
    assert names >= {"I-", "I", "I+", "J-", "J"}


def grid_revenue(market, held):
    """The best revenue of problem P0 on a grid of rates and ratios, from the paper's formulas."""
    rate = np.linspace(1e-6, 1 - market.primary_rate - 1e-6, 1500)[:, None]
    rate = held.get("secondary_rate", rate)
    ratio = held.get("priority_ratio", np.geomspace(1e-6, 1e6, 200))
    total = market.primary_rate + rate
    fcfs = total * (1 + market.service_scv) / (2 * (1 - total))
    behind = fcfs / (1 - market.primary_rate * (1 - np.minimum(ratio, 1)))
    primary_behind = fcfs / (1 - rate * (1 - 1 / np.maximum(ratio, 1)))
    ahead = (total * fcfs - market.primary_rate * primary_behind) / rate
    wait = np.where(ratio <= 1, behind, ahead)
    primary = (total * fcfs - rate * wait) / market.primary_rate
    promise = held.get("promised_wait", wait)
    most = (market.demand_potential - rate - market.wait_sensitivity * promise) / 0.5
    price = held.get("price", most)
    allowed = (primary <= market.primary_wait_limit) & (wait <= promise) & (price <= most)
    return np.max(np.where(allowed, price * rate, 0))


@pytest.mark.parametrize("keys", SUBSETS)
@pytest.mark.parametrize("seed", range(6))
def test_every_held_subset_matches_a_grid_search(keys, seed):
    market = random_market(seed)
    market = replace(market, wait_sensitivity=market.wait_sensitivity / 10)
    ratio = (0.2, 3.0)[seed % 2]
    base = solve(market, priority_ratio=ratio).policy
    values = (0.7 * base.secondary_rate, ratio, 0.9 * base.price, base.promised_wait)
    held = {key: value for key, value in zip(KEYS, values, strict=True) if key in keys}
    solution = solve(market, **held)
    policy = solution.policy
    assert held.items() <= asdict(policy).items()
    assert breaches(market, policy) == ()
    assert policy.secondary_rate <= demand(market, policy.price, policy.promised_wait) + 1e-12
    on_grid = grid_revenue(market, held)
    assert on_grid * (1 - 1e-9) <= solution.revenue <= on_grid * 1.03


@pytest.mark.parametrize(
    ("changes", "held", "words"),
    [
        ({"primary_rate": 10}, {}, "no surplus"),
        ({"primary_wait_limit": 0.4}, {}, "leaves no room"),
        ({"primary_rate": 0.6, "service_rate": 1, "primary_wait_limit": 1.5}, {}, "leaves no room"),
        ({"primary_wait_limit": 0.3}, {"price": 5}, "leaves no room"),
        ({"wait_sensitivity": 1250}, {}, "Nobody wants"),
        ({"demand_potential": 0}, {}, "Nobody wants"),
        ({}, {"price": 500}, "Nobody wants"),
        ({}, {"promised_wait": 1000}, "Nobody wants"),
        ({}, {"promised_wait": 0.07}, "cannot be kept"),
        ({}, {"promised_wait": 1, "priority_ratio": 0}, "cannot be kept"),
    ],
)
def test_a_market_that_cannot_sell_is_an_answer(changes, held, words):
    solution = solve(replace(PAPER, **changes), **held)
    assert (solution.policy.secondary_rate, solution.revenue) == (0, 0)
    assert words in solution.reason


@pytest.mark.parametrize(
    ("held", "words"),
    [
        ({"secondary_rate": 1, "priority_ratio": 1}, "primary limit is broken"),
        ({"secondary_rate": 1, "priority_ratio": 0, "promised_wait": 1}, "promise is broken"),
        ({"secondary_rate": 1, "price": 490}, "promise is broken"),
        ({"secondary_rate": 3}, "no steady state"),
    ],
)
def test_a_held_rate_that_breaks_something_is_returned_with_a_note(held, words):
    solution = solve(QUICK, **held)
    assert held.items() <= asdict(solution.policy).items()
    assert words in breaches(QUICK, solution.policy)[0]


def test_customers_who_ignore_one_of_the_terms():
    patient = replace(PAPER, wait_sensitivity=0, demand_potential=2)
    assert solve(patient).revenue == pytest.approx(1 * (2 - 1) / 0.2)
    careless = replace(PAPER, price_sensitivity=0, primary_wait_limit=0.45)
    assert solve(careless, price=7).revenue == pytest.approx(7 * 1)


@pytest.mark.parametrize(
    ("changes", "held", "key"),
    [
        ({"price_sensitivity": 0}, {}, "market.price_sensitivity"),
        ({"wait_sensitivity": 0}, {}, "market.wait_sensitivity"),
        ({"arrival_scv": 0, "service_scv": 0}, {}, "market.arrival_scv"),
        ({}, {"secondary_rate": 1, "price": 499}, "policy.secondary_rate"),
    ],
)
def test_problems_without_an_answer_are_refused(changes, held, key):
    with pytest.raises(InputError, match=f"^{key}: "):
        solve(replace(PAPER, **changes), **held)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize(("clock", "coin"), [(1e-6, 1e6), (1e6, 1e-6)])
def test_units_change_no_decision(seed, clock, coin):
    market = random_market(seed)
    factors = (clock, clock, 1 / clock, clock, clock / coin, clock**2, 1, 1)
    scaled = SurplusMarket(*np.multiply(astuple(market), factors).tolist())
    expected = np.multiply(astuple(solve(market).policy), (clock, 1, coin, 1 / clock))
    assert astuple(solve(scaled).policy) == pytest.approx(expected, rel=1e-9, abs=0)


def test_extreme_markets_keep_every_promise_or_get_a_message():
    rng = np.random.default_rng(0)
    sold = 0
    for _ in range(500):
        rate, *others = (10 ** rng.uniform(-6, 6, 8)).tolist()
        load = rng.choice([0, 1e-9, 0.5, 1 - 1e-9]).item()
        market = SurplusMarket(load * rate, rate, *others[:4])
        held = {key: others[4 + i] for i, key in enumerate(KEYS[1:]) if rng.random() < 0.3}
        try:
            solution = solve(market, **held)
        except InputError as error:
            assert str(error).startswith("market.wait_sensitivity: ")
            continue
        assert 0 <= evaluate(market, solution.policy).revenue == solution.revenue < math.inf
        assert solution.reason or not breaches(market, solution.policy)
        sold += solution.revenue > 0
    assert sold > 100
