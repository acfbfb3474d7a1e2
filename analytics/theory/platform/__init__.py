"""A platform's queue: k providers, of whom a reserve is kept idle, and customers who ask.

The number present is a birth-and-death chain with s = k - reserve servers. With n busy, a job takes
T(n) = 1 / service_rate + pickup / sqrt(k - n + 1) on average, and jobs end at the rate n / T(n).
That rate peaks while some providers are still idle. If the reserve is below that number, a busy
spell lengthens the pickups, which keeps the providers busy: the wild goose chase of Castillo,
Knoepfle and Weyl (2017). The chain then has a second, congested mode.

A pickup is constant, and services and arrivals may have any variability. To allow for that, one
amount is added to both rates out of a state, which changes the chain's variance and not its drift.
For the queue of a market with no pickup, that gives Allen and Cunneen's formula.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from typing import NamedTuple

import numpy as np
from scipy.special import gammainc

from analytics.deadlines import latest_on_time, started_within
from analytics.distributions import Floats, RandomAmount
from analytics.theory.birth_death import padded, stationary

_MOST_WAITING = 200_000
_MOST_ROUNDS = 30
_HARMLESS_LOSS = 0.03  # of the greatest capacity
_FEWEST = 1e-12  # of the most jobs: it stands for nobody, so that the wait is still defined
_LEAST_VARIANCE = 0.02  # against that of a Markov chain, since a chain needs some
# How far the jobs' variability counts while providers are idle, for each 1% by which one more busy
# provider in a hundred lengthens a job. It is fitted to simulations of 4 to 300 providers.
_FEEDBACK = 0.4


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

    @cached_property
    def finite_reservations(self) -> Floats:
        """The same, with a high quantile for the last of all if the distribution has no end."""
        highest = self.reservation.quantile(1 - 0.5 / self.providers)
        return np.where(np.isfinite(self.reservations), self.reservations, highest)

    def capacity(self, providers: int, reserve: int) -> float:
        """Return the jobs that are done per unit of time while customers always wait."""
        return max(providers - reserve, 0) / (
            1 / self.service_rate + self.pickup / math.sqrt(reserve + 1)
        )

    def fastest_reserve(self, providers: int) -> int:
        """Return the reserve with the greatest capacity. With a smaller one, pickups waste more."""
        return _fastest_reserve(providers, self.pickup * self.service_rate)

    def wastes_capacity(self, providers: int, reserve: int) -> bool:
        """Return whether a larger reserve would let a fully busy fleet do clearly more jobs."""
        fastest = self.fastest_reserve(providers)
        enough = (1 - _HARMLESS_LOSS) * self.capacity(providers, fastest)
        return reserve < fastest and self.capacity(providers, reserve) < enough

    @property
    def most_jobs(self) -> float:
        """A bound on the throughput, against which a rate is judged to be negligible."""
        return min(self.request_rate, self.providers * self.service_rate)

    @property
    def can_overload(self) -> bool:
        return self.queue and self.patience == math.inf


@lru_cache(maxsize=4096)
def _fastest_reserve(providers: int, pickup_in_services: float) -> int:
    reserves = np.arange(max(providers, 1))
    return int(np.argmax((providers - reserves) / (1 + pickup_in_services / np.sqrt(reserves + 1))))


class Flow(NamedTuple):
    """A steady state, by the number present. Rates are per unit of time.

    Attributes:
        chances: The chance of each state.
        asking: The rate at which customers ask in each state, times the state's chance.
        served: The same for those among them who are served in the end.
        waits: For each state, the mean time until dispatch of those who are served.
        pickups: For each state, their pickup time.
        queued: The mean number who wait for dispatch.
        tail: If nobody gives up, the last state stands for all from it on. Each of those is less
            likely than the one before by this factor.
    """

    chances: Floats
    asking: Floats
    served: Floats
    waits: Floats
    pickups: Floats
    queued: float = 0.0
    tail: float = 0.0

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


def flow(market: PlatformMarket, providers: int, reserve: int, shares: Floats) -> Flow | None:
    """Return the steady state if these shares ask with 0, 1, 2, ... present; None if overloaded."""
    rates = np.maximum(market.request_rate * shares, _FEWEST * market.most_jobs)
    servers, capacity = max(providers - reserve, 0), market.capacity(providers, reserve)
    if not servers and not (market.queue and shares[0] > 0):
        nothing = np.zeros(1)
        return Flow(np.ones(1), rates[:1], nothing, nothing, nothing)
    size = max(servers + 1, len(rates)) if market.queue else servers + 1
    if market.can_overload and rates[-1] >= capacity * (1 - 1e-9):
        return None
    if market.queue and market.patience < math.inf:
        crowd = rates[-1] * market.patience
        line = max(crowd - capacity * market.patience, 0) + 9 * math.sqrt(crowd) + 20
        if rates[-1] < capacity:
            line = min(line, 36 / math.log(capacity / rates[-1]))
        line *= max(1.0, (market.arrival_scv + market.service_scv) / 2)
        if line > _MOST_WAITING:
            return None
        size += int(line) + 1
    chain = partial(_chain, market, providers, servers, padded(rates, size))
    found = chain()
    congested = not market.can_overload and found.chances.argmax() >= servers > 0
    if not (congested and market.wastes_capacity(providers, reserve)):
        return found
    # Providers are then idle only for moments, so jobs end at the rate that the mean pickup sets.
    pickup = float(found.pickups[-1])
    for _ in range(_MOST_ROUNDS):
        found, before = chain(pickup), pickup
        if math.isclose(pickup := found.mean(found.pickups), before, rel_tol=1e-5):
            break
    return found


def _chain(
    market: PlatformMarket, providers: int, servers: int, rates: Floats, pickup: float | None = None
) -> Flow:
    """Return the steady state with these rates of asking by state; see `_states` for ``pickup``."""
    size = len(rates)
    states = _states(market, providers, servers, pickup, 1 << size.bit_length())[:, :size]
    pickups, place, leaving, ending, variance = states
    arriving = rates if market.queue else rates * (place == 0)
    if market.arrival_scv != 1:  # those who ask are a random share of all, and so nearer Poisson
        variance = variance + _burstiness(market, place) * rates / market.request_rate
    noise = np.maximum(variance - 1, _LEAST_VARIANCE - 1) * np.minimum(arriving, ending)
    ups, downs = arriving + noise, ending + noise
    chances = stationary(ups[:-1] / downs[1:])
    tail = float(ups[-1] / (leaving[-1] + noise[-1])) if market.can_overload else 0.0
    chances[-1] /= 1 - tail
    chances /= chances.sum()
    asking = chances * rates
    if not market.queue:
        return Flow(chances, asking, chances * arriving, np.zeros(size), pickups)
    waits = ((place > 0) / leaving).cumsum()
    further = tail / (1 - tail)  # the mean number present beyond the last state, if it is reached
    waits[-1] += further / leaving[-1]
    queued = float(chances @ np.maximum(place - 1, 0) + chances[-1] * further)
    # Each place takes an exponential time only in a Markov chain. Little's law corrects for that.
    stays = waits if market.can_overload else place / leaving
    stretch = queued / (float(asking @ stays) or 1.0)
    served = asking * np.maximum(1 - stretch * stays / market.patience, 0.0) * (servers > 0)
    return Flow(chances, asking, served, stretch * waits, pickups, queued, tail)


@lru_cache(maxsize=16)  # a search for a price or a wait asks for the same ones again and again
def _states(
    market: PlatformMarket, providers: int, servers: int, pickup: float | None, size: int
) -> Floats:
    """Return what the chain needs that does not depend on prices: five rows, by the number present.

    The rows are: the pickup time of the next customer; its place in the line (0 if it need not
    wait); the rate at which customers leave after it has come; that rate before it has come; and
    the variance that the jobs give the chain, relative to exponential jobs. If ``pickup`` is given,
    every job is taken to have that pickup time.
    """
    present = np.arange(size, dtype=float)
    idle = providers - np.minimum(present, servers - 1)
    pickups = market.pickup / np.sqrt(idle)
    jobs = 1 / market.service_rate + (pickups if pickup is None else pickup)
    busy = np.minimum(present + 1, servers)
    place = np.maximum(present + 1 - servers, 0)
    leaving = busy / jobs + place / market.patience
    job_scv = market.service_scv / (market.service_rate * jobs) ** 2
    lengthening = busy * pickups / (2 * idle * jobs) * (pickup is None)
    weight = np.where(place > 0, 1.0, np.minimum(_FEEDBACK * lengthening, 1))
    if market.patience < math.inf:  # the more who give up, the less the jobs matter to the line
        weight *= busy / jobs / leaving
    variance = 1 + weight * (job_scv - 1) / 2
    states = np.array([pickups, place, leaving, np.append(0.0, leaving[:-1]), variance])
    states.flags.writeable = False
    return states


def _burstiness(market: PlatformMarket, place: Floats) -> Floats:
    """Return what the arrivals' variability adds to the chain's variance, in each state."""
    return (market.arrival_scv - 1) / np.where(place > 0, 2.0, 1 + market.service_scv)


def late_share(market: PlatformMarket, found: Flow) -> float:
    """Return the share of the served whose wait and pickup together pass the deadline."""
    if market.deadline == math.inf or not found.throughput:
        return 0.0
    in_time = (found.pickups <= latest_on_time(market.deadline)).astype(float)
    waits, left = found.waits[found.waits > 0], market.deadline - found.pickups[-1]
    if waits.size and left <= 0:
        in_time[-waits.size :] = 0.0
    elif waits.size and market.can_overload:
        step = waits[-1] / (waits.size + found.tail / (1 - found.tail))
        in_time[-waits.size :] = _dispatched_within(left / step, waits.size, found.tail)
    elif waits.size:
        places, finishing = np.arange(1, waits.size + 1), 1 / waits[0] - 1 / market.patience
        in_time[-waits.size :] = started_within(left, places, finishing, market.patience)
    return max(1 - found.mean(in_time), 0.0)


def _dispatched_within(steps: float, places: int, tail: float) -> Floats:
    """Return each place's chance of dispatch within so many mean times between dispatches.

    The last place has a geometric number of further ones, which add up to one exponential time.
    """
    chances = gammainc(np.arange(1, places + 1), steps)
    before, reached = gammainc(places - 1, [steps, tail * steps]) if places > 1 else (1.0, 1.0)
    if reached:
        late = math.log(reached) - (1 - tail) * steps - (places - 1) * math.log(tail)
        chances[-1] = before - math.exp(late)
    return np.asarray(chances)
