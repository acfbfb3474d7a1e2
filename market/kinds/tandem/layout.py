"""A tandem's layout: one stream, and one server with two stages."""

from dataclasses import replace
from functools import lru_cache

from analytics.caching import cached_by_identity
from analytics.ledger import Metric, Payment, count, income, kept, mean_sojourn
from market.kinds.base import abandonment, change_costs
from market.kinds.tandem.schema import Market
from policies.adaptive.state import Policy
from policies.layout import Facility, Layout, Stream
from policies.rules import Joining, Prices, Speeds, Switching

_KEPT, _JOINED, _SERVED = kept(0), count("admitted", 0), count("served", 0)
_FLOW_METRICS = (
    mean_sojourn("sojourn", 0),
    Metric("utilization", count("busy_time", 0), fraction=True),
    Metric("mean_batch", _SERVED, count("switches", 0)),
)


def lay_out(world: Market, policy: Policy, potential: float, probability: float) -> Layout:
    """Return the floor, given the rate of potential customers and the chance that one joins."""
    price, capacity = policy["price"], world.theory.capacity
    joining = Joining(probability, put_off=world.value >= price)
    stream = replace(_stream(world), rate=potential, price=Prices((price,)), joining=joining)
    switching, waiting, value = _fixed_payments(world)
    fares = Payment("customers", "operator", "fares", _KEPT * price)
    payments = (fares, switching, waiting, value, *change_costs(policy, "operator"))
    stake, profit = world.value - price, income(payments, "operator")
    metrics = (
        Metric("join_rate", _JOINED, scale=0.02 * capacity),
        *_FLOW_METRICS,
        Metric(
            "customer_utility",
            _KEPT * stake - waiting.amount,
            _JOINED,
            scale=max(abs(stake), 0.05 * world.value),
            signed=True,
            by_arrival=True,
        ),
        Metric("profit", profit, scale=0.02 * capacity * world.value, signed=True),
        *abandonment(world, 1),
    )
    facilities = _facilities(policy["batch"], policy["regime"] == "exact")
    return Layout((stream,), facilities, payments, metrics, ("sojourn",))


@cached_by_identity(maxsize=8)
def _stream(world: Market) -> Stream:
    """Return the stream, but for its rate, its price and who joins."""
    return Stream(
        "customers",
        0.0,
        facility=0,
        work=1 / world.first_rate,
        second_work=1 / world.second_rate,
        histogram=0,
        histogram_of="sojourn",
        demand_key="potential_rate",
        **world.habits,
    )


@lru_cache(maxsize=8)
def _facilities(batch: int, exact: bool) -> tuple[Facility]:
    return (Facility("server", Speeds((1.0,)), switching=Switching(batch, exact)),)


@cached_by_identity(maxsize=8)
def _fixed_payments(world: Market) -> tuple[Payment, Payment, Payment]:
    return (
        Payment("operator", "outside", "switching", count("switches", 0) * world.switching_cost),
        Payment("customers", "outside", "waiting", count("system_time", 0) * world.waiting_cost),
        Payment("outside", "customers", "value of service", _SERVED * world.value),
    )
