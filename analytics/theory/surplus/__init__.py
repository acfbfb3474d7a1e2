"""Two-class M/G/1 queue under delay-dependent priority, whose spare capacity is sold.

A waiting customer's priority is the time waited, times ``priority_ratio`` for a secondary customer.
Service is never interrupted, and both classes bring the same distribution of work.

Reference:
    S. K. Sinha, N. Rangaraj and N. Hemachandra, "Pricing surplus server capacity for mean waiting
    time sensitive customers", European Journal of Operational Research, 2010. The waits are
    Kleinrock's, in the form of that paper's (14) and (15).
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from analytics.errors import InputError

RATE_ROUNDING = 1e-3
"""A rate may pass demand by this share, so that figures copied to a few digits still fit."""

_SAME_WAIT = 1e-12
_FRONTIER_POINTS = 41


@dataclass(frozen=True)
class SurplusMarket:
    """The parameters of the surplus market: the scenario's ``[market]`` keys."""

    primary_rate: float
    service_rate: float
    primary_wait_limit: float
    demand_potential: float
    price_sensitivity: float
    wait_sensitivity: float
    service_scv: float = 1.0
    arrival_scv: float = 1.0

    @property
    def variability(self) -> float:
        """The paper's psi, ``(1 + service_scv) / 2``, times the Allen-Cunneen factor."""
        return (self.arrival_scv + self.service_scv) / 2

    @property
    def spare_rate(self) -> float:
        """The secondary rate that would fill the server."""
        return self.service_rate - self.primary_rate


@dataclass(frozen=True)
class SurplusPolicy:
    """The contract offered to secondary customers, and how the queue is run."""

    secondary_rate: float
    priority_ratio: float
    price: float
    promised_wait: float


@dataclass(slots=True)
class Waits:
    """The mean time before service of each class; infinite where its queue grows for ever."""

    primary: float
    secondary: float


@dataclass(frozen=True)
class SurplusPerformance:
    """What a policy achieves in the long run.

    Attributes:
        primary_wait: The primary customers' mean time before service.
        secondary_wait: The same for secondary customers; None if none is admitted.
        utilization: The share of time that the server works.
        revenue: The price times the admitted rate.
        exact: False when arrivals are not Poisson, which makes the waits approximate.
        instability: The condition that fails when there is no steady state, or None.
    """

    primary_wait: float
    secondary_wait: float | None
    utilization: float
    revenue: float
    exact: bool
    instability: str | None


def demand(market: SurplusMarket, price: float, promised_wait: float) -> float:
    """Return the rate of secondary customers who want the contract: the paper's (3), or 0."""
    put_off = market.wait_sensitivity * promised_wait if market.wait_sensitivity else 0.0
    return max(market.demand_potential - market.price_sensitivity * price - put_off, 0.0)


def admitted_rate(market: SurplusMarket, policy: SurplusPolicy) -> float:
    """Return the policy's rate, or the demand for its contract where that is clearly lower."""
    wanted = demand(market, policy.price, policy.promised_wait)
    rounding = RATE_ROUNDING * wanted + 4 * math.ulp(market.demand_potential)
    return policy.secondary_rate if policy.secondary_rate <= wanted + rounding else wanted


def mean_waits(market: SurplusMarket, secondary_rate: float, priority_ratio: float) -> Waits:
    """Return both mean waits for any ratio from 0 (primary first) to infinity (secondary first).

    With ``k <= 1`` the other class's priority slope over the favoured class's, ``F`` the wait under
    first come first served and ``idle = service_rate - total``, the other class waits
    ``F * service_rate / (service_rate - favoured * (1 - k))`` and the favoured class
    ``(idle + total * k) / service_rate`` times that.
    """
    if priority_ratio <= 1:
        favoured, other = _ranked_waits(market, secondary_rate, market.primary_rate, priority_ratio)
        return Waits(favoured, other)
    favoured, other = _ranked_waits(market, secondary_rate, secondary_rate, 1 / priority_ratio)
    return Waits(other, favoured)


def marginal_waiting(market: SurplusMarket, secondary_rate: float, priority_ratio: float) -> float:
    """Return the derivative of ``secondary_rate * secondary wait`` in the rate, below capacity."""
    wait = mean_waits(market, secondary_rate, priority_ratio).secondary
    if secondary_rate == 0:
        return wait
    total, idle = market.primary_rate + secondary_rate, market.spare_rate - secondary_rate
    growth = 1 / total
    if priority_ratio <= 1:
        growth += 1 / idle
    else:
        slope = 1 / priority_ratio
        growth += slope * market.service_rate / (idle * (idle + total * slope))
        growth += (1 - slope) / (market.service_rate - secondary_rate + secondary_rate * slope)
    return wait * (1 + secondary_rate * growth)


def highest_ratio(market: SurplusMarket, secondary_rate: float) -> float:
    """Return the highest ratio that keeps the primary limit (the paper's (42)), or 0 if none."""
    limit = market.primary_wait_limit
    if mean_waits(market, secondary_rate, math.inf).primary <= limit * (1 + _SAME_WAIT):
        return math.inf
    least = mean_waits(market, secondary_rate, 0.0).primary
    if secondary_rate >= market.spare_rate or least >= limit * (1 - _SAME_WAIT):
        return 0.0
    total, idle = market.primary_rate + secondary_rate, market.spare_rate - secondary_rate
    share = limit / mean_waits(market, secondary_rate, 1.0).primary
    if share <= 1:
        return (share * market.spare_rate - idle) / (total - share * market.primary_rate)
    return secondary_rate / (market.service_rate / share - (market.service_rate - secondary_rate))


def wait_frontier(market: SurplusMarket, secondary_rate: float) -> list[tuple[float, Waits]]:
    """Return priority ratios with their waits, evenly spaced from primary to secondary first.

    They lie on a straight line, because no discipline changes the mean work in the queue.
    """
    if not 0 < secondary_rate < market.spare_rate or market.variability == 0:
        raise InputError(
            f"policy.secondary_rate: at {secondary_rate:g} the two waits cannot be traded. Use a "
            f"rate between 0 and {market.spare_rate:g} in a market with some variability."
        )
    ends = (mean_waits(market, secondary_rate, ratio).primary for ratio in (0.0, math.inf))
    limits = np.linspace(next(ends), next(ends), _FRONTIER_POINTS).tolist()
    ratios = (
        highest_ratio(replace(market, primary_wait_limit=at), secondary_rate) for at in limits
    )
    return [(ratio, mean_waits(market, secondary_rate, ratio)) for ratio in ratios]


def evaluate(market: SurplusMarket, policy: SurplusPolicy) -> SurplusPerformance:
    """Return the performance of any policy, whether or not it keeps its promises."""
    rate = admitted_rate(market, policy)
    waits = mean_waits(market, rate, policy.priority_ratio)
    total = market.primary_rate + rate
    instability = None
    if rate >= market.spare_rate:
        instability = (
            f"primary and secondary customers come at a rate of {total:g}, and the server can "
            f"serve only {market.service_rate:g}"
        )
    return SurplusPerformance(
        primary_wait=waits.primary,
        secondary_wait=waits.secondary if rate > 0 else None,
        utilization=min(total / market.service_rate, 1.0),
        revenue=policy.price * rate,
        exact=market.arrival_scv == 1,
        instability=instability,
    )


def _ranked_waits(
    market: SurplusMarket, secondary_rate: float, favoured_rate: float, slope: float
) -> tuple[float, float]:
    """Return the waits of the favoured class and of the other, whose priority grows by slope."""
    total, idle = market.primary_rate + secondary_rate, market.spare_rate - secondary_rate
    room = (market.service_rate - favoured_rate) + favoured_rate * slope
    if idle <= 0:
        # Strict priority still shields its class, from all but the job in service.
        return (market.variability / room if slope == 0 and room > 0 else math.inf), math.inf
    other = market.variability * total / (idle * room)
    return other * (idle + total * slope) / market.service_rate, other
