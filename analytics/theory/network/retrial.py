"""The retrial queue of online customers: by Hosseini and Tan's formula, and with the retry rate."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.optimize import brentq
from scipy.special import roots_sh_legendre

from analytics.distributions import Floats
from analytics.theory.network import NetworkMarket
from analytics.theory.network.retrial_approximation import OrbitEstimate, approximate_orbit
from analytics.theory.network.retrial_chain import EXACT_ERROR, solve_chain

USABLE_ERROR = 0.02
"""The chain is preferred to the approximation while its truncation error is below this."""

_RAREST_EVENT = 1e-9  # joining the orbit, against the fastest rate; rarer defeats the chain
_LARGEST_ORBIT = 4000  # the chain would spend its budget before it got there
_MANY_SERVERS = 200  # among more servers than this, one's own state hardly changes its offers
_SHARE_ROUNDS = 4
_POINTS, _WEIGHTS = roots_sh_legendre(32)  # Gauss and Legendre's, on [0, 1]


@dataclass(frozen=True, eq=False)
class Access:
    """The online customers' access to the servers.

    Attributes:
        orbit_size: Mean number waiting to retry.
        rejections: Failed attempts per online customer.
        first_try_service_level: Share of online customers accepted at once.
        online_rates: Online customers that each server takes per unit of time.
        method: How the figures were obtained.
        exact: Whether they hold without approximation, truncation being negligible.
        served: The share of online customers who do not give up.
    """

    orbit_size: float
    rejections: float
    first_try_service_level: float
    online_rates: Floats
    method: Literal["paper", "approximation", "chain", "closed form"]
    exact: bool = False
    served: float = 1.0

    @property
    def service_level(self) -> float:
        """Accepted attempts over all attempts."""
        return self.served / (self.served + self.rejections)


def paper_access(market: NetworkMarket, servers: int) -> Access:
    """Return (10) to (12): every attempt finds each server busy independently of the rest."""
    rejections = paper_rejections(market, servers)
    service_level = 1 / (1 + rejections)
    orbit_size = rejections * market.online_rate / market.retry_rate
    return Access(orbit_size, rejections, service_level, _shares(market, servers), "paper")


def paper_rejections(market: NetworkMarket, servers: int) -> float:
    """Return the failed attempts per online customer of `paper_access`."""
    if market.identical(servers):
        (own, speed), online_rate = market.first_rates, market.online_rate / servers
        idle = max((speed - own - online_rate) / speed, 1e-18)
        each = math.log((own + online_rate) / speed) if idle > 0.5 else math.log1p(-idle)
        log_blocking = servers * each
    else:
        log_blocking = _log_blocking(*market.rates(servers), _shares(market, servers))
    return math.exp(log_blocking) / -math.expm1(log_blocking)


def retry_rejections(market: NetworkMarket, servers: int) -> float:
    """Return the failed attempts per online customer, by the approximation alone."""
    return estimate_orbit(market, servers).orbit_size * (market.retry_rate / market.online_rate)


def retry_access(market: NetworkMarket, servers: int, *, fast: bool = False) -> Access:
    """Return the access to a stable network, taking the retry rate into account.

    One server with Poisson arrivals has a closed form. Otherwise the Markov chain is used where
    it applies and is small enough, unless `fast` asks for the approximation alone.
    """
    own, speed = market.rates(servers)
    per_customer = market.retry_rate / market.online_rate
    estimate = estimate_orbit(market, servers)
    joining = market.online_rate * estimate.blocking
    solvable = joining > _RAREST_EVENT * max(speed.sum(), market.retry_rate)
    solvable &= estimate.orbit_size < _LARGEST_ORBIT
    if servers > 1 and market.markovian and solvable and not fast:
        chain = solve_chain(market.online_rate, own, speed, market.retry_rate)
        if chain and chain.error < USABLE_ERROR:
            return Access(
                chain.orbit_size,
                chain.orbit_size * per_customer,
                chain.first_try_service_level,
                chain.online_rates,
                "chain",
                exact=chain.error < EXACT_ERROR,
            )
    exact = servers == 1 and market.arrival_scv == 1
    return Access(
        estimate.orbit_size,
        estimate.orbit_size * per_customer,
        1 - estimate.blocking,
        _refined_shares(market, servers, estimate.blocking * estimate.queueing),
        "closed form" if exact else "approximation",
        exact,
    )


def estimate_orbit(market: NetworkMarket, servers: int) -> OrbitEstimate:
    """Approximate the orbit by that of identical servers.

    They have the same spare capacity, and the same geometric mean of utilization, so that all
    are busy about as often.
    """
    if market.identical(servers):
        load, rate = market.first_rates
        spare, own_load = rate - load, load / rate
        online_load = market.online_rate / (servers * spare)
    else:
        own, speed = market.rates(servers)
        spare = float((speed - own).sum()) / servers
        online_load = market.online_rate / (servers * spare)
        logs = _log_blocking(own, speed, _refined_shares(market, servers, 0.0))
        own_load = max(1 + math.expm1(logs / servers) / (1 - online_load), 0.0)
    return approximate_orbit(
        servers,
        own_load,
        online_load,
        retry_rate=market.retry_rate * (1 - own_load) / spare,
        variability=(market.arrival_scv + market.service_scv) / 2,
    )


def _log_blocking(own: Floats, speed: Floats, online_rates: Floats) -> float:
    """Return the sum of the utilizations' logarithms, with full precision near both 0 and 1."""
    busy, idle = (own + online_rates) / speed, (speed - own - online_rates) / speed
    return float(np.where(busy < 0.5, np.log(busy), np.log1p(-idle.clip(1e-18, 0.5))).sum())


def _shares(
    market: NetworkMarket, servers: int, appeal: Floats | float = 1.0, queued: float = 0.0
) -> Floats:
    """Split the online rate by (6) and (7): offers come at one rate to whoever is available.

    `appeal` scales that rate for each server. The share `queued` of the customers instead goes
    to the first server that frees up, and so is split like the spare capacity.
    """
    if market.identical(servers):
        return np.full(servers, market.online_rate / servers)
    own, speed = market.rates(servers)
    spare, scale = speed - own, speed / appeal
    load = market.online_rate / spare.sum()
    odds = load * (1 - queued) / (1 - load)

    def taken(log_offers: float) -> Floats:
        return 1 / (1 + scale * np.exp(-log_offers))

    def excess(log_offers: float) -> float:
        share = taken(log_offers)
        return float(spare @ share / (spare @ (share * scale)) * np.exp(log_offers) / odds - 1)

    ends = np.log([odds * scale.min() / 2, odds * scale.max() * 2])
    return spare * (load * queued + (1 - load * queued) * taken(brentq(excess, *ends)))


def _refined_shares(market: NetworkMarket, servers: int, queued: float) -> Floats:
    """Split the online rate, allowing that a server competes with the others, not with itself.

    An available server gets an attempt with probability E[1 / (1 + K)], where K others are
    available. For independent servers this is the integral over [0, 1] of prod(1 - a t), where
    a runs through their availabilities.
    """
    queued = min(queued, 1 - 1e-12)
    online_rates = _shares(market, servers, queued=queued)
    if servers > _MANY_SERVERS or market.identical(servers):
        return online_rates
    own, speed = market.rates(servers)
    for _ in range(_SHARE_ROUNDS):
        busy = 1 - np.outer(_POINTS, (speed - own - online_rates) / speed)
        appeal = (_WEIGHTS * busy.prod(axis=1)) @ (1 / busy)
        online_rates = _shares(market, servers, appeal, queued)
    return online_rates
