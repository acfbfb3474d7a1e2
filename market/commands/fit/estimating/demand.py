"""A log's arrivals: their rate, opening hours, profile and burstiness, overall or by class."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from analytics.distributions import Floats
from analytics.errors import InputError
from analytics.estimation import t_quantile
from analytics.fitting.arrays import Mask
from analytics.fitting.arrivals import ArrivalFit, end_to_end, fit_arrivals, rounding, spread
from analytics.fitting.calendar import Calendar, Cycle, Factors
from analytics.fitting.cycles import find_cycle
from analytics.fitting.influence import strays
from analytics.fitting.intervals import Estimate, burstiness_of
from analytics.fitting.pattern import Pattern
from analytics.fitting.roster import ServerBounds
from market.commands.fit.reading.customers import Log
from market.readers.units import DAY, HOUR, MINUTE, weekday_of

_FEWEST_FOR_A_PROFILE = 500  # a smaller class takes the whole log's
_STEPS = np.array([DAY, HOUR, 30 * MINUTE, 15 * MINUTE, 10 * MINUTE, 5 * MINUTE, MINUTE, 1, 1e-3])
_DECIMALS = 10.0 ** np.arange(-3, 1)


class Demand:
    """The arrivals from outside: every customer, or the first step of each case.

    Times that are plain numbers have no days. If they show a cycle, it is treated as the day, and a
    24th of it as the hour.

    Attributes:
        axis: The arrival of every row, with replications laid end to end.
        times: The arrivals in `axis` that are from outside.
        step: What they are rounded to, if that is too coarse to show their gaps.
        span: The time from the first to the last.
        strays: The indices of arrivals far from the rest, which the calendar does not cover.
        hour: The length of an hour in the unit of the results.
        origin: The time at which a cycle begins: on a Monday, if the log has dates.
        calendar: None if they are plain numbers with no cycle.
    """

    def __init__(self, log: Log, seconds: float, staffing: list[ServerBounds]) -> None:
        arrivals, runs = (log.frame[name].to_numpy() for name in ("arrival", "replication"))
        replicated, self._entry = runs[0] != runs[-1], log.frame["entry"].to_numpy()
        self.axis = end_to_end(arrivals, runs) if replicated else arrivals
        self.times, self.on_a_clock = self.axis[self._entry], log.on_a_clock and not replicated
        if log.linked and not np.ptp(self.times):
            raise InputError("a rate needs cases that begin at two different times. Check --case.")
        steps = _STEPS / seconds if log.on_a_clock else np.append(_DECIMALS, _STEPS / seconds)
        self.step = grain = rounding(self.times, steps)
        self.span = float(self.times[-1] - self.times[0]) + self.step
        if not self.span:
            raise InputError("no replication has two arrivals. Use longer replications.")
        self.rate = (len(self.times) - (not self.step)) / self.span
        self.hour, self.origin, self.calendar = HOUR / seconds, 0.0, None
        self.strays, self.replications = strays(self.times), len(np.unique(runs))
        times, weekday, cycle = self.times, None, None
        if self.on_a_clock and log.first_day is not None:
            weekday = weekday_of(log.first_day)
            self.origin = -24 * self.hour * weekday
        elif not self.on_a_clock:
            grain = grain or float(np.diff(np.unique(arrivals)).min(initial=self.span))
            cycle = self._cycle(spread(arrivals[self._entry], grain), grain, staffing)
        if cycle:
            times, self.hour = arrivals[self._entry] - self.origin, cycle / 24
            times = times + runs[self._entry] * cycle * math.ceil(times.max() / cycle - 1e-9)
        self._hours = (spread(times, grain) if self.step or cycle else times) / self.hour
        self._all = np.sort(self._hours)
        if self.on_a_clock or cycle:
            shifts = log.frame["shift"].to_numpy()[self._entry] / self.hour * self.on_a_clock
            hours, shifts = np.delete([self._all, shifts], self.strays, axis=1)
            self.calendar = Calendar(hours, shifts, weekday)

    def _cycle(self, arrivals: Floats, grain: float, staffing: list[ServerBounds]) -> float | None:
        """Return the cycle in times that are plain numbers, if any, and set its `origin`."""
        if len(self.strays):
            return None
        self.origin = (
            0.0 if 0 <= arrivals.min() < 0.02 * arrivals.max() else float(arrivals.min() - grain)
        )
        burstiness = burstiness_of(np.diff(self.times))
        staffing = [each.since(self.origin) for each in staffing]
        arrivals = arrivals - self.origin
        return find_cycle(arrivals, staffing, float(arrivals.max()), burstiness)

    @property
    def open_share(self) -> float:
        """The share of the span in which the place was open."""
        if self.calendar is None:
            return 1.0
        whole = self._all[-1] - self._all[0] if self.replications == 1 else self.span / self.hour
        share = float(self.calendar.open_hours / whole)
        return share if share < 1 - (1e-9 if self.replications == 1 else 0.01) else 1.0

    def _own(self, rows: Mask) -> tuple[Floats, Floats]:
        """Return some rows' arrivals, and those to fit their profile to: all, if they are few."""
        own = np.sort(self._hours[rows[self._entry]]) if rows[self._entry].any() else self._all
        return own, own if len(own) >= _FEWEST_FOR_A_PROFILE else self._all

    def fit(self, rows: Mask) -> ArrivalFit:
        """Return the burstiness of some rows' arrivals, and the uncertainty of their rate."""
        own, like = self._own(rows)
        if self.calendar is None:
            return fit_arrivals(own, (self._all[0], self._all[-1]))
        fit = fit_arrivals(self.calendar.rescaled(own, like), (0.0, 1.0))
        if deviation := self.calendar.day_to_day:  # then a few days show little, however busy
            days = self.calendar.days
            between_days = Estimate.around(1.0, t_quantile(days) * deviation / math.sqrt(days))
            fit = replace(fit, factor=max(fit.factor, between_days, key=lambda each: each.high))
        return fit

    def factors(self, rows: Mask) -> Factors:
        """Return the factors by hour and weekday on the arrival rate of some rows."""
        if self.calendar is None:
            return Factors(None, None)
        return self.calendar.factors(self._own(rows)[1])

    def pattern(self, rows: Mask) -> Pattern:
        """Return multiples of the rate while open, through a day or a week from `origin`."""
        if self.calendar is None:
            return Pattern(np.ones(1))
        hours = 168 if self.calendar.weekly else 24
        return Pattern(self.calendar.pattern(self._own(rows)[1]).round(3), hours * self.hour)

    def profile(self, rows: Mask, cycle: Cycle) -> pd.DataFrame | None:
        """Return the rate in each hour or weekday that was open, unless the log cannot tell."""
        hidden = (cycle == "hour" and self.step > self.hour) or not rows[self._entry].any()
        if not (self.calendar and self.on_a_clock) or cycle not in self.calendar.varies or hidden:
            return None
        table = self.calendar.rates(self._hours[rows[self._entry]], cycle)
        return table.assign(**{name: table[name] / self.hour for name in ("rate", "low", "high")})
