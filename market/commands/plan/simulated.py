"""What a schedule does in each period: by the forward equations, or in simulation."""

from typing import Literal, TypedDict

import numpy as np

from analytics.ledger import TIME, qualified
from market.commands.plan.problem import PlanProblem, Table
from market.experiments.cases import SimulatedCase, simulated_case
from market.model.own_code import any_engine
from market.model.run_spec import RunSpec
from market.scenario.scenario import load
from market.schema.promises import Promise
from market.simulation.assessment import Assessment
from market.simulation.budget import GROUPS, Budget, RunLength
from market.simulation.evaluation import evaluate
from market.simulation.fluid import offered_and_capacity
from market.simulation.outcome import Outcome
from market.simulation.sample import Sample
from market.simulation.timeline import timeline_table
from market.simulation.transient import exact_periods

QUICK = 1.5e7  # work of the forward equations that takes about as long as simulating a schedule
RUNNING_OUT = "running out"
_CASH_MARGIN = 3.0  # standard deviations of the cash that a replication needs


class ScheduleCase(TypedDict):
    """A schedule, or None for the scenario as it was given; and how to judge it."""

    schedule: Table | None
    seed: int
    replications: int
    method: Literal["exact", "simulation", "confirmation"]  # "exact" simulates where it must


class ScheduleOutcome(SimulatedCase, total=False):
    """A judged schedule. The lists of ``excess`` have an entry for each promise and period."""

    earned: list[list[float]]  # for each of the GROUPS, in each period
    excess: list[list[float]]
    errors: list[list[float]]
    room: list[float]  # for each promise, the share of its limit by which perfect service beats it
    sought: list[str]  # the promise of each row of excess
    backlog: float  # the customers of the overloads that have not cleared when the run ends
    short_of_cash: dict[str, float]  # see `_short_of_cash`
    series: dict[str, list[float]]
    places: list[dict[str, object]]


def try_schedule(problem: PlanProblem, case: ScheduleCase) -> ScheduleOutcome:
    """Judge a schedule. Only a confirmation pays for its changes, and has all that a page needs."""
    final = case["method"] == "confirmation"
    settings: dict[str, object] = {"run.seed": case["seed"], **any_engine(problem.given)}
    if case["schedule"] is None:
        scenario = load(problem.given, settings)
    else:
        base = problem.base if final else problem.spec.scenario
        scenario = problem.scheduled(base, case["schedule"], settings)

    def simulate(replications: int) -> Outcome:
        length = RunLength(problem.spec.horizon, replications, case["seed"])
        return evaluate(scenario, budget=Budget(length, exact_promises=final, settle=final))

    if case["method"] == "exact":
        outcome = simulate(GROUPS)  # a short simulation still has to find the overloads
        if figures := exact_figures(outcome.spec, 3 * QUICK):
            backlog, series = _backlog(outcome.assessment), _series(problem, outcome.sample)
            return {**simulated_case(outcome), "backlog": backlog, "series": series, **figures}
    outcome = simulate(case["replications"])
    sample, assessment = outcome.sample, outcome.assessment
    parts, own = {each.part for each in problem.variables}, len(assessment.promises)
    own -= len(scenario.promises)
    # A part that is not planned meets its own promises just at their limit, whatever the plan.
    sought = [
        each
        for at, each in enumerate(assessment.promises)
        if at >= own or None in parts or each.promise.metric.split(".")[1:2] in [[p] for p in parts]
    ]
    excess, errors = np.zeros((2, len(sought), len(sample.spec.period_ends)))
    for row, verdict in enumerate(sought):
        excess[row] = -1.0
        for period, (miss, error) in verdict.by_period.items():
            excess[row, period], errors[row, period] = miss, error
    shown = [sample.spec.objective, "cumulative_profit"]
    shown += [each.promise.metric for each in assessment.promises]
    return {
        **simulated_case(outcome),
        "earned": outcome.paired.score_by_period.tolist(),
        "excess": excess.tolist(),
        "errors": errors.tolist(),
        "room": [_room(each.promise, sample.spec) for each in sought],
        "sought": [str(each.promise) for each in sought],
        "backlog": _backlog(assessment),
        "short_of_cash": _short_of_cash(sample),
        "series": _series(problem, sample, *shown * final),
        "places": offered_and_capacity(sample) if final else [],
    }


def _room(promise: Promise, spec: RunSpec) -> float:
    metric = spec.first_layout.metrics[spec.first_layout.columns[promise.metric]]
    return -promise.relative_excess(1.0) if metric.fraction and promise.at_least else 1.0


def _short_of_cash(sample: Sample) -> dict[str, float]:
    """Return by what share the cash falls short: in the worst replication, and with a margin."""
    cash, needed = sample.spec.scenario.cash, sample.course.cash_needed
    if cash is None:
        return {}
    with_margin = float(np.mean(needed) + _CASH_MARGIN * np.std(needed, ddof=1))
    needs = {RUNNING_OUT: max(needed), "margin of cash": with_margin}
    return {name: 1 - cash / need for name, need in needs.items() if need > cash}


def _backlog(assessment: Assessment) -> float:
    return sum(max(each.backlog, 1.0) for each in assessment.spells if each.cleared is None)


def exact_figures(spec: RunSpec, work: float) -> ScheduleOutcome | None:
    """Return the earnings and the misses, if the forward equations give them within ``work``."""
    figures, layout = exact_periods(spec, work), spec.first_layout
    objective = spec.objective
    if not figures or layout.metrics[layout.columns[objective]].bottom != TIME:
        return None
    earned = figures[objective] * np.diff(spec.period_ends, prepend=0)
    excess = [list(map(x.relative_excess, figures[x.metric])) for x in spec.scenario.promises]
    own_promises = spec.kind.promises(spec.scenario.actual, spec.policy)
    if own_promises or np.isnan(earned).any() or any(np.isnan(row).all() for row in excess):
        return None
    return {
        "status": "ok",
        "earned": [(spec.sign * earned).tolist()] * GROUPS,
        "excess": np.nan_to_num(excess, nan=-1.0).tolist(),
        "errors": np.zeros_like(excess).tolist(),
        "room": [_room(each, spec) for each in spec.scenario.promises],
    }


def _series(problem: PlanProblem, sample: Sample, *shown: str) -> dict[str, list[float]]:
    """Return both sides' numbers and the utilizations by period, and ``shown`` with intervals."""
    utilizations = filter(None, (each.utilization for each in problem.variables))
    names = ["users", "weighted_users", "ready_providers", *utilizations, *shown]
    if shown:
        names = [
            x for name in names for x in (name, qualified(name, "low"), qualified(name, "high"))
        ]
    blank = np.full((len(sample.spec.period_ends), len(sample.spec.first_layout.reported)), np.nan)
    timeline = timeline_table(sample, blank)
    return {name: timeline[name].tolist() for name in names if name in timeline}
