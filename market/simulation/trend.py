"""Growth of a simulated queue in a market that moves, where work and capacity cannot tell."""

from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np

from analytics.distributions import Floats
from market.model.internal_metrics import BACKLOG
from market.model.market_model import Replica
from market.model.run_spec import RunSpec
from policies.fluid import lindley

_SLACK = 0.005  # of the arrivals, by which a simulated queue may grow without being behind
_CUSTOMERS, _REPLICATIONS = 200_000, (3, 20)
_READINGS, _READINGS_A_CYCLE, _MOST_READINGS = 400, 48, 20_000


@dataclass(frozen=True)
class Rise:
    """A significant growth of a queue, in numbers of steps.

    Attributes:
        first: The step in which it begins. It grows until ``peak``, and is gone by ``after``.
        size: By how many customers it grows.
        going_on: Whether the queue is still near its peak at the last step.
    """

    first: int
    peak: int
    after: int
    size: float
    going_on: bool


def runs(flags: np.ndarray) -> Iterator[tuple[int, int]]:
    """Yield the first step of each unbroken run of true flags, and the step after it."""
    changes = np.flatnonzero(np.diff(flags, prepend=False, append=False)).tolist()
    return zip(changes[::2], changes[1::2], strict=True)


def rises_in(growth: Floats, arrivals: Floats, replications: int) -> tuple[Floats, list[Rise]]:
    """Return a queue's backlog after each step, and the rises that chance does not explain.

    At full load a queue wanders by about the square root of twice the arrivals. A rise must exceed
    1.5 times that, plus three standard errors.
    """
    behind, rises = lindley(growth - _SLACK * arrivals), []
    for first, after in runs(behind > 0):
        peak = first + int(behind[first:after].argmax()) + 1
        size = float(growth[first:peak].sum())
        if size > np.sqrt(2 * arrivals[first:peak].sum()) * (1.5 + 3 / replications**0.5):
            going_on = after == len(behind) and behind[-1] >= 0.9 * behind[peak - 1]
            # It begins where growth passes a tenth of its mean pace, and not at chance stirrings.
            paced = np.cumsum(growth[first:peak] - 0.1 * size / (peak - first))
            start = first + int(np.append(0, paced).argmin())
            rises.append(Rise(start, peak, after, size, bool(going_on)))
    return behind, rises


def probe_queues(
    spec: RunSpec, queues: list[tuple[int, ...]], end: float, reached: float
) -> tuple[Floats, Floats, Floats, int]:
    """Simulate a few replications up to ``end``, and read some queues far more often than a run.

    Args:
        spec: The run.
        queues: The streams of each queue.
        end: How far to go.
        reached: A time that is to be among those of the readings.

    Returns:
        The times from zero on; each queue's mean growth and mean arrivals in each step between
        them, with a column for each; and the number of replications.
    """
    spec = replace(spec, queues=tuple(queues))
    shortest = min((each.cycle for each in spec.scenario.changes if each.cycle), default=end)
    steps = int(min(max(_READINGS, _READINGS_A_CYCLE * end / shortest), _MOST_READINGS))
    times = np.union1d(np.linspace(0, end, steps + 1), [reached])
    replications = int(np.clip(_CUSTOMERS / max(spec.customers, 1), *_REPLICATIONS))
    columns = [spec.first_layout.columns[BACKLOG.format(at)] for at in range(len(queues))]
    sums = np.zeros((len(times), 2, len(queues)))
    for number in range(replications):
        with closing(Replica(spec, number)) as model:
            sums[1:] += model.advance(times[1:]).reshape(len(times) - 1, 2, -1)[..., columns]
    growth, arrivals = np.diff(sums, axis=0).transpose(1, 0, 2) / replications
    return times, growth, arrivals, replications
