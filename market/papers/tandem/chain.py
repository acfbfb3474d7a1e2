"""The tandem queue by the matrix-geometric method, as in section 3 of Dvir, Hassin and Yechiali.

The level is the length of the first queue. Of the 2N phases, j < N means that the server is at
the first stage with j customers waiting for the second, and N + j that it is at the second stage
with j + 1 there. `tandem.flow` reaches the same figures faster and by another route.
"""

import numpy as np

from analytics.errors import InputError
from analytics.theory.tandem import Flow, Regime, TandemMarket, check_rule
from market.papers.tandem.qbd import Array, Chain, SteadyState, steady_state

CHAIN_LOADS = (1e-6, 0.9999)
CHAIN_RATE_RATIO = 1e4


def stationary_law(
    market: TandemMarket, regime: Regime, batch: int, join_rate: float
) -> SteadyState:
    """Solve the Markov chain of exponential stages, whatever `service_scv` says.

    Raises:
        InputError: The load is outside CHAIN_LOADS, or one stage is over CHAIN_RATE_RATIO times
            as fast as the other. Rounding would spoil the answer there.
    """
    check_rule(regime, batch)
    _check_conditioning(market, join_rate)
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


def _check_conditioning(market: TandemMarket, join_rate: float) -> None:
    lowest, highest = (load * market.capacity for load in CHAIN_LOADS)
    if not lowest <= join_rate <= highest:
        raise InputError(
            f"policy.join_rate: the matrix-geometric method cannot take {join_rate:g}. "
            f"Use {lowest:.7g} to {highest:.7g}."
        )
    if not 1 / CHAIN_RATE_RATIO <= market.first_rate / market.second_rate <= CHAIN_RATE_RATIO:
        raise InputError(
            "market.first_rate: too far from second_rate for the matrix-geometric method. "
            f"Keep them within a factor of {CHAIN_RATE_RATIO:g}."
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
