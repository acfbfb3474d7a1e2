"""Guessing a log's number of servers, and comparing its waits with a replay and with theory."""

import math
from dataclasses import replace
from heapq import heapreplace

import numpy as np
import pandas as pd

from analytics.distributions import Floats
from analytics.fitting.intervals import mean_of
from analytics.fitting.roster import most_at_once
from analytics.theory import queues
from market.base.wording import number
from market.commands.fit.estimating.estimates import Figures, waits
from market.commands.fit.reading.customers import Log
from market.commands.fit.reading.fates import Fate

_NEAR = 0.2  # the share by which a replay may miss the observed wait and still stand for it


def by_facility(log: Log, parts: list[Figures]) -> dict[str, list[Figures]]:
    """Return the classes that each facility serves."""
    found: dict[str, list[Figures]] = {}
    for facility, figures in zip(log.facilities, parts, strict=True):
        found.setdefault(facility, []).append(figures)
    return found


def offered_load(parts: list[Figures]) -> float:
    """Return how many servers the arriving work would keep busy."""
    return float(np.nansum([each.open_rate.value * each.service.mean.value for each in parts]))


def seen_at_once(log: Log, facility: str) -> int:
    """Return the most services under way together at a facility; 0 if the log does not show it."""
    rows = log.at(facility)
    served = rows[rows["fate"] == Fate.SERVED].dropna(subset=["wait", "service"])
    served = served.assign(service=served["service"] - log.blur).query("service >= 0")
    peaks = (
        most_at_once((own["arrival"] + own["wait"]).to_numpy(), own["service"].to_numpy())
        for _, own in served.groupby("replication")
    )
    return max(peaks, default=0)


def likely_servers(log: Log, facility: str, parts: list[Figures]) -> tuple[int, str]:
    """Return a number of servers for a scenario that has no roster, and where it comes from."""
    load, seen = offered_load(parts), seen_at_once(log, facility)
    impatient = all(each.patience.mean.value > 0 for each in parts)
    if seen > load or (seen and impatient):
        return seen, "the most that the log shows busy at once"
    swing = max(np.max(each.profile.hour if each.profile.hour is not None else 1) for each in parts)
    if log.linked and not seen:
        ample = math.floor(load * swing + 5 * math.sqrt(load * swing)) + 3
        return ample, "so many that nobody waits, since the steps include waits"
    enough = math.floor(load * swing + math.sqrt(load * swing)) + 1
    return enough, "enough for the busiest hour, by the square-root rule"


def replay(log: Log, servers: int) -> pd.Series:
    """Return the waits of those whose service began, first come first served by ``servers``.

    Those who gave up took no server's time, so the others wait the same without them.
    """
    frame = log.frame[(log.frame["fate"] <= Fate.IN_SERVICE) & log.frame["service"].notna()]
    places = np.unique(log.facilities, return_inverse=True)[1][frame["group"]]
    arrivals, works = frame["arrival"].to_numpy(), frame["service"].to_numpy()
    found = np.empty(len(frame))
    for rows in frame.groupby([places, frame["replication"]]).indices.values():
        found[rows] = _fifo_waits(arrivals[rows] - arrivals[rows[0]], works[rows], servers)
    return pd.Series(found, frame.index)


def _fifo_waits(arrivals: Floats, works: Floats, servers: int) -> Floats:
    """Return the waits in a first-come-first-served queue, by the Kiefer–Wolfowitz recursion.

    The engines give the same waits, but a long log would have to wait for the kernel to compile.
    """
    free, found = [0.0] * min(servers, len(arrivals)), []
    for arrival, work in zip(arrivals.tolist(), works.tolist(), strict=True):
        start = max(arrival, free[0])
        heapreplace(free, start + work)
        found.append(start - arrival)
    spans = np.array(found)
    spans[spans < 1e-13 * arrivals[-1]] = 0  # what is left of rounding
    return spans


def _theory(parts: list[Figures], servers: int) -> tuple[float, float]:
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


def compare(
    log: Log, parts: list[Figures], servers: int, replayed: pd.Series
) -> tuple[dict[str, float], list[str]]:
    """Return the replayed and theoretical waits, and warnings about them."""
    facilities = by_facility(log, parts)
    served = [sum(each.counts["served"] for each in own) for own in facilities.values()]
    models = [_theory(own, servers) for own in facilities.values()]
    used = np.flatnonzero(served)
    erlang, adjusted = np.average(np.array(models)[used], axis=0, weights=np.array(served)[used])
    wait, observed = mean_of(replayed.to_numpy()), waits(log.frame)
    loads = [offered_load(own) for own in facilities.values()]
    notes = []
    if len(facilities) > 1:
        notes.append(
            f"Each of the {len(facilities)} facilities was replayed with --servers {servers}."
        )
    if max(loads) >= servers:
        notes.append(
            f"The arriving work would keep {number(max(loads), 3)} servers busy, and --servers is "
            f"{servers}. Unless customers give up, the queue grows without end."
        )
    logged = float(observed.mean())  # NaN if the log has no waits
    if abs(wait.value - logged) > _NEAR * max(logged, wait.value):
        notes.append(_mismatch_warning(log, servers, wait.value, logged))
    figures = {
        "replay_wait": wait.value,
        "theory_wait": float(erlang),
        "adjusted_theory_wait": float(adjusted),
        "utilization": sum(loads) / len(loads) / servers,
    }
    return figures, notes


def _mismatch_warning(log: Log, servers: int, replayed: float, observed: float) -> str:
    seen = max(seen_at_once(log, facility) for facility in set(log.facilities))
    cause = (
        "Servers may have been absent or busy with other work, or the wait includes a fixed delay."
    )
    if replayed > observed:
        cause = "There may have been more servers at busy times, or another order of service."
    return (
        f"The replay's mean wait is {number(replayed)} and the log's is {number(observed)}, so a "
        f"plain queue with --servers {servers} does not explain the log, which has up to {seen:,} "
        f"in service at once. {cause}"
    )
