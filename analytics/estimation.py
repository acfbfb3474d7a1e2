"""Output analysis: warm-up truncation, ratio estimators and batch autocorrelation."""

from dataclasses import dataclass
from functools import lru_cache
from typing import TypedDict

import numpy as np
from scipy.special import stdtrit

from analytics.distributions import Floats

CONFIDENCE = 0.95


@lru_cache(maxsize=256)
def t_quantile(units: int, tail: float = 1 - CONFIDENCE) -> float:
    """Return Student's two-sided critical value for ``units`` independent observations."""
    return float(-stdtrit(units - 1, tail / 2)) if units > 1 else float("nan")


def divide(top: Floats, bottom: Floats) -> Floats:
    """Return the ratios, with NaN where nothing was observed."""
    return np.asarray(top / np.where(bottom > 0, bottom, np.nan))


def band(mean: float, half_width: float, bounds: tuple[float, float]) -> tuple[float, float]:
    """Return the ends of an interval, clipped at the least and the most that its figure can be."""
    return np.maximum(mean - half_width, bounds[0]), np.minimum(mean + half_width, bounds[1])


def score_band(mean: Floats, half_width: Floats, share: bool) -> tuple[Floats, Floats]:
    """Return score intervals for figures that cannot be negative, or for shares.

    Near a bound, a sample that happens to lie nearer to it also looks steadier than it is, so a
    symmetric interval covers too seldom. Here the variance is taken to be in proportion to the
    true figure, and for a share to its complement too, which gives Wilson's interval on the
    effective sample size. Far from a bound it is the symmetric interval.
    """
    spread = mean * (1 - share * mean)
    weight = np.where(spread > share * 1e-9, divide(half_width**2, spread), 0 * half_width)
    return wilson(mean, weight, share)


def wilson(mean: Floats, weight: Floats, share: bool = True) -> tuple[Floats, Floats]:
    """Return a score interval, where ``weight`` is the squared quantile over the sample size."""
    centre = mean + weight / 2
    reach = np.sqrt(weight * np.abs(mean * (1 - share * mean)) + weight**2 / 4)
    low, high = ((centre + side * reach) / (1 + share * weight) for side in (-1, 1))
    return np.clip(low, 0, mean), np.clip(high, mean, 1.0 if share else np.inf)


def mser(batch_means: Floats) -> int:
    """Return how many batches to drop as warm-up, by the marginal standard error rule.

    It is the cut, within the first half, that makes the variance of the remaining batch means
    over their number least. With batches of five observations this is MSER-5.
    """
    cuts = range(len(batch_means) // 2 + 1)
    return int(np.argmin([batch_means[cut:].var() / len(batch_means[cut:]) for cut in cuts]))


@dataclass(frozen=True)
class Estimates:
    """Several estimates, each with a standard error from ``units`` independent observations."""

    mean: Floats
    error: Floats
    units: int

    @property
    def half_width(self) -> Floats:
        return self.error * t_quantile(self.units)


def estimate_ratios(top: Floats, bottom: Floats) -> Estimates:
    """Estimate sum(top) / sum(bottom) for each column, from independent rows.

    The standard error is the delta method's: that of the mean of ``top - ratio * bottom``, over
    the mean of ``bottom``.
    """
    units = len(top)
    ratio = divide(top.sum(axis=0), bottom.sum(axis=0))
    if units < 2:
        return Estimates(ratio, np.full_like(ratio, np.nan), units)
    variance = ((top - ratio * bottom) ** 2).sum(axis=0) / (units - 1)
    return Estimates(ratio, divide(np.sqrt(variance / units), bottom.mean(axis=0)), units)


class Estimate(TypedDict):
    """A simulated figure with its 95% interval."""

    mean: float
    ci_low: float
    ci_high: float


def negated(estimate: Estimate) -> Estimate:
    """Return the estimate of minus the figure, so that a negative gain can be told as a loss."""
    return Estimate(
        mean=-estimate["mean"], ci_low=-estimate["ci_high"], ci_high=-estimate["ci_low"]
    )


def paired_difference(first: Floats, second: Floats) -> Estimate:
    """Estimate one ratio less another, from paired rows of numerator and denominator."""
    ratios, residuals = [], []
    for top, bottom in (first.T, second.T):
        ratios.append(float(divide(top.sum(), bottom.sum())))
        residuals.append(divide(top - ratios[-1] * bottom, bottom.mean()))
    mean, units = ratios[0] - ratios[1], len(first)
    variance = float(((residuals[0] - residuals[1]) ** 2).sum()) / max(units - 1, 1)
    margin = t_quantile(units) * (variance / units) ** 0.5
    return {"mean": mean, "ci_low": mean - margin, "ci_high": mean + margin}


def estimate_by_sections(whole: Floats, sections: Floats) -> Estimates:
    """Estimate standard errors by sectioning: from the same figures on parts of the data."""
    units = len(sections)
    if units < 2:
        return Estimates(whole, np.full_like(whole, np.nan), units)
    return Estimates(whole, np.sqrt(((sections - whole) ** 2).mean(axis=0) / (units - 1)), units)


class RunningRatios:
    """`estimate_ratios` for rows that come one at a time and are not kept."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._sums = np.zeros((5, *shape))
        self._units = 0

    def add(self, top: Floats, bottom: Floats) -> None:
        self._sums += (top, bottom, top * top, top * bottom, bottom * bottom)
        self._units += 1

    @property
    def effective_units(self) -> Floats:
        """How many rows each ratio rests on, by Kish's rule: a small row counts for less."""
        _, bottom, _, _, bottom_squared = self._sums
        return np.nan_to_num(divide(bottom**2, bottom_squared))

    def estimates(self) -> Estimates:
        top, bottom, top_squared, cross, bottom_squared = self._sums
        units, ratio = self._units, divide(top, bottom)
        if units < 2:
            return Estimates(ratio, np.full_like(ratio, np.nan), units)
        squares = np.maximum(top_squared - 2 * ratio * cross + ratio**2 * bottom_squared, 0)
        return Estimates(ratio, divide(np.sqrt(squares * units / (units - 1)), bottom), units)


def memory(top: Floats, bottom: Floats) -> Floats:
    """Return each ratio's lag-1 autocorrelation between batches.

    The axes are replication, batch and metric. A high value means that the run is short against
    the time that the market takes to forget its state, the empty start included.
    """
    ratio = np.nan_to_num(divide(top.sum(axis=(0, 1)), bottom.sum(axis=(0, 1))))
    residual = top - ratio * bottom
    residual[np.abs(residual) <= 1e-9 * np.abs(top)] = 0
    lagged = (residual[:, 1:] * residual[:, :-1]).sum(axis=(0, 1))
    return np.nan_to_num(divide(lagged, (residual**2).sum(axis=(0, 1))))
