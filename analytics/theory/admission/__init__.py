"""M/M/1 queue with admission control and a service rate for each queue length.

Under any such policy the number present is a birth-death chain, so every figure here is exact for
Poisson arrivals and exponential work.

Reference:
    Y. Dimitrakopoulos and A. Burnetas, "The Value of Service Rate Flexibility in an M/M/1 Queue
    with Admission Control".
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from analytics.distributions import Floats
from analytics.errors import InputError
from analytics.theory.admission.holding import COST_CEILING, HoldingCost
from analytics.theory.birth_death import padded, stationary

MAX_LIMIT = 100_000
"""The largest finite ``admit_below``, and the longest list of ``speeds``."""

_ROUNDING = 1e-9


@dataclass(frozen=True)
class AdmissionMarket:
    """The parameters of the admission market: the scenario's ``[market]`` keys."""

    arrival_rate: float
    service_rates: tuple[float, ...]
    service_costs: tuple[float, ...]
    reward: float
    holding_cost: float
    holding_exponent: float = 1.0
    holding_base: float | None = None
    pay_at: Literal["admission", "departure"] = "admission"
    discount_rate: float = 0.0

    def __post_init__(self) -> None:
        _check_speeds(self.service_rates, self.service_costs)
        _ = self.holding  # Building it refuses a holding cost that is not convex.

    @cached_property
    def holding(self) -> HoldingCost:
        """The holding cost per unit of time, as a function of the number present."""
        return HoldingCost(self.holding_cost, self.holding_exponent, self.holding_base)

    @cached_property
    def marginal_costs(self) -> Floats:
        """The cost of an extra service when stepping up to the second, third, ... speed."""
        menu = pairwise(zip(self.service_rates, self.service_costs, strict=True))
        each = ((cost - less) / (rate - slower) for (slower, less), (rate, cost) in menu)
        return np.array(list(accumulate(each, max)))


@dataclass(frozen=True)
class AdmissionPolicy:
    """An admission limit and the speeds.

    Attributes:
        admit_below: Admit while fewer are present: a whole number, or ``math.inf``.
        speeds: The rate with 1, 2, ... present. The last entry repeats.
        note: What a solver has to say about an unusual answer.
    """

    admit_below: float
    speeds: tuple[float, ...]
    note: str | None = None


@dataclass(frozen=True)
class AdmissionPerformance:
    """What a policy achieves. All but ``discounted_profit`` are long-run figures.

    Attributes:
        profit: Rewards less holding and service costs per unit of time; minus infinity when the
            mean holding cost diverges.
        acceptance: The share of arrivals that are admitted.
        mean_in_system: The mean number present.
        utilization: The share of time with anyone present.
        mean_wait: An admitted customer's mean time before service; None if nobody is admitted.
        discounted_profit: The present value from an empty system; None without discounting.
        instability: The condition that fails when the queue has no steady state, or None.
    """

    profit: float
    acceptance: float
    mean_in_system: float
    utilization: float
    mean_wait: float | None
    discounted_profit: float | None = None
    instability: str | None = None

    @property
    def objective(self) -> float:
        """What the solver maximizes: discounted profit if there is discounting, else profit."""
        return self.profit if self.discounted_profit is None else self.discounted_profit


def evaluate(market: AdmissionMarket, policy: AdmissionPolicy) -> AdmissionPerformance:
    """Return the exact performance of any policy.

    Profit is the mean of ``reward * flow(x) - h(x) - cost(x)`` over the share of time spent with
    ``x`` present, where the flow is that of admissions or of departures. Discounted profit is the
    same mean over discounted time, divided by the discount rate.

    Raises:
        InputError: If the limit is too large or a speed is not one of ``service_rates``.
    """
    check_limit(policy.admit_below)
    levels = speed_levels(market, policy.speeds if policy.admit_below else market.service_rates)
    discounted = None
    if market.discount_rate > 0:
        rate = market.discount_rate
        discounted = _averages(market, policy.admit_below, levels, rate).profit / rate
    if math.isinf(policy.admit_below) and market.arrival_rate >= market.service_rates[levels[-1]]:
        return _overloaded(market, levels[-1], discounted)
    return replace(_averages(market, policy.admit_below, levels, 0.0), discounted_profit=discounted)


def check_limit(admit_below: float) -> None:
    """Refuse an admission limit that is neither infinite nor a whole number within bounds."""
    if admit_below != math.inf and not (0 <= admit_below <= MAX_LIMIT and admit_below % 1 == 0):
        raise InputError(
            f"policy.admit_below: {admit_below} cannot be used. Give a whole number from 0 to "
            f"{MAX_LIMIT:,}, or inf to admit everyone."
        )


def speed_levels(market: AdmissionMarket, speeds: Sequence[float]) -> NDArray[np.intp]:
    """Return each speed's position in ``service_rates``, or refuse one that is not there."""
    if not 0 < len(speeds) <= MAX_LIMIT:
        raise InputError(
            f"policy.speeds: {len(speeds):,} entries cannot be used. Give 1 to {MAX_LIMIT:,}; "
            "the last one repeats."
        )
    rates = market.service_rates
    level_of = {rate: level for level, rate in enumerate(rates)}
    for speed in dict.fromkeys(speeds):
        if speed not in level_of:
            nearest = rates[np.abs(np.subtract(rates, speed)).argmin()]
            if not abs(nearest - speed) <= _ROUNDING * nearest:
                raise InputError(
                    f"policy.speeds: {speed:.12g} is not one of market.service_rates. Use only "
                    f"{', '.join(f'{rate:.12g}' for rate in rates)}."
                )
            level_of[speed] = level_of[nearest]
    return np.array([level_of[speed] for speed in speeds], np.intp)


def open_tail(arrival_rate: float, speed: float, discount_rate: float) -> tuple[float, float]:
    """Describe the states where everyone is admitted and the speed no longer changes.

    Returns:
        The rate ``leak`` at which discounting absorbs the chain at or above such a state, which
        solves ``leak = discount_rate + arrival_rate * leak / (speed + leak)``, and the chance
        ``1 - arrival_rate / (speed + leak)`` of the geometric law that the tail follows. Without
        discounting the speed must be above the arrival rate.
    """
    if discount_rate == 0:
        return 0.0, (speed - arrival_rate) / speed
    excess = (arrival_rate - speed) + discount_rate
    root = math.hypot(excess, 2 * math.sqrt(discount_rate * speed))
    leak = (excess + root) / 2 if excess > 0 else 2 * discount_rate * speed / (root - excess)
    return leak, min(discount_rate / leak, 1.0)


def _averages(
    market: AdmissionMarket, limit: float, levels: NDArray[np.intp], discount_rate: float
) -> AdmissionPerformance:
    """Average over (discounted) time. Without a limit, the last state stands for the tail."""
    size = len(levels) if math.isinf(limit) else int(limit)
    levels = padded(levels, size)
    speeds = np.asarray(market.service_rates, dtype=float)[levels]
    holding = market.holding.at(np.arange(size + 1))
    queued = np.arange(size, dtype=float)
    leak, stop_chance = discount_rate, 1.0
    if math.isinf(limit):
        leak, stop_chance = open_tail(market.arrival_rate, float(speeds[-1]), discount_rate)
        holding[-1] = market.holding.tail_mean(size, stop_chance)
        queued[-1] += (1 - stop_chance) / stop_chance
    elif holding[-1] >= COST_CEILING:
        raise InputError(
            f"policy.admit_below: with {size} present the holding cost passes {COST_CEILING:g}. "
            "Use a lower limit or a holding cost that grows more slowly."
        )
    ratios = market.arrival_rate / _exit_rates(market.arrival_rate, speeds, discount_rate, leak)
    ratios[-1:] /= stop_chance
    shares = stationary(ratios)
    admitting = 1.0 if math.isinf(limit) else min(float(shares[:-1].sum()), 1.0)
    paying = market.arrival_rate * admitting
    if market.pay_at == "departure":
        paying = float(shares[1:] @ speeds)
    costs = holding + np.asarray(market.service_costs)[np.append(0, levels)]
    cost = math.inf if math.isinf(holding[-1]) else float(shares @ costs)
    busy = min(float(shares[1:].sum()), 1.0)
    waiting, throughput = float(shares[1:] @ queued), market.arrival_rate * admitting
    wait = waiting / throughput if throughput > 0 else None
    return AdmissionPerformance(
        market.reward * paying - cost, admitting, busy + waiting, busy, wait
    )


def _exit_rates(arrival_rate: float, speeds: Floats, discount_rate: float, leak: float) -> Floats:
    """Return the rate down from each state, plus that at which discounting absorbs the chain.

    The recursion never subtracts, so it stays accurate however small the discount rate is.
    """
    exits = speeds.tolist()
    if discount_rate > 0:
        for state in reversed(range(len(exits))):
            exits[state] += leak
            leak = discount_rate + arrival_rate * leak / exits[state]
    return np.array(exits)


def _overloaded(
    market: AdmissionMarket, level: int, discounted_profit: float | None
) -> AdmissionPerformance:
    """Return the limits that the figures approach while the queue grows for ever."""
    speed = market.service_rates[level]
    profit = -math.inf
    if market.holding.final_step == 0:
        paying = market.arrival_rate if market.pay_at == "admission" else speed
        profit = market.reward * paying - market.service_costs[level] - market.holding_cost
    instability = (
        f"everyone is admitted, at a rate of {market.arrival_rate:g}, and the speed for long "
        f"queues is only {speed:g}"
    )
    return AdmissionPerformance(
        profit, 1.0, math.inf, 1.0, math.inf, discounted_profit, instability
    )


def _check_speeds(rates: Sequence[float], costs: Sequence[float]) -> None:
    """Refuse service rates and costs that do not form an increasing, convex menu."""
    if len(costs) != len(rates):
        raise InputError(
            f"market.service_costs: there are {len(costs)} costs for {len(rates)} service_rates. "
            "Give one cost for each rate."
        )
    if any(later <= rate for rate, later in pairwise(rates)):
        raise InputError(
            "market.service_rates: each rate must be above the one before it. List them from "
            "slowest to fastest, without repeats, and put service_costs in the same order."
        )
    earlier = 0.0
    for (slower, less), (rate, cost) in pairwise(zip(rates, costs, strict=True)):
        marginal = (cost - less) / (rate - slower)
        if marginal < earlier * (1 - _ROUNDING):
            raise InputError(
                f"market.service_costs: the costs must be increasing and convex, but the step up "
                f"to rate {rate:g} costs {marginal:g} per unit of rate, which is below "
                f"{earlier:g}. Raise that cost, or drop the rate before it, which never pays."
            )
        earlier = marginal
