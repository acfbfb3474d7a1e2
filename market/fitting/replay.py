"""Trace-driven simulation of a log, and the theoretical waits to compare it with."""

from __future__ import annotations

import math
from dataclasses import replace
from heapq import heapreplace

import numpy as np
import pandas as pd

from analytics.distributions import Floats
from analytics.theory import queues
from market.fitting.customers import Log
from market.fitting.estimates import Figures
from market.fitting.fates import Fate


def replay(log: Log, servers: int) -> pd.Series:
    """Return the waits of those whose service began, first come first served by ``servers``.

    Those who gave up took no server's time, so the others wait the same without them.
    """
    frame = log.frame[(log.frame["fate"] <= Fate.IN_SERVICE) & log.frame["service"].notna()]
    places = np.unique(log.facilities, return_inverse=True)[1][frame["group"]]
    arrivals, works = frame["arrival"].to_numpy(), frame["service"].to_numpy()
    waits = np.empty(len(frame))
    for rows in frame.groupby([places, frame["replication"]]).indices.values():
        waits[rows] = _waits(arrivals[rows] - arrivals[rows[0]], works[rows], servers)
    return pd.Series(waits, frame.index)


def _waits(arrivals: Floats, works: Floats, servers: int) -> Floats:
    """Give each customer in turn to the server that is free first, as Kiefer and Wolfowitz do.

    The engines find the same waits, but a long log would have to wait for the kernel to compile.
    """
    free, found = [0.0] * min(servers, len(arrivals)), []
    for arrival, work in zip(arrivals.tolist(), works.tolist(), strict=True):
        start = max(arrival, free[0])
        heapreplace(free, start + work)
        found.append(start - arrival)
    waits = np.array(found)
    waits[waits < 1e-13 * arrivals[-1]] = 0  # what is left of rounding
    return waits


def theory(parts: list[Figures], servers: int) -> tuple[float, float]:
    """Return the mean wait of the served at one facility, by two models of its steady state.

    The first is Erlang's: C, or A if customers give up. The second is Allen and Cunneen's, which
    knows the fitted variability but not impatience, and is NaN where that matters.
    """
    demands = [
        queues.Demand(
            each.open_rate.value * (1 - each.counts["turned_away"] / sum(each.counts.values())),
            each.service.mean.value,
            float(np.nan_to_num(each.service.scv.value, nan=1)),
            exponential=False,
            arrival_scv=each.arrival_scv,
            patience=float(np.nan_to_num(each.patience.mean.value, nan=math.inf)),
        )
        for each in parts
        if each.service.mean.value > 0
    ]
    if not (rate := sum(each.rate for each in demands)):
        return math.nan, math.nan
    impatience = sum(each.rate / each.patience for each in demands) / rate
    pooled = queues.Demand(rate, sum(each.rate * each.work for each in demands) / rate)
    if impatience:
        return _wait([replace(pooled, patience=1 / impatience)], servers), math.nan
    return _wait([pooled], servers), _wait(demands, servers)


def _wait(demands: list[queues.Demand], servers: int) -> float:
    queue = queues.Queue(servers, (1.0,))
    if queues.overload(queue, demands):
        return math.inf
    figures = queues.evaluate(queue, demands)
    wait = figures.classes[0].wait if figures else None
    return math.nan if wait is None else wait
