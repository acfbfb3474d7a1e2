"""The policy with which a scenario is simulated."""

import math
from contextlib import suppress
from dataclasses import replace

from analytics.errors import InputError
from market.base.messages import suggest
from market.kinds.base import Plan
from market.kinds.step_theory import StepTheory
from market.scenario.accounts import layout_of
from market.scenario.demand import replaced_by_users, with_values
from market.scenario.scenario import Scenario, decision_of, kind_of, load, moves, numeric_keys
from market.schema.document import get_key
from policies.adaptive.state import Policy

_MARGIN = 1.1


def opening_plan(scenario: Scenario) -> Plan:
    """Return the best plan for ``[market]``.

    A growing market that stayed shut could never grow. So if the best plan for its first users
    serves nobody, the plan is made for twice as many, and so on. Likewise for its first providers.
    """
    if (recruitment := scenario.recruitment) is None:
        return _for_first_users(scenario)
    market, held, first = scenario.market, scenario.policy, recruitment.signed_up
    recruiting = kind_of(scenario).recruiting()
    count = first or round(recruitment.funnel.steady_share() * market.providers) or market.providers

    def planned_for(providers: int) -> Plan:
        smaller, holding = recruiting.with_providers(market, held, providers)
        plan = _for_first_users(replace(scenario, market=smaller, policy=holding))
        policy = plan.policy | held.model_dump(include={"providers"}, exclude_none=True)
        return replace(
            plan, policy=recruiting.with_typical_ready(market, policy, first or providers)
        )

    plan = later = planned_for(count)
    while recruiting.is_closed(later.policy) and count < market.providers:
        later = planned_for(count := min(2 * count, market.providers))
    if recruiting.is_closed(later.policy) or count == first:
        return plan
    why = (
        f"No plan pays with the first {first:,} providers" if first else "Nobody has signed up yet"
    )
    warning = [f"{why}, so the plan is for {count:,} providers."] * (not held.given.holds_terms)
    return replace(later, warnings=(*warning, *later.warnings))


def _for_first_users(scenario: Scenario) -> Plan:
    kind, growth = kind_of(scenario), scenario.growth
    plan = kind.solve_keeping(scenario.market, scenario.policy, scenario.promises)
    if not moves(scenario):
        return replace(plan, reason=plan.reason or _uncovered_fixed_cost(scenario, plan))
    if not (growth and growth.users and plan.reason and _serves_nobody(scenario, plan)):
        return plan
    users = growth.users
    while users < growth.population:
        users = min(2 * users, growth.population)
        larger = with_values(scenario.market, replaced_by_users(scenario.market, growth, users))
        later = kind.solve_keeping(larger, scenario.policy, scenario.promises)
        if not later.reason:
            why = f"No plan pays with the first {growth.users:,} users, so this is for {users:,}."
            policy = kind.respond(scenario.market, later.policy, scenario.policy)
            return replace(later, policy=policy, warnings=(why, *later.warnings))
    return plan


def _uncovered_fixed_cost(scenario: Scenario, plan: Plan) -> str | None:
    """Return why not to open if the fixed cost, which no solver knows, turns profit into loss."""
    kind, market = kind_of(scenario), scenario.market
    metric, sign = kind.bottom_line(market)
    if not market.fixed_cost or sign > 0:
        return None
    profit = kind.predict(market, plan.policy, quick=True).predictions.get(metric)
    if profit and -market.fixed_cost < profit.value < 0:
        return "Its earnings do not cover the fixed cost, so it is better not to open."
    return None


def _serves_nobody(scenario: Scenario, plan: Plan) -> bool:
    flows = kind_of(scenario).predict(scenario.market, plan.policy, quick=True).flows
    return bool(flows) and not any(served for served, _ in flows)


def _keeping_promises(scenario: Scenario, policy: Policy) -> Policy:
    """Return the plan with servers enough for the promises, as a forecasting operator opens.

    It expects the stated demand, and allows for a tenth more until its first recruits can come.
    """
    kind, market, document = kind_of(scenario), scenario.market, scenario.to_dict()
    variables = [
        each
        for each in kind.decision_variables(market, policy)
        if each.role == "servers" and each.decision in policy
        if get_key(document, each.key) is None
    ]
    if not variables:
        return policy
    numbers = numeric_keys(market)
    more = {key: _MARGIN * numbers[key] for key in kind.demands(market) if key in numbers}
    busier = with_values(market, more)
    with suppress(InputError):
        sized = kind.hindsight_plan(market, scenario.policy).policy | policy
        theory = StepTheory(kind, [busier], sized, variables, scenario.promises)
        start = {each.decision: max(each.value, 1) for each in variables}
        short = theory.score(start)
        if not (short.overload or short.misses):
            return policy
        found = theory.score(best := theory.best(start))
        if found.objective > -math.inf and len(found.misses) < len(scenario.promises):
            held = {each.key: max(best[each.decision], each.value) for each in variables}
            opening = load(scenario, held)
            return kind.solve(opening.market, opening.policy).policy
    return policy


def _customers_settle(scenario: Scenario) -> bool:
    """Return whether customers who do not learn must answer a moving price, or other users."""
    repriced = any(decision_of(each.key).split(".")[-1] == "price" for each in scenario.changes)
    moving = scenario.growth or repriced or scenario.adapt.operator != "fixed"
    return bool(moving) and scenario.adapt.joiners != "learn"


def policy_in_force(scenario: Scenario, plan: Plan) -> Policy:
    """Return the plan's policy with the customers' response to it in the actual world."""
    kind, policy = kind_of(scenario), plan.policy
    if recruitment := scenario.recruitment:  # with none at the start, those who were planned for
        ready = recruitment.signed_up or kind.recruiting().ready(policy).count(1)
        policy = kind.recruiting().with_typical_ready(
            scenario.market, policy, min(ready, scenario.market.providers)
        )
    if moves(scenario):
        if scenario.adapt.operator == "forecast" and scenario.promises:
            policy = _keeping_promises(scenario, policy)
        policy = kind.begin(scenario.market, scenario.policy, policy, scenario.adapt)
    if _customers_settle(scenario):
        policy = kind.settle(scenario.market, scenario.policy, policy)
    if scenario.actual is not scenario.market:
        policy = kind.respond(scenario.actual, policy, scenario.policy)
    if scenario.promises:
        names = {metric.name: metric for metric in layout_of(scenario, policy).metrics}
        for promise in scenario.promises:
            if promise.metric not in names:
                hint = suggest(promise.metric, names)
                raise InputError(f"promises: there is no metric {promise.metric}. {hint}")
            if names[promise.metric].fraction and promise.limit > 1:
                raise InputError(f"promises: {promise.metric} is a share. Write 70% as 0.7.")
    return policy
