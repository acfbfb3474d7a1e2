"""Sobol indices, against shares of variance that are worked by hand."""

import numpy as np
import pytest
from scipy.stats import qmc

from analytics.sensitivity import sobol_indices

POINTS = qmc.Sobol(8, rng=1).random(256)


def test_the_indices_of_a_sum_are_its_shares_of_variance():
    found = sobol_indices(POINTS, POINTS @ [2, 3, 0, 0, 0, 0, 1, 1], seed=1)
    assert found.total == pytest.approx(np.array([4, 9, 0, 0, 0, 0, 1, 1]) / 15, abs=1e-6)


def test_a_product_acts_partly_in_pairs():
    # Var(xy) = 7/144, of which each has 3/144 alone.
    found = sobol_indices(POINTS, POINTS[:, 0] * POINTS[:, 5], seed=1)
    assert (found.first[5], found.total[5]) == pytest.approx((3 / 7, 4 / 7), abs=1e-6)


def test_noise_belongs_to_no_input():
    noise = np.random.default_rng(1).normal(0, 12**-0.5, len(POINTS))
    found = sobol_indices(POINTS, POINTS[:, 2] + noise, seed=1)
    assert abs(found.total[2] - 0.5) < 1.7 * found.total_margin[2] < 0.2
    assert found.total.sum() - found.total[2] < 0.05
