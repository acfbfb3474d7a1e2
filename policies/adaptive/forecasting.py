"""Forecasting a rate from its own past: level, trend and season."""

import math
from dataclasses import dataclass
from statistics import median

import numpy as np

from analytics.distributions import Floats

_HISTORY = 2000  # periods
_WINDOWS = [round(3 * 1.3**power) for power in range(26)]
_FIRST_ERROR, _MOST_ERROR = 0.04, 0.15
_WORTH_SAYING = 0.003
_DOUBT = 2.5  # standard errors


@dataclass(frozen=True)
class Foresight:
    """How far an operator looks ahead.

    Attributes:
        periods: How many periods a decision must cover: the hiring delay, and one more.
        idle_time: The longest lull through which keeping an idle server costs less than releasing
            it and recruiting another.
        service_time: The mean service time, by which the number in service lags behind arrivals.
    """

    periods: int = 1
    idle_time: float = 0.0
    service_time: float = 0.0


class Forecaster:
    """Forecasts a rate of events for the periods to come. It is used like a `Tracker`.

    The season is the cycle that best explains the past, once two have been seen. Level and trend
    are a straight line through the longest recent past that one fits. A few counts that are low by
    chance do not take it below the rate that was believed at the start.

    Attributes:
        announced: The rate to plan for: the highest offered load within its `Foresight`, raised by
            half its ``error``.
        error: The relative error of recent forecasts, beyond the Poisson noise in a count.
    """

    def __init__(self, belief: float, foresight: Foresight) -> None:
        self.announced, self.error, self._foresight = belief, 0.0, foresight
        self._belief, self._floor = belief, 1e-3 * belief
        self._belief_stands = True  # until the counts show that demand is lower
        self._in_service = 0.0  # as a rate
        self._rates: list[float] = []
        self._forecasts: list[float] = []  # each for the last period that was looked ahead to
        self._misses: list[float] = []

    @property
    def high(self) -> float:
        """The peak plus twice the error, for which promises must hold."""
        return self.announced * (1 + 2 * self.error) / (1 + self.error / 2)

    def observe(self, events: float, time: float) -> None:
        """Take in the ``events`` of a period of length ``time``."""
        ahead = self._foresight.periods
        self._rates = [*self._rates[-_HISTORY:], events / time]
        if len(self._forecasts) >= ahead:
            expected = max(self._forecasts[-ahead] * time, 1.0)
            self._misses = [
                *self._misses[-6:],
                ((events - expected) ** 2 - expected / 2) / expected**2,
            ]
        further = min(math.ceil(self._foresight.idle_time / time), _HISTORY)
        path, spread = forecast(np.array(self._rates), time, ahead + further)
        if len(self._rates) == 1 and abs(events - self._belief * time) < 2 * math.sqrt(events):
            path[:] = (path + self._belief) / 2
        self._belief_stands = self._belief_stands and not self._is_below_belief(time)
        path = np.maximum(path, self._belief * self._belief_stands)
        self._forecasts = [*self._forecasts[-ahead:], float(path[ahead - 1])]
        # One jump spoils all the forecasts that were made ahead of it. Zeros offset all but one.
        misses = self._misses + [0.0] * min(ahead - 1, 3)
        missed = math.sqrt(max(median(misses), 0.0)) if self._misses else _FIRST_ERROR
        self.error = min(max(spread, missed), _MOST_ERROR)
        path = self._offered(path, time) * (1 + self.error / 2)
        peak = max(path[:ahead].max(), min(path.max(), self.announced), self._floor)
        if abs(peak - self.announced) > max(_WORTH_SAYING, self.error / 4) * self.announced:
            self.announced = float(peak)

    def _is_below_belief(self, length: float) -> bool:
        """Return whether the last count, or all so far, is too low for the belief by chance."""
        return any(
            (self._belief - np.mean(rates)) ** 2 * len(rates) * length > _DOUBT**2 * self._belief
            for rates in (self._rates[-1:], self._rates)
            if np.mean(rates) < self._belief
        )

    def _offered(self, path: Floats, length: float) -> Floats:
        """Return the steady rate that would keep as many in service as each forecast period has."""
        if not (service := self._foresight.service_time):
            return path
        stays = math.exp(-length / service)
        self._in_service = self._rates[-1] + (self._in_service - self._rates[-1]) * stays
        starts = [self._in_service]
        for rate in path[:-1].tolist():
            starts.append(rate + (starts[-1] - rate) * stays)
        return path + (np.array(starts) - path) * (1 - stays) * service / length


def forecast(rates: Floats, length: float, ahead: int) -> tuple[Floats, float]:
    """Return the rates of the next ``ahead`` periods, and their relative error."""
    season = seasonal_factors(rates)
    factors = season[np.arange(len(rates) + ahead) % len(season)]
    seen = np.flatnonzero(factors[: len(rates)] > 0.02)  # a closed hour says nothing of the level
    variances = np.maximum(rates[seen], 1 / length) / length / factors[seen] ** 2
    times = (seen + 1 - len(rates)).astype(np.float64)
    level, slope, error = _trend(times, rates[seen] / factors[seen], variances)
    path = np.maximum(level + slope * np.arange(1, ahead + 1), level / 2)
    return np.maximum(path, 0) * factors[len(rates) :], error / level if level > 0 else 0.0


def _trend(times: Floats, values: Floats, variances: Floats) -> tuple[float, float, float]:
    """Return the level at time 0, the slope, and the standard error of the level."""
    if len(values) > 10:  # counts may vary by more than Poisson's
        steps = values[1:] - values[:-1]
        bends = (steps[1:] - steps[:-1]) ** 2 / (6 * variances[1:-1])
        variances = variances * max(median(bends[-200:].tolist()) / 0.455 / 1.5, 1.0)
    x, y, w = times[::-1], values[::-1] - values[-1], 1 / variances[::-1]
    if len(x) > 1:
        sizes = [*(each for each in _WINDOWS if each < len(x)), len(x)]
        sums = (w * np.array([np.ones(len(x)), x, y, x * x, x * y, y * y])).cumsum(axis=1).T
        low, high, line = -math.inf, math.inf, None
        for size in sizes:  # A longer line must fit, and give a level that each shorter one allows.
            sw, sx, sy, sxx, sxy, syy = sums[size - 1].tolist()
            spread, free = sxx - sx**2 / sw, size - 2
            if spread <= 0:  # the weights differ by so much that one point has them all
                break
            slope = (sxy - sx * sy / sw) / spread
            level, error = (sy - slope * sx) / sw, math.sqrt(1 / sw + (sx / sw) ** 2 / spread)
            low, high = max(low, level - 2 * error), min(high, level + 2 * error)
            misfit = syy - sy**2 / sw - slope**2 * spread
            if not (misfit <= free + 3 * math.sqrt(2 * free) + 3 and low <= level <= high):
                break
            slope *= max(1 - 1 / max(slope**2 * spread, 1e-9), 0.0)
            line = values[-1] + (sy - slope * sx) / sw, slope, error
        if line:
            return line
    steps = np.diff(values[-3:]) / np.diff(times[-3:])  # after a jump, only two like steps count
    slope = min(steps, key=abs) if len(steps) == 2 and steps[0] * steps[1] > 0 else 0.0
    return values[-1], slope, math.sqrt(variances[-1])


def seasonal_factors(rates: Floats) -> Floats:
    """Return the seasonal factor of each period of the cycle; ``[1]`` if there is no season.

    Cycles are sought among the peaks of the autocorrelation. Each is scored by how well the other
    cycles predict one, against a forecast that repeats the latest rate or the trend.
    """
    count, none = len(rates), np.ones(1)
    if count < 8 or not rates.any():
        return none
    times = np.arange(count)
    centred = times - (count - 1) / 2
    rest = rates - rates.sum() / count - centred * (centred @ rates / (centred @ centred))
    if not (cycles := _likely_cycles(rest)):
        return none
    steps = rates[1:] - rates[:-1]
    best, least = none, 0.8 * min(steps @ steps / (count - 1), rest @ rest / count)
    for cycle in cycles:
        means = np.correlate(rates, np.full(cycle, 1 / cycle))
        slope = (means[-1] - means[0]) / (len(means) - 1)
        middles = times[: len(means)] + (cycle - 1) / 2
        beyond = times - np.minimum(np.maximum(times, middles[0]), middles[-1])
        level = np.maximum(np.interp(times, middles, means) + slope * beyond, 1e-9)
        phases = times % cycle
        seen, usual = np.bincount(phases, rates), np.bincount(phases, level)
        misses = rates - (seen[phases] - rates) / (usual[phases] - level) * level
        if (miss := misses @ misses / count) < 0.95 * least:
            best, least = seen / usual, miss
    return best


def _likely_cycles(rest: Floats) -> list[int]:
    """Return the lengths at and beside the first and the highest peaks of the autocorrelation."""
    count = len(rest)
    lags = count // 2 + 2
    alike = np.correlate(np.append(rest, np.zeros(lags - 1)), rest) / (count - np.arange(lags))
    inner = alike[1:-1]
    peaks = 1 + np.flatnonzero(
        (inner > alike[:-2]) & (inner >= alike[2:]) & (inner > 0.3 * alike[0])
    )
    chosen = [*peaks[:2].tolist(), *peaks[np.argsort(-alike[peaks])[:3]].tolist()]
    near = {peak + step for peak in chosen for step in (-1, 0, 1)}
    return sorted(cycle for cycle in near if 1 < cycle <= count / 2)
