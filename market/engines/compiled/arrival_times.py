"""`Profile.invert` as one compiled loop, with the same arithmetic in the same order.

It gives the arrival times of a demand that varies in time. In NumPy, that would take longer than
all the rest of the simulation.
"""

import math

import numpy as np

from analytics.distributions import Floats
from analytics.profile import Profile
from market.engines.compiled.cache import CachedFunction


def arrival_times(
    values: Floats,
    knots: Floats,
    before: Floats,
    openings: Floats,
    curved: np.ndarray,
    terms: Floats,
    last: float,
) -> None:
    """Overwrite each area in ``values`` with the time at which the integral reaches it."""
    piece, highest = 0, len(terms) - 1
    for at in range(len(values)):
        target = values[at]
        if not target < before[-1]:
            values[at] = knots[-1] + (target - before[-1]) / last if last > 0 else math.inf
            continue
        if not before[piece] <= target < before[piece + 1]:
            piece = int(np.searchsorted(before, target, "right")) - 1
        rest, whole = target - before[piece], before[piece + 1] - before[piece]
        opening = openings[piece]
        root = math.sqrt(max(opening * opening + 4 * (whole - opening) * rest, 0.0))
        part = min(2 * rest / max(opening + root, 1e-300), 1.0)
        for _ in range(60 if curved[piece] else 0):
            area, slope = terms[highest, piece] * part, terms[highest, piece]
            for power in range(highest - 1, -1, -1):
                area += terms[power, piece]
                slope = slope * part + area
                area *= part
            step = (area - rest) / max(slope, 1e-3 * whole)
            part = min(max(part - step, part / 2), (part + 1) / 2)
            if not abs(step) > 1e-8:
                break
        values[at] = knots[piece] + part * (knots[piece + 1] - knots[piece])


_compiled = CachedFunction(arrival_times)


def invert(profile: Profile, areas: Floats) -> Floats:
    """Return what ``profile.invert(areas)`` does."""
    times = areas.copy()
    _compiled(times, *profile.tables)
    return times
