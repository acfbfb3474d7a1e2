"""Stress test: evaluate a fixed plan in many draws of its uncertain inputs."""

import math
import os
from collections.abc import Sequence
from functools import partial

import pandas as pd

from analytics.errors import InputError
from analytics.threads import one_thread
from market.base.messages import blame
from market.commands.stress import cautions, explaining
from market.commands.stress.adapting import study_adapting, without_idle_operator
from market.commands.stress.cases import WorldCase, WorldOutcome
from market.commands.stress.chances import AS_PLANNED, IRREGULAR, summarise_set, worse_figures
from market.commands.stress.judging import breaches, judge_world
from market.commands.stress.result import Stress
from market.commands.stress.sampling import JudgedWorlds, judge_set, settle
from market.commands.stress.scans import cliffs, curve_table, outcome_row, remedy, scan_factors
from market.commands.stress.sentences import in_words
from market.commands.stress.setup import StressSetup, prepare_stress
from market.commands.stress.spread import fan
from market.commands.stress.summary import BreakingPoint, StressSummary, is_input
from market.experiments.runner import CaseRunner, conduct
from market.model.own_code import with_own_code
from market.results.actions import action_in_words
from market.scenario.own_code import Policies
from market.scenario.scenario import Scenario, Source
from market.simulation.budget import replications_for

# The baseline's customers, in multiples of stress.customers: if it is steady, and if it moves.
_STEADY_BASELINE, _MOVING_BASELINE = 8, 20


def stress(
    scenario: Source,
    *,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    agents: Sequence[type] = (),
    policies: Policies | None = None,
) -> Stress:
    """Evaluate the planned policy over the ranges of ``[stress]``, and find what breaks it.

    If the market moves, each world is a whole run, and hiring is also made late.

    Args:
        scenario: Anything that `load` takes.
        out: The folder that takes each case as it ends. The same call resumes there.
        workers: How many cores to use. It changes no figure.
        scheduler: The address of a Dask scheduler to use instead.
        agents: Your own agents, as for `run`.
        policies: Your own rules, as for `run`. Regret is also against the built-in optimum.

    Raises:
        InputError: If the scenario cannot be used, or its plan is overloaded to begin with.
    """
    scenario = with_own_code(scenario, agents, policies)
    with blame(scenario), one_thread():
        setup = prepare_stress(scenario)
    request = {"command": "stress", "scenario": scenario.to_dict()}
    return conduct(partial(_stress, scenario, setup), scenario, request, out, workers, scheduler)


def _baseline(setup: StressSetup, runner: CaseRunner) -> tuple[WorldCase, WorldOutcome]:
    """Return the case with every input as planned, and its outcome."""
    scenario, effort = setup.spec.scenario, _STEADY_BASELINE
    if each := setup.held.replications:
        customers = _MOVING_BASELINE * scenario.stress.customers
        effort = math.ceil(replications_for(setup.spec, customers) / each)
    case: WorldCase = {"values": {}, "seed": scenario.run.seed, "effort": effort, "regret": True}
    (outcome,) = runner.map("Judging the plan", judge_world, setup, [case])
    if "result" not in outcome:
        raise InputError(f"the plan cannot be judged as it stands: {outcome['reason']}")
    return case, outcome


def _judge_sets(setup: StressSetup, runner: CaseRunner) -> dict[str, JudgedWorlds]:
    """Return the sets of worlds over which chances are counted, by name.

    In one, customers behave as planned. In the other, arrivals, service and patience vary too. A
    set that would add nothing is left out.
    """
    rates = [each for each in setup.inputs if not each.behavioural]
    factors = {AS_PLANNED: rates, IRREGULAR: setup.inputs if rates != setup.inputs else []}
    sets = {name: judge_set(setup, runner, each) for name, each in factors.items() if each}
    outcomes = [outcome for each in sets.values() for outcome in each.outcomes]
    if all(each["status"] == "failed" for each in outcomes):
        raise InputError(f"stress: none of the varied worlds can be used: {outcomes[0]['reason']}")
    return sets


def _stress(scenario: Scenario, setup: StressSetup, runner: CaseRunner) -> Stress:
    case, paired = _baseline(setup, runner)
    setup = without_idle_operator(setup.sized(paired["result"]), paired) if setup.moves else setup
    (base,) = settle(setup, runner, [case], [paired], [paired], only_near=True)
    judged = _judge_sets(setup, runner)
    drawn = list(judged.values())
    sampled = [outcome for each in drawn for outcome in each.outcomes]
    sets = {name: summarise_set(setup, each, base) for name, each in judged.items()}
    figures = worse_figures(sets, base)
    sensitivity, influence = explaining.sensitivity(setup, drawn[-1]), dict[str, float]()
    for row in (row for rows in sensitivity.values() for row in rows):
        influence[row["factor"]] = influence.get(row["factor"], 0) + row["total"]
    inputs = sorted(setup.inputs, key=lambda each: -influence.get(each.name, 0))
    scans = scan_factors(setup, runner, inputs, base)
    curves = curve_table(setup, scans, base)
    explained = explaining.fails_when(setup, runner, judged)
    fails_when, fresh = (None, pd.DataFrame()) if isinstance(explained, str) else explained
    already = sorted(breaches(setup, base))
    fails_alone = any(each["within_range"] and is_input(each) for each in scans.points)
    unsettled = sum(each.get("unsettled", False) for each in (base, *sampled))
    no_regret = base.get("reason", "no drawn world has both a stable plan and another policy")
    decisions = [each for each in setup.held.factors if each.effect == "decision"]
    summary: StressSummary = {
        "kind": scenario.kind,
        "policy": dict(setup.spec.policy),
        "instruction": action_in_words(scenario, setup.spec.policy),
        "objective": setup.spec.objective,
        "whole_runs": setup.moves,
        "robust": not (already or fails_alone or figures["chance_of_failure"] or unsettled),
        "planned": {
            "result": base.get("result"),
            "margin": base.get("margin"),
            "regret": base.get("regret"),
            "basis": base.get("basis", "simulated"),
            "loss": base.get("loss"),
            "rival": base.get("rival"),
            "breaches": already,
            "broken_promises": [str(setup.limits[at]) for at, _ in base["broken"]],
        },
        "tolerance": scenario.stress.tolerance,
        "worlds": sum(each["worlds"] for each in sets.values()),
        "not_judged": sum(each["status"] == "failed" for each in sampled),
        "unsettled": unsettled,
        **figures,
        "regret_reason": no_regret if figures["regret"]["mean"] is None else None,
        "sets": sets,
        "outcomes": next(iter(sets.values()))["outcomes"],
        "fails_when": fails_when,
        "fails_when_reason": explained if isinstance(explained, str) else None,
        "remedy": remedy(setup, scans),
        "promises_assumed": setup.assumed,
        "ranges": [
            {"factor": each.name, "planned": each.planned, "low": each.low, "high": each.high}
            for each in (*inputs, *decisions)
        ],
        "drawn_together": [each.name for each in inputs if each.draws],
        "breaking_points": scans.points,
        "cliffs": cliffs(scans.points, curves),
        "sensitivity": sensitivity,
        "warnings": cautions.scenario_warnings(scenario, setup, [base, *sampled])
        + cautions.range_warnings(setup, scans.curves)
        + cautions.world_warnings(setup, drawn)
        + scans.warnings,
        "summary": "",
    }
    if setup.moves:
        summary["moving"] = study_adapting(setup, runner, case, paired, drawn[0].pilot)
    told = in_words(summary, setup)
    summary["opening"], summary["summary"] = told["opening"], told["summary"]
    planned = {each.name: each.planned for each in inputs}
    worlds = [
        {"set": name} | planned | tried["values"] | outcome_row(setup, outcome)
        for name, each in judged.items()
        for tried, outcome in zip(each.cases, each.outcomes, strict=True)
    ]
    tables = {
        "worlds": pd.DataFrame(worlds),
        "fan": fan(setup, drawn[0].cases, drawn[0].outcomes, drawn[0].pilot),
        "fresh_worlds": fresh,
        "curves": curves,
        "breaking_points": pd.DataFrame(scans.points, columns=list(BreakingPoint.__annotations__)),
    }
    return Stress(scenario, summary, tables)
