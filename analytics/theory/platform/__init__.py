"""A platform's queue: k providers, of whom a reserve is kept idle, and customers who ask.

The number present is a birth-and-death chain with s = k - reserve servers. A job takes a mean
service of 1 / service_rate after its pickup, pickup / sqrt(idle). Every job is given the mean
pickup, which depends on the chain in turn: a fixed point that can have several solutions, the
worst being the wild goose chase of Castillo, Knoepfle and Weyl (2017). The least is taken.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache, partial
from typing import NamedTuple

import numpy as np

from analytics.distributions import Floats, RandomAmount
from analytics.roots import find_root

_MOST_WAITING = 200_000
_FEWEST = 1e-12  # of the most jobs: it stands for nobody, so that the wait is still defined


@dataclass(frozen=True)
class PlatformMarket:
    """The keys of the kind ``platform``, with infinity for no patience and no deadline."""

    request_rate: float
    value: RandomAmount
    providers: int
    reservation: RandomAmount
    service_rate: float
    waiting_cost: float = 0.0
    queue: bool = True
    pickup: float = 0.0
    patience: float = math.inf
    deadline: float = math.inf
    arrival_scv: float = 1.0
    service_scv: float = 1.0

    @cached_property
    def reservations(self) -> Floats:
        """What each provider must earn per unit of time to work, in increasing order."""
        return self.reservation.quantile(np.arange(1, self.providers + 1) / self.providers)

    def capacity(self, providers: int, reserve: int) -> float:
        """Return the jobs that are done per unit of time while customers always wait."""
        return max(providers - reserve, 0) / (
            1 / self.service_rate + self.pickup / math.sqrt(reserve + 1)
        )

    @property
    def most_jobs(self) -> float:
        """A bound on the throughput, against which a rate is judged to be negligible."""
        return min(self.request_rate, self.providers * self.service_rate)

    @property
    def can_overload(self) -> bool:
        return self.queue and self.patience == math.inf


class Flow(NamedTuple):
    """A steady state. Rates are per unit of time.

    Attributes:
        asking: The rate at which customers ask in each state of the chain, and ``served`` the rate
            of those among them who are served in the end. Both are weighted by the state's chance.
        waits: For each state, the mean time until dispatch of those who are served.
        pickups: And their pickup.
        queued: The mean number who wait for dispatch.
        chances: The chance of each state.
    """

    asking: Floats
    served: Floats
    waits: Floats
    pickups: Floats
    queued: float
    chances: Floats

    @property
    def throughput(self) -> float:
        return float(self.served.sum())

    def mean(self, by_state: Floats) -> float:
        """Return a mean over the served, of a list by state whose last entry holds beyond it."""
        return float(
            self.served @ padded(by_state, len(self.served)) / (self.throughput or math.nan)
        )

    @property
    def wait(self) -> float:
        """The mean wait of the served, pickup included."""
        return self.mean(self.waits + self.pickups)


def padded(by_state: Floats, size: int) -> Floats:
    """Return a list by state at that length, with its last entry repeated."""
    if len(by_state) == size:
        return by_state
    return by_state[np.minimum(np.arange(size), len(by_state) - 1)]


def flow(market: PlatformMarket, providers: int, reserve: int, shares: Floats) -> Flow | None:
    """Return the steady state if these shares ask with 0, 1, 2, ... present; None if overloaded."""
    rates = np.maximum(market.request_rate * shares, _FEWEST * market.most_jobs)
    servers = providers - reserve
    too_many = rates[-1] >= market.capacity(providers, reserve) * (1 - 1e-9)
    if market.can_overload and too_many and (servers > 0 or shares[0] > 0):
        return None
    if servers <= 0:
        if market.queue and shares[0] > 0:  # all who ask wait until they give up
            return _chain(market, providers, 0, rates, 0.0)
        nothing = np.zeros(1)
        return Flow(rates[:1], nothing, nothing, nothing, 0.0, np.ones(1))
    chain = cache(partial(_chain, market, providers, servers, rates))
    if not market.pickup:
        return chain(0.0)
    most = market.pickup / math.sqrt(reserve + 1)

    @cache
    def excess(pickup: float) -> float:
        found = chain(pickup)
        return (most if found is None else found.mean(found.pickups)) - pickup

    return chain(_least_root(excess, market.pickup / math.sqrt(providers), most))


def _least_root(excess: Callable[[float], float], low: float, most: float) -> float:
    """Step up from ``low``, by ever larger multiples of the excess, until that turns negative."""
    stride = 1.2
    while excess(low) > 1e-9 * most:
        high = min(low + stride * excess(low), most)
        if excess(high) < 0:
            return find_root(excess, low, high, xtol=1e-10 * most)
        low, stride = high, 1.5 * stride
    return low


def _chain(
    market: PlatformMarket, providers: int, servers: int, rates: Floats, pickup: float
) -> Flow | None:
    job, patience = 1 / market.service_rate + pickup, market.patience
    size, finishing = servers + 1, servers / job
    if market.queue:
        load = rates[-1] / finishing if servers else math.inf
        tail = 36 / -math.log(load) if load < 1 else math.inf
        if patience < math.inf:
            crowd = rates[-1] * patience
            tail = min(tail, max(crowd - finishing * patience, 0) + 9 * math.sqrt(crowd) + 20)
        if tail > _MOST_WAITING:
            return None
        size = max(size, len(rates)) + int(tail) + 1
    busy, place, waiting, in_line, pickups = _states(size, providers, servers, market.pickup)
    rates = padded(rates, size)
    leaving = busy / job + place / patience if patience < math.inf else busy / job
    logs = np.zeros(size)
    np.log(rates[:-1] / leaving[:-1]).cumsum(out=logs[1:])
    chances = np.exp(logs - logs.max())
    chances /= chances.sum()
    asking = chances * rates
    served = asking * (np.where(waiting, finishing / leaving, 1.0) if market.queue else ~waiting)
    # Allen and Cunneen's factor. The pickup is taken to be constant.
    spread = (market.arrival_scv + market.service_scv / (market.service_rate * job) ** 2) / 2
    spread = spread if market.can_overload else 1.0
    waits = (waiting / leaving).cumsum() * spread
    return Flow(asking, served, waits, pickups, spread * float(chances @ in_line), chances)


@lru_cache(maxsize=4)  # the search for the pickup asks for the same ones again and again
def _states(size: int, providers: int, servers: int, pickup: float) -> tuple[np.ndarray, ...]:
    """Return what one more customer meets, by the number present.

    That is how many are then busy, its place in the line, whether it waits, how many waited before
    it came, and its pickup.
    """
    present = np.arange(size, dtype=float)
    place = np.maximum(present + 1 - servers, 0)
    pickups = pickup / np.sqrt(providers - np.minimum(present, servers - 1))
    pickups.flags.writeable = False
    return np.minimum(present + 1, servers), place, place > 0, np.maximum(place - 1, 0), pickups


def late_share(market: PlatformMarket, found: Flow) -> float:
    """Return the share of the served whose wait and pickup pass the deadline.

    The time until dispatch from the j-th place in line is Erlang, or with patience such that
    1 - exp(-time / patience) has a beta distribution.
    """
    from scipy.special import betainc, gammainc

    if market.deadline == math.inf or not found.throughput:
        return 0.0
    left, queued = market.deadline - found.pickups, found.waits > 0
    in_time = (left >= 0).astype(float)
    if market.queue and queued.any():
        places, first, left = (
            np.arange(1, queued.sum() + 1),
            found.waits[queued][0],
            np.maximum(left[queued], 0),
        )
        if market.patience == math.inf:
            in_time[queued] = gammainc(places, left / first)
        else:
            in_time[queued] = betainc(
                places, market.patience / first, -np.expm1(-left / market.patience)
            )
    return max(1 - found.mean(in_time), 0.0)
