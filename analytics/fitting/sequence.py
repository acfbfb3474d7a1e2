"""Tests of two assumptions of queueing models: service in order, and independent service times."""

import math

import numpy as np

from analytics.distributions import Floats


def overtaking(starts: Floats, rounding: float) -> float:
    """Return the share of customers who began service before someone who had come earlier.

    ``starts`` are in order of arrival. A lead within the ``rounding`` of the times does not count.
    """
    slack = rounding + 1e-12 * np.abs(starts).max()
    return float(np.mean(starts < np.maximum.accumulate(starts) - slack))


def serial_correlation(values: Floats) -> float:
    """Return the correlation between each value and the next, with the largest 1% capped."""
    capped = np.minimum(values, np.quantile(values, 0.99))
    deviations = capped - capped.mean()
    if capped.std() <= 1e-5 * capped.mean():
        return math.nan
    return float(deviations[1:] @ deviations[:-1] / (deviations @ deviations))
