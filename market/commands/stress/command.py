"""Stress test: evaluate a fixed policy over ranges of its inputs."""

import os
from collections.abc import Callable
from functools import partial
from typing import Literal

import numpy as np
import pandas as pd

from analytics.errors import InputError
from analytics.threads import one_thread
from market.base.messages import blame
from market.base.wording import as_clause
from market.commands.stress import moving_page as moving_stress
from market.commands.stress.breaking import scan_factor
from market.commands.stress.cases import ScanCase, WorldOutcome
from market.commands.stress.cautions import moving_warnings, scenario_warnings, world_warnings
from market.commands.stress.chances import AS_PLANNED, IRREGULAR, summarise_set, worse_figures
from market.commands.stress.judging import breaches, judge_world, loss_of
from market.commands.stress.moving import MovingSetup, prepare_moving, stress_moving
from market.commands.stress.result import Stress, moving_only
from market.commands.stress.sensitivity import SobolDesign, draw_worlds
from market.commands.stress.sentences import in_words, is_input
from market.commands.stress.setup import StressSetup, prepare_stress
from market.commands.stress.summary import (
    BreakingPoint,
    Cliff,
    MovingOnlySummary,
    SobolIndex,
    StressSummary,
)
from market.experiments.factors import Factor
from market.experiments.runner import CaseRunner, conduct
from market.scenario.policy import opening_plan, policy_in_force
from market.scenario.scenario import Scenario, Source, kind_of, load, promises_of, reading_warnings

_SMALL_ERROR = 0.2
_THOROUGH = 12  # factors whose every breaking point is looked for


def stress(
    scenario: Source,
    *,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Stress:
    """Evaluate the planned policy over the ranges of ``[stress]``, and find what breaks it.

    If the market moves, demand is also made to miss its forecast, and hiring is made late.

    Args:
        scenario: Anything that `load` takes.
        out: The folder that takes each case as it ends. The same call resumes there.
        workers: How many cores to use. It changes no figure.
        scheduler: The address of a Dask scheduler to use instead.

    Raises:
        InputError: If the scenario cannot be used, or its plan is overloaded to begin with.
    """
    scenario = load(scenario)
    with blame(scenario), one_thread():
        plan = opening_plan(scenario)
        policy_in_force(scenario, plan)
        moving = prepare_moving(scenario)
        setup: StressSetup | str = ""
        try:
            if scenario.stress.at_rest or moving is None:
                setup = prepare_stress(scenario, plan)
        except InputError as error:
            if moving is None or scenario.stress.ranges:
                raise
            setup = f"It was not tested at rest: {error}"
    request = {"command": "stress", "scenario": scenario.to_dict()}
    return conduct(
        partial(_stress_both, scenario, setup, moving), scenario, request, out, workers, scheduler
    )


def _stress_both(
    scenario: Scenario, setup: StressSetup | str, moving: MovingSetup | None, runner: CaseRunner
) -> Stress:
    """Test the market as it moves, and in steady state.

    If ``setup`` is text, the steady test is skipped, and the text is the warning that says why.
    """
    steady = None if isinstance(setup, str) else _stress(scenario, setup, runner)
    if moving is None:
        assert steady is not None
        return steady
    found, objective = stress_moving(moving, runner), kind_of(scenario).objective(scenario.actual)
    told, robust = moving_stress.in_words(found, objective), moving_stress.holds(found)
    notes = moving_warnings(moving.spec)
    if steady is None:
        warnings = [*reading_warnings(scenario), *filter(None, [str(setup)]), *notes]
        alone: MovingOnlySummary = {
            "kind": scenario.kind,
            "objective": objective,
            "robust": robust,
            "moving": found,
            "warnings": warnings,
            "summary": told,
        }
        return moving_only(scenario, alone)
    summary = steady._summary
    if not found["scheduled"]:  # or else the opening plan was never meant for the stated demand
        told += f" At rest, with the opening plan held: {as_clause(summary['summary'])}."
        robust &= bool(summary["robust"])
    summary["warnings"] += notes
    return Stress(
        scenario, {**summary, "moving": found, "robust": robust, "summary": told}, steady.tables
    )


def _stress(scenario: Scenario, setup: StressSetup, runner: CaseRunner) -> Stress:
    kind = kind_of(scenario)
    base = runner.map("Judging the plan", judge_world, setup, [{}])[0]
    if base["status"] != "ok":
        raise InputError(f"the plan cannot be judged as it stands: {base['reason']}")
    policy = kind.respond(setup.world.actual, setup.plan.policy, kind.held())
    limits = promises_of(setup.world, setup.world.actual, policy) or setup.assumed_limits
    promises = [str(each) for each in limits]
    inputs, at_ends = _by_influence(setup, base, runner)
    decisions = [each for each in setup.factors if each.effect == "decision"]
    points, curves, warnings = _breaking_points(setup, inputs, at_ends, base, promises, runner)
    design = SobolDesign(inputs, setup.world.stress.samples, scenario.run.seed)
    worlds = design.worlds()
    outcomes = runner.map(f"Trying {len(worlds):,} worlds", judge_world, setup, worlds)
    drawn = _world_sets(design, worlds)
    judged = {
        name: runner.map("Trying worlds with behaviour as planned", judge_world, setup, each)
        for name, each in drawn.items()
    }
    sets = {name: summarise_set(setup, each, promises, base) for name, each in judged.items()}
    sampled = [outcome for each in judged.values() for outcome in each]
    if not any(each["worlds"] for each in sets.values()):
        raise InputError(f"stress: none of the varied worlds can be used: {sampled[0]['reason']}")
    already = sorted(breaches(setup, base))
    fails_alone = any(each["within_range"] and is_input(each) for each in points)
    figures = worse_figures(sets, base)
    unsettled = sum(each.get("unsettled", False) for each in (base, *sampled))
    no_regret = base.get("reason", "no drawn world has both a stable plan and a rival")
    summary: StressSummary = {
        "kind": scenario.kind,
        "policy": dict(policy),
        "instruction": kind.describe(policy),
        "objective": kind.objective(setup.world.actual),
        "robust": not (already or fails_alone or figures["chance_of_failure"] or unsettled),
        "planned": {
            "result": base["result"],
            "regret": base.get("regret"),
            "basis": base["basis"],
            "loss": base.get("loss"),
            "rival": base.get("rival"),
            "breaches": already,
            "broken_promises": [promises[at] for at, _ in base["broken"]],
        },
        "tolerance": setup.world.stress.tolerance,
        "worlds": sum(each["worlds"] for each in sets.values()),
        "not_judged": sum(each["status"] == "failed" for each in sampled),
        "unsettled": unsettled,
        **figures,
        "regret_reason": no_regret if figures["regret"]["mean"] is None else None,
        "sets": sets,
        "promises_assumed": bool(setup.assumed_limits),
        "ranges": [
            {"factor": each.name, "planned": each.planned, "low": each.low, "high": each.high}
            for each in (*inputs, *decisions)
        ],
        "breaking_points": points,
        "cliffs": _cliffs(points, curves),
        "sensitivity": _sensitivity(setup, design, outcomes),
        "warnings": scenario_warnings(scenario, setup, policy, [base, *sampled])
        + world_warnings(setup, sampled, outcomes)
        + warnings,
        "summary": "",
    }
    summary["summary"] = in_words(summary)
    planned = {each.name: each.planned for each in inputs}
    rows = [
        {"set": name} | planned | world | _row(outcome)
        for name in drawn
        for world, outcome in zip(drawn[name], judged[name], strict=True)
    ]
    breaks = pd.DataFrame(points, columns=list(BreakingPoint.__annotations__))
    tables = {"worlds": pd.DataFrame(rows), "curves": curves, "breaking_points": breaks}
    return Stress(scenario, summary, tables)


def _world_sets(
    design: SobolDesign, worlds: list[dict[str, float]]
) -> dict[str, list[dict[str, float]]]:
    """Return the sets of worlds over which chances are counted, by name.

    In one only rates and costs vary. In the other, arrivals, service and patience vary too. A set
    that would add nothing is left out.
    """
    independent = [worlds[at] for at in design.independent()]
    rates = [each for each in design.factors if not each.behavioural]
    if len(rates) == len(design.factors):
        return {AS_PLANNED: independent}
    as_planned = {AS_PLANNED: draw_worlds(rates, len(independent), design.seed)} if rates else {}
    return as_planned | {IRREGULAR: independent}


def _by_influence(
    setup: StressSetup, base: WorldOutcome, runner: CaseRunner
) -> tuple[list[Factor], dict[tuple[str, bool], WorldOutcome]]:
    """Return the inputs, the most influential first, and the outcome at each end of each range."""
    inputs = [each for each in setup.factors if each.effect != "decision"]
    ends = {(each.name, up): {each.name: each.end(up)} for each in inputs for up in (False, True)}
    outcomes = runner.map("Bending one input at a time", judge_world, setup, list(ends.values()))
    effects = [
        abs((loss_of(each) or 0) - base.get("loss", 0))
        + min(abs(each.get("result", base["result"]) - base["result"]) / setup.size, 1) / 2
        + 0.05 * (dict(each.get("broken", ())) != dict(base["broken"]))
        for each in outcomes
    ]
    order = np.argsort(-np.reshape(effects, (-1, 2)).sum(axis=1), kind="stable")
    return [inputs[at] for at in order], dict(zip(ends, outcomes, strict=True))


def _breaking_points(
    setup: StressSetup,
    inputs: list[Factor],
    at_ends: dict[tuple[str, bool], WorldOutcome],
    base: WorldOutcome,
    promises: list[str],
    runner: CaseRunner,
) -> tuple[list[BreakingPoint], pd.DataFrame, list[str]]:
    """Return the breaking points, nearest first, the curves that led there, and any warnings."""
    decisions = [each for each in setup.factors if each.effect == "decision"]
    thorough = [*decisions[: _THOROUGH // 3], *inputs[:_THOROUGH]]
    possible = {"promise", *base["audit"]} | ({"collapse"} if setup.earns else set())
    possible = (possible | ({"regret"} & base.keys())) - breaches(setup, base)

    def case(factor: Factor, upward: bool) -> ScanCase:
        end = at_ends.get((factor.name, upward), base)
        everything = factor in thorough or end["status"] == "unstable"
        return {
            "factor": factor.name,
            "upward": upward,
            "sought": sorted(possible if everything else possible & breaches(setup, end)),
            "thorough": factor in thorough,
        }

    sides = [(factor, upward) for factor in (*inputs, *decisions) for upward in (False, True)]
    cases = [case(factor, upward) for factor, upward in sides]
    scans = runner.map("Finding breaking points", scan_factor, setup, cases)
    points: list[BreakingPoint] = []
    warnings = []
    curves = [{"factor": each.name, "value": each.planned} | _row(base) for each in setup.factors]
    for (factor, _), found in zip(sides, scans, strict=True):
        if found["status"] != "ok":
            warnings.append(f"Where {factor.name} breaks the plan is not known: {found['reason']}")
            continue
        curves += [
            {"factor": factor.name, "value": each["value"]} | _row(each) for each in found["curve"]
        ]
        broken = [promises[at] for at, _ in found["broken"]]
        points += [
            {
                "factor": factor.name,
                "planned": factor.planned,
                "value": value,
                "change": value / factor.planned - 1 if factor.planned else None,
                "breach": breach,
                "within_range": factor.low <= value <= factor.high,
                "promise": broken[0] if breach == "promise" else None,
            }
            for breach, value in found["points"].items()
        ]
    reach = {
        each.name: max(each.high - each.planned, each.planned - each.low) for each in setup.factors
    }
    points.sort(key=lambda each: abs(each["value"] - each["planned"]) / reach[each["factor"]])
    table = pd.DataFrame(curves).astype({"value": float})
    return points, table.sort_values(["factor", "value"], ignore_index=True), warnings


def _cliffs(points: list[BreakingPoint], curves: pd.DataFrame) -> list[Cliff]:
    """Return the small errors that make the result collapse, with the opposite error's loss."""
    cliffs: list[Cliff] = []
    for point in points:
        change = point["change"]
        if point["breach"] == "collapse" and change and abs(change) <= _SMALL_ERROR:
            curve = curves[curves["factor"] == point["factor"]].dropna(subset="loss")
            opposite = 2 * point["planned"] - point["value"]
            loss = None
            if curve["value"].min() <= opposite <= curve["value"].max():
                loss = float(np.interp(opposite, curve["value"], curve["loss"]))
            cliffs.append({"factor": point["factor"], "change": change, "opposite_loss": loss})
    return sorted(cliffs, key=is_input)


def _row(outcome: WorldOutcome) -> dict[str, object]:
    loss = loss_of(outcome)
    return {
        "status": outcome["status"],
        **{name: outcome.get(name, np.nan) for name in ("result", "regret")},
        "loss": np.nan if loss is None else loss,
        "broken_promises": ", ".join(metric for _, metric in outcome.get("broken", ())),
        **{name: outcome.get(name, "") for name in ("basis", "reason", "rival")},
        **({"reason": f"it may be overloaded: {why}"} if (why := outcome.get("doubt")) else {}),
    }


def _sensitivity(
    setup: StressSetup, design: SobolDesign, outcomes: list[WorldOutcome]
) -> dict[str, list[SobolIndex]]:
    """Return the Sobol indices of the regret and of the result; none for a figure never known."""

    def indices(
        name: Literal["loss", "result"], overloaded: Callable[[list[float]], float]
    ) -> list[SobolIndex]:
        known = [each[name] for each in outcomes if name in each]
        if not known:
            return []
        # The design needs a figure in every world. The median adds least variance of its own.
        worst, median = overloaded(known), float(np.median(known))
        defaults = [worst if each["status"] == "unstable" else median for each in outcomes]
        filled = [each.get(name, default) for each, default in zip(outcomes, defaults, strict=True)]
        return design.indices(np.array(filled))

    minimises = kind_of(setup.world).minimises(setup.world.actual)
    return {
        "regret": indices("loss", lambda _: 1.0),
        "result": indices("result", max if minimises else min),
    }
