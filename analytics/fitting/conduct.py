"""Queue statistics of a log: peak concurrency, overtaking and serial correlation."""

import math

import numpy as np

from analytics.distributions import Floats


def most_at_once(starts: Floats, lengths: Floats) -> int:
    """Return the greatest number of services that were under way together."""
    slack = 1e-12 * np.abs(starts).max(initial=0)  # one may begin the moment that another ends
    ended = np.searchsorted(np.sort(starts + lengths), np.sort(starts) + slack, "right")
    return int((np.arange(1, len(starts) + 1) - ended).max(initial=0))


def overtaking(starts: Floats, rounding: float) -> float:
    """Return the share, of customers in order of arrival, who began before an earlier one did.

    A lead that the ``rounding`` of the times could give does not count.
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
