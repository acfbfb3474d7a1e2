"""Independent values for the checks: the optimal policy by value iteration."""

from dataclasses import dataclass

import numpy as np

from analytics.distributions import Floats
from analytics.theory.admission import AdmissionMarket

_STATES = 150

_SETTLED = 1e-12


@dataclass(frozen=True, eq=False)
class AdmissionOptimum:
    """The best discounted policy of an admission market.

    Attributes:
        values: The present value with 0, 1, 2, ... customers present.
        admit_below: The fewest present at which an arrival is refused.
        uses_faster: Whether a system that starts empty ever leaves the slowest speed.
    """

    values: Floats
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
