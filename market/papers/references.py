"""Independent values for the checks, by plain methods that call none of the solvers.

They are slow or narrow, and serve only the papers' own examples.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import brentq, linprog, minimize_scalar

from analytics.theory.admission import AdmissionMarket
from analytics.theory.network import NetworkMarket
from analytics.theory.pooling.market import PoolingMarket
from analytics.theory.surplus import SurplusMarket
from analytics.theory.tandem import TandemMarket
from analytics.theory.tandem.chain import matrix_geometric_flow

_MOST_SERVERS = 100
_STATES = 150
_SETTLED = 1e-12


def _least_at(function: Callable[[float], float], low: float, high: float) -> float:
    """Return where a function with one minimum is least, which may be at ``low``."""
    found = minimize_scalar(function, bounds=(low, high), options={"xatol": 1e-9})
    return min(low, float(found.x), key=function)


def network_size(market: NetworkMarket) -> int:
    """Return the best number of identical servers by (10), (11) and (13), trying every size."""
    (own,), (speed,) = market.rates(1)
    costs = {}
    for size in range(1, _MOST_SERVERS):
        all_busy = ((own + market.online_rate / size) / speed) ** size
        if all_busy < 1:
            failed_attempts = market.online_rate * all_busy / (1 - all_busy)
            costs[size] = market.server_cost * size + market.rejection_cost * failed_attempts
    return min(costs, key=costs.__getitem__)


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
    return cost(_least_at(cost, lowest, 2 * lowest + 100))


def preemptive_saving(market: PoolingMarket) -> float:
    """Return the share of the firms' costs alone that sharing under pre-emptive priority saves."""
    alone = sum(preemptive_cost(market.among([firm])) for firm in range(len(market.firms)))
    return 1 - preemptive_cost(market) / alone


@dataclass(frozen=True)
class LimitedChain:
    """One N-Limited rule of the tandem, by the paper's matrix-geometric method."""

    market: TandemMarket
    batch: int

    def mean_batch(self, join_rate: float) -> float:
        """Return the customers served per round trip."""
        return matrix_geometric_flow(self.market, "limited", self.batch, join_rate).mean_batch

    def profit(self, join_rate: float) -> float:
        """Return the profit at the price that leaves customers indifferent."""
        state = matrix_geometric_flow(self.market, "limited", self.batch, join_rate)
        price = self.market.value - self.market.waiting_cost * state.sojourn
        return join_rate * price - state.switch_rate * self.market.switching_cost

    def best_join_rate(self) -> float:
        """Return the most profitable join rate among loads from 0.5 to 0.99."""
        capacity = self.market.capacity
        return _least_at(lambda rate: -self.profit(rate), 0.5 * capacity, 0.99 * capacity)

    def join_rate_with(self, mean_batch: float) -> float:
        """Return the join rate that gives this mean batch."""
        low, high = (load * self.market.capacity for load in (0.001, 0.999))
        return float(brentq(lambda rate: self.mean_batch(rate) - mean_batch, low, high))


@dataclass(frozen=True, eq=False)
class AdmissionOptimum:
    """The best discounted policy of an admission market.

    Attributes:
        values: The present value with 0, 1, 2, ... customers present.
        admit_below: The fewest present at which an arrival is refused.
        uses_faster: Whether a system that starts empty ever leaves the slowest speed.
    """

    values: NDArray[np.float64]
    admit_below: int
    uses_faster: bool


def admission_optimum(market: AdmissionMarket) -> AdmissionOptimum:
    """Solve a discounted market by value iteration, assuming nothing of the policy's form."""
    speeds, costs = (
        np.array(each)[:, None] for each in (market.service_rates, market.service_costs)
    )
    early = market.reward if market.pay_at == "admission" else 0.0
    holding = market.holding_cost * np.arange(_STATES) ** market.holding_exponent
    events = market.arrival_rate + market.service_rates[-1]
    values = np.zeros(_STATES)
    while True:
        burdens = -np.diff(values)
        admitting = np.append(early - burdens, 0)
        serving = speeds * np.append(0, market.reward - early + burdens) - costs
        gains = market.arrival_rate * np.maximum(admitting, 0) + serving.max(axis=0) - holding
        values, before = (gains + events * values) / (events + market.discount_rate), values
        if np.allclose(values, before, rtol=_SETTLED, atol=_SETTLED):
            limit = int(np.argmax(admitting <= 0))
            return AdmissionOptimum(values, limit, bool(serving.argmax(axis=0)[: limit + 1].any()))


@dataclass(frozen=True)
class DynamicInterval:
    """The surplus paper's interval I at one secondary rate, by steps 4 to 6 of its algorithm."""

    market: SurplusMarket
    rate: float

    @classmethod
    def at_best_rate(cls, market: SurplusMarket) -> DynamicInterval:
        """Return the interval at the root of the cubic G."""
        speed, potential = market.service_rate, market.demand_potential
        spare = speed - market.primary_rate
        weight = market.wait_sensitivity * (1 + market.service_scv) / 2
        cubic = (
            2 * speed,
            -(weight + speed * (potential + 4 * spare)),
            2 * spare * (weight + speed * (potential + spare)),
            weight * market.primary_rate * (speed + spare) - potential * speed * spare**2,
        )
        return cls(market, float(brentq(np.poly1d(cubic), 0, spare, xtol=1e-14)))

    @property
    def upper_end(self) -> float:
        """The primary wait when secondary customers always go first."""
        return self._fcfs_wait * self.market.service_rate / (self.market.service_rate - self.rate)

    def priority_ratio(self, limit: float) -> float:
        """Return the ratio at a limit where it is above 1."""
        speed = self.market.service_rate
        return limit * self.rate / (self._fcfs_wait * speed - limit * (speed - self.rate))

    def price(self, promised_wait: float) -> float:
        """Return the price at which demand is this rate."""
        market = self.market
        demand_left = market.demand_potential - self.rate - market.wait_sensitivity * promised_wait
        return demand_left / market.price_sensitivity

    def contract(self, limit: float) -> dict[str, float]:
        """Return the price, the promised wait and the revenue, by the conservation law."""
        market = self.market
        waiting = (market.primary_rate + self.rate) * self._fcfs_wait
        wait = (waiting - market.primary_rate * limit) / self.rate
        price = self.price(wait)
        return {"Price": price, "Promised wait": wait, "Revenue": price * self.rate}

    @property
    def _fcfs_wait(self) -> float:
        speed, total = self.market.service_rate, self.market.primary_rate + self.rate
        return (1 + self.market.service_scv) / 2 * total / (speed * (speed - total))
