"""Hosseini and Tan's network when customers give up, after an exponential patience.

The paper has no such model. Each server is then an M/M/1+M queue, of which the platform sees only
the busy periods. So it is replaced by a patient server whose busy period has the same mean, and
the retrial queue of that network is solved for the online customers who are served in the end.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq

from analytics.distributions import Floats
from analytics.theory.network import NetworkMarket
from analytics.theory.network.retrial import Access, estimate_orbit, retry_access

_LONGEST = 1e6  # services in one busy period; a swamped server's would overflow
_TERMS = 400
_NEARLY_ALL = 1 - 1e-9


@dataclass(frozen=True, eq=False)
class BusyPeriods:
    """For each server, the mean ``length`` of a busy period, and its own customers' ``waiting``."""

    length: Floats
    waiting: Floats


def busy_periods(own: Floats, speed: Floats, patience: float) -> BusyPeriods:
    """Return the busy periods of M/M/1+M queues.

    The time in one with n waiting is the product of own / (speed + k / patience) for k from 1 to n,
    over the speed. Past the first few hundred, the terms are summed as a geometric series.
    """
    waiting = np.arange(1, _TERMS + 1)
    ratios = own[:, None] / (speed[:, None] + waiting / patience)
    with np.errstate(over="ignore"):
        times = np.minimum(ratios.cumprod(axis=1), _LONGEST)
    further = ratios[:, -1] / np.maximum(1 - ratios[:, -1], 1 / _LONGEST)
    rest = np.minimum(times[:, -1] * further, _LONGEST)
    queue = times @ waiting + rest * (_TERMS + 1 + np.minimum(further, own * patience))
    return BusyPeriods((1 + times.sum(axis=1) + rest) / speed, queue / speed)


def impatient_access(market: NetworkMarket, servers: int) -> Access:
    """Approximate the online customers' access to a network that has a ``patience``.

    One who is turned away would stay in the orbit for a time T if it were patient, and so gives up
    with probability T / (T + patience). That is exact when retries are slow.
    """
    assert market.patience is not None
    patience, demand = market.patience, market.online_rate
    own, speed = market.rates(servers if market.candidates else 1)
    length = busy_periods(own, speed, patience).length
    rates = (own.tolist(), (own + 1 / length).tolist())
    own_rate, service_rate = rates if market.candidates else (rates[0][0], rates[1][0])
    patient = replace(market, own_rate=own_rate, service_rate=service_rate, patience=None)

    def orbit(served: float) -> float:
        estimate = estimate_orbit(replace(patient, online_rate=served), servers)
        if not estimate.blocking:
            return 0.0
        stay = estimate.orbit_size / (served * estimate.blocking)
        return demand * estimate.blocking * stay * patience / (stay + patience)

    def excess(served: float) -> float:
        return served + orbit(served) / patience - demand

    spare = patient.rates(servers)[1] - patient.rates(servers)[0]
    served = min(demand, _NEARLY_ALL * float(spare.sum()))
    least = served * (1 - _NEARLY_ALL)
    if excess(served) > 0:
        served = brentq(excess, least, served, maxiter=2000) if excess(least) < 0 else least
    orbit_size = orbit(served)
    return replace(
        retry_access(replace(patient, online_rate=served), servers, fast=True),
        orbit_size=orbit_size,
        rejections=orbit_size * (market.retry_rate + 1 / patience) / demand,
        method="approximation",
        exact=False,
        served=served / demand,
    )
