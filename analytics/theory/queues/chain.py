"""Queues whose number present is a birth-and-death chain.

With n present and c servers, it rises at the rate of those who join and falls at the rate

    min(n, c) * speed(n) / work + max(n - c, 0) / patience

That covers M/M/c, Erlang B and A, finite rooms, and speeds, prices and joining that depend on n.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from analytics.deadlines import started_within
from analytics.distributions import Floats
from analytics.theory.birth_death import erlang_b, stationary
from analytics.theory.queues.model import (
    FEWEST_JOINERS,
    ClassFigures,
    Demand,
    Queue,
    QueueFigures,
)
from analytics.theory.queues.waiting import waiting_system

_MOST_STATES = 4_000_000
_NEGLIGIBLE = math.exp(-45)  # the chance of the last state that is kept, over the likeliest's


def birth_and_death(queue: Queue, demands: Sequence[Demand], exact: bool) -> QueueFigures | None:
    """Return the figures of a FCFS queue whose classes share one exponential work and patience."""
    work, patience = demands[0].work, demands[0].patience
    deciding = [each for each in demands if each.choice.by_state]
    steady = sum(each.rate for each in demands if not each.choice.by_state)

    def rates(present: np.ndarray) -> Floats:
        return steady + sum(each.rate * _joiners(queue, each, present)[0] for each in deciding)  # type: ignore[return-value]

    longest = max(len(each.choice.prices) for each in demands) - 1
    levels = number_present(queue, rates if deciding else steady, work, patience, longest)
    lossless = is_lossless(queue, demands)
    if levels is None:
        return waiting_system(queue, demands, exact) if lossless else None
    alike = len(demands) == 1 or not deciding
    classes = tuple(class_figures(queue, levels, each, alike) for each in demands)
    if None in classes:
        return None
    busy = float(levels @ np.minimum(np.arange(len(levels)), queue.servers))
    return QueueFigures(busy / queue.servers, tuple(filter(None, classes)), exact, lossless, levels)


def loss_system(queue: Queue, demands: Sequence[Demand], exact: bool) -> QueueFigures:
    """Return the figures of a facility with no waiting room, by Erlang's loss formula.

    That formula holds for any distribution of work.
    """
    if any(each.choice.by_state or each.choice.prices[1:] for each in demands):
        return _priced_loss_system(queue, demands, exact)
    times = [each.work / queue.speeds[0] for each in demands]
    load = sum(each.rate * time for each, time in zip(demands, times, strict=True))
    blocked = erlang_b(int(queue.limit), load)
    classes = tuple(
        ClassFigures(0.0, time, each.rate * time * (1 - blocked), blocked, on_time=1.0)
        for each, time in zip(demands, times, strict=True)
    )
    return QueueFigures(load * (1 - blocked) / queue.servers, classes, exact)


def _priced_loss_system(queue: Queue, demands: Sequence[Demand], exact: bool) -> QueueFigures:
    """Return the figures of a loss system whose prices or joiners vary with the number present.

    That number is a birth-and-death chain whose rate up is the offered load in each state.
    """

    def loads(present: np.ndarray) -> Floats:
        return sum(each.rate * each.work * _joiners(queue, each, present)[0] for each in demands)  # type: ignore[return-value]

    levels = number_present(queue, loads, 1.0, math.inf, int(queue.limit))
    assert levels is not None
    classes = tuple(filter(None, (class_figures(queue, levels, each, False) for each in demands)))
    # At a full facility, who balks and who is turned away depends on the classes in service.
    exact &= len({each.work for each in demands}) == 1 or not any(
        each.choice.sees_queue for each in demands
    )
    return QueueFigures(float(levels @ np.arange(len(levels))) / queue.servers, classes, exact)


def number_present(
    queue: Queue,
    rate: float | Callable[[np.ndarray], Floats],
    work: float,
    patience: float,
    least: int = 0,
) -> Floats | None:
    """Return the distribution of the number present, on ``least`` states or as many as it needs.

    ``rate`` is that of arrivals, or a function that gives it by the number present.
    """
    size = 2 * (queue.servers + len(queue.speeds)) + 256 + least
    while size <= _MOST_STATES:
        present = np.arange(1, int(min(size, queue.limit)) + 1)
        leaving = np.add(*departures(queue, present, work, patience))
        ratios = (rate(present - 1) if callable(rate) else rate) / leaving
        levels = stationary(ratios)
        if size >= queue.limit or (levels[-1] < _NEGLIGIBLE * levels.max() and ratios[-1] < 1):
            return levels
        size *= 4
    return None


def departures(
    queue: Queue, present: np.ndarray, work: float, patience: float
) -> tuple[Floats, Floats]:
    """Return the rates at which customers finish and give up, by the number present."""
    busy = np.minimum(present, queue.servers)
    return busy * queue.speed(present) / work, (present - busy) / patience


def is_lossless(queue: Queue, demands: Sequence[Demand]) -> bool:
    """Return whether every customer is served, and at one speed."""
    patient = all(each.patience == math.inf and not each.choice.by_state for each in demands)
    return patient and queue.limit == math.inf and len(queue.speeds) == 1


def class_figures(queue: Queue, levels: Floats, demand: Demand, alike: bool) -> ClassFigures | None:
    """Return one class's figures, given the distribution of the number present.

    At one speed, a customer's wait follows from its place in the line. With several it also depends
    on who comes later, and only Little's law is left. That needs all classes to find the same
    numbers present, which ``alike`` says. Otherwise the result is None.
    """
    present, servers, patience = np.arange(len(levels)), queue.servers, demand.patience
    shares, values = _joiners(queue, demand, present)
    joined = float(levels @ shares) if demand.choice.by_state else 1.0
    seen = levels * shares / joined
    rejected = float(seen[-1]) if len(levels) > queue.limit else 0.0
    seen = seen[:-1] if len(levels) > queue.limit else seen  # by those who are admitted
    if not seen.sum():
        return ClassFigures(present=0.0, rejected=1.0, joined=joined, price=0.0, value=0.0)
    rate, served = demand.rate * joined, seen
    wait = sojourn = None
    if len(queue.speeds) == 1:
        service = demand.work / queue.speeds[0]
        giving_up = np.maximum(present[: len(seen)] + 1 - servers, 0) * service / servers / patience
        served = seen / (1 + giving_up)
        abandoned = float(served @ giving_up)
        wait = _wait_of_the_served(seen, servers, 1 / service, patience)
        sojourn = wait + service
        queued = abandoned * patience if patience < math.inf else wait * float(seen.sum())
        inside = rate * (queued + service * float(served.sum()))
    elif alike and (
        patience == math.inf or not (demand.choice.by_state or demand.choice.prices[1:])
    ):
        # Each arrival rate is the class's own share of the whole, which the chain has balanced.
        busy = np.minimum(present, servers)
        waiting = float(levels @ (present - busy))
        admitted = float(levels @ (busy * queue.speed(present))) / demand.work + waiting / patience
        abandoned = waiting / patience / admitted * float(seen.sum())
        inside = float(levels @ present) * rate * float(seen.sum()) / admitted
        if patience == math.inf:
            wait, sojourn = waiting / admitted, float(levels @ present) / admitted
    else:
        return None
    served = served / served.sum()
    price = float(served @ demand.choice.price(present[: len(seen)]))
    value = float(served @ (values / shares)[: len(seen)])
    on_time = _on_time(queue, seen, demand)
    return ClassFigures(wait, sojourn, inside, rejected, abandoned, on_time, joined, price, value)


def _joiners(queue: Queue, demand: Demand, present: np.ndarray) -> tuple[Floats, Floats]:
    """Return the share of a class who join at each number present, and the value they bring."""
    if not demand.choice.by_state:
        return np.ones(len(present)), np.zeros(len(present))
    services = 1 + np.maximum(present + 1 - queue.servers, 0) / queue.servers
    shares, values = demand.choice.joiners(
        present, services * demand.work / queue.speed(present + 1)
    )
    return np.maximum(shares, FEWEST_JOINERS), values


def _wait_of_the_served(seen: Floats, servers: int, service_rate: float, patience: float) -> float:
    """Return Erlang A's mean wait given service.

    One who is k-th in line leaves that place at rate ``servers * service_rate + k / patience``,
    whichever way, and is served in the end with the chance ``servers * service_rate`` over that.
    """
    queued, finishing = seen[servers:], servers * service_rate
    leaving = finishing + np.arange(1, len(queued) + 1) / patience
    served = queued * finishing / leaving
    return float(served @ np.cumsum(1 / leaving) / (seen[:servers].sum() + served.sum()))


def _on_time(queue: Queue, seen: Floats, demand: Demand) -> float | None:
    """Return the share of the served who waited no longer than the deadline."""
    if demand.deadline is None or len(queue.speeds) > 1 or not seen.sum():
        return None
    at_once, queued = seen[: queue.servers].sum(), seen[queue.servers :]
    places = np.flatnonzero(queued > 1e-30 * seen.max()) + 1
    finishing = queue.servers * queue.speeds[0] / demand.work
    served = queued[places - 1] * finishing / (finishing + places / demand.patience)
    in_time = started_within(demand.deadline, places, finishing, demand.patience)
    return min(float((at_once + served @ in_time) / (at_once + served.sum())), 1.0)
