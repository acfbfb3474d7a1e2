"""A platform's best price, pay and reserve.

The number of providers and the reserve are searched, each pair with its best price and pay. Pay
that is held may draw more providers than it was chosen for, so the best offers are then judged
again with all who come.
"""

from dataclasses import replace
from functools import cache, lru_cache

import numpy as np

from analytics.theory.platform import PlatformMarket
from analytics.theory.platform.equilibria import Terms, needed_pay, settled_providers
from policies.search import Point, Score, Whole, search
from policies.search_space import best_of
from policies.solvers.platform.offers import (
    Fleet,
    Given,
    Offer,
    prohibitive_price,
    spread,
)

_BUDGET = 150  # pairs of a number of providers and a reserve
_RESERVES_TRIED = 20  # at a held price and pay
_MOST_JUDGED_AGAIN = 12


@lru_cache(maxsize=1024)
def solve(market: PlatformMarket, given: Given) -> Offer:
    """Return the most profitable offer with which the platform is open, even if that is a loss.

    It keeps the targets that can be kept, and spends nothing on the others. Its ``fault`` is above
    0 only if every offer is overloaded, collapses or keeps no provider.
    """
    choose = _best_reserve if given.holds_terms else _best_fleet
    best = choose(market, given)
    waived = {target for target, miss in best.misses.items() if miss > 0}
    if not waived or best.fault:
        return best
    return solve(market, replace(given, targets=tuple(x for x in given.targets if x not in waived)))


def should_close(given: Given, best: Offer) -> bool:
    """Return whether not opening is better than the best offer, and is left to the operator."""
    return not (best.pays or given.holds_terms) and given.providers is None


def closed_terms(market: PlatformMarket, given: Given) -> Terms:
    """Return the terms of a platform that does not open: a price that nobody pays, and no pay."""
    prices = given.prices or (prohibitive_price(market),)
    return Terms(prices, given.payout or 0.0, given.commission, given.bonus, given.reserve or 0)


def _best_fleet(market: PlatformMarket, given: Given) -> Offer:
    least, most = _range_of_providers(market, given)
    offer = cache(lambda *fleet: Fleet(market, given, *fleet).solve())

    def at(point: Point) -> Offer:
        providers, reserve = point["providers"], given.reserve
        if reserve is None:  # the best is near the fastest, whatever the number of providers
            reserve = market.fastest_reserve(providers) + point["more"]
            reserve = max(min(reserve, providers - 1), 0)
        return offer(providers, reserve)

    more = most if given.reserve is None and market.pickup else 0
    found = search(
        {"providers": Whole(least, most), "more": Whole(-more, more)},
        lambda points: [at(each).score for each in points],
        [{"providers": each, "more": 0} for each in spread(least, most)],
        _BUDGET,
        jumps=False,
        climbs=2,
    )
    if not given.holds_pay or given.providers is not None or found.score.overload:
        return at(found.point)
    best = _with_all_who_come(market, given, at(found.point).terms)
    for point, hoped in found.tried[1:_MOST_JUDGED_AGAIN]:
        if hoped.beats(best.score):
            best = best_of([best, _with_all_who_come(market, given, at(point).terms)])
    return best


def _range_of_providers(market: PlatformMarket, given: Given) -> tuple[int, int]:
    """Return the fewest and the most providers that are worth trying."""
    if given.providers is not None:
        return given.providers, given.providers
    needed = needed_pay(market, given.bonus)
    # Those who need no more than the bonus come whatever they are paid.
    least = max(int(np.searchsorted(needed, 0.0, "right")) - 1, (given.reserve or 0) + 1)
    if given.payout is None:  # no more can be paid than all service is worth
        ceiling = float(market.value.total_above(0.0)) * market.request_rate
    else:
        ceiling = given.payout * market.most_jobs
    return least, max(int(np.searchsorted(needed, ceiling, "right")) - 1, least)


def _with_all_who_come(market: PlatformMarket, given: Given, terms: Terms) -> Offer:
    """Return the outcome of these terms with as many providers as they really attract."""
    providers = settled_providers(market, terms) if given.providers is None else given.providers
    fleet = Fleet(market, replace(given, providers=providers), providers, terms.reserve)
    return fleet.at_prices(terms.prices)


def _best_reserve(market: PlatformMarket, given: Given) -> Offer:
    """Return the offer with the best reserve, at a held price and pay.

    If every reserve makes a loss, it is the one that serves customers best.
    """
    terms = closed_terms(market, given)
    at = cache(lambda reserve: _with_all_who_come(market, given, replace(terms, reserve=reserve)))
    if given.reserve is not None or not market.pickup:
        return at(terms.reserve)

    def score(point: Point) -> Score:
        offer = at(point["reserve"])
        return replace(offer, profit=max(offer.profit, 0.0)).score

    most = market.providers if given.providers is None else given.providers
    starts = {market.fastest_reserve(most // each) for each in (1, 3, 9, 27, most + 1)}
    found = search(
        {"reserve": Whole(0, max(most - 1, 0))},
        lambda points: map(score, points),
        [{"reserve": each} for each in sorted(starts)],
        _RESERVES_TRIED,
        jumps=False,
        climbs=1,
    )
    return at(found.point["reserve"])
