"""The rate and the burstiness of arrivals."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtrc

from analytics.distributions import Floats
from analytics.estimation import t_quantile
from analytics.fitting.intervals import BATCHES, FEWEST_FOR_BATCHES, SIGNIFICANCE, Estimate, scv_of

_COARSE = 10  # steps in a usual gap, below which equal times come of rounding and not of groups
_IDLE_GAPS = 10  # a replication that is silent for more mean gaps had not begun, or was cut short


@dataclass(frozen=True)
class ArrivalFit:
    """What a stream's arrivals are like, once the time of day and week is allowed for.

    Attributes:
        factor: The rate's interval, as multiples of the rate.
        scv: The squared coefficient of variation of the gaps; 1 for Poisson arrivals.
        dispersion: The variance over the mean of the counts in 20 equal stretches; likewise 1.
    """

    factor: Estimate
    scv: Estimate
    dispersion: float

    @property
    def bursty_or_regular(self) -> bool:
        """Whether the gaps' SCV differs from Poisson's 1, significantly and by over 15%."""
        return self.scv.differs_from(1, 0.15)

    @property
    def drifts(self) -> bool:
        """Whether the rate changes through the log by more than its burstiness explains."""
        excess = self.dispersion / max(self.scv.value, 1)
        return excess > 2 and chdtrc(BATCHES - 1, excess * (BATCHES - 1)) < SIGNIFICANCE


def fit_arrivals(times: Floats, window: tuple[float, float]) -> ArrivalFit:
    """Fit sorted arrival times, which are rescaled so that their expected rate is constant.

    If gaps are independent, a count of n has the variance n × SCV. The rate's interval uses that or
    the variance between 20 equal parts of the ``window``, whichever is larger.
    """
    count, scv = len(times), scv_of(np.diff(times))
    seen = scv.value if count >= 30 and math.isfinite(scv.value) else np.fmax(scv.value, 1)
    width, dispersion = t_quantile(max(count, 2)) * math.sqrt(seen / count), math.nan
    if count >= FEWEST_FOR_BATCHES:
        counts = np.histogram(times, BATCHES, window)[0]
        dispersion = float(counts.var(ddof=1) / counts.mean())
        width = max(width, t_quantile(BATCHES) * math.sqrt(dispersion / count))
    return ArrivalFit(Estimate.around(1.0, width), scv, dispersion)


def end_to_end(times: Floats, replications: NDArray[np.intp]) -> Floats:
    """Join the arrivals of several replications, each sorted, into one run from time 0."""
    firsts = np.flatnonzero(np.diff(replications, prepend=-1))
    counts = np.diff(firsts, append=len(times))
    first, last = times[firsts], times[firsts + counts - 1]
    idle = _IDLE_GAPS * (last - first).sum() / max(len(times) - len(firsts), 1)
    opens = np.where(first - first.min() < idle, first.min(), first)
    closes = np.where(last.max() - last < idle, last.max(), last)
    before = np.cumsum(closes - opens) - (closes - opens)
    joined = times + np.repeat(before - opens, counts)
    return np.maximum.accumulate(joined - joined[0])


def rounding(times: Floats, steps: Floats) -> float:
    """Return the largest of ``steps`` that sorted times are rounded to.

    It is 0 if the rounding is too fine to distort the gaps between them.
    """
    gaps = np.diff(times)
    if np.mean(gaps == 0) < 0.05:
        return 0.0
    for step in np.sort(steps)[::-1]:
        if np.abs(gaps / step - np.round(gaps / step)).max() < 1e-4 and gaps.max() > step / 2:
            return float(step) if np.median(gaps[gaps > 0]) < _COARSE * step else 0.0
    return 0.0


def spread(times: Floats, step: float) -> Floats:
    """Undo rounding by adding uniform noise of up to one ``step``, from a fixed seed."""
    return times + step * np.random.default_rng(0).random(len(times))
