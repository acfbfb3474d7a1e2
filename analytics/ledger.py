"""The counters that an engine keeps, and the metrics and payments computed from them.

An engine reports a *reading*: one flat vector holding the clock, the users' and the providers'
counters, then every stream's, then every facility's, all cumulative. A payment is a `LinearSum` of
counters with a payer and a payee, and a metric is a ratio of two such sums, so neither engine needs
to know about money or about any kind of market.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from analytics.distributions import Floats


def _time_integral(level: str) -> float:
    """Declare a counter that is the integral over time of the engine's attribute ``level``.

    An engine subtracts the clock from it when the level rises by one, and adds the clock when it
    falls. Its value at any time is then what is stored, plus the level times the clock.
    """
    return field(default=0.0, metadata={"level": level})


@dataclass(slots=True, eq=False, repr=False)
class StreamCounters:
    """A stream's counters. Both engines take their storage and their readings from this list."""

    arrived: int = 0
    balked: int = 0
    rejected: int = 0
    abandoned: int = 0
    served: int = 0
    present: int = 0
    admitted: int = 0  # attempts that got into a facility
    refused: int = 0  # attempts that did not
    first_try: int = 0  # customers admitted at their first attempt
    started: int = 0  # customers whose service has begun
    on_time: int = 0  # those who met the stream's deadline, counted as soon as that is known
    work: float = 0.0  # brought by all who arrived
    wait: float = 0.0  # summed over those who started: arrival to first start of service
    sojourn: float = 0.0  # summed over served customers: arrival to departure
    system_time: float = _time_integral("present")
    orbit_time: float = _time_integral("in_orbit")
    queue_time: float = _time_integral("in_queue")
    discounted_admitted: float = 0.0  # less those who gave up afterwards, when they did
    discounted_served: float = 0.0
    paid: float = 0.0  # by served customers: the prices that they were quoted on arrival
    value: float = 0.0  # what their service was worth to them
    # Of the journeys that began here, wherever they ended:
    journeys_completed: int = 0  # the last visit was served
    journeys_lost: int = 0
    journey_time: float = 0.0  # summed over the completed: first arrival to last departure


@dataclass(slots=True, eq=False, repr=False)
class FacilityCounters:
    """A facility's counters. Both engines take their storage and their readings from this list."""

    completed: int = 0
    dispatched: int = 0
    switches: int = 0
    busy_time: float = _time_integral("busy")
    staffed_time: float = _time_integral("staffed")
    available_time: float = _time_integral("available")  # time spent open to dispatch
    holding_cost: float = 0.0
    speed_cost: float = 0.0
    discounted_cost: float = 0.0
    pickup_time: float = 0.0


@dataclass(slots=True, eq=False, repr=False)
class UserCounters:
    """The counters of a market's users. They stay at zero unless it grows by them."""

    users: int = 0
    content_users: int = 0
    former_users: int = 0
    taken_off: int = 0  # 1 while there are as many users as count for that
    won_by_marketing: int = 0
    won_by_word_of_mouth: int = 0
    lost_to_churn: int = 0
    lost_to_bad_visits: int = 0
    returned: int = 0  # former users who became prospects
    good_visits: int = 0
    bad_visits: int = 0
    user_time: float = _time_integral("users")
    weighted_users: float = 0.0  # if they differ, each counted as its visit rate over the mean


@dataclass(slots=True, eq=False, repr=False)
class ProviderCounters:
    """The counters of providers who are recruited. An engine leaves them to the model, as zeros."""

    ready: int = 0  # who have finished onboarding, and not quit
    onboarding: int = 0
    signed_by_marketing: int = 0
    signed_by_word_of_mouth: int = 0
    quit: int = 0
    ready_time: float = 0.0
    work_time: float = 0.0  # unlike staffed_time, without the last job of one who has stopped
    forgone: float = 0.0  # that time, weighted by each one's reservation


Counters = type[StreamCounters] | type[FacilityCounters] | type[UserCounters]


def counter_levels(counters: Counters) -> dict[str, str | None]:
    """Return the counters' names in order, each with the level that it integrates, if any."""
    return {each.name: each.metadata.get("level") for each in fields(counters)}


STREAM_COUNTERS = tuple(counter_levels(StreamCounters))
FACILITY_COUNTERS = tuple(counter_levels(FacilityCounters))
USER_COUNTERS = tuple(counter_levels(UserCounters))
PROVIDER_COUNTERS = tuple(each.name for each in fields(ProviderCounters))
PROVIDER_COLUMNS = slice(1 + len(USER_COUNTERS), 1 + len(USER_COUNTERS) + len(PROVIDER_COUNTERS))
OUTCOMES = ("present", "served", "balked", "rejected", "abandoned")
PRESENT, SERVED, BALKED, REJECTED, ABANDONED = range(len(OUTCOMES))
# Counted from the customers who are present when a run ends. They are not in a reading.
CENSUS_COUNTERS = (
    "waiting",  # their service has not begun
    "waiting_so_far",  # the sum of their waits until now
    "sojourn_so_far",  # likewise for all who are present
    "overdue",  # their deadline has passed, and they are not yet counted as on time or late
    "travelling",  # their journey began in this cohort, and is not over
    "journey_so_far",  # the sum of those journeys' times until now
)
JOURNEY_COUNTERS = ("journeys_completed", "journeys_lost", "journey_time")
# What is also counted by period of arrival.
COHORT_COUNTERS = (
    *("admitted", "started", "wait", "on_time", "served", "sojourn", "system_time", "refused"),
    *("paid", "value", "balked", "rejected", "abandoned", *JOURNEY_COUNTERS),
    *("present", "arrived", *CENSUS_COUNTERS),
)


_OF_STREAMS = {name: at for at, name in enumerate(STREAM_COUNTERS + CENSUS_COUNTERS)}
_OF_FACILITIES = {name: at for at, name in enumerate(FACILITY_COUNTERS)}
NUMBER = "#"  # ends the name of a party of which there are many


Rows = tuple[int, ...]


class LinearSum(NamedTuple):
    """A weighted sum of counters, built with `count` and combined with ``+``, ``-`` and ``*``.

    Like payments and metrics it is a tuple, which is quick to build, compare and look up.
    """

    terms: tuple[tuple[str, Rows, float], ...] = ()

    def __add__(self, other: LinearSum) -> LinearSum:  # type: ignore[override]
        return LinearSum(self.terms + other.terms)

    def __sub__(self, other: LinearSum) -> LinearSum:
        return LinearSum((*self.terms, *[(name, rows, -each) for name, rows, each in other.terms]))

    def __mul__(self, factor: float) -> LinearSum:  # type: ignore[override]
        return LinearSum(tuple([(name, rows, each * factor) for name, rows, each in self.terms]))

    def shifted(self, streams: int, facilities: int) -> LinearSum:
        """Return the same sum with its stream and facility numbers raised by these offsets."""
        terms = [
            (name, _raised(name, rows, streams, facilities), weight)
            for name, rows, weight in self.terms
        ]
        return LinearSum(tuple(terms))


@lru_cache(maxsize=512)
def _raised(counter: str, rows: Rows, streams: int, facilities: int) -> Rows:
    by = streams if counter in _OF_STREAMS else facilities * (counter in _OF_FACILITIES)
    return tuple([row + by for row in rows])


def count(counter: str, rows: int | Sequence[int] = 0) -> LinearSum:
    """Return the sum of one counter over the streams or facilities numbered ``rows``."""
    return LinearSum(((counter, (rows,) if isinstance(rows, int) else tuple(rows), 1.0),))


def weighted(counter: str, weights: Mapping[int, float]) -> LinearSum:
    """Return the sum of one counter over some rows, each with a weight of its own."""
    return LinearSum(tuple([(counter, (row,), weight) for row, weight in weights.items()]))


def total(sums: Iterable[LinearSum]) -> LinearSum:
    """Return the sum of many linear sums."""
    return LinearSum(tuple([term for linear_sum in sums for term in linear_sum.terms]))


TIME = count("time")


def kept(stream: int | Sequence[int]) -> LinearSum:
    """Return the customers of a stream that queues who were admitted and have not given up."""
    return count("admitted", stream) - count("abandoned", stream)


def joined(streams: int | Sequence[int]) -> LinearSum:
    """Return the customers who came and did not balk."""
    return count("arrived", streams) - count("balked", streams)


def past_waiting(streams: int | Sequence[int]) -> LinearSum:
    """Return the joiners who wait no more: they have started, given up or been turned away."""
    return total(count(counter, streams) for counter in ("started", "abandoned", "rejected"))


class Payment(NamedTuple):
    """Money that moves from one party to another as the counters grow.

    Attributes:
        parties: If above 0, it stands for a payment to or from each of so many parties, whose name
            ends in `NUMBER`. The rows of ``amount`` then run through them once or more.
    """

    payer: str
    payee: str
    reason: str
    amount: LinearSum
    parties: int = 0


def numbered_party(name: str, row: int) -> str:
    """Return ``provider 3`` for ``provider #`` and the row 2. Other names stay."""
    return f"{name[:-1]}{row + 1}" if name.endswith(NUMBER) else name


def income(payments: Iterable[Payment], parties: str | Iterable[str]) -> LinearSum:
    """Return what ``parties`` receive less what they pay."""
    names = {parties} if isinstance(parties, str) else set(parties)
    terms = [
        (counter, rows, weight * sign)
        for payment in payments
        if (sign := (payment.payee in names) - (payment.payer in names))
        for counter, rows, weight in payment.amount.terms
    ]
    return LinearSum(tuple(terms))


@dataclass(frozen=True)
class ServedMetrics:
    """A stream's number, and the names of its metrics that count only those who are served."""

    stream: int
    wait: str
    sojourn: str
    service_level: str


class Metric(NamedTuple):
    """A figure to estimate: the long-run ratio of two linear sums.

    Attributes:
        name: Its name in every result.
        top: The numerator.
        bottom: The denominator; None for a total over one replication.
        level: Whether such a total is told as it stands at the end of each period.
        at_end: Whether a promise on it is about the last period alone.
        scale: The size against which precision is judged when the figure itself is smaller,
            as a utility that is zero in equilibrium is.
        fraction: Whether it lies between 0 and 1.
        signed: Whether it can be negative, as a profit can.
        by_arrival: Whether it is what customers went through, and so belongs to the period in
            which they arrived. Its sums then use only ``COHORT_COUNTERS``.
        so_far: What those who are present at the end add to the numerator and the denominator,
            for a lower bound on a mean time.
        shown: False for one that says nothing in this market, and is left out of tables.
        internal: Whether it only serves the statistics, and is in no result.
        of_served: If it is the share of a whole stream served on time, that stream's other metrics.
    """

    name: str
    top: LinearSum
    bottom: LinearSum | None = TIME
    scale: float = 0.0
    fraction: bool = False
    signed: bool = False
    by_arrival: bool = False
    so_far: tuple[LinearSum, LinearSum] | None = None
    shown: bool = True
    internal: bool = False
    of_served: ServedMetrics | None = None
    level: bool = False
    at_end: bool = False

    @property
    def is_utilization(self) -> bool:
        """Whether it is the share of time for which some servers are busy."""
        return self.fraction and {name for name, _, _ in self.top.terms} == {"busy_time"}

    @property
    def of_replications(self) -> bool:
        """Whether it is the share of the replications in which something is so."""
        return self.fraction and self.level

    @property
    def bounds(self) -> tuple[float, float]:
        """The least and the most that it can be."""
        return -math.inf if self.signed else 0.0, 1.0 if self.fraction else math.inf


def mean_wait(name: str, streams: int | Sequence[int], scale: float, shown: bool = True) -> Metric:
    """Return the mean wait of those whose service has begun."""
    waited, started = count("wait", streams), count("started", streams)
    so_far = count("waiting_so_far", streams), count("waiting", streams)
    return Metric(name, waited, started, scale, by_arrival=True, so_far=so_far, shown=shown)


def mean_sojourn(name: str, streams: int | Sequence[int]) -> Metric:
    """Return the mean time in the system of those who were served."""
    stayed, served = count("sojourn", streams), count("served", streams)
    so_far = count("sojourn_so_far", streams), count("present", streams)
    return Metric(name, stayed, served, by_arrival=True, so_far=so_far)


def mean_journey(name: str, stream: int) -> Metric:
    """Return the mean time from first arrival to last departure, of the completed journeys."""
    spent, completed = count("journey_time", stream), count("journeys_completed", stream)
    so_far = count("journey_so_far", stream), count("travelling", stream)
    return Metric(name, spent, completed, by_arrival=True, so_far=so_far)


def customer_share(name: str, top: LinearSum, bottom: LinearSum, shown: bool = True) -> Metric:
    """Return a share of customers, or of their attempts."""
    return Metric(name, top, bottom, fraction=True, by_arrival=True, shown=shown)


def journeys_ended(streams: int | Sequence[int]) -> LinearSum:
    """Return the journeys that began at these streams and are over."""
    return count("journeys_completed", streams) + count("journeys_lost", streams)


def abandonment_share(name: str, streams: int | Sequence[int], shown: bool = True) -> Metric:
    """Return the share of joiners who gave up."""
    joiners = past_waiting(streams) + count("waiting", streams)
    return customer_share(name, count("abandoned", streams), joiners, shown)


def qualified(metric: str, suffix: str) -> str:
    """Return ``own_wait_p90`` for ``own_wait``, and ``delay_p90.Acme`` for ``delay.Acme``."""
    stem, dot, party = metric.partition(".")
    return f"{stem}_{suffix}{dot}{party}"


def reading_width(streams: int, facilities: int) -> int:
    """Return the length of one reading."""
    return (
        PROVIDER_COLUMNS.stop + streams * len(STREAM_COUNTERS) + facilities * len(FACILITY_COUNTERS)
    )


def split_reading(reading: Floats, streams: int) -> tuple[Floats, Floats]:
    """Return a reading's counters as two tables, a row for each stream and each facility."""
    cut = reading_width(streams, 0)
    return (
        reading[reading_width(0, 0) : cut].reshape(-1, len(STREAM_COUNTERS)),
        reading[cut:].reshape(-1, len(FACILITY_COUNTERS)),
    )


def widen_reading(reading: Floats, had: int, streams: int, facilities: int) -> Floats:
    """Return a reading of ``had`` streams with zeros for the rows that were added since."""
    wider = np.zeros(reading_width(streams, facilities))
    wider[: reading_width(0, 0)] = reading[: reading_width(0, 0)]
    for old, new in zip(split_reading(reading, had), split_reading(wider, streams), strict=True):
        new[: len(old)] = old
    return wider


@dataclass(frozen=True)
class Period:
    """What happened on the floor between two readings: all that a strategic agent can observe.

    Attributes:
        metrics: Each metric over what became known in this period, such as the waits that ended
            in it; NaN if nothing was seen of it.
    """

    start: float
    end: float
    streams: Floats
    facilities: Floats
    metrics: dict[str, float]

    @property
    def length(self) -> float:
        return self.end - self.start

    def column(self, counter: str) -> Floats:
        """Return how much a counter grew, for each stream or facility."""
        if counter in _OF_STREAMS:
            return self.streams[:, _OF_STREAMS[counter]]
        return self.facilities[:, _OF_FACILITIES[counter]]

    def count(self, counter: str, rows: int | Sequence[int]) -> float:
        """Return how much a counter grew, summed over the streams or facilities ``rows``."""
        if not isinstance(rows, int):
            return float(self.column(counter)[list(rows)].sum())
        if counter in _OF_STREAMS:
            return self.streams.item(rows, _OF_STREAMS[counter])
        return self.facilities.item(rows, _OF_FACILITIES[counter])
