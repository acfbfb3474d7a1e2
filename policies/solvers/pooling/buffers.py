"""Root finding that the capacity searches of the pooling market share.

They solve for the buffer, the capacity beyond the arriving work, which keeps its precision when
the load is close to 1. Each works on many coalitions at once.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import brentq, elementwise

from analytics.distributions import Floats

Rows = NDArray[np.intp]

MIN_BUFFER = 1e-9
"""The least buffer, as a fraction of the load, that is bought for a firm that minds delay."""
_PRECISION = 1e-13
_FEW_ROWS = 4


class Buffers(NamedTuple):
    """The best buffer of each coalition, and its whole cost per unit of time."""

    buffers: Floats
    costs: Floats


def crossing(rising: Callable[[Floats, Rows], Floats], low: Floats, high: Floats) -> Floats:
    """Find where each of many rising functions crosses zero, or the bound nearest to that.

    Args:
        rising: Takes points, and the indices of the functions to evaluate at them.
        low: A positive lower bound for each function.
        high: An upper bound for each.
    """
    rows = np.flatnonzero(high > low)
    rows = rows[rising(low[rows], rows) < 0]
    points = low.copy()
    points[rows] = high[rows]
    rows = rows[rising(high[rows], rows) > 0]

    def between(fractions: Floats, which: Rows) -> Floats:
        return low[which] ** (1 - fractions) * high[which] ** fractions

    def along(fractions: Floats, which: Rows) -> Floats:
        return rising(between(fractions, which), which)

    def along_one(fraction: float, row: int) -> float:
        return along(np.array([fraction]), np.array([row]))[0]

    if len(rows) <= _FEW_ROWS:  # The array solver takes milliseconds to start.
        found = [brentq(along_one, 0, 1, (row,), xtol=_PRECISION, maxiter=2000) for row in rows]
    else:
        tolerances = {"xatol": _PRECISION}
        found = elementwise.find_root(along, (0.0, 1.0), args=(rows,), tolerances=tolerances).x
    points[rows] = between(np.asarray(found), rows)
    return points


def buffer_for_limit(load: Floats, service: Floats, queueing: Floats) -> Floats:
    """Return the least ``b`` with ``(service + queueing / b) / (load + b) <= 1``.

    A limit on a mean delay has this form once it is divided through. The root of the quadratic
    is taken in whichever way avoids cancellation.
    """
    slack = load - service
    larger = (np.abs(slack) + np.sqrt(slack**2 + 4 * queueing)) / 2
    return np.divide(queueing, larger, out=larger.copy(), where=slack > 0)
