"""Whether a platform collapses: whether long pickups, once they begin, keep every provider busy.

That takes a reserve that is too small, so that a fleet with nobody to dispatch does fewer jobs than
it could; and so many requests that it is slow to get idle providers back.
"""

import math
from typing import NamedTuple

import numpy as np

from analytics.theory.platform import Flow, PlatformMarket

_SLOW_RECOVERY = 4  # in the times of a job
_NEVER = 1e-6  # a share of the time


class Congestion(NamedTuple):
    """The spells in which no provider can be dispatched.

    Attributes:
        share: Their share of the time.
        recovery: The mean time from the start of one until the fleet is at its fastest again, in
            the times of a job with the longest pickup.
    """

    share: float
    recovery: float

    @property
    def risk(self) -> float:
        """A measure that rises with the requests, and is above 0 if the platform collapses."""
        ratio = min(self.share / _NEVER, self.recovery / _SLOW_RECOVERY)
        return math.log(max(ratio, 1e-300))


def congestion(market: PlatformMarket, providers: int, reserve: int, found: Flow) -> Congestion:
    """Return the congestion in a steady state; none if the reserve wastes no capacity.

    A birth-and-death chain takes P(at least n) / (rate of steps from n - 1 to n) to get from n to
    n - 1. The recovery is the sum of those times.
    """
    if not market.wastes_capacity(providers, reserve):
        return Congestion(0.0, 0.0)
    fastest, full = providers - market.fastest_reserve(providers), providers - reserve
    at_least = found.chances[::-1].cumsum()[::-1]
    job = full / market.capacity(providers, reserve)
    steps = np.maximum(found.asking[fastest:full] * job, 1e-200)
    recovery = (at_least[fastest + 1 : full + 1] / steps).sum()
    return Congestion(float(at_least[full]), float(recovery))
