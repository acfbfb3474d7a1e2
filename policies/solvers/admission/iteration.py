"""Policy iteration for Dimitrakopoulos and Burnetas's model, on a fixed number of states.

The unknown is the burden ``D(x) = v(x - 1) - v(x)`` of the x-th customer. Subtracting neighbouring
optimality equations removes the average profit and the large common part of the values, and leaves
one tridiagonal system for both criteria::

    (discount + admitted(x-1) + speed(x)) D(x) - admitted(x) D(x+1) - speed(x-1) D(x-1)
        = h(x) - h(x-1) + cost(x) - cost(x-1) + reward (admitted(x-1) - admitted(x))

Here ``admitted(x)`` is the arrival rate or 0. Payment at departure is payment at admission less the
interest on the reward while the customer stays, which adds ``discount * reward`` on the right.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.linalg.lapack import dgtsv

from analytics.distributions import Floats
from analytics.errors import InputError
from analytics.theory.admission import AdmissionMarket, open_tail
from analytics.theory.birth_death import padded

MAX_ITERATIONS = 200
"""Policy iteration is Newton's method here, and needs far fewer steps than this."""

TIE = 1e-11
"""Choices this close, relatively, are equal: then admit, and take the slower speed."""

# A trial policy that is fast for short queues and slow for long ones can split the chain in two
# as far as floating point can tell. This much extra weight on the diagonal keeps it solvable.
_DIAGONAL_MARGIN = 1e-14

_STEPS_TO_A_BISECTION = 5
_SHORT_RUN = 4


@dataclass(frozen=True)
class SpeedPlan:
    """The decisions in the first states of the chain.

    Attributes:
        limit: Admit while fewer are present; at most ``size``, or infinite.
        levels: The position in ``service_rates`` of the speed with 1, 2, ..., size present.
        tail_level: The same for all longer queues, which matters only without a limit.
    """

    limit: float
    levels: NDArray[np.intp]
    tail_level: int = 0

    @property
    def size(self) -> int:
        return len(self.levels)

    @property
    def key(self) -> int:
        """A fingerprint of the decisions. Rounding can make two equally good plans alternate."""
        return hash((self.limit, self.levels.tobytes()))

    def grown(self, size: int) -> "SpeedPlan":
        """Return the same decisions on more states."""
        return replace(self, levels=padded(self.levels, size))


def with_best_limit(market: AdmissionMarket, plan: SpeedPlan) -> SpeedPlan:
    """Give a plan its best limit up to ``size``, by optimal stopping from the top down."""
    limit, excess = plan.size, 0.0
    for state, (alone, carried) in reversed(list(enumerate(_eliminate(market, plan.levels)))):
        excess = alone + carried * excess
        if excess > 0:
            limit, excess = state, 0.0
    return replace(plan, limit=limit)


def improve(market: AdmissionMarket, plan: SpeedPlan, *, free_limit: bool = False) -> SpeedPlan:
    """Return the plan with the best speeds on the same states, and the best limit if it is free."""
    seen = set()
    for step in range(1, MAX_ITERATIONS + 1):
        if free_limit:
            plan = with_best_limit(market, plan)
        seen.add(plan.key)
        better = replace(plan, levels=best_levels(market, burdens(market, plan)))
        if better.key in seen:
            return better
        if step % _STEPS_TO_A_BISECTION == 0:
            better = replace(plan, levels=_halfway(plan.levels, better.levels))
            seen.clear()
        plan = better
    raise InputError(
        f"policy.speeds: the best policy did not settle in {MAX_ITERATIONS} steps. Hold "
        "policy.speeds and policy.admit_below, or bring the market's rates closer together."
    )


def best_levels(market: AdmissionMarket, burden: ArrayLike) -> NDArray[np.intp]:
    """Return the fastest level whose marginal cost is below each burden (the paper's (13))."""
    return np.searchsorted(market.marginal_costs * (1 + TIE), np.atleast_1d(burden))


def interest_lost(market: AdmissionMarket) -> float:
    """Return the cost of a customer's stay, per unit of time, that comes from being paid late."""
    return market.discount_rate * market.reward if market.pay_at == "departure" else 0.0


def interest_earned(market: AdmissionMarket) -> float:
    """Return the interest earned on a reward that is paid at admission."""
    return market.discount_rate * market.reward if market.pay_at == "admission" else 0.0


def burdens(market: AdmissionMarket, plan: SpeedPlan) -> Floats:
    """Return ``D(1), ..., D(size)`` under a plan."""
    costs = np.asarray(market.service_costs, dtype=float)[plan.levels]
    speeds = np.asarray(market.service_rates, dtype=float)[plan.levels]
    admitted = market.arrival_rate * (np.arange(plan.size + 1) < plan.limit)
    diagonal = (market.discount_rate + admitted[:-1] + speeds) * (1 + _DIAGONAL_MARGIN)
    sources = market.holding.steps(plan.size) + interest_lost(market)
    sources += costs - np.concatenate((market.service_costs[:1], costs[:-1]))
    sources -= market.reward * (admitted[1:] - admitted[:-1])
    if math.isinf(plan.limit):
        # Beyond the plan, D(x + 1) is speed / (speed + leak) times D(x), plus the costs to come.
        speed = market.service_rates[plan.tail_level]
        leak, stop_chance = open_tail(market.arrival_rate, speed, market.discount_rate)
        ahead = market.holding.tail_mean(plan.size + 1, stop_chance)
        ahead += interest_lost(market) / stop_chance - float(market.holding.at(plan.size))
        ahead += market.service_costs[plan.tail_level] - costs[-1]
        onward = market.arrival_rate / (speed + leak)
        diagonal[-1] -= onward * speeds[-1]
        sources[-1] += onward * ahead
    if plan.size == 1:
        return sources / diagonal
    return dgtsv(-speeds[:-1], diagonal, -admitted[1:-1], sources)[3]


def last_excess(market: AdmissionMarket, levels: NDArray[np.intp]) -> float:
    """Return ``D(size) - reward`` when the limit is ``size``: positive if it should be lower."""
    return _eliminate(market, levels)[-1][0]


def _eliminate(market: AdmissionMarket, levels: NDArray[np.intp]) -> list[tuple[float, float]]:
    """Write each ``D(x) - reward`` as a constant plus a multiple of the next, if all are admitted.

    In an overloaded market the burden stays very close to the reward over many states, so their
    difference is solved for directly, with pivots that involve no subtraction.
    """
    arrival_rate, discount_rate = market.arrival_rate, market.discount_rate
    rows, earned = [], interest_earned(market)
    speed, cost, below, leak = 0.0, market.service_costs[0], 0.0, discount_rate + arrival_rate
    for level, step in zip(
        levels.tolist(), market.holding.steps(len(levels)).tolist(), strict=True
    ):
        dearer = market.service_costs[level] - cost
        gain = market.reward * (market.service_rates[level] - speed)
        speed, cost = market.service_rates[level], market.service_costs[level]
        source = (step - earned) + (dearer - gain) - TIE * (step + earned + abs(dearer) + abs(gain))
        alone, carried = (source + below) / (speed + leak), arrival_rate / (speed + leak)
        rows.append((alone, carried))
        below, leak = speed * alone, discount_rate + carried * leak
    return rows


def _halfway(old: NDArray[np.intp], new: NDArray[np.intp]) -> NDArray[np.intp]:
    """Put each threshold that moved far midway between its old and its new place.

    In an overloaded, discounted market a threshold can swing from one side of its best place to the
    other for hundreds of steps. Policy iteration converges from any plan, so this does no harm.
    """
    edges = np.flatnonzero((old[1:] != old[:-1]) | (new[1:] != new[:-1])) + 1
    starts = np.append(0, edges)
    lengths = np.diff(starts, append=len(new))
    early = np.arange(len(new)) < np.repeat(starts + lengths // 2, lengths)
    split = np.where(early, np.minimum(old, new), np.maximum(old, new))
    return np.where(np.repeat(lengths > _SHORT_RUN, lengths), split, new)
