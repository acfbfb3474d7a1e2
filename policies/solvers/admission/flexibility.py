"""The value of service rate flexibility, and the rewards from which it is positive.

Reference:
    Y. Dimitrakopoulos and A. Burnetas, "The Value of Service Rate Flexibility in an M/M/1 Queue
    with Admission Control", Sections 3 and 6.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq

from analytics.distributions import Floats
from analytics.errors import InputError
from analytics.theory.admission import (
    MAX_LIMIT,
    AdmissionMarket,
    AdmissionPolicy,
    evaluate,
    speed_levels,
)
from analytics.theory.birth_death import padded
from policies.solvers.admission import solve
from policies.solvers.admission.iteration import (
    TIE,
    SpeedPlan,
    best_levels,
    burdens,
    improve,
    interest_earned,
    last_excess,
)

_LONGEST = 20  # the longest starting queue in the paper's figures


@dataclass(frozen=True)
class Flexibility:
    """The best policy beside the best one that has the slowest rate alone.

    Profits are per unit of time, or present values from an empty system under discounting.

    Attributes:
        value: ``profit - slow_profit``.
        profit: The best profit with every speed.
        admit_below: The best limit with every speed.
        slow_profit: The best profit with the slowest rate alone.
        slow_admit_below: The best limit with the slowest rate alone.
        useless_speeds: Rates whose marginal cost is at least the reward (Proposition 1).
        unused_speeds: Faster rates that the best policy never reaches from an empty system.
    """

    value: float
    profit: float
    admit_below: float
    slow_profit: float
    slow_admit_below: float
    useless_speeds: tuple[float, ...]
    unused_speeds: tuple[float, ...]


@dataclass(frozen=True)
class CriticalRewards:
    """The rewards from which flexibility shows; infinite if it never does.

    Attributes:
        marginal_cost: That of the second speed, which bounds both rewards from below.
        speed: The least reward at which a system that starts empty uses a faster speed.
        admission: The least reward at which faster speeds raise the admission limit.
    """

    marginal_cost: float
    speed: float
    admission: float


def flexibility(market: AdmissionMarket) -> Flexibility:
    """Return the value of having more than the slowest rate."""
    slow_market = slowest_only(market)
    best, slow = solve(market), solve(slow_market)
    profit, slow_profit = evaluate(market, best).objective, evaluate(slow_market, slow).objective
    used = set(best.speeds) - {market.service_rates[0]}  # of the faster rates
    return Flexibility(
        value=max(profit - slow_profit, 0.0) if used else 0.0,
        profit=profit,
        admit_below=best.admit_below,
        slow_profit=slow_profit,
        slow_admit_below=slow.admit_below,
        useless_speeds=tuple(market.service_rates[best_levels(market, market.reward)[0] + 1 :]),
        unused_speeds=tuple(rate for rate in market.service_rates[1:] if rate not in used),
    )


def flexibility_by_state(market: AdmissionMarket) -> tuple[float, ...]:
    """Return the value of flexibility when starting with 0, 1, ..., 20 present.

    It rises with the queue under discounting (Theorem 3). Long-run profit forgets its start, so
    without discounting every entry is the same.
    """
    from_empty = flexibility(market).value
    if market.discount_rate == 0:
        return (from_empty,) * (_LONGEST + 1)
    relief = best_burdens(slowest_only(market), _LONGEST) - best_burdens(market, _LONGEST)
    return tuple(np.cumsum(np.append(from_empty, np.maximum(relief, 0.0))).tolist())


def critical_rewards(market: AdmissionMarket) -> CriticalRewards:
    """Return the two critical rewards of the paper's Figure 4; ``market.reward`` plays no part.

    Up to a reward equal to the second speed's marginal cost, the limit is the same with and without
    flexibility (Theorem 4). The two part at the very next rise of that limit, since the customer
    who is then just worth admitting is served faster. A faster speed is first used at or before
    that point, when the burden of the last admitted customer passes the marginal cost.
    """
    if len(market.service_rates) == 1:
        return CriticalRewards(math.inf, math.inf, math.inf)
    floor = float(market.marginal_costs[0])
    at_floor = replace(market, reward=floor)
    if market.holding.final_step <= interest_earned(at_floor) * (1 + TIE):
        backlog = market.discount_rate > 0 or market.arrival_rate > market.service_rates[0]
        speeds_up = market.pay_at == "departure" and backlog
        return CriticalRewards(floor, floor if speeds_up else math.inf, math.inf)
    best = solve(at_floor)
    if math.isinf(best.admit_below):
        raise InputError(
            f"market.holding_cost: it is so small that the critical rewards lie at queues above "
            f"{MAX_LIMIT:,}. Raise it."
        )
    limit = int(best.admit_below)

    def gain_from_one_more(reward: float) -> float:
        priced = replace(market, reward=reward)
        return -last_excess(priced, _plan(priced, best, limit + 1).levels)

    def gain_from_speed(reward: float) -> float:
        priced = replace(market, reward=reward)
        return float(burdens(priced, _plan(priced, best, limit))[-1]) - floor

    fastest_exit = market.service_rates[-1] + market.discount_rate
    ceiling = 2 * max(floor, float(market.holding.steps(1)[0]) / fastest_exit)
    while gain_from_one_more(ceiling) < 0:
        ceiling *= 2
    admission = _first_gain(gain_from_one_more, floor, ceiling)
    speed = _first_gain(gain_from_speed, floor, admission) if limit else admission
    return CriticalRewards(floor, speed, admission)


def _first_gain(gain: Callable[[float], float], low: float, high: float) -> float:
    """Return where a gain turns positive, or ``high`` if it does not before then."""
    if gain(low) > 0:
        return low
    if gain(high) <= 0:
        return high
    return float(brentq(gain, low, high, xtol=1e-14 * high, maxiter=2000))


def slowest_only(market: AdmissionMarket) -> AdmissionMarket:
    """Return the market with no speed but its slowest."""
    return replace(
        market, service_rates=market.service_rates[:1], service_costs=market.service_costs[:1]
    )


def best_burdens(market: AdmissionMarket, up_to: int) -> Floats:
    """Return the burden of the first ``up_to`` customers under the best policy."""
    best = solve(market)
    return burdens(market, _plan(market, best, max(up_to, len(best.speeds), 1)))[:up_to]


def _plan(market: AdmissionMarket, policy: AdmissionPolicy, size: int) -> SpeedPlan:
    """Return the best speeds on ``size`` states, given the policy's admission limit."""
    levels = speed_levels(market, policy.speeds or market.service_rates[:1])
    return improve(market, SpeedPlan(policy.admit_below, padded(levels, size), int(levels[-1])))
