"""``pooling``: firms buy one server's capacity together, and split the cost."""

from __future__ import annotations

from dataclasses import replace
from typing import ClassVar

from agents.strategic.firm import Firm as FirmAgent
from analytics.errors import InputError
from analytics.theory.pooling import evaluate, is_mm1
from market.base.glossary import Term
from market.kinds.accounts import ABANDONMENT
from market.kinds.base import Figures, Kind, Plan, Row, given
from market.kinds.context import AgentContext
from market.kinds.forecast import Forecast, predictions, too_irregular
from market.kinds.pooling.details import allocation_details, objections, plan_details
from market.kinds.pooling.figures import pictures
from market.kinds.pooling.layout import FIRMS_WITH_PERCENTILES, lay_out, payer_of
from market.kinds.pooling.schema import Held, Market
from market.kinds.variables import DecisionVariable
from market.schema.adapt import Adapt
from market.schema.fields import term_of
from market.schema.promises import Promise
from policies.adaptive.coalitions import MAX_CHOOSING_FIRMS, Negotiation, Pool, PoolingState
from policies.adaptive.state import Policy
from policies.layout import Layout
from policies.solvers.pooling import solve
from policies.solvers.pooling.game import check_shares

_FIRMS_WITH_ALL_RULES = 8
_HEAVY_TRAFFIC = 0.4  # the idle share, under which an approximation's error falls in proportion
_SMALL_ERROR = 0.1  # a bound on the total's error, at which the error itself is about 4%


def _within_reach(forecast: Forecast, world: Market, capacity: float) -> Forecast:
    """Withhold what the approximations may get wrong. In heavy traffic they get less wrong."""
    market = world.theory
    idle, in_order = 1 - market.load / capacity, market.discipline == "fcfs"
    arrivals = float(max(market.arrival_scvs - 1, key=abs))
    services = 0.0 if market.poisson else market.service_scv - 1
    weight = min(idle / _HEAVY_TRAFFIC, 1) if in_order else 1
    outside = too_irregular(1 + weight * arrivals, 1 + weight * services)
    if in_order and market.deadline is not None:
        # The share within a deadline takes times to be exponential, whichever firm a job is from.
        mean_square = market.rates @ market.works**2 * market.rates.sum() / market.load**2
        outside = outside or too_irregular(1, mean_square * (1 + market.service_scv) - 1, (0, 1.5))
    delay_share = 1 - world.capacity_cost * capacity / forecast.figures["total_cost"]
    near = delay_share * idle * (abs(arrivals) + abs(services)) < _SMALL_ERROR
    return forecast.withheld(outside, ["total_cost"] if near else [])


class Pooling(Kind[Market, Held]):
    """Firm n has stream n. A coalition uses the facility of its first member."""

    name = "pooling"
    nothing_to_plan = "Remove adapt.firms, under which each coalition sets its own capacity."
    market, held = Market, Held
    pictures = staticmethod(pictures)
    demand_keys = ("arrival_rate",)
    audits: ClassVar = {"in_core": ("the shares stay in the core", "the shares leave the core")}
    roles = ("firms",)
    places: ClassVar = {"facility of {}": "{}'s facility"}
    decisions: ClassVar = {
        "shares": Term("share of the cost", "money per time", link="of"),
        "partition": Term("grouping of the firms"),
        "coalitions": Term("number of coalitions", "coalitions"),
    }
    details: ClassVar = {
        "in_core": Term("the shares are in the core"),
        "core_empty": Term("the core is empty"),
        "partition": Term("best grouping of the firms"),
        "partition_costs": Term("cost of each group", "money per time"),
        "leavers": Term("firms that would leave"),
        "leavers_saving": Term("what leaving would save", "money per time"),
        "sampled": Term("the shares are estimated by sampling"),
        "rule": replace(term_of(Held, "allocation"), label="rule"),
        **{
            column: Term(column, "money per time")
            for column in ("planned share", "cost", "cost alone", "and save")
        },
    }
    glossary: ClassVar = {
        "utilization": Term(
            "utilization", "share of capacity", "How much of the capacity is at work."
        ),
        "total_cost": Term(
            "total cost", "money per time", "Capacity and delay costs of all the firms."
        ),
        "delay": Term("delay", "time", "A customer's time in the system."),
        "cost": Term(
            "cost", "money per time", "A firm's part of the capacity bill, and its own delay cost."
        ),
        "service_level": Term(
            "service level", "share of customers", "Served within the deadline; 1 if there is none."
        ),
        "abandonment": ABANDONMENT,
    }

    def solve(self, market: Market, held: Held) -> Plan:
        best, names = solve(market.theory, **given(held)), market.theory.names
        decisions: dict[str, object] = {
            "capacity": best.plan.capacity,
            "allocation": best.allocation.rule,
            "shares": dict(zip(names, best.allocation.shares, strict=True)),
        }
        if best.plan.orders:
            decisions["priority"] = [
                {"order": [names[firm] for firm in order], "probability": chance}
                for order, chance in best.plan.orders
            ]
        pool = Pool.of(tuple(range(len(names))), best, best.plan.capacity)
        policy = Policy(decisions, PoolingState(pools=(pool,)))
        return Plan(policy, plan_details(best, names), best.notes + objections(best))

    def study(self, world: Market, policy: Policy) -> dict[str, object]:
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
        policy |= {"partition": [list(market.theory.names)], "coalitions": 1}
        return policy.with_state(replace(policy.state.expect(PoolingState), regrouping=True))

    def checked(self, market: Market, key: str, value: object) -> object:
        if key == "allocation":
            raise InputError("policy.allocation: it cannot change during a run. Start another.")
        return super().checked(market, key, value)

    def steady_state(self, world: Market, policy: Policy, quick: bool) -> Forecast:
        values: dict[str, float | None] = {}
        exact, cost, broken = {"utilization"}, 0.0, []
        for pool in policy.state.expect(PoolingState).pools:
            market, capacity = world.theory.among(pool.members), pool.capacity * policy["capacity"]
            found = evaluate(market, capacity, pool.orders)
            if found.instability:
                late = dict.fromkeys(self.demands(world), float(world.deadline is not None))
                return Forecast(unstable=found.instability, bad_visits=late)
            cost += found.total_cost
            for firm, bill in zip(found.firms, pool.bills, strict=True):
                delay, share, level = (
                    f"{stem}.{firm.name}" for stem in ("delay", "cost", "service_level")
                )
                values[delay] = firm.mean_delay
                values[share] = firm.delay_cost + bill * world.capacity_cost * capacity
                values[level] = firm.service_level
                exact |= {delay, share} if market.poisson else set()
                exact |= {level} if is_mm1(market) else set()
                broken += [firm.name] * (firm.promise_kept is False)
        exact |= {"total_cost"} if world.theory.poisson else set()
        overall = {"utilization": world.theory.loads.sum() / policy["capacity"], "total_cost": cost}
        missed = f"This capacity misses the service level of {', '.join(broken[:5])}."
        forecast = Forecast(
            predictions(overall | values, exact),
            warnings=(missed,) if broken else (),
            flows=[(firm.arrival_rate, 0.0) for firm in world.firms],
            bad_visits={
                f"firms.{firm.name}.arrival_rate": 1 - in_time
                for firm in world.firms
                if (in_time := values[f"service_level.{firm.name}"]) is not None
            },
        )
        return _within_reach(forecast, world, policy["capacity"])

    def lay_out(self, world: Market, policy: Policy) -> Layout:
        return lay_out(world, policy)

    def create_agents(self, context: AgentContext[Market, Held]) -> None:
        held, negotiation = context.held, None
        if context.adapt.firms == "choose":
            negotiation = Negotiation(
                context.belief.theory, held.allocation or "auto", held.capacity
            )
        for number, firm in enumerate(context.belief.firms):
            context.add_agent(
                FirmAgent,
                firm.name,
                number,
                negotiation,
                context.terms,
                context.adapt.smoothing,
                context.held_now,
            )

    def entrances(self, market: Market, part: str) -> dict[str, str]:
        return {f"{part}.{firm.name}": f"firms.{firm.name}.arrival_rate" for firm in market.firms}

    def describe(self, policy: Policy) -> str:
        rules = {
            "paper": "the paper's rule",
            "shapley": "the Shapley value",
            "nucleolus": "the nucleolus",
        }
        rule = rules.get(policy["allocation"], "the work that each brings")
        return f"Share a capacity of {policy['capacity']:.4g} and split the cost by {rule}"

    def owners(self, world: Market) -> set[str]:
        return {payer_of(firm.name) for firm in world.firms}

    def objective(self, world: Market) -> str:
        return "total_cost"

    def minimises(self, world: Market) -> bool:
        return True

    def promises(self, world: Market, policy: Policy) -> list[Promise]:
        return [
            Promise(metric=f"service_level.{firm.name}", at_least=firm.target)
            for firm in world.firms
            if firm.target
        ] + [
            Promise(metric=f"delay.{firm.name}", at_most=firm.max_mean_delay)
            for firm in world.firms
            if firm.max_mean_delay
        ]

    def service_metrics(self, world: Market) -> dict[str, bool]:
        return {f"delay.{firm.name}": False for firm in world.firms[:FIRMS_WITH_PERCENTILES]}

    def decision_variables(self, world: Market, policy: Policy) -> list[DecisionVariable]:
        chosen = "partition" in policy  # by each coalition, as firms come and go
        return [DecisionVariable.of(policy, "capacity", role=None if chosen else "capacity")]

    def audit(self, world: Market, policy: Policy, figures: Figures) -> dict[str, bool | None]:
        costs = [figures.get(f"cost.{firm.name}") for firm in world.firms]
        known = [cost for cost in costs if cost is not None]
        return {"in_core": len(known) == len(costs) and check_shares(world.theory, known).in_core}

    def tables(self, plan: Plan, figures: Figures) -> dict[str, list[Row]]:
        firms: list[Row] = [
            {
                "firm": name,
                "planned share": share,
                "cost": figures.get(f"cost.{name}"),
                "cost alone": plan.details["alone_costs"][name],
            }
            for name, share in plan.policy["shares"].items()
        ]
        rules: list[Row] = [
            {
                "rule": rule,
                "in the core": each["in_core"],
                "would leave": each["leavers"],
                "and save": each["saving"],
            }
            for rule, each in plan.details.get("allocations", {}).items()
        ]
        return {"What each firm pays": firms, "Each rule against the core": rules}
