"""The root finder and the minimizer, against SciPy's."""

import math

import numpy as np
import pytest
from scipy.optimize import brentq, minimize_scalar

from analytics.roots import find_minimum, find_root, rising_root

RISING = {
    "cubic": lambda x: x**3 + x / 10,
    "flat": lambda x: x**9,
    "steep": lambda x: math.expm1(40 * x),
    "jump": lambda x: math.copysign(1, x),
    "tiny": lambda x: 1e-200 * math.atan(x),
    "endless": lambda x: x if x < 0.1 else math.inf,
}
CASES = np.random.default_rng(1).uniform([-3, -0.2, 0.5], [-0.5, 0.2, 4], (20, 3)).tolist()


@pytest.mark.parametrize("shape", RISING)
@pytest.mark.parametrize("tolerances", [{}, {"xtol": 1e-4}, {"xtol": 1e-300, "rtol": 1e-15}])
def test_a_root_is_scipys(shape, tolerances):
    for low, root, high in CASES:

        def function(x, root=root):
            return RISING[shape](x - root)

        expected = brentq(function, low, high, maxiter=2000, **tolerances)
        near = pytest.approx(expected, rel=1e-14, abs=tolerances.get("xtol", 2e-12))
        assert find_root(function, low, high, **tolerances) == near
        assert find_root(function, high, low, **tolerances) == pytest.approx(root, abs=2e-4)
        assert rising_root(function, low, high, **tolerances) == near


@pytest.mark.parametrize("shape", [abs, math.cosh, math.atan, math.sin, lambda x: -x, lambda x: 1])
def test_a_minimum_is_scipys(shape):
    for low, shift, high in CASES:

        def function(x, shift=shift):
            return shape(3 * (x - shift))

        expected = minimize_scalar(function, bounds=(low, high), options={"xatol": 1e-8})
        found = find_minimum(function, low, high, xtol=1e-8)
        assert found == pytest.approx((expected.x, expected.fun), rel=1e-13, abs=1e-15)


def test_a_root_at_an_end_or_beyond_it():
    assert find_root(math.sin, 0, 1) == find_root(math.sin, -1, 0) == 0
    assert rising_root(math.atan, 1, 2) == 1
    assert rising_root(math.atan, -2, -1) == -1
    with pytest.raises(ValueError, match="no change of sign"):
        find_root(math.atan, 1, 2)


def test_a_value_that_is_not_a_number_is_refused():
    with pytest.raises(ValueError, match="not a number"):
        find_root(lambda x: x if abs(x) == 1 else math.nan, -1, 1)
