"""The heavy-traffic closed forms of Section 6.2."""

from dataclasses import dataclass

import numpy as np

from analytics.theory.pooling.conditions import fcfs_without_targets, variabilities
from analytics.theory.pooling.market import PoolingMarket


@dataclass(frozen=True)
class HeavyTraffic:
    """The closed forms of Section 6.2, which are approximations outside the M/M/1 queue.

    Attributes:
        total_cost: The least cost of sharing, equation (28).
        alone_costs: Each firm's cost alone, equation (27).
        shares: Equation (30), corrected so that the shares sum to the total.
    """

    total_cost: float
    alone_costs: tuple[float, ...]
    shares: tuple[float, ...]


def heavy_traffic(market: PoolingMarket) -> HeavyTraffic:
    """Return the closed forms of Section 6.2, even where an exact M/G/1 answer exists.

    With ``s = (arrival_scv + service_scv) / 2`` averaged by arrival rate, and ``W`` the sum of
    ``delay_cost * arrival_rate * work``, the best buffer is ``sqrt(s * W / capacity_cost)``.

    Raises:
        ValueError: If the market is outside that section's model.
    """
    if not (fcfs_without_targets(market) and market.equal_work and market.capacity_cost > 0):
        raise ValueError("The closed forms need fcfs, equal work, no targets and a capacity cost.")
    price, weights = market.capacity_cost, market.delay_weights * market.works
    spreads = variabilities(market)
    buffer = float(np.sqrt(np.average(spreads, weights=market.rates) * weights.sum() / price))
    load = float(market.loads.sum())
    parts = weights / weights.sum() if weights.any() else weights
    return HeavyTraffic(
        total_cost=price * (load + 2 * buffer),
        alone_costs=tuple((price * market.loads + 2 * np.sqrt(price * spreads * weights)).tolist()),
        shares=tuple((price * (market.loads + 2 * buffer * parts)).tolist()),
    )
