"""Optimal pooled capacity under FCFS: Yu, Benjaafar and Gerchak's square-root rule, extended."""

from math import sqrt

import numpy as np

from analytics.distributions import Floats
from analytics.games.game import Coalitions, all_coalitions
from analytics.theory.pooling.market import PoolingMarket
from policies.solvers.pooling.buffers import (
    MIN_BUFFER,
    Buffers,
    Real,
    Rows,
    buffer_for_limit,
    crossing,
    formula_crossing,
    one_crossing,
)


class FcfsPools:
    """Coalitions under first come first served.

    With load ``L`` and buffer ``b``, a firm's mean delay is
    ``(stretch * work + residual / b) / (L + b)``. The cost is convex in ``b``, so the best buffer
    is the larger of the economic one and the one that the service levels require.
    """

    def __init__(self, market: PoolingMarket, coalitions: Coalitions) -> None:
        self._market, self._coalitions = market, coalitions
        self._stretch, scv = market.variability(coalitions)
        weights = market.delay_weights
        columns = [market.loads, market.loads * market.works, weights, weights * market.works]
        self._load, squares, weight, work_weight = np.array(columns) @ coalitions.T
        self._residual = self._stretch * (1 + scv) / 2 * squares
        self._service_cost = self._stretch * work_weight
        self._queueing_cost = self._residual * weight

    def best(self) -> Buffers:
        """Return each coalition's best buffer and cost.

        A coalition in which nobody minds delay gets no buffer, and the limit of its cost.
        """
        buffers = np.maximum(self.economic_buffers(), MIN_BUFFER * self._load)
        if self._market.service_level != "none":
            buffers = np.maximum(buffers, self.required_buffers())
        delay_costs = (self._service_cost + self._queueing_cost / buffers) / (self._load + buffers)
        if not all(firm.delay_cost for firm in self._market.firms):
            buffers = buffers * (self._coalitions @ ~self._market.indifferent)
        return Buffers(buffers, self._market.capacity_cost * (self._load + buffers) + delay_costs)

    def economic_buffers(self) -> Floats:
        """Return the buffers that would be best without service levels.

        The delay cost splits into ``A / b + (B - A) / (L + b)``, so the buffer lies between
        ``sqrt(A / price)`` and ``sqrt(B / price)``. In the M/M/1 queue the two are equal, and
        give the paper's square-root rule.
        """
        price = self._market.capacity_cost
        near, far = self._queueing_cost / self._load / price, self._service_cost / price

        low, high = np.sqrt(np.minimum(near, far)), np.sqrt(np.maximum(near, far))
        return formula_crossing(_slope, low, high, self._load, near, far)

    def required_buffers(self) -> Floats:
        """Return the least buffers that keep every member's service level."""
        market = self._market
        if market.service_level == "wait":
            return self._buffers_for_wait()
        limited = np.isfinite(market.delay_limits)
        if not limited.any():
            return np.zeros_like(self._load)
        limits = market.delay_limits[limited]
        each = buffer_for_limit(
            self._load[:, None],
            self._stretch[:, None] * market.works[limited] / limits,
            self._residual[:, None] / limits,
        )
        return np.max(each, axis=1, where=self._coalitions[:, limited], initial=0)

    def _buffers_for_wait(self) -> Floats:
        """Solve equation (17), ``log(1 + x) + decay * x = -log(1 - target)`` with ``x = b / L``."""
        needs = -np.log1p(-np.max(self._coalitions * self._market.targets, axis=1))
        waits = self._residual > 0
        needs, load = needs[waits], self._load[waits]
        decay = load**2 * (self._market.deadline or 0) / self._residual[waits]

        def surplus(ratios: Floats, rows: Rows) -> Floats:
            return np.log1p(ratios) + decay[rows] * ratios - needs[rows]

        buffers = np.zeros_like(self._load)
        buffers[waits] = load * crossing(surplus, needs / (1 + decay), np.expm1(needs))
        return buffers


def listed_buffers(market: PoolingMarket) -> list[tuple[float, float]]:
    """Return the best buffer and the cost of each of `all_coalitions` but the empty one.

    Poisson firms that have delay costs and no service levels are solved on floats, which for a
    few is much faster.
    """
    firms, price = market.firms, market.capacity_cost
    if market.service_level != "none" or not (market.poisson and all(x.delay_cost for x in firms)):
        buffers, costs = FcfsPools(market, all_coalitions(len(firms))[1:]).best()
        return list(zip(buffers.tolist(), costs.tolist(), strict=True))
    sums = [(0.0, 0.0, 0.0, 0.0)]
    for firm in firms:
        load, weight = firm.arrival_rate * firm.work, firm.arrival_rate * firm.delay_cost
        sums += [
            (a + load, b + load * firm.work, c + weight, d + weight * firm.work)
            for a, b, c, d in sums
        ]
    found = []
    for load, squares, weight, service_cost in sums[1:]:
        queueing_cost = (1 + market.service_scv) / 2 * squares * weight
        near, far = queueing_cost / load / price, service_cost / price
        ends = sqrt(min(near, far)), sqrt(max(near, far))
        buffer = max(one_crossing(_slope, *ends, load, near, far), MIN_BUFFER * load)
        delay_cost = (service_cost + queueing_cost / buffer) / (load + buffer)
        found.append((buffer, price * (load + buffer) + delay_cost))
    return found


def _slope(buffer: Real, load: Real, near: Real, far: Real) -> Real:
    """Return the slope of a coalition's cost in its buffer, over the price of capacity."""
    capacity = load + buffer
    return 1 - (near * load * (capacity + buffer) / buffer**2 + far) / capacity**2
