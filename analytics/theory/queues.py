"""Textbook results for one facility fed by several classes.

It covers the birth-and-death queues (M/M/c, Erlang B and A, finite rooms, speeds, prices and
joining that depend on the number present), M/G/1 with static or delay-dependent priority, M/M/c
with priority, and the Allen-Cunneen approximation for the other first-come-first-served queues.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
from scipy.special import betainc, gammainc

from analytics.distributions import Floats
from analytics.theory.choice import Choice
from analytics.theory.overflow import Bursts, bursts_of_the_lost, levels_in_bursts, merged
from analytics.theory.priority import SATURATION, class_times

Rule = Literal["fcfs", "preemptive", "nonpreemptive", "delay_dependent"]

FEWEST_JOINERS = 1e-12  # a share that stands for none, so that their times are still defined
_MOST_STATES = 4_000_000
_MOST_STATES_IN_BURSTS = 50_000


@dataclass(frozen=True)
class Demand:
    """One class of customers.

    Attributes:
        exponential: Whether its work is exponential, which an scv of 1 alone does not say.
        poisson: Whether it arrives as a Poisson process.
        patience: The mean of an exponential patience.
        rank: Its place under static priority, the lowest first.
        slope: How fast it gains delay-dependent priority.
        choice: What it pays, and whether some of ``rate`` balk.
        bursts: How its rate varies, if it is the overflow of other queues.
    """

    rate: float
    work: float = 1.0
    work_scv: float = 1.0
    exponential: bool = True
    arrival_scv: float = 1.0
    poisson: bool = True
    patience: float = math.inf
    rank: int = 0
    slope: float = 1.0
    deadline: float | None = None
    choice: Choice = field(default_factory=Choice)
    bursts: Bursts = field(default_factory=Bursts)

    def thinned(self, share: float) -> Demand:
        """Return the demand of a random share of these customers."""
        return replace(self, rate=self.rate * share, arrival_scv=1 + share * (self.arrival_scv - 1))


@dataclass(frozen=True)
class Queue:
    """A facility: ``speeds`` are each server's with 1, 2, ... present, the last holding on."""

    servers: int
    speeds: tuple[float, ...]
    rule: Rule = "fcfs"
    limit: float = math.inf

    def speed(self, present: np.ndarray) -> Floats:
        return np.array(self.speeds)[np.minimum(present, len(self.speeds)) - 1]


@dataclass(frozen=True)
class ClassFigures:
    """One class's steady state. Times, ``on_time``, price and value are the means of the served.

    Attributes:
        joined: The share of its demand that does not balk. The losses are shares of those.
        price: None if only the distribution of the number present could tell it.
        expected_time: What those expect who are in equilibrium.
    """

    wait: float | None = None
    sojourn: float | None = None
    present: float | None = None
    rejected: float = 0.0
    abandoned: float = 0.0
    on_time: float | None = None
    joined: float = 1.0
    price: float | None = None
    value: float = 0.0
    expected_time: float | None = None

    @property
    def served(self) -> float:
        """The share of those who join that is served."""
        return max(1 - self.rejected - self.abandoned, 0.0)


@dataclass(frozen=True)
class QueueFigures:
    """A facility's steady state.

    Attributes:
        exact: Whether the classes' figures are.
        lossless: Whether all are served at one speed, which makes utilization exact regardless.
        levels: The distribution of the number present, where it is known.
        facilities: Each one's own figures, if these are of several together.
    """

    utilization: float
    classes: tuple[ClassFigures, ...]
    exact: bool
    lossless: bool = False
    levels: Floats | None = None
    facilities: tuple[QueueFigures, ...] = ()


def overload(queue: Queue, demands: Sequence[Demand]) -> str | None:
    """Return the stability condition that fails, if one does."""
    work = sum(each.rate * each.work for each in demands if each.patience == math.inf)
    capacity = queue.servers * queue.speeds[-1]
    if queue.limit < math.inf or not work:
        return None
    if work >= capacity * (1 - SATURATION):
        return (
            f"the arriving work, {work:.6g}, must be below servers × service_rate, {capacity:.6g}"
        )
    if queue.rule not in ("preemptive", "nonpreemptive"):
        return None
    patient = [each for each in demands if each.patience == math.inf and each.rate]
    for rank in sorted({each.rank for each in patient}):
        behind = [each for each in patient if each.rank >= rank]
        work = sum(each.rate * each.work for each in behind)
        ahead = [each for each in demands if each.rank < rank and each.rate]
        left = _capacity_left(queue, ahead, behind)
        if left is not None and work >= left * (1 - SATURATION):
            return (
                f"the work of those who never give up, {work:.6g}, must be below the capacity "
                f"that higher priorities leave them, {left:.6g}"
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
        levels = _levels(Queue(queue.servers, (speed,)), rate, ahead[0].work, patience)
        if levels is None:
            return None
        return speed * float(levels[: queue.servers] @ np.arange(queue.servers, 0, -1))
    # The chain is that of one server as fast as all, given that it is busy.
    capacity = queue.servers * speed
    levels = _levels(Queue(1, (capacity,)), rate, ahead[0].work, patience)
    if levels is None:
        return None
    return capacity * float(levels[1] / levels[1:].sum()) if levels[1:].any() else capacity


def _as_served(queue: Queue, demands: Sequence[Demand]) -> Queue:
    """Return the queue as first come, first served, if no class ranks above another."""
    equal = len({(each.rank, each.slope) for each in demands}) == 1
    return replace(queue, rule="fcfs") if equal else queue


def _is_memoryless(demands: Sequence[Demand]) -> bool:
    alike = len({(each.work, each.patience) for each in demands}) == 1
    return alike and all(each.exponential for each in demands)


def has_product_form(queue: Queue, demands: Sequence[Demand]) -> bool:
    """Return whether a facility is a node of a Jackson network, given Poisson arrivals.

    In a network of such nodes each one's customers fare as if they came as a Poisson process, and
    those who leave the network do so as independent Poisson processes (Kelly, 1979, chapter 3).
    """
    keeps = queue.limit == math.inf and all(
        each.patience == math.inf and not each.choice.by_state for each in demands
    )
    return keeps and _as_served(queue, demands).rule == "fcfs" and _is_memoryless(demands)


def evaluate(queue: Queue, demands: Sequence[Demand]) -> QueueFigures | None:
    """Return the steady state of a stable facility, or None where there is no theory for it."""
    if not queue.servers or not sum(each.rate for each in demands):
        return None
    queue, memoryless = _as_served(queue, demands), _is_memoryless(demands)
    poisson = all(each.poisson for each in demands)
    smooth = all(each.arrival_scv == 1 for each in demands)
    if any(each.bursts.variance for each in demands) and allows_for_bursts(queue, demands):
        return _in_bursts(queue, demands)
    if queue.rule == "fcfs" and memoryless and smooth:
        return _birth_and_death(queue, demands, poisson)
    if len(queue.speeds) > 1:
        return None
    if queue.limit <= queue.servers and smooth:
        return _loss_system(queue, demands, poisson)
    if any(each.choice.by_state for each in demands):
        return None
    if queue.limit < math.inf or any(each.patience < math.inf for each in demands):
        return None
    return _waiting_system(queue, demands, poisson and (queue.servers == 1 or memoryless))


def _levels(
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
        leaving = np.add(*_departures(queue, present, work, patience))
        ratios = (rate(present - 1) if callable(rate) else rate) / leaving
        with np.errstate(divide="ignore"):
            logs = np.concatenate([[0.0], np.cumsum(np.log(ratios))])
        if size >= queue.limit or (logs[-1] < logs.max() - 45 and ratios[-1] < 1):
            weights = np.exp(logs - logs.max())
            return weights / weights.sum()
        size *= 4
    return None


def _departures(
    queue: Queue, present: np.ndarray, work: float, patience: float
) -> tuple[Floats, Floats]:
    """Return the rates at which customers finish and give up, by the number present."""
    busy = np.minimum(present, queue.servers)
    return busy * queue.speed(present) / work, (present - busy) / patience


def allows_for_bursts(queue: Queue, demands: Sequence[Demand]) -> bool:
    """Return whether `evaluate` takes account of the demands' bursts, and does not ignore them."""
    plain = all(each.arrival_scv == 1 and not each.choice.by_state for each in demands)
    fcfs = _as_served(queue, demands).rule == "fcfs" and len(queue.speeds) == 1
    return plain and fcfs and _is_memoryless(demands)


def _in_bursts(queue: Queue, demands: Sequence[Demand]) -> QueueFigures | None:
    bursty = [each for each in demands if each.bursts.variance]
    rate = sum(each.rate for each in bursty)
    steady = sum(each.rate for each in demands if not each.bursts.variance)
    if not (bursts := merged((each.rate / rate, each.bursts) for each in bursty)).variance:
        return _birth_and_death(queue, demands, False)
    size = 2 * queue.servers + 64 + max(len(each.choice.prices) for each in demands)
    while size <= _MOST_STATES_IN_BURSTS:
        present = np.arange(1, int(min(size, queue.limit)) + 1)
        leaving = np.add(*_departures(queue, present, demands[0].work, demands[0].patience))
        levels, seen = levels_in_bursts(rate, bursts, steady, leaving)
        if size >= queue.limit or seen[-1] < 1e-12:
            classes = (
                _class_in_chain(queue, seen if each.bursts.variance else levels, each, False)
                for each in demands
            )
            busy = float(levels @ np.minimum(np.arange(len(levels)), queue.servers))
            lossless = _is_lossless(queue, demands)
            found = tuple(filter(None, classes))
            return QueueFigures(busy / queue.servers, found, False, lossless, levels)
        size *= 4
    return _birth_and_death(queue, demands, False)


def lost_in_bursts(queue: Queue, demands: Sequence[Demand], found: QueueFigures) -> Bursts | None:
    """Return the bursts of those who give up or are turned away; None if they are not known."""
    pairs = [(each, own) for each, own in zip(demands, found.classes, strict=True) if each.rate]
    if found.levels is None or len({(each.work, each.patience) for each, _ in pairs}) != 1:
        return None
    present, (first, _) = np.arange(1, len(found.levels)), pairs[0]
    finishing, giving_up = _departures(queue, present, first.work, first.patience)
    rejected = sum(each.rate * own.joined * own.rejected for each, own in pairs)
    refused = rejected / found.levels[-1] if rejected else 0.0
    return bursts_of_the_lost(found.levels, finishing + giving_up, giving_up, refused)


def _joiners(queue: Queue, demand: Demand, present: np.ndarray) -> tuple[Floats, Floats]:
    """Return `Choice.joiners`, for a class that has not been thinned already."""
    if not demand.choice.by_state:
        return np.ones(len(present)), np.zeros(len(present))
    services = 1 + np.maximum(present + 1 - queue.servers, 0) / queue.servers
    shares, values = demand.choice.joiners(
        present, services * demand.work / queue.speed(present + 1)
    )
    return np.maximum(shares, FEWEST_JOINERS), values


def _birth_and_death(queue: Queue, demands: Sequence[Demand], exact: bool) -> QueueFigures | None:
    work, patience = demands[0].work, demands[0].patience
    deciding = [each for each in demands if each.choice.by_state]
    steady = sum(each.rate for each in demands if not each.choice.by_state)

    def rates(present: np.ndarray) -> Floats:
        return steady + sum(each.rate * _joiners(queue, each, present)[0] for each in deciding)  # type: ignore[return-value]

    longest = max(len(each.choice.prices) for each in demands) - 1
    levels = _levels(queue, rates if deciding else steady, work, patience, longest)
    lossless = _is_lossless(queue, demands)
    if levels is None:
        return _waiting_system(queue, demands, exact) if lossless else None
    alike = len(demands) == 1 or not deciding
    classes = tuple(_class_in_chain(queue, levels, each, alike) for each in demands)
    if None in classes:
        return None
    busy = float(levels @ np.minimum(np.arange(len(levels)), queue.servers))
    return QueueFigures(busy / queue.servers, tuple(filter(None, classes)), exact, lossless, levels)


def _class_in_chain(
    queue: Queue, levels: Floats, demand: Demand, alike: bool
) -> ClassFigures | None:
    """Return what one class meets. If all are ``alike``, they find the same numbers present.

    At one speed, a customer's fate follows from its place in the line. Otherwise it also depends on
    who comes later, and only Little's law is left.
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


def _is_lossless(queue: Queue, demands: Sequence[Demand]) -> bool:
    patient = all(each.patience == math.inf and not each.choice.by_state for each in demands)
    return patient and queue.limit == math.inf and len(queue.speeds) == 1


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
    """Return the share of the served who waited no longer than the deadline.

    The wait of one who is k-th in line is Erlang if nobody gives up. Otherwise, given that it is
    served, its wait W is a sum of exponentials with the rates ``finishing + i / patience`` for
    i = 1, ..., k, so that 1 - exp(-W / patience) is Beta(k, finishing * patience + 1).
    """
    if demand.deadline is None or len(queue.speeds) > 1 or not seen.sum():
        return None
    at_once, queued = seen[: queue.servers].sum(), seen[queue.servers :]
    places = np.flatnonzero(queued > 1e-30 * seen.max()) + 1
    finishing = queue.servers * queue.speeds[0] / demand.work
    served = queued[places - 1] * finishing / (finishing + places / demand.patience)
    if demand.patience == math.inf:
        in_time = gammainc(places, finishing * demand.deadline)
    else:
        gone = -math.expm1(-demand.deadline / demand.patience)
        in_time = betainc(places, finishing * demand.patience + 1, gone)
    return min(float((at_once + served @ in_time) / (at_once + served.sum())), 1.0)


def erlang_b(servers: int, load: float) -> float:
    """Return the share of Poisson arrivals that find all servers busy, when nobody waits."""
    blocked = 1.0
    for server in range(1, servers + 1):
        blocked = load * blocked / (server + load * blocked)
    return blocked


def _loss_system(queue: Queue, demands: Sequence[Demand], exact: bool) -> QueueFigures:
    """Erlang's loss formula holds for any distribution of work, and so does its chain."""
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
    """The number present is that of a chain whose arrivals are the offered load in each state."""

    def loads(present: np.ndarray) -> Floats:
        return sum(each.rate * each.work * _joiners(queue, each, present)[0] for each in demands)  # type: ignore[return-value]

    levels = _levels(queue, loads, 1.0, math.inf, int(queue.limit))
    assert levels is not None
    classes = tuple(filter(None, (_class_in_chain(queue, levels, each, False) for each in demands)))
    # At a full facility, who balks and who is turned away depends on the classes in service.
    exact &= len({each.work for each in demands}) == 1 or not any(
        each.choice.sees_queue for each in demands
    )
    return QueueFigures(float(levels @ np.arange(len(levels))) / queue.servers, classes, exact)


def _waiting_system(queue: Queue, demands: Sequence[Demand], exact: bool) -> QueueFigures:
    """Work out one server as fast as all together, then scale its waits for their number.

    The scale is Erlang's chance of waiting over the load, which is exact for exponential work of
    one mean without pre-emption, times the Allen-Cunneen factor for the arrivals.
    """
    rates = np.array([each.rate for each in demands])
    times = np.array([each.work for each in demands]) / queue.speeds[0]
    scvs = np.array([each.work_scv for each in demands])
    load = float(rates @ times) / queue.servers
    if queue.rule == "preemptive" and queue.servers > 1:
        return QueueFigures(load, (ClassFigures(),) * len(demands), False, lossless=True)
    waits, stretch = _single_server(queue.rule, demands, rates, times / queue.servers, scvs)
    blocked = erlang_b(queue.servers, load * queue.servers)
    work_scv = float(rates @ (times**2 * (1 + scvs)) * rates.sum() / (rates @ times) ** 2 - 1)
    arrival_scv = float(rates @ [each.arrival_scv for each in demands] / rates.sum())
    waits *= blocked / (1 - load * (1 - blocked)) / load * (arrival_scv + work_scv) / (1 + work_scv)
    sojourns = waits + times * stretch
    classes = tuple(
        ClassFigures(wait, sojourn, rate * sojourn)
        for wait, sojourn, rate in zip(
            waits.tolist(), sojourns.tolist(), rates.tolist(), strict=True
        )
    )
    return QueueFigures(load, classes, exact, lossless=True)


def _single_server(
    rule: Rule, demands: Sequence[Demand], rates: Floats, times: Floats, scvs: Floats
) -> tuple[Floats, Floats]:
    """Return each class's M/G/1 wait, and the factor by which interruptions stretch its service."""
    unstretched = np.ones(len(rates))
    if rule in ("fcfs", "delay_dependent"):
        waits = class_times(rates, times, scvs).waits
        if rule == "delay_dependent":
            waits = _kleinrock(
                float(waits[0]), rates * times, np.array([each.slope for each in demands])
            )
        return waits, unstretched
    # Classes of one rank share a queue, so they act as one class of mixed work.
    _, level = np.unique([each.rank for each in demands], return_inverse=True)
    weights = np.maximum(rates, 1e-300 / times.min())
    rate, first, second = (
        np.bincount(level, weights * each) for each in (1, times, times**2 * (1 + scvs))
    )
    mean = first / rate
    found = class_times(rate, mean, second / rate / mean**2 - 1, rule)
    return found.waits[level], ((found.delays - found.waits) / mean)[level]


def _kleinrock(fcfs_wait: float, loads: Floats, slopes: Floats) -> Floats:
    """Return the mean waits under delay-dependent priority, from the slowest to gain it upwards."""
    waits = np.zeros(len(loads))
    for each in np.argsort(slopes):
        slower, faster = slopes < slopes[each], slopes > slopes[each]
        overtaken = (loads * waits)[slower] @ (1 - slopes[slower] / slopes[each])
        overtaking = loads[faster] @ (1 - slopes[each] / slopes[faster])
        waits[each] = (fcfs_wait - overtaken) / (1 - overtaking)
    return waits
