"""The compiled inverse of a demand's integral, against NumPy's and against closed forms."""

import numpy as np
import pytest

from analytics.profile import Profile
from market.engines.compiled.arrival_times import CompiledArrivals

invert = CompiledArrivals.invert
KNOTS = np.linspace(0, 48, 65)
CURVES = {
    "season": lambda t: 8 + 2 * np.sin(t),
    "touches zero": lambda t: 1 + np.cos(t * np.pi / 12),
    "closed hours": lambda t: 5.0 * (t % 24 >= 6) * (t % 24 < 18),
    "ramp from nothing": lambda t: t,
    "ends for good": lambda t: np.maximum(24 - t, 0),
    "steep": lambda t: np.exp(t / 3 - 12),
    "none": np.zeros_like,
}


@pytest.mark.parametrize("curve", CURVES.values(), ids=CURVES)
def test_it_gives_numpys_times_to_the_last_digit_in_any_order(curve):
    profile, rng = Profile(curve, KNOTS), np.random.default_rng(1)
    drawn = rng.uniform(0, 1.2 * profile.integral(48) + 1, 5_000)
    areas = np.concatenate([drawn, np.sort(drawn), profile.integrals(KNOTS), [0, np.inf]])
    assert np.array_equal(invert(profile, areas), profile.invert(areas))


def test_an_exponential_demand_gives_the_logarithm():
    areas = np.linspace(0, np.expm1(4.8) * 10, 1_000)
    times = invert(Profile(lambda t: np.exp(t / 10), KNOTS), areas)
    assert times == pytest.approx(10 * np.log1p(areas / 10), abs=1e-9)
