"""One server's decision process: serve an own customer, or stay available for an online one.

Equations (5a) and (5b) of Hosseini and Tan (2021), solved by relative value iteration. The state
is the number of customers present and whether the server is busy. Arrivals are Poisson and work
is exponential.
"""

from dataclasses import dataclass
from math import inf, sqrt

import numpy as np

from analytics.distributions import Floats
from analytics.errors import InputError
from analytics.theory.network import FULL_LOAD, NetworkMarket

MAX_ITERATIONS = 50_000
"""The most sweeps of value iteration: about two seconds."""

STATES = 12
"""The most customers present for which a decision is solved."""

_TOLERANCE = 1e-10


@dataclass(frozen=True)
class ServerDecision:
    """A server's best policy, and its value.

    Attributes:
        threshold: The fewest waiting customers at which it serves one; None if it never does.
        serves: Whether it serves, with 1, 2, ... waiting.
        idle_values: The value of being available with 0, 1, ... present.
        busy_values: The value of being busy with 1, 2, ... present.
        profit: Discounted profit from an empty system, or the long-run profit per unit of time.
            In the long-run case the values are relative to the empty system.
        iterations: The sweeps that value iteration took.
    """

    threshold: int | None
    serves: tuple[bool, ...]
    idle_values: tuple[float, ...]
    busy_values: tuple[float, ...]
    profit: float
    iterations: int


@dataclass(frozen=True)
class _Process:
    """The decision process, without the own customers' price, which no decision affects."""

    own_rate: float
    service_rate: float
    offer_rate: float
    payout: float
    waiting_cost: float
    discount_rate: float

    def drift(self, values: Floats) -> Floats:
        """Return the best rate of reward plus change in value, less discounting, in each state.

        `values` holds the idle states 0..STATES, the busy states 1..STATES, and one state for
        all longer queues.
        """
        idle, busy = values[: STATES + 1], values[STATES + 1 :]
        best = np.append(idle[0], np.maximum(idle[1:], busy[:-1]))
        cost_for_ever = self._cost_for_ever()
        overflow = max(busy[-1], busy[-2] - cost_for_ever)
        one_more = np.append(busy[:-1], overflow)
        on_arrival = np.append(best[1:], max(overflow, idle[-1] - cost_for_ever))
        costs = self.waiting_cost * np.arange(STATES + 1)
        when_idle = self.own_rate * (on_arrival - idle) - costs
        when_idle += self.offer_rate * (one_more + self.payout - idle)
        when_busy = self.own_rate * (one_more[1:] - busy[:-1]) - costs[:-1]
        when_busy += self.service_rate * (best[:-1] - busy[:-1])
        ratio = self._queue_ratio()
        when_long = self.service_rate * (1 - ratio) * (best[-1] - busy[-1])
        when_long -= self.waiting_cost * (STATES + ratio / (1 - ratio))
        return np.concatenate([when_idle, when_busy, [when_long]]) - self.discount_rate * values

    def _cost_for_ever(self) -> float:
        """The cost of a customer who is never served."""
        if self.waiting_cost == 0:
            return 0.0
        return self.waiting_cost / self.discount_rate if self.discount_rate else inf

    def _queue_ratio(self) -> float:
        """The ratio of the geometric, discounted queue length during a busy period.

        Working off the queue beyond `STATES` is one busy period. A single state with the same
        discounted length and cost stands for it, so cutting the states off causes no error.
        """
        total = self.own_rate + self.service_rate + self.discount_rate
        gap = self.service_rate - self.own_rate + self.discount_rate
        return 2 * self.own_rate / (total + sqrt(gap**2 + 4 * self.own_rate * self.discount_rate))


def solve_server_decision(
    market: NetworkMarket, *, offer_rate: float, payout: float, discount_rate: float = 0.0
) -> ServerDecision:
    """Find a server's best admission policy, without assuming that it is a threshold.

    Args:
        market: The network. The decision is that of its first server.
        offer_rate: The rate at which online customers come while the server is available.
        payout: What the server gets for each.
        discount_rate: The continuous discount rate; 0 for long-run average profit.

    Raises:
        InputError: If long-run profit is undefined, or the rates are too far apart to converge.
    """
    own, speed = market.first_rates
    if discount_rate == 0 and own >= FULL_LOAD * speed:
        raise InputError(
            f"market.own_rate: {own:g} is not below the service rate {speed:g}, so there is no "
            "long-run profit. Lower it, or give a discount rate."
        )
    values, gain, iterations = _iterate(
        _Process(own, speed, offer_rate, payout, market.waiting_cost, discount_rate)
    )
    advantage = values[STATES + 1 : -1] - values[1 : STATES + 1]
    serves = advantage >= -100 * _TOLERANCE * np.ptp(values)
    profit = gain + own * market.own_price
    if discount_rate:
        profit /= discount_rate
        values += profit
    return ServerDecision(
        threshold=int(serves.argmax()) + 1 if serves.any() else None,
        serves=tuple(serves.tolist()),
        idle_values=tuple(values[: STATES + 1].tolist()),
        busy_values=tuple(values[STATES + 1 : -1].tolist()),
        profit=profit,
        iterations=iterations,
    )


def _iterate(process: _Process) -> tuple[Floats, float, int]:
    """Return the values relative to the empty system, its reward rate, and the sweeps taken."""
    rate = process.own_rate + process.service_rate + process.offer_rate + process.discount_rate
    scale = process.waiting_cost * STATES + process.offer_rate * process.payout
    values = np.zeros(2 * STATES + 2)
    for iteration in range(1, MAX_ITERATIONS + 1):
        drift = process.drift(values)
        if np.ptp(drift) <= _TOLERANCE * scale:
            return values, float(drift[0]), iteration
        values += (drift - drift[0]) / rate
    raise InputError(
        f"market.own_rate: value iteration did not settle in {MAX_ITERATIONS} sweeps. Use a load "
        "further from 1, rates of more similar size, or a larger discount rate."
    )
