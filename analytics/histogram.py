"""Percentiles in bounded memory.

A duration is counted in a bin chosen by the leading bits of its floating-point form: 32 bins to
each doubling, from 2^-40 to 2^40. Bin 0 holds anything shorter, which is read as no wait at all.

Each bin also keeps the sum, the sum of squares, the least and the most of its durations. Within a
bin they are taken to follow the beta distribution with that range, mean and variance. So no
percentile lies outside what was observed, and a duration that many share is not smeared out.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import betaincinv

from analytics.distributions import Floats

SHIFT = 52 - 5
OFFSET = ((1023 - 40) << 5) - 1
BINS = 80 * 32 + 1
COUNT, SUM, SQUARES, LEAST, MOST = range(5)  # the fields of a bin
PERCENTILES = (50, 90, 99)


def empty_histograms(count: int) -> Floats:
    """Return so many histograms, in an array of shape (histogram, bin, field)."""
    histograms = np.zeros((count, BINS, MOST + 1))
    histograms[..., LEAST] = np.inf
    return histograms


def add_durations(histogram: Floats, durations: Sequence[float] | Floats) -> None:
    """Add ``durations`` to one histogram."""
    values = np.asarray(durations, dtype=np.float64)
    bins = np.clip((values.view(np.int64) >> SHIFT) - OFFSET, 0, BINS - 1)
    np.add.at(histogram[:, COUNT], bins, 1.0)
    np.add.at(histogram[:, SUM], bins, values)
    np.add.at(histogram[:, SQUARES], bins, values * values)
    np.minimum.at(histogram[:, LEAST], bins, values)
    np.maximum.at(histogram[:, MOST], bins, values)


def merged(first: Floats, second: Floats) -> Floats:
    """Return the histograms of the durations of both."""
    both = first + second
    both[..., LEAST] = np.minimum(first[..., LEAST], second[..., LEAST])
    both[..., MOST] = np.maximum(first[..., MOST], second[..., MOST])
    return both


def percentiles(counts: Floats, histogram: Floats, levels: Sequence[float] = PERCENTILES) -> Floats:
    """Return the percentiles of some parts of a histogram; NaN for a part that is empty.

    Args:
        counts: Along the last axis, how many of each bin's durations belong to the part.
        histogram: All the durations.
        levels: The percentages.
    """
    used = np.flatnonzero(histogram[:, COUNT])
    if not used.size:
        return np.full((*counts.shape[:-1], len(levels)), np.nan)
    counts = counts[..., used]
    below = counts.cumsum(axis=-1)
    ranks = below[..., -1:] * np.asarray(levels) / 100
    at = (below[..., None, :] >= ranks[..., None]).argmax(axis=-1)
    with np.errstate(invalid="ignore"):
        share = 1 - (np.take_along_axis(below, at, -1) - ranks) / np.take_along_axis(counts, at, -1)
    found = _within_bins(histogram[used[at]], share) * (used[at] > 0)
    return np.where(below[..., -1:] > 0, found, np.nan)


def _within_bins(bins: Floats, share: Floats) -> Floats:
    """Return the duration below which ``share`` of each bin lies, by the method of moments."""
    count, total, squares, least, most = np.moveaxis(bins, -1, 0)
    width = np.where(most > least, most - least, 1.0)
    mean = np.clip((total / count - least) / width, 1e-9, 1 - 1e-9)
    variance = np.maximum((squares / count - (total / count) ** 2) / width**2, 1e-12)
    concentration = np.maximum(mean * (1 - mean) / variance - 1, 1e-3)
    place = betaincinv(mean * concentration, (1 - mean) * concentration, share)
    return np.asarray(np.minimum(least + place * (most - least), most))
