"""The best price for each number present, by policy iteration on the birth-and-death chain.

Customers pay for the mean wait by asking at a lower price, so in all the operator bears the cost of
their waiting. In state n it therefore admits the share q that maximises q (V(q) - cost - D(n)),
where V is the value of the last to ask and D(n) is what one more customer costs the future (Low,
Operations Research 22, 1974; Banerjee, Johari and Riquelme, 2015).
"""

import math
from functools import lru_cache

import numpy as np
from scipy.linalg import solve_banded
from scipy.optimize import isotonic_regression

from analytics.distributions import Floats, RandomAmount
from analytics.theory.platform import PlatformMarket, flow

_LONGEST_LINE, _FREE_LINE = 2000, 40
_MOST_ROUNDS = 100


def surge_prices(
    market: PlatformMarket, providers: int, reserve: int, cost: float
) -> tuple[tuple[float, ...], float]:
    """Return the prices by state that earn most over a ``cost`` a job, and the mean wait."""
    top = float(market.value.covered_by(1e-12))
    shares = _best_shares(market, providers, reserve, cost)
    if market.queue:
        shares = np.append(shares, 0.0)
    found = flow(market, providers, reserve, shares)
    wait = found.wait if found and found.throughput else 0.0
    waiting = market.waiting_cost * wait
    values = np.where(
        shares > 0, market.value.covered_by(np.maximum(shares, 1e-12)), 1.001 * top + waiting
    )
    prices = np.maximum(values - waiting, 0.0)
    changes = np.flatnonzero(np.diff(prices))
    return tuple(prices[: changes[-1] + 2 if changes.size else 1].tolist()), wait


def _best_shares(market: PlatformMarket, providers: int, reserve: int, cost: float) -> Floats:
    servers, waiting_cost, line = providers - reserve, market.waiting_cost, 0
    if market.queue:
        worth = 3 * market.value.mean * market.capacity(providers, reserve)
        longest = 10 + worth / waiting_cost if waiting_cost else math.inf
        if market.patience < math.inf:  # beyond this, more give up than could ever be served
            longest = min(longest, 10 + 3 * market.capacity(providers, reserve) * market.patience)
        line = int(min(longest, _LONGEST_LINE)) if longest < math.inf else _FREE_LINE
    present = np.arange(servers + line)  # the states in which a customer can be admitted
    place = np.maximum(present + 1 - servers, 0)
    pickups = market.pickup / np.sqrt(providers - np.minimum(present, servers - 1))
    finishing = np.minimum(present + 1, servers) / (1 / market.service_rate + pickups)
    leaving = finishing + place / market.patience  # from the state above
    staying, own_cost = finishing / leaving, cost + waiting_cost * pickups
    holding = waiting_cost * np.append(0, place)
    grid, revenues, slopes = _demand_curve(market.value)
    chosen, burden = np.full(len(present), -1), np.zeros(len(present))
    for _ in range(_MOST_ROUNDS):
        before, chosen = chosen, np.searchsorted(-slopes, -(own_cost + burden / staying))
        if np.array_equal(before, chosen):
            break
        rates = market.request_rate * grid[chosen]
        earned = staying * (market.request_rate * revenues[chosen] - rates * own_cost)
        rewards = np.append(earned, 0.0) - holding
        # The differences of the optimality equations of neighbouring states.
        bands = [np.append(0.0, -rates[1:]), rates + leaving, np.append(-leaving[:-1], 0.0)]
        burden = solve_banded((1, 1), bands, -np.diff(rewards))
    return grid[chosen]


@lru_cache(maxsize=16)
def _demand_curve(value: RandomAmount) -> tuple[Floats, Floats, Floats]:
    """Return shares from 0 on, what each would pay, and the falling marginal revenue."""
    shares = np.union1d(np.linspace(0, 1, 50_001), np.geomspace(1e-8, 0.02, 20_000))
    if atoms := len(value.atoms):
        shares = np.arange(atoms + 1) / atoms
    revenues = shares * value.covered_by(np.maximum(shares, 1e-12))
    steps = np.diff(shares)
    slopes = isotonic_regression(np.diff(revenues) / steps, weights=steps, increasing=False).x
    return shares, revenues, slopes
