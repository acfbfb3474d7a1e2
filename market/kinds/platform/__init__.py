"""``platform``: customers answer price and wait, and providers answer earnings."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import asdict, replace
from functools import partial
from typing import ClassVar

from agents.strategic.platform_operator import PlatformOperator
from agents.strategic.platform_sides import Providers, Requesters
from agents.strategic.providers_with_hours import ProvidersWithHours
from analytics.errors import InputError
from analytics.theory.platform import PlatformMarket
from analytics.theory.platform.equilibria import Terms, costs, earnings, equilibria, settled_wait
from market.base import units
from market.base.glossary import Term
from market.kinds.base import Figures, Kind, Plan, Row
from market.kinds.context import AgentContext
from market.kinds.forecast import Forecast
from market.kinds.platform import forecast, layout
from market.kinds.platform.cautions import cautions, drawback
from market.kinds.platform.figures import pictures
from market.kinds.platform.recruits import Recruits
from market.kinds.platform.schema import Held, Market
from market.kinds.platform.sides import (
    cheapest,
    decisions_of,
    expected_wait,
    given_now,
    is_closed,
    members_of,
    ready_of,
    targets_of,
    terms_of,
)
from market.kinds.supply import Reservations, Supply
from market.kinds.variables import DecisionVariable
from market.schema.adapt import Adapt
from market.schema.promises import Promise
from policies.adaptive.platform import Earnings, PlatformPlanner, PlatformState, WaitLearner
from policies.adaptive.state import Policy
from policies.layout import Layout
from policies.solvers.platform import closed_terms, should_close, solve

_ENOUGH_PAY = 0.97  # of the last provider's reservation
_LONGER_WAIT = 1.25  # times the expected one: a wait that noise does not explain
_ENOUGH_ASKING = 0.95  # of those who asked, who still would at the wait that there was


def _with_drawn(world: Market, policy: Policy) -> Policy:
    """Return the policy with a note of how many providers its terms draw, for `describe`."""
    state = policy.state.expect(PlatformState)
    return policy.with_state(replace(state, drawn=sum(members_of(world.theory, policy))))


def _without_providers(policy: Policy) -> Policy:
    return Policy({key: x for key, x in policy.items() if key != "providers"}, policy.state)


class Platform(Kind[Market, Held]):
    """A side that does not adapt has no decision in the policy, and is in equilibrium."""

    name = "platform"
    market, held = Market, Held
    pictures = staticmethod(pictures)
    demand_keys = ("request_rate",)
    operator = "platform"
    roles = ("joiners", "operator", "providers")
    knows_patience = True
    audits: ClassVar = {
        "providers_stay": (
            "providers earn their reservation",
            "providers earn less than their reservation, and would leave",
        ),
        "customers_stay": (
            "customers get the wait that they expect",
            "customers wait longer than they expect, and fewer would ask",
        ),
    }
    decisions: ClassVar = {"expected_wait": Term("expected wait", "time")}
    details: ClassVar = {
        "throughput": Term("throughput", "customers per time"),
        "earnings": Term("provider's income", "money per time"),
    }
    glossary: ClassVar = {
        "profit": Term("profit", "money per time", "Fares less all that providers are paid."),
        "throughput": Term("throughput", "customers per time", "Jobs that are done."),
        "fill_rate": Term(
            "share of requests filled",
            "share of customers",
            "Of those who ask, the ones who get a provider.",
        ),
        "wait": Term("wait", "time", "From asking to the start of service, pickup included."),
        "pickup_time": Term("pickup time", "time", "The part of that wait that is pickup."),
        "utilization": Term(
            "utilization", "share of time", "How much of their time providers serve or pick up."
        ),
        "active_providers": Term("number of providers at work", "providers", "Providers at work."),
        "gross_bookings": Term("gross booking value", "money per time", "What customers pay."),
        "take_rate": Term("take rate", "share", "The share of that which providers do not get."),
        "provider_earnings": Term(
            "provider's income", "money per time", "What one provider at work is paid."
        ),
        "customer_surplus": Term(
            "customer surplus", "money per time", "The value of service, less fares and waiting."
        ),
        "provider_surplus": Term(
            "provider surplus", "money per time", "Providers' pay, less their reservations."
        ),
        "balking": Term(
            "share of customers staying away",
            "share of customers",
            "Potential customers who do not ask.",
        ),
        "on_time": Term(
            "share of customers served on time",
            "share of customers",
            "Of those who ask, the ones served within the deadline.",
        ),
        "abandonment": Term(
            "share of customers giving up",
            "share of customers",
            "Those who ask and give up; only with patience.",
        ),
    }

    def check(self, market: Market, actual: Market, held: Held, moving: set[str]) -> None:
        if (held.providers or 0) > market.providers:
            raise InputError(f"policy.providers: there are only {market.providers:,}. Lower it.")
        if (held.reserve or 0) >= market.providers:
            raise InputError("policy.reserve: nobody would be dispatched. Keep it below providers.")

    def solve(self, market: Market, held: Held) -> Plan:
        return self.solve_keeping(market, held, ())

    def solve_keeping(self, market: Market, held: Held, promises: Sequence[Promise]) -> Plan:
        given = replace(held.given, targets=targets_of(market, promises))
        best = solve(market.theory, given)
        terms, state = best.terms, PlatformState()
        also = held.model_dump(include={"bonus", "providers"}, exclude_none=True)
        if should_close(given, best):
            terms, state = closed_terms(market.theory, given), PlatformState(closed=True)
            also["providers"] = 0
        policy = _with_drawn(market, Policy(decisions_of(terms, given.surge) | also, state))
        warnings = cautions(market, held, policy)
        return Plan(policy, warnings=warnings, reason=drawback(market, held, given))

    def study(self, world: Market, policy: Policy) -> dict[str, object]:
        market = world.theory
        if (ready := ready_of(policy)) is not None:
            market = replace(market, providers=max(ready.count(1), 1))
        return {"equilibria": [asdict(each) for each in equilibria(market, terms_of(policy))]}

    def begin(self, market: Market, held: Held, policy: Policy, adapt: Adapt) -> Policy:
        members = members_of(market.theory, policy)
        if is_closed(policy):  # should it open, as many work as its terms then draw
            policy = _without_providers(policy)
        if adapt.joiners == "learn":
            wait = settled_wait(market.theory, terms_of(policy), sum(members))
            policy |= {"expected_wait": wait if wait < math.inf else 0.0}
        if adapt.providers == "choose":
            state = replace(policy.state.expect(PlatformState), members=members)
            policy = (policy | {"providers": sum(members)}).with_state(state)
        return policy

    def respond(self, world: Market, policy: Policy, held: Held) -> Policy:
        state = policy.state.expect(PlatformState)
        if held.providers is None and state.members is None and not state.closed:
            policy = _without_providers(policy)
        return _with_drawn(world, policy)

    def amend(self, market: Market, policy: Policy, key: str, value: object) -> Policy:
        """New terms open a closed platform. A new number of providers takes the cheapest."""
        amended, state = policy | {key: value}, policy.state.expect(PlatformState)
        if state.closed and key != "expected_wait" and policy.get(key) != value:
            state = replace(state, closed=False)
            if state.members is None and key != "providers":
                amended = _without_providers(amended)
        if key == "providers" and state.members is not None and sum(state.members) != value:
            state = replace(state, members=cheapest(state.ready, amended[key]))
        return amended.with_state(state)

    def follows_demand(self, world: Market, policy: Policy) -> bool:
        return "providers" not in policy or "expected_wait" not in policy

    def stated(self, world: Market, key: str) -> object:
        return 0.0 if key == "bonus" else None

    def steady_state(self, world: Market, policy: Policy, quick: bool) -> Forecast:
        return forecast.predict(world, policy)

    def lay_out(self, world: Market, policy: Policy) -> Layout:
        return layout.lay_out(world, policy)

    def create_agents(self, context: AgentContext[Market, Held]) -> None:
        def offer() -> tuple[PlatformMarket, Terms]:
            return context.terms().theory, terms_of(context.policy)

        adapt, belief, planner = context.adapt, context.belief.theory, None
        choose = adapt.providers == "choose"
        if adapt.operator != "fixed":
            suffix = context.view.part and f".{context.view.part}"
            promises = [
                each.model_copy(update={"metric": each.metric.removesuffix(suffix)})
                for each in context.model.promises
                if each.metric.endswith(suffix)
            ]
            held = replace(context.held.given, targets=targets_of(context.belief, promises))
            planner = PlatformPlanner(
                belief,
                lambda: given_now(held, context.policy),
                context.estimation(),
                choose,
                partial(decisions_of, surge=held.surge),
                may_close=ready_of(context.policy) is None
                and not any(each.growth for each in context.model.layout.streams),
            )
        context.add_agent(PlatformOperator, "platform", planner, context.terms, adapt.change_cost)
        if choose and len(context.model.calendar.turns):
            context.add_agent(
                ProvidersWithHours,
                "providers",
                calendar=context.model.calendar,
                offer=offer,
                smoothing=adapt.smoothing,
                service_rate=belief.service_rate,
            )
        elif choose:
            earnings = Earnings(adapt.smoothing, belief.service_rate)
            context.add_agent(Providers, "providers", earnings=earnings, offer=offer)
        if adapt.joiners == "learn":
            learner = WaitLearner(adapt.learning_rate)
            context.add_agent(Requesters, "customers", learner=learner, offer=offer)

    def describe(self, policy: Policy) -> str:
        terms, state = terms_of(policy), policy.state.expect(PlatformState)
        drawn = state.drawn
        if state.closed or not (drawn or state.ready or terms.pay(1.0, 1.0) or terms.bonus):
            return "Do not open the platform"
        prices = terms.prices
        price = units.price(prices[0])
        if len(prices) > 1:
            last = f"{units.price(prices[-1])} with {len(prices) - 1:,}"
            price = f"from {price} with nobody present to {last}"
        pay = f"pay {units.price(terms.payout)} for each job"
        if terms.commission is not None:
            pay = f"keep {100 * terms.commission:.3g}% of it"
        bonus = f", with a bonus of {units.price(terms.bonus)}{units.per_time()}"
        bonus *= bool(terms.bonus)
        supply = f", for {drawn:,} provider{'s' * (drawn != 1)}"
        if state.members is not None:  # they come and go
            supply = ""
        elif state.ready is not None:
            supply = (
                f", for at most {policy['providers']:,} at work" if "providers" in policy else ""
            )
        reserve = f", with a reserve of {terms.reserve:,}" * bool(terms.reserve)
        return f"Charge {price} and {pay}{bonus}{supply}{reserve}"

    def objective(self, world: Market) -> str:
        return "profit"

    def service_metrics(self, world: Market) -> dict[str, bool]:
        loses = not world.queue or world.patience is not None
        return {"fill_rate": True} if loses else {"wait": False}

    def audit(self, world: Market, policy: Policy, figures: Figures) -> dict[str, bool | None]:
        """Check each side that theory has put in equilibrium, not one that is fixed or adapts.

        Providers who are recruited have no one equilibrium to check: it is renewed as they come.
        """
        market, verdicts = world.theory, dict[str, bool | None]()
        if ready_of(policy) is not None or not (providers := sum(members_of(market, policy))):
            return verdicts
        if "providers" not in policy and (earned := figures.get("provider_earnings")) is not None:
            needed = float(market.reservations[providers - 1])
            verdicts["providers_stay"] = not earned < _ENOUGH_PAY * needed
        wait = figures.get("wait")
        if market.waiting_cost and "expected_wait" not in policy and wait is not None:
            expected, terms = expected_wait(market, policy, providers), terms_of(policy)
            asked, would_ask = (
                float(market.value.share_above(costs(market, terms, each)).mean())
                for each in (expected, wait)
            )
            verdicts["customers_stay"] = not (
                wait > _LONGER_WAIT * expected and would_ask < _ENOUGH_ASKING * asked
            )
        return verdicts

    def decision_variables(self, world: Market, policy: Policy) -> list[DecisionVariable]:
        price, options = policy["price"], []
        if isinstance(price, list):
            options = [[each * factor for each in price] for factor in (1.03, 0.97, 1.15, 0.85)]
        variables = [
            DecisionVariable.of(policy, "price", tuple(options), None if options else "price")
        ]
        variables += (
            [DecisionVariable.of(policy, "payout", role="price")] if "payout" in policy else []
        )
        return variables + ([DecisionVariable.of(policy, "reserve")] if world.pickup else [])

    def supply(self, world: Market, policy: Policy) -> Supply:
        terms, choose = terms_of(policy), policy.state.expect(PlatformState).members is not None
        offer = {key: value for key, value in policy.items() if key != "expected_wait"}
        reservations = Reservations(
            world.theory.reservations,
            lambda market, providers: earnings(market.theory, terms, providers),
            at_once=not choose,
        )
        return Supply(
            lambda providers: Policy(offer | {"providers": providers}, PlatformState()),
            world.providers,
            reservations if choose or "providers" not in policy else None,
        )

    def recruiting(self) -> Recruits:
        return Recruits()

    def tables(self, plan: Plan, figures: Figures) -> dict[str, list[Row]]:
        return {"Equilibria at these terms, as planned": plan.details["equilibria"]}
