import math

import numpy as np
import pytest

from analytics.theory.admission.holding import HoldingCost


@pytest.mark.parametrize(
    "holding", [HoldingCost(2, 1), HoldingCost(2, 2.5), HoldingCost(2, 1, 1.2)]
)
def test_steps_are_differences_of_the_cost(holding):
    assert holding.steps(30) == pytest.approx(np.diff(holding.at(np.arange(31))), rel=1e-12)


@pytest.mark.parametrize("stop_chance", [0.9, 0.01, 3e-4])
@pytest.mark.parametrize("exponent", [1, 1.5, 4])
def test_tail_mean_matches_a_long_sum(exponent, stop_chance):
    extra = np.arange(300_000.0)
    expected = np.sum(stop_chance * (1 - stop_chance) ** extra * 3 * (7 + extra) ** exponent)
    assert HoldingCost(3, exponent).tail_mean(7, stop_chance) == pytest.approx(expected, rel=1e-10)


def test_tail_mean_near_saturation_matches_the_second_moment_of_a_geometric():
    chance = 1e-10
    assert HoldingCost(1, 2).tail_mean(1, chance) == pytest.approx((2 - chance) / chance**2, 1e-10)


def test_exponential_tail_diverges_when_the_cost_outgrows_the_decay():
    assert HoldingCost(1, base=1.5).tail_mean(1, 0.5) == pytest.approx(1.5 * 0.5 / (1 - 0.75))
    assert HoldingCost(1, base=2).tail_mean(1, 0.5) == math.inf
