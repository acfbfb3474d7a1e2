"""The best admission limit and speeds, for long-run average or discounted profit.

Reference:
    Y. Dimitrakopoulos and A. Burnetas, "The Value of Service Rate Flexibility in an M/M/1 Queue
    with Admission Control", Sections 2, 4 and 5.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from analytics.errors import InputError
from analytics.theory.admission import (
    MAX_LIMIT,
    AdmissionMarket,
    AdmissionPolicy,
    check_limit,
    evaluate,
    open_tail,
    speed_levels,
)
from analytics.theory.birth_death import padded
from policies.solvers.admission.iteration import (
    TIE,
    SpeedPlan,
    best_levels,
    improve,
    interest_earned,
    interest_lost,
    last_excess,
    with_best_limit,
)

_FIRST_SIZE = 16
_GROWTH = 4
_SAME_PROFIT = 1e-9


def solve(
    market: AdmissionMarket,
    *,
    admit_below: float | None = None,
    speeds: Sequence[float] | None = None,
    near: Sequence[float] = (),
) -> AdmissionPolicy:
    """Return the most profitable policy, given the parts that are held.

    The states are grown until the optimality equations hold in every state beyond them too, so the
    answer does not depend on a truncation. Ties go to admitting and to the slower speed.

    Args:
        market: The market. Its ``discount_rate`` selects the criterion.
        admit_below: A limit to hold: a whole number or ``math.inf``.
        speeds: Speeds to hold, which are returned as given.
        near: The speeds of a similar market's answer, from which the search for a limit starts.

    Returns:
        The policy. Solved speeds have ``admit_below`` entries when that is finite.

    Raises:
        InputError: If a held value cannot be used, no policy is best, or the best one needs more
            than ``MAX_LIMIT`` states.
    """
    held = None
    if speeds is not None and (len(speeds) > 0 or admit_below != 0):
        held = speed_levels(market, speeds)
    if admit_below is None:
        policy = _free_limit(market, held, near)
    else:
        check_limit(admit_below)
        limit = admit_below if math.isinf(admit_below) else int(admit_below)
        policy = _free_speeds(market, limit) if held is None else AdmissionPolicy(limit, ())
    return policy if held is None else replace(policy, speeds=_rates(market, held))


def final_level(market: AdmissionMarket) -> int:
    """Return the level of the best speed for a very long queue, when waiting has a cost."""
    if market.discount_rate == 0:
        return len(market.service_rates) - 1
    burden = (market.holding.final_step + interest_lost(market)) / market.discount_rate
    return int(best_levels(market, burden)[0])


def _free_limit(
    market: AdmissionMarket, held: NDArray[np.intp] | None, near: Sequence[float]
) -> AdmissionPolicy:
    """Find the best limit, with the speeds too unless their levels are held."""
    if market.reward > 0 and market.holding.final_step <= interest_earned(market) * (1 + TIE):
        return _when_waiting_is_cheap(market, held)
    plan = SpeedPlan(0, np.zeros(1, dtype=np.intp) if held is None else held)
    if market.reward == 0:
        return _reachable_policy(market, plan)
    if held is None and 0 < len(near) < MAX_LIMIT and set(near) <= set(market.service_rates):
        plan = SpeedPlan(0, speed_levels(market, near))
    for size in _sizes(plan.size + 1, MAX_LIMIT + 1):
        if held is None:
            plan = improve(market, plan.grown(size), free_limit=True)
        else:
            plan = with_best_limit(market, plan.grown(size))
        if plan.limit < size and (held is None or _only_worse_beyond(market, plan)):
            break
    if plan.limit <= MAX_LIMIT:
        return _reachable_policy(market, plan)
    return _drop_unreached_limit(
        market, held, AdmissionPolicy(MAX_LIMIT, _rates(market, plan.levels[:-1]))
    )


def _only_worse_beyond(market: AdmissionMarket, plan: SpeedPlan) -> bool:
    """Return whether profit must fall with every further rise of the limit beyond a plan's size."""
    dear = market.holding.steps(plan.size)[-1] >= interest_earned(market)
    return bool(dear) and last_excess(market, plan.levels) > 0


def _when_waiting_is_cheap(
    market: AdmissionMarket, held: NDArray[np.intp] | None
) -> AdmissionPolicy:
    """Solve a market in which a customer is worth admitting even to wait for ever."""
    note = "No queue is long enough to outweigh the reward, so everyone is admitted."
    if held is None:
        return replace(_free_speeds(market, math.inf), note=note)
    # A dear held speed can still make it better to stop before the queue reaches it.
    limited = _reachable_policy(market, with_best_limit(market, SpeedPlan(0, held)))
    unlimited = AdmissionPolicy(math.inf, _rates(market, held), note)
    with_limit, without = (evaluate(market, each).objective for each in (limited, unlimited))
    return limited if with_limit > without + TIE * abs(with_limit) else unlimited


def _drop_unreached_limit(
    market: AdmissionMarket, held: NDArray[np.intp] | None, longest: AdmissionPolicy
) -> AdmissionPolicy:
    """Drop a limit above ``MAX_LIMIT`` if the queue never gets near it."""
    speeds = _free_speeds(market, math.inf).speeds if held is None else _rates(market, held)
    note = (
        f"The best limit is above {MAX_LIMIT:,}, too far out to change the profit, so everyone "
        "is admitted."
    )
    unlimited = AdmissionPolicy(math.inf, speeds, note)
    if not _same_profit(market, unlimited, longest):
        raise InputError(
            f"market.holding_cost: it is so small beside the reward that the best admission limit "
            f"is above {MAX_LIMIT:,}. Raise it, or hold policy.admit_below."
        )
    return unlimited


def _free_speeds(market: AdmissionMarket, limit: float) -> AdmissionPolicy:
    """Find the best speeds for a given limit."""
    if math.isinf(limit):
        return AdmissionPolicy(limit, _unlimited_speeds(market))
    if limit == 0:
        return AdmissionPolicy(0, ())
    fastest = np.array([len(market.service_rates) - 1])
    plan = improve(market, SpeedPlan(limit, padded(fastest, int(limit))))
    return AdmissionPolicy(limit, _rates(market, plan.levels))


def _unlimited_speeds(market: AdmissionMarket) -> tuple[float, ...]:
    """Find the best speeds when everyone is admitted, up to the entry that repeats."""
    if market.discount_rate == 0 and market.holding.final_step == 0:
        return (_speed_without_holding_cost(market),)
    last = final_level(market)
    if last == 0 or _diverges(market, market.service_rates[last]):
        return (market.service_rates[last],)
    plan = SpeedPlan(math.inf, np.array([last]), last)
    for size in _sizes(1, MAX_LIMIT - 1):
        plan = improve(market, plan.grown(size))
        if plan.levels[-1] == last:
            return _rates(market, _trimmed(plan.levels))
    speeds = _rates(market, _trimmed(plan.levels))
    whole = AdmissionPolicy(math.inf, _rates(market, np.append(plan.levels, last)))
    if not _same_profit(market, AdmissionPolicy(math.inf, speeds), whole):
        raise InputError(
            f"market.holding_cost: it is so small that the best speed still changes beyond "
            f"{MAX_LIMIT:,} customers. Raise it, or hold policy.speeds."
        )
    return speeds


def _speed_without_holding_cost(market: AdmissionMarket) -> float:
    """Return the best speed for long-run profit when all are admitted and waiting is free."""
    if market.pay_at == "admission":
        enough = np.searchsorted(market.service_rates, market.arrival_rate, side="right")
        return market.service_rates[min(enough, np.count_nonzero(market.marginal_costs == 0))]
    for level in range(best_levels(market, market.reward)[0] + 1):
        speed = market.service_rates[level]
        if speed > market.arrival_rate and market.service_costs[level] > market.service_costs[0]:
            raise InputError(
                "market.holding_cost: when waiting is free no policy is best, because putting "
                "off the faster speed to a longer queue always earns more. Give a holding cost "
                "that grows with the queue, or hold a finite policy.admit_below."
            )
        if speed >= market.arrival_rate:
            break
    return speed


def _diverges(market: AdmissionMarket, speed: float) -> bool:
    """Tell whether admitting everyone has an infinite holding cost at this speed."""
    if market.discount_rate == 0 and market.arrival_rate >= speed:
        return True
    _, stop_chance = open_tail(market.arrival_rate, speed, market.discount_rate)
    return math.isinf(market.holding.tail_mean(1, stop_chance))


def _reachable_policy(market: AdmissionMarket, plan: SpeedPlan) -> AdmissionPolicy:
    """Keep the part of a plan that an empty system can reach."""
    note = None
    if plan.limit == 0:
        note = "The reward does not cover the cost of holding and serving, so nobody is admitted."
    return AdmissionPolicy(plan.limit, _rates(market, plan.levels[: int(plan.limit)]), note)


def _sizes(least: int, most: int) -> Iterator[int]:
    size = max(least, _FIRST_SIZE)
    while size < most:
        yield size
        size *= _GROWTH
    yield most


def _trimmed(levels: NDArray[np.intp]) -> NDArray[np.intp]:
    """Cut rising levels off where they reach their highest."""
    return levels[: np.argmax(levels) + 1]


def _rates(market: AdmissionMarket, levels: NDArray[np.intp]) -> tuple[float, ...]:
    return tuple(market.service_rates[level] for level in levels.tolist())


def _same_profit(market: AdmissionMarket, one: AdmissionPolicy, other: AdmissionPolicy) -> bool:
    first, second = evaluate(market, one).objective, evaluate(market, other).objective
    return math.isclose(first, second, rel_tol=_SAME_PROFIT)
