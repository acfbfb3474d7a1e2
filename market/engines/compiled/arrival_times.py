"""The slow steps of drawing arrival times as compiled loops, with the same arithmetic as NumPy's.

In NumPy, `Profile.invert` would take longer than all the rest of the simulation, and a running sum
takes several times as long as it need.
"""

import math

import numpy as np

from analytics.distributions import Floats
from analytics.profile import Profile
from market.engines.compiled.cache import CachedFunction
from market.engines.sources import Arrivals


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


def running_sums(values: Floats) -> None:
    """Overwrite each value with the sum up to it."""
    total = 0.0
    for at in range(len(values)):
        values[at] = total = total + values[at]


_arrival_times, _running_sums = CachedFunction(arrival_times), CachedFunction(running_sums)


class CompiledArrivals(Arrivals):
    """The same times as its base class gives, to the last digit."""

    @staticmethod
    def accumulate(gaps: Floats) -> None:
        _running_sums(gaps)

    @staticmethod
    def invert(profile: Profile, areas: Floats) -> Floats:
        times = areas.copy()
        _arrival_times(times, *profile.tables)
        return times
