from dataclasses import astuple, replace

import numpy as np
import pytest

from analytics.errors import InputError
from analytics.theory.tandem import REGIMES, TandemMarket
from analytics.theory.tandem.equilibria import equilibria, joining_utility, settled_join_rate
from market.commands.reproduce.tandem.rules import best_response

MARKET = TandemMarket(first_rate=1, second_rate=1, value=30, waiting_cost=1, switching_cost=10)


@pytest.mark.parametrize(
    ("regime", "price", "potential_rate", "expected"),
    [
        ("exact", 10, None, [(0, True), (0.126418, False), (0.447147, True)]),
        ("exact", 10, 1, [(0, True), (0.126418, False), (0.447147, True)]),
        ("exact", 10, 0.2, [(0, True), (0.126418, False), (0.2, True)]),
        ("exact", 10, 0.12, [(0, True)]),
        ("exact", 29, None, [(0, True)]),
        ("limited", 10, None, [(0.457974, True)]),
        ("limited", 10, 0.2, [(0.2, True)]),
        ("limited", 29, None, [(0, True)]),
    ],
)
def test_figure_9_with_and_without_a_potential_rate(regime, price, potential_rate, expected):
    market = replace(MARKET, potential_rate=potential_rate)
    found = [astuple(each) for each in equilibria(market, regime, 5, price)]
    assert [(round(rate, 6), stable) for rate, stable in found] == expected
    assert round(settled_join_rate(market, regime, 5, price), 6) == expected[-1][0]


@pytest.mark.parametrize("regime", REGIMES)
def test_equilibria_are_where_utility_changes_sign(regime):
    rng = np.random.default_rng(1)
    for _ in range(8):
        market = replace(MARKET, first_rate=10 ** rng.uniform(-0.5, 1))
        policy = regime, int(rng.integers(1, 9)), rng.uniform(0, 25)
        rates = np.linspace(0, market.capacity, 150)
        joins = np.diff([int(joining_utility(market, *policy, rate) > 0) for rate in rates])
        found = [each for each in equilibria(market, *policy) if each.join_rate > 0]
        assert [each.join_rate for each in found] == pytest.approx(
            rates[1:][joins != 0], abs=rates[1]
        )
        assert [each.stable for each in found] == list(joins[joins != 0] < 0)


def test_the_best_response_follows_the_crowd_and_then_avoids_it():
    settled = settled_join_rate(MARKET, "exact", 5, 10)
    curve = [
        joining_utility(MARKET, "exact", 5, 10, at) for at in (0, 0.1, 0.3, settled, 0.48, 0.6)
    ]
    assert list(map(best_response, curve)) == [0, 0, 1, 0.5, 0, 0]


def test_free_waiting_needs_a_potential_rate():
    free = replace(MARKET, waiting_cost=0)
    with pytest.raises(InputError, match=r"^market\.waiting_cost"):
        equilibria(free, "exact", 3, 10)
    assert settled_join_rate(replace(free, potential_rate=0.4), "exact", 3, 10) == 0.4
