"""The same work on SimPy, Ciw, Mesa's scheduler and both engines: customers a second, one core."""

from __future__ import annotations

import gc
import random
import sys
import time
from collections.abc import Callable
from functools import partial
from types import ModuleType

import ciw
import numba
import numpy as np
from peers import on_ciw, on_mesa, on_simpy
from workloads import WORKLOADS, Network, Queue

import market

Answer = tuple[float, float]  # a mean wait, and the half-width of its 95% interval
Work = Queue | Network
Tool = Callable[[Work, float], Answer]

ROUNDS = 3
# Ciw looks at every node for each event. With 1,000 it gets a run too short to settle, and its
# answer is held against SimPy's on the same short run.
SHORT_HORIZON = 0.6


def by_batches(waits: list[float]) -> Answer:
    """Return the mean and its half-width, from ten batch means."""
    means = [batch.mean() for batch in np.array_split(np.asarray(waits), 10)]
    return float(np.mean(means)), 2.26 * float(np.std(means, ddof=1)) / 10**0.5


def peer(module: ModuleType, work: Work, horizon: float) -> Answer:
    """Run another tool."""
    random.seed(1)
    ciw.seed(1)
    return by_batches((module.queue if isinstance(work, Queue) else module.network)(work, horizon))


def engine(name: str, work: Work, horizon: float) -> Answer:
    """Run the whole product: solving, every metric, percentiles, intervals and tables."""
    run = {"engine": name, "horizon": horizon, "replications": 1}
    row = market.run(work.scenario() | {"run": run}, workers=1).metrics.loc[work.metric]
    return row["mean"], row["ci_high"] - row["mean"]


@numba.njit
def _lindley(rng: np.random.Generator, rate: float, customers: int) -> np.ndarray:
    sums, wait = np.zeros(10), 0.0
    for batch in range(10):
        for _ in range(customers // 10):
            wait = max(wait + rng.standard_exponential() - rng.standard_exponential() / rate, 0.0)
            sums[batch] += wait
    return sums / (customers // 10)


def lindley(work: Work, horizon: float) -> Answer:
    """Run the recursion for one first-come-first-served server: no events, and so the limit."""
    rng = np.random.Generator(np.random.SFC64(1))
    return by_batches(_lindley(rng, work.arrival_rate, int(horizon * work.arrival_rate)))


TOOLS: dict[str, tuple[Tool, float]] = {  # and how many customers each serves
    "SimPy": (partial(peer, on_simpy), 2e5),
    "Ciw": (partial(peer, on_ciw), 5e4),
    "Mesa's scheduler": (partial(peer, on_mesa), 2e5),
    "agents": (partial(engine, "agents"), 4e5),
    "compiled": (partial(engine, "compiled"), 3e7),
    "Lindley recursion": (lindley, 1e8),
}


def is_cut_short(name: str, work: Work) -> bool:
    """Return whether a tool is too slow to reach the steady state."""
    return name == "Ciw" and isinstance(work, Network) and work.servers >= 1000


def measure(name: str, work: Work) -> tuple[float, Answer]:
    """Return customers per second of processor time, the best of a few rounds, and the answer."""
    tool, customers = TOOLS[name]
    horizon, rounds = customers / work.arrival_rate, ROUNDS
    if is_cut_short(name, work):
        horizon, rounds = SHORT_HORIZON, 1
    seconds = []
    for _ in range(rounds):
        gc.collect()
        start = time.process_time()
        answer = tool(work, horizon)
        seconds.append(time.process_time() - start)
    return horizon * work.arrival_rate / min(seconds), answer


def main(names: list[str]) -> int:
    """Print the table, for all tools or for SimPy and those named. Return how many were wrong."""
    engine("compiled", WORKLOADS[0], 100)  # imports and compilation are not timed
    lindley(WORKLOADS[0], 100)
    wrong = 0
    print(
        "| Work | Tool | Customers a second | Against SimPy | Mean wait | Expected |\n"
        + "|---" * 6
        + "|"
    )
    for work in WORKLOADS:
        for name in ["SimPy", *names] if names else TOOLS:
            if name == "Lindley recursion" and work is not WORKLOADS[0]:
                continue
            speed, (wait, margin) = measure(name, work)
            if name == "SimPy":
                baseline = speed
            short = is_cut_short(name, work)
            expected = peer(on_simpy, work, SHORT_HORIZON)[0] if short else work.exact_wait
            right = abs(wait - expected) <= 2 * margin + 0.01 * expected
            wrong += not right
            print(
                f"| {work.name} | {name} | {speed:,.0f} | {speed / baseline:.2f}× | "
                f"{wait:.3f} ± {margin:.3f}{'' if right else ' WRONG'} | {expected:.3f} |",
                flush=True,
            )
    return wrong


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
