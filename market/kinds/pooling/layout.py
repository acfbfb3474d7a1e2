"""A pool's layout: a stream for each firm, and a facility for each coalition."""

import math

from analytics.distributions import Distribution
from analytics.errors import InputError
from analytics.ledger import Metric, Payment, count, customer_share, mean_sojourn, total, weighted
from market.kinds.accounts import abandonment
from market.kinds.pooling.schema import Market
from policies.adaptive.coalitions import Pool, PoolingState
from policies.adaptive.state import Policy
from policies.disciplines import Discipline, FirstComeFirstServed, Priority
from policies.layout import Facility, Layout, Stream
from policies.rules import Speeds

FIRMS_WITH_PERCENTILES = 24


def payer_of(firm: str) -> str:
    """Return a firm's name in payments, where "outside" has a meaning of its own."""
    return firm + " (firm)" * (firm == "outside")


def lay_out(world: Market, policy: Policy) -> Layout:
    """Return the firms in their pools."""
    state, firms = policy.state.expect(PoolingState), world.firms
    pools = {pool.members[0]: pool for pool in state.pools}
    homes = {firm: host for host, pool in pools.items() for firm in pool.members}
    streams, histograms = _streams(world, homes)
    facilities, speeds, bills = [], {}, [dict[int, float]() for _ in firms]
    for host in range(len(firms) if state.regrouping else 1):
        # A facility with no pool is closed, and clears its queue at the host's expense.
        pool = pools.get(host)
        speeds[host] = speed = policy["capacity"] * (pool.capacity if pool else 1.0)
        facility = Facility(
            name=f"facility of {firms[host].name}" if state.regrouping else "shared facility",
            speeds=Speeds((speed,)),
            servers=int(pool is not None),
            discipline=_discipline(world, pool),
        )
        facilities.append(facility)
        for firm, share in zip(pool.members, pool.bills, strict=True) if pool else [(host, 1.0)]:
            bills[firm][host] = world.capacity_cost * speed * share
    return Layout(streams, tuple(facilities), *_accounts(world, speeds, bills), histograms)


def _streams(world: Market, homes: dict[int, int]) -> tuple[tuple[Stream, ...], tuple[str, ...]]:
    """Return the firms' streams, given the facility of each, and the names of their histograms."""
    separately = len(world.firms) <= FIRMS_WITH_PERCENTILES
    streams = tuple(
        Stream(
            firm.name,
            firm.arrival_rate,
            facility=homes[number],
            lane=number,
            gaps=world.gaps if firm.arrival_scv is None else Distribution(scv=firm.arrival_scv),
            work=firm.work,
            work_shape=world.work_shape,
            patience=world.patience or math.inf,
            deadline=math.inf if world.deadline is None else world.deadline,
            deadline_on="wait" if world.service_level == "wait" else "sojourn",
            histogram=number if separately else 0,
            histogram_of="sojourn",
            demand_key=f"firms.{firm.name}.arrival_rate",
        )
        for number, firm in enumerate(world.firms)
    )
    return streams, tuple(f"delay.{each.name}" for each in streams) if separately else ("delay",)


def _discipline(world: Market, pool: Pool | None) -> Discipline:
    if world.discipline == "fcfs":
        return FirstComeFirstServed()
    if pool and not pool.orders:
        raise InputError(
            "actual.discipline: the plan is for first come first served, and has no priority "
            "order. Set market.discipline instead."
        )
    mixture = []
    for order, chance in pool.orders if pool else [((), 1.0)]:
        ranks = [0] * len(world.firms)  # those who have left are cleared first
        for rank, place in enumerate(order):
            ranks[pool.members[place]] = rank  # type: ignore[union-attr]
        mixture.append((ranks, chance))
    return Priority.mixed(mixture, preemptive=world.discipline == "preemptive")


def _accounts(
    world: Market, speeds: dict[int, float], bills: list[dict[int, float]]
) -> tuple[tuple[Payment, ...], tuple[Metric, ...]]:
    """Return the payments and metrics, given what each firm pays for each facility's time."""
    payments: list[Payment] = []
    metrics: list[Metric] = []
    judged = "started" if world.service_level == "wait" else "served"
    for number, (firm, bill) in enumerate(zip(world.firms, bills, strict=True)):
        payer = payer_of(firm.name)
        capacity = weighted("staffed_time", bill)
        delay = count("system_time", number) * firm.delay_cost
        on_time = count("on_time", number)
        known = total(count(counter, number) for counter in (judged, "abandoned", "overdue"))
        payments += [
            Payment(payer, "outside", "capacity", capacity),
            Payment(payer, "outside", "delay", delay),
        ]
        metrics += [
            mean_sojourn(f"delay.{firm.name}", number),
            Metric(f"cost.{firm.name}", capacity + delay, signed=True),
            customer_share(
                f"service_level.{firm.name}", on_time, known, world.deadline is not None
            ),
        ]
    busy, staffed = weighted("busy_time", speeds), weighted("staffed_time", speeds)
    return tuple(payments), (
        Metric("utilization", busy, staffed, fraction=True),
        Metric("total_cost", total([payment.amount for payment in payments])),
        *metrics,
        *abandonment(world, len(world.firms)),
    )
