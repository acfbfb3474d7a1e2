"""``market plan``: the schedule, the best constant policy beside it, and their confirmation."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from analytics.distributions import Floats
from analytics.errors import InputError
from analytics.estimation import paired_difference
from analytics.threads import one_thread
from market.base.labels import promise_in_words
from market.base.messages import blame
from market.commands.plan.problem import PlanProblem, in_world, plan_problem
from market.commands.plan.result import PlanOverTime
from market.commands.plan.scoring import CONFIRMATION, ScheduleScorer, Tried
from market.commands.plan.searching import PlanSearch
from market.commands.plan.sentences import in_words
from market.commands.plan.simulated import (
    RUNNING_OUT,
    ScheduleCase,
    ScheduleOutcome,
    try_schedule,
)
from market.commands.plan.summary import PlanOverTimeSummary, Yardstick
from market.experiments.campaigns import campaign_warnings, without_campaigns
from market.experiments.cases import objective_of
from market.experiments.confidence import Reliability, check_confidence
from market.experiments.requirements import with_requirements
from market.experiments.runner import CaseRunner, conduct
from market.experiments.worlds import HeldPlan, hold_plan
from market.model.own_code import with_own_code
from market.results.actions import action_in_words, basis_in_words
from market.scenario.own_code import Policies
from market.scenario.policy import opening_plan, policy_in_force
from market.scenario.scenario import Scenario, Source, reading_warnings, units_of, written

_CONFIRMATIONS = 3
_OTHER_SEED = 0x5EED_0000_0001


def plan(
    scenario: Source,
    *,
    step: float | None = None,
    confidence: float | None = None,
    require: Sequence[str] = (),
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    agents: Sequence[type] = (),
    policies: Policies | None = None,
) -> PlanOverTime:
    """Find the decisions for each step of time that do best and keep every promise throughout.

    Args:
        scenario: Anything that `load` takes. Its demand must move, by changes or by growth.
        step: How long each decision holds; by default one period.
        confidence: Keep the promises in this share of the worlds that ``[stress]`` describes.
        require: Further promises, as in ``"on_time.calls>=0.8"``.
        out: The folder that takes each case as it ends. The same call resumes there.
        workers: How many cores to use. It changes no figure.
        scheduler: The address of a Dask scheduler to use instead.
        agents: Your own agents, as for `run`.
        policies: Your own rules, as for `run`. What they decide is not planned.

    Raises:
        InputError: If the scenario cannot be used, or there is nothing to plan.
    """
    scenario = with_requirements(with_own_code(scenario, agents, policies), require)
    with blame(scenario), one_thread():
        problem = plan_problem(scenario, step)
        if confidence is not None:
            check_confidence(confidence, problem.base, problem.spec.policy)
    request = {
        "command": "plan",
        "scenario": scenario.to_dict(),
        "step": step and float(step),
        "confidence": confidence,
    }
    experiment = partial(_plan, scenario, problem, confidence)
    return conduct(experiment, scenario, request, out, workers, scheduler)


def _seed(problem: PlanProblem, number: int) -> int:
    """Return the scenario's own seed for 0, and others for other numbers."""
    return (problem.given.run.seed + number * _OTHER_SEED) % 2**63


def _search(problem: PlanProblem, runner: CaseRunner) -> tuple[PlanSearch, Tried, Tried]:
    """Return a search, with the best constant policy and the best schedule that it has found."""
    search = PlanSearch(problem, runner, _seed(problem, -1))
    constant = search.best_constant()
    return search, *search.within_cash(constant, search.best_schedule(constant))


def _held(problem: PlanProblem, baseline: HeldPlan, best: Tried) -> HeldPlan:
    """Return a schedule as a plan to hold in the worlds of ``baseline``."""
    planned = problem.scheduled(problem.base, best.schedule.tolist(), {})
    return replace(baseline, scenario=planned, plan=opening_plan(planned))


def _search_in_world(
    problem: PlanProblem, runner: CaseRunner, baseline: HeldPlan, hard: dict[str, float]
) -> tuple[tuple[PlanSearch, Tried, Tried], HeldPlan]:
    found = _search(in_world(problem, baseline.factors, hard), runner.within(hard))
    return found, _held(problem, baseline, found[-1])


def _plan(
    scenario: Scenario, problem: PlanProblem, confidence: float | None, runner: CaseRunner
) -> PlanOverTime:
    with blame(scenario), one_thread():
        if confidence is None:
            search, constant, best = _search(problem, runner)
        else:
            baseline = hold_plan(problem.base, behaviour=bool(scenario.stress.behaviour))
            factors = without_campaigns(baseline.factors, problem.campaigns)
            baseline = replace(baseline, factors=factors)
            reliability = Reliability(runner, baseline, confidence)
            solve = partial(_search_in_world, problem, runner, baseline)
            (search, constant, best), _ = reliability.search(solve)
        scorer = search.scorer
        replications = CONFIRMATION * scorer.replications
        yardsticks = [constant.schedule] + [None] * (problem.given.adapt.operator != "fixed")
        for attempt in range(_CONFIRMATIONS):
            seed = _seed(problem, attempt)
            found, *others = _confirm(
                problem, runner, [best.schedule, *yardsticks], seed, replications
            )
            if found["status"] != "ok":
                raise InputError(f"the plan cannot be simulated: {found['reason']}")
            if attempt == _CONFIRMATIONS - 1 or not (safer := search.safer(best, found, attempt)):
                break
            best = safer
        # The stated inputs cannot show that the constant policy is as safe in other worlds.
        if confidence is None and _does_better(others[0], found):
            best, found = constant, others[0]
    settings: dict[str, object] = {"run.seed": seed} if attempt else {}
    if found["promises"]:  # so that a run of the plan can tell whether they are kept
        settings["run.replications"] = max(replications, problem.given.run.replications or 0)
    planned = problem.scheduled(problem.base, best.schedule.tolist(), settings)
    spec = replace(problem.spec, scenario=problem.base)
    peaks = {x.key: row.max() for x, row in zip(problem.decisions, best.schedule, strict=True)}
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
        "hiring_delay": round(problem.lead / spec.decision_interval),
        "period": spec.period,
        "steps": len(problem.edges) - 1,
        "seeds": {"search": scorer.seed, "confirmation": seed},
        "replications": replications,
        "planned_scenario": written(planned),
        "warnings": [
            *reading_warnings(scenario, planning=True),
            *problem.warnings,
            *campaign_warnings(problem.given, peaks),
            *_given_up(scorer, found),
            *found["warnings"],
        ],
        "summary": "",
    }
    if confidence is not None:
        summary["confidence"] = reliability.confirm(_held(problem, baseline, best))
    schedule = _schedule_table(problem, best.schedule)
    tables = {
        "schedule": schedule,
        "timeline": pd.DataFrame({"time": spec.period_ends, **found["series"]}),
        "capacity": pd.DataFrame(found["places"], columns=["place", "time", "demand", "capacity"]),
    }
    if others[0]["status"] == "ok":
        tables["constant"] = pd.DataFrame({"time": spec.period_ends, **others[0]["series"]})
    policy = policy_in_force(planned, opening_plan(planned))
    basis = basis_in_words(scenario, policy, [each.key for each in problem.variables])
    action = action_in_words(planned, policy, campaigns=[each.key for each in problem.campaigns])
    words = in_words(summary, action, basis, tables["timeline"])
    return PlanOverTime(scenario, {**summary, **words}, tables)


def _given_up(scorer: ScheduleScorer, found: ScheduleOutcome) -> Iterator[str]:
    """Yield a warning for each promise that is missed where the search had waived it."""
    excess = np.array(found["excess"])
    allowed = [scorer.allowed.get(at, 0.0) for at in range(excess.size)]
    waived = np.isinf(allowed).reshape(excess.shape) & (excess > 0)
    for promise, periods in zip(found["sought"], waived, strict=True):
        if count := periods.sum():
            yield (
                f"Nothing that was tried keeps the promise of {promise_in_words(promise)} in "
                f"{count:,} of {len(periods):,} periods, so the plan buys nothing for it there."
            )


def _does_better(constant: ScheduleOutcome, plan: ScheduleOutcome) -> bool:
    """Return whether, on fresh seeds, the constant policy is sound and the plan is the worse."""
    if constant["status"] != "ok" or constant["backlog"] > plan["backlog"]:
        return False
    runs_out = [RUNNING_OUT in each["short_of_cash"] for each in (constant, plan)]
    if runs_out[0] != runs_out[1]:
        return runs_out[1]
    theirs, ours = ([each["status"] for each in x["promises"]] for x in (constant, plan))
    sound = not constant["overload"] and set(theirs) <= {"kept"}
    if sound and (plan["overload"] or "broken" in ours):
        return True
    misses = [np.maximum(each["excess"], 0).sum() for each in (constant, plan)]
    as_sound = theirs.count("kept") >= ours.count("kept") and misses[0] <= misses[1]
    return as_sound and np.sum(constant["earned"]) > np.sum(plan["earned"])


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
            "method": "confirmation",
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


def _schedule_table(problem: PlanProblem, schedule: Floats) -> pd.DataFrame:
    """Return a row for each step. ``order_by`` is there for a step in which servers start."""
    starts = problem.edges[:-1]
    table = pd.DataFrame({"start": starts, "end": problem.edges[1:]})
    if (clock := units_of(problem.given)).start:
        table["date"] = [f"{clock.moment(each) or ''}" for each in starts.tolist()]
    for variable, row in zip(problem.decisions, schedule, strict=True):
        table[variable.decision] = [variable.cast(each) for each in row]
    if problem.lead and (hired := [x.decision for x in problem.variables if x.role == "servers"]):
        rises = (table[hired].diff() > 0).any(axis=1)
        table["order_by"] = np.where(rises, starts - problem.lead, np.nan)
    return table
