"""Outliers that have a large influence on an estimate."""

import numpy as np

from analytics.distributions import Floats
from analytics.fitting.arrays import Indices

_MOST = 10  # outliers
_TAIL = 30  # the values below a suspect that show how the tail thins out
_OUTLIER_GAP = 4  # times the mean excess of that tail
_EFFECT = 0.05  # the share by which they must move an estimate


def influential_outliers(values: Floats, *, moments: int) -> Indices:
    """Return the indices of the largest values, if they are outliers that move an estimate by 5%.

    Args:
        values: Observations, none negative.
        moments: 1 if only their mean matters, and 2 if their variability does too.
    """
    if len(values) < 5:
        return np.arange(0)
    most = min(_MOST, max(len(values) // 20, 1))
    top = np.argpartition(values, max(len(values) - most - _TAIL, 0))[-most - _TAIL :]
    top = top[np.argsort(values[top])[::-1]]
    ordered = values[top]
    for count in range(most, 0, -1):
        tail = ordered[count : count + _TAIL]
        if not tail[3] or ordered[count - 1] - tail[0] <= 0.25 * tail[0]:
            continue
        # Rounded values tie, and then their step is the least by which the tail can thin out.
        steps = np.diff(np.unique(np.append(values[values <= tail[0]], 0)))
        step = steps[steps > 1e-6 * tail[0]].min()
        excess = max((tail[tail > 0] - tail[-1]).mean(), step)
        far = ordered[count - 1] - tail[0] > _OUTLIER_GAP * excess * (1 + 1e-6)
        if far and _effect(values, top[:count], moments) > _EFFECT:
            return top[:count]
    return top[:0]


def _effect(values: Floats, places: Indices, moments: int) -> float:
    """Return the share by which the mean, or the SCV, falls without the values at ``places``."""
    rest = np.delete(values, places)
    on_mean = 1 - rest.mean() / values.mean()
    scvs = [each.var() / each.mean() ** 2 for each in (rest, values)]
    return float(on_mean if moments == 1 else max(on_mean, 1 - scvs[0] / scvs[1]))


def strays(times: Floats) -> Indices:
    """Return the indices of sorted arrivals that lie far before or after all the others."""
    most = min(_MOST, max(len(times) // 20, 1))
    if len(times) < 10 or times[most] == times[-most - 1]:
        return np.arange(0)
    gaps, core = np.diff(times), times[most:-most]
    far = np.flatnonzero(gaps > max(5 * np.diff(core).max(), 2 * _EFFECT * (core[-1] - core[0])))
    first = far[far < most].max(initial=-1) + 1
    last = far[far >= len(gaps) - most].min(initial=len(gaps)) + 1
    return np.r_[:first, last : len(times)]
