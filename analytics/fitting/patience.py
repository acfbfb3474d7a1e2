"""Estimating patience from right-censored waits."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import stats
from scipy.optimize import minimize
from scipy.special import chdtrc, gammaincc, gammaincinv, gammaln

from analytics.distributions import Floats
from analytics.fitting.arrays import Mask
from analytics.fitting.intervals import SIGNIFICANCE, UNKNOWN, Estimate

_FEWEST_FOR_SHAPE = 30  # customers who gave up
_POINTS = 2000  # at most; the censored waits are grouped into so many, for speed
_BINS = 10
_NORMAL = 1.959964  # the half width of a 95% interval, in standard errors


@dataclass(frozen=True)
class PatienceFit:
    """How long customers would wait.

    Attributes:
        scv: That of the gamma distribution which is fitted; 1 is exponential.
        memoryless: Whether the chance of giving up is the same however long one has waited, as
            far as the log shows; None if too few gave up to tell.
    """

    mean: Estimate = UNKNOWN
    scv: float = math.nan
    memoryless: bool | None = None


def fit_patience(waits: Floats, gave_up: Mask) -> PatienceFit:
    """Estimate patience by maximum likelihood, with all who did not give up as right-censored.

    The exponential mean is the total wait over the number who gave up. A gamma distribution takes
    its place if the exponential is rejected and the gamma is not. If both are, the exponential
    stays, since it gives the observed share who abandon at the observed mean wait.
    """
    events, total = int(gave_up.sum()), float(waits.sum())
    if not (events and total):
        return PatienceFit()
    low, high = gammaincinv(events + 1, 0.975), gammaincinv(events, 0.025)
    mean = Estimate(total / events, total / low, total / high)
    if events < _FEWEST_FOR_SHAPE or not waits[gave_up].any():
        return PatienceFit(mean, 1.0)
    ended = np.maximum(waits[gave_up], waits[gave_up & (waits > 0)].min() / 2)
    if waits.max() - ended.min() < 1e-6 * ended.min():
        return PatienceFit(Estimate.around(ended.mean(), 0), 0.0, False)
    sample = _CensoredGamma(ended / mean.value, waits[~gave_up & (waits > 0)] / mean.value)
    if min(sample.p_value(np.zeros(2)), chdtrc(1, max(sample.gain, 0))) > SIGNIFICANCE:
        return PatienceFit(mean, 1.0, True)
    if sample.p_value(sample.best) < SIGNIFICANCE or not sample.error < 1:
        return PatienceFit(mean, 1.0, False)
    value, scv = np.exp(sample.best) * (mean.value, 1)
    return PatienceFit(Estimate.around(value, _NORMAL * sample.error * value), float(scv), False)


class _CensoredGamma:
    """A maximum-likelihood gamma fit to censored waits, in the logarithms of its mean and SCV.

    SciPy's own censored fit gives no standard error, and evaluates every wait at every step.

    Attributes:
        best: The two logarithms at the maximum of the likelihood.
        gain: The likelihood-ratio statistic against the exponential of mean one.
        error: The standard error of the logarithm of the mean.
    """

    def __init__(self, ended: Floats, censored: Floats) -> None:
        self._ended, self._sums = ended, (ended.sum(), np.log(ended).sum())
        self._points, self._weights = _grouped(censored)
        found = minimize(
            self._negative_log_likelihood,
            np.zeros(2),
            method="Nelder-Mead",
            bounds=[(-9, 9), (-7, 5)],
        )
        self.best, self.gain = found.x, 2 * (self._negative_log_likelihood(np.zeros(2)) - found.fun)
        (across, mixed), (_, down) = self._curvature()
        information = across - mixed**2 / down if down > 0 else 0.0
        self.error = information**-0.5 if information > 0 else math.inf

    @staticmethod
    def _hazard(logs: Floats, times: Floats) -> Floats:
        """Return the cumulative hazard."""
        mean, scv = np.exp(logs)
        return np.asarray(-np.log(np.maximum(gammaincc(1 / scv, times / (mean * scv)), 1e-300)))

    def _negative_log_likelihood(self, logs: Floats) -> float:
        shape, scale = math.exp(-logs[1]), math.exp(logs.sum())
        constant = len(self._ended) * (gammaln(shape) + shape * math.log(scale))
        density = (shape - 1) * self._sums[1] - self._sums[0] / scale - constant
        return float(self._weights @ self._hazard(logs, self._points) - density)

    def _curvature(self) -> list[list[float]]:
        """Return the Hessian of the negative log-likelihood at `best`, by central differences."""
        steps, at, misfit = 1e-3 * np.eye(2), self.best, self._negative_log_likelihood
        return [
            [
                (misfit(at + a + b) - misfit(at + a - b) - misfit(at - a + b) + misfit(at - a - b))
                / 4e-6
                for b in steps
            ]
            for a in steps
        ]

    def p_value(self, logs: Floats) -> float:
        """Return the p-value of a chi-squared test of fit, on up to ten ranges of the wait."""
        bins = min(_BINS, len(self._ended) // 6)
        edges = np.unique(np.quantile(self._ended, np.linspace(0, 1, bins + 1)[1:]))
        edges[-1] = math.inf
        points, weights = _grouped(self._ended)
        points, weights = np.append(points, self._points), np.append(weights, self._weights)
        within = [weights @ self._hazard(logs, np.minimum(points, edge)) for edge in edges]
        expected = np.maximum(np.diff(within, prepend=0), 1e-9)
        seen = np.bincount(np.searchsorted(edges, self._ended), minlength=len(edges))
        return float(chdtrc(max(len(edges) - 1, 1), ((seen - expected) ** 2 / expected).sum()))


def _grouped(values: Floats) -> tuple[Floats, Floats]:
    """Return the means and sizes of narrow ranges of positive values."""
    if len(values) <= _POINTS:
        return values, np.ones(len(values))
    roots = np.sqrt(np.sqrt(values))
    places = (roots * (_POINTS / roots.max())).astype(int)
    sizes = np.bincount(places).astype(float)
    return np.bincount(places, values)[sizes > 0] / sizes[sizes > 0], sizes[sizes > 0]


def still_waiting(waits: Floats, gave_up: Mask, times: Floats) -> Floats:
    """Return the Kaplan–Meier estimate of the share who would still wait after each time."""
    censored = stats.CensoredData.right_censored(waits, ~gave_up)
    return np.asarray(stats.ecdf(censored).sf.evaluate(times))
