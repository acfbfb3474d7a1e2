"""Independent values for the checks: the N-Limited optimum from the Markov chain."""

from dataclasses import dataclass

from scipy.optimize import brentq

from analytics.theory.tandem import TandemMarket
from market.commands.reproduce.study import argmin
from market.commands.reproduce.tandem.chain import matrix_geometric_flow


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
        return argmin(lambda rate: -self.profit(rate), 0.5 * capacity, 0.99 * capacity)

    def join_rate_with(self, mean_batch: float) -> float:
        """Return the join rate that gives this mean batch."""
        low, high = (load * self.market.capacity for load in (0.001, 0.999))
        return float(brentq(lambda rate: self.mean_batch(rate) - mean_batch, low, high))
