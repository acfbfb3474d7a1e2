"""Solving a scenario, without simulating it."""

from analytics.errors import InputError
from analytics.threads import one_thread
from market.base.labels import code, place_label, promise_in_words
from market.base.messages import blame
from market.base.units import using
from market.base.wording import series
from market.commands.solve.result import Solution
from market.commands.solve.sentences import in_words
from market.commands.solve.summary import PlanFields, SolveSummary
from market.kinds.base import Plan
from market.kinds.forecast import Forecast
from market.results.actions import action_in_words
from market.results.decisions import policy_in_words
from market.scenario.policy import opening_plan, policy_in_force
from market.scenario.scenario import (
    Scenario,
    Source,
    kind_of,
    load,
    promises_of,
    reading_warnings,
    units_of,
)
from market.schema.promises import Promise
from market.simulation.promises import loss_warnings, relative_miss
from policies.adaptive.state import Policy
from policies.fluid import excess_work
from policies.load import Load


def plan_summary(scenario: Scenario, plan: Plan, policy: Policy, forecast: Forecast) -> PlanFields:
    """Return what the results of solving and of running share."""
    read = reading_warnings(scenario)
    kind = kind_of(scenario)
    details = plan.details | kind.study(scenario.market, plan.policy) | {"reason": plan.reason}
    if forecast.outside:
        details["outside_theory"] = forecast.outside
    return {
        "kind": scenario.kind,
        "policy": dict(policy),
        "instruction": policy_in_words(scenario, policy),
        "objective": kind.objective(scenario.actual),
        "unstable": forecast.unstable,
        "details": details,
        "warnings": list(dict.fromkeys((*read, *plan.warnings, *forecast.warnings))),
    }


def _promise_warnings(
    promises: list[Promise], broken: list[Promise], figures: dict[str, float]
) -> list[str]:
    warnings = []
    if names := [promise_in_words(each) for each in broken]:
        warnings.append(
            f"Theory expects this plan to break the promise of {series(names)}. "
            f"{code('market optimize')} looks for one that keeps it."
        )
    if names := [promise_in_words(each) for each in promises if each.metric not in figures]:
        warnings.append(
            f"Theory cannot say whether this plan keeps the promise of {series(names)}. "
            f"{code('market run')} finds out."
        )
    return warnings


def solve(scenario: Source) -> Solution:
    """Find the best policy for ``[market]``, and predict what it does in ``[actual]``.

    Raises:
        InputError: If the scenario cannot be used.
    """
    scenario = load(scenario)
    if scenario.rules:
        raise InputError(
            f"{scenario.name}: theory does not allow for your own code, which [[rules]] records. "
            "Solve the scenario without it, or search with market.optimize."
        )
    with blame(scenario), one_thread(), using(units_of(scenario)):
        return _solve(scenario)


def _solve(scenario: Scenario) -> Solution:
    kind = kind_of(scenario)
    plan = opening_plan(scenario)
    policy = policy_in_force(scenario, plan)
    forecast = kind.predict(scenario.actual, policy)
    layout = None if forecast.unstable else kind.lay_out(scenario.actual, policy)
    if layout and (why := excess_work(Load(layout), place_label)):
        forecast = Forecast(unstable=why)
    fields = plan_summary(scenario, plan, policy, forecast)
    found = forecast.predictions
    figures = {name: each.value for name, each in found.items()}
    summary: SolveSummary = {
        **fields,
        "predictions": figures,
        "basis": {name: each.basis for name, each in found.items()},
        "alternative": forecast.alternative or None,
        "alternatives": {name: each.value for name, each in forecast.alternatives.items()},
        "tables": kind.tables(Plan(policy, fields["details"]), figures),
        "summary": "",
    }
    promises = [] if forecast.unstable else promises_of(scenario, scenario.actual, policy)
    broken = [
        each
        for each in promises
        if each.metric in figures and relative_miss(each, figures[each.metric]) > 0
    ]
    if layout:
        summary["warnings"] += loss_warnings(promises, figures, layout)
    summary["warnings"] += _promise_warnings(promises, broken, figures)
    better = summary["alternatives"] if forecast.alternative == kind.better_theory else {}
    words = in_words(scenario, summary, action_in_words(scenario, policy), figures | better, broken)
    return Solution(scenario, {**summary, **words})
