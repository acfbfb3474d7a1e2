"""Matrix-geometric solution of a quasi-birth-and-death chain.

The rate matrix comes from logarithmic reduction (Latouche and Ramaswami), whose every
step doubles the number of levels accounted for, so a load near 1 costs only a few more steps.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.floating]

_DOUBLINGS = 64
_LEAK = 1e-4


@dataclass(frozen=True)
class Chain:
    """Transition rates between phases, with no diagonal terms.

    Attributes:
        up: From a level of 1 or more to the next.
        local: Within a level of 1 or more.
        down: From a level of 2 or more to the one below.
        floor_up: From level 0 to level 1.
        floor_local: Within level 0.
        floor_down: From level 1 to level 0.
    """

    up: Array
    local: Array
    down: Array
    floor_up: Array
    floor_local: Array
    floor_down: Array


@dataclass(frozen=True)
class SteadyState:
    """The stationary law: level n >= 1 has probabilities ``first @ rate_matrix ** (n - 1)``.

    Attributes:
        floor: Probability of each phase at level 0.
        first: Probability of each phase at level 1.
        above: Probability of each phase, summed over the levels from 1 up.
        rate_matrix: Neuts's matrix R.
        mean_level: Expected level.
    """

    floor: Array
    first: Array
    above: Array
    rate_matrix: Array
    mean_level: float


def steady_state(chain: Chain) -> SteadyState:
    """Solve a positive recurrent chain that has one closed class of states."""
    local = chain.local - np.diag((chain.up + chain.local + chain.down).sum(axis=1))
    floor_exits = chain.floor_local.sum(axis=1) + chain.floor_up.sum(axis=1)
    censored = local + chain.up @ _first_passage(chain.up, local, chain.down)
    rate_matrix = chain.up @ np.linalg.inv(-censored)
    geometric_sum = np.linalg.inv(np.eye(len(local)) - rate_matrix)

    balance = np.block(
        [[chain.floor_local - np.diag(floor_exits), chain.floor_up], [chain.floor_down, censored]]
    )
    # One balance equation is redundant; the total probability takes its place.
    balance[:, 0] = np.concatenate([np.ones(len(floor_exits)), geometric_sum.sum(axis=1)])
    solution = np.linalg.solve(balance.T, np.eye(len(balance))[0])
    floor, first = np.split(solution, [len(floor_exits)])
    above = first @ geometric_sum
    return SteadyState(floor, first, above, rate_matrix, float((above @ geometric_sum).sum()))


def _first_passage(up: Array, local: Array, down: Array) -> Array:
    """The matrix G: in which phase the chain first reaches the level below."""
    rise, fall = np.linalg.solve(-local, up), np.linalg.solve(-local, down)
    passage, pending = fall, rise
    for _ in range(_DOUBLINGS):
        returns = np.linalg.inv(np.eye(len(local)) - rise @ fall - fall @ rise)
        rise, fall = returns @ rise @ rise, returns @ fall @ fall
        passage = passage + pending @ fall
        pending = pending @ rise
        if pending.max() < np.finfo(float).eps:
            break
    # In a recurrent chain the level below is reached for certain.
    if not np.allclose(passage.sum(axis=1), 1, rtol=0, atol=_LEAK):
        raise ValueError("The chain drifts upward, so it has no steady state.")
    return passage
