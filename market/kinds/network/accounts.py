"""Who pays whom in a network, and what is measured.

These are asked for after every decision, and a sum may run over thousands of providers. So each sum
is cached until its members or its price change.
"""

from collections.abc import Callable
from functools import cache, lru_cache

from analytics.caching import cached_by_identity
from analytics.ledger import (
    NUMBER,
    TIME,
    LinearSum,
    Metric,
    Payment,
    count,
    customer_share,
    income,
    kept,
    mean_wait,
    total,
)
from market.kinds.accounts import abandonment, change_costs
from market.kinds.network.schema import Market
from policies.adaptive.membership import cost_factor
from policies.adaptive.state import NetworkState, Policy
from policies.layout import Accounts

_PROVIDER = f"provider {NUMBER}"


def network_accounts(world: Market, policy: Policy) -> Accounts:
    """Return the payments of the platform and of every provider, and the metrics."""
    state, servers = policy.state.expect(NetworkState), policy["servers"]
    places = max(state.places, servers, 1)
    everyone = tuple(range(places))
    members = tuple(sorted(state.members_at(servers))) or everyone
    payouts = count("dispatched", everyone) * policy["payout"]
    fares = kept(_own_streams(everyone)) * world.own_price
    waiting = _own_waiting(everyone, world.waiting_cost, state.spread)
    platform = (
        Payment("online customers", "platform", "fares", count("admitted", 0) * world.online_price),
        Payment("platform", "outside", "rejections", count("refused", 0) * world.rejection_cost),
        Payment("platform", "outside", "servers", TIME * (world.server_cost * servers)),
        *change_costs(policy, "platform"),
        Payment("platform", _PROVIDER, "payouts", payouts, places),
    )
    payments = (
        *platform,
        Payment("own customers", _PROVIDER, "fares", fares, places),
        Payment(_PROVIDER, "outside", "waiting", waiting, places),
    )
    scale = 0.1 * world.online_rate * world.online_price
    metrics = (
        *_service_metrics(world, members),
        _server_profit(world, members, policy["payout"], state.spread),
        Metric("platform_profit", income(platform, "platform"), scale=scale, signed=True),
        *abandonment(world, 1 + max(places, state.room)),
    )
    return Accounts(payments, metrics)


@lru_cache(maxsize=8)
def _own_waiting(providers: tuple[int, ...], cost: float, spread: float) -> LinearSum:
    """Return the cost of the waiting of some providers' own customers."""
    if not spread:
        return count("queue_time", _own_streams(providers)) * cost
    return total(map(_waiting_of_one(cost, spread), providers))


@lru_cache(maxsize=4)
def _waiting_of_one(cost: float, spread: float) -> Callable[[int], LinearSum]:
    """Return a cached function from a provider's number to the cost of its customers' waiting."""
    return cache(lambda at: count("queue_time", at + 1) * (cost * cost_factor(at, spread)))


@lru_cache(maxsize=8)
def _own_streams(providers: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(number + 1 for number in providers)


@cached_by_identity(maxsize=8)
def _service_metrics(world: Market, members: tuple[int, ...]) -> tuple[Metric, ...]:
    """Return the metrics without money, which count only the members among the providers."""
    own, speed = _own_streams(members), world.theory.first_rates[1]
    staffed, admitted = count("staffed_time", members), count("admitted", 0)
    return (
        Metric("utilization", count("busy_time", members), staffed, fraction=True),
        Metric("server_availability", count("available_time", members), staffed, fraction=True),
        customer_share("service_level", admitted, admitted + count("refused", 0)),
        Metric(
            "first_try_service_level", count("first_try", 0), count("arrived", 0), fraction=True
        ),
        mean_wait("own_wait", own, scale=0.05 / speed),
        Metric("orbit_size", count("orbit_time", 0), scale=0.5),
    )


@cached_by_identity(maxsize=8)
def _server_profit(world: Market, members: tuple[int, ...], payout: float, spread: float) -> Metric:
    fares = kept(_own_streams(members)) * world.own_price
    earned = count("dispatched", members) * payout + fares
    earned += _own_waiting(members, -world.waiting_cost, spread)
    scale = 0.1 * world.theory.first_rates[0] * world.own_price
    return Metric("server_profit", earned, count("staffed_time", members), scale, signed=True)
