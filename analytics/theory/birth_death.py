"""Results on birth-and-death chains that several models share."""

import numpy as np
from numpy.typing import NDArray

from analytics.distributions import Floats


def stationary(ratios: Floats) -> Floats:
    """Return the stationary distribution p, given ``ratios[n] = p[n + 1] / p[n]``.

    Each ratio is the rate up from n over the rate down from n + 1. They are multiplied as
    logarithms, so that a long chain does not overflow.
    """
    with np.errstate(divide="ignore"):
        logs = np.append(0.0, np.log(ratios).cumsum())
    weights = np.exp(logs - logs.max())
    return weights / weights.sum()


def erlang_b(servers: int, load: float) -> float:
    """Return the share of Poisson arrivals that find all servers busy, when nobody waits."""
    blocked = 1.0
    for server in range(1, servers + 1):
        blocked = load * blocked / (server + load * blocked)
    return blocked


def padded(by_state: NDArray, size: int) -> NDArray:
    """Return a list by state at that length: cut short, or with its last entry repeated."""
    return by_state if len(by_state) == size else by_state.take(np.arange(size), mode="clip")
