"""``pooling``: firms buy one server's capacity together, and split the cost."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self

from pydantic import model_validator

from analytics.distributions import Distribution
from analytics.errors import InputError
from analytics.ledger import LinearSum, Metric, Payment, count, customer_share, mean_sojourn, total
from analytics.theory.pooling import evaluate
from analytics.theory.pooling import market as pooling_market
from market.base import limits
from market.kinds.base import (
    Figures,
    Forecast,
    Kind,
    Plan,
    Policy,
    Row,
    abandonment,
    given,
    predictions,
)
from market.kinds.pooling.details import allocation_details, objections, plan_details
from market.kinds.variables import DecisionVariable
from market.schema.adapt import Adapt
from market.schema.fields import (
    DemandRate,
    Lower,
    Name,
    NonNegative,
    Positive,
    Probability,
    Scv,
    Section,
    Variability,
    key,
)
from market.schema.promises import Promise
from market.schema.usage import Unused, Usage, unused
from policies.adaptive.coalitions import MAX_CHOOSING_FIRMS, Negotiation, Pool
from policies.disciplines import Discipline, FirstComeFirstServed, Priority
from policies.layout import Facility, Layout, Stream
from policies.rules import Speeds
from policies.solvers.pooling import solve
from policies.solvers.pooling.game import check_shares

if TYPE_CHECKING:
    from market.kinds.context import AgentContext

_FIRMS_WITH_PERCENTILES = 24
_FIRMS_WITH_ALL_RULES = 8


class Firm(Section):
    """One firm and its customers."""

    name: Name = key("What results call it.")
    arrival_rate: DemandRate = key("Its customers per unit of time.")
    delay_cost: NonNegative = key("Its cost per customer and unit of time in the system.")
    target: Probability | None = key("The least share of customers within the deadline.", None)
    max_mean_delay: Positive | None = key("The longest mean delay that it accepts.", None)
    work: Positive = key("The mean work of a customer; service takes work / capacity.", 1.0)
    arrival_scv: Scv | None = key("Its own arrival variability, if not the market's.", None)


class Market(Variability):
    """Firms that could share one facility."""

    capacity_cost: Positive = key("The cost of one unit of capacity per unit of time.")
    discipline: Annotated[Literal["fcfs", "preemptive", "nonpreemptive"], Lower] = key(
        "First come first served, or the best priority order with or without interruptions.", "fcfs"
    )
    service_level: Annotated[Literal["none", "delay", "wait", "mean_delay"], Lower] = key(
        "What firms demand: a target on the time in the system or on the wait, or a mean delay.",
        "none",
    )
    deadline: NonNegative | None = key("The time to which the firms' targets refer.", None)
    firms: list[Firm] = key("One table for each firm.", min_length=1, max_length=limits.FIRMS)

    @cached_property
    def theory(self) -> pooling_market.PoolingMarket:
        firms = tuple(pooling_market.Firm(**firm.model_dump()) for firm in self.firms)
        return self.as_theory(pooling_market.PoolingMarket, firms=firms)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        return self.checked()

    def unused_keys(self, usage: Usage) -> Iterator[Unused]:
        yield from super().unused_keys(usage)

        def firms_vary(*keys: str) -> bool:
            return usage.varies(
                *(f"firms.{each.name}.{key}" for each in self.firms for key in keys)
            )

        if len(self.firms) == 1 and not usage.varies("firms"):
            yield from unused(
                "discipline policy.allocation",
                "there is only one firm. Add another, or remove this.",
            )
        if all(firm.arrival_scv is not None for firm in self.firms) and not usage.varies("firms"):
            yield Unused(
                "arrival_scv",
                "every firm has its own. Set it there, or remove theirs.",
                only_if_set=True,
            )
        limited = any(firm.max_mean_delay for firm in self.firms) or firms_vary("max_mean_delay")
        if self.service_level == "mean_delay" and not (limited or usage.varies("service_level")):
            yield Unused("service_level", "no firm has a max_mean_delay. Give one, or remove this.")
        if not (self.deadline is not None or self.patience or usage.varies("deadline", "patience")):
            for firm in self.firms:
                yield Unused(
                    f"metric.service_level.{firm.name}",
                    "the firms have no deadline, so the service level is always 1. Give one.",
                )


class Held(Section):
    """The firms' decisions."""

    capacity: Positive | None = key(
        "The work that the shared facility does per unit of time.", None
    )
    allocation: (
        Annotated[Literal["auto", "paper", "shapley", "nucleolus", "proportional"], Lower] | None
    ) = key("How the cost is split. auto is the paper's rule, or else the nucleolus.", None)


class Pooling(Kind[Market, Held]):
    """Firm n has stream n. A coalition uses the facility of its first member."""

    name = "pooling"
    market, held = Market, Held
    demand_keys = ("arrival_rate",)
    roles = ("firms",)
    glossary: ClassVar = {
        "utilization": ("share of capacity", "How much of the capacity is at work."),
        "total_cost": ("money per time", "Capacity and delay costs of all the firms."),
        "delay": ("time", "A customer's time in the system."),
        "cost": ("money per time", "A firm's part of the capacity bill, and its own delay cost."),
        "service_level": ("share of customers", "Served within the deadline; 1 if there is none."),
        "abandonment": ("share of customers", "Joiners who give up; only with patience."),
    }

    def solve(self, market: Market, held: Held) -> Plan:
        best, names = solve(market.theory, **given(held)), market.theory.names
        policy: Policy = {
            "capacity": best.plan.capacity,
            "allocation": best.allocation.rule,
            "shares": dict(zip(names, best.allocation.shares, strict=True)),
            "_pools": (Pool.of(tuple(range(len(names))), best, best.plan.capacity),),
        }
        if best.plan.orders:
            policy["priority"] = [
                {"order": [names[firm] for firm in order], "probability": chance}
                for order, chance in best.plan.orders
            ]
        return Plan(policy, plan_details(best, names), best.notes + objections(best))

    def study(self, world: Market, policy: Policy) -> dict[str, Any]:
        """Split the cost by every rule, and check each against the core."""
        market = world.theory
        if len(market.firms) > _FIRMS_WITH_ALL_RULES or policy["capacity"] <= market.loads.sum():
            return {}
        return {
            "allocations": {
                rule: allocation_details(
                    solve(market, capacity=policy["capacity"], allocation=rule).allocation,
                    market.names,
                )
                for rule in ("paper", "shapley", "nucleolus", "proportional")
            }
        }

    def begin(self, market: Market, held: Held, policy: Policy, adapt: Adapt) -> Policy:
        if adapt.firms != "choose":
            return policy
        if len(market.firms) > MAX_CHOOSING_FIRMS:
            raise InputError(
                f"adapt.firms: at most {MAX_CHOOSING_FIRMS} firms can choose, and there are "
                f"{len(market.firms)}. Merge similar firms."
            )
        return policy | {"partition": [list(market.theory.names)], "coalitions": 1}

    def checked(self, market: Market, key: str, value: Any) -> Any:
        if key == "allocation":
            raise InputError("policy.allocation: it cannot change during a run. Start another.")
        return super().checked(market, key, value)

    def steady_state(self, world: Market, policy: Policy, quick: bool) -> Forecast:
        values: dict[str, float | None] = {}
        exact, cost, broken = {"utilization"}, 0.0, []
        for pool in policy["_pools"]:
            capacity = pool.capacity * policy["capacity"]
            found = evaluate(world.theory.among(pool.members), capacity, pool.orders)
            if found.instability:
                return Forecast(unstable=found.instability)
            cost += found.total_cost
            for firm, bill in zip(found.firms, pool.bills, strict=True):
                delay, share, level = (
                    f"{stem}.{firm.name}" for stem in ("delay", "cost", "service_level")
                )
                values[delay] = firm.mean_delay
                values[share] = firm.delay_cost + bill * world.capacity_cost * capacity
                values[level] = firm.service_level
                exact |= {delay, share} if found.means_exact else set()
                exact |= {level} if found.service_levels_exact else set()
                broken += [firm.name] * (firm.promise_kept is False)
        exact |= {"total_cost"} if world.theory.poisson else set()
        overall = {"utilization": world.theory.loads.sum() / policy["capacity"], "total_cost": cost}
        missed = f"This capacity misses the service level of {', '.join(broken[:5])}."
        return Forecast(
            predictions(overall | values, exact),
            warnings=(missed,) if broken else (),
            flows=[(firm.arrival_rate, 0.0) for firm in world.firms],
        )

    def lay_out(self, world: Market, policy: Policy) -> Layout:
        firms, pools = world.firms, {pool.members[0]: pool for pool in policy["_pools"]}
        homes = {firm: host for host, pool in pools.items() for firm in pool.members}
        separately = len(firms) <= _FIRMS_WITH_PERCENTILES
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
            for number, firm in enumerate(firms)
        )
        hosts = range(len(firms) if "partition" in policy else 1)
        facilities = tuple(_facility(world, policy, host, pools.get(host)) for host in hosts)
        costs = _costs(world, facilities, pools)
        payments = tuple(
            Payment(firm.name + " (firm)" * (firm.name == "outside"), "outside", reason, amount)
            for firm, parts in zip(firms, costs, strict=True)
            for reason, amount in parts.items()
        )
        histograms = tuple(f"delay.{firm.name}" for firm in firms) if separately else ("delay",)
        return Layout(streams, facilities, payments, _metrics(world, facilities, costs), histograms)

    def create_agents(self, context: AgentContext) -> None:
        from agents.strategic.firm import Firm as FirmAgent

        held, negotiation = context.held, None
        if context.adapt.firms == "choose":
            negotiation = Negotiation(
                context.belief.theory, held.allocation or "auto", held.capacity
            )
        for number, firm in enumerate(context.belief.firms):
            context.hire(
                FirmAgent, firm.name, number, negotiation, context.terms, context.adapt.smoothing
            )

    def describe(self, policy: Policy) -> str:
        rules = {
            "paper": "the paper's rule",
            "shapley": "the Shapley value",
            "nucleolus": "the nucleolus",
        }
        rule = rules.get(policy["allocation"], "the work that each brings")
        return f"Share a capacity of {policy['capacity']:.4g} and split the cost by {rule}"

    def objective(self, world: Market) -> str:
        return "total_cost"

    def minimises(self, world: Market) -> bool:
        return True

    def promises(self, world: Market, policy: Policy) -> list[Promise]:
        targets = [(firm.name, firm.target) for firm in world.firms]
        delays = [(firm.name, firm.max_mean_delay) for firm in world.firms]
        return [
            *(
                Promise(metric=f"service_level.{name}", at_least=least)
                for name, least in targets
                if least
            ),
            *(Promise(metric=f"delay.{name}", at_most=most) for name, most in delays if most),
        ]

    def service_metrics(self, world: Market) -> dict[str, bool]:
        return {f"delay.{firm.name}": False for firm in world.firms[:_FIRMS_WITH_PERCENTILES]}

    def decision_variables(self, world: Market, policy: Policy) -> list[DecisionVariable]:
        return [DecisionVariable.of(policy, "capacity")]

    def audit(self, world: Market, policy: Policy, figures: Figures) -> dict[str, bool | None]:
        costs = [figures.get(f"cost.{firm.name}") for firm in world.firms]
        known = [cost for cost in costs if cost is not None]
        return {"in_core": len(known) == len(costs) and check_shares(world.theory, known).in_core}

    def tables(self, plan: Plan, figures: Figures) -> dict[str, list[Row]]:
        firms = [
            {
                "firm": name,
                "planned share": share,
                "cost": figures.get(f"cost.{name}"),
                "cost alone": plan.details["alone_costs"][name],
            }
            for name, share in plan.policy["shares"].items()
        ]
        rules = [
            {
                "rule": rule,
                "in the core": each["in_core"],
                "would leave": each["leavers"],
                "and save": each["saving"],
            }
            for rule, each in plan.details.get("allocations", {}).items()
        ]
        return {"What each firm pays": firms, "Each rule against the core": rules}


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


def _facility(world: Market, policy: Policy, host: int, pool: Pool | None) -> Facility:
    """Return a pool's facility; or a closed one, which clears its queue at the host's expense."""
    name = f"facility of {world.firms[host].name}" if "partition" in policy else "shared facility"
    speed = policy["capacity"] * (pool.capacity if pool else 1.0)
    return Facility(name, Speeds((speed,)), int(pool is not None), _discipline(world, pool))


def _costs(
    world: Market, facilities: tuple[Facility, ...], pools: dict[int, Pool]
) -> list[dict[str, LinearSum]]:
    costs = [
        {"capacity": LinearSum(), "delay": count("system_time", number) * firm.delay_cost}
        for number, firm in enumerate(world.firms)
    ]
    for host, facility in enumerate(facilities):
        bill = count("staffed_time", host) * (world.capacity_cost * facility.speeds.rates[0])
        pool = pools.get(host)
        for firm, share in zip(pool.members, pool.bills, strict=True) if pool else [(host, 1.0)]:
            costs[firm]["capacity"] += bill * share
    return costs


def _metrics(
    world: Market, facilities: tuple[Facility, ...], costs: list[dict[str, LinearSum]]
) -> tuple[Metric, ...]:
    busy, staffed = (
        total(count(counter, host) * each.speeds.rates[0] for host, each in enumerate(facilities))
        for counter in ("busy_time", "staffed_time")
    )
    metrics = [
        Metric("utilization", busy, staffed, fraction=True),
        Metric("total_cost", total(amount for parts in costs for amount in parts.values())),
    ]
    has_deadline = world.deadline is not None
    judged = "started" if world.service_level == "wait" else "served"
    for number, (firm, parts) in enumerate(zip(world.firms, costs, strict=True)):
        known = total(count(counter, number) for counter in (judged, "abandoned", "overdue"))
        metrics += [
            mean_sojourn(f"delay.{firm.name}", number),
            Metric(f"cost.{firm.name}", total(parts.values()), signed=True),
            customer_share(
                f"service_level.{firm.name}", count("on_time", number), known, has_deadline
            ),
        ]
    return (*metrics, *abandonment(world, len(world.firms)))


KIND = Pooling()
