"""How whole days differ from what a weekly or daily profile expects of them."""

import numpy as np
from scipy.special import chdtrc, gammainc
from scipy.stats import linregress

from analytics.distributions import Floats
from analytics.estimation import divide
from analytics.fitting.intervals import SIGNIFICANCE

LEAST_SWING = 0.05  # the standard deviation of a factor on the rate that is worth keeping


def pearson(counts: Floats, expected: Floats) -> float:
    """Return Pearson's chi-squared statistic, over the cells that expect any arrivals."""
    return float(np.nansum(divide((counts - expected) ** 2, expected)))


def pearson_p_value(statistic: float, freedom: int, expected: Floats) -> float:
    """Return the p-value of Pearson's statistic for Poisson counts.

    The chi-squared distribution understates it where cells expect few arrivals. The statistic then
    counts the pairs of arrivals that share a cell, which is about Poisson, so the larger of the two
    p-values is used.
    """
    mean = float(expected[expected > 0].mean())
    pairs, excess = freedom * mean**2 / 2, max(statistic - freedom, 0) * mean / 2
    return float(max(chdtrc(freedom, statistic), gammainc(pairs + excess, pairs)))


def day_to_day(counts: Floats, expected: Floats, fitted: int, burstiness: float = 1.0) -> float:
    """Return the standard deviation of a random daily factor on the rate; 0 if not significant.

    Args:
        counts: The arrivals of each day.
        expected: What the profile expects of it.
        fitted: How many levels of the profile were fitted to these days.
        burstiness: The variance over the mean of a count, were the days alike.
    """
    days = int((expected > 0).sum())
    if (freedom := days - fitted) < 3:
        return 0.0
    statistic = pearson(counts, expected)
    variance = (statistic / freedom - burstiness) * days / counts.sum()
    plain = pearson_p_value(statistic / burstiness, freedom, expected / burstiness) < SIGNIFICANCE
    return min(float(variance) ** 0.5, 1.0) if plain and variance > LEAST_SWING**2 else 0.0


def trend(counts: Floats, expected: Floats) -> float:
    """Return by what share the last fifth of the days exceeds the mean; 0 if there is no trend."""
    days = np.flatnonzero(expected > 0.2 * expected.max())
    if len(days) < 7 or not linregress(days, counts[days] / expected[days]).pvalue < SIGNIFICANCE:
        return 0.0
    last = days[-(len(days) // 5) :]
    return float(counts[last].sum() / expected[last].sum() - 1)
