"""A queue that receives or sends overflow traffic, by the method of `theory.overflow`."""

from collections.abc import Sequence

import numpy as np

from analytics.theory.overflow import Bursts, bursts_of_the_lost, levels_in_bursts, merged
from analytics.theory.queues.chain import birth_and_death, class_figures, departures, is_lossless
from analytics.theory.queues.model import Demand, Queue, QueueFigures

_MOST_STATES_IN_BURSTS = 50_000


def in_bursts(queue: Queue, demands: Sequence[Demand]) -> QueueFigures | None:
    """Return the figures of a birth-and-death queue that some customers reach in bursts."""
    bursty = [each for each in demands if each.bursts.variance]
    rate = sum(each.rate for each in bursty)
    steady = sum(each.rate for each in demands if not each.bursts.variance)
    if not (bursts := merged((each.rate / rate, each.bursts) for each in bursty)).variance:
        return birth_and_death(queue, demands, False)
    size = 2 * queue.servers + 64 + max(len(each.choice.prices) for each in demands)
    while size <= _MOST_STATES_IN_BURSTS:
        present = np.arange(1, int(min(size, queue.limit)) + 1)
        leaving = np.add(*departures(queue, present, demands[0].work, demands[0].patience))
        levels, seen = levels_in_bursts(rate, bursts, steady, leaving)
        if size >= queue.limit or seen[-1] < 1e-12:
            classes = (
                class_figures(queue, seen if each.bursts.variance else levels, each, False)
                for each in demands
            )
            busy = float(levels @ np.minimum(np.arange(len(levels)), queue.servers))
            lossless = is_lossless(queue, demands)
            found = tuple(filter(None, classes))
            return QueueFigures(busy / queue.servers, found, False, lossless, levels)
        size *= 4
    return birth_and_death(queue, demands, False)


def lost_in_bursts(queue: Queue, demands: Sequence[Demand], found: QueueFigures) -> Bursts | None:
    """Return the bursts of those who give up or are turned away; None if they are not known."""
    pairs = [(each, own) for each, own in zip(demands, found.classes, strict=True) if each.rate]
    if found.levels is None or len({(each.work, each.patience) for each, _ in pairs}) != 1:
        return None
    present, (first, _) = np.arange(1, len(found.levels)), pairs[0]
    finishing, giving_up = departures(queue, present, first.work, first.patience)
    rejected = sum(each.rate * own.joined * own.rejected for each, own in pairs)
    refused = rejected / found.levels[-1] if rejected else 0.0
    return bursts_of_the_lost(found.levels, finishing + giving_up, giving_up, refused)
