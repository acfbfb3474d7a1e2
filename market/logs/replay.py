"""The logged customers served again by the simulation, beside what theory expects."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from analytics.distributions import Floats
from analytics.ledger import RECORD_FIELDS
from analytics.theory import queues
from market.engines.base import Bounds
from market.engines.sources import Seed
from market.logs.customers import Log
from market.logs.estimates import Figures
from market.logs.fates import Fate
from policies.layout import Facility, Layout, Replay, Stream
from policies.rules import Speeds

_MOST_ON_AGENTS = 200_000  # fewer are done before the kernel could be compiled


def replay(log: Log, servers: int) -> pd.Series:
    """Return the waits of those whose service began, first come first served by ``servers``.

    Those who gave up took no server's time, so the others wait the same without them.
    """
    frame = log.frame[(log.frame["fate"] <= Fate.IN_SERVICE) & log.frame["service"].notna()]
    places = np.unique(log.facilities, return_inverse=True)[1][frame["group"]]
    queue = places * (frame["replication"].max() + 1) + frame["replication"].to_numpy()
    order = np.argsort(queue, kind="stable")
    arrivals, works = (frame[name].to_numpy()[order] for name in ("arrival", "service"))
    times = _in_turn(arrivals, works, queue[order], servers)
    records = _records(Replay(times, works), servers)
    waits = records[:, RECORD_FIELDS.index("start")] - times
    waits[waits < 1e-13 * times[-1]] = 0  # what is left of rounding
    return pd.Series(waits, frame.index[order]).sort_index()


def _in_turn(arrivals: Floats, works: Floats, queue: np.ndarray, servers: int) -> Floats:
    """Return times by which each replication and facility begins when the one before is empty."""
    firsts = np.flatnonzero(np.diff(queue, prepend=-1))
    counts = np.diff(firsts, append=len(queue))
    since = arrivals - np.repeat(arrivals[firsts], counts)
    last, longest = (np.maximum.reduceat(each, firsts) for each in (since, works))
    lengths = last + np.add.reduceat(works, firsts) / servers + 2 * longest
    return np.maximum.accumulate(since + np.repeat(lengths.cumsum() - lengths, counts))


def _records(customers: Replay, servers: int) -> Floats:
    count = len(customers.times)
    stream = Stream("log", 1.0, facility=0, replay=customers)
    layout = Layout((stream,), (Facility("log", Speeds((1.0,), (0.0,)), servers),))
    bounds = Bounds(crowd=count + 1, records=count)
    end = np.array([2 * (customers.times[-1] + customers.work.sum()) + 1])
    if count > _MOST_ON_AGENTS:
        from market.engines.compiled.engine import CompiledEngine

        kernel = CompiledEngine(layout, Seed(0), bounds)
        kernel.advance(end)
        return kernel.records
    import mesa

    from market.engines.agent_engine import AgentEngine

    model = mesa.Model(rng=0)
    engine = AgentEngine(model, layout, Seed(0), bounds)
    engine.advance(end)
    getattr(mesa.Agent, "_ids", {}).pop(model, None)  # Mesa 3.3 would keep the model for good
    return engine.records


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
