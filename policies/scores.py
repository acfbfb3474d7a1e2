"""Choosing by a user's score: who is served next, and which facility takes a customer."""

import heapq
import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from itertools import takewhile
from numbers import Real
from typing import Any, TypeAlias

import numpy as np

from analytics.errors import InputError

Customer: TypeAlias = Any  # the agents, whose classes are in a higher layer
Station: TypeAlias = Any
Key = tuple[float, float, int]
_SPARE_ENTRIES = 64


def _checked(score: object, rule: str) -> float:
    if not (isinstance(score, float | Real | np.bool_) and math.isfinite(score)):
        raise InputError(f"policies: {rule} returned {score!r}. Return a finite number.")
    return float(score)


@dataclass(frozen=True)
class HighestScore:
    """Serve the waiting customer with the highest score; of equals, the one who came first.

    Attributes:
        function: Takes a customer's work, its time in this queue and the number of its stream.
        fixed: Whether a score is known not to change with time, so that it is needed only once.
    """

    function: Callable[[float, float, int], float]
    fixed: bool = False

    lanes = 1
    preemptive = False

    def key(self, customer: Customer, now: float) -> Key:
        """Return a key that sorts first the customer to be served first."""
        score = self.function(customer.work, now - customer.entered, customer.entrance.index)
        return -_checked(score, "score"), customer.entered, customer.number

    def pick(self, lanes: Sequence[Collection[Customer]], now: float, order: int) -> Customer:
        return min((each for lane in lanes for each in lane), key=lambda x: self.key(x, now))


class Ranking:
    """A heap of one lane's customers by their fixed scores, so that a pick need not look at all.

    Those who have joined the lane are added at the next pick. Those who have left it stay in the
    heap until they reach its top, or until they are most of it.
    """

    def __init__(self) -> None:
        self._heap: list[tuple[Key, Customer]] = []

    def first(self, rule: HighestScore, lane: Any, now: float) -> Customer:
        """Return the customer of ``lane``, which is not empty, with the highest score."""
        heap = self._heap
        if len(heap) > 2 * len(lane) + _SPARE_ENTRIES:
            heap[:] = sorted(entry for entry in heap if entry[1] in lane)
        for customer in takewhile(lambda each: not each.ranked, reversed(lane)):
            customer.ranked = True
            heapq.heappush(heap, (rule.key(customer, now), customer))
        while heap[0][1] not in lane:
            heapq.heappop(heap)
        return heap[0][1]


@dataclass(frozen=True)
class ScoredDispatch:
    """Send a request to the available facility with the highest score; among equals, at random.

    Attributes:
        function: Takes a facility's number, how many are present there, its speed, and how long it
            has been available.
    """

    function: Callable[[int, int, float, float], float]

    def choose(self, available: Sequence[Station], uniform: float, now: float) -> Station:
        facts = ((x.index, x.present, x.speed, now - x.available_since) for x in available)
        scores = [_checked(self.function(*each), "dispatch") for each in facts]
        best = max(scores)
        tied = [each for each, score in zip(available, scores, strict=True) if score == best]
        return tied[int(uniform * len(tied))]
