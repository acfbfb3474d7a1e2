"""``admission``: one server that turns customers away and speeds up as its queue grows."""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import groupby
from typing import ClassVar

from agents.strategic.platform_operator import PlatformOperator
from analytics.errors import InputError
from analytics.ledger import Metric, Payment, count, income, kept, mean_wait
from analytics.theory.admission import AdmissionPolicy, evaluate
from analytics.theory.admission.irregular import Habits, evaluate_irregular
from market.base.glossary import Term
from market.base.units import per_time
from market.kinds.accounts import ABANDONMENT, ONE_SERVER_UTILIZATION, abandonment, change_costs
from market.kinds.admission.figures import pictures
from market.kinds.admission.schema import Held, Market, PartKeys
from market.kinds.base import Kind, Plan, given
from market.kinds.context import AgentContext
from market.kinds.forecast import GIVING_UP, Forecast, predictions, too_irregular
from market.kinds.variables import DecisionVariable
from policies.adaptive.replanning import AdmissionPlanner
from policies.adaptive.state import AgentState, Policy
from policies.layout import Facility, HoldingCost, Layout, Stream
from policies.rules import Admission, Prices, Speeds
from policies.solvers.admission import flexibility as admission_flexibility
from policies.solvers.admission import solve
from policies.solvers.admission.irregular import adjust


@dataclass(frozen=True, kw_only=True)
class AdmissionState(AgentState):
    """The speeds that were on offer when the plan was made."""

    planned_rates: tuple[float, ...]


def _levels(world: Market, policy: Policy) -> list[int]:
    """Return which speed on offer each of the policy's is, which carries over to another world."""
    planned = policy.state.expect(AdmissionState).planned_rates
    menu = {speed: level for level, speed in enumerate(planned)}
    if len(menu) != len(world.service_rates):
        raise InputError(
            f"actual.service_rates: the plan was made for {len(menu)} speeds. Give one for each."
        )
    nearest = {
        speed: min(menu, key=lambda each: abs(each - speed)) for speed in set(policy["speeds"])
    }
    if any(not math.isclose(speed, found, rel_tol=1e-6) for speed, found in nearest.items()):
        raise InputError(f"policy.speeds: each must be one of the service rates {list(menu)}.")
    return [menu[nearest[speed]] for speed in policy["speeds"]]


def _as_in_paper(world: Market) -> bool:
    return world.markovian and not world.patience


def _by_paper(world: Market, rule: AdmissionPolicy) -> Forecast:
    """Predict as if all times were exponential, and nobody gave up."""
    found = evaluate(world.theory, rule)
    values = {"discounted_profit": found.discounted_profit if world.discount_rate else None}
    if not found.instability:
        names = ("profit", "acceptance", "mean_in_system", "utilization")
        values |= {name: getattr(found, name) for name in names} | {"wait": found.mean_wait}
    admitted = world.arrival_rate * found.acceptance
    return Forecast(
        predictions(values, values if world.markovian or not rule.admit_below else ()),
        unstable=found.instability,
        flows=[(admitted, world.arrival_rate - admitted)],
        bad_visits={"arrival_rate": 1 - found.acceptance},
    )


class AdmissionKind(Kind[Market, Held]):
    """One stream and one facility."""

    name = "admission"
    market, held = Market, Held
    pictures = staticmethod(pictures)
    demand_keys = ("arrival_rate",)
    part_keys = (PartKeys,)
    roles = ("operator",)
    knows_patience = True
    details: ClassVar = {
        "flexibility_value": Term("gain from having several speeds", "money per time"),
        "flexibility_by_state": Term("that gain with 0, 1, 2, ... present", "money per time"),
        "slow_admit_below": Term("best admission limit at the slowest speed", "customers"),
        "slow_profit": Term("profit at the slowest speed", "money per time"),
        "useless_speeds": Term("speeds that never pay", "customers per time"),
        "unused_speeds": Term("speeds that the plan does not use", "customers per time"),
        "critical_reward_for_speed": Term("least reward at which a faster speed is used", "money"),
        "critical_reward_for_admission": Term("least reward at which more are admitted", "money"),
    }
    glossary: ClassVar = {
        "profit": Term("profit", "money per time", "Rewards less holding and speed costs."),
        "discounted_profit": Term(
            "discounted profit", "money", "The same, discounted to the start, from an empty system."
        ),
        "acceptance": Term(
            "share of customers admitted", "share of customers", "Customers who are admitted."
        ),
        "mean_in_system": Term(
            "number of customers present",
            "customers",
            "Customers present, the one in service included.",
        ),
        "utilization": ONE_SERVER_UTILIZATION,
        "wait": Term("wait", "time", "An admitted customer's wait before service."),
        "abandonment": ABANDONMENT,
    }

    def solve(self, market: Market, held: Held) -> Plan:
        return self._plan(market, held, quick=False)

    def hindsight_plan(self, world: Market, held: Held) -> Plan:
        return self._plan(world, held, quick=True)  # an experiment asks for hundreds of them

    def _plan(self, market: Market, held: Held, quick: bool) -> Plan:
        best = solve(market.theory, **given(held))
        if not _as_in_paper(market) and not market.discount_rate:
            best = adjust(market.theory, Habits(**market.habits), best, given(held), quick)
        policy = Policy(
            {"admit_below": best.admit_below, "speeds": list(best.speeds)},
            AdmissionState(planned_rates=market.theory.service_rates),
        )
        if best.admit_below == 0 and held.admit_below is None:
            return Plan(policy, reason=best.note)
        return Plan(policy, warnings=(best.note,) if best.note else ())

    def study(self, world: Market, policy: Policy) -> dict[str, object]:
        """Find what having several speeds is worth, with nothing held."""
        market = world.theory
        if not _as_in_paper(world):
            return {"flexibility_value": None}
        try:
            found = admission_flexibility.flexibility(market)
            by_state = admission_flexibility.flexibility_by_state(market)
            critical = admission_flexibility.critical_rewards(market)
        except InputError:  # the market has a best policy only because some of it is held
            return {"flexibility_value": None}
        return {
            "flexibility_value": found.value,
            "flexibility_by_state": list(by_state),
            "slow_admit_below": found.slow_admit_below,
            "slow_profit": found.slow_profit,
            "useless_speeds": list(found.useless_speeds),
            "unused_speeds": list(found.unused_speeds),
            "critical_reward_for_speed": critical.speed,
            "critical_reward_for_admission": critical.admission,
        }

    def steady_state(self, world: Market, policy: Policy, quick: bool) -> Forecast:
        speeds = tuple(world.service_rates[level] for level in _levels(world, policy))
        rule = AdmissionPolicy(policy["admit_below"], speeds)
        if _as_in_paper(world) or not rule.admit_below:
            return _by_paper(world, rule)
        habits = Habits(**world.habits)
        solvable = habits.fit_phases and rule.admit_below <= habits.longest_limit(world.theory)
        if world.discount_rate or not solvable:
            irregular = too_irregular(world.arrival_scv, world.work_shape.scv)
            outside = irregular or (GIVING_UP if world.patience else None)
            guide = _by_paper(world, rule)
            return (
                guide.set_aside(outside)
                if outside and (world.patience or not guide.unstable)
                else guide
            )
        values = vars(evaluate_irregular(world.theory, rule, habits))
        served = values["acceptance"] * (1 - values["abandonment"])
        values |= {} if world.patience else {"abandonment": None}
        return Forecast(
            predictions(values, values if world.markovian else ()),
            flows=[(world.arrival_rate * served, world.arrival_rate * (1 - served))],
            bad_visits={"arrival_rate": 1 - served},
        )

    def lay_out(self, world: Market, policy: Policy) -> Layout:
        levels = _levels(world, policy) or [0]
        speeds = Speeds(
            tuple(world.service_rates[level] for level in levels),
            tuple(world.service_costs[level] for level in [0, *levels]),
        )
        holding = HoldingCost(world.holding_cost, world.holding_exponent)
        if world.holding_base is not None:
            holding = HoldingCost(world.holding_cost, 0.0, world.holding_base)
        paid = "admitted" if world.pay_at == "admission" else "served"
        payers = kept(0) if world.pay_at == "admission" else count("served", 0)
        payments = (
            Payment("customers", "operator", "rewards", payers * world.reward),
            Payment("operator", "outside", "holding", count("holding_cost", 0)),
            Payment("operator", "outside", "speed", count("speed_cost", 0)),
            *change_costs(policy, "operator"),
        )
        scale = 0.1 * world.reward * min(world.arrival_rate, world.service_rates[-1])
        metrics = [
            Metric("profit", income(payments, "operator"), scale=scale, signed=True),
            Metric("acceptance", count("admitted", 0), count("arrived", 0), fraction=True),
            Metric("mean_in_system", count("system_time", 0), scale=0.05),
            Metric("utilization", count("busy_time", 0), fraction=True),
            mean_wait("wait", 0, 0.05 / world.service_rates[0]),
            *abandonment(world, 1),
        ]
        if world.discount_rate:
            worth = count(f"discounted_{paid}", 0) * world.reward - count("discounted_cost", 0)
            size = scale / world.discount_rate
            metrics.insert(0, Metric("discounted_profit", worth, None, size, signed=True))
        stream = Stream(
            "customers",
            world.arrival_rate,
            facility=0,
            price=Prices((world.reward,)),
            histogram=0,
            demand_key="arrival_rate",
            **world.habits,
        )
        facility = Facility(
            "server", speeds, admission=Admission(policy["admit_below"]), holding=holding
        )
        return Layout(
            (stream,),
            (facility,),
            payments,
            tuple(metrics),
            ("wait",),
            discount_rate=world.discount_rate,
        )

    def create_agents(self, context: AgentContext[Market, Held]) -> None:
        adapt, planner = context.adapt, None
        if adapt.operator != "fixed":
            planner = AdmissionPlanner(
                context.belief.theory, context.held_now, context.estimation()
            )
        context.add_agent(PlatformOperator, "operator", planner, context.terms, adapt.change_cost)

    def describe(self, policy: Policy) -> str:
        limit = policy["admit_below"]
        if not limit:
            return "Admit nobody"
        steps, present = [], 1
        for speed, run in groupby(policy["speeds"]):
            steps.append(f"{speed:g}" + (f" from {present} present" if present > 1 else per_time()))
            present += len(list(run))
        admit = (
            "Admit everyone"
            if limit == math.inf
            else f"Admit while fewer than {limit:g} are present"
        )
        return f"{admit}, and work at speed {', then '.join(steps[:6])}{', ...' * (len(steps) > 6)}"

    def objective(self, world: Market) -> str:
        return "discounted_profit" if world.discount_rate else "profit"

    def service_metrics(self, world: Market) -> dict[str, bool]:
        return {"acceptance": True}

    def decision_variables(self, world: Market, policy: Policy) -> list[DecisionVariable]:
        levels, rates = _levels(world, policy), world.service_rates
        # One speed changes by one level at a time: next to a change of speed, or at an end.
        edges = [at for at, level in enumerate(levels) if [level] * 3 != levels[at - 1 : at + 2]]
        schedules = (
            [*levels[:at], levels[at] + change, *levels[at + 1 :]]
            for at in edges[:20]
            for change in (1, -1)
            if 0 <= levels[at] + change < len(rates)
        )
        options = tuple([rates[at] for at in each] for each in schedules if each == sorted(each))
        speeds = DecisionVariable("speeds", "policy.speeds", [rates[at] for at in levels], options)
        return [DecisionVariable.of(policy, "admit_below", role="capacity"), speeds]
