"""Who is served next.

A facility keeps one first-in-first-out *lane* for each class of customer, and a discipline
picks among the customers at their heads. The queues that it shares with other facilities follow
its own lanes.
"""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, chain
from operator import attrgetter
from typing import Protocol, TypeVar

from analytics.errors import InputError
from policies.rules import priority_key
from policies.scores import HighestScore


class Waiting(Protocol):
    """What a built-in discipline may know of a customer."""

    entered: float
    lane: int


Customer = TypeVar("Customer", bound=Waiting)
Lanes = Sequence[dict[Customer, None]]  # a dictionary serves as an ordered set
_ENTERED = attrgetter("entered")


@dataclass(frozen=True)
class FirstComeFirstServed:
    """Serve in order of arrival."""

    lanes = 1
    preemptive = False

    def pick(self, lanes: Lanes[Customer], now: float, order: int) -> Customer:
        if len(lanes) == 1:
            return next(iter(lanes[0]))
        return min((next(iter(lane)) for lane in lanes if lane), key=_ENTERED)


@dataclass(frozen=True)
class Priority:
    """Serve the lane of best rank, then the customer of highest accrued priority.

    This one rule covers static priority (one order), an order drawn anew each busy period
    (several), and delay-dependent priority (equal ranks and unequal rates).

    Attributes:
        orders: For each order, the rank of every lane. Rank 0 goes first.
        weights: The chance that a busy period is run under each order.
        rates: How fast a customer of each lane gains priority while it waits. Among equal
            priorities the earlier arrival goes first, and then the lower lane.
        preemptive: Whether an arrival interrupts a customer of worse rank, who later resumes.
    """

    orders: tuple[tuple[int, ...], ...]
    weights: tuple[float, ...]
    rates: tuple[float, ...]
    preemptive: bool = False

    @classmethod
    def static(cls, ranks: Sequence[int], *, preemptive: bool = False) -> Priority:
        """Return a fixed order."""
        return cls.mixed([(ranks, 1.0)], preemptive=preemptive)

    @classmethod
    def mixed(
        cls, mixture: Sequence[tuple[Sequence[int], float]], *, preemptive: bool = False
    ) -> Priority:
        """Return the rule that draws one of the (ranks, probability) pairs each busy period."""
        orders = tuple(tuple(ranks) for ranks, _ in mixture)
        weights = tuple(weight for _, weight in mixture)
        return cls(orders, weights, (1.0,) * len(orders[0]), preemptive)

    @classmethod
    def delay_dependent(cls, rates: Sequence[float]) -> Priority:
        """Return Kleinrock's rule. A rate of zero always yields, and infinity never does."""
        ranks = tuple(0 if rate == float("inf") else 2 if rate == 0 else 1 for rate in rates)
        finite = tuple(rate if rank == 1 else 1.0 for rate, rank in zip(rates, ranks, strict=True))
        return cls((ranks,), (1.0,), finite)

    @property
    def lanes(self) -> int:
        return len(self.rates)

    @cached_property
    def thresholds(self) -> tuple[float, ...]:
        """The points of [0, 1) at which one order gives way to the next."""
        return tuple(accumulate(weight / sum(self.weights) for weight in self.weights[:-1]))

    def draw_order(self, uniform: float) -> int:
        return bisect_right(self.thresholds, uniform)

    def pick(self, lanes: Lanes[Customer], now: float, order: int) -> Customer:
        best: Customer | None = None
        best_key = (float("inf"), 0.0, 0.0)
        ranks, rates = self.orders[order], self.rates
        for lane in lanes:
            if lane:
                head = next(iter(lane))
                key = priority_key(ranks[head.lane], rates[head.lane], head.entered, now)
                if key < best_key:
                    best, best_key = head, key
        assert best is not None
        return best

    def victim(self, serving: Lanes[Customer], lane: int, order: int) -> Customer | None:
        """Return whom an arrival to ``lane`` interrupts: the latest starter of the worst rank."""
        ranks = self.orders[order]
        worst = lane
        for other, customers in enumerate(serving):
            if customers and ranks[other] > ranks[worst]:
                worst = other
        return None if worst == lane else next(reversed(serving[worst]))


@dataclass(frozen=True)
class CustomDiscipline:
    """A user's function of the waiting customers, oldest first, and the time."""

    choose: Callable[[list[Customer], float], Customer]

    lanes = 1
    preemptive = False

    def pick(self, lanes: Lanes[Customer], now: float, order: int) -> Customer:
        waiting = sorted(chain.from_iterable(lanes), key=_ENTERED)
        if (chosen := self.choose(waiting.copy(), now)) not in waiting:
            raise InputError(
                f"policies: discipline returned {chosen!r}. Return one of the waiting customers."
            )
        return chosen


Discipline = FirstComeFirstServed | Priority | HighestScore | CustomDiscipline
