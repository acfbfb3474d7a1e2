"""Roots and minima of a function of one float, by Brent's methods.

They take the same steps as SciPy's ``brentq`` and bounded ``minimize_scalar``, without the time
that those take to import and to check each value.

Reference:
    R. P. Brent, "Algorithms for Minimization without Derivatives" (1973), Chapters 4 and 5.
"""

import sys
from collections.abc import Callable
from math import inf, sqrt
from typing import NamedTuple

Function = Callable[[float], float]

_XTOL, _RTOL = 2e-12, 4 * sys.float_info.epsilon
_MOST_ROOT_STEPS, _MOST_MINIMUM_STEPS = 2000, 500
_GOLDEN_SECTION = (3 - sqrt(5)) / 2
_FLAT = sqrt(2.2e-16)  # so near a minimum, relatively, rounding hides the slope


class Minimum(NamedTuple):
    """Where a function is least, and its value there."""

    point: float
    value: float


def find_root(
    function: Function, low: float, high: float, *, xtol: float = _XTOL, rtol: float = _RTOL
) -> float:
    """Return a root between two points, to within ``xtol + rtol * abs(root)``.

    Raises:
        ValueError: If the function has the same sign at both, or a value is not a number.
    """
    at_low, at_high = float(function(low)), float(function(high))
    if not (at_low <= 0 <= at_high or at_high <= 0 <= at_low):
        raise ValueError(f"no change of sign from {at_low} at {low} to {at_high} at {high}")
    return _brent(function, low, at_low, high, at_high, xtol, rtol) if at_low else float(low)


def rising_root(
    function: Function, low: float, high: float, *, xtol: float = _XTOL, rtol: float = _RTOL
) -> float:
    """Return the root of a rising function between two points, or else the one nearer to it."""
    if high <= low or (at_low := float(function(low))) >= 0:
        return low
    if (at_high := float(function(high))) <= 0:
        return high
    return _brent(function, low, at_low, high, at_high, xtol, rtol)


def _brent(
    function: Function,
    last: float,
    at_last: float,
    best: float,
    at_best: float,
    xtol: float,
    rtol: float,
) -> float:
    """Narrow a bracket. The root stays between ``best`` and ``far``."""
    last, best = float(last), float(best)
    far, at_far, step, older_step = last, at_last, best - last, best - last
    for _ in range(_MOST_ROOT_STEPS):
        if at_best != at_best or at_last != at_last:
            raise ValueError(f"the function is not a number at {best} or {last}")
        if (at_last < 0) != (at_best < 0):
            far, at_far = last, at_last
            step = older_step = best - last
        if abs(at_far) < abs(at_best):
            last, best, far = best, far, best
            at_last, at_best, at_far = at_best, at_far, at_best
        tolerance, half = (xtol + rtol * abs(best)) / 2, (far - best) / 2
        if at_best == 0 or abs(half) < tolerance:
            break
        trial = inf
        if abs(older_step) > tolerance and abs(at_best) < abs(at_last):
            if last == far:  # the secant
                trial = -at_best * (best - last) / (at_best - at_last)
            else:  # an inverse parabola
                slope = (at_last - at_best) / (last - best)
                far_slope = (at_far - at_best) / (far - best)
                if divisor := far_slope * slope * (at_far - at_last):
                    trial = -at_best * (at_far * far_slope - at_last * slope) / divisor
        reach = 2 * abs(trial)
        if reach < abs(older_step) and reach < 3 * abs(half) - tolerance:
            older_step, step = step, trial
        else:
            older_step = step = half
        last, at_last = best, at_best
        best += step if abs(step) > tolerance else tolerance if half > 0 else -tolerance
        at_best = float(function(best))
    return best


def find_minimum(function: Function, low: float, high: float, *, xtol: float) -> Minimum:
    """Return a local minimum strictly between two points, by golden sections and parabolas."""
    low, high = float(low), float(high)
    best = second = third = low + _GOLDEN_SECTION * (high - low)
    at_best = at_second = at_third = float(function(best))
    step = older_step = 0.0
    for _ in range(_MOST_MINIMUM_STEPS):
        middle, tolerance = (low + high) / 2, _FLAT * abs(best) + xtol / 3
        if abs(best - middle) <= 2 * tolerance - (high - low) / 2:
            break
        # The vertex of the parabola through the three best points is top / bottom away.
        near, far = (best - second) * (at_best - at_third), (best - third) * (at_best - at_second)
        top, bottom = (best - third) * far - (best - second) * near, 2 * (far - near)
        top, bottom = -top if bottom > 0 else top, abs(bottom)
        shrinks = abs(older_step) > tolerance and abs(top) < abs(bottom * older_step / 2)
        if shrinks and bottom * (low - best) < top < bottom * (high - best):
            older_step, step = step, top / bottom
            if min(best + step - low, high - (best + step)) < 2 * tolerance:
                step = tolerance if middle >= best else -tolerance
        else:
            older_step = (low if best >= middle else high) - best
            step = _GOLDEN_SECTION * older_step
        trial = best + (max(step, tolerance) if step >= 0 else min(step, -tolerance))
        at_trial = float(function(trial))
        if at_trial <= at_best:
            low, high = (best, high) if trial >= best else (low, best)
            third, second, best = second, best, trial
            at_third, at_second, at_best = at_second, at_best, at_trial
        else:
            low, high = (trial, high) if trial < best else (low, trial)
            if at_trial <= at_second or second == best:
                third, at_third, second, at_second = second, at_second, trial, at_trial
            elif at_trial <= at_third or third in (best, second):
                third, at_third = trial, at_trial
    return Minimum(best, at_best)
