"""Simulate the sample log: ``python -m runs.sample_log > runs/sample-log.csv``.

It is two weeks of a help line with four agents, open on weekdays from 8:00 to 18:00. The queue is
worked out here and not by the engines, so that the log is an independent test of a replay.
"""

import heapq
import sys
from collections.abc import Iterator
from datetime import datetime, timedelta

import numpy as np

AGENTS = 4
CALLS_PER_HOUR = (22, 38, 48, 44, 30, 32, 40, 36, 28, 18)  # from 8:00 on
REPAIRS = 0.3  # the share of calls
ORDER_SECONDS, REPAIR_SECONDS, REPAIR_SCV, PATIENCE_SECONDS = 240, 480, 0.25, 600
_MONDAY = datetime(2025, 3, 3)


def _arrivals(rng: np.random.Generator) -> Iterator[int]:
    for day in (*range(5), *range(7, 12)):
        for hour, rate in enumerate(CALLS_PER_HOUR, 24 * day + 8):
            yield from sorted(
                rng.integers(3600 * hour, 3600 * (hour + 1), rng.poisson(rate)).tolist()
            )


def _stamp(seconds: int) -> str:
    return str(_MONDAY + timedelta(seconds=seconds))


def simulate() -> str:
    """Return the log as CSV."""
    rng, free = np.random.default_rng(1), [0] * AGENTS
    lines = [
        "# Simulated calls to a help line with four agents.",
        "arrival,start,end,topic,outcome",
    ]
    for arrival in _arrivals(rng):
        if rng.random() < REPAIRS:
            topic, talk = "repairs", rng.gamma(1 / REPAIR_SCV, REPAIR_SECONDS * REPAIR_SCV)
        else:
            topic, talk = "orders", rng.exponential(ORDER_SECONDS)
        start, gone = max(arrival, free[0]), arrival + round(rng.exponential(PATIENCE_SECONDS))
        if gone < start:
            lines.append(f"{_stamp(arrival)},,{_stamp(gone)},{topic},abandoned")
        else:
            heapq.heapreplace(free, end := start + round(talk))
            lines.append(f"{_stamp(arrival)},{_stamp(start)},{_stamp(end)},{topic},served")
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    sys.stdout.write(simulate())
