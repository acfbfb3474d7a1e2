"""``surplus``: spare capacity is sold to a second class without breaking a promise to the first."""

from __future__ import annotations

from dataclasses import asdict, fields, replace
from typing import ClassVar

from agents.strategic.resource_owner import ResourceOwner
from agents.strategic.secondary_buyers import SecondaryBuyers
from analytics.ledger import Metric, Payment, count, kept, mean_wait
from analytics.theory.surplus import SurplusPolicy, admitted_rate, demand, evaluate
from market.base import units
from market.base.glossary import Term
from market.kinds.accounts import ABANDONMENT, ONE_SERVER_UTILIZATION, abandonment
from market.kinds.base import Kind, Plan, given
from market.kinds.context import AgentContext
from market.kinds.forecast import Forecast, predictions, too_irregular
from market.kinds.surplus.figures import pictures
from market.kinds.surplus.schema import Held, Market
from market.kinds.variables import DecisionVariable
from market.schema.adapt import Adapt
from market.schema.promises import Promise
from policies.adaptive.quoting import Quoter
from policies.adaptive.state import Policy
from policies.disciplines import Priority
from policies.layout import Facility, Layout, Stream
from policies.rules import Joining, Prices, Speeds
from policies.solvers.surplus import breaches, solve


def _contract(policy: Policy) -> SurplusPolicy:
    """Return the policy as buyers read it: with the wait that they have come to expect."""
    terms = {each.name: policy[each.name] for each in fields(SurplusPolicy)}
    terms["promised_wait"] = max(terms["promised_wait"] + policy.get("wait_surprise", 0.0), 0.0)
    return SurplusPolicy(**terms)


class Surplus(Kind[Market, Held]):
    """Stream 0 is primary and stream 1 secondary."""

    name = "surplus"
    market, held = Market, Held
    pictures = staticmethod(pictures)
    demand_keys = ("primary_rate",)
    operator = "owner"
    roles = ("owner",)
    nothing_to_plan = "Remove adapt.owner, and what [policy] holds."
    places: ClassVar = {"primary": "primary customers", "secondary": "secondary customers"}
    decisions: ClassVar = {"wait_surprise": Term("expected wait beyond the promise", "time")}
    glossary: ClassVar = {
        "primary_wait": Term("primary wait", "time", "A primary customer's wait before service."),
        "secondary_wait": Term(
            "secondary wait", "time", "A secondary customer's wait before service."
        ),
        "utilization": ONE_SERVER_UTILIZATION,
        "revenue": Term("revenue", "money per time", "What secondary customers pay."),
        "abandonment": ABANDONMENT,
    }

    def solve(self, market: Market, held: Held) -> Plan:
        best = solve(market.theory, **given(held))
        details = {"interval": asdict(best.interval) if best.interval else None}
        return Plan(Policy(asdict(best.policy)), details, reason=best.reason)

    def begin(self, market: Market, held: Held, policy: Policy, adapt: Adapt) -> Policy:
        return policy | {"wait_surprise": 0.0} if adapt.owner == "replan" else policy

    def steady_state(self, world: Market, policy: Policy, quick: bool) -> Forecast:
        contract = _contract(policy)
        found = evaluate(world.theory, contract)
        if found.instability:
            return Forecast(unstable=found.instability)
        values = {name: getattr(found, name) for name in self.glossary if name != "abandonment"}
        return Forecast(
            predictions(values, values if found.exact else ("utilization", "revenue")),
            warnings=tuple(breaches(world.theory, contract)),
            flows=[(world.primary_rate, 0.0)],
        ).withheld(too_irregular(world.arrival_scv))

    def lay_out(self, world: Market, policy: Policy) -> Layout:
        contract = _contract(policy)
        rate, joining = admitted_rate(world.theory, contract), None
        if "wait_surprise" in policy and rate:
            # An owner who replans sees the enquiries that it turns down, up to ten for each taken.
            enquiries = min(demand(world.theory, contract.price, contract.promised_wait), 10 * rate)
            rate, joining = max(enquiries, rate), Joining(rate / max(enquiries, rate))
        shared = Stream("primary", world.primary_rate, facility=0, **world.habits)
        price = Prices((contract.price,))
        streams = (
            replace(shared, histogram=0, demand_key="primary_rate"),
            replace(
                shared,
                name="secondary",
                rate=rate,
                lane=1,
                histogram=1,
                joining=joining,
                price=price,
            ),
        )
        rule = Priority.delay_dependent([1.0, contract.priority_ratio])
        facility = Facility("server", Speeds((world.service_rate,)), discipline=rule)
        fares, short = kept(1) * contract.price, 0.05 / world.service_rate
        payments = (Payment("secondary customers", "owner", "fares", fares),)
        metrics = (
            mean_wait("primary_wait", 0, short),
            mean_wait("secondary_wait", 1, short),
            Metric("utilization", count("busy_time", 0), fraction=True),
            Metric("revenue", fares, signed=True),
            *abandonment(world, 2),
        )
        return Layout(streams, (facility,), payments, metrics, ("primary_wait", "secondary_wait"))

    def create_agents(self, context: AgentContext[Market, Held]) -> None:
        adapt, quoter = context.adapt, None
        if adapt.owner == "replan":
            quoter = Quoter(context.belief.theory, context.held_now, adapt.smoothing)
            context.add_agent(
                SecondaryBuyers,
                "secondary customers",
                adapt.learning_rate,
                lambda: context.terms().wait_sensitivity,
            )
        context.add_agent(
            ResourceOwner, "owner", quoter, lambda: context.terms().primary_wait_limit
        )

    def describe(self, policy: Policy) -> str:
        if not policy["secondary_rate"]:
            return "Sell no capacity"
        return (
            f"Take {policy['secondary_rate']:.4g} secondary customers "
            f"{units.in_units('per unit of time')} at a price of {units.price(policy['price'])}, "
            f"promise them a wait of {units.lasting(policy['promised_wait'], '')}, and "
            f"set their priority ratio to {policy['priority_ratio']:.4g}"
        )

    def objective(self, world: Market) -> str:
        return "revenue"

    def decision_variables(self, world: Market, policy: Policy) -> list[DecisionVariable]:
        names = ("secondary_rate", "priority_ratio", "promised_wait")
        return [DecisionVariable.of(policy, name) for name in names]

    def followers(self, world: Market, policy: Policy, adapt: Adapt) -> list[DecisionVariable]:
        """Return the whole contract, unless an owner quotes it. An infinite ratio is capped."""
        names = ("price", "secondary_rate", "promised_wait", "priority_ratio")
        contract = {name: float(min(policy[name] or 0.0, 1e9)) for name in names}
        return [DecisionVariable.of(contract, name) for name in names if adapt.owner == "fixed"]

    def promises(self, world: Market, policy: Policy) -> list[Promise]:
        promises = [Promise(metric="primary_wait", at_most=world.primary_wait_limit)]
        if policy["secondary_rate"]:
            promises.append(Promise(metric="secondary_wait", at_most=policy["promised_wait"]))
        return promises
