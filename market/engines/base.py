"""What the two engines have in common: their interface, and how a new layout is applied."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest
from threading import Event
from typing import NamedTuple, TypeVar

import numpy as np

from analytics.distributions import Floats
from analytics.events import ADMITTED, ON_DUTY, RECORD_FIELDS, REFUSED, STARTED, TRACE_FIELDS
from analytics.histogram import empty_histograms
from analytics.ledger import COHORT_COUNTERS, OUTCOMES
from analytics.theory.growth import USER_COHORTS, Growth
from market.engines.sources import (
    Arrivals,
    Seed,
    Source,
    arrival_source,
    first_weights,
    new_sources,
    order_source,
)
from market.engines.user_weights import weight_trees, with_room
from policies.layout import Facility, Layout, Stream
from policies.user_rules import BRANCHES

Row = TypeVar("Row", Stream, Facility)

# In a fleet, a shift also says which provider starts or stops.
SHIFT = np.dtype(
    [("time", "f8"), ("facility", "u4"), ("servers", "u4"), ("provider", "u4"), ("works", "?")],
    align=True,
)


class Turn(NamedTuple):
    """A provider of a fleet starts or stops work, after which so many ``servers`` are at work."""

    time: float
    servers: int
    provider: int
    works: bool


@dataclass(frozen=True)
class Bounds:
    """What one replication may use.

    Attributes:
        crowd: It stops as overloaded when more customers than this are present.
        retries: It also stops when they have retried more often than this.
        records: How many customers, from the first on, get a record.
        cancelled: Set by another thread to cancel it.
        horizon: When it is expected to end, so that few random numbers are drawn in vain.
    """

    crowd: int = 100_000
    retries: int = 2**62
    records: int = 0
    cancelled: Event | None = None
    horizon: float = math.inf


class Present(NamedTuple):
    """The customers who are present, with an entry for each, in order of arrival.

    Attributes:
        start: NaN until it has come.
        customer: The number that it has in a record, and likewise ``facility``.
        server: Who is serving it now, or -1.
        first_cohort: The cohort in which its journey began, or -1 if that is not counted.
    """

    cohort: np.ndarray
    stream: np.ndarray
    arrival: Floats
    start: Floats
    customer: np.ndarray
    facility: np.ndarray
    server: np.ndarray
    orbiting: np.ndarray
    first_cohort: np.ndarray
    first_arrival: Floats


class Engine(ABC):
    """Runs the floor of a layout in continuous time.

    Attributes:
        now: The clock.
        overloaded: Whether it stopped at one of its bounds. The clock then stands still.
        histograms: The layout's histograms, of all durations so far.
        records: A row for each of the first customers, with the `RECORD_FIELDS`.
        user_cohorts: A row for the first users, and one for each later cohort. A row holds how many
            joined, and then how many of them left in the time of each later cohort.
        user_weights: The trees of `policies.user_rules`, with the own rates of users who differ.
    """

    def __init__(
        self, layout: Layout, seed: Seed, bounds: Bounds, arrivals: type[Arrivals] = Arrivals
    ) -> None:
        self._arrivals_type = arrivals
        self.layout = Layout((), ())
        self.seed = seed
        self.now = 0.0
        self.overloaded = False
        self.histograms = empty_histograms(len(layout.histograms))
        self.records = np.empty((bounds.records, len(RECORD_FIELDS)))
        self.user_cohorts = np.zeros((1 + USER_COHORTS, 1 + USER_COHORTS))
        self.user_weights = np.zeros((2, 1, BRANCHES))
        self._trace = np.empty((0, len(TRACE_FIELDS)))
        self._arrivals: dict[int, Source] = {}
        self._cohorts_per_period = 1

    def advance(self, marks: Floats, first_cohorts: np.ndarray | None = None) -> Floats:
        """Run up to each of the increasing times ``marks``, and return a reading for each.

        Those who arrive on the way to a mark are counted in the rows of the cohort table that
        begin at its entry in ``first_cohorts``; by default, in the first rows.
        """
        if first_cohorts is None:
            first_cohorts = np.zeros(len(marks), np.int64)
        self._add_cohorts(max(first_cohorts.tolist(), default=0) + self._cohorts_per_period)
        return self._advance(marks, first_cohorts)

    def set_turns(self, facility: int, turns: Sequence[Turn]) -> None:
        """Let a fleet's providers start and stop as these say, in a layout that has no roster."""
        self._set_shifts(np.array([(time, facility, *rest) for time, *rest in turns], SHIFT))

    def assign_cohorts(self, rows: Sequence[int]) -> None:
        """Say which of a period's rows of the cohort table takes each stream's arrivals."""
        self._cohorts_per_period = max(rows, default=0) + 1
        self._assign_cohorts(rows)

    def cohort_table(self) -> Floats:
        """Return the ledger's cohort counters, with those who are present counted as they stand."""
        table, present = self._read_cohorts(), self._present()
        streams, stay = self.layout.streams, self.now - present.arrival
        deadline = np.array([each.latest for each in streams])[present.stream]
        on_sojourn = np.array([each.deadline_on == "sojourn" for each in streams], bool)
        waiting = np.isnan(present.start)
        census = {
            "present": None,
            "system_time": stay,
            "waiting": waiting,
            "waiting_so_far": stay * waiting,
            "sojourn_so_far": stay,
            "overdue": (stay > deadline) & (waiting | on_sojourn[present.stream]),
        }
        column = COHORT_COUNTERS.index
        for counter, amounts in census.items():
            table[:, column(counter)] += np.bincount(present.cohort, amounts, len(table))
        counted = present.first_cohort >= 0
        so_far = (self.now - present.first_arrival)[counted]
        for counter, amounts in (("travelling", None), ("journey_so_far", so_far)):
            table[:, column(counter)] = np.bincount(
                present.first_cohort[counted], amounts, len(table)
            )
        table[:, column("arrived")] = table[:, list(map(column, OUTCOMES))].sum(axis=1)
        return table

    def start_trace(self, most: int) -> Floats:
        """Note every event from now on, until there are ``most``, and return the opening ones.

        The trace opens with the state of the floor: an event for each server who is on duty, and
        one for each customer who is present, which says where it is.
        """
        here, (facilities, servers) = self._present(), self._on_duty()
        events = np.select([here.orbiting, here.server >= 0], [REFUSED, STARTED], ADMITTED)
        staff = np.broadcast_arrays(self.now, ON_DUTY, -1, -1, facilities, servers)
        crowd = np.broadcast_arrays(
            self.now, events, here.customer, here.stream, here.facility, here.server
        )
        opening = np.vstack([np.column_stack(staff), np.column_stack(crowd)])[:most]
        self._trace = np.empty((most, len(TRACE_FIELDS)))
        self._trace[: len(opening)] = opening
        self._continue_trace(len(opening))
        return opening

    def end_trace(self) -> Floats:
        """Stop noting events, and return a row for each, with the `TRACE_FIELDS`."""
        events, self._trace = self._trace[: self._traced()], self._trace[:0]
        self._continue_trace(0)
        return events

    def apply(self, layout: Layout) -> None:
        """Continue under ``layout``. Rows that did not change are left exactly as they were."""
        if self.overloaded:
            return
        old, self.layout = self.layout, layout
        streams = _changed(old.streams, layout.streams)
        facilities = _changed(old.facilities, layout.facilities)
        self._make_room(layout, [index for index, _, _ in facilities])
        for index, before, stream in streams:
            measured = (stream.journey_histogram or 0) < len(self.histograms)
            self._set_stream(index, stream if measured else replace(stream, journey_histogram=None))
            for purpose, source in new_sources(stream, before, self.seed, self.now).items():
                self._set_source(index, purpose, source)
            if stream.growth is None:
                self._update_arrivals(index, stream, before)
            elif before is None or stream.growth != before.growth:
                if stream.growth.users_differ:
                    self._weigh_users(stream, stream.growth.population, before is None)
                self._set_growth(index, stream.growth)
        for index, was, facility in facilities:
            servers = facility.roster.at(self.now) if facility.roster else facility.servers
            orders = None if was else order_source(facility, self.seed, self.now)
            self._set_facility(index, facility, servers, orders)
        if any(facility.roster is not (was and was.roster) for _, was, facility in facilities):
            self._set_shifts(_shifts_after(self.now, layout))

    def _weigh_users(self, stream: Stream, population: int, at_first: bool) -> None:
        if at_first:
            self.user_weights = weight_trees(first_weights(stream, self.seed), population)
        self.user_weights = with_room(self.user_weights, population)

    def _update_arrivals(self, index: int, stream: Stream, before: Stream | None) -> None:
        if (
            before is None
            or stream.gaps != before.gaps
            or stream.profile not in (None, before.profile)
        ):
            self._arrivals[index] = arrival_source(stream, self.seed, self.now, self._arrivals_type)
        elif (stream.rate, stream.profile) != (before.rate, before.profile) and isinstance(
            source := self._arrivals[index], Arrivals
        ):
            source.change_rate(stream, self.now, self._unused_arrivals(index))
        else:
            return
        self._set_arrivals(index, self._arrivals[index])

    @abstractmethod
    def fleet_totals(self, facility: int) -> tuple[Floats, Floats]:
        """Return the jobs that each provider of a fleet has done, and what their customers paid."""

    @abstractmethod
    def _set_growth(self, index: int, growth: Growth) -> None:
        """Let a stream's users go on at these rates; at first, create them."""

    @abstractmethod
    def _advance(self, marks: Floats, first_cohorts: np.ndarray) -> Floats: ...

    @abstractmethod
    def _add_cohorts(self, rows: int) -> None:
        """Lengthen the cohort table to at least so many rows."""

    @abstractmethod
    def _assign_cohorts(self, rows: Sequence[int]) -> None: ...

    @abstractmethod
    def _read_cohorts(self) -> Floats:
        """Return a copy of the cohort table, as the events so far have left it."""

    @abstractmethod
    def _present(self) -> Present: ...

    @abstractmethod
    def _on_duty(self) -> tuple[Sequence[int], Sequence[int]]:
        """Return the facility and the number of each server who is on duty."""

    @abstractmethod
    def _continue_trace(self, row: int) -> None:
        """Write events into the trace from this row on, as long as there is room."""

    @abstractmethod
    def _traced(self) -> int:
        """Return how many rows of the trace are written."""

    @abstractmethod
    def _set_shifts(self, shifts: np.ndarray) -> None:
        """Replace the shifts to come. Each goes before any other event at its time."""

    @abstractmethod
    def _make_room(self, layout: Layout, changed: Sequence[int]) -> None:
        """Add the new streams, facilities and groups, and the servers that ``changed`` lack."""

    @abstractmethod
    def _set_stream(self, index: int, stream: Stream) -> None: ...

    @abstractmethod
    def _set_source(self, index: int, purpose: str, source: Source) -> None: ...

    @abstractmethod
    def _set_arrivals(self, index: int, source: Source) -> None:
        """Forget the arrival times read so far, and schedule the next from ``source``."""

    @abstractmethod
    def _unused_arrivals(self, index: int) -> int:
        """Return how many arrival times were read and have not happened."""

    @abstractmethod
    def _set_facility(
        self, index: int, facility: Facility, servers: int, orders: Source | None
    ) -> None: ...


def _changed(old: Sequence[Row], new: Sequence[Row]) -> list[tuple[int, Row | None, Row]]:
    """Return the number of each row that differs, what it was, if anything, and what it is."""
    return [
        (index, was, row)
        for index, (was, row) in enumerate(zip_longest(old, new))
        if row is not was and row is not None and row != was
    ]


def _shifts_after(now: float, layout: Layout) -> np.ndarray:
    """Return all rosters' later shifts, by time and then by facility."""
    rosters = {at: each.roster for at, each in enumerate(layout.facilities) if each.roster}
    shifts = np.zeros(sum(len(each.times) for each in rosters.values()), SHIFT)
    if rosters:
        shifts["time"] = np.concatenate([each.times for each in rosters.values()])
        shifts["servers"] = np.concatenate([each.servers for each in rosters.values()])
        shifts["facility"] = np.repeat(
            list(rosters), [len(each.times) for each in rosters.values()]
        )
    shifts = shifts[shifts["time"] > now]
    return shifts[np.argsort(shifts["time"], kind="stable")]
