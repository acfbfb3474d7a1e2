"""A platform's best price and pay for one number of providers and one reserve.

One price is chosen through the share of customers who ask: the price is the value of the last of
them, less the cost of the wait that they make. Surge prices are chosen through the cost that the
operator sets against a job. A payout that is free is the least that keeps the providers.

The most profitable offer may break a condition: that the providers earn their reservation, that the
platform does not collapse, or a promise. Each eases steadily with more customers or with fewer, so
the best offer that meets it is where it just holds.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from analytics.theory.platform import Flow, PlatformMarket, flow
from analytics.theory.platform.collapse import congestion
from analytics.theory.platform.equilibria import (
    Terms,
    earnings,
    flow_at,
    settled_wait,
)
from analytics.theory.platform.performance import NOBODY, performance
from policies.search import Score, Whole, search
from policies.search_space import best_of
from policies.solvers.platform.surge import surge_prices

FULLEST = 0.95  # of the capacity, where nothing else keeps the queue from saturation
_MOST_CROWDED = 100  # times as many as could be served: the most whom a price lets ask
_THINNEST = math.log(1e7)  # the logarithm of that number over the fewest
_ROOM = 1e-6  # the most by which a condition that binds is more than met
_TIE = 1e-6  # the weight of prompt service, which decides between offers that earn the same
_VALUES_TRIED = 40  # as the price, where customers' values are few


class Target(NamedTuple):
    """A promise: a limit on a metric, which is an ``upper`` or a lower one."""

    metric: str
    limit: float
    upper: bool

    def miss(self, figure: float) -> float:
        """Return by what share of the limit a figure misses it; below 0 if it keeps it."""
        return (figure - self.limit) * (1 if self.upper else -1) / (abs(self.limit) or 1.0)


@dataclass(frozen=True)
class Given:
    """What is held, and what is promised. A decision that is None is solved."""

    surge: bool = False
    prices: tuple[float, ...] | None = None
    payout: float | None = None
    commission: float | None = None
    bonus: float = 0.0
    reserve: int | None = None
    providers: int | None = None
    targets: tuple[Target, ...] = ()

    @property
    def holds_pay(self) -> bool:
        return self.payout is not None or self.commission is not None

    @property
    def holds_terms(self) -> bool:
        """Whether both the price and the pay are held."""
        return self.holds_pay and self.prices is not None


@dataclass(frozen=True)
class Offer:
    """A platform's terms, and their outcome with a given number of providers.

    Attributes:
        promptness: Breaks ties in profit: the value of the jobs done, discounted for their wait.
        faults: By name, how far each condition for a working platform fails; at most 0 if it holds.
        misses: Each target's `Target.miss`.
    """

    terms: Terms
    providers: int
    profit: float = -math.inf
    promptness: float = 0.0
    faults: dict[str, float] = field(default_factory=lambda: {"no jobs": math.inf})
    misses: dict[Target, float] = field(default_factory=dict)

    @property
    def fault(self) -> float:
        """The sum of the faults; 0 if providers stay, with no overload and no collapse."""
        return sum(max(each, 0.0) for each in self.faults.values())

    @property
    def pays(self) -> bool:
        """Whether it is better than not opening."""
        return self.profit > 0 and not self.fault

    @property
    def score(self) -> Score:
        missed = {str(target): miss for target, miss in self.misses.items() if miss > 0}
        return Score(self.profit + _TIE * self.promptness, self.fault, missed)


@dataclass(frozen=True)
class Fleet:
    """A given number of providers and reserve, for which the best offer is sought."""

    market: PlatformMarket
    given: Given
    providers: int
    reserve: int

    def solve(self) -> Offer:
        """Return the most profitable offer that meets the conditions, or else one that is near."""
        if self.given.prices is not None:
            return self.at_prices(self.given.prices)
        if self.providers <= self.reserve:
            return self.at_prices((prohibitive_price(self.market),))
        offers = [self._best_surge()] if self.given.surge else []
        offers += [self._best_value()] if self.market.value.atoms.size else []
        if self.market.waiting_cost or not self.market.value.atoms.size:
            offers.append(self._best_share())
        best = best_of(offers)
        if min(best.terms.prices) < 0:  # so many would not ask even for nothing
            return replace(best, terms=self._terms((0.0,)))
        return best

    def at_prices(self, prices: tuple[float, ...], wait: float = 0.0) -> Offer:
        """Return the offer of these prices, with customers in equilibrium; perhaps at ``wait``."""
        terms = self._terms(prices)
        wait = settled_wait(self.market, terms, self.providers, wait)
        return self._offer(terms, wait, flow_at(self.market, terms, self.providers, wait))

    def _at_share(self, share: float) -> Offer:
        market = self.market
        found = flow(market, self.providers, self.reserve, np.array([share]))
        wait = found.wait if found and found.throughput else 0.0
        price = float(market.value.covered_by(share)) - market.waiting_cost * wait
        return self._offer(self._terms((price,)), wait, found)

    def _terms(self, prices: tuple[float, ...]) -> Terms:
        given = self.given
        return Terms(prices, given.payout or 0.0, given.commission, given.bonus, self.reserve)

    @cached_property
    def _needed(self) -> float:
        """The pay for all jobs together that keeps the providers."""
        last = self.market.finite_reservations[self.providers - 1]
        return self.providers * max(float(last) - self.given.bonus, 0.0)

    def _offer(self, terms: Terms, wait: float, found: Flow | None) -> Offer:
        market, given, providers = self.market, self.given, self.providers
        if found is None:
            asking = market.request_rate * float(market.value.share_above(terms.prices[-1]))
            load = asking / (market.capacity(providers, self.reserve) or NOBODY * asking or 1.0)
            return Offer(terms, providers, faults={"overload": 4.0 + load})
        jobs = found.throughput
        if jobs < NOBODY * market.most_jobs:
            return Offer(terms, providers)
        if not given.holds_pay:
            terms = replace(terms, payout=self._needed / jobs)
        fares = jobs * found.mean(np.array(terms.prices))
        pay = terms.pay(jobs, fares)
        faults = {"price below 0": math.tanh(-min(terms.prices) / (market.value.mean or 1.0))}
        if given.holds_pay and given.providers is None and self._needed:
            faults["too little pay"] = 1 - max(pay, 0.0) / self._needed
        if market.pickup:
            risk = congestion(market, providers, self.reserve, found).risk
            faults["collapse"] = math.tanh(risk / 50)
        misses = {}
        if given.targets:
            figures = performance(market, terms, b"\1" * providers, wait, found)
            misses = {x: x.miss(figures[x.metric]) for x in given.targets if x.metric in figures}
        promptness = jobs * market.value.mean / (1 + found.wait * market.service_rate)
        profit = fares - pay - providers * given.bonus
        return Offer(terms, providers, profit, promptness, faults, misses)

    @cached_property
    def _most_asking(self) -> float:
        """The largest share of customers that one price may let ask."""
        market = self.market
        if not market.can_overload:
            return 1.0
        room = 0.9995 if market.waiting_cost else FULLEST
        return min(room * market.capacity(self.providers, self.reserve) / market.request_rate, 1.0)

    def _best_share(self) -> Offer:
        """Return the best offer with one price, searching over the share of customers who ask."""
        crowded = _MOST_CROWDED * self.market.most_jobs / self.market.request_rate
        most = min(self._most_asking, crowded)
        at = cache(lambda thinning: self._at_share(most * math.exp(-thinning)))
        found = minimize_scalar(
            lambda x: -max(at(x).profit, -1e300), bounds=(0, _THINNEST), options={"xatol": 1e-6}
        )
        best = max(float(found.x), 0.0, key=lambda x: at(x).profit)
        return self._meeting_conditions(at, best, 0.0, _THINNEST)

    def _best_surge(self) -> Offer:
        """Return the best offer with surge prices, searching over the cost set against a job."""
        market = self.market
        prices = lambda cost: surge_prices(market, self.providers, self.reserve, cost)  # noqa: E731
        at = cache(lambda cost: self.at_prices(*prices(cost * market.value.mean)))
        best = (self.given.payout or 0.0) / market.value.mean
        most = float(market.value.covered_by(1e-4 * self._most_asking)) / market.value.mean
        return self._meeting_conditions(at, best, -10.0, max(most, best))

    def _best_value(self) -> Offer:
        """Return the best offer when customers have a few distinct values.

        The price is one at which the customers of some value just ask.
        """
        values = len(self.market.value.atoms)
        if not (most := int(self._most_asking * values + 1e-9)):
            return self.at_prices((prohibitive_price(self.market),))
        at = cache(lambda asking: self._at_share(asking / values))
        found = search(
            {"asking": Whole(1, most, step=max(most // 16, 1))},
            lambda points: [at(each["asking"]).score for each in points],
            [{"asking": each} for each in spread(1, most)],
            _VALUES_TRIED,
            jumps=False,
        )
        return at(found.point["asking"])

    def _meeting_conditions(
        self, at: Callable[[float], Offer], best: float, low: float, high: float
    ) -> Offer:
        """Return the offer nearest to the ``best`` that meets the conditions, if one does.

        ``at`` maps a number to an offer. Most customers ask at ``low``, and fewest at ``high``.
        """
        place = _keeping(lambda x: at(x).faults, best, low, high)
        if at(place).fault:
            return at(place)
        if self.given.bonus and self.given.holds_pay and self.given.providers is None:
            place = _nearest(lambda x: self._draws_more(at(x).terms), place, high)
        return best_of([at(place), at(_keeping(lambda x: at(x).misses, place, low, high))])

    def _draws_more(self, terms: Terms) -> float:
        """Return a figure that is above 0 if these terms would attract one more provider.

        The platform would then owe that provider the bonus too.
        """
        if self.providers == self.market.providers:
            return -1.0
        earned = earnings(self.market, terms, self.providers + 1)
        return float(earned / self.market.reservations[self.providers]) - 1 + 1e-5


def _keeping(misses: Callable[[float], Mapping[Any, float]], start: float, *ends: float) -> float:
    """Return the point nearest to ``start`` that meets the conditions which are missed there."""
    missed = [name for name, miss in misses(start).items() if miss > 0]
    return _nearest(
        lambda x: max((misses(x).get(name, 1.0) for name in missed), default=0.0), start, *ends
    )


def _nearest(excess: Callable[[float], float], start: float, *ends: float) -> float:
    """Return the point nearest to ``start``, towards an end, at which ``excess`` is at most 0.

    If it is above 0 at each end too, return where it is least.
    """
    if excess(start) <= 0:
        return start
    met = []

    def beyond_room(point: float) -> float:
        found = min(excess(point), 1e9)
        if found <= 0:
            met.append(point)
        return 0.0 if -_ROOM <= found <= 0 else found + _ROOM / 2

    for end in ends:
        if excess(end) <= 0:
            # The excess may move in steps, so the root itself can lie just on the wrong side.
            brentq(beyond_room, start, end, xtol=_ROOM, maxiter=2000)
            return min(met, key=lambda point: abs(point - start))
    return min(start, *ends, key=excess)


def spread(low: int, high: int) -> list[int]:
    """Return a few whole numbers over a range, closer together at its low end."""
    spaced = np.linspace(low, high, 8), np.geomspace(low + 1, high + 1, 6) - 1
    return np.unique(np.concatenate(spaced).round().astype(int)).tolist()


def prohibitive_price(market: PlatformMarket) -> float:
    """Return a price at which nobody asks."""
    return 1.001 * float(market.value.covered_by(1e-14))
