"""Where a platform's two sides settle, given its prices and its pay.

A customer asks if its value covers the price and the cost of the mean wait, and a provider works if
the earnings of each cover its reservation (Bai, So, Tang, Chen and Wang, M&SOM 21, 2019). More
providers shorten the wait and so draw more customers, which is why there can be several equilibria.
"""

import math
from bisect import bisect_left
from dataclasses import dataclass
from functools import cache, lru_cache
from itertools import pairwise

import numpy as np
from scipy.optimize import brentq

from analytics.distributions import Floats
from analytics.theory.birth_death import padded
from analytics.theory.platform import Flow, PlatformMarket, flow

SLACK = 1 + 1e-6  # by which earnings may round below a reservation
_EXACT_STEPS = 60
_SCANNED = 48  # numbers of providers


@dataclass(frozen=True)
class Terms:
    """What the operator sets.

    A provider gets the ``payout`` for a job, or else its fare less the ``commission``; and the
    ``bonus`` per unit of time. Nobody is admitted with ``room`` present, unless that is None.
    """

    prices: tuple[float, ...]
    payout: float = 0.0
    commission: float | None = None
    bonus: float = 0.0
    reserve: int = 0
    room: int | None = None

    def pay(self, jobs: float, fares: float) -> float:
        """Return what providers get for these jobs, without the bonus."""
        return self.payout * jobs if self.commission is None else (1 - self.commission) * fares


@dataclass(frozen=True)
class Equilibrium:
    """An equilibrium number of providers.

    One that is not ``stable`` is a tipping point: the fewest whose earnings attract more.
    """

    providers: int
    throughput: float
    earnings: float
    stable: bool


def costs(market: PlatformMarket, terms: Terms, wait: float) -> Floats:
    """Return what asking costs a customer in each state, at an expected wait.

    To the chain, one who is not admitted is one for whom the cost is endless.
    """
    prices = np.array(terms.prices)
    if terms.room is not None:
        prices = np.append(padded(prices, terms.room), math.inf)
    return prices + (market.waiting_cost and market.waiting_cost * wait)


@lru_cache(maxsize=16)  # a root finder comes back to the ends of its bracket
def flow_at(market: PlatformMarket, terms: Terms, providers: int, wait: float) -> Flow | None:
    """Return the steady state if customers expect ``wait``; None if it is overloaded."""
    return flow(
        market, providers, terms.reserve, market.value.share_above(costs(market, terms, wait))
    )


@lru_cache(maxsize=4096)
def settled_wait(market: PlatformMarket, terms: Terms, providers: int, guess: float = 0.0) -> float:
    """Return the wait that is an equilibrium: if customers expect it, it is their mean wait.

    A ``guess`` is tried first.
    """
    if providers <= terms.reserve:
        return math.inf if market.queue else market.pickup

    @cache
    def real(expected: float) -> float:
        found = flow_at(market, terms, providers, expected)
        return math.inf if found is None else found.wait

    if guess and math.isclose(real(guess), guess, rel_tol=1e-7):
        return guess
    longest = real(0.0)
    if not (market.waiting_cost and longest):
        return longest
    high = min(longest, 1 / market.service_rate)
    while real(high) > high and high < 1e100:
        high *= 4
    steep = market.value.atoms.size or market.request_rate > 1000 * market.most_jobs
    tolerance = 1e-15 if steep else 1e-8
    # Fewer ask if they expect more, so the wait that the highest guess brings is a lower bound.
    low = real(high) if real(real(high)) >= real(high) else 0.0
    wait = brentq(
        lambda w: w / (real(w) or 1e-300) - 1, low, high, xtol=1e-300, rtol=tolerance, maxiter=2000
    )
    return float(wait if real(wait) < math.inf else wait * (1 + 1e-9))


@lru_cache(maxsize=16_384)  # replications meet the same demands and numbers of providers
def _jobs_and_pay(market: PlatformMarket, terms: Terms, providers: int) -> tuple[float, float]:
    """Return the throughput and all providers' pay. In overload they work without a break."""
    found = flow_at(market, terms, providers, settled_wait(market, terms, providers))
    if found is None:
        jobs = market.capacity(providers, terms.reserve)
        return jobs, terms.pay(jobs, jobs * terms.prices[-1])
    jobs = found.throughput
    return jobs, terms.pay(jobs, jobs and jobs * found.mean(np.array(terms.prices)))


@lru_cache(maxsize=16)
def needed_pay(market: PlatformMarket, bonus: float, ready: bytes | None = None) -> Floats:
    """Return the pay for all jobs together that keeps 0, 1, 2, ... providers at work.

    If only some can work, ``ready`` has a byte for each provider, which is 1 for those.
    """
    each = np.maximum(market.reservations - bonus, 0.0)
    if ready is not None:
        each = each[np.frombuffer(ready, bool)]
    return np.append(0.0, np.arange(1, len(each) + 1) * each)


@lru_cache(maxsize=4096)
def settled_providers(market: PlatformMarket, terms: Terms, ready: bytes | None = None) -> int:
    """Return the largest number of the ``ready`` providers who all earn their reservation.

    Pay does not fall with their number. So from the most that any pay could support, keeping only
    as many as the present pay supports never passes the answer.
    """
    needed = needed_pay(market, terms.bonus, ready)
    asking = market.request_rate * market.value.share_above(np.array(terms.prices)).max()
    for_a_job = terms.pay(1.0, max(terms.prices))

    def supported_by(pay: float) -> int:
        return int(np.searchsorted(needed, pay * SLACK, "right")) - 1

    providers, steps = supported_by(for_a_job * asking * SLACK), 0
    while providers:
        reserve = max(terms.reserve, market.fastest_reserve(providers))
        supported = supported_by(for_a_job * market.capacity(providers, reserve) * SLACK)
        if supported >= providers:  # that bound is quick, and rules out those who need too much
            supported = supported_by(_jobs_and_pay(market, terms, providers)[1])
            steps += 1
        if supported >= providers:
            break
        providers = supported if steps < _EXACT_STEPS else min(supported, int(0.98 * providers))
    return providers


def earnings(market: PlatformMarket, terms: Terms, providers: int) -> float:
    """Return what each of so many providers earns per unit of time."""
    return _jobs_and_pay(market, terms, providers)[1] / providers + terms.bonus


def equilibria(market: PlatformMarket, terms: Terms) -> list[Equilibrium]:
    """Return the numbers at which providers stay, and the tipping points between them."""
    largest = settled_providers(market, terms)

    def pays(providers: int) -> bool:
        return earnings(market, terms, providers) * SLACK >= market.reservations[providers - 1]

    def loses(providers: int) -> bool:
        return not pays(providers)

    def at(providers: int, stable: bool) -> Equilibrium:
        if not providers:
            return Equilibrium(0, 0.0, 0.0, stable)
        jobs = _jobs_and_pay(market, terms, providers)[0]
        return Equilibrium(providers, jobs, earnings(market, terms, providers), stable)

    found = [] if largest and pays(1) else [at(0, True)]
    grid = (
        np.unique(np.linspace(1, largest, _SCANNED).round().astype(int)).tolist() if largest else []
    )
    for low, high in pairwise(grid):
        if (below := pays(low)) != pays(high):
            end = bisect_left(range(high), True, low + 1, key=loses if below else pays)
            if below or end < largest:
                found.append(at(end - 1, True) if below else at(end, False))
    return [*found, at(largest, True)] if largest else found
