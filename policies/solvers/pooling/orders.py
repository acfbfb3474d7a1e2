"""The cheapest mixture of priority orders that meets the delay limits, by column generation."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import permutations

import numpy as np
from scipy.optimize import OptimizeResult, brentq, linprog, minimize_scalar

from analytics.distributions import Floats
from analytics.errors import InputError
from analytics.games.nucleolus import HIGHS_OPTIONS
from analytics.theory.pooling.market import PoolingMarket
from analytics.theory.priority import Mixture, Order, class_times
from policies.solvers.pooling.buffers import MIN_BUFFER

ALL_ORDERS_FIRMS = 5
"""Where no index rule gives the best order, every order is tried for up to this many firms."""
_SLACK = 1e-9
_HUGE = 1e8
_MAX_ROUNDS = 2000


def has_index_rule(market: PoolingMarket) -> bool:
    """Say whether ranking the firms by an index minimises any weighted sum of their delays."""
    if market.discipline != "preemptive" or len(market.firms) == 1:
        return True
    return market.service_scv == 1 or not market.poisson


@dataclass(frozen=True)
class _OrderMix:
    """A probability for each order found so far, and the value of the objective."""

    chances: Floats
    value: float


class OrderSearch:
    """Finds mixtures by linear programming, and remembers the orders that proved useful.

    The dual prices of the limits act as extra delay costs, and ranking the firms by the sum
    gives the next order to try. A basic solution has at most one order more than it has binding
    limits. Firms that do not mind delay always come last.
    """

    def __init__(self, market: PoolingMarket) -> None:
        self._market = market
        self._limited = np.isfinite(market.delay_limits)
        self._delay_sensitive = ~market.indifferent
        self._stretch, self._scv = market.variability(np.ones(len(market.firms), dtype=bool))
        self._orders = [self._ranked(market.delay_weights)]
        if not has_index_rule(market) and len(market.firms) <= ALL_ORDERS_FIRMS:
            count = self._delay_sensitive.sum()
            first, last = self._orders[0][:count], self._orders[0][count:]
            self._orders = [order + last for order in permutations(first)]

    def mixture(self, capacity: float) -> Mixture:
        """Return the cheapest mixture that keeps the limits, the likeliest order first.

        If none keeps them, all limits are loosened by the least common factor that will do.
        """
        chances = self._cheapest(capacity).chances
        kept = [index for index in np.argsort(-chances, kind="stable") if chances[index] > _SLACK]
        return tuple((self._orders[i], float(chances[i] / chances[kept].sum())) for i in kept)

    def best_buffer(self, guess: float) -> float:
        """Search for the best buffer on the exact delays, for a market with no index rule."""
        load, price = float(self._market.loads.sum()), self._market.capacity_cost

        def overshoot(log_buffer: float) -> float:
            return float(np.log(self._minimax(load + np.exp(log_buffer)).value))

        def cost(log_buffer: float) -> float:
            return price * np.exp(log_buffer) + self._cheapest(load + np.exp(log_buffer)).value

        floor = low = np.log(MIN_BUFFER * load)
        start = max(floor, np.log(guess or load))
        if self._limited.any():
            while overshoot(start) > 0:
                start += 1
            low = start
            while low > floor and overshoot(low) <= 0:
                low = max(floor, 2 * low - start - 1)
            if overshoot(low) > 0:
                low = brentq(overshoot, low, start, xtol=1e-10, maxiter=2000)
        if low > floor and cost(low) <= cost(low + 1e-4):
            return float(np.exp(low))
        high = max(low, np.log(cost(start) / price))
        best = minimize_scalar(cost, bounds=(low, high), options={"xatol": 1e-7})
        if low == floor and cost(floor) <= best.fun:
            return 0.0 if self._market.indifferent.any() else float(np.exp(floor))
        return float(np.exp(best.x))

    def _ranked(self, weights: Floats) -> Order:
        market = self._market
        keys = (market.delay_limits, -market.delay_weights / market.loads, -weights / market.loads)
        return tuple(np.lexsort(keys).tolist())

    def _delays(self, capacity: float, orders: list[Order]) -> Floats:
        """Return a row of mean delays for each order, with 0 for firms indifferent to delay."""
        market = self._market
        times = market.works / capacity
        delays = class_times(market.rates, times, self._scv, market.discipline, orders).delays
        delays = np.where(self._delay_sensitive, delays, 0)
        return delays * self._stretch if np.isfinite(delays).all() else delays

    def _ratios(self, delays: Floats) -> Floats:
        return delays[:, self._limited] / self._market.delay_limits[self._limited]

    def _minimax(self, capacity: float) -> _OrderMix:
        """Minimise the largest ratio of a mean delay to its limit."""
        tightest = self._ranked(self._market.loads / self._market.delay_limits)
        if tightest not in self._orders:
            self._orders.append(tightest)
        for _ in range(_MAX_ROUNDS):
            delays = self._delays(capacity, self._orders)
            ratios = self._ratios(delays)
            scale = ratios.max(axis=1).min()
            if scale == 0:
                return _OrderMix(np.eye(len(delays))[0], np.finfo(float).tiny)
            best = _mixture_program(np.zeros(len(delays)), ratios / scale, None)
            if not self._add_order(capacity, delays, best, np.zeros(len(self._limited))):
                break
        chances = best.x[:-1].clip(0)
        return _OrderMix(chances, float((chances @ ratios).max() / chances.sum()))

    def _cheapest(self, capacity: float) -> _OrderMix:
        """Minimise the delay cost within the limits, loosened if they must be."""
        weights = self._market.delay_weights
        delays = self._delays(capacity, self._orders)
        if not np.isfinite(delays).all():
            return _OrderMix(np.ones(1), np.inf)
        first = int((delays @ weights).argmin())
        if np.all(self._ratios(delays)[first] <= 1):
            return _OrderMix(np.eye(first + 1)[first], float(delays[first] @ weights))
        blend = self._minimax(capacity)
        allowed = max(1.0, blend.value)
        for _ in range(_MAX_ROUNDS):
            delays = self._delays(capacity, self._orders)
            costs = delays @ weights
            scale = blend.chances @ costs[: len(blend.chances)] or 1.0
            best = _mixture_program(costs / scale, self._ratios(delays) / allowed, 1.0)
            chances = best.x[:-1].clip(0)
            blend = _OrderMix(chances, float(chances @ costs))
            coarse = 0 < blend.value < scale / 100  # Solve again, on the scale of the answer.
            if not self._add_order(capacity, delays, best, weights / scale, allowed) and not coarse:
                break
        return blend

    def _add_order(
        self,
        capacity: float,
        delays: Floats,
        program: OptimizeResult,
        cost_weights: Floats,
        allowed: float = 1.0,
    ) -> bool:
        """Add the order that the dual prices favour, if it beats those already known."""
        weights = cost_weights.copy()
        limits = allowed * self._market.delay_limits[self._limited]
        weights[self._limited] -= program.ineqlin.marginals.clip(max=0) / limits
        order = self._ranked(weights)
        best_known = (delays @ weights).min()
        gains = self._delays(capacity, [order])[0] @ weights < best_known * (1 - _SLACK)
        if gains:
            self._orders.append(order)
        return bool(gains)


def _mixture_program(costs: Floats, ratios: Floats, ceiling: float | None) -> OptimizeResult:
    """Choose probabilities whose mean ratios stay under a ceiling, which is the last variable.

    With no ceiling given, the ceiling is minimised. Otherwise the cost is, and the ceiling
    gives way only as far as rounding makes it. An order with a huge ratio or cost is priced at
    a capped one, and the negligible probability that it may then get is dropped.
    """
    orders, limits = ratios.shape
    for slack in (0, _SLACK, 100 * _SLACK):
        last = (0, None) if ceiling is None else (ceiling + slack, ceiling + slack)
        best = linprog(
            np.append(costs.clip(max=_HUGE), ceiling is None),
            A_ub=np.column_stack([ratios.T.clip(max=_HUGE), -np.ones(limits)]),
            b_ub=np.zeros(limits),
            A_eq=[[1] * orders + [0]],
            b_eq=[1],
            bounds=[(0, None)] * orders + [last],
            options=HIGHS_OPTIONS if slack <= _SLACK else None,
        )
        if best.success:
            best.x[:-1][np.maximum(costs, ratios.max(axis=1)) > _HUGE] = 0
            return best
    raise InputError(
        "market.firms: the firms' figures lie too many orders of magnitude apart to mix priority "
        'orders. Leave out the smallest firms, or use discipline "fcfs".'
    )
