"""The surplus market's algorithm: which interval the primary limit lies in decides the policy.

Reference:
    S. K. Sinha, N. Rangaraj and N. Hemachandra, "Pricing surplus server capacity for mean waiting
    time sensitive customers", Section 4.1.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from scipy.optimize import brentq

from analytics.errors import InputError
from analytics.theory.surplus import SurplusMarket, highest_ratio, marginal_waiting, mean_waits

LEAST_IDLE_SHARE = 1e-14
"""A server that is idle for less than this share of the time counts as full."""

IntervalName = Literal["I-", "I", "I+", "J-", "J"]


@dataclass(frozen=True)
class Interval:
    """A range of ``primary_wait_limit`` over which the best policy keeps one form.

    In ``I-`` primary customers go first, in ``I`` priority depends on the delay, and in the others
    secondary customers go first. The limit binds in all but ``J``.
    """

    name: IntervalName
    low: float
    high: float


@dataclass(frozen=True)
class Landmarks:
    """The rates and limits that divide the market into its intervals (the paper's Table 3).

    Attributes:
        dedicated_wait: The primary wait without secondary customers.
        dynamic_rate: The best rate throughout ``I``; None if there is no such interval.
        dynamic_from: The lower end of ``I``, or None.
        dynamic_until: The upper end of ``I``, or None.
        unconstrained_rate: The best rate in ``J``; None if the limit binds however loose it is.
        intervals: The intervals in rising order; empty if no limit makes the market pay.
    """

    dedicated_wait: float
    dynamic_rate: float | None = None
    dynamic_from: float | None = None
    dynamic_until: float | None = None
    unconstrained_rate: float | None = None
    intervals: tuple[Interval, ...] = ()

    def interval_of(self, limit: float) -> Interval | None:
        """Return the interval that holds a primary limit, or None if nothing can be sold."""
        if not leaves_room(limit, self.dedicated_wait):
            return None
        return next((each for each in reversed(self.intervals) if each.low <= limit), None)


def landmarks(market: SurplusMarket) -> Landmarks:
    """Return the intervals, which depend on neither the primary limit nor the price sensitivity.

    The two rates are the roots of the paper's cubics (26) and (38). They are found as the zeros of
    marginal revenue, which the cubics restate and which keeps its precision near saturation.
    """
    if market.variability == 0:
        raise InputError(
            "market.arrival_scv: with service_scv also 0 the theory predicts no waiting at all, "
            "so it cannot trade one wait for the other. Give either a value above 0."
        )
    dedicated = mean_waits(market, 0.0, 0.0).primary
    top = full_rate(market)
    free_rate = best_rate_at(market, math.inf)
    if free_rate == 0:
        return Landmarks(dedicated)
    slack_from = _secondary_first_wait(market, free_rate)
    slack = (Interval("J", slack_from, math.inf),) if free_rate < top else ()
    unconstrained = free_rate if slack else None
    rate = largest_rate(lambda trial: -_marginal_under_limit(market, trial), top)
    if rate == 0:
        bound = (Interval("J-", dedicated, slack_from), *slack)
        return Landmarks(dedicated, unconstrained_rate=unconstrained, intervals=bound)
    low, high = mean_waits(market, rate, 0.0).primary, _secondary_first_wait(market, rate)
    spans = (Interval("I-", dedicated, low), Interval("I", low, high))
    upper = (Interval("I+", high, slack_from),) if high < slack_from else ()
    return Landmarks(dedicated, rate, low, high, unconstrained, (*spans, *upper, *slack))


def best_operation(market: SurplusMarket, marks: Landmarks) -> tuple[float, float]:
    """Return the best secondary rate and priority ratio: steps 1 to 5 of the algorithm."""
    interval = marks.interval_of(market.primary_wait_limit)
    if interval is None:
        return 0.0, 0.0
    if interval.name == "I" and marks.dynamic_rate is not None:
        return marks.dynamic_rate, highest_ratio(market, marks.dynamic_rate)
    if interval.name == "J" and marks.unconstrained_rate is not None:
        return marks.unconstrained_rate, math.inf
    ratio = 0.0 if interval.name == "I-" else math.inf
    return rate_within_limit(market, ratio), ratio


def best_rate_at(market: SurplusMarket, priority_ratio: float) -> float:
    """Return the rate that earns most at a fixed ratio, ignoring the primary limit."""

    def marginal_loss(rate: float) -> float:
        waiting = marginal_waiting(market, rate, priority_ratio)
        return 2 * rate + market.wait_sensitivity * waiting - market.demand_potential

    return largest_rate(marginal_loss, full_rate(market))


def rate_within_limit(market: SurplusMarket, priority_ratio: float) -> float:
    """Return the highest secondary rate that keeps the primary limit at a fixed ratio."""
    return largest_rate(
        lambda rate: mean_waits(market, rate, priority_ratio).primary - market.primary_wait_limit,
        full_rate(market),
    )


def leaves_room(limit: float, dedicated_wait: float) -> bool:
    """Tell whether the primary limit is above the primary wait alone by more than rounding."""
    return limit > dedicated_wait * (1 + 1e-12)


def full_rate(market: SurplusMarket) -> float:
    """Return the secondary rate at which the server counts as full."""
    return max(market.spare_rate - LEAST_IDLE_SHARE * market.service_rate, 0.0)


def largest_rate(excess: Callable[[float], float], ceiling: float) -> float:
    """Return the highest rate up to a ceiling at which a rising excess is not positive, or 0."""
    if ceiling <= 0 or excess(0.0) >= 0:
        return 0.0
    if excess(ceiling) <= 0:
        return ceiling
    rate = float(brentq(excess, 0.0, ceiling, xtol=1e-300, rtol=1e-15, maxiter=2000))
    # Near saturation the last digit of a rate moves the waits, so end on the safe side of the root.
    step = math.ulp(rate)
    while rate > 0 and excess(rate) > 0:
        rate, step = max(rate - step, 0.0), 2 * step
    return rate


def _marginal_under_limit(market: SurplusMarket, rate: float) -> float:
    """Return marginal revenue, times the price sensitivity, while the primary wait is fixed.

    Secondary customers then bear all the added waiting, which the conservation law gives.
    """
    total, idle = market.primary_rate + rate, market.spare_rate - rate
    waiting = market.variability * (total / idle) * (1 / idle + 1 / market.service_rate)
    return market.demand_potential - 2 * rate - market.wait_sensitivity * waiting


def _secondary_first_wait(market: SurplusMarket, rate: float) -> float:
    return mean_waits(market, rate, math.inf).primary if rate < full_rate(market) else math.inf
