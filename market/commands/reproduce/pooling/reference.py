"""Independent values for the checks: priority costs by linear programming."""

from itertools import product

import numpy as np
from scipy.optimize import linprog

from analytics.theory.pooling.market import PoolingMarket
from market.commands.reproduce.study import argmin


def preemptive_cost(market: PoolingMarket) -> float:
    """Return the least cost of firms with unit work that share under pre-emptive priority.

    At each capacity a linear program chooses the mean numbers present. Every set of firms has at
    least as many as in an M/M/1 queue of its own, and no firm more than its delay limit allows.
    """
    rates = market.rates
    sets = np.array(list(product((0, 1), repeat=len(rates)))[1:])
    limits = [firm.max_mean_delay or np.inf for firm in market.firms]
    most, demands = rates * limits, sets @ rates
    delay_costs = [firm.delay_cost for firm in market.firms]

    def cost(capacity: float) -> float:
        least = demands / (capacity - demands)
        best = linprog(delay_costs, -sets, -least, bounds=[(0, each) for each in most])
        return float(market.capacity_cost * capacity + best.fun)

    lowest = float(np.max(demands + demands / np.where(sets, most, 0).sum(axis=1))) + 1e-7
    return cost(argmin(cost, lowest, 2 * lowest + 100))


def preemptive_saving(market: PoolingMarket) -> float:
    """Return the share of the firms' costs alone that sharing under pre-emptive priority saves."""
    alone = sum(preemptive_cost(market.among([firm])) for firm in range(len(market.firms)))
    return 1 - preemptive_cost(market) / alone
