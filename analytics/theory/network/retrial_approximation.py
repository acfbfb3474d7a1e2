"""A fast approximation of the retry orbit in Hosseini and Tan's network, for any size.

The orbit is taken as the sum of two parts, each exact in a limit. With slow retries the attempts
form a Poisson stream into a loss system, whose blocking depends on the busy period only through
its mean. With instant retries the orbit is a queue; this part is solved for exponential busy
periods and then stretched for their true variability. For one server the sum is exact.
"""

import sys
from dataclasses import dataclass
from functools import lru_cache
from math import sqrt

import numpy as np
from scipy.optimize import brentq

from analytics.theory.birth_death import stationary

# Fitted to simulated networks of 2 to 50 servers; docs/markets/network.md gives the accuracy.
_SPELL_SCALE = 0.8
_SPELL_PER_LOAD = 2.2
_SPELL_PER_RETRY = 2.9
_NEVER = sqrt(sys.float_info.min)  # odds whose square would underflow
_FEW_SERVERS = 80  # for which a loop is faster than arrays


@dataclass(frozen=True)
class OrbitEstimate:
    """The approximate steady state.

    Attributes:
        orbit_size: Mean number waiting to retry.
        blocking: Share of time in which no server is available.
        queueing: How far the orbit acts as a queue: 0 for slow retries, 1 for instant ones.
    """

    orbit_size: float
    blocking: float
    queueing: float


@lru_cache(maxsize=256)
def approximate_orbit(
    servers: int, own_load: float, online_load: float, retry_rate: float, variability: float = 1.0
) -> OrbitEstimate:
    """Approximate a stable network of identical servers whose service rate is 1.

    Args:
        servers: The size of the network.
        own_load: Each server's utilization by its own customers.
        online_load: The online rate over the capacity that the own customers leave; below 1.
        retry_rate: Attempts per customer in the orbit and mean service time.
        variability: The mean of the arrival and service SCVs, which scales the queue part.
    """
    capacity = servers * (1 - own_load)
    online_rate = online_load * capacity
    attempts = _slow_attempt_rate(servers, own_load, online_load)
    slow_odds = _available(servers, own_load, attempts)[0]
    fast_odds = _available(servers, own_load, online_rate)[0] / (1 - online_load)
    if min(slow_odds, fast_odds) < _NEVER:
        return OrbitEstimate(0.0, 0.0, 0.0)
    slow_blocking, fast_blocking = slow_odds / (1 + slow_odds), fast_odds / (1 + fast_odds)

    wait = 1 / (capacity * (1 - online_load))
    stretch = _stretch(servers, own_load, wait * (1 + _SPELL_PER_LOAD * online_load), retry_rate)
    wait *= stretch * variability
    slow_share = slow_odds / (slow_odds + retry_rate * fast_blocking * wait)
    # Between the limits the orbit is somewhat larger than the sum of its parts.
    wait *= 1 + (1 - fast_blocking) * (1 - slow_blocking / fast_blocking) * sqrt(slow_share)
    orbit = online_rate * (slow_odds / retry_rate + fast_blocking * wait)

    # A customer who is turned away fails 1 + slow_odds times, and on every retry during the wait.
    queueing = retry_rate * wait / (retry_rate * wait + 1 + slow_odds)
    blocking = slow_blocking + queueing * (fast_blocking - slow_blocking)
    return OrbitEstimate(orbit, blocking, queueing)


def _available(servers: int, own_load: float, attempt_rate: float) -> tuple[float, float]:
    """Return the odds that no server is available under Poisson attempts, and the mean number."""
    if servers > _FEW_SERVERS:
        counts = np.arange(servers + 1.0)
        ratios = (servers - counts[:-1]) * (1 - own_load) / (attempt_rate + counts[1:] * own_load)
        chances = stationary(ratios)
        return float(chances[0] / chances[1:].sum()), float(chances @ counts)
    # From the top down: the chance of just so many, and the mean, given at least so many.
    chance, mean, odds = 1.0, float(servers), 0.0
    for count in range(servers, 0, -1):
        odds = chance * (attempt_rate + count * own_load) / ((servers - count + 1) * (1 - own_load))
        chance = odds / (1 + odds)
        mean = (count - 1) * chance + mean / (1 + odds)
    return odds, mean


def _slow_attempt_rate(servers: int, own_load: float, online_load: float) -> float:
    """Return the Poisson attempt rate at which the loss system carries all the online load.

    It is found from the known mean number available, which stays well conditioned near full load.
    """
    capacity = servers * (1 - own_load)
    online_rate, target = online_load * capacity, capacity * (1 - online_load)

    def shortfall(attempt_rate: float) -> float:
        return target / _available(servers, own_load, attempt_rate)[1] - 1

    # The number available has a log-concave law, so the odds of none are at most 1 / target.
    most = online_rate * (1 + 1 / target)
    if shortfall(online_rate) >= 0:
        return online_rate
    if shortfall(most) <= 0:
        return most
    return float(brentq(shortfall, online_rate, most, xtol=1e-300, rtol=2e-12, maxiter=2000))


def _stretch(servers: int, own_load: float, wait: float, retry_rate: float) -> float:
    """Return how much longer congestion lasts than it would with exponential busy periods.

    Seen at frequency s, a busy period with transform B and mean m responds like an exponential
    one that is 1 / (1 - B(s)) - 1 / (s m) times as slow: 1 in a brief spell of congestion, and
    1 / (1 - own load) in a long one. The spell's length depends on the stretch in turn.
    """
    spare = 1 - own_load

    def gap(stretch: float) -> float:
        spell = stretch * wait + _SPELL_PER_RETRY / retry_rate
        frequency = _SPELL_SCALE * (1 - 1 / servers) / spell
        root = sqrt((spare + frequency) ** 2 + 4 * own_load * frequency)
        return 1 + 2 * own_load / (root + spare + frequency) - stretch  # the same, reduced

    return float(brentq(gap, 1, 2 / spare))
