"""The optimal capacity and priorities of coalitions in Yu, Benjaafar and Gerchak's model."""

from dataclasses import dataclass

import numpy as np

from analytics.distributions import Floats
from analytics.errors import InputError
from analytics.games.game import Coalitions
from analytics.theory.pooling import PoolingOutcome, evaluate, is_mm1
from analytics.theory.pooling.market import PoolingMarket
from analytics.theory.priority import Mixture
from policies.solvers.pooling.buffers import Buffers
from policies.solvers.pooling.fcfs import FcfsPools
from policies.solvers.pooling.orders import ALL_ORDERS_FIRMS, OrderSearch, has_index_rule
from policies.solvers.pooling.region import region_buffers

MAX_PRIORITY_FIRMS = 24


@dataclass(frozen=True)
class CapacityPlan:
    """How a coalition runs its facility.

    Attributes:
        capacity: Work done per unit of time. It equals the arriving work, and the outcome is
            unstable, if the firms that bear the queue have no delay cost and no service level.
        orders: Priority orders of firm indices, each with the probability that it is drawn for a
            busy period. Empty under ``fcfs``.
        outcome: What the plan delivers in the market that it was made for.
    """

    capacity: float
    orders: Mixture
    outcome: PoolingOutcome

    @property
    def total_cost(self) -> float:
        return self.outcome.total_cost


def best_plan(market: PoolingMarket, capacity: float | None = None) -> CapacityPlan:
    """Return the cheapest plan that keeps every service level when all the firms share.

    For a smaller coalition, pass ``market.among(members)``.

    Args:
        market: The firms that share.
        capacity: Held if given, even if it is too small. The orders are then the cheapest of
            those that come nearest to keeping the limits.

    Raises:
        InputError: If the market is too large, or has no theory.
    """
    check_solvable(market)
    search = None if market.discipline == "fcfs" else OrderSearch(market)
    if capacity is None:
        buffer = float(_buffers(market, np.ones((1, len(market.firms)), dtype=bool)).buffers[0])
        if search and not has_index_rule(market):
            buffer = search.best_buffer(buffer)
        capacity = market.load + buffer
    orders = search.mixture(capacity) if search and capacity > 0 else ()
    return CapacityPlan(capacity, orders, evaluate(market, capacity, orders))


def coalition_costs(market: PoolingMarket, coalitions: Coalitions) -> Floats:
    """Return the least cost of each coalition, far faster than a plan for each.

    Args:
        market: All the firms.
        coalitions: One row a coalition and one column a firm, true for the members. No row may
            be empty.
    """
    check_solvable(market)
    costs = _buffers(market, coalitions).costs
    if market.discipline == "preemptive" and len(market.firms) <= ALL_ORDERS_FIRMS:
        for row, members in enumerate(coalitions):
            part = market.among(np.flatnonzero(members))
            if not has_index_rule(part):
                costs[row] = best_plan(part).total_cost
    return costs


def alone_costs(market: PoolingMarket) -> Floats:
    """Return each firm's least cost with a facility of its own."""
    return coalition_costs(market, np.eye(len(market.firms), dtype=bool))


def approximations(market: PoolingMarket) -> tuple[str, ...]:
    """Say in what ways the market's plans and coalition costs fall short of exact."""
    found = []
    if not market.poisson:
        found.append("Arrivals are not Poisson, so delays and costs are heavy-traffic estimates.")
    if market.targets.any() and not is_mm1(market):
        found.append(
            "The queue is not M/M/1, so the capacity for the targets rests on an exponential tail."
        )
    if not has_index_rule(market) and len(market.firms) > ALL_ORDERS_FIRMS:
        found.append(
            f"With pre-emption, non-exponential service and over {ALL_ORDERS_FIRMS} firms, the "
            "orders may not be the best, and the costs of smaller coalitions are estimates."
        )
    return tuple(found)


def check_solvable(market: PoolingMarket) -> None:
    """Refuse a market that is too large, or has no theory."""
    count, priority = len(market.firms), market.discipline != "fcfs"
    if priority and count > MAX_PRIORITY_FIRMS:
        raise InputError(
            f"market.firms: {count} firms are above the limit of {MAX_PRIORITY_FIRMS} under "
            'priority. Merge similar firms, or use discipline "fcfs".'
        )
    if priority and market.targets.any():
        raise InputError(
            f'market.service_level: there is no theory for "{market.service_level}" targets under '
            'priority. Use "mean_delay" with max_mean_delay, or discipline "fcfs".'
        )


def _buffers(market: PoolingMarket, coalitions: Coalitions) -> Buffers:
    if market.discipline == "fcfs":
        return FcfsPools(market, coalitions).best()
    return region_buffers(market, coalitions)
