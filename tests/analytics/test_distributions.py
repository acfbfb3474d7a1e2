import numpy as np
import pytest

from analytics.distributions import Distribution
from analytics.profile import Profile

SHAPES = [
    (Distribution("gamma", 0.0), 0.0),
    (Distribution("gamma", 0.3), 0.3),
    (Distribution("gamma", 1.0), 1.0),
    (Distribution("lognormal", 0.8), 0.8),
    (Distribution("hyperexponential", 3.0), 3.0),
    (Distribution.empirical((1.0, 1.0, 4.0)), 0.5),
]


@pytest.mark.parametrize(("distribution", "scv"), SHAPES)
def test_draws_have_mean_one_and_the_stated_variability(distribution, scv):
    draws = np.empty(1_000_000)
    distribution.fill(np.random.default_rng(1), draws)
    assert draws.mean() == pytest.approx(1, abs=4 * (scv / len(draws)) ** 0.5 + 1e-12)
    assert draws.var() == pytest.approx(scv, rel=0.03)


@pytest.mark.parametrize(("distribution", "_"), SHAPES)
def test_the_sequence_does_not_depend_on_the_blocks(distribution, _):
    whole, parts, rng = np.empty(100), np.empty(100), np.random.default_rng(1)
    distribution.fill(np.random.default_rng(1), whole)
    distribution.fill(rng, parts[:37])
    distribution.fill(rng, parts[37:])
    assert (whole == parts).all()


def test_a_ramp_is_integrated_and_inverted_exactly():
    profile = Profile(lambda time: 2 * time, np.array([0.0, 1.0, 3.0]))
    assert profile.integral(2.0) == pytest.approx(4)
    # After the last knot the rate stays at 6.
    assert profile.invert(np.array([0.25, 4.0, 15.0])) == pytest.approx([0.5, 2, 4])


def test_nobody_arrives_while_demand_is_zero():
    profile = Profile(lambda time: 1.0 * ((time < 1) | (time >= 2)), np.arange(4.0))
    assert profile.invert(np.array([0.9, 1.1])) == pytest.approx([0.9, 2.1])
