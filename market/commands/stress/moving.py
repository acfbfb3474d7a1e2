"""Simulating those worlds, with the policy as it is and with the other way of running it."""

from dataclasses import dataclass, replace
from typing import TypedDict

import numpy as np

from analytics.errors import InputError
from analytics.estimation import paired_difference
from market.base.wording import label, number
from market.commands.stress.moving_worlds import (
    World,
    forecast_errors,
    hiring_keys,
    in_world,
    with_forecasting_operator,
)
from market.commands.stress.summary import LateHiring, MovingStress, MovingWorld
from market.experiments.cases import SimulatedCase, objective_of, simulated_case
from market.experiments.runner import CaseRunner
from market.model.custom import Custom
from market.model.run_spec import RunSpec, prepare
from market.model.sizing import first_size
from market.scenario.scenario import Scenario, load
from market.simulation.budget import Budget, RunLength, replications_for
from market.simulation.evaluation import evaluate

_CUSTOMERS = 20  # in multiples of stress.customers, for one world
_DELAYS = (0.25, 0.5, 1, 2, 4, 8)  # in times between the agents' decisions


@dataclass(frozen=True)
class MovingSetup:
    """What the cases share.

    Attributes:
        other: The scenario without its adapting operator; or if it has none, with one.
        why_no_other: Why there is none.
    """

    spec: RunSpec
    replications: int
    other: Scenario | None
    why_no_other: str | None


class MovingCase(TypedDict):
    """A world, for the scenario as given or for the ``other``."""

    world: World
    other: bool


def prepare_moving(scenario: Scenario) -> MovingSetup | None:
    """Return what the cases share; None if nothing in the market changes over time."""
    if not (scenario.changes or scenario.growth):
        return None
    spec = first_size(prepare(scenario, Custom()), unstable=False).spec
    fixed = {"run.horizon": spec.horizon, "run.period": spec.period, "run.engine": None}
    spec = replace(spec, scenario=load(scenario, fixed))
    replications = replications_for(spec, _CUSTOMERS * scenario.stress.customers)
    try:
        if scenario.adapt.operator != "fixed":
            other = load(spec.scenario, {"adapt.operator": None})
        else:
            other = with_forecasting_operator(spec)
        prepare(other, Custom())
    except InputError as error:
        return MovingSetup(spec, replications, None, str(error))
    return MovingSetup(spec, replications, other, None)


def try_moving_world(setup: MovingSetup, case: MovingCase) -> SimulatedCase:
    """Simulate one world, and for longer if the verdict hangs on a promise that is in doubt."""
    scenario = setup.other if case["other"] and setup.other else setup.spec.scenario
    world = in_world(setup.spec, scenario, case["world"])
    length = RunLength(setup.spec.horizon, setup.replications, world.run.seed)
    quick = Budget(length, exact_promises=False, settle=False)
    outcome = simulated_case(evaluate(world, budget=quick))
    in_verdict = not case["other"] and case["world"]["error"] != "hiring"
    if in_verdict and _unsettled(outcome) and not _failures(outcome):
        return simulated_case(evaluate(world, budget=Budget(length)))
    return outcome


def stress_moving(setup: MovingSetup, runner: CaseRunner) -> MovingStress:
    """Return what the forecast's errors and late hiring do, and what adapting would save."""
    spec, adapts = setup.spec, setup.spec.scenario.adapt.operator != "fixed"

    def simulate(worlds: list[World], other: bool = False) -> list[SimulatedCase]:
        cases: list[MovingCase] = [{"world": each, "other": other} for each in worlds]
        return runner.map("Moving demand off its forecast", try_moving_world, setup, cases)

    worlds: list[World] = [{"error": "none", "by": 0.0}, *forecast_errors(spec)]
    outcomes = simulate(worlds)
    if (base := outcomes[0])["status"] != "ok":
        raise InputError(f"the market cannot be simulated as it stands: {base['reason']}")
    halves: list[World] = [
        {"error": world["error"], "by": world["by"] / 2}
        for world, outcome in zip(worlds, outcomes, strict=True)
        if outcome["status"] == "ok" and _failures(outcome) and not _failures(base)
    ]
    others = simulate(worlds, other=True) if setup.other else []
    rows = [
        _row(spec, world, outcome, others[at] if at < len(others) else None, adapts)
        for at, (world, outcome) in enumerate(
            zip(worlds + halves, outcomes + simulate(halves), strict=True)
        )
    ]
    variables = spec.kind.decision_variables(spec.scenario.actual, spec.policy)
    hires = any(x.role == "servers" for x in variables) if adapts else _has_recruits(spec)
    delays = [each * spec.decision_interval for each in _DELAYS if each >= adapts] * hires
    late: list[World] = [
        {"error": "hiring", "by": each} for each in delays if each < spec.horizon / 2
    ]
    tried = [_row(spec, w, x, None, adapts) for w, x in zip(late, simulate(late), strict=True)]
    return {
        "worlds": rows,
        "late_hiring": _late_hiring(spec, rows[0], tried) if tried else None,
        "adapts": adapts,
        "scheduled": bool(hiring_keys(spec)),
        "no_comparison": setup.why_no_other,
        "replications": setup.replications,
    }


def _has_recruits(spec: RunSpec) -> bool:
    knots = spec.schedule.knots
    middles = (knots[1:] + knots[:-1]) / 2
    return any(
        np.diff(spec.schedule.curve(key, middles)).max(initial=0) > 0 for key in hiring_keys(spec)
    )


def _failures(outcome: SimulatedCase) -> list[str]:
    """Return what fails: a promise, or a queue that never clears. A peak that clears does not."""
    broken = [x["metric"] for x in outcome["promises"] if x["status"] in ("broken", "unknown")]
    return ["overload"] * bool(outcome["overload"]) + broken


def _unsettled(outcome: SimulatedCase) -> list[str]:
    return [x["metric"] for x in outcome.get("promises", ()) if x["status"] == "unclear"]


def _row(
    spec: RunSpec, world: World, outcome: SimulatedCase, other: SimulatedCase | None, adapts: bool
) -> MovingWorld:
    row: MovingWorld = {
        "error": world["error"],
        "by": world["by"],
        "result": None,
        "failures": [],
        "unsettled": _unsettled(outcome),
        "trouble": [outcome.get("reason", "")],
        "periods_missed": sum(each["periods_missed"] for each in outcome.get("promises", ())),
        "first_trouble": None,
        "saving": None,
        "other_trouble": [],
    }
    if outcome["status"] != "ok":
        return row
    row["result"], row["failures"] = objective_of(outcome, spec.minimises), _failures(outcome)
    row["trouble"], row["first_trouble"] = outcome["trouble"], outcome["first_trouble"]
    if other and other["status"] == "ok":
        pair = (outcome, other) if adapts else (other, outcome)
        row["saving"] = paired_difference(*(np.array(each["units"]) for each in pair))
        row["other_trouble"] = other["trouble"] if _failures(other) else []
    return row


def _late_hiring(spec: RunSpec, base: MovingWorld, tried: list[MovingWorld]) -> LateHiring:
    """Find the first delay that does harm."""
    tolerated = 0.0
    for row in tried:
        if why := _harm(spec, base, row):
            return {"tolerated": tolerated, "fails_at": row["by"], "why": why, "tried": tried}
        tolerated = row["by"]
    return {"tolerated": tolerated, "fails_at": None, "why": None, "tried": tried}


def _harm(spec: RunSpec, base: MovingWorld, late: MovingWorld) -> str | None:
    """Return what newly fails. To be safe, a miss counts even if chance could explain it."""
    if not (base["result"] and late["result"]):
        return f"it could not be simulated: {late['trouble'][0]}"
    if set(late["failures"]) - set(base["failures"]):
        return late["trouble"][0]
    if (more := late["periods_missed"] - base["periods_missed"]) > base["periods_missed"] / 2:
        return f"a promise is missed in {more:,} more period{'s' * (more > 1)}"
    planned, found = base["result"]["mean"], late["result"]["mean"]
    allowed = spec.scenario.stress.tolerance * abs(planned)
    if not spec.minimises:
        loss = planned - found
        return f"it loses {number(loss)} of its {number(planned)}" if loss > allowed else None
    objective = spec.kind.objective(spec.scenario.actual)
    promised = objective == "wait" and spec.scenario.promises  # they say which waits matter
    if found > max(planned + allowed, base["result"]["ci_high"]) and not promised:
        return f"its {label(objective).lower()} rises from {number(planned)} to {number(found)}"
    return None
