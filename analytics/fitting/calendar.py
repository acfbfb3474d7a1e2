"""Opening hours, and the profile of arrivals by hour and weekday. Times are in hours."""

from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import fdtrc, gammaincinv

from analytics.distributions import Floats
from analytics.estimation import divide
from analytics.fitting.days import LEAST_SWING, day_to_day, pearson, pearson_p_value, trend
from analytics.fitting.intervals import SIGNIFICANCE, burstiness_of
from analytics.fitting.opening import Opening

Cycle = Literal["hour", "weekday", "week"]

_SIZES = {"hour": 24, "weekday": 7, "week": 168}
_FEWEST_HOURS = 4


class Factors(NamedTuple):
    """Multiples of the mean rate while open, for each hour and weekday; None if it is level."""

    hour: Floats | None
    weekday: Floats | None


class Calendar:
    """A log's opening hours, and how its arrival rate varies by hour and weekday.

    The rate while open is a level, times a factor for the hour, times one for the weekday. If the
    weekdays differ in shape, each hour of the week has its own factor.

    Attributes:
        open_hours: The total time for which the place was open.
        varies: Whether the rate differs by hour, and by weekday, beyond chance.
        closed: For each hour of the day and each weekday, whether it was seen and never open.
        has_a_week: Whether the log reaches all seven weekdays.
        day_to_day: The standard deviation of a factor by which whole days differ beyond that.
        trend: By what share the last days lie above the mean, if the days plainly rise or fall.
        days: On how many the place was open.
    """

    def __init__(self, times: Floats, shifts: Floats, first_weekday: int | None) -> None:
        """Find a log's opening hours, and test whether its rate varies.

        Args:
            times: Arrivals, sorted, since a midnight.
            shifts: What to add to each for the local time, which summer time moves.
            first_weekday: The weekday that begins at time 0, Monday being 0; None if unknown.
        """
        self.opening = opening = Opening(times, shifts, first_weekday)
        hours = np.arange(np.floor(times[0]) + 1, times[-1])
        self._edges = np.r_[times[0], np.union1d(hours, opening.edges), times[-1]]
        middles = (self._edges[1:] + self._edges[:-1]) / 2
        first_arrivals = np.searchsorted(times, self._edges[:-1]).clip(max=len(times) - 1)
        local = np.floor(middles + shifts[first_arrivals]).astype(int)
        self._day = local // 24 - local.min() // 24
        week = (local + 24 * (first_weekday or 0)) % 168
        self._slots = {"hour": local % 24, "weekday": week // 24, "week": week}
        self._cycles: list[Cycle] = ["hour"] if first_weekday is None else ["hour", "weekday"]
        self._seen = np.diff(self._edges)
        self._open = self._seen * opening.is_open(middles)
        self.open_hours = float(self._open.sum())
        # The first and last arrivals mark the ends of the log, and show no rush there.
        counts = self._counts(times[1:-1] if len(times) > 2 else times)
        gaps = np.diff(np.interp(times, self._edges, np.append(0, self._open.cumsum())))
        self._burstiness = burstiness_of(gaps[gaps < 1])
        self.closed = {
            cycle: (self._sum(cycle, self._seen) > 0) & (self._sum(cycle, self._open) == 0)
            for cycle in self._cycles
        }
        self.varies = {cycle: self._varies(cycle, counts) for cycle in self._cycles}
        self.has_a_week = first_weekday is not None and self._sum("weekday", self._seen).all()
        self._model: list[Cycle]
        self._model = ["week"] if self.has_a_week and self._days_differ(counts) else self._varying
        came = np.bincount(self._day, counts).astype(float)
        expected = np.bincount(self._day, self._expected(counts, self._model)).astype(float)
        levels = int((self._sum("weekday", self._open) > 0).sum()) if self._by_weekday else 1
        burstiness = burstiness_of(np.diff(self.rescaled(times, times)))
        self.days = int((expected > 0).sum())
        self.day_to_day = day_to_day(came, expected, levels, burstiness)
        self.trend = trend(came, expected) if self.day_to_day else 0.0

    def _counts(self, times: Floats) -> Floats:
        """Return the arrivals in each cell: a clock hour, cut where the place opens or closes."""
        places = np.searchsorted(self._edges[1:-1], times, "right")
        return np.bincount(places, minlength=len(self._seen)).astype(float)

    def _sum(self, cycle: Cycle, values: Floats) -> Floats:
        """Return the cells' values added up by hour, weekday or hour of the week."""
        return np.bincount(self._slots[cycle], values, _SIZES[cycle]).astype(float)

    def _fitted(self, counts: Floats, cycles: list[Cycle]) -> dict[Cycle, Floats]:
        """Return the maximum-likelihood factors, by iterative proportional fitting."""
        factors = {cycle: np.ones(_SIZES[cycle]) for cycle in cycles}
        expected = self._open * counts.sum() / self._open.sum()
        for cycle in cycles * (1 if len(cycles) < 2 else 10):
            step = np.nan_to_num(
                divide(self._sum(cycle, counts), self._sum(cycle, expected)), nan=1
            )
            factors[cycle] *= step
            expected = expected * step[self._slots[cycle]]
        return factors

    def _expected(self, counts: Floats, cycles: list[Cycle]) -> Floats:
        """Return the arrivals expected in each cell, with factors fitted for the ``cycles``."""
        expected = self._open * counts.sum() / self._open.sum()
        for cycle, factors in self._fitted(counts, cycles).items():
            expected = expected * factors[self._slots[cycle]]
        return expected

    def _dispersion(self, cycle: Cycle, counts: Floats) -> tuple[float, int]:
        """Return the overdispersion left after fitting a profile, and its degrees of freedom."""
        expected = self._expected(counts, self._cycles if cycle == "weekday" else [cycle])
        if cycle == "weekday":
            counts, expected = np.bincount(self._day, counts), np.bincount(self._day, expected)  # type: ignore[assignment]
        freedom = int((expected > 0).sum() - (self._sum(cycle, self._open) > 0).sum())
        if freedom < (24 if cycle == "week" else 5):
            return self._burstiness, 0
        return max(pearson(counts, expected) / freedom, 1), freedom

    def _varies(self, cycle: Cycle, counts: Floats) -> bool:
        """Return whether the rate differs by hour, or by weekday, significantly and by over 5%."""
        seen = (self._sum(cycle, self._seen) > 0).sum()
        expected = self._sum(cycle, self._expected(counts, [] if cycle == "hour" else ["hour"]))
        slots = int((expected > 0).sum())
        if seen < (_FEWEST_HOURS if cycle == "hour" else 7) or slots < 2:
            return False
        statistic = pearson(self._sum(cycle, counts), expected)
        dispersion, freedom = self._dispersion(cycle, counts)
        excess = statistic / dispersion
        tested = slots - 1  # the degrees of freedom of the profile
        chance = pearson_p_value(excess, tested, expected / dispersion)
        if freedom:
            chance = max(chance, fdtrc(tested, freedom, excess / tested))
        return bool(chance < SIGNIFICANCE and statistic / counts.sum() > LEAST_SWING**2)

    def _days_differ(self, counts: Floats) -> bool:
        """Return whether weekdays differ in the shape of their day, and not only in its level."""
        expected = self._sum("week", self._expected(counts, self._cycles))
        statistic = pearson(self._sum("week", counts), expected)
        tested = int((expected > 0).sum() - (expected > 0).reshape(7, 24).any(axis=0).sum() - 6)
        dispersion = max(self._dispersion("week", counts)[0], self._burstiness)
        swing = (statistic - tested * dispersion) / counts.sum()
        if tested <= 0 or swing <= (2 * LEAST_SWING) ** 2:
            return False
        return pearson_p_value(statistic / dispersion, tested, expected / dispersion) < SIGNIFICANCE

    @property
    def _by_weekday(self) -> bool:
        return not {"weekday", "week"}.isdisjoint(self._model)

    @property
    def steady(self) -> bool:
        """Whether the rate was the same at all times of the day and the week."""
        return not (self._model or self.opening.never.any() or self.weekly)

    @property
    def weekly(self) -> bool:
        """Whether the pattern of arrivals takes a week to repeat, and not a day."""
        same_hours = np.array_equal(self.opening.weekly, np.tile(self.opening.daily, 7))
        return bool(self.has_a_week and (self._by_weekday or not same_hours))

    def pattern(self, times: Floats) -> Floats:
        """Return multiples of the mean rate while open, in equal slots of the day or the week."""
        opened = self.opening.weekly if self.weekly else self.opening.daily
        hours = np.arange(len(opened)) * 24 // len(self.opening.daily)
        slots = {"hour": hours % 24, "weekday": hours // 24, "week": hours}
        found = self._fitted(self._counts(times), self._model)
        return np.prod([opened, *(found[each][slots[each]] for each in found)], axis=0, dtype=float)

    @property
    def _varying(self) -> list[Cycle]:
        return [cycle for cycle in self._cycles if self.varies[cycle]]

    def factors(self, times: Floats) -> Factors:
        """Return the profile of some arrivals: 0 when closed, and 1 where nothing was seen."""
        found = self._fitted(self._counts(times), self._varying)
        for cycle, closed in self.closed.items():
            if closed.any():
                found[cycle] = found.get(cycle, 1.0) * ~closed
        return Factors(found.get("hour"), found.get("weekday"))

    def rescaled(self, times: Floats, like: Floats) -> Floats:
        """Return times on a scale from 0 to 1, on which the rate fitted to ``like`` is constant."""
        expected = np.append(0, self._expected(self._counts(like), self._model).cumsum())
        return np.interp(times, self._edges, expected / expected[-1])

    def rates(self, times: Floats, cycle: Cycle) -> pd.DataFrame:
        """Return the arrivals per open hour in each slot, with Poisson limits widened as needed."""
        counts = self._counts(times)
        arrivals, hours = self._sum(cycle, counts), self._sum(cycle, self._open)
        dispersion = self._dispersion(cycle, counts)[0]
        events = arrivals / dispersion
        low = np.where(events > 0, gammaincinv(np.maximum(events, 1e-9), 0.025), 0)
        high = gammaincinv(events + 1, 0.975)
        columns = {"rate": events, "low": low, "high": high}
        table = pd.DataFrame(
            {cycle: range(_SIZES[cycle]), "arrivals": arrivals.astype(int)}
            | {name: divide(each * dispersion, hours) for name, each in columns.items()}
        )
        return table[hours > 0]
