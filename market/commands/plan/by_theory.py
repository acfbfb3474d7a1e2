"""The first schedule: each step's best by theory, joined up by dynamic programming."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import TypedDict

import numpy as np

from analytics.distributions import Floats
from analytics.errors import InputError
from market.commands.plan.problem import NO_DEMAND, PlanProblem, with_open_sizes
from market.experiments.cases import CaseOutcome
from market.experiments.runner import CaseRunner
from market.kinds.step_theory import StepTheory
from market.model.run_spec import RunSpec
from market.schema.fields import Variability
from market.simulation.mean_field import unhindered_users
from market.simulation.provider_field import expected_funnel
from policies.adaptive.state import Policy
from policies.solvers.schedule import best_path

_MOST_MOMENTS, _MOST_VALUES = 8, 600
Moments = list[list[float]]  # the values of the moving keys, in order of demand


class StepCase(TypedDict):
    """A step to solve. If ``decisions`` are given, only those that follow from them are wanted."""

    moments: Moments
    decisions: list[float] | None
    ready: int | None  # the providers who can work, if they are recruited


class StepOutcome(CaseOutcome, total=False):
    """Theory's answer for one step. It has no ``best`` if theory has no objective."""

    best: list[float]
    stable: list[float]
    curves: list[list[tuple[float, float]]]
    followers: list[float]


@dataclass(frozen=True)
class TheoryProblem:
    """A plan's problem, with the ``spec`` that its kind's solver takes."""

    problem: PlanProblem
    spec: RunSpec


def solve_step(shared: TheoryProblem, case: StepCase) -> StepOutcome:
    """Return one step's best decisions, starting from the kind's own plan for its peak."""
    problem, spec, kind = shared.problem, shared.spec, shared.spec.kind
    scenario, policy = spec.scenario, spec.policy
    variables = [each for each in problem.variables if each.role != "marketing"]
    if problem.campaigns and not variables:
        return {"status": "ok"}
    moments, idle = [tuple(values) for values in case["moments"]], False
    try:
        worlds = list(map(spec.schedule.world, moments))
    except InputError:  # servers that cost nothing while a place is closed have no best number
        worlds = list(map(problem.spec.schedule.world, moments))
        idle = max(map(spec.schedule.demand, moments)) < NO_DEMAND
    with suppress(InputError):
        policy = kind.hindsight_plan(worlds[-1], scenario.policy).policy
    policy |= spec.schedule.scheduled(moments[-1])
    if case["ready"] is not None:
        policy = kind.recruiting().with_typical_ready(scenario.actual, policy, case["ready"])
    following = {each.decision for each in problem.followers}

    def complete(world: Variability, policy: Policy) -> Policy:
        found = kind.followers(worlds[-1], policy, problem.base.adapt) if following else []
        policy |= {each.decision: each.value for each in found if each.decision in following}
        return kind.respond(world, policy, kind.held())

    if case["decisions"] is not None:
        pairs = zip(variables, case["decisions"], strict=True)
        policy = complete(worlds[-1], policy | {x.decision: x.cast(value) for x, value in pairs})
        return {"status": "ok", "followers": [policy[each.decision] for each in problem.followers]}
    theory = StepTheory(kind, worlds, policy, variables, scenario.promises, complete)
    found = ((each, policy.get(each.decision) or each.value) for each in variables)
    best = theory.best(
        {
            each.decision: each.cast(min(x if 0 < x < math.inf else 1, each.most))
            for each, x in found
        }
    )
    if theory.score(best).objective == -math.inf:
        return {"status": "ok"}
    marketing = [each.variable.value for each in problem.campaigns]  # which theory leaves as it is
    curves = [theory.curve(best, each.decision) for each in variables if problem.change_cost]
    return {
        "status": "ok",
        "best": [0.0 if idle and x.role == "servers" else best[x.decision] for x in variables]
        + marketing,
        "stable": [
            0 if each.role in ("price", "marketing") else theory.least_stable(best, each.decision)
            for each in problem.variables
        ],
        "curves": curves,
    }


class Theory:
    """Theory's schedules for one path of demand.

    Args:
        users: In a market that grows by them, how many there are at the end of each period,
            weighted by their visits. If left out, as many as if no visit were bad.
        ready: Where providers are recruited, how many can work then. If left out, as many as if
            all of them worked.
    """

    def __init__(
        self,
        problem: PlanProblem,
        runner: CaseRunner,
        users: Floats | None = None,
        ready: Sequence[float] | None = None,
    ) -> None:
        self._problem, self._runner, spec = problem, runner, problem.spec
        self._shared = TheoryProblem(problem, with_open_sizes(problem))
        if growth := spec.scenario.growth:
            users = unhindered_users(spec, weighted=True) if users is None else users
            path = np.append(growth.users * growth.first_users_weight, users)
            spec = spec.with_users(np.append(0.0, spec.period_ends), path)
        self._ready: Floats | None = None  # in each step
        if recruitment := spec.scenario.recruitment:
            times, levels = (
                np.append(0.0, spec.period_ends),
                np.append(recruitment.signed_up, ready or ()),
            )
            if ready is None:
                times, levels, *_ = expected_funnel(spec)
            self._ready = np.interp(
                (problem.edges[1:] + problem.edges[:-1]) / 2, times, np.nan_to_num(levels)
            )
        lengths = np.diff(problem.edges)
        counts = np.ceil(lengths / spec.period - 1e-9).astype(int)
        counts *= 1 + 2 * (spec.schedule.swings(problem.edges) > 0.25 * counts)
        self._demand = spec.schedule.demand
        self._moments = [
            [[float(f"{value:.6g}") for value in values] for values in step]
            for step in spec.moments(problem.edges, counts)
        ]

    def _sample(self, moments: Moments) -> Moments:
        """Return a few of the moments, evenly by demand, the busiest included."""
        ordered = sorted(moments, key=lambda values: self._demand(tuple(values)))
        count = min(len(ordered), _MOST_MOMENTS)
        return [ordered[round(at)] for at in np.linspace(0, len(ordered) - 1, count)]

    def _solve(self, steps: list[Moments], schedule: Floats | None = None) -> list[StepOutcome]:
        columns = [None] * len(steps) if schedule is None else schedule.T.tolist()
        ready: Sequence[int | None] = [None] * len(steps)
        if self._ready is not None:  # for one step that is the whole run, their mean
            ready = [max(round(x.mean()), 1) for x in np.array_split(self._ready, len(steps))]
        cases: list[StepCase] = [
            {"moments": self._sample(moments), "decisions": column, "ready": count}
            for moments, column, count in zip(steps, columns, ready, strict=True)
        ]
        outcomes = self._runner.map("Planning by theory", solve_step, self._shared, cases)
        for outcome in (each for each in outcomes if each["status"] != "ok"):
            raise InputError(f"a step cannot be planned: {outcome['reason']}")
        return outcomes

    def schedule(self) -> tuple[Floats, Floats]:
        """Return the best schedule, with NaN where theory has none, and the smallest stable one.

        Where a step needs more than its upper bound, the schedule holds what it needs.
        """
        problem, outcomes = self._problem, self._solve(self._moments)
        variables = problem.variables
        unknown, none = [math.nan] * len(variables), [0.0] * len(variables)
        best = np.transpose([each.get("best", unknown) for each in outcomes])
        stable = np.transpose([each.get("stable", none) for each in outcomes])
        needed = best.copy()
        if problem.change_cost and not np.isnan(best).any():
            for at in np.flatnonzero(~problem.marketed):
                curves = [np.array(each["curves"][at]) for each in outcomes]
                best[at] = self._joined_up(curves, best[at], problem.most[at], problem.hired[at])
        return np.where(needed > problem.most, needed, best), stable

    def _joined_up(self, curves: list[Floats], best: Floats, most: Floats, hired: bool) -> Floats:
        """Return one variable's best schedule when changes cost, by dynamic programming."""
        best = np.minimum(best, most)
        values = np.arange(best.min(), best.max() + 1) if hired else np.unique(best)
        values = np.union1d(values[:: -(-len(values) // _MOST_VALUES)], values[-1:])
        earnings = np.array(
            [
                np.interp(values, curve[:, 0], curve[:, 1], left=-np.inf, right=-np.inf)
                for curve in curves
            ]
        )
        for row, own, cap in zip(earnings, best, most, strict=True):
            row[values > cap] = -np.inf
            if not np.isfinite(row).any():
                row[np.abs(values - own).argmin()] = 0.0
        lengths = np.diff(self._problem.edges)[:, None]
        return best_path(values, earnings * lengths, self._problem.change_cost, hired)

    def constant(self) -> Floats | None:
        """Return the best decisions for the whole run, if theory has any."""
        best = self._solve([[each for step in self._moments for each in step]])[0].get("best")
        return None if best is None else np.array(best)

    def with_followers(self, schedule: Floats, constant: bool = False) -> Floats:
        """Return a schedule's searched rows, and below them those that theory derives."""
        searched, steps = schedule[: len(self._problem.variables)], self._moments
        if not self._problem.followers:
            return searched
        if constant:
            steps = [self._sample([each for step in steps for each in step])] * len(steps)
        found = [each["followers"] for each in self._solve(steps, searched)]
        return np.vstack([searched, np.transpose(found)])
