"""Queues in which all customers wait until served: M/G/1 with priority, and Allen-Cunneen."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.integrate import quad
from scipy.special import gammaincc

from analytics.distributions import Floats
from analytics.theory.birth_death import erlang_b
from analytics.theory.priority import class_times
from analytics.theory.queues.model import ClassFigures, Demand, Queue, QueueFigures, Rule


def waiting_system(queue: Queue, demands: Sequence[Demand], exact: bool) -> QueueFigures:
    """Return the figures of a queue that loses nobody, from one server as fast as all together.

    That server's waits are scaled by Erlang's chance of waiting over the load, which is exact for
    exponential work of one mean without pre-emption, and by the Allen-Cunneen factor for the
    arrivals.

    With other work and priority, the scaling misjudges the part of a wait that lasts until a first
    server comes free, and that is most of an urgent customer's wait. That part is corrected by
    `_first_departure`, and the two parts are joined by their harmonic mean.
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
    if queue.rule != "fcfs" and queue.servers > 1 and not math.isclose(work_scv, 1):
        first_part = rates @ ((times / queue.servers) ** 2 * (1 + scvs) / 2) / waits
        correction = _first_departure(queue.servers, work_scv) / ((1 + work_scv) / 2)
        waits /= first_part / correction + 1 - first_part
    waits *= blocked / (1 - load * (1 - blocked)) / load * (arrival_scv + work_scv) / (1 + work_scv)
    sojourns = waits + times * stretch
    classes = tuple(
        ClassFigures(wait, sojourn, rate * sojourn)
        for wait, sojourn, rate in zip(
            waits.tolist(), sojourns.tolist(), rates.tolist(), strict=True
        )
    )
    return QueueFigures(load, classes, exact, lossless=True)


def _first_departure(servers: int, scv: float) -> float:
    """Return the mean time until one of the busy servers is free, over that with exponential work.

    Each server's remaining work is taken as an independent residual of a gamma distribution, as in
    Tijms, van Hoorn and Federgruen (1981).
    """
    if scv < 1e-6:
        return servers / (servers + 1)

    def all_still_busy(scaled_time: float) -> float:
        time, shape = scaled_time / servers, 1 / scv
        one = gammaincc(shape + 1, shape * time) - time * gammaincc(shape, shape * time)
        return float(one**servers)

    return float(quad(all_still_busy, 0, math.inf)[0])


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
    """Return the mean waits under delay-dependent priority, by Kleinrock's recursion.

    It starts from the class that gains priority most slowly.
    """
    waits = np.zeros(len(loads))
    for each in np.argsort(slopes):
        slower, faster = slopes < slopes[each], slopes > slopes[each]
        overtaken = (loads * waits)[slower] @ (1 - slopes[slower] / slopes[each])
        overtaking = loads[faster] @ (1 - slopes[each] / slopes[faster])
        waits[each] = (fcfs_wait - overtaken) / (1 - overtaking)
    return waits
