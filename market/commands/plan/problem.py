"""What a plan over time decides, within which limits, and the scenario that a schedule gives."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from analytics.distributions import Floats
from analytics.errors import InputError
from market.base import limits
from market.base.labels import key_label
from market.base.units import using
from market.base.wording import listed
from market.experiments.campaigns import Campaign, campaigns_of
from market.experiments.factors import Factor, perturb
from market.kinds.variables import DecisionVariable
from market.model.own_code import any_engine, overruled
from market.model.run_spec import RunSpec, prepare
from market.model.sizing import first_size, with_horizon
from market.scenario.scenario import (
    Scenario,
    changes_without,
    decision_of,
    grows,
    kind_of,
    load,
    movable_keys,
    promises_of,
    units_of,
    written,
)
from market.schema.document import get_key

_NOTHING_MOVES = (
    "nothing in this market moves but what is decided. Say how demand moves in [[changes]] or "
    "[growth], or find the best constant policy with market optimize."
)
NO_DEMAND = 10 * limits.SMALLEST

Table = list[list[float]]  # a schedule as plain data: a row for each decision, a column a step


@dataclass(frozen=True)
class PlanProblem:
    """What all the cases of a plan share.

    Attributes:
        given: The user's scenario, with its horizon and period made explicit.
        base: The same without its operator, and without the changes that the plan replaces.
        spec: ``base`` as the search runs it. Changes are free, since the search adds their cost
            itself. If there are no promises, its periods are the steps, whatever ``run.period`` is.
        variables: The decisions that are searched.
        followers: The decisions that theory derives from those.
        edges: The times between the steps, from 0 to the horizon.
        least: The lower bound of each variable in each step, and ``most`` the upper bound.
        lead: How long before they start servers must be ordered.
        campaigns: The marketing that is planned. Its rates are the last of the variables.
    """

    given: Scenario
    base: Scenario
    spec: RunSpec
    variables: list[DecisionVariable]
    followers: list[DecisionVariable]
    edges: Floats
    least: Floats
    most: Floats
    lead: float
    warnings: list[str]
    campaigns: list[Campaign]

    @property
    def decisions(self) -> list[DecisionVariable]:
        """The rows of a whole schedule."""
        return [*self.variables, *self.followers]

    @property
    def change_cost(self) -> float:
        return self.base.adapt.change_cost

    @property
    def has_promises(self) -> bool:
        return _has_promises(self.spec)

    @cached_property
    def hired(self) -> np.ndarray:
        """Which of the variables are numbers of servers."""
        return np.array([each.role == "servers" for each in self.variables], bool)

    @cached_property
    def marketed(self) -> np.ndarray:
        """Which of the variables are rates of marketing."""
        return np.array([each.role == "marketing" for each in self.variables], bool)

    def feasible(self, schedule: Floats) -> Floats:
        """Return the searched rows of a schedule, rounded and within their bounds.

        The number of servers cannot rise until the first that are ordered can start.
        """
        schedule = np.maximum(schedule[: len(self.variables)], self.least)
        early = _early_steps(self.edges, self.lead)
        for row, variable in zip(schedule, self.variables, strict=True):
            if variable.role == "servers":
                row[:early] = np.maximum.accumulate(row[:early][::-1])[::-1]
            row[:] = [value if variable.whole else float(f"{value:.5g}") for value in row]
        return np.minimum(schedule, self.most)

    def towards(self, schedule: Floats, other: Floats, share: float, periods: np.ndarray) -> Floats:
        """Return the searched rows, moved a ``share`` of the way to ``other`` in some periods."""
        ends, so_far = np.append(0, self.spec.period_ends), np.append(0, periods.cumsum())
        steps = np.diff(np.interp(self.edges, ends, so_far)) > 1e-9
        rows = schedule[: len(self.variables)]
        move = share * steps * (other[: len(rows)] - rows)
        return rows + np.where([[each.whole] for each in self.variables], np.ceil(move), move)

    def cost_of_changes(self, schedule: Floats) -> float:
        """Return what the changes of a schedule cost in all."""
        jumps = np.abs(np.diff(schedule, axis=1))
        hired = np.array([each.role == "servers" for each in self.decisions], bool)
        jumps[np.flatnonzero(self.marketed)] = 0  # which are free in the simulation too
        return self.change_cost * float(jumps[hired].sum() + np.count_nonzero(jumps[~hired]))

    def scheduled(self, base: Scenario, schedule: Table, settings: dict[str, object]) -> Scenario:
        """Return a scenario with a schedule in it: the opening in its policy, then changes."""
        fixed: dict[str, object] = {}
        changes = written(base).get("changes", [])
        for variable, row in zip(self.decisions, schedule, strict=True):
            values = [variable.cast(each) for each in row]
            fixed[variable.key] = values[0]
            if moments := (np.flatnonzero(np.diff(values)) + 1).tolist():
                changes.append(
                    {
                        "key": variable.key.removeprefix("market."),
                        "shape": "table",
                        "times": [float(f"{self.edges[at]:.14g}") for at in moments],
                        "values": [values[at] for at in moments],
                    }
                )
        return load(base, fixed | {"changes": changes or None} | settings)


def _early_steps(edges: Floats, lead: float) -> int:
    """Return how many steps begin before the first recruits can come."""
    return int(np.searchsorted(edges[:-1], lead * (1 - 1e-9)))


def _has_promises(spec: RunSpec) -> bool:
    return bool(promises_of(spec.scenario, spec.scenario.actual, spec.policy))


def plan_problem(scenario: Scenario, step: float | None) -> PlanProblem:
    """Return the problem of planning a scenario in steps of that length, or else in periods.

    Raises:
        InputError: If nothing moves, nothing can be decided, or the step cannot be used.
    """
    if step is not None and not (isinstance(step, int | float) and 0 < step < math.inf):
        raise InputError(f"--step {step}: give a length of time above 0.")
    if step is not None and not limits.SMALLEST <= step <= limits.LARGEST:
        raise InputError(
            f"--step {step}: give a length from {limits.SMALLEST} to {limits.LARGEST}."
        )
    if step and scenario.run.horizon:  # before it can become the period
        _edges(scenario.run.horizon, step)
    if not (scenario.changes or grows(scenario)):
        raise InputError(_NOTHING_MOVES)
    warnings = []
    if scenario.promises and (costs := kind_of(scenario).unit_costs(scenario.actual)):
        scenario = load(scenario, costs)
        warnings.append(
            "Nothing in this market has a price or a cost, so each server is taken to cost 1 per "
            "unit of time. The plan then keeps the promises with the least server time."
        )
    scenario = load(scenario, None if scenario.run.period or not step else {"run.period": step})
    opening = first_size(prepare(scenario), unstable=False).spec
    given = load(scenario, {"run.horizon": opening.horizon, "run.period": opening.period})
    campaigns = [each for each in campaigns_of(given) if not each.free]
    variables, followers = _decisions(given, opening, campaigns)
    moving = dict.fromkeys(each.key for each in given.changes)
    replaced = [key for each in variables for key in _keys_of(opening, each) if key in moving]
    with using(units_of(given)):
        labels = list(map(key_label, replaced))
    if replaced:
        warnings.append(
            f"The plan replaces the changes in the {listed(labels)}."
            + " Where those have no servers for a whole step, the facility stays closed."
            * (not campaigns)
        )
    rates = {each.key: each.variable.value for each in campaigns if each.key in replaced}
    base = _without_decisions(load(given, rates), replaced)
    edges, interval = _edges(opening.horizon, step or opening.period), opening.decision_interval
    searched: dict[str, object] = {"adapt.change_cost": None, "adapt.every": interval}
    searched |= {} if _has_promises(opening) else {"run.period": float(edges[1])}
    spec = with_horizon(prepare(load(base, searched)), opening.horizon)
    lead = interval * base.adapt.hiring_delay * ("hiring_delay" in base.adapt.model_fields_set)
    most = np.array([_most(opening, each, edges, lead) for each in variables])
    most = most.reshape(len(variables), len(edges) - 1)
    least = np.minimum(
        np.reshape([_least(spec, each, edges) for each in variables], most.shape), most
    )
    return PlanProblem(
        given, base, spec, variables, followers, edges, least, most, lead, warnings, campaigns
    )


def _without_decisions(scenario: Scenario, keys: list[str]) -> Scenario:
    """Return the scenario without its operator, and without the changes of those keys."""
    settings: dict[str, object] = {"changes": changes_without(scenario, keys) or None}
    for table in ("ranges", "draws"):
        settings[f"stress.{table}"] = _renumbered(scenario, table, keys) or None
    if scenario.adapt.operator != "fixed":
        settings |= {"adapt.operator": None, "adapt.hiring_delay": scenario.adapt.hiring_delay}
        settings |= {} if scenario.adapt.active[1:] else {"adapt.smoothing": None}
    base = load(scenario, settings | any_engine(scenario))
    if not (base.changes or grows(base)):
        raise InputError(_NOTHING_MOVES)
    return base


def _renumbered(scenario: Scenario, table: str, keys: list[str]) -> dict[str, object]:
    """Return a table of ``[stress]`` as it is numbered once the changes of those keys are gone."""
    kept = [f"changes.{at}" for at, each in enumerate(scenario.changes) if each.key not in keys]
    gone = {f"changes.{at}" for at in range(len(scenario.changes))} - {*kept}
    renumbered = {row: f"changes.{at}" for at, row in enumerate(kept)}
    return {
        renumbered.get(row, row) + name.removeprefix(row): span
        for name, span in scenario.stress.model_dump(exclude_none=True)[table].items()
        if (row := ".".join(name.split(".")[:2])) not in gone
    }


def in_world(problem: PlanProblem, factors: list[Factor], values: dict[str, float]) -> PlanProblem:
    """Return the problem of planning the same decisions where some factors have other values."""
    if not values:
        return problem
    searched = perturb(problem.spec.scenario, factors, values)
    spec = with_horizon(prepare(searched), problem.spec.horizon)
    own = [_least(spec, each, problem.edges) for each in problem.variables]
    least = np.clip(np.reshape(own, problem.most.shape), problem.least, problem.most)
    return replace(problem, base=perturb(problem.base, factors, values), spec=spec, least=least)


def _keys_of(spec: RunSpec, variable: DecisionVariable) -> list[str]:
    """Return the keys by which ``[[changes]]`` can set a decision."""
    own, rosters = variable.key.removeprefix("market."), spec.kind.roster_keys(spec.scenario.actual)
    return [key for key in rosters if rosters[key] == rosters.get(own)] or [own]


def _times_within(edges: Floats) -> Floats:
    """Return a column of times for each step."""
    return edges[:-1] + np.linspace(0.01, 0.99, 25)[:, None] * np.diff(edges)


def _least(spec: RunSpec, variable: DecisionVariable, edges: Floats) -> Floats:
    """Return a decision's lower bound in each step.

    It is 1 for a whole number, except that there may be no servers while there is no demand.
    """
    times, schedule = _times_within(edges), spec.schedule
    demand = np.reshape(list(map(schedule.demand, schedule.at(times.ravel()))), times.shape)
    stops = (demand.max(axis=0) < NO_DEMAND) & (demand.max() >= NO_DEMAND)
    return np.where(stops & (variable.role == "servers"), 0.0, variable.whole)


def _most(spec: RunSpec, variable: DecisionVariable, edges: Floats, lead: float) -> Floats:
    """Return a decision's upper bound in each step.

    There are no servers while a roster has the facility closed, and no more than today's until
    recruits can start.
    """
    if variable.role != "servers":
        return np.full(len(edges) - 1, variable.most)
    most = np.full(len(edges) - 1, min(variable.most, float(limits.SERVERS)))
    keys, scenario = _keys_of(spec, variable), spec.scenario
    stated = movable_keys(scenario.actual, scenario.policy, None)
    if rostered := [each.key for each in scenario.changes if each.key in keys]:
        times = _times_within(edges)
        servers = spec.schedule.curve(rostered[-1], times.ravel()).reshape(times.shape)
        most[servers.max(axis=0) < 0.5] = 0
    elif any(key in stated for key in keys):
        most[: _early_steps(edges, lead)] = variable.value
    return most


def _decisions(
    scenario: Scenario, spec: RunSpec, campaigns: list[Campaign]
) -> tuple[list[DecisionVariable], list[DecisionVariable]]:
    """Return the decisions to search, and those that theory derives from them.

    Decisions that the scenario fixes are left alone, unless nothing else can be planned.
    """
    document, world, idle = written(scenario), scenario.actual, overruled(scenario, spec.policy)
    scheduled = {decision_of(each.key) for each in scenario.changes}
    variables = [
        each
        for each in spec.kind.decision_variables(world, spec.policy)
        if each.role and math.isfinite(each.value) and each.decision not in idle
    ]
    free = [
        each
        for each in variables
        if get_key(document, each.key) is None or (each.decision in scheduled and each.whole)
    ]
    followers = [
        each
        for each in spec.kind.followers(world, spec.policy, scenario.adapt)
        if get_key(document, each.key) is None and each.decision not in idle
    ]
    free += [each.variable for each in campaigns]
    if not (free or variables or followers):
        cure = "Your own rules make those that could be." if idle else spec.kind.nothing_to_plan
        raise InputError(f"there is no decision to plan. {cure}")
    return free or variables, followers


def _edges(horizon: float, step: float) -> Floats:
    count = max(math.ceil(horizon / step - 1e-9), 1)
    if count > limits.PLAN_STEPS:
        raise InputError(
            f"--step: that makes {count:,} steps, and the limit is {limits.PLAN_STEPS:,}. Use a "
            "longer step or a shorter run.horizon."
        )
    return np.append(np.arange(count) * step, horizon)


def with_open_sizes(problem: PlanProblem) -> RunSpec:
    """Return the problem's spec with the planned decisions left open, if the kind allows that."""
    spec = problem.spec
    settings = spec.kind.hindsight_settings(spec.scenario.actual)
    with suppress(InputError):
        freed = {each.key: None for each in problem.variables if each.role != "marketing"}
        return replace(spec, scenario=load(spec.scenario, settings | freed))
    return spec
