"""95% intervals for positive figures, from observations that may depend on their neighbours."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.stats import sem

from analytics.distributions import Floats
from analytics.estimation import t_quantile

BATCHES = 20
FEWEST_FOR_BATCHES = 100
SIGNIFICANCE = 0.001  # a log is put to many tests, and a sound one should pass them all


class Estimate(NamedTuple):
    """A figure and its 95% interval. Whatever cannot be estimated is NaN."""

    value: float = math.nan
    low: float = math.nan
    high: float = math.nan

    @classmethod
    def around(cls, value: float, half_width: float) -> Estimate:
        """Return an interval that is symmetric in the logarithm, and so stays above zero."""
        factor = math.exp(min(half_width / value, 10)) if value > 0 else 1.0
        return cls(float(value), float(value / factor), float(value * factor))

    def scaled(self, factor: float) -> Estimate:
        return Estimate(*(each * factor for each in self))

    def differs_from(self, value: float, margin: float) -> bool:
        """Return whether ``value`` is off by over ``margin``, and far outside the interval."""
        stretch = 1.7  # from 95% to 99.9%
        if not abs(self.value - value) > margin * value:
            return False
        if not self.value:
            return True
        return abs(math.log(value / self.value)) > stretch * math.log(self.high / self.value)


UNKNOWN = Estimate()


def half_width(terms: Floats) -> float:
    """Return the 95% half width of a mean: the wider of Student's and that of 20 batch means."""
    count = len(terms)
    if count < 2:
        return math.nan
    width = t_quantile(count) * sem(terms)
    if count >= FEWEST_FOR_BATCHES:
        means = [batch.mean() for batch in np.array_split(terms, BATCHES)]
        width = max(width, t_quantile(BATCHES) * sem(means))
    return float(width)


def mean_of(values: Floats) -> Estimate:
    """Estimate the mean of values that are in order of time."""
    return Estimate.around(values.mean(), half_width(values)) if len(values) else UNKNOWN


def scv_of(values: Floats) -> Estimate:
    """Estimate the squared coefficient of variation, with the delta method's interval."""
    if len(values) < 2 or not values.any():
        return UNKNOWN
    deviations = values / values.mean() - 1
    scv = float(np.mean(deviations**2))
    if scv < 1e-10:
        return Estimate(0.0, 0.0, 0.0)
    # A few values cannot show how heavy their tail is, so it is taken to be at least a gamma's.
    least = t_quantile(len(values)) * scv * math.sqrt(2 * (1 + min(scv, 1)) / len(values))
    return Estimate.around(scv, max(half_width(deviations**2 - 2 * scv * deviations), least))


def burstiness_of(gaps: Floats) -> float:
    """Return by what factor arrival counts vary more than Poisson's: the gaps' SCV, at least 1."""
    return float(np.fmax(scv_of(gaps).value, 1))
