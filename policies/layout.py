"""A market and its policy as plain data: all that an engine needs to know.

Streams and facilities are known by their place in the layout. A layout has three parts, which
differ in how they can change during a run:

- Its structure is fixed: what is measured, which streams are dispatched, routed or replayed, and
  each facility's discipline and stages. `check_revision` refuses a change to it.
- The other values of its streams and facilities can change, and rows can be added. An engine
  patches only the rows that differ.
- Its `Accounts`, which no engine reads, can be replaced alone with `Layout.with_accounts`.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import numpy as np

from analytics.cohorts import CohortGauge
from analytics.deadlines import latest_on_time
from analytics.distributions import EXPONENTIAL, Distribution, Floats, RandomAmount
from analytics.errors import InputError
from analytics.gauge import Gauge
from analytics.ledger import LinearSum, Metric, Payment
from analytics.profile import Profile
from analytics.theory.growth import Growth
from policies.disciplines import Discipline, FirstComeFirstServed
from policies.rules import (
    Admission,
    Fleet,
    Joining,
    Prices,
    RandomDispatch,
    Referral,
    Reserve,
    Route,
    Speeds,
    Switching,
)

_ROUNDING = 1e-6  # a figure may pass its bounds by so much

Span = Literal["wait", "sojourn"]

_NO_VALUE, _FREE, _AT_RANDOM = RandomAmount(), Prices(), RandomDispatch()
_NOTHING = LinearSum()


@dataclass(frozen=True, eq=False)
class Replay:
    """Logged arrivals: their times, in order, and the work that each brings."""

    times: Floats
    work: Floats


@dataclass(frozen=True, eq=False)
class Roster:
    """Shifts: the number of servers that are wanted from each time on. The first time is 0."""

    times: Floats
    servers: np.ndarray

    def at(self, time: float) -> int:
        return int(self.servers[np.searchsorted(self.times, time, "right") - 1])


@dataclass(frozen=True)
class Stream:
    """The customers of one class.

    Attributes:
        name: Also seeds its random numbers, so it meets the same customers in any layout.
        rate: Arrivals per unit of time, multiplied by ``profile`` if there is one.
        facility: The facility at which it queues, unless it is dispatched to ``group`` or has a
            ``route``.
        growth: The users whose visits are its arrivals, in place of ``rate``. One stream has them.
        lane: Its class in a facility's priority rule.
        work: Mean work, at the first stage if there are two; ``second_work`` is the other.
        value: What service is worth to each customer.
        price: What a customer is quoted on arrival, and pays if it is served.
        joining: How potential customers decide; None if all join.
        patience: Mean time until a customer who has not started gives up; infinite if none do.
        retry_rate: How often a refused customer tries again; zero if it leaves.
        onward: Where served customers go next. They arrive there at once, for a new visit.
        overflow: The stream to which those who are rejected or give up turn, likewise.
        journeys: Whether it counts the journeys that begin here, as one with links does anyway.
        journey_histogram: Which of the layout's histograms takes their times.
        deadline: The limit on ``deadline_on`` within which a customer counts as on time.
        histogram: Which of the layout's histograms takes each customer's ``histogram_of``.
        demand_key: The scenario key to which the rate is proportional.
        label: A name that it shares with similar streams in the dashboard.
    """

    name: str
    rate: float
    facility: int | None = None
    group: int | None = None
    route: Route | None = None
    lane: int = 0
    gaps: Distribution = EXPONENTIAL
    profile: Profile | None = None
    replay: Replay | None = None
    growth: Growth | None = None
    work: float = 1.0
    second_work: float = 0.0
    work_shape: Distribution = EXPONENTIAL
    value: RandomAmount = _NO_VALUE
    price: Prices = _FREE
    joining: Joining | None = None
    patience: float = math.inf
    patience_shape: Distribution = EXPONENTIAL
    retry_rate: float = 0.0
    dispatch: RandomDispatch = _AT_RANDOM
    onward: Referral | None = None
    overflow: int | None = None
    journeys: bool = False
    journey_histogram: int | None = None
    deadline: float = math.inf
    deadline_on: Span = "wait"
    histogram: int | None = None
    histogram_of: Span = "wait"
    demand_key: str | None = None
    label: str | None = None

    @property
    def latest(self) -> float:
        """The longest wait that counts as on time."""
        return latest_on_time(self.deadline)

    @property
    def facilities(self) -> tuple[int, ...]:
        """The facilities at which it can queue."""
        if self.route:
            return self.route.facilities
        return () if self.facility is None else (self.facility,)

    @property
    def is_certain(self) -> bool:
        """Whether it is known in advance when its customers come, what they need and do."""
        timed = self.replay is not None or not (
            self.work_shape.scv or (self.rate and self.gaps.scv)
        )
        chooses = self.joining or self.route or self.growth or self.group is not None
        gives_up = self.patience < math.inf and self.patience_shape.scv
        sent_on = self.onward and self.onward.chances != (1.0,)
        return timed and not (chooses or gives_up or sent_on or self.retry_rate or self.value.shape)

    @property
    def counts_journeys(self) -> bool:
        return bool(self.journeys or self.growth or self.onward or self.overflow is not None)

    @property
    def sees_queue(self) -> bool:
        return self.joining is not None and self.joining.sees_queue

    @property
    def joins_by_state(self) -> bool:
        """Whether the share who join depends on the number present."""
        weighs = self.joining is not None and self.joining.weighs
        return self.sees_queue or (weighs and not self._has_one_price)

    @property
    def is_free(self) -> bool:
        """Whether its customers are known to pay nothing."""
        return isinstance(self.price, Prices) and not any(self.price.amounts)

    @property
    def _has_one_price(self) -> bool:
        return isinstance(self.price, Prices) and len(self.price.amounts) == 1

    @property
    def looks(self) -> bool:
        """Whether a customer needs a value, a route or a price of its own before it decides."""
        return bool(not self._has_one_price or self.route or self.value.mean or self.sees_queue)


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
        servers: How many are wanted, unless there is a ``roster``. One too many leaves after the
            work in hand. With none wanted the facility is closed, and whoever comes then waits
            for it to open.
        finishes_queue: Whether the last server stays for those who were waiting when it closed.
        fleet: Who its servers are, if they are individuals. It then has one stage, no roster, no
            reserve and no pre-emption, and only a user's rule limits its admissions.
        group: The dispatch group that it belongs to, if any.
        provider: Whether it is an independent provider, who is a member only while in a group.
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
    provider: bool = False
    roster: Roster | None = None
    finishes_queue: bool = True
    fleet: Fleet | None = None

    @property
    def most_servers(self) -> int:
        if self.fleet is not None:
            return len(self.fleet.members)
        return self.servers if self.roster is None else int(self.roster.servers.max())


@dataclass(frozen=True)
class Accounts:
    """The payments and metrics that are read off a layout's counters."""

    payments: tuple[Payment, ...]
    metrics: tuple[Metric, ...]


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

    def with_accounts(self, accounts: Accounts) -> Layout:
        """Return the same streams, facilities and internal metrics with other accounts."""
        internal = (metric for metric in self.metrics if metric.internal)
        return replace(self, payments=accounts.payments, metrics=(*accounts.metrics, *internal))

    @property
    def is_certain(self) -> bool:
        """Whether nothing is left to chance, so that every replication is the same."""
        return all(each.is_certain for each in self.streams)

    @property
    def arrival_rate(self) -> float:
        return sum(stream.rate for stream in self.streams)

    @cached_property
    def met_by_users(self) -> list[int]:
        """The stream that users bring, and all to which their journeys can lead."""
        met = [at for at, stream in enumerate(self.streams) if stream.growth]
        for at in met:
            onward, overflow = self.streams[at].onward, self.streams[at].overflow
            after = {*(onward.streams if onward else ()), overflow}
            met += [each for each in after if each is not None and each not in met]
        return met

    @cached_property
    def reported(self) -> tuple[Metric, ...]:
        """The metrics that results hold. They come before the internal ones."""
        return tuple(metric for metric in self.metrics if not metric.internal)

    @cached_property
    def columns(self) -> dict[str, int]:
        """Each metric's place, by name."""
        return {metric.name: at for at, metric in enumerate(self.metrics)}

    @cached_property
    def levels(self) -> np.ndarray:
        """For each of the `gauge`'s sums, whether it is a level."""
        return np.array([each.level for each in self.metrics] + [False] * len(self.metrics))

    @cached_property
    def totals(self) -> np.ndarray:
        """For each metric, whether it is a total and no ratio."""
        return np.array([each.bottom is None for each in self.metrics])

    def figures(self, tops: Sequence[float], bottoms: Sequence[float]) -> dict[str, float]:
        """Return each reported metric from its two sums, `within_bounds`; NaN if none was seen."""
        figures = {}
        for metric, top, bottom in zip(self.reported, tops, bottoms, strict=False):
            figure = top if metric.bottom is None else top / bottom if bottom > 0 else math.nan
            if -_ROUNDING < figure < 0 or 1 < figure < 1 + _ROUNDING:
                low, high = metric.bounds
                figure = min(max(figure, low), high)
            figures[metric.name] = figure
        return figures

    def within_bounds(self, figures: Floats) -> Floats:
        """Return figures, a column for each metric, less the rounding that passes their bounds."""
        clipped = figures.clip(*self._bounds)
        return np.where(np.abs(figures - clipped) < _ROUNDING, clipped, figures)

    @cached_property
    def _bounds(self) -> Floats:
        return np.transpose([metric.bounds for metric in self.metrics])

    @cached_property
    def cohort_gauge(self) -> CohortGauge:
        """Reads the metrics that go by period of arrival."""
        return CohortGauge(self.metrics, len(self.streams))

    @cached_property
    def gauge(self) -> Gauge:
        """Reads every metric's numerator, then every denominator."""
        return self._gauge(None)

    def _gauge(self, like: Gauge | None) -> Gauge:
        tops = [metric.top for metric in self.metrics]
        bottoms = [metric.bottom or _NOTHING for metric in self.metrics]
        return Gauge(tops + bottoms, len(self.streams), like)

    def follow(self, earlier: Layout) -> None:
        """Build the gauges from those of a layout with the same metrics, but for some sums."""
        if "gauge" not in (cached := vars(self)):
            cached["gauge"] = self._gauge(earlier.gauge)
            cohorts = CohortGauge(self.metrics, len(self.streams), earlier.cohort_gauge)
            cached["cohort_gauge"] = cohorts


def check_revision(old: Layout, new: Layout) -> None:
    """Refuse a layout that an engine cannot take over in the middle of a run."""
    if obstacle := _obstacle(old, new):
        raise InputError(
            f"that would change {obstacle}, which cannot be done during a run. Give it in the "
            "scenario from the start."
        )


def _obstacle(old: Layout, new: Layout) -> str | None:
    names = [[metric.name for metric in each.metrics] for each in (old, new)]
    if names[0] != names[1] or old.discount_rate != new.discount_rate:
        return "what is measured, as a new discount_rate or a first patience or value does"
    if len(new.streams) < len(old.streams) or len(new.facilities) < len(old.facilities):
        return "the number of streams or facilities"
    streams = zip(old.streams, new.streams, strict=False)
    facilities = zip(old.facilities, new.facilities, strict=False)
    obstacles = [_stream_obstacle(was, now) for was, now in streams if was is not now]
    obstacles += [_facility_obstacle(was, now) for was, now in facilities if was is not now]
    return next(filter(None, obstacles), None)


def _stream_obstacle(before: Stream, stream: Stream) -> str | None:
    if (before.group is None) != (stream.group is None):
        return f"whether {stream.name} is dispatched"
    if before.route != stream.route or (stream.route and before.lane != stream.lane):
        return f"the facilities among which {stream.name} is routed"
    if (before.growth is None) != (stream.growth is None):
        return f"whether users bring the customers of {stream.name}"
    if before.replay is not stream.replay and not _same_replay(before.replay, stream.replay):
        return f"the arrivals that {stream.name} replays"
    return None


def _facility_obstacle(was: Facility, facility: Facility) -> str | None:
    old, new = was.discipline, facility.discipline
    if (type(old), old.preemptive, old.lanes) != (type(new), new.preemptive, new.lanes):
        return f"the discipline at {facility.name}, or the classes that it ranks"
    if (was.switching is None) != (facility.switching is None):
        return f"whether {facility.name} has two stages"
    if (was.fleet is None) != (facility.fleet is None):
        return f"whether {facility.name} has a fleet"
    return None


def _same_replay(first: Replay | None, second: Replay | None) -> bool:
    if first is None or second is None:
        return False
    return np.array_equal(first.times, second.times) and np.array_equal(first.work, second.work)
