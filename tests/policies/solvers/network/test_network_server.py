from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from analytics.errors import InputError
from analytics.theory.network import NetworkMarket
from policies.solvers.network.server import solve_server_decision

BASE = NetworkMarket(10, 7, 10, 1, 80, 50, 15, 10, 4)


def plain_value_iteration(market, offers, payout, discount, states=600):
    """Iterate (5a) and (5b) as written, on many more states."""
    own, speed, price = market.own_rate, market.service_rate, market.own_price
    idle, busy = np.zeros((2, states))
    present = np.arange(states)
    up, down = np.minimum(present + 1, states - 1), np.maximum(present - 1, 0)
    total = own + speed + offers + discount
    for _ in range(1500):
        best = np.where(present > 0, np.maximum(idle, busy), idle)
        when_idle = own * (best[up] + price) + offers * (busy[up] + payout) + speed * idle
        when_busy = own * (busy[up] + price) + offers * busy + speed * best[down]
        idle = (when_idle - market.waiting_cost * present) / total
        busy = (when_busy - market.waiting_cost * down) / total
    return idle, busy


@pytest.mark.parametrize("own_rate", [0, 3, 7, 9.5])
def test_long_run_profit_is_that_of_threshold_one(own_rate):
    found = solve_server_decision(replace(BASE, own_rate=own_rate), offer_rate=20, payout=20)
    availability, wait = (10 - own_rate) / 30, (own_rate + 20) / (30 * (10 - own_rate))
    assert found.threshold == 1
    assert all(found.serves)
    assert found.profit == approx(own_rate * (50 - 15 * wait) + 400 * availability)


@pytest.mark.parametrize("seed", range(6))
def test_discounted_values_match_plain_value_iteration(seed):
    rng = np.random.default_rng(seed)
    own, offers, payout, discount = rng.uniform([1, 1, 1, 0.7], [12, 20, 40, 3])
    market = replace(BASE, own_rate=own)
    found = solve_server_decision(market, offer_rate=offers, payout=payout, discount_rate=discount)
    idle, busy = plain_value_iteration(market, offers, payout, discount)
    assert found.idle_values == approx(idle[:13], abs=1e-4)
    assert found.busy_values == approx(busy[1:13], abs=1e-4)
    assert found.serves == tuple(busy[1:13] >= idle[1:13])


@pytest.mark.parametrize(("payout", "threshold"), [(23.2, 1), (23.3, None)])
def test_with_discounting_a_high_payout_crowds_out_the_own_customers(payout, threshold):
    # Serving saves 15 / 1, and costs 20 * payout / (10 + 1 + 20): equal at 23.25.
    found = solve_server_decision(BASE, offer_rate=20, payout=payout, discount_rate=1)
    assert found.threshold == threshold


def test_free_waiting_leaves_the_own_customers_unserved():
    found = solve_server_decision(replace(BASE, waiting_cost=0), offer_rate=10, payout=20)
    assert found.threshold is None
    assert found.profit == approx(350 + 5 * 20)


def test_an_overloaded_server_has_no_long_run_profit():
    with pytest.raises(InputError, match=r"^market\.own_rate"):
        solve_server_decision(replace(BASE, own_rate=10), offer_rate=1, payout=1)
