"""Optimal pooled capacity under FCFS: Yu, Benjaafar and Gerchak's square-root rule, extended."""

import numpy as np

from analytics.distributions import Floats
from analytics.games.game import Coalitions
from analytics.theory.pooling.market import PoolingMarket
from policies.solvers.pooling.buffers import MIN_BUFFER, Buffers, Rows, buffer_for_limit, crossing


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

        def slope(buffers: Floats, rows: Rows) -> Floats:
            """Return the slope of the cost in the buffer, over the price of capacity."""
            load = self._load[rows]
            capacity = load + buffers
            queueing = near[rows] * load * (capacity + buffers) / buffers**2
            return 1 - (queueing + far[rows]) / capacity**2

        return crossing(slope, np.sqrt(np.minimum(near, far)), np.sqrt(np.maximum(near, far)))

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
