"""Numerical checks of the surplus paper: its conjecture, and the trends of its Table 2."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy.optimize import minimize_scalar

from analytics.errors import InputError
from analytics.theory.surplus import SurplusMarket, mean_waits
from policies.solvers.surplus import solve
from policies.solvers.surplus.intervals import Interval, landmarks, rate_within_limit

_SEARCH_GRID = 33
_LOG_RATIO_SPAN = 20.0
_AGREEMENT = 1e-9
_TREND_POINTS = 25
_OPEN_END = 10.0

Direction = Literal["constant", "increases", "decreases", "mixed"]
Shape = Literal["linear", "convex", "concave", "mixed"]

# Both are indexed by whether any difference is positive, and whether any is negative.
_DIRECTIONS: dict[tuple[bool, bool], Direction] = {
    (False, False): "constant",
    (True, False): "increases",
    (False, True): "decreases",
    (True, True): "mixed",
}
_SHAPES: dict[tuple[bool, bool], Shape] = {
    (False, False): "linear",
    (True, False): "convex",
    (False, True): "concave",
    (True, True): "mixed",
}


@dataclass(frozen=True)
class SearchResult:
    """The best point that a direct search found."""

    secondary_rate: float
    priority_ratio: float
    revenue: float


@dataclass(frozen=True)
class ConjectureCase:
    """The algorithm beside its rivals at one primary limit.

    Attributes:
        primary_wait_limit: The limit.
        revenue: What the algorithm earns.
        secondary_first_revenue: The most that strict priority for secondary customers earns.
        search: What a direct search over rates and ratios finds.
    """

    primary_wait_limit: float
    revenue: float
    secondary_first_revenue: float
    search: SearchResult

    @property
    def holds(self) -> bool:
        """Whether neither rival beats the algorithm."""
        rival = max(self.search.revenue, self.secondary_first_revenue)
        return rival <= self.revenue * (1 + _AGREEMENT)


@dataclass(frozen=True)
class Trend:
    """How a quantity moves as the primary limit rises. A constant has the shape ``linear``."""

    direction: Direction
    shape: Shape


@dataclass(frozen=True)
class IntervalTrends:
    """One row of the paper's Table 2."""

    interval: Interval
    priority_ratio: Trend
    secondary_rate: Trend
    price: Trend
    promised_wait: Trend
    revenue: Trend


def direct_search(market: SurplusMarket) -> SearchResult:
    """Search rates and ratios for the highest revenue, using the waits and none of the theorems.

    Each ratio on a grid from 0 to infinity gets its own search over the rates that keep the primary
    limit. Both searches scan their grid and then refine around its best point.
    """
    if market.price_sensitivity == 0:
        raise InputError("market.price_sensitivity: at 0 revenue has no maximum. Use more than 0.")

    def best_at(ratio: float) -> SearchResult:
        def revenue(rate: float) -> float:
            if rate == 0:
                return 0.0
            put_off = market.wait_sensitivity * mean_waits(market, rate, ratio).secondary
            return rate * (market.demand_potential - rate - put_off) / market.price_sensitivity

        rate = _peak(revenue, 0.0, min(rate_within_limit(market, ratio), market.demand_potential))
        return SearchResult(rate, ratio, revenue(rate))

    span = _LOG_RATIO_SPAN
    log_ratio = _peak(lambda power: best_at(math.exp(power)).revenue, -span, span)
    found = (best_at(ratio) for ratio in (0.0, math.inf, math.exp(log_ratio)))
    return max(found, key=lambda result: result.revenue)


def check_conjecture(market: SurplusMarket, points: int = 9) -> tuple[ConjectureCase, ...]:
    """Test, at limits spread over ``I-``, that serving primary customers first is best there.

    The result is empty if the market has no such interval.
    """
    cases = []
    for interval in landmarks(market).intervals:
        if interval.name == "I-":
            for limit in _limits_inside(interval, points):
                case = replace(market, primary_wait_limit=limit)
                rival = solve(case, priority_ratio=math.inf).revenue
                cases.append(ConjectureCase(limit, solve(case).revenue, rival, direct_search(case)))
    return tuple(cases)


def limit_trends(market: SurplusMarket) -> tuple[IntervalTrends, ...]:
    """Measure the paper's Table 2 from first and second differences across each interval.

    An interval without an upper end is followed to ten times its lower end.
    """
    rows = []
    for interval in landmarks(market).intervals:
        limits = _limits_inside(interval, _TREND_POINTS)
        solutions = [solve(replace(market, primary_wait_limit=limit)) for limit in limits]
        policies = [solution.policy for solution in solutions]
        rows.append(
            IntervalTrends(
                interval,
                priority_ratio=_trend([policy.priority_ratio for policy in policies]),
                secondary_rate=_trend([policy.secondary_rate for policy in policies]),
                price=_trend([policy.price for policy in policies]),
                promised_wait=_trend([policy.promised_wait for policy in policies]),
                revenue=_trend([solution.revenue for solution in solutions]),
            )
        )
    return tuple(rows)


def _peak(height: Callable[[float], float], low: float, high: float) -> float:
    grid = np.linspace(low, high, _SEARCH_GRID).tolist()
    best = max(range(_SEARCH_GRID), key=lambda index: height(grid[index]))
    bounds = grid[max(best - 1, 0)], grid[min(best + 1, _SEARCH_GRID - 1)]
    options = {"xatol": 1e-10 * (high - low)}
    refined = minimize_scalar(lambda point: -height(point), bounds=bounds, options=options)
    return max(grid[best], float(refined.x), key=height)


def _limits_inside(interval: Interval, points: int) -> list[float]:
    high = interval.high if math.isfinite(interval.high) else _OPEN_END * interval.low
    return np.linspace(interval.low, high, points + 2)[1:-1].tolist()


def _trend(values: Sequence[float]) -> Trend:
    if min(values) == max(values):
        return Trend("constant", "linear")
    if math.isinf(max(values)):
        return Trend("mixed", "mixed")
    noise = 1e-12 * max(values)
    slopes, bends = np.diff(values), np.diff(values, n=2)
    rises, falls = bool(np.any(slopes > noise)), bool(np.any(slopes < -noise))
    convex, concave = bool(np.any(bends > noise)), bool(np.any(bends < -noise))
    return Trend(_DIRECTIONS[rises, falls], _SHAPES[convex, concave])
