"""A platform's best price and pay.

For each number of providers, the price is the best one at which they are all paid their
reservation; a payout that is free is then just that. The number is searched over those. Pay that
is held may draw more than that number; where each gets a bonus, the price is then searched
on the equilibrium itself.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, lru_cache, partial

import numpy as np

from analytics.roots import find_minimum
from analytics.theory.platform import PlatformMarket, flow
from analytics.theory.platform.equilibria import (
    Terms,
    flow_at,
    needed_pay,
    settled_providers,
    settled_wait,
)
from policies.solvers.platform.surge import surge_prices
from policies.solvers.pricing import best_price

_GRID = 14  # whole numbers that are tried in each round of a search
_FULLEST = 0.95  # of the capacity, where nothing else keeps the queue from saturation
_FEWEST_ASKING = 1e-4  # the share who ask at the highest price that is tried
Prices = tuple[float, ...]
Offer = tuple[Prices, float]  # with the wait that they are meant to bring about


@dataclass(frozen=True)
class Given:
    """What is held. The others of ``prices``, ``payout`` and ``providers`` are solved."""

    surge: bool = False
    prices: Prices | None = None
    payout: float | None = None
    commission: float | None = None
    bonus: float = 0.0
    reserve: int = 0
    providers: int | None = None


@dataclass(frozen=True)
class Solution:
    """Terms, and their profit with so many providers; -inf if those would not stay."""

    terms: Terms
    providers: int
    profit: float


@lru_cache(maxsize=1024)
def solve(market: PlatformMarket, given: Given) -> Solution:
    """Return the most profitable terms."""
    needed = needed_pay(market, given.bonus)
    best_for = cache(partial(_best_for, market, given, needed))
    if given.providers is not None:
        return best_for(given.providers)
    # Those who need no more than the bonus come whatever they are paid.
    least = max(int(np.searchsorted(needed, 0.0, "right")) - 1, given.reserve + 1)
    most = min(int(np.isfinite(needed).sum()) - 1, market.providers)
    ceiling = float(market.value.total_above(0.0)) * market.request_rate
    if given.payout is None:  # no more can be paid than all service is worth
        most = min(most, max(int(np.searchsorted(needed, ceiling, "right")), least))
    if most < least:
        return best_for(min(least, market.providers))
    best = best_for(best_whole_number(lambda providers: best_for(providers).profit, least, most))
    pay_is_held = given.payout is not None or given.commission is not None
    if pay_is_held and given.bonus and given.prices is None and best.profit > 0:
        return _with_all_who_come(market, given, best)
    return best


def _with_all_who_come(market: PlatformMarket, given: Given, best: Solution) -> Solution:
    """Return ``best``, unless it draws more providers than it counts on and so earns less.

    If no price makes a profit, its price stays: the least loss would be to drive everybody away.
    """

    def settled(prices: Prices) -> Solution:
        providers = settled_providers(market, replace(best.terms, prices=prices))
        return _judged(market, given, providers, 0.0, (prices, 0.0))

    drawn = settled(best.terms.prices)
    if drawn.providers == best.providers or drawn.profit >= best.profit:
        return best
    top = float(market.value.covered_by(_FEWEST_ASKING))
    price = best_price(lambda each: settled((each,)).profit, top, best.terms.prices[0])
    other = drawn if price is None else settled((price,))
    return other if other.profit > max(drawn.profit, 0.0) else drawn


def best_whole_number(score: Callable[[int], float], low: int, high: int) -> int:
    """Return the best of a function with one main peak, by ever finer grids around the best."""
    while True:
        spaced = (np.linspace(low, high, _GRID), np.geomspace(low, high, _GRID // 2))
        grid = np.unique(np.concatenate(spaced).round().astype(int)).tolist()
        at = max(range(len(grid)), key=lambda each: score(grid[each]))
        if len(grid) > high - low:
            return int(grid[at])
        low, high = grid[max(at - 1, 0)], grid[min(at + 1, len(grid) - 1)]


def _best_for(market: PlatformMarket, given: Given, needed: np.ndarray, providers: int) -> Solution:
    need = (
        0.0
        if given.providers is not None and given.payout is not None
        else float(needed[providers])
    )
    judge = partial(_judged, market, given, providers, need)
    if given.prices is not None:
        return judge((given.prices, 0.0))
    choosers = [_static_price, surge_prices] if given.surge else [_static_price]
    return max(
        (
            _keeping_providers(
                partial(each, market, providers, given.reserve), judge, given, market
            )
            for each in reversed(choosers)
        ),
        key=lambda each: each.profit,
    )


def _keeping_providers(
    choose: Callable[[float], Offer],
    judge: Callable[[Offer], Solution],
    given: Given,
    market: PlatformMarket,
) -> Solution:
    """Price as if each job cost the payout; and as if less, where a held one needs more jobs."""
    found = judge(choose(given.payout or 0.0))
    if found.profit > -math.inf or not given.payout:
        return found
    low, high = -10 * market.value.mean, given.payout
    best = judge(choose(low))
    for _ in range(24 if best.profit > -math.inf else 0):
        found = judge(choose(middle := (low + high) / 2))
        low, high, best = (middle, high, found) if found.profit > -math.inf else (low, middle, best)
    return best


def _judged(
    market: PlatformMarket, given: Given, providers: int, need: float, offer: Offer
) -> Solution:
    prices, wait = offer
    terms = Terms(prices, given.payout or 0.0, given.commission, given.bonus, given.reserve)
    found = flow_at(market, terms, providers, settled_wait(market, terms, providers, wait))
    if found is None or found.throughput < 1e-11 * market.most_jobs or need == math.inf:
        return Solution(terms, providers, -math.inf)
    jobs = found.throughput
    fares = jobs * found.mean(np.array(prices))
    if given.payout is None and given.commission is None:
        terms = replace(terms, payout=need / jobs)
    pay = terms.pay(jobs, fares)
    stay = pay >= need * (1 - 1e-9) or given.providers is not None
    return Solution(terms, providers, fares - pay - providers * given.bonus if stay else -math.inf)


def _static_price(market: PlatformMarket, providers: int, reserve: int, cost: float) -> Offer:
    """Return the one price that earns most over a ``cost`` for each job, by the share who ask."""

    def offer(share: float) -> tuple[float, Offer]:
        found = flow(market, providers, reserve, np.array([share]))
        if found is None or not found.throughput:
            return -1e300, ((market.value.mean,), 0.0)
        price = float(market.value.covered_by(share)) - market.waiting_cost * found.wait
        earned = (price - cost) * found.throughput - 1e6 * market.request_rate * max(-price, 0)
        return earned, ((max(price, 0.0),), found.wait)

    top, atoms = 1.0, len(market.value.atoms)
    if market.can_overload:
        room = 0.9995 if market.waiting_cost else _FULLEST
        top = min(room * market.capacity(providers, reserve) / market.request_rate, top)
    shares = []
    if (edges := int(top * atoms + 1e-9)) > 0:  # the price is then one customer's very value
        shares.append(best_whole_number(lambda edge: offer(edge / atoms)[0], 1, edges) / atoms)
    if top > 0 and (market.waiting_cost or not atoms):
        ends = math.log(top * 1e-7), math.log(top)
        best = find_minimum(lambda x: -offer(math.exp(x))[0], *ends, xtol=1e-6)
        shares += [math.exp(best.point), top]
    return max(map(offer, shares))[1] if shares else ((float(market.value.covered_by(1e-6)),), 0.0)
