"""Numerical checks of the surplus paper: a direct search, and the trends of its Table 2."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize_scalar

from analytics.distributions import Floats
from analytics.theory.surplus import SurplusMarket, mean_waits
from policies.solvers.surplus import SurplusSolution, solve
from policies.solvers.surplus.intervals import Interval, landmarks, rate_within_limit

_SEARCH_GRID = 33
_LOG_RATIO_SPAN = 20.0
_TREND_POINTS = 25
_OPEN_END = 10.0


@dataclass(frozen=True)
class SearchResult:
    """The best point that a direct search found."""

    priority_ratio: float
    revenue: float


def direct_search(market: SurplusMarket) -> SearchResult:
    """Search rates and ratios for the highest revenue, using the waits and none of the theorems.

    Each ratio on a grid from 0 to infinity gets its own search over the rates that keep the primary
    limit. Both searches scan their grid and then refine around its best point.
    """

    def best_at(ratio: float) -> SearchResult:
        def revenue(rate: float) -> float:
            if rate == 0:
                return 0.0
            put_off = market.wait_sensitivity * mean_waits(market, rate, ratio).secondary
            return rate * (market.demand_potential - rate - put_off) / market.price_sensitivity

        rate = _peak(revenue, 0.0, min(rate_within_limit(market, ratio), market.demand_potential))
        return SearchResult(ratio, revenue(rate))

    span = _LOG_RATIO_SPAN
    log_ratio = _peak(lambda power: best_at(math.exp(power)).revenue, -span, span)
    found = (best_at(ratio) for ratio in (0.0, math.inf, math.exp(log_ratio)))
    return max(found, key=lambda result: result.revenue)


def table_row(solution: SurplusSolution) -> dict[str, float]:
    """Return the quantities of the paper's Tables 1 and 2, by column."""
    return {
        "Priority ratio": solution.policy.priority_ratio,
        "Rate": solution.policy.secondary_rate,
        "Price": solution.policy.price,
        "Promised wait": solution.policy.promised_wait,
        "Revenue": solution.revenue,
    }


def limit_trends(market: SurplusMarket) -> dict[str, dict[str, tuple[str, str]]]:
    """Measure Table 2, by interval and column: a direction and a shape as the limit rises."""
    trends = {}
    for interval in landmarks(market).intervals:
        limits = limits_inside(interval, _TREND_POINTS)
        rows = [table_row(solve(replace(market, primary_wait_limit=limit))) for limit in limits]
        trends[str(interval.name)] = {key: _trend([row[key] for row in rows]) for key in rows[0]}
    return trends


def _peak(height: Callable[[float], float], low: float, high: float) -> float:
    grid = np.linspace(low, high, _SEARCH_GRID).tolist()
    best = max(range(_SEARCH_GRID), key=lambda index: height(grid[index]))
    bounds = grid[max(best - 1, 0)], grid[min(best + 1, _SEARCH_GRID - 1)]
    options = {"xatol": 1e-10 * (high - low)}
    refined = minimize_scalar(lambda point: -height(point), bounds=bounds, options=options)
    return max(grid[best], float(refined.x), key=height)


def limits_inside(interval: Interval, points: int) -> list[float]:
    """Return evenly spaced limits. An open interval is followed to ten times its lower end."""
    high = interval.high if math.isfinite(interval.high) else _OPEN_END * interval.low
    return np.linspace(interval.low, high, points + 2)[1:-1].tolist()


def _trend(values: Sequence[float]) -> tuple[str, str]:
    """Describe the first and the second differences. A constant has the shape ``linear``."""
    if min(values) == max(values):
        return "constant", "linear"
    if math.isinf(max(values)):
        return "mixed", "mixed"
    noise = 1e-12 * max(values)
    direction = _describe(np.diff(values), noise, "increases", "decreases", "constant")
    return direction, _describe(np.diff(values, n=2), noise, "convex", "concave", "linear")


def _describe(differences: Floats, noise: float, positive: str, negative: str, zero: str) -> str:
    """Return the word for the sign that the differences share, or ``mixed``."""
    if np.any(differences > noise):
        return "mixed" if np.any(differences < -noise) else positive
    return negative if np.any(differences < -noise) else zero
