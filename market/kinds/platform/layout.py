"""A platform's layout: one stream of requests, and one fleet."""

from functools import cache, lru_cache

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
from analytics.theory.platform.equilibria import Terms
from analytics.theory.platform.performance import forgone
from market.kinds.base import Policy, abandonment, change_costs
from market.kinds.platform.schema import Market
from market.kinds.platform.sides import expected_wait, is_closed, members_of, terms_of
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
    facility = _facility(fleet, market.service_rate)
    payments = _payments(terms, market.waiting_cost, forgone(market, members))
    payments += change_costs(policy, "platform")
    return Layout((stream,), (facility,), payments, _metrics(world, payments), ("wait",))


# The rows are kept, since a moving demand needs many layouts that differ in little else.
@lru_cache(maxsize=64)
def _facility(fleet: Fleet, service_rate: float) -> Facility:
    return Facility("providers", Speeds((service_rate,)), sum(fleet.members), fleet=fleet)


@lru_cache(maxsize=256)
def _payments(terms: Terms, waiting_cost: float, other_work: float) -> tuple[Payment, ...]:
    pay = _JOBS * terms.payout if terms.commission is None else _PAID * (1 - terms.commission)
    return (
        Payment("customers", "platform", "fares", _PAID),
        Payment("platform", "providers", "payouts", pay),
        Payment("platform", "providers", "bonuses", _AT_WORK * terms.bonus),
        Payment("outside", "customers", "value of service", count("value")),
        Payment("customers", "outside", "waiting", _WAITING * waiting_cost),
        Payment("providers", "outside", "other work forgone", TIME * other_work),
    )


@lru_cache(maxsize=256)
def _incomes(payments: tuple[Payment, ...]) -> tuple[LinearSum, ...]:
    """Return the three parties' incomes, what the platform pays providers, and what it keeps."""
    earned = income([each for each in payments if each.payer == "platform"], "providers")
    parties = (income(payments, each) for each in ("platform", "customers", "providers"))
    return *parties, earned, _PAID - earned


def _metrics(world: Market, payments: tuple[Payment, ...]) -> tuple[Metric, ...]:
    market = world.theory
    money, short = 0.02 * market.most_jobs * market.value.mean, 0.05 / market.service_rate
    profit, customers, providers, earned, kept = _incomes(payments)
    return (
        Metric("profit", profit, scale=money, signed=True),
        *_service_metrics(short, market.queue, market.pickup > 0),
        Metric("gross_bookings", _PAID, scale=money),
        Metric("take_rate", kept, _PAID, scale=0.05, signed=True),
        Metric("provider_earnings", earned, _AT_WORK),
        Metric("customer_surplus", customers, scale=5 * money, signed=True),
        Metric("provider_surplus", providers, scale=5 * money, signed=True),
        *_customer_shares(world.deadline is not None),
        *abandonment(world, 1),
    )


@lru_cache(maxsize=8)
def _service_metrics(short: float, queue: bool, pickup: bool) -> tuple[Metric, ...]:
    started = count("started")
    return (
        Metric("throughput", _JOBS),
        customer_share("fill_rate", started, past_waiting(0)),
        mean_wait("wait", 0, short, shown=queue or pickup),
        Metric("pickup_time", count("pickup_time"), started, short, shown=pickup),
        Metric("utilization", count("busy_time"), _AT_WORK, fraction=True),
        Metric("active_providers", _AT_WORK),
    )


@cache
def _customer_shares(timed: bool) -> tuple[Metric, ...]:
    return (
        customer_share("balking", count("balked"), count("arrived")),
        customer_share("on_time", count("on_time"), past_waiting(0) + count("overdue"), timed),
    )
