"""The floor's decision rules: prices, joining, routing, admission, referral, speed and so on.

The classes hold a rule's settings. The plain functions of numbers are called by both engines, so
they may use only what Numba can compile.
"""

import math
from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from numbers import Real
from typing import Literal, TypeVar

from analytics.errors import InputError

Station = TypeVar("Station")  # the engine's object for a facility


@dataclass(frozen=True)
class Prices:
    """Quote ``amounts[n]`` to a customer who finds n present. The last holds beyond the list."""

    amounts: tuple[float, ...] = (0.0,)

    def quote(self, present: int, now: float) -> float:
        return self.amounts[min(present, len(self.amounts) - 1)]


@dataclass(frozen=True)
class Joining:
    """Which potential customers join, and which balk.

    Attributes:
        probability: The chance that a potential customer considers it at all.
        weighs: Whether it then joins only if its value covers the price and the cost of its time.
        expected_time: The time that it expects in the system; None if it judges by the queue.
        put_off: Whether those who do not consider it would pay the price, and stay away because
            of the wait. For a user that is a bad visit, as it is when the wait tips its weighing.
    """

    probability: float
    weighs: bool = False
    waiting_cost: float = 0.0
    expected_time: float | None = None
    put_off: bool = False

    @property
    def sees_queue(self) -> bool:
        """Whether a longer queue keeps more customers away, even at one price."""
        return self.expected_time is None and self.waiting_cost > 0


def is_worth_joining(surplus: float, probability: float, tie_width: float, uniform: float) -> bool:
    """Return whether a customer joins, whose value exceeds its costs by ``surplus``.

    It joins if the surplus is 0 or more. One who falls short by less than ``tie_width`` joins with
    a chance that rises to 1 as the shortfall vanishes, so that those who are indifferent can split.
    ``uniform`` is the number, below ``probability``, by which it came to consider joining.
    """
    return surplus * probability + tie_width * uniform >= 0


def expected_wait(
    ahead: int, present: int, work_present: float, own_work: float, capacity: float
) -> float:
    """Return the wait that a customer expects who finds every server busy.

    A server must become free once for each of those ``ahead``, and then once more. Each time takes
    the mean work of those present, over the ``capacity``: the speed of all servers together.
    """
    usual_work = work_present / present if present else own_work
    return (ahead + 1) * usual_work / capacity


def priority_key(
    rank: float, rate: float, entered: float, now: float
) -> tuple[float, float, float]:
    """Return a key that sorts first the best rank, then the most accrued priority, then age."""
    return rank, (entered - now) * rate, entered


def goes_off_duty(staffed: int, has_work: bool, finishes_queue: bool) -> bool:
    """Return whether a server who is not wanted leaves. The last may stay to finish the queue."""
    return staffed > 1 or not (has_work and finishes_queue)


Routing = Literal["random", "shortest", "shared"]
RANDOM, SHORTEST, SHARED = range(3)  # as numbers, for the kernel
ROUTINGS: dict[Routing, int] = {"random": RANDOM, "shortest": SHORTEST, "shared": SHARED}
CLOSED_RANK, FULL_RANK = 2.0**40, 2.0**41
ENDLESS_ROOM = 2**40  # stands for no admission limit in a sum of them


@dataclass(frozen=True)
class Route:
    """Several facilities, of which a customer takes one of the lowest `route_rank`.

    Ties have equal chances. Under ``shared`` a facility with no free server has no rank, and if
    none has one the customer waits for whichever is free first.
    """

    facilities: tuple[int, ...]
    rule: Routing


def route_rank(
    rule: int, place: int, present: int, servers: int, free: bool, has_room: bool
) -> float:
    """Return the rank of the facility at ``place`` in a route; infinity if it has none."""
    if rule == SHARED:
        return place if free and has_room else math.inf
    if rule == RANDOM:
        return 0.0 if servers else CLOSED_RANK
    if not has_room:
        return FULL_RANK
    return present / servers if servers else CLOSED_RANK + present


@dataclass(frozen=True)
class Admission:
    """Admit while fewer than ``limit`` customers are present."""

    limit: float

    def admits(self, present: int) -> bool:
        return present < self.limit


@dataclass(frozen=True)
class RandomDispatch:
    """Send a request to any available facility with equal chance."""

    def choose(self, available: Sequence[Station], uniform: float, now: float) -> Station:
        return available[int(uniform * len(available))]


@dataclass(frozen=True)
class Referral:
    """Send a served customer on to one of ``streams``, with the matching chance, or to none."""

    streams: tuple[int, ...]
    chances: tuple[float, ...]

    @cached_property
    def thresholds(self) -> tuple[float, ...]:
        return tuple(accumulate(self.chances))

    def choose(self, uniform: float) -> int | None:
        place = bisect_right(self.thresholds, uniform)
        return self.streams[place] if place < len(self.streams) else None


@dataclass(frozen=True)
class Reserve:
    """Stay free for dispatch until ``threshold`` customers wait."""

    threshold: int

    def starts(self, waiting: int) -> bool:
        return waiting >= self.threshold


@dataclass(frozen=True)
class Speeds:
    """Work at ``rates[n - 1]`` with n customers present. The last rate holds beyond the list.

    Attributes:
        rates: The work that each server does in a unit of time.
        costs: The facility's cost per unit of time with 0, 1, 2, ... present, likewise.
    """

    rates: tuple[float, ...]
    costs: tuple[float, ...] = (0.0,)

    @property
    def constant(self) -> bool:
        return len(self.rates) == 1 and self.costs == (0.0,)

    def rate(self, present: int) -> float:
        return self.rates[min(max(present, 1), len(self.rates)) - 1]

    def cost(self, present: int) -> float:
        return self.costs[min(present, len(self.costs) - 1)]


@dataclass(frozen=True)
class Switching:
    """Turn to the second stage with ``batch`` customers in hand.

    Unless ``exact``, also turn as soon as the first stage has no work.
    """

    batch: int
    exact: bool


def switches_stage(in_hand: int, batch: int, exact: bool, has_work: bool) -> bool:
    """Return whether a server turns to the second stage, by the settings of a `Switching`."""
    return in_hand >= batch or not (exact or has_work)


@dataclass(frozen=True)
class Fleet:
    """Servers who are individual providers. The one who has been idle longest takes the next job.

    Attributes:
        members: A byte for each provider, which is 1 if it works. One who stops finishes its job.
        pickup: The `pickup_time` when only one provider is idle.
        reserve: A job is dispatched only while more than this are idle.
        queue: If not, a customer who cannot be dispatched at once is turned away.
    """

    members: bytes
    pickup: float = 0.0
    reserve: int = 0
    queue: bool = True


def pickup_time(pickup: float, idle: int) -> float:
    """Return the time to reach a customer, with ``idle`` providers free, the one who goes included.

    The distance to the nearest of n points in a plane falls as the square root of n.
    """
    return pickup / math.sqrt(idle) if pickup else 0.0  # the root is slow


@dataclass(frozen=True)
class CustomAdmission:
    """A user's function of the number present."""

    function: Callable[[int], bool]

    def admits(self, present: int) -> bool:
        if (answer := self.function(present)) not in (True, False):
            raise InputError(f"policies: admission returned {answer!r}. Return True or False.")
        return answer


@dataclass(frozen=True)
class CustomPrice:
    """A user's function of the number present and the time."""

    function: Callable[[int, float], float]

    def quote(self, present: int, now: float) -> float:
        price = self.function(present, now)
        if not (isinstance(price, Real) and 0 <= price < math.inf):
            raise InputError(f"policies: price returned {price!r}. Return a number, 0 or more.")
        return float(price)


@dataclass(frozen=True)
class CustomDispatch:
    """A user's function of the available facilities and a uniform random number."""

    function: Callable[[Sequence[Station], float], Station]

    def choose(self, available: Sequence[Station], uniform: float, now: float) -> Station:
        if (chosen := self.function(list(available), uniform)) not in available:
            raise InputError(
                f"policies: dispatch returned {chosen!r}. Return one of the facilities given to it."
            )
        return chosen
