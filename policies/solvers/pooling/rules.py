"""Closed-form cost allocations: proportional, and Yu, Benjaafar and Gerchak's."""

import numpy as np

from analytics.distributions import Floats
from analytics.theory.pooling.market import PoolingMarket
from policies.solvers.pooling.fcfs import FcfsPools
from policies.solvers.pooling.plan import CapacityPlan


def proportional_shares(market: PoolingMarket, plan: CapacityPlan) -> Floats:
    """Give each firm its own delay cost, and capacity cost in proportion to its load."""
    bill = market.capacity_cost * plan.capacity
    return plan.outcome.delay_costs + bill * _fractions(market.loads)


def paper_shares(market: PoolingMarket, plan: CapacityPlan) -> Floats:
    """Return the paper's shares under first come first served.

    Each firm pays for the capacity that its own work takes. While no service level binds, the
    rest goes by ``delay_cost * arrival_rate * work``: equation (14), and the corrected forms of
    Theorem 6.1 and equation (30). Otherwise each firm bears its own delay cost, and the buffer
    goes by load for targets on the wait (20). For other service levels the strictest firm pays
    for all of the buffer but what the others would buy without it (15).
    """
    price, loads = market.capacity_cost, market.loads
    weights = market.delay_weights * market.works
    if len(market.firms) == 1 or not _service_level_binds(market):
        rest = plan.total_cost - price * market.load
        return price * loads + rest * _fractions(weights if weights.any() else loads)
    if market.service_level == "wait":
        return proportional_shares(market, plan)

    delays = np.array([firm.mean_delay for firm in plan.outcome.firms])
    others = np.arange(len(loads)) != np.argmax(delays / market.delay_limits)
    buffer = plan.capacity - loads.sum()
    theirs = min(buffer, FcfsPools(market, others[None]).economic_buffers()[0])
    buffers = np.where(others, theirs * _fractions(weights * others), buffer - theirs)
    return plan.outcome.delay_costs + price * (loads + buffers)


def _service_level_binds(market: PoolingMarket) -> bool:
    if market.service_level == "none":
        return False
    everyone = FcfsPools(market, np.ones((1, len(market.firms)), dtype=bool))
    return bool(everyone.required_buffers()[0] > everyone.economic_buffers()[0])


def _fractions(weights: Floats) -> Floats:
    return weights / (weights.sum() or 1)
