"""The tandem queue by the matrix-geometric method, as in section 3 of Dvir, Hassin and Yechiali.

The level is the length of the first queue. Of the 2N phases, j < N means that the server is at
the first stage with j customers waiting for the second, and N + j that it is at the second stage
with j + 1 there. `tandem.flow` reaches the same figures faster and by another route.

The rate matrix comes from logarithmic reduction (Latouche and Ramaswami), whose every
step doubles the number of levels accounted for, so a load near 1 costs only a few more steps.
"""

from dataclasses import dataclass

import numpy as np

from analytics.distributions import Floats
from analytics.theory.tandem import Flow, Regime, TandemMarket

_DOUBLINGS = 64
_LEAK = 1e-4


@dataclass(frozen=True)
class SteadyState:
    """The stationary law: from level 1 on, each level's is the last one's times ``rate_matrix``.

    Attributes:
        floor: Probability of each phase at level 0.
        above: Probability of each phase, summed over the levels from 1 up.
        rate_matrix: Neuts's matrix R.
        mean_level: Expected level.
    """

    floor: Floats
    above: Floats
    rate_matrix: Floats
    mean_level: float


def stationary_law(
    market: TandemMarket, regime: Regime, batch: int, join_rate: float
) -> SteadyState:
    """Solve the Markov chain of exponential stages, whatever `service_scv` says.

    Raises:
        ValueError: If the load or the ratio of the stages' rates is so extreme that rounding
            would spoil the answer.
    """
    load, ratio = join_rate / market.capacity, market.first_rate / market.second_rate
    if not (1e-6 <= load <= 0.9999 and 1e-4 <= ratio <= 1e4):
        raise ValueError(f"The chain is ill-conditioned at load {load:g}, rate ratio {ratio:g}.")
    done = np.arange(batch)
    local, down, last_served = np.zeros((3, 2 * batch, 2 * batch))
    local[batch + done, np.append(0, batch + done[:-1])] = market.second_rate
    down[done, np.append(done[1:], 2 * batch - 1)] = market.first_rate
    last_served[done, batch + done] = market.first_rate
    floor_down = down if regime == "exact" else last_served
    return steady_state(join_rate * np.eye(2 * batch), local, down, floor_down)


def second_queue(batch: int) -> Floats:
    """How many are at the second stage in each phase."""
    return np.concatenate([np.arange(batch), np.arange(1, batch + 1)]).astype(float)


def matrix_geometric_flow(
    market: TandemMarket, regime: Regime, batch: int, join_rate: float
) -> Flow:
    """The flow that follows from `stationary_law`."""
    law = stationary_law(market, regime, batch, join_rate)
    phases = law.floor + law.above
    switch_rate = market.second_rate * float(phases[batch])
    return Flow(
        join_rate=join_rate,
        first_sojourn=law.mean_level / join_rate,
        second_sojourn=float(phases @ second_queue(batch)) / join_rate,
        utilization=1 - float(law.floor[:batch].sum()),
        mean_batch=join_rate / switch_rate,
        switch_rate=switch_rate,
    )


def steady_state(up: Floats, local: Floats, down: Floats, floor_down: Floats) -> SteadyState:
    """Solve a positive recurrent quasi-birth-and-death chain with one closed class of states.

    The arguments are the rates between phases, with no diagonal terms: to the next level, within
    a level, to the level below from 2 or more, and from level 1 to level 0.
    """
    within = local - np.diag((up + local + down).sum(axis=1))
    floor_within = local - np.diag(local.sum(axis=1) + up.sum(axis=1))
    censored = within + up @ _first_passage(up, within, down)
    rate_matrix = up @ np.linalg.inv(-censored)
    geometric_sum = np.linalg.inv(np.eye(len(local)) - rate_matrix)

    balance = np.block([[floor_within, up], [floor_down, censored]])
    # One balance equation is redundant; the total probability takes its place.
    balance[:, 0] = np.concatenate([np.ones(len(local)), geometric_sum.sum(axis=1)])
    floor, first = np.split(np.linalg.solve(balance.T, np.eye(len(balance))[0]), 2)
    above = first @ geometric_sum
    return SteadyState(floor, above, rate_matrix, float((above @ geometric_sum).sum()))


def _first_passage(up: Floats, local: Floats, down: Floats) -> Floats:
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
    return passage.astype(float)
