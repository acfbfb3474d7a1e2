"""Who pays whom among a marketplace's own streams and facilities, and what is measured."""

from analytics.ledger import (
    Metric,
    Payment,
    ServedMetrics,
    abandonment_share,
    count,
    customer_share,
    income,
    joined,
    journeys_ended,
    mean_journey,
    mean_sojourn,
    mean_wait,
    past_waiting,
)
from market.base.glossary import Term
from market.kinds.accounts import change_costs
from market.kinds.marketplace.rows import StreamRow
from market.kinds.marketplace.schema import Market
from market.schema.amounts import random_amount
from policies.adaptive.state import Policy
from policies.layout import Layout
from policies.mechanisms import can_be_refused, is_impatient

GLOSSARY = {
    "profit": Term(
        "profit",
        "money per time",
        "The operator's income less its costs, with each part's result.",
    ),
    "utilization": Term("utilization", "share of time", "How much of their time the servers work."),
    "throughput": Term("throughput", "customers per time", "Customers who are served."),
    "wait": Term(
        "wait", "time", "From arrival to the start of service, of those whose service began."
    ),
    "sojourn": Term(
        "time in the system", "time", "From a served customer's arrival to its departure."
    ),
    "mean_in_system": Term(
        "number of customers present",
        "customers",
        "Customers present: in orbit, waiting or in service.",
    ),
    "acceptance": Term("acceptance rate", "share of attempts", "Attempts that are admitted."),
    "abandonment": Term(
        "share of customers giving up", "share of customers", "Joiners who give up."
    ),
    "on_time": Term(
        "share of customers served on time",
        "share of customers",
        "Of all who came and did not balk, those served with the deadline met.",
    ),
    "service_level": Term(
        "service level",
        "share",
        "Of the served alone, those whose wait met the deadline; 1 if there is none.",
    ),
    "customer_utility": Term(
        "net benefit per customer", "money", "A joiner's value less price and waiting cost."
    ),
    "customer_surplus": Term(
        "customer surplus", "money per time", "The same, summed over all customers."
    ),
    "balking": Term(
        "share of customers staying away",
        "share of customers",
        "Potential customers who do not join.",
    ),
    "journey_time": Term(
        "journey time",
        "time",
        "From first arrival to last departure, of those who entered here and were served to "
        "the end.",
    ),
    "journey_completion": Term(
        "share of customers served to the end",
        "share of customers",
        "Of those who entered here and have left the market, the ones served to the end.",
    ),
}


def has_money(world: Market) -> bool:
    """Return whether the operator earns or spends anything, or could by setting a price."""
    streams = any(
        row.price or row.weighs or row.holding_cost or row.rejection_cost or row.abandonment_cost
        for row in world.streams
    )
    facilities = any(
        row.server_cost or row.speed_costs or row.switching_cost or row.payout
        for row in world.facilities
    )
    return streams or facilities or bool(world.parts)


def payments(world: Market, policy: Policy) -> tuple[Payment, ...]:
    """Return the payments of the marketplace's own rows.

    Fares are listed even at a price of 0, since those quoted an earlier price still pay it.
    """
    flows = []
    for at, stream in enumerate(world.streams):
        customers, valued = f"{stream.name} customers", float(stream.value is not None)
        flows += [
            (customers, "operator", "fares", "paid", at, 1.0),
            ("operator", "outside", "holding", "system_time", at, stream.holding_cost),
            ("operator", "outside", "rejections", "refused", at, stream.rejection_cost),
            ("operator", "outside", "abandonments", "abandoned", at, stream.abandonment_cost),
            (customers, "outside", "waiting", "system_time", at, stream.waiting_cost),
            ("outside", customers, "value of service", "value", at, valued),
        ]
    for at, facility in enumerate(world.facilities):
        flows += [
            ("operator", "outside", "servers", "staffed_time", at, facility.server_cost),
            ("operator", "outside", "speed", "speed_cost", at, float(bool(facility.speed_costs))),
            ("operator", "outside", "switching", "switches", at, facility.switching_cost),
            ("operator", f"{facility.name} provider", "payouts", "dispatched", at, facility.payout),
        ]
    return (
        *(
            Payment(payer, payee, reason, count(counter, at) * price)
            for payer, payee, reason, counter, at, price in flows
            if price
        ),
        *(
            payment
            for row in world.facilities
            for payment in change_costs(policy, "operator", row.name)
        ),
    )


def metrics(world: Market, floor: Layout, payments: tuple[Payment, ...]) -> tuple[Metric, ...]:
    """Return the metrics of the facilities, and of the visits to each stream."""
    if not world.streams:
        return ()
    streams, facilities = range(len(world.streams)), range(len(world.facilities))
    fastest = max(max(row.speeds) for row in world.facilities)
    short = 0.05 * min(row.work for row in world.streams) / fastest
    metrics = [
        Metric(
            "utilization",
            count("busy_time", facilities),
            count("staffed_time", facilities),
            fraction=True,
            shown=len(facilities) > 1,
        ),
        mean_wait("wait", streams, short, shown=len(streams) > 1),
    ]
    for at, facility in enumerate(world.facilities):
        busy, staffed = count("busy_time", at), count("staffed_time", at)
        metrics.append(Metric(f"utilization.{facility.name}", busy, staffed, fraction=True))
    for at, (row, stream) in enumerate(zip(world.streams, floor.streams, strict=True)):
        name, refusable = row.name, can_be_refused(stream, floor)
        attempts = count("admitted", at) + count("refused", at)
        on_time, overdue = count("on_time", at), count("overdue", at)
        timed = row.deadline is not None
        served = ServedMetrics(at, f"wait.{name}", f"sojourn.{name}", f"service_level.{name}")
        timely = customer_share(f"on_time.{name}", on_time, past_waiting(at) + overdue, timed)
        metrics += [
            Metric(f"throughput.{name}", count("served", at)),
            mean_wait(served.wait, at, short),
            mean_sojourn(served.sojourn, at),
            Metric(f"mean_in_system.{name}", count("system_time", at), scale=0.05),
            customer_share(f"acceptance.{name}", count("admitted", at), attempts, refusable),
            abandonment_share(f"abandonment.{name}", at, shown=is_impatient(stream)),
            timely._replace(of_served=served),
            customer_share(served.service_level, on_time, count("started", at) + overdue, timed),
        ]
        if row.value is not None:
            metrics += _choice_metrics(row, at, payments)
    if valued := [row for row in world.streams if row.value is not None]:
        surplus = income(payments, (f"{row.name} customers" for row in valued))
        scale = sum(map(_surplus_scale, valued))
        metrics.append(
            Metric("customer_surplus", surplus, scale=scale, signed=True, shown=len(valued) > 1)
        )
    return tuple(metrics)


def _surplus_scale(row: StreamRow) -> float:
    return 0.25 * row.arrival_rate * random_amount(row.value).mean


def _choice_metrics(row: StreamRow, at: int, payments: tuple[Payment, ...]) -> list[Metric]:
    surplus, name = income(payments, f"{row.name} customers"), row.name
    stake, balks = 0.5 * random_amount(row.value).mean, row.weighs or row.join_probability < 1
    return [
        Metric(
            f"customer_utility.{name}", surplus, joined(at), stake, signed=True, by_arrival=True
        ),
        Metric(f"customer_surplus.{name}", surplus, scale=_surplus_scale(row), signed=True),
        customer_share(f"balking.{name}", count("balked", at), count("arrived", at), balks),
    ]


def journey_metrics(name: str, at: int, linked: bool, entered: bool) -> list[Metric]:
    """Return a stream's journey time and completed share. Without links, a journey is one visit.

    Args:
        name: The stream.
        at: Its number.
        linked: Whether links lead to it or from it.
        entered: Whether customers come to it from outside.
    """
    time, share = f"journey_time.{name}", f"journey_completion.{name}"
    if linked:
        return [
            mean_journey(time, at)._replace(shown=entered),
            customer_share(share, count("journeys_completed", at), journeys_ended(at), entered),
        ]
    ended = count("served", at) + count("rejected", at) + count("abandoned", at)
    return [
        mean_sojourn(time, at)._replace(shown=False),
        customer_share(share, count("served", at), ended, shown=False),
    ]
