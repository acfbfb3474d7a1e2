"""What the agents on the floor share: the calendar, the number present and the observer."""

from __future__ import annotations

import heapq
import math
from collections.abc import Callable
from functools import partial
from operator import attrgetter, methodcaller
from typing import TYPE_CHECKING

from mesa.agent import Agent
from mesa.model import Model

from agents.floor.observer import Observer
from analytics import ledger
from analytics.distributions import Floats
from analytics.histogram import add_durations

if TYPE_CHECKING:
    from agents.floor.entrance import Entrance
    from agents.floor.journey import Journey
    from agents.floor.user import Visitor

# Simultaneous events go in order of rank: referrals, completions, arrivals, customers' alarms.
REFERRAL_RANK = -1
ARRIVAL_RANK = 1 << 40
ALARM_RANK = 1 << 41

Event = tuple[float, int, Callable[[float], None]]


class OverloadError(Exception):
    """Too many customers are present, or they have retried too often, for the run to go on."""


def counter_reader(counters: ledger.Counters) -> Callable[[object, float], list[float]]:
    """Return a function that reads an object's ``counters`` at a time, in the ledger's order."""
    levels = ledger.counter_levels(counters)
    stored = attrgetter(*levels)
    integrals = [(column, level) for column, level in enumerate(levels.values()) if level]

    def read(owner: object, now: float) -> list[float]:
        values = list(stored(owner))
        for column, level in integrals:
            values[column] += getattr(owner, level) * now
        return values

    return read


class Cohort(ledger.StreamCounters):
    """The counters of the customers who arrived in one period."""

    __slots__ = ("row", *ledger.CENSUS_COUNTERS)

    def __init__(self, row: int) -> None:
        super().__init__()
        self.row = row
        for name in ledger.CENSUS_COUNTERS:
            setattr(self, name, 0.0)


class Floor:
    """The state shared by servers and customers.

    An event is a (time, rank, method) tuple. It is cancelled by changing the ``due`` of the
    method's owner, which then ignores it.

    Attributes:
        observed: Whether the ``observer`` is to be told of events.
        remove: Takes a customer who has left out of the model.
    """

    def __init__(
        self,
        model: Model,
        *,
        discount_rate: float,
        crowd_limit: int,
        retry_limit: int,
        records: Floats,
        histograms: Floats,
    ) -> None:
        self.model = model
        self.remove: Callable[[Agent], object] = methodcaller("remove")
        self.discount_rate = discount_rate
        self.crowd_limit = crowd_limit
        self.retry_limit = retry_limit
        self.observer = Observer(records)
        self.observed = len(records) > 0
        self.histograms = histograms
        self.durations: list[list[float]] = [[] for _ in histograms]
        self.calendar: list[Event] = []
        self.entrances: list[Entrance] = []
        self.cohorts: list[Cohort] = []
        self.first_cohort = 0  # of the period that is under way
        self.customers = 0
        self.present = 0
        self.retries = 0
        self.now = 0.0
        self._purge_above = 1024

    def run(self, until: float) -> None:
        """Run every event before ``until``."""
        calendar, pop = self.calendar, heapq.heappop
        now = self.now
        try:
            while calendar and calendar[0][0] < until:
                now, _, act = pop(calendar)
                act(now)
            now = until
        finally:
            self.now = now

    def bin_durations(self) -> None:
        """Move the durations that have become known into their histograms."""
        for histogram, durations in zip(self.histograms, self.durations, strict=True):
            if durations:
                add_durations(histogram, durations)
                durations.clear()

    def discount(self, now: float) -> float:
        return math.exp(-self.discount_rate * now)

    def refer(self, stream: int, journey: Journey, user: Visitor | None, now: float) -> None:
        """Have a customer come to ``stream`` as the very next event."""
        bring: Callable[[float], None] = partial(
            self.entrances[stream].bring, journey=journey, user=user
        )
        heapq.heappush(self.calendar, (now, REFERRAL_RANK, bring))

    def set_alarm(self, event: Event) -> None:
        """Add an event that will often be cancelled, and keep those from piling up."""
        heapq.heappush(self.calendar, event)
        if len(self.calendar) > self._purge_above:
            self._purge()

    def _purge(self) -> None:
        """Drop the events that were cancelled."""
        self.calendar[:] = filter(_is_pending, self.calendar)
        heapq.heapify(self.calendar)
        self._purge_above = 2 * len(self.calendar) + 1024


def _is_pending(event: Event) -> bool:
    time, rank, act = event
    return rank == REFERRAL_RANK or act.__self__.due == time  # type: ignore[attr-defined]
