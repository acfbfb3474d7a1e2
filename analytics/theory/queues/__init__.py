"""Textbook results for one facility that serves several classes.

`evaluate` chooses the model that fits: a birth-and-death ``chain``, the same with arrivals in
``bursts``, or the formulas for ``waiting`` with priority or with general times.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

from analytics.theory.queues.bursts import in_bursts, lost_in_bursts
from analytics.theory.queues.chain import birth_and_death, loss_system
from analytics.theory.queues.model import FEWEST_JOINERS, ClassFigures, Demand, Queue, QueueFigures
from analytics.theory.queues.stability import overload
from analytics.theory.queues.waiting import waiting_system

__all__ = [
    "FEWEST_JOINERS",
    "ClassFigures",
    "Demand",
    "Queue",
    "QueueFigures",
    "allows_for_bursts",
    "evaluate",
    "has_product_form",
    "lost_in_bursts",
    "overload",
]


def evaluate(queue: Queue, demands: Sequence[Demand]) -> QueueFigures | None:
    """Return the steady state of a stable facility, or None where there is no theory for it."""
    if not queue.servers or not sum(each.rate for each in demands):
        return None
    queue, memoryless = _as_served(queue, demands), _is_memoryless(demands)
    poisson = all(each.poisson for each in demands)
    smooth = all(each.arrival_scv == 1 for each in demands)
    if any(each.bursts.variance for each in demands) and allows_for_bursts(queue, demands):
        return in_bursts(queue, demands)
    if queue.rule == "fcfs" and memoryless and smooth:
        return birth_and_death(queue, demands, poisson)
    if len(queue.speeds) > 1:
        return None
    if queue.limit <= queue.servers and smooth:
        return loss_system(queue, demands, poisson)
    if any(each.choice.by_state for each in demands):
        return None
    if queue.limit < math.inf or any(each.patience < math.inf for each in demands):
        return None
    return waiting_system(queue, demands, poisson and (queue.servers == 1 or memoryless))


def has_product_form(queue: Queue, demands: Sequence[Demand]) -> bool:
    """Return whether a facility is a node of a Jackson network, given Poisson arrivals.

    In a network of such nodes each one's customers fare as if they came as a Poisson process, and
    those who leave the network do so as independent Poisson processes (Kelly, 1979, chapter 3).
    """
    keeps = queue.limit == math.inf and all(
        each.patience == math.inf and not each.choice.by_state for each in demands
    )
    return keeps and _as_served(queue, demands).rule == "fcfs" and _is_memoryless(demands)


def allows_for_bursts(queue: Queue, demands: Sequence[Demand]) -> bool:
    """Return whether `evaluate` takes account of the demands' bursts, and does not ignore them."""
    plain = all(each.arrival_scv == 1 and not each.choice.by_state for each in demands)
    fcfs = _as_served(queue, demands).rule == "fcfs" and len(queue.speeds) == 1
    return plain and fcfs and _is_memoryless(demands)


def _as_served(queue: Queue, demands: Sequence[Demand]) -> Queue:
    """Return the queue as first come, first served, if no class ranks above another."""
    equal = len({(each.rank, each.slope) for each in demands}) == 1
    return replace(queue, rule="fcfs") if equal else queue


def _is_memoryless(demands: Sequence[Demand]) -> bool:
    """Return whether all classes have the same exponential work and the same patience."""
    alike = len({(each.work, each.patience) for each in demands}) == 1
    return alike and all(each.exponential for each in demands)
