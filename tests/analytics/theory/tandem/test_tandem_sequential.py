from dataclasses import replace

import numpy as np
import pytest

from analytics.theory.tandem import TandemMarket
from analytics.theory.tandem.sequential import (
    sequential_join_rate,
    sequential_optimum,
    sequential_sojourn,
)

MARKET = TandemMarket(first_rate=2, second_rate=3, value=20, waiting_cost=1.5, switching_cost=4)


def test_equations_32_35_38_and_40():
    total, product = 5, 6
    price = 20 - 1.5 / total - ((total**2 / product - 1) * (1.5 * total * 16 - 2.25)) ** 0.5 / total
    rate = (1.5 * total - product * (20 - price)) / (1.5 - total * (20 - price))
    best = sequential_optimum(MARKET)
    assert (best.price, best.join_rate) == pytest.approx((price, rate))
    assert best.profit == pytest.approx(rate * (price - 4))
    assert sequential_join_rate(MARKET, price) == pytest.approx(rate)
    assert sequential_sojourn(MARKET, 0.6) == pytest.approx((total - 0.6) / (product * 0.5))


def test_condition_39_is_not_sufficient():
    # (39) asks for a value of 4.3; the true bound is 4 + 1.5 (1/2 + 1/3) = 5.25.
    assert sequential_optimum(replace(MARKET, value=5.24)).profit == 0
    assert sequential_optimum(replace(MARKET, value=5.26)).profit > 0


@pytest.mark.parametrize("scv", [0, 4])
def test_the_optimum_for_other_service_times_matches_a_grid(scv):
    rates = np.linspace(0, 1.19, 20_000)
    mean_square = (5 / 6) ** 2 + scv * (1 / 4 + 1 / 9)
    profits = rates * (16 - 1.5 * (5 / 6 + rates * mean_square / (2 * (1 - rates / 1.2))))
    best = sequential_optimum(replace(MARKET, service_scv=scv))
    assert best.profit == pytest.approx(profits.max())
