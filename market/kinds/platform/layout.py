"""A platform's layout: one stream of requests, and one fleet."""

from analytics.ledger import (
    TIME,
    LinearSum,
    Metric,
    Payment,
    count,
    customer_share,
    income,
    mean_wait,
    past_waiting,
)
from analytics.theory.platform.performance import forgone
from market.kinds.accounts import abandonment, change_costs
from market.kinds.platform.schema import Market
from market.kinds.platform.sides import (
    demand_per_request,
    expected_wait,
    is_closed,
    members_of,
    ready_of,
    terms_of,
)
from policies.adaptive.state import Policy
from policies.layout import Facility, Layout, Stream
from policies.rules import Fleet, Joining, Prices, Speeds

_PAID, _JOBS, _AT_WORK = count("paid"), count("served"), count("staffed_time")
_WAITING = count("queue_time") + count("pickup_time")


def lay_out(world: Market, policy: Policy) -> Layout:
    """Return the floor, with each side as it has chosen or else in equilibrium."""
    market, terms = world.theory, terms_of(policy)
    members = members_of(market, policy)
    providers = sum(members)
    waiting_cost = 1.0 if is_closed(policy) else market.waiting_cost  # nobody waits for ever
    stream = Stream(
        "requests",
        market.request_rate,
        facility=0,
        value=market.value,
        price=Prices(terms.prices),
        joining=Joining(1.0, True, waiting_cost, expected_wait(market, policy, providers)),
        deadline=market.deadline,
        histogram=0,
        demand_key="request_rate",
        **world.habits,
    )
    fleet = Fleet(members, market.pickup, terms.reserve, market.queue)
    facility = Facility("providers", Speeds((market.service_rate,)), providers, fleet=fleet)
    pay = _JOBS * terms.payout if terms.commission is None else _PAID * (1 - terms.commission)
    recruits = ready_of(policy) is not None  # who works then changes between two layouts
    other_work = count("forgone") if recruits else TIME * forgone(market, members)
    payments = (
        Payment("customers", "platform", "fares", _PAID),
        Payment("platform", "providers", "payouts", pay),
        Payment("platform", "providers", "bonuses", _AT_WORK * terms.bonus),
        Payment("outside", "customers", "value of service", count("value")),
        Payment("customers", "outside", "waiting", _WAITING * market.waiting_cost),
        Payment("providers", "outside", "other work forgone", other_work),
        *change_costs(policy, "platform"),
    )
    metrics = _metrics(world, payments, count("work_time") if recruits else _AT_WORK)
    if recruits:
        demand = count("arrived") * demand_per_request(market, terms) + count("pickup_time")
        metrics += (Metric("demand_to_supply", demand, _AT_WORK),)
    return Layout((stream,), (facility,), payments, metrics, ("wait",))


def _metrics(world: Market, payments: tuple[Payment, ...], active: LinearSum) -> tuple[Metric, ...]:
    market, started = world.theory, count("started")
    money, short = 0.02 * market.most_jobs * market.value.mean, 0.05 / market.service_rate
    earned = income([each for each in payments if each.payer == "platform"], "providers")
    pickup, timed = market.pickup > 0, world.deadline is not None
    return (
        Metric("profit", income(payments, "platform"), scale=money, signed=True),
        Metric("throughput", _JOBS),
        customer_share("fill_rate", started, past_waiting(0)),
        mean_wait("wait", 0, short, shown=market.queue or pickup),
        Metric("pickup_time", count("pickup_time"), started, short, shown=pickup),
        Metric("utilization", count("busy_time"), _AT_WORK, fraction=True),
        Metric("active_providers", active),
        Metric("gross_bookings", _PAID, scale=money),
        Metric("take_rate", _PAID - earned, _PAID, scale=0.05, signed=True),
        Metric("provider_earnings", earned, _AT_WORK),
        Metric("customer_surplus", income(payments, "customers"), scale=5 * money, signed=True),
        Metric("provider_surplus", income(payments, "providers"), scale=5 * money, signed=True),
        customer_share("balking", count("balked"), count("arrived")),
        customer_share("on_time", count("on_time"), past_waiting(0) + count("overdue"), timed),
        *abandonment(world, 1),
    )
