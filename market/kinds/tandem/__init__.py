"""``tandem``: one server alternates between two stages, and customers join or balk unseen."""

from __future__ import annotations

import math
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import ClassVar

from agents.strategic.joiners import Joiners, Tastes
from agents.strategic.platform_operator import PlatformOperator
from analytics.theory.tandem import evaluate
from analytics.theory.tandem.equilibria import settled_join_rate
from market.base import units
from market.base.glossary import Term
from market.kinds.accounts import ABANDONMENT, ONE_SERVER_UTILIZATION
from market.kinds.base import Figures, Kind, Plan, Row, given
from market.kinds.context import AgentContext
from market.kinds.forecast import Forecast, predictions, too_irregular
from market.kinds.tandem.figures import pictures
from market.kinds.tandem.layout import lay_out
from market.kinds.tandem.schema import Held, Market
from market.kinds.variables import DecisionVariable
from market.schema.adapt import Adapt
from policies.adaptive.learning import JoiningLearner
from policies.adaptive.replanning import TandemPlanner
from policies.adaptive.state import AgentState, Policy
from policies.layout import Layout
from policies.solvers.tandem import solve


@dataclass(frozen=True, kw_only=True)
class TandemState(AgentState):
    """The rate of potential customers, of which the policy's ``join_rate`` is a share."""

    potential: float


def _with_joining(world: Market, policy: Policy, join_rate: float) -> Policy:
    """Fix the potential rate of which ``join_rate`` is a share, so that it can grow with it."""
    potential = world.potential_rate or max(2 * world.theory.capacity, join_rate)
    state = TandemState(
        potential=potential, spending=policy.state.spending, settles=policy.state.settles
    )
    return (policy | {"join_rate": min(join_rate, potential)}).with_state(state)


def _arrivals(world: Market, policy: Policy) -> tuple[float, float]:
    """Return the potential rate and the joining probability."""
    potential = policy.state.expect(TandemState).potential
    now = world.potential_rate or potential
    if policy.state.settles and (world.waiting_cost or policy["price"] > world.value):
        rule = policy["regime"], policy["batch"], policy["price"]
        return now, settled_join_rate(world.theory, *rule) / now
    return now, min(policy["join_rate"] / potential, 1.0)


class Tandem(Kind[Market, Held]):
    """One stream and one facility."""

    name = "tandem"
    market, held = Market, Held
    pictures = staticmethod(pictures)
    demand_keys = ("potential_rate",)
    roles = ("joiners", "operator")
    nothing_to_plan = 'Set adapt.joiners = "learn", so that customers answer a new price.'
    details: ClassVar = {
        "join_rate": Term("joining rate", "customers per time"),
    }
    glossary: ClassVar = {
        "join_rate": Term("joining rate", "customers per time", "Customers who join."),
        "sojourn": Term("time in the system", "time", "From joining to leaving the second stage."),
        "utilization": ONE_SERVER_UTILIZATION,
        "mean_batch": Term("mean batch size", "customers", "Customers served for each switch."),
        "customer_utility": Term(
            "net benefit per customer", "money", "A joiner's value less price and waiting cost."
        ),
        "profit": Term("profit", "money per time", "Fares less switching costs."),
        "abandonment": ABANDONMENT,
    }

    def solve(self, market: Market, held: Held) -> Plan:
        best = solve(market.theory, **given(held))
        policy = Policy({"regime": best.regime, "batch": best.batch, "price": best.price})
        details = {"equilibria": [asdict(each) for each in best.equilibria], "stable": best.stable}
        reason = None if best.performance.overload else best.reason
        return Plan(_with_joining(market, policy, best.join_rate), details, best.warnings, reason)

    def begin(self, market: Market, held: Held, policy: Policy, adapt: Adapt) -> Policy:
        if adapt.joiners != "learn" or held.join_rate is None or held.price is not None:
            return policy
        # For learners the join rate is only a start, so the price is not read off it.
        best = self.solve(market, held.model_copy(update={"join_rate": None}))
        return _with_joining(market, best.policy, held.join_rate)

    def respond(self, world: Market, policy: Policy, held: Held) -> Policy:
        join_rate = held.join_rate
        if join_rate is None:
            rule = policy["regime"], policy["batch"], policy["price"]
            join_rate = settled_join_rate(world.theory, *rule)
        return _with_joining(world, policy, join_rate)

    def settle(self, market: Market, held: Held, policy: Policy) -> Policy:
        return policy.with_state(replace(policy.state, settles=held.join_rate is None))

    def amend(self, market: Market, policy: Policy, key: str, value: object) -> Policy:
        """A join rate that someone has decided no longer follows the equilibrium."""
        if key == "join_rate" and policy.state.settles:
            policy = policy.with_state(replace(policy.state, settles=False))
        return policy | {key: value}

    def steady_state(self, world: Market, policy: Policy, quick: bool) -> Forecast:
        potential, probability = _arrivals(world, policy)
        rule = policy["regime"], policy["batch"], policy["price"]
        found = evaluate(world.theory, *rule, potential * probability)
        bad = {"potential_rate": (1 - probability) * (world.value >= policy["price"])}
        if found.overload:
            return Forecast(unstable=found.overload, bad_visits=bad)
        names = ["join_rate", "sojourn", "utilization", "mean_batch", "customer_utility", "profit"]
        if not found.join_rate:
            names = ["join_rate", "utilization", "profit"]
        exact = {"join_rate", "utilization"}
        if policy["regime"] == "exact" or policy["batch"] == 1 or not found.join_rate:
            exact |= {"mean_batch", "profit"}
        if world.markovian or (world.poisson and policy["batch"] == 1):
            exact = set(names)
        values = {name: getattr(found, name) for name in names}
        joiners_scv = 1 + probability * (world.arrival_scv - 1)  # a random share is nearer Poisson
        return Forecast(
            predictions(values, exact), flows=[(found.join_rate, 0.0)], bad_visits=bad
        ).withheld(too_irregular(joiners_scv, world.work_shape.scv, (0.25, 3.0)))

    def lay_out(self, world: Market, policy: Policy) -> Layout:
        return lay_out(world, policy, *_arrivals(world, policy))

    def create_agents(self, context: AgentContext[Market, Held]) -> None:
        def tastes() -> Tastes:
            terms = context.terms()
            price = context.model.current_policy[context.view.prefix + "price"]
            return Tastes(terms.value, terms.waiting_cost, price)

        adapt = context.adapt
        learner = JoiningLearner(adapt.learning_rate) if adapt.joiners == "learn" else None
        context.add_agent(
            Joiners,
            "customers",
            learner,
            tastes,
            scale=context.policy.state.expect(TandemState).potential,
        )
        planner = None
        if adapt.operator != "fixed":
            held = partial(context.held_now, "join_rate")
            planner = TandemPlanner(context.belief.theory, held, context.estimation())
        context.add_agent(PlatformOperator, "operator", planner, context.terms, adapt.change_cost)

    def describe(self, policy: Policy) -> str:
        batch = "exactly" if policy["regime"] == "exact" else "up to"
        return (
            f"Charge {units.price(policy['price'])} and serve batches of {batch} {policy['batch']}"
        )

    def objective(self, world: Market) -> str:
        return "profit"

    def service_metrics(self, world: Market) -> dict[str, bool]:
        return {"sojourn": False}

    def decision_variables(self, world: Market, policy: Policy) -> list[DecisionVariable]:
        regime = DecisionVariable.of(policy, "regime", ("exact", "limited"))
        return [regime, DecisionVariable.of(policy, "batch"), DecisionVariable.of(policy, "price")]

    def followers(self, world: Market, policy: Policy, adapt: Adapt) -> list[DecisionVariable]:
        return [DecisionVariable.of(policy, "price")] if adapt.joiners == "learn" else []

    def correct(self, world: Market, policy: Policy, figures: Figures, held: Held | None) -> Policy:
        """Add the utility to the price; or find the equilibrium for the simulated delays."""
        utility = figures.get("customer_utility")
        everyone = policy["join_rate"] >= policy.state.expect(TandemState).potential
        if (world.markovian and not world.patience) or utility is None or math.isnan(utility):
            return policy
        if held is not None and held.price is None:
            return policy | {"price": max(policy["price"] + utility, 0.0)}
        rule = policy["regime"], policy["batch"], policy["price"]
        sojourn = evaluate(world.theory, *rule, policy["join_rate"]).sojourn
        burden = world.value - policy["price"] - utility
        if not (burden > 0 and sojourn) or (everyone and utility > 0):
            return policy
        observed = replace(world.theory, waiting_cost=burden / sojourn)
        return _with_joining(world, policy, settled_join_rate(observed, *rule))

    def tables(self, plan: Plan, figures: Figures) -> dict[str, list[Row]]:
        return {"Equilibria at this price": plan.details["equilibria"]}
