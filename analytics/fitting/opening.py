"""When a place was closed or unrecorded, to the minute. Times are in hours."""

import math

import numpy as np

from analytics.distributions import Floats
from analytics.estimation import divide
from analytics.fitting.arrays import Indices, Mask
from analytics.fitting.intervals import scv_of

_MISSING = 15  # arrivals that were expected and did not come, before a place counts as closed
_MISSING_BESIDE_CLOSED = 8  # the same, for a stretch that only lengthens a closure
_MISSING_AT_AN_EDGE = 4  # at most, between a round time and the first or last arrival
_SHORTEST = 10  # minutes
_MOST_BREAKS = 6  # of under an hour, in a day; more are the gaps between appointments
_ROUND_MINUTES = (5, 15, 30, 60)
_NEIGHBOURS = 20
_LONGEST_IN_MINUTES = 4 * 366 * 24  # hours; a longer log is examined hour by hour


class Opening:
    """Opening hours, inferred from stretches in which many arrivals were expected and none came.

    Daily closures are sought first, then weekly ones, and last those that happened once.

    Attributes:
        edges: The times at which the place opened or closed.
        daily: For each slot of a day, whether it was ever open; and likewise ``weekly``, from
            Monday on. A time of the week that the log does not reach has the day's.
        never: The slots of a day that the log reaches, and that were never open.
    """

    def __init__(self, times: Floats, shifts: Floats, first_weekday: int | None) -> None:
        """Take the arguments of `Calendar`."""
        self._per_hour = per_hour = 60 if times[-1] - times[0] < _LONGEST_IN_MINUTES else 1
        places = np.floor(times * per_hour + 1e-7).astype(np.intp)
        self._first = places[0]
        counts = np.bincount(places - self._first).astype(float)
        ahead = np.round(shifts * per_hour).astype(np.intp)[(counts.cumsum() - counts).astype(int)]
        day, week = 24 * per_hour, 168 * per_hour
        local = self._first + np.arange(len(counts)) + ahead + day * (first_weekday or 0)
        gaps = np.diff(times)
        usual = gaps[gaps <= min(np.quantile(gaps, 0.98), 1)]
        self._burstiness = float(np.fmax(1.15 * scv_of(usual).value, 1))
        self._open = np.ones(len(counts), bool)
        self._close_every(day, local, counts, self._open.astype(float))
        if first_weekday is not None:
            self._close_every(week, local, counts, self._expected(local, counts))
        self._open &= ~self._closed(counts, self._expected(local, counts), ~self._open, local)
        self.edges = (self._first + 1 + np.flatnonzero(np.diff(self._open))) / per_hour
        self.daily = np.bincount(local % day, self._open, day) > 0
        self.never = (np.bincount(local % day, minlength=day) > 0) & ~self.daily
        reached = np.bincount(local % week, minlength=week) > 0
        opened = np.bincount(local % week, self._open, week) > 0
        self.weekly = np.where(reached, opened, np.tile(self.daily, 7))

    def is_open(self, times: Floats) -> Mask:
        places = np.floor(times * self._per_hour).astype(np.intp) - self._first
        return self._open[places.clip(0, len(self._open) - 1)]

    def _expected(self, local: Indices, counts: Floats) -> Floats:
        """Return the arrivals that each open slot expects, by its hour of the day."""
        hours = local // self._per_hour % 24
        rates = divide(*(np.bincount(hours, each).astype(float) for each in (counts, self._open)))
        return np.asarray(np.nan_to_num(rates)[hours] * self._open)

    def _close_every(self, cycle: int, local: Indices, counts: Floats, expected: Floats) -> None:
        """Mark as closed the slots of a day or week that are empty in every repetition of it.

        The cycle is laid out three times, so that a closure may span its end.
        """
        slots = local % cycle
        came, expected = (
            np.tile(np.bincount(slots, x, cycle), 3).astype(float) for x in (counts, expected)
        )
        shut = np.tile(np.bincount(slots, self._open, cycle) == 0, 3)
        closed = self._closed(
            came, expected * came.sum() / expected.sum(), shut, np.arange(3 * cycle)
        )
        self._open &= ~closed[cycle + slots]

    def _closed(self, counts: Floats, expected: Floats, closed: Mask, local: Indices) -> Mask:
        """Return the slots in runs that are too long empty for chance, trimmed to round times.

        A run that touches what is already ``closed`` needs less evidence.
        """
        filled, minutes = np.flatnonzero(counts), 60 // self._per_hour
        runs = np.flatnonzero((np.diff(filled) - 1) * minutes >= _SHORTEST)
        first, last = filled[runs] + 1, filled[runs + 1]
        came, expected_by, shut = (
            np.append(0, each.cumsum()) for each in (counts, expected, closed)
        )
        earlier = filled[(runs - _NEIGHBOURS).clip(0)]
        later = filled[(runs + 1 + _NEIGHBOURS).clip(max=len(filled) - 1)] + 1
        before, after = (
            (came[end] - came[start]) / (expected_by[end] - expected_by[start] + 1)
            for start, end in ((earlier, first), (last, later))
        )
        short = (last - first) * minutes < 60
        missed = (expected_by[last] - expected_by[first]) * np.maximum(
            np.maximum(before, after), ~short
        )
        enough = np.where(
            shut[last] > shut[first], _MISSING_BESIDE_CLOSED, _MISSING + math.log(len(filled))
        )
        found = missed >= enough * self._burstiness
        if (found & short).sum() > _MOST_BREAKS * math.ceil(len(counts) * minutes / (24 * 60)):
            found &= ~short
        first, last, before, after = (each[found] for each in (first, last, before, after))
        closes, opens = first, last
        for step in (each // minutes for each in _ROUND_MINUTES if each >= minutes):
            up = np.minimum(first + -local[first] % step, last)
            down = np.maximum(last - local[last] % step, first)
            closes = np.where(
                (expected_by[up] - expected_by[first]) * before <= _MISSING_AT_AN_EDGE, up, closes
            )
            opens = np.where(
                (expected_by[last] - expected_by[down]) * after <= _MISSING_AT_AN_EDGE, down, opens
            )
        turns = np.zeros(len(counts), int)
        turns[closes[closes < opens]], turns[opens[closes < opens]] = 1, -1
        return np.asarray(turns.cumsum() > 0)
