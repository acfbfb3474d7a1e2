"""How whole days differ from what a weekly or daily profile expects of them."""

import numpy as np
from scipy.special import chdtrc, fdtrc, gammainc

from analytics.distributions import Floats
from analytics.estimation import divide
from analytics.fitting.intervals import SIGNIFICANCE

LEAST_SWING = 0.05  # the standard deviation of a factor on the rate that is worth keeping


def pearson(counts: Floats, due: Floats) -> float:
    """Return Pearson's statistic, over the cells in which any are due."""
    return float(np.nansum(divide((counts - due) ** 2, due)))


def chance_of(statistic: float, freedom: int, due: Floats) -> float:
    """Return the chance that Poisson counts give so large a Pearson's statistic.

    The chi-squared distribution understates it if few are due in each cell. The statistic then
    counts the pairs of arrivals that share a cell, and their number is itself about Poisson.
    """
    mean = float(due[due > 0].mean())
    expected, excess = freedom * mean**2 / 2, max(statistic - freedom, 0) * mean / 2
    return float(max(chdtrc(freedom, statistic), gammainc(expected + excess, expected)))


def day_to_day(counts: Floats, due: Floats, fitted: int, burstiness: float = 1.0) -> float:
    """Return the standard deviation of a factor by which days differ; 0 if it could be chance.

    Args:
        counts: The arrivals of each day.
        due: What the profile expects of it.
        fitted: How many levels of the profile were fitted to these days.
        burstiness: The variance over the mean of a count, were the days alike.
    """
    days = int((due > 0).sum())
    if (freedom := days - fitted) < 3:
        return 0.0
    statistic = pearson(counts, due)
    variance = (statistic / freedom - burstiness) * days / counts.sum()
    plain = chance_of(statistic / burstiness, freedom, due / burstiness) < SIGNIFICANCE
    return min(float(variance) ** 0.5, 1.0) if plain and variance > LEAST_SWING**2 else 0.0


def trend(counts: Floats, due: Floats) -> float:
    """Return by what share the last fifth of the days exceeds the mean, if they rise or fall."""
    days = np.flatnonzero(due > 0.2 * due.max())
    if len(days) < 7:
        return 0.0
    ratios, since = counts[days] / due[days], days - days.mean()
    slope = since @ ratios / (since @ since)
    misfit = np.sum((ratios - ratios.mean() - slope * since) ** 2) / (len(days) - 2)
    explained = slope**2 * (since @ since)
    if not fdtrc(1, len(days) - 2, explained / max(misfit, 1e-12)) < SIGNIFICANCE:
        return 0.0
    last = days[-(len(days) // 5) :]
    return float(counts[last].sum() / due[last].sum() - 1)
