"""The tandem queue by the matrix-geometric method, as in section 3 of Dvir, Hassin and Yechiali.

The level is the length of the first queue. Of the 2N phases, j < N means that the server is at
the first stage with j customers waiting for the second, and N + j that it is at the second stage
with j + 1 there. `tandem.flow` reaches the same figures faster and by another route.
"""

import numpy as np

from analytics.theory.tandem import Flow, Regime, TandemMarket, check_rule
from market.papers.tandem.qbd import Array, Chain, SteadyState, steady_state


def stationary_law(
    market: TandemMarket, regime: Regime, batch: int, join_rate: float
) -> SteadyState:
    """Solve the Markov chain of exponential stages, whatever `service_scv` says.

    Raises:
        ValueError: If the load or the ratio of the stages' rates is so extreme that rounding
            would spoil the answer.
    """
    check_rule(regime, batch)
    load, ratio = join_rate / market.capacity, market.first_rate / market.second_rate
    if not (1e-6 <= load <= 0.9999 and 1e-4 <= ratio <= 1e4):
        raise ValueError(f"The chain is ill-conditioned at load {load:g}, rate ratio {ratio:g}.")
    return steady_state(_chain(market, regime, batch, join_rate))


def second_queue(batch: int) -> Array:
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


def _chain(market: TandemMarket, regime: Regime, batch: int, join_rate: float) -> Chain:
    done = np.arange(batch)
    up = join_rate * np.eye(2 * batch)
    local, down, last_served = np.zeros((3, 2 * batch, 2 * batch))
    local[batch + done, np.append(0, batch + done[:-1])] = market.second_rate
    down[done, np.append(done[1:], 2 * batch - 1)] = market.first_rate
    last_served[done, batch + done] = market.first_rate
    floor_down = down if regime == "exact" else last_served
    return Chain(up, local, down, floor_up=up, floor_local=local, floor_down=floor_down)
