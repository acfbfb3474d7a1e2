"""Using the Markov chain for work that is not exponential: corrections, and where it fails."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from analytics.estimation import divide
from analytics.theory.transient.chain import Path, Stretch
from analytics.theory.transient.waits import Fates

_LONG_PATIENCE = 15  # completions of service, within which the job in hand is a small matter
_MOST_ERROR = 0.04  # of the number in service


def knows_waits(stretch: Stretch) -> bool:
    """Return whether customers are patient enough for `with_residual` to predict their waits."""
    pace = stretch.servers * stretch.service_rates[0]
    return not pace or stretch.patience * pace >= _LONG_PATIENCE


def with_residual(found: Fates, path: Path) -> Fates:
    """Correct the waits for the job in hand, which the chain takes to be a whole mean job."""
    states, stretch = path.states, path.states.stretch
    if stretch.variability == 1 or not stretch.servers:
        return found
    delayed = path.joiners @ (states.has_room & (states.busy >= stretch.servers))
    share = np.nan_to_num(divide(delayed, path.joiners @ states.has_room))
    more = share * (stretch.variability - 1) / (stretch.servers * stretch.service_rates[0])
    wait = np.maximum(found.wait + more * found.started, 0)
    return replace(found, wait=wait, sojourn=found.sojourn + more * found.served)


def moves_too_fast(paths: Sequence[Path], periods: np.ndarray) -> np.ndarray:
    """Return, for each path, whether the load changes too fast in its period for the chain.

    The number in service follows demand with a lag of (1 + scv) / 2 mean jobs, and in the chain
    with a lag of one. The error is about the difference times the change of that number.
    """
    busy = np.array([path.chances[-1] @ path.states.busy for path in paths])
    stretches = [path.states.stretch for path in paths]
    lag = np.array([(each.variability - 1) / each.service_rates[-1] for each in stretches])
    error = np.bincount(periods, lag * np.diff(busy, prepend=0.0))
    busy_time = np.bincount(periods, [path.time_in @ path.states.busy for path in paths])
    return (np.abs(error) > _MOST_ERROR * busy_time)[periods]
