"""Who pays whom in a network, and what is measured."""

from __future__ import annotations

from analytics.ledger import TIME, Metric, Payment, count, customer_share, income, kept, mean_wait
from market.kinds.base import Policy, change_costs
from market.kinds.network.schema import Market
from policies.adaptive.membership import cost_factor
from policies.adaptive.state import NetworkState


def network_payments(world: Market, policy: Policy, places: int) -> tuple[Payment, ...]:
    """Return the platform's payments, and those of each provider that has a place."""
    payments = [
        Payment("online customers", "platform", "fares", count("admitted", 0) * world.online_price),
        Payment("platform", "outside", "rejections", count("refused", 0) * world.rejection_cost),
        Payment("platform", "outside", "servers", TIME * (world.server_cost * policy["servers"])),
        *change_costs(policy, "platform"),
    ]
    spread = policy.state.expect(NetworkState).spread
    for number in range(places):
        name, own = f"provider {number + 1}", number + 1
        waiting_cost = world.waiting_cost * cost_factor(number, spread)
        payments += [
            Payment("platform", name, "payouts", count("dispatched", number) * policy["payout"]),
            Payment("own customers", name, "fares", kept(own) * world.own_price),
            Payment(name, "outside", "waiting", count("queue_time", own) * waiting_cost),
        ]
    return tuple(payments)


def network_metrics(
    world: Market, members: tuple[int, ...], payments: tuple[Payment, ...]
) -> tuple[Metric, ...]:
    """Return the metrics, which count only the members among the providers."""
    own = [member + 1 for member in members]
    staffed, admitted = count("staffed_time", members), count("admitted", 0)
    own_rate, speed = (float(rates[0]) for rates in world.theory.rates(1))
    earned = income(payments, (f"provider {number}" for number in own))
    return (
        Metric("utilization", count("busy_time", members), staffed, fraction=True),
        Metric("server_availability", count("available_time", members), staffed, fraction=True),
        customer_share("service_level", admitted, admitted + count("refused", 0)),
        Metric(
            "first_try_service_level", count("first_try", 0), count("arrived", 0), fraction=True
        ),
        mean_wait("own_wait", own, scale=0.05 / speed),
        Metric("orbit_size", count("orbit_time", 0), scale=0.5),
        Metric(
            "server_profit", earned, staffed, scale=0.1 * own_rate * world.own_price, signed=True
        ),
        Metric(
            "platform_profit",
            income(payments, "platform"),
            scale=0.1 * world.online_rate * world.online_price,
            signed=True,
        ),
    )
