"""Independent values for the checks: the paper's own algorithm."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from analytics.theory.surplus import SurplusMarket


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
