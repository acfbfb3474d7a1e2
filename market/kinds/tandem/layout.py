"""A tandem's layout: one stream, and one server with two stages."""

from analytics.ledger import Metric, Payment, count, income, kept, mean_sojourn
from market.kinds.accounts import abandonment, change_costs
from market.kinds.tandem.schema import Market
from policies.adaptive.state import Policy
from policies.layout import Facility, Layout, Stream
from policies.rules import Joining, Prices, Speeds, Switching


def lay_out(world: Market, policy: Policy, potential: float, probability: float) -> Layout:
    """Return the floor, given the rate of potential customers and the chance that one joins."""
    price, capacity = policy["price"], world.theory.capacity
    stream = Stream(
        "customers",
        potential,
        facility=0,
        work=1 / world.first_rate,
        second_work=1 / world.second_rate,
        price=Prices((price,)),
        joining=Joining(probability, put_off=world.value >= price),
        histogram=0,
        histogram_of="sojourn",
        demand_key="potential_rate",
        **world.habits,
    )
    switching = Switching(policy["batch"], policy["regime"] == "exact")
    facility = Facility("server", Speeds((1.0,)), switching=switching)
    joined, served, switches = count("admitted", 0), count("served", 0), count("switches", 0)
    waiting, stake = count("system_time", 0) * world.waiting_cost, world.value - price
    payments = (
        Payment("customers", "operator", "fares", kept(0) * price),
        Payment("operator", "outside", "switching", switches * world.switching_cost),
        Payment("customers", "outside", "waiting", waiting),
        Payment("outside", "customers", "value of service", served * world.value),
        *change_costs(policy, "operator"),
    )
    utility, profit = kept(0) * stake - waiting, income(payments, "operator")
    scale = max(abs(stake), 0.05 * world.value)
    metrics = (
        Metric("join_rate", joined, scale=0.02 * capacity),
        mean_sojourn("sojourn", 0),
        Metric("utilization", count("busy_time", 0), fraction=True),
        Metric("mean_batch", served, switches),
        Metric("customer_utility", utility, joined, scale, signed=True, by_arrival=True),
        Metric("profit", profit, scale=0.02 * capacity * world.value, signed=True),
        *abandonment(world, 1),
    )
    return Layout((stream,), (facility,), payments, metrics, ("sojourn",))
