"""Whether a facility has a steady state."""

import math
from collections.abc import Sequence

import numpy as np

from analytics.theory.overload import too_much
from analytics.theory.priority import SATURATION
from analytics.theory.queues.chain import number_present
from analytics.theory.queues.model import (
    Demand,
    Queue,
)


def overload(queue: Queue, demands: Sequence[Demand]) -> str | None:
    """Return the stability condition that fails, if one does."""
    work = sum(each.rate * each.work for each in demands if each.patience == math.inf)
    capacity = queue.servers * queue.speeds[-1]
    if queue.limit < math.inf or not work:
        return None
    if work >= capacity * (1 - SATURATION):
        return too_much(work, capacity)
    if queue.rule not in ("preemptive", "nonpreemptive"):
        return None
    patient = [each for each in demands if each.patience == math.inf and each.rate]
    for rank in sorted({each.rank for each in patient}):
        behind = [each for each in patient if each.rank >= rank]
        work = sum(each.rate * each.work for each in behind)
        ahead = [each for each in demands if each.rank < rank and each.rate]
        left = _capacity_left(queue, ahead, behind)
        if left is not None and work >= left * (1 - SATURATION):
            return too_much(
                work, left, "the work of those who never give up", "higher priorities leave them"
            )
    return None


def _capacity_left(queue: Queue, ahead: list[Demand], behind: list[Demand]) -> float | None:
    """Return the work done for ``behind`` if its queue never empties; None without theory.

    With pre-emption, those ahead form an Erlang A queue of their own, and leave its idle servers.
    Without it, all servers are always busy, so the number of them who wait is a birth-and-death
    chain that falls at the rate ``capacity / work + waiting / patience``. A server that finishes
    turns to those behind only when that number is 0.

    It is exact if all who are ahead have one patience. Otherwise the shortest is used, which gives
    an upper bound, so a stable facility is never called overloaded.
    """
    patience = min((each.patience for each in ahead), default=math.inf)
    alike = ahead if queue.rule == "preemptive" else ahead + behind
    if (
        patience == math.inf
        or not all(each.poisson for each in ahead)
        or not all(each.exponential and each.work == ahead[0].work for each in alike)
    ):
        return None
    rate, speed = sum(each.rate for each in ahead), queue.speeds[-1]
    if queue.rule == "preemptive":
        levels = number_present(Queue(queue.servers, (speed,)), rate, ahead[0].work, patience)
        if levels is None:
            return None
        return speed * float(levels[: queue.servers] @ np.arange(queue.servers, 0, -1))
    # The chain is that of one server as fast as all, given that it is busy.
    capacity = queue.servers * speed
    levels = number_present(Queue(1, (capacity,)), rate, ahead[0].work, patience)
    if levels is None:
        return None
    return capacity * float(levels[1] / levels[1:].sum()) if levels[1:].any() else capacity
