"""``market plan``: the schedule, the best constant policy beside it, and their confirmation."""

import os
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from analytics.distributions import Floats
from analytics.errors import InputError
from analytics.estimation import paired_difference
from analytics.threads import one_thread
from market.base.messages import blame
from market.experiments.moving_trial import objective_of, replications_for
from market.experiments.optimizing import with_requirements
from market.experiments.planning.by_theory import Theory
from market.experiments.planning.correction import CONFIRMATION, Corrector, Tried
from market.experiments.planning.problem import PlanProblem, plan_problem
from market.experiments.planning.simulated import (
    ScheduleCase,
    ScheduleOutcome,
    try_schedule,
)
from market.experiments.runner import CaseRunner, conduct
from market.model.custom import Custom
from market.model.run_spec import prepare
from market.model.sizing import with_horizon
from market.results.plan import PlanOverTime
from market.results.plan_summary import in_words
from market.results.summaries import PlanOverTimeSummary, Yardstick
from market.scenario.scenario import Scenario, Source, load, reading_warnings, units_of, written
from market.simulation.rounds import python_seconds

_SEARCH = 60  # in multiples of stress.customers, for one schedule
_GROWTH_BLOCKS, _CONFIRMATIONS = 4, 3
_SLOW = 1.5  # seconds of Python for one schedule, past which the search is cut short
_OTHER_SEED = 0x5EED_0000_0001


def plan(
    scenario: Source,
    *,
    step: float | None = None,
    require: Sequence[str] = (),
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> PlanOverTime:
    """Find the decisions for each step of time that do best and keep every promise throughout.

    Args:
        scenario: Anything that `load` takes. Its demand must move, by changes or by growth.
        step: How long each decision holds; by default one period.
        require: Further promises, as in ``"on_time.calls>=0.8"``.
        out: The folder that takes each case as it ends. The same call resumes there.
        workers: How many cores to use. It changes no figure.
        scheduler: The address of a Dask scheduler to use instead.

    Raises:
        InputError: If the scenario cannot be used, or there is nothing to plan.
    """
    scenario = with_requirements(load(scenario), require)
    with blame(scenario), one_thread():
        problem = plan_problem(scenario, step)
    request = {"command": "plan", "scenario": scenario.to_dict(), "step": step and float(step)}
    return conduct(partial(_plan, scenario, problem), scenario, request, out, workers, scheduler)


def _seed(problem: PlanProblem, number: int) -> int:
    """Return the scenario's own seed for 0, and others for other numbers."""
    return (problem.given.run.seed + number * _OTHER_SEED) % 2**63


def _plan(scenario: Scenario, problem: PlanProblem, runner: CaseRunner) -> PlanOverTime:
    with blame(scenario), one_thread():
        corrector, best = _search(problem, runner)
        constant = _best_constant(corrector, best)
        for attempt in range(_CONFIRMATIONS):
            steady = replace(corrector, blocks=1, least=np.zeros_like(corrector.least))
            best = min(steady.tried(constant.schedule), best, key=lambda each: each.rank)
            seed = _seed(problem, attempt)
            replications = CONFIRMATION * corrector.replications
            rivals = [constant.schedule] + [None] * (problem.given.adapt.operator != "fixed")
            found, *others = _confirm(problem, runner, [best.schedule, *rivals], seed, replications)
            if found["status"] != "ok":
                raise InputError(f"the plan cannot be simulated: {found['reason']}")
            # A period that the search kept and fresh customers miss needs a wider margin.
            fresh, errors = np.ravel(found["excess"]), np.ravel(found["errors"])
            missed = (fresh > 0) & (best.excess <= 0)
            if not missed.any() or attempt == _CONFIRMATIONS - 1:
                break
            corrector.extra += missed * (fresh + 2 * errors - best.excess)
            best = corrector.improve(corrector.tried(best.schedule), scale=0.1)
    settings: dict[str, object] = {"stress.at_rest": False} | (
        {"run.seed": seed} if attempt else {}
    )
    if found["promises"]:  # so that a run of the plan can tell whether they are kept
        settings["run.replications"] = max(replications, problem.given.run.replications or 0)
    planned = problem.scenario(best.schedule.tolist(), settings)
    spec, names = problem.spec, [each.decision for each in problem.decisions]
    summary: PlanOverTimeSummary = {
        "kind": scenario.kind,
        "objective": spec.kind.objective(planned.actual),
        "minimises": spec.minimises,
        "result": objective_of(found, spec.minimises),
        "promises": found["promises"],
        "trouble": found["trouble"],
        "losses": found["losses"],
        "decisions": {each.decision: each.role or "price" for each in problem.decisions},
        "constant": _yardstick(found, others[0], spec.minimises),
        "constant_policy": {
            each.decision: each.cast(row.max())
            for each, row in zip(problem.decisions, constant.schedule, strict=True)
        },
        "operator": _yardstick(found, others[1], spec.minimises) if others[1:] else None,
        "hiring_delay": problem.lead,
        "period": spec.period,
        "steps": len(problem.edges) - 1,
        "seeds": {"search": corrector.seed, "confirmation": seed},
        "replications": replications,
        "planned_scenario": written(planned),
        "warnings": [
            *reading_warnings(scenario, planning=True),
            *problem.warnings,
            *found["warnings"],
        ],
        "summary": "",
    }
    schedule = _schedule_table(problem, best.schedule, names)
    summary["summary"] = in_words(summary, schedule)
    tables = {
        "schedule": schedule,
        "timeline": pd.DataFrame({"time": spec.period_ends, **found["series"]}),
        "capacity": pd.DataFrame(found["places"], columns=["place", "time", "demand", "capacity"]),
    }
    if others[0]["status"] == "ok":
        tables["constant"] = pd.DataFrame({"time": spec.period_ends, **others[0]["series"]})
    return PlanOverTime(scenario, summary, tables)


def _search(problem: PlanProblem, runner: CaseRunner) -> tuple[Corrector, Tried]:
    """Return the best schedule that the search finds, and what found it."""
    spec, theory = problem.spec, Theory(problem, runner)
    schedule, least = theory.schedule()
    opening = np.array([each.value or 1 for each in problem.variables])[:, None]
    first = theory.with_followers(problem.feasible(np.where(np.isnan(schedule), opening, schedule)))
    shape = with_horizon(prepare(problem.scenario(first.tolist(), {}), Custom()), spec.horizon)
    replications = replications_for(shape, _SEARCH * spec.scenario.stress.customers)
    corrector = Corrector(problem, theory, runner, _seed(problem, -1), replications, least)
    if replications * python_seconds(shape) > _SLOW:
        corrector.rounds = 2
    if growth := spec.scenario.growth:  # less capacity means fewer users, so there is no floor
        whole = np.array([each.whole for each in problem.variables])[:, None]
        corrector.least = np.minimum(least, whole)
    best = corrector.tried(corrector.sized_by_load(schedule))
    if growth and best.outcome["status"] == "ok":
        users = np.nan_to_num(best.outcome["series"]["users"], nan=growth.users)
        corrector.theory = Theory(problem, runner, users)
        again = corrector.theory.schedule()[0]
        other = corrector.tried(np.where(np.isnan(again), best.schedule[: len(again)], again))
        best = min(best, other, key=lambda each: each.rank)
        best = replace(corrector, blocks=_GROWTH_BLOCKS).improve(best, scale=0.8)
    return corrector, corrector.improve(best)


def _best_constant(corrector: Corrector, best: Tried) -> Tried:
    """Return the best schedule that never changes, but for the hours at which it is closed.

    As a yardstick it is given every advantage: no hiring delay, and no margin on its promises.
    """
    variables, schedule = corrector.problem.variables, best.schedule
    least = np.array([[float(each.whole)] for each in variables]).reshape(-1, 1)
    shape = len(variables), schedule.shape[1]
    unlimited = replace(corrector.problem, lead=0, most=_without_hiring_limits(corrector.problem))
    steady = replace(corrector, problem=unlimited, blocks=1, cautious=False)
    steady.least = np.broadcast_to(least, shape)
    rows = zip(variables, schedule, strict=False)
    starts = [np.array([np.median(row) if x.role == "price" else row.max() for x, row in rows])]
    starts += [] if (by_theory := corrector.theory.constant()) is None else [by_theory]
    tried = (steady.tried(np.broadcast_to(each[:, None], shape)) for each in starts)
    return steady.improve(min(tried, key=lambda each: each.rank))


def _without_hiring_limits(problem: PlanProblem) -> Floats:
    return np.where(problem.most, problem.most.max(axis=1, keepdims=True, initial=0), 0)


def _confirm(
    problem: PlanProblem,
    runner: CaseRunner,
    schedules: list[Floats | None],
    seed: int,
    replications: int,
) -> list[ScheduleOutcome]:
    cases: list[ScheduleCase] = [
        {
            "schedule": None if each is None else each.tolist(),
            "seed": seed,
            "replications": replications,
            "final": True,
        }
        for each in reversed(schedules)  # an operator who adapts is the slowest, so it goes first
    ]
    return runner.map("Confirming on fresh seeds", try_schedule, problem, cases)[::-1]


def _yardstick(plan: ScheduleOutcome, other: ScheduleOutcome, minimises: bool) -> Yardstick:
    if other["status"] != "ok":
        return {"result": None, "gain": None, "trouble": [other["reason"]], "promises": []}
    return {
        "result": objective_of(other, minimises),
        "gain": paired_difference(np.array(plan["units"]), np.array(other["units"])),
        "trouble": other["trouble"],
        "promises": other["promises"],
    }


def _schedule_table(problem: PlanProblem, schedule: Floats, names: list[str]) -> pd.DataFrame:
    """Return a row for each step. ``order_by`` is there for a step in which servers start."""
    starts = problem.edges[:-1]
    table = pd.DataFrame({"start": starts, "end": problem.edges[1:]})
    if (clock := units_of(problem.given)).start:
        table["date"] = [f"{clock.moment(each) or ''}" for each in starts.tolist()]
    for variable, name, row in zip(problem.decisions, names, schedule, strict=True):
        table[name] = [variable.cast(each) for each in row]
    if problem.lead and (hired := [x.decision for x in problem.variables if x.role == "servers"]):
        rises = (table[hired].diff() > 0).any(axis=1)
        table["order_by"] = np.where(rises, starts - problem.lead * problem.spec.period, np.nan)
    return table
