"""Searches over the join rate and the batch in Dvir, Hassin and Yechiali's tandem queue.

The owner takes all the surplus, so the search runs over the join rate and the price is read off
it. Profit is continuous in the join rate, whereas in the price it jumps.
"""

from bisect import bisect_left
from collections.abc import Callable
from functools import cache, partial
from math import ceil, expm1, inf, log1p, sqrt

import numpy as np
from scipy.optimize import minimize_scalar

from analytics.theory.tandem import MAX_BATCH, Regime, TandemMarket, flow
from analytics.theory.tandem.equilibria import MAX_LOAD, settled_join_rate
from analytics.theory.tandem.sequential import (
    sequential_join_rate,
    sequential_optimum,
    sequential_sojourn,
)

TIE = 1e-10  # Profits this close, relatively, are equal, and the smaller batch is taken.

_BATCHES = range(1, MAX_BATCH + 1)
_SCAN = np.linspace(0, 1, 8).tolist()
_EDGE = 1e-6


def beats(profit: float, other: float) -> bool:
    """Whether a profit is higher than another by more than a tie."""
    return profit > other and (other == -inf or profit - other > TIE * abs(other))


def margin(market: TandemMarket, regime: Regime, batch: int, join_rate: float) -> float:
    """Profit per customer, at the price that leaves customers indifferent."""
    state = flow(market, regime, batch, join_rate)
    costs = market.delay_cost(state.sojourn) + market.switching_cost / state.mean_batch
    return market.value - costs


def best_join_rate(market: TandemMarket, regime: Regime, batch: int) -> float:
    """The most profitable join rate; if none pays, one at which the margin peaks, or 0.

    Under `limited` a crowd saves switches, so profit can dip before it rises. A coarse scan
    finds each hump, and Brent's method its top.
    """
    if batch == 1:
        return sequential_optimum(market).join_rate
    top = sequential_join_rate(market, _least_overhead(market))
    if top == 0 or market.waiting_cost == 0:
        return top
    if top >= market.capacity or top != market.potential_rate:
        top = min(top, MAX_LOAD * market.capacity)
    depth = log1p(-top / market.capacity)

    def rate(position: float) -> float:
        """Spread 0..1 over the join rates, ever more finely toward the capacity."""
        return top if position == 1 else -expm1(position * depth) * market.capacity

    def merit(position: float) -> float:
        return _objective(market, regime, batch, rate(position))

    # If lone customers only just pay for their own switch, one hump is close to 0.
    lone = log1p(-min(sequential_optimum(market).join_rate, top) / market.capacity) / depth
    scan = sorted([*_SCAN, lone, 4 * lone]) if 0 < 4 * lone < _SCAN[1] else _SCAN
    heights = [-inf] * (len(scan) + 1)
    most = market.value - market.delay_cost(market.service_time) - market.switching_cost / batch
    for index in range(len(scan) - 1, 0, -1):
        reach = rate(scan[min(index + 1, len(scan) - 1)]) / market.capacity
        if 0 < most * reach < max(heights):  # no hump from here down can be higher
            break
        heights[index] = merit(scan[index])
    summits = [
        _maximize(merit, scan[index - 1], scan[min(index + 1, len(scan) - 1)])
        for index in range(1, len(scan))
        if heights[index - 1] < heights[index] >= heights[index + 1]
    ]
    return rate(max(summits, key=merit))


def best_batch(market: TandemMarket, regime: Regime) -> int:
    """The best batch when the price and the join rate are free."""
    rate = cache(partial(best_join_rate, market, regime))

    def merit(batch: int) -> float:
        return _objective(market, regime, batch, rate(batch))

    if regime == "exact":
        return _branch_and_bound(merit, partial(_exact_ceiling, market), 0.0) or 1

    # Improving batch and join rate by turns is cheap, but can end a step short of the best pair.
    batch = _first_guess(market, sequential_optimum(market, cost_per_customer=0.0).join_rate)
    tried = set()
    while batch not in tried and rate(batch) > 0:
        tried.add(batch)
        batch = _climb(partial(margin, market, regime, join_rate=rate(batch)), batch)
    for step in (1, -1):
        while batch + step in _BATCHES and beats(merit(batch + step), merit(batch)):
            batch += step
    return batch


def best_batch_at_rate(market: TandemMarket, regime: Regime, join_rate: float) -> int:
    """The best batch for a join rate between 0 and the capacity, with the price read off it."""

    def merit(batch: int) -> float:
        return margin(market, regime, batch, join_rate)

    def ceiling(batch: int) -> float:
        sojourn = sequential_sojourn(market, join_rate) + (batch - 1) / (2 * join_rate)
        return market.value - market.delay_cost(sojourn) - market.switching_cost / batch

    if regime == "exact":
        return _branch_and_bound(merit, ceiling, -inf) or 1
    return _climb(merit, _first_guess(market, join_rate))


def best_batch_at_price(market: TandemMarket, regime: Regime, price: float) -> int:
    """The best batch at a price, with customers joining in equilibrium."""
    busiest = sequential_join_rate(market, price)
    if busiest == 0:
        return 1

    def profit(batch: int) -> float:
        state = flow(market, regime, batch, settled_join_rate(market, regime, batch, price))
        return state.join_rate * price - state.switch_rate * market.switching_cost

    def ceiling(batch: int) -> float:
        filling_cost = market.waiting_cost * (batch - 1) / (2 * busiest)
        join_rate = sequential_join_rate(market, price + filling_cost)
        return join_rate * (price - market.switching_cost / batch)

    if regime == "limited":
        return _climb(profit, _first_guess(market, busiest))
    # If every batch loses, the loss shrinks as the batch grows, until nobody joins.
    return _branch_and_bound(profit, ceiling, 0.0) or _first(
        lambda batch: profit(batch) >= 0, MAX_BATCH
    )


def _objective(market: TandemMarket, regime: Regime, batch: int, join_rate: float) -> float:
    """Profit per service time where it is positive, and otherwise the margin.

    A loss is least where nobody joins; the margin instead leads a search toward what pays.
    """
    each = margin(market, regime, batch, join_rate) if join_rate else -inf
    return each * join_rate / market.capacity if each > 0 else each


def _maximize(merit: Callable[[float], float], low: float, high: float) -> float:
    """The maximum of a unimodal function on 0..1, or 0 if it only falls from a loss at 0."""
    if high == 1 and merit(1) >= merit(1 - _EDGE):
        return 1
    found = minimize_scalar(
        lambda position: -merit(float(position)), bounds=(low, high), options={"xatol": 1e-8}
    )
    return 0 if found.x < _EDGE and found.fun >= 0 else float(found.x)


def _exact_ceiling(market: TandemMarket, batch: int) -> float:
    """An upper bound on the merit under `exact`, from the (batch - 1) / 2 who wait for a batch."""
    gross = sequential_optimum(market, cost_per_customer=market.switching_cost / batch).profit
    return (gross - market.waiting_cost * (batch - 1) / 2) / market.capacity


def _branch_and_bound(
    merit: Callable[[int], float], ceiling: Callable[[int], float], floor: float
) -> int | None:
    """The best batch with a merit above the floor, skipping those that a ceiling rules out."""
    ceilings = {batch: ceiling(batch) for batch in _BATCHES}
    merits, best = {}, floor
    for batch in sorted(_BATCHES, key=ceilings.__getitem__, reverse=True):
        if ceilings[batch] <= floor or beats(best, ceilings[batch]):
            break
        merits[batch] = merit(batch)
        best = max(best, merits[batch])
    winners = (batch for batch, each in merits.items() if each > floor and not beats(best, each))
    return min(winners, default=None)


def _balanced_batch(market: TandemMarket) -> float:
    """The batch M that minimizes `_least_overhead`, best for a server that never idles."""
    holding_cost = market.waiting_cost / market.first_rate
    balanced = sqrt(2 * market.switching_cost / holding_cost) if holding_cost else inf
    return min(max(balanced, 1), MAX_BATCH)


def _least_overhead(market: TandemMarket) -> float:
    """A floor under the cost per customer of switching and of waiting for batch mates."""
    batch = _balanced_batch(market)
    return market.switching_cost / batch + market.waiting_cost / market.first_rate * (batch - 1) / 2


def _first_guess(market: TandemMarket, join_rate: float) -> int:
    """The balanced batch, unless queues at this join rate stay far shorter."""
    reach = 8 / (1 - min(join_rate / market.capacity, MAX_LOAD))
    return ceil(min(_balanced_batch(market), reach))


def _climb(merit: Callable[[int], float], guess: int) -> int:
    """The smallest batch at the top of a merit that rises, then falls or stays flat."""
    merit = cache(merit)

    def stalls(batch: int) -> bool:
        # A hundredth of a tie, since the many small steps along a plateau add up.
        return merit(batch + 1) - merit(batch) <= TIE / 100 * abs(merit(batch))

    start, summit, step = guess, guess, 1
    while summit < MAX_BATCH and not stalls(summit):
        start, summit, step = summit + 1, min(summit + step, MAX_BATCH), 2 * step
    summit = start + bisect_left(range(start, summit), True, key=stalls)
    if summit == 1 or beats(merit(summit), merit(summit - 1)):
        return summit
    summit = _first(stalls, summit)
    return _first(lambda batch: not beats(merit(summit), merit(batch)), summit)


def _first(holds: Callable[[int], bool], last: int) -> int:
    """The smallest batch from which on a condition holds; ``last`` if no smaller one does."""
    return 1 + bisect_left(range(1, last), True, key=holds)
