"""The distribution of service times."""

import math
from dataclasses import dataclass, field

import numpy as np
from scipy import stats
from scipy.optimize import brentq

from analytics.distributions import Floats
from analytics.fitting.intervals import Estimate, mean_of, scv_of

SAMPLES = 400
_CLOSE = 0.02  # a distance that is too small to matter, however long the log
_KOLMOGOROV = 1.36  # the 5% point of the distance, times the root of the sample's size
_FEWEST_CUT_OFF = 0.002  # as a share of the completed services; fewer do not matter
_FEWEST_VALUES = 8  # distinct ones, for a continuous family


@dataclass(frozen=True)
class ServiceFit:
    """Service times.

    Attributes:
        shape: exponential, constant, gamma, lognormal, hyperexponential or empirical; empty if
            nobody was served.
        distances: The greatest gap between the observed distribution and each family's.
        samples: For the empirical shape, values with the observed mean and variability.
    """

    mean: Estimate
    scv: Estimate
    shape: str
    distances: dict[str, float] = field(default_factory=dict)
    samples: tuple[float, ...] = ()


def service_cdf(shape: str, scv: float, times: Floats) -> Floats:
    """Return the CDF at ``times`` of the named distribution with mean 1, as the engines draw it."""
    if shape == "exponential":
        return np.asarray(stats.expon.cdf(times))
    if shape == "gamma":
        return np.asarray(stats.gamma.cdf(times, 1 / scv, scale=scv))
    if shape == "lognormal":
        sigma, median = math.sqrt(math.log1p(scv)), 1 / math.sqrt(1 + scv)
        return np.asarray(stats.lognorm.cdf(times, sigma, scale=median))
    long = (1 - math.sqrt((scv - 1) / (scv + 1))) / 2
    return 1 - long * np.exp(-2 * long * times) - (1 - long) * np.exp(-2 * (1 - long) * times)


def fit_service(times: Floats) -> ServiceFit:
    """Return the simplest distribution that fits service times, or else their empirical one.

    The times are in order of arrival. Each family is given the observed mean and variance, on which
    waits depend most, and is judged by its Kolmogorov–Smirnov distance.
    """
    mean, scv = mean_of(times), scv_of(times)
    if not scv.value > 0:
        shape = "constant" if scv.value == 0 else "exponential" * bool(len(times))
        return ServiceFit(mean, scv, shape)
    values, counts = np.unique(times / mean.value, return_counts=True)
    middles = (counts.cumsum() - counts / 2) / len(times)  # so that rounded times are no misfit
    step, first = max(len(values) // 5000, 1), int(values[0] == 0)  # a zero is rounded down
    families = ["exponential", "gamma", "lognormal"] + ["hyperexponential"] * (scv.value > 1)
    distances = {
        shape: _distance(shape, scv, values[first::step], middles[first::step])
        for shape in families
    }
    allowed = max(_KOLMOGOROV / math.sqrt(len(times)), _CLOSE)
    best = min((shape for shape in families if shape != "exponential"), key=distances.__getitem__)
    if len(values) < min(_FEWEST_VALUES, len(times) / 4):
        best = "empirical"
    elif distances["exponential"] <= 1.2 * allowed and not scv.differs_from(1, 0.05):
        best = "exponential"
    elif distances[best] > allowed:
        best = "empirical"
    samples = _condensed(times, scv.value) if best == "empirical" else ()
    return ServiceFit(mean, scv, best, distances, samples)


def cut_off_factor(completed: Floats, so_far: Floats) -> float:
    """Return the factor on the mean service that allows for services unfinished at the log's end.

    Each is given the mean of the completed ones that lasted longer, as Buckley and James do.
    """
    if not completed.any() or len(so_far) < _FEWEST_CUT_OFF * len(completed):
        return 1.0
    ordered = np.sort(completed)
    longer = np.append(ordered[::-1].cumsum() / np.arange(1, len(ordered) + 1), 0)
    whole = np.maximum(longer[len(ordered) - 1 - ordered.searchsorted(so_far)], so_far)
    return float(np.append(completed, whole).mean() / completed.mean())


def _distance(shape: str, scv: Estimate, values: Floats, shares: Floats) -> float:
    """Return a family's Kolmogorov–Smirnov distance, at the best SCV within the SCV's interval."""
    least = 1.0 if shape == "hyperexponential" else 0.0
    tried = np.maximum(np.geomspace(scv.low, scv.high, 9), least)
    return float(min(np.abs(service_cdf(shape, each, values) - shares).max() for each in tried))


def _condensed(times: Floats, scv: float) -> tuple[float, ...]:
    """Return at most `SAMPLES` values with the mean and SCV of the times, for a scenario file.

    They are the means of equal slices of the sorted times. Averaging loses variance, which raising
    them to a power restores.
    """
    ordered = np.sort(times)
    if len(times) <= SAMPLES:
        return tuple(ordered.tolist())
    sums = np.append(0, ordered.cumsum())
    means = np.diff(np.interp(np.linspace(0, len(times), SAMPLES + 1), range(len(sums)), sums))
    means = np.maximum(means, 0) / means.max()

    def missing(power: float) -> float:
        return float(scv - (means**power).var() / (means**power).mean() ** 2)

    power = brentq(missing, 1, 8) if missing(1) > 0 > missing(8) else 1.0
    return tuple((means**power * times.mean() / (means**power).mean()).tolist())
