"""Each server of Hosseini and Tan's network, as an M/G/1 queue with vacations.

Under threshold R a server starts an own customer only while at least R wait. So R - 1 of them
wait at all times, and above that reserve the server behaves exactly as under threshold 1.
"""

from dataclasses import dataclass

import numpy as np

from analytics.distributions import Floats
from analytics.theory.network import NetworkMarket
from analytics.theory.network.impatience import busy_periods


@dataclass(frozen=True, eq=False)
class Members:
    """Steady-state figures with one entry per server.

    Attributes:
        offer_rate: The rate of online customers while the server is available: the paper's (7).
        availability: Share of time available for dispatch, (D.4).
        utilization: Share of time serving, (9).
        own_queue: Mean number of own customers waiting, (B.5) plus the reserve.
        own_wait: Their mean wait before service, (8); 0 for a server that has none.
        profit: Profit per unit of time, (3).
        profit_alone: The same outside the network.
        payout_bound: The payout at which the two are equal, (14).
    """

    offer_rate: Floats
    availability: Floats
    utilization: Floats
    own_queue: Floats
    own_wait: Floats
    profit: Floats
    profit_alone: Floats
    payout_bound: Floats


def payout_bounds(market: NetworkMarket, online_rates: Floats, threshold: int = 1) -> Floats:
    """Return, for each server, the least payout at which joining pays.

    The bound is waiting_cost * (own_rate * D + (threshold - 1) / online_rate), where
    D = E[S^2] / (2 (1 - own load)) is the wait that a unit of online rate adds. With threshold 1
    and exponential work this is (14), and does not depend on the network.

    With a patience, each online customer begins a busy period in which own customers wait, and some
    of them give up and pay nothing. That is exact for threshold 1 and exponential times.
    """
    own, speed = market.rates(online_rates.size)
    if market.patience:
        cost = market.waiting_cost + market.own_price / market.patience
        periods = busy_periods(own, speed, market.patience)
        added_queue = periods.waiting / (1 + own * periods.length)
        return cost * (added_queue + _reserve(own, threshold) / np.maximum(online_rates, 1e-30))
    added_queue = own * _delay_per_rate(market, own, speed)
    if threshold != 1:
        added_queue += _reserve(own, threshold) / online_rates
    return market.waiting_cost * added_queue


def evaluate_members(
    market: NetworkMarket, online_rates: Floats, payout: float, threshold: int = 1
) -> Members:
    """Return each server's figures in a stable network that sends it `online_rates`.

    Online services are vacations to the own customers, who therefore wait
    (own_rate + online_rate) E[S^2] / (2 (1 - own load)). That is exact for Poisson own arrivals,
    whatever the distribution of work and however the online customers come. For other arrivals
    the own customers' part is Kingman's approximation.
    """
    own, speed = market.rates(online_rates.size)
    wait_alone = own / speed * (market.arrival_scv + market.service_scv) / (2 * (speed - own))
    queue = own * (wait_alone + online_rates * _delay_per_rate(market, own, speed))
    queue += _reserve(own, threshold)
    availability = np.maximum((speed - own - online_rates) / speed, np.finfo(float).eps ** 2)
    return Members(
        offer_rate=online_rates / availability,
        availability=availability,
        utilization=(own + online_rates) / speed,
        own_queue=queue,
        own_wait=np.divide(queue, own, out=np.zeros(own.size), where=own > 0),
        profit=own * market.own_price + online_rates * payout - market.waiting_cost * queue,
        profit_alone=own * (market.own_price - market.waiting_cost * wait_alone),
        payout_bound=payout_bounds(market, online_rates, threshold),
    )


def impatient_members(
    market: NetworkMarket, online_rates: Floats, payout: float, threshold: int = 1
) -> Members:
    """Return what `evaluate_members` does, for a network with a patience. The wait is NaN."""
    assert market.patience is not None
    own, speed = market.rates(online_rates.size)
    periods = busy_periods(own, speed, market.patience)
    idle_alone = 1 / (1 + own * periods.length)
    idle = np.maximum(idle_alone * (1 - online_rates * periods.length), np.finfo(float).eps ** 2)
    cost = market.waiting_cost + market.own_price / market.patience
    queue = (own * idle + online_rates) * periods.waiting + _reserve(own, threshold)
    return Members(
        offer_rate=online_rates / idle,
        availability=idle,
        utilization=1 - idle,
        own_queue=queue,
        own_wait=np.full(own.size, np.nan),
        profit=own * market.own_price + online_rates * payout - cost * queue,
        profit_alone=own * (market.own_price - cost * idle_alone * periods.waiting),
        payout_bound=payout_bounds(market, online_rates, threshold),
    )


def _delay_per_rate(market: NetworkMarket, own: Floats, speed: Floats) -> Floats:
    return (1 + market.service_scv) / (2 * speed * (speed - own))


def _reserve(own_rates: Floats, threshold: int) -> Floats:
    return np.where(own_rates > 0, threshold - 1.0, 0.0)
