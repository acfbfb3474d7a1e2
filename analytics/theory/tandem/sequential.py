"""Closed forms for batch 1, where the tandem queue is M/G/1 and the two regimes coincide.

They extend equations (32), (35), (38) and (40) of Dvir, Hassin and Yechiali to any
`service_scv` and potential rate. No batch has a shorter sojourn than batch 1, so they also
bound the other batches.
"""

from dataclasses import dataclass
from math import expm1, inf, log1p

from analytics.theory.tandem import TandemMarket


@dataclass(frozen=True)
class SequentialOptimum:
    """The best of batch 1. When nothing pays, the join rate and the profit are 0."""

    price: float
    join_rate: float
    profit: float


def sequential_sojourn(market: TandemMarket, join_rate: float) -> float:
    """E[B] + join_rate E[B^2] / (2 (1 - load)), for a customer's whole work B."""
    idle = 1 - join_rate / market.capacity
    return market.service_time + join_rate * market.half_second_moment / idle if idle > 0 else inf


def sequential_join_rate(market: TandemMarket, price: float) -> float:
    """The one equilibrium at this price; the capacity itself if waiting is free."""
    surplus = _surplus(market, price)
    if surplus <= 0:
        return 0.0
    load = surplus / (surplus + _congestion_cost(market))
    return market.within_demand(load * market.capacity)


def sequential_optimum(
    market: TandemMarket, *, cost_per_customer: float | None = None
) -> SequentialOptimum:
    """Maximize join_rate (value - waiting_cost sojourn - cost_per_customer).

    The best load is 1 - (1 + S / D)^(-1/2), where S = value - cost_per_customer -
    waiting_cost E[B] and D = waiting_cost E[B^2] / (2 E[B]). It is positive exactly when S is.

    Args:
        market: The market's parameters.
        cost_per_customer: The owner's cost of each customer; by default one switch.
    """
    cost = market.switching_cost if cost_per_customer is None else cost_per_customer
    surplus, congestion = _surplus(market, cost), _congestion_cost(market)
    if surplus <= 0:
        return SequentialOptimum(market.value, 0.0, 0.0)
    load = -expm1(-log1p(surplus / congestion) / 2) if congestion else 1.0
    join_rate = market.within_demand(load * market.capacity)
    price = market.value - market.delay_cost(sequential_sojourn(market, join_rate))
    return SequentialOptimum(price, join_rate, join_rate * (price - cost))


def _surplus(market: TandemMarket, charge: float) -> float:
    """What a customer who never queues has left after a charge."""
    return market.value - charge - market.waiting_cost * market.service_time


def _congestion_cost(market: TandemMarket) -> float:
    """The cost of queueing is this times load / (1 - load)."""
    return market.waiting_cost * market.half_second_moment * market.capacity
