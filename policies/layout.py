"""A market and its policy as plain data: all that an engine needs to know.

Streams and facilities are known by their place in the layout. During a run a layout may be
replaced by another that changes or adds rows. It may not drop a row, nor change whether a stream
is dispatched, or a facility's number of lanes, whether it pre-empts or whether it has two stages.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

from analytics.distributions import EXPONENTIAL, Distribution, Floats
from analytics.ledger import Gauge, Metric, Payment, Tally
from analytics.profile import Profile
from policies.disciplines import Discipline, FirstComeFirstServed
from policies.rules import Admission, Joining, RandomDispatch, Referral, Reserve, Speeds, Switching

Span = Literal["wait", "sojourn"]


@dataclass(frozen=True, eq=False)
class Replay:
    """Logged arrivals: their times, in order, and the work that each brings."""

    times: Floats
    work: Floats


@dataclass(frozen=True)
class Stream:
    """The customers of one class.

    Attributes:
        name: Also seeds its random numbers, so it meets the same customers in any layout.
        rate: Arrivals per unit of time, multiplied by ``profile`` if there is one.
        facility: The facility at which it queues, unless it is dispatched to ``group``.
        lane: Its class in a facility's priority rule.
        work: Mean work, at the first stage if there are two; ``second_work`` is the other.
        joining: How potential customers decide; None if all join.
        patience: Mean time until a customer who has not started gives up; infinite if none do.
        retry_rate: How often a refused customer tries again; zero if it leaves.
        onward: Where served customers go next. They arrive there at once, as new customers.
        overflow: The stream to which those who are rejected or give up turn, likewise.
        deadline: The limit on ``deadline_on`` within which a customer counts as on time.
        histogram: Which of the layout's histograms takes each customer's ``histogram_of``.
        demand_key: The scenario key to which the rate is proportional.
    """

    name: str
    rate: float
    facility: int | None = None
    group: int | None = None
    lane: int = 0
    gaps: Distribution = EXPONENTIAL
    profile: Profile | None = None
    replay: Replay | None = None
    work: float = 1.0
    second_work: float = 0.0
    work_shape: Distribution = EXPONENTIAL
    joining: Joining | None = None
    patience: float = math.inf
    patience_shape: Distribution = EXPONENTIAL
    retry_rate: float = 0.0
    dispatch: RandomDispatch = field(default_factory=RandomDispatch)
    onward: Referral | None = None
    overflow: int | None = None
    deadline: float = math.inf
    deadline_on: Span = "wait"
    histogram: int | None = None
    histogram_of: Span = "wait"
    demand_key: str | None = None


@dataclass(frozen=True)
class HoldingCost:
    """A cost per unit of time of ``cost * present**exponent * base**present``."""

    cost: float
    exponent: float = 1.0
    base: float = 1.0

    def rate(self, present: int) -> float:
        try:
            return self.cost * float(present) ** self.exponent * self.base ** float(present)
        except OverflowError:
            return math.inf


@dataclass(frozen=True)
class Facility:
    """A queue and its servers.

    Attributes:
        servers: How many are wanted. One too many leaves after the work in hand, and the last
            one stays until nobody waits.
        group: The dispatch group that it belongs to, if any.
    """

    name: str
    speeds: Speeds
    servers: int = 1
    discipline: Discipline = field(default_factory=FirstComeFirstServed)
    admission: Admission | None = None
    reserve: Reserve | None = None
    switching: Switching | None = None
    group: int | None = None
    holding: HoldingCost | None = None


@dataclass(frozen=True)
class Layout:
    """Streams and facilities, with the payments and metrics that are read off their counters.

    Attributes:
        histograms: The name of the metric whose distribution each histogram holds.
        groups: How many dispatch groups there are.
    """

    streams: tuple[Stream, ...]
    facilities: tuple[Facility, ...]
    payments: tuple[Payment, ...] = ()
    metrics: tuple[Metric, ...] = ()
    histograms: tuple[str, ...] = ()
    groups: int = 0
    discount_rate: float = 0.0

    @property
    def arrival_rate(self) -> float:
        return sum(stream.rate for stream in self.streams)

    @cached_property
    def gauge(self) -> Gauge:
        """Reads every metric's numerator, then every denominator."""
        tops = [metric.top for metric in self.metrics]
        bottoms = [metric.bottom or Tally() for metric in self.metrics]
        return Gauge(tops + bottoms, len(self.streams))

    @cached_property
    def till(self) -> Gauge:
        """Reads every payment."""
        return Gauge([payment.amount for payment in self.payments], len(self.streams))
