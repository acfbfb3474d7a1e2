"""A stream's arrivals and counters."""

from __future__ import annotations

import math
from collections.abc import Callable
from heapq import heappush
from typing import TYPE_CHECKING

from agents.floor.state import ARRIVAL_RANK, Floor, OverloadError, counter_reader
from analytics.ledger import StreamCounters
from policies.layout import Stream

if TYPE_CHECKING:
    from agents.floor.customer import Customer
    from agents.floor.group import Group
    from agents.floor.journey import Journey
    from agents.floor.router import Router, SharedQueue
    from agents.floor.station import Station
    from agents.floor.user import Visitor

Draw = Callable[[], float]
_BIN_EVERY = 4096
_read_counters = counter_reader(StreamCounters)


class Entrance(StreamCounters):
    """A stream's state during a run. The engine supplies its destination and random numbers.

    Attributes:
        price: What every customer is quoted, unless it ``looks``.
        looks: Whether a customer must look at the queue, or draw a value, before it decides.
        queue: Where its customers wait if its facilities share them.
    """

    # Slots keep attribute access fast, which an instance dictionary this large does not.
    __slots__ = (  # noqa: RUF023
        "floor", "index", "rank", "plan", "due", "customer_class", "station", "group", "cohort",
        "next_arrival", "draw_work", "draw_second_work", "draw_joining", "draw_patience",
        "draw_retry", "draw_dispatch", "draw_onward", "retried", "in_orbit", "in_queue",
        "draw_value", "router", "queue", "price", "looks", "counts_journeys",
        "draw_user_gap", "draw_user_event", "draw_user_leaving", "draw_user_visits",
        "draw_user_churn",
    )  # fmt: skip

    customer_class: type[Customer]
    station: Station
    group: Group
    next_arrival: Draw
    draw_work: Draw
    draw_second_work: Draw
    draw_value: Draw
    draw_joining: Draw
    draw_patience: Draw
    draw_retry: Draw
    draw_dispatch: Draw
    draw_onward: Draw
    draw_user_gap: Draw
    draw_user_event: Draw
    draw_user_leaving: Draw
    draw_user_visits: Draw
    draw_user_churn: Draw

    def __init__(self, floor: Floor, index: int, plan: Stream) -> None:
        super().__init__()
        self.floor = floor
        self.index = index
        self.rank = ARRIVAL_RANK + index
        self.plan = plan
        self.due = math.inf
        self.cohort = 0  # which of a period's cohorts its customers join
        self.retried = self.in_orbit = self.in_queue = 0
        self.router: Router | None = None
        self.queue: SharedQueue | None = None
        self.price = 0.0
        self.looks = self.counts_journeys = False

    def schedule_arrival(self) -> None:
        """Put the next arrival on the calendar."""
        self.due = due = self.next_arrival()
        heappush(self.floor.calendar, (due, self.rank, self.arrive))

    def arrive(self, now: float) -> None:
        self.schedule_arrival()
        self.bring(now)

    def bring(
        self, now: float, journey: Journey | None = None, user: Visitor | None = None
    ) -> None:
        """Create one potential customer, who may be on a journey already, and may be a user."""
        floor = self.floor
        self.arrived += 1
        self.customer_class(floor.model, self, now).arrive(now, journey, user)
        if floor.present > floor.crowd_limit:
            raise OverloadError
        if not floor.customers % _BIN_EVERY:
            floor.bin_durations()

    def read(self, now: float) -> list[float]:
        """Bring the derived counters up to date, and return all in the ledger's order."""
        self.present = self.arrived - self.balked - self.rejected - self.abandoned - self.served
        self.first_try = self.admitted - self.retried
        return _read_counters(self, now)
