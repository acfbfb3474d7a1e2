"""Who pays whom in a network, and what is measured."""

from functools import lru_cache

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
    weighted,
)
from analytics.records import cached_by_identity
from market.kinds.base import Policy, abandonment, change_costs
from market.kinds.network.schema import Market
from policies.adaptive.membership import cost_factor
from policies.adaptive.state import NetworkState
from policies.layout import Accounts

_PROVIDER = f"provider {NUMBER}"


def network_accounts(world: Market, policy: Policy) -> Accounts:
    """Return the payments of the platform and of every provider, and the metrics."""
    state, servers = policy.state.expect(NetworkState), policy["servers"]
    places = max(state.places, servers, 1)
    everyone = tuple(range(places))
    members = tuple(sorted(state.members_at(servers))) or everyone
    payouts = count("dispatched", everyone) * policy["payout"]
    fares, waiting = _own_business(everyone, world.own_price, world.waiting_cost, state.spread)
    platform = (
        *_online_payments(world),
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


@cached_by_identity(maxsize=8)
def _online_payments(world: Market) -> tuple[Payment, Payment]:
    return (
        Payment("online customers", "platform", "fares", count("admitted", 0) * world.online_price),
        Payment("platform", "outside", "rejections", count("refused", 0) * world.rejection_cost),
    )


@lru_cache(maxsize=8)
def _own_business(
    providers: tuple[int, ...], price: float, waiting_cost: float, spread: float
) -> tuple[LinearSum, LinearSum]:
    """Return the fares of some providers' own customers, and the cost of their waiting."""
    own = _own_streams(providers)
    waiting = count("queue_time", own) * waiting_cost
    if spread:
        costs = (waiting_cost * cost_factor(number, spread) for number in providers)
        waiting = weighted("queue_time", dict(zip(own, costs, strict=True)))
    return kept(own) * price, waiting


@lru_cache(maxsize=8)
def _own_streams(providers: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(number + 1 for number in providers)


@cached_by_identity(maxsize=8)
def _service_metrics(world: Market, members: tuple[int, ...]) -> tuple[Metric, ...]:
    """Return the metrics without money, which count only the members among the providers."""
    own, speed = _own_streams(members), world.theory.rates(1)[1].item()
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
    fares, waiting = _own_business(members, world.own_price, world.waiting_cost, spread)
    earned = count("dispatched", members) * payout + fares - waiting
    scale = 0.1 * world.theory.rates(1)[0].item() * world.own_price
    return Metric("server_profit", earned, count("staffed_time", members), scale, signed=True)
