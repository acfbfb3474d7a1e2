"""Solving a scenario, without simulating it."""

from __future__ import annotations

from typing import Any

from analytics.errors import InputError
from analytics.threads import one_thread
from market.kinds.base import Forecast, Plan, Policy, shown
from market.results.solution import Solution
from market.results.wording import as_clause, label, listed, number
from market.scenario.messages import suggest
from market.scenario.promises import Promise
from market.scenario.scenario import (
    Scenario,
    Source,
    blame,
    kind_of,
    load,
    moves,
    promises_of,
    reading_warnings,
)
from market.simulation.promises import loss_warnings, relative_miss
from policies.load import Load, steady_fluid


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


def excess_work(load: Load) -> str | None:
    """Return where patient customers bring more work than can be done, if they do anywhere."""
    fluid = steady_fluid(load)
    if not fluid.overloaded.any():
        return None
    at = int(((fluid.backlog + 1) * fluid.overloaded)[0].argmax())
    return (
        f"at {load.names[at]}, the work of customers who never leave unserved, "
        f"{fluid.work[0, at]:.6g}, must be below the capacity, {fluid.capacity[0, at]:.6g}"
    )


def plan_summary(
    scenario: Scenario, plan: Plan, policy: Policy, forecast: Forecast, custom: bool = False
) -> dict[str, Any]:
    """Return what the results of solving and of running, ``custom`` agents or not, share."""
    read = reading_warnings(scenario, custom=custom)
    kind = kind_of(scenario)
    details = plan.details | kind.study(scenario.market, plan.policy) | {"reason": plan.reason}
    return {
        "kind": scenario.kind,
        "policy": shown(policy),
        "instruction": kind.describe(policy),
        "objective": kind.objective(scenario.actual),
        "unstable": forecast.unstable,
        "details": details,
        "warnings": list(dict.fromkeys((*read, *plan.warnings, *forecast.warnings))),
    }


def without_steady_state(summary: dict[str, Any]) -> str:
    """Return the sentence for a market that is unstable."""
    return f"The market is overloaded and has no steady state: {as_clause(summary['unstable'])}."


def opening(summary: dict[str, Any]) -> str:
    """Return the first part of a result's sentence: what to do, or why nothing pays."""
    reason = summary["details"]["reason"]
    because = f" ({as_clause(reason)})" if reason else ""
    return f"{summary['instruction']}{because}"


def _promise_warnings(
    promises: list[Promise], broken: list[str], figures: dict[str, float]
) -> list[str]:
    warnings = loss_warnings(promises, figures)
    if broken:
        warnings.append(
            f"Theory expects this plan to break the promise of {listed(broken)}. market optimize "
            "looks for one that keeps it."
        )
    if unknown := [str(each) for each in promises if each.metric not in figures]:
        warnings.append(
            f"Theory cannot say whether this plan keeps the promise of {listed(unknown)}. market "
            "run finds out."
        )
    return warnings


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
        if why := not forecast.unstable and excess_work(
            Load(kind.lay_out(scenario.actual, policy))
        ):
            forecast = Forecast(unstable=why)
        summary = plan_summary(scenario, plan, policy, forecast)
    found = forecast.predictions
    summary["predictions"] = figures = {name: each.value for name, each in found.items()}
    summary["basis"] = {name: each.basis for name, each in found.items()}
    summary["alternative"] = forecast.alternative or None
    summary["alternatives"] = {name: each.value for name, each in forecast.alternatives.items()}
    summary["tables"] = kind.tables(Plan(policy, summary["details"]), figures)
    promises = [] if forecast.unstable else promises_of(scenario, scenario.actual, policy)
    broken = [
        str(each)
        for each in promises
        if each.metric in figures and relative_miss(each, figures[each.metric]) > 0
    ]
    summary["warnings"] += _promise_warnings(promises, broken, figures)
    but = f", and to break the promise of {listed(broken, 2)}" if broken else ""
    objective = summary["objective"]
    if objective in figures:
        expected = f"{label(objective).lower()} of {number(figures[objective])}"
        summary["summary"] = f"{opening(summary)}: theory expects a {expected}{but}."
    elif forecast.unstable:
        summary["summary"] = without_steady_state(summary)
    else:
        summary["summary"] = f"{opening(summary)}: theory has no figure for the whole of it."
    return Solution(scenario, summary)
