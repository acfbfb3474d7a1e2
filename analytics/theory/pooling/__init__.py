"""Steady state of a single-server queue that several firms share.

After Yu, Benjaafar and Gerchak, "Capacity Sharing and Cost Allocation among Independent Firms
with Congestion". See docs/markets/pooling.md for the formulas and their limits.
"""

import math
from dataclasses import dataclass

import numpy as np

from analytics.distributions import Floats
from analytics.errors import InputError
from analytics.theory.overload import too_much
from analytics.theory.pooling.market import Firm, PoolingMarket
from analytics.theory.priority import SATURATION, Mixture, mixture_times

PROMISE_TOLERANCE = 1e-6
"""A service level that is missed by less than this fraction counts as met."""


@dataclass(frozen=True)
class FirmOutcome:
    """One firm's steady state. Times are infinite if its queue grows without bound.

    Attributes:
        name: The firm.
        mean_delay: From arrival to departure.
        mean_wait: From arrival to the first start of service.
        delay_cost: What its delays cost it per unit of time.
        service_level: The probability of meeting the deadline: by the wait if the market's
            ``service_level`` is ``wait``, else by the delay. None under priority, or
            without a deadline.
        promise_kept: Whether its target or limit is met. None if it has neither, or if theory
            cannot tell.
    """

    name: str
    mean_delay: float
    mean_wait: float
    delay_cost: float
    service_level: float | None
    promise_kept: bool | None


@dataclass(frozen=True)
class PoolingOutcome:
    """The steady state of one shared facility.

    Attributes:
        utilization: Arriving work over capacity, which is 1 or more in overload. Always exact.
        total_cost: Capacity and delay costs per unit of time.
        firms: In the market's order.
        instability: The condition that fails, or None if there is a steady state.
    """

    utilization: float
    total_cost: float
    firms: tuple[FirmOutcome, ...]
    instability: str | None

    @property
    def stable(self) -> bool:
        return self.instability is None

    @property
    def delay_costs(self) -> Floats:
        return np.array([firm.delay_cost for firm in self.firms])


def evaluate(market: PoolingMarket, capacity: float, orders: Mixture = ()) -> PoolingOutcome:
    """Return the steady state when all the market's firms share this capacity.

    Mean times are exact for Poisson arrivals and a heavy-traffic approximation otherwise (see
    `PoolingMarket.variability`). Probabilities take the delay, or a wait that is not zero, to be
    exponential with the right mean. That is exact in the M/M/1 queue alone.

    Args:
        market: The firms and their parameters.
        capacity: Work done per unit of time.
        orders: Priority orders of firm indices with their probabilities. Unused by ``fcfs``.

    Raises:
        InputError: If the capacity is not positive, or the orders do not fit the market.
    """
    _check_policy(market, capacity, orders)
    stretch, scv = map(float, market.variability(np.ones(len(market.firms), dtype=bool)))
    load = market.load
    utilization = float(load / capacity)
    firms = []
    times = mixture_times(market.rates, market.works / capacity, scv, market.discipline, orders)
    for at, firm in enumerate(market.firms):
        wait, delay = float(times.waits[at]), float(times.delays[at])
        wait, delay = _stretched(wait, stretch), _stretched(delay, stretch)
        cost = firm.arrival_rate * firm.delay_cost * delay if firm.delay_cost else 0.0
        late = _chance_late(market, utilization, wait, delay)
        level = None if late is None else 1 - late
        firms.append(
            FirmOutcome(firm.name, delay, wait, cost, level, _promise_kept(firm, delay, late))
        )
    overload = None
    if not 1 - utilization > SATURATION:
        overload = too_much(load, capacity)
    return PoolingOutcome(
        utilization=utilization,
        total_cost=float(market.capacity_cost * capacity + sum(firm.delay_cost for firm in firms)),
        firms=tuple(firms),
        instability=overload,
    )


def is_mm1(market: PoolingMarket) -> bool:
    """Say whether the shared facility is an M/M/1 queue served in order of arrival."""
    exponential = market.service_scv == 1 and market.service_shape in ("gamma", "hyperexponential")
    return market.discipline == "fcfs" and market.poisson and market.equal_work and exponential


def _check_policy(market: PoolingMarket, capacity: float, orders: Mixture) -> None:
    if not 0 < capacity < math.inf:
        raise InputError(f"policy.capacity: {capacity:g} cannot be used. Give a positive number.")
    if market.discipline == "fcfs":
        return
    everyone = list(range(len(market.firms)))
    complete = all(sorted(order) == everyone and chance >= 0 for order, chance in orders)
    if not complete or not math.isclose(sum(chance for _, chance in orders), 1, rel_tol=1e-6):
        raise InputError(
            f'market.discipline: "{market.discipline}" needs priority orders that rank every firm '
            "once, with probabilities that sum to 1. Plan for the same firms and discipline."
        )


def _stretched(time: float, stretch: float) -> float:
    return time * stretch if time < math.inf else time


def _chance_late(
    market: PoolingMarket, utilization: float, wait: float, delay: float
) -> float | None:
    if market.deadline is None or market.discipline != "fcfs":
        return None
    chance, mean = (min(utilization, 1), wait) if market.service_level == "wait" else (1, delay)
    return chance * math.exp(-chance * market.deadline / mean) if mean > 0 else 0.0


def _promise_kept(firm: Firm, delay: float, late: float | None) -> bool | None:
    if firm.max_mean_delay is not None:
        return bool(delay <= firm.max_mean_delay * (1 + PROMISE_TOLERANCE))
    if not firm.target or late is None:
        return None
    return bool(late <= (1 - firm.target) ** (1 - PROMISE_TOLERANCE))
