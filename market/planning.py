"""Solving a scenario, without simulating it."""

from __future__ import annotations

from typing import Any

from analytics.errors import InputError
from analytics.threads import one_thread
from market.kinds.base import Forecast, Plan, Policy, shown
from market.results.solution import Solution
from market.results.wording import as_clause, label, number
from market.scenario.messages import suggest
from market.scenario.scenario import Scenario, Source, blame, kind_of, load, moves, reading_warnings


def lived_policy(scenario: Scenario, plan: Plan) -> Policy:
    """Return the plan's policy as it is lived: with the customers' answer in the actual world."""
    kind, policy = kind_of(scenario), plan.policy
    if moves(scenario):
        policy = kind.begin(scenario.market, scenario.policy, policy, scenario.adapt)
    if scenario.actual is not scenario.market:
        policy = kind.respond(scenario.actual, policy, scenario.policy)
    if scenario.promises:
        names = {metric.name: metric for metric in kind.lay_out(scenario.actual, policy).metrics}
        for promise in scenario.promises:
            if promise.metric not in names:
                hint = suggest(promise.metric, names)
                raise InputError(f"promises: there is no metric {promise.metric}. {hint}")
            if names[promise.metric].fraction and promise.limit > 1:
                raise InputError(f"promises: {promise.metric} is a share. Write 70% as 0.7.")
    return policy


def plan_summary(
    scenario: Scenario, plan: Plan, policy: Policy, forecast: Forecast
) -> dict[str, Any]:
    """Return what the results of solving and of running have in common."""
    kind = kind_of(scenario)
    details = plan.details | kind.study(scenario.market, plan.policy) | {"reason": plan.reason}
    return {
        "kind": scenario.kind,
        "policy": shown(policy),
        "instruction": kind.describe(policy),
        "objective": kind.objective(scenario.actual),
        "unstable": forecast.unstable,
        "details": details,
        "warnings": list(
            dict.fromkeys((*reading_warnings(scenario), *plan.warnings, *forecast.warnings))
        ),
    }


def without_steady_state(summary: dict[str, Any]) -> str:
    """Return the sentence for a market that is unstable."""
    return f"The market is overloaded and has no steady state: {as_clause(summary['unstable'])}."


def opening(summary: dict[str, Any]) -> str:
    """Return the first part of a result's sentence: what to do, or why nothing pays."""
    reason = summary["details"]["reason"]
    because = f" ({as_clause(reason)})" if reason else ""
    return f"{summary['instruction']}{because}"


def solve(scenario: Source) -> Solution:
    """Find the best policy for ``[market]``, and predict what it does in ``[actual]``.

    Raises:
        InputError: If the scenario cannot be used.
    """
    scenario = load(scenario)
    kind = kind_of(scenario)
    with blame(scenario), one_thread():
        plan = kind.solve(scenario.market, scenario.policy)
        policy = lived_policy(scenario, plan)
        forecast = kind.predict(scenario.actual, policy)
        summary = plan_summary(scenario, plan, policy, forecast)
    found = forecast.predictions
    summary["predictions"] = figures = {name: each.value for name, each in found.items()}
    summary["basis"] = {name: each.basis for name, each in found.items()}
    summary["alternative"] = forecast.alternative or None
    summary["alternatives"] = {name: each.value for name, each in forecast.alternatives.items()}
    summary["tables"] = kind.tables(Plan(policy, summary["details"]), figures)
    summary["warnings"] += [
        f"Theory expects this plan to break the promise of {each}. market optimize looks for one "
        "that keeps it."
        for each in scenario.promises
        if each.metric in figures and each.excess(figures[each.metric]) > 0
    ]
    objective = summary["objective"]
    if objective in figures:
        expected = f"{label(objective).lower()} of {number(figures[objective])}"
        summary["summary"] = f"{opening(summary)}: theory expects a {expected}."
    elif forecast.unstable:
        summary["summary"] = without_steady_state(summary)
    else:
        summary["summary"] = f"{opening(summary)}: theory has no figure for the whole of it."
    return Solution(scenario, summary)
