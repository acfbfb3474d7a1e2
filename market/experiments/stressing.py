"""Holding a plan while the world is bent."""

from __future__ import annotations

import os
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from analytics.errors import InputError
from analytics.threads import one_thread
from market.experiments.batches import Outcome
from market.experiments.breaking import breaches, walk
from market.experiments.factors import Factor
from market.experiments.lab import Lab, conduct
from market.experiments.sensitivity import SobolDesign
from market.experiments.study import Study, judge, prepare_study
from market.kinds.base import Plan, shown
from market.planning import lived_policy
from market.results.stress import Stress, in_words
from market.scenario.scenario import Scenario, Source, blame, kind_of, load, moves, reading_warnings

_SMALL_ERROR = 0.2
_THOROUGH = 12  # factors whose every breaking point is looked for


def stress(
    scenario: Source,
    *,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Stress:
    """Hold the planned policy, bend the world as ``[stress]`` says, and find what breaks it.

    Args:
        scenario: Anything that `load` takes.
        out: The folder that takes each case as it ends. The same call resumes there.
        workers: How many cores to use. It changes no figure.
        scheduler: The address of a Dask scheduler to use instead.

    Raises:
        InputError: If the scenario cannot be used, or its plan is overloaded to begin with.
    """
    from market.engines.compiled.engine import warm_up
    from market.progress import current_progress

    scenario = load(scenario)
    with blame(scenario), one_thread():
        plan = kind_of(scenario).solve(scenario.market, scenario.policy)
        lived_policy(scenario, plan)
        warm_up(current_progress().note)
        study = prepare_study(scenario, plan)
    request = {"command": "stress", "scenario": scenario.to_dict()}
    return conduct(partial(_stress, scenario, plan, study), request, out, workers, scheduler)


def _stress(scenario: Scenario, plan: Plan, study: Study, lab: Lab) -> Stress:
    kind = kind_of(scenario)
    base = lab.map("Judging the plan", judge, study, [{}])[0]
    if base["status"] != "ok":
        raise InputError(f"the plan cannot be judged as it stands: {base['reason']}")
    inputs = _by_influence(study, base, lab)
    already = sorted(breaches(study, base))
    decisions = [each for each in study.factors if each.effect == "decision"]
    points, curves, troubles = _walks(study, inputs, decisions, already, lab)
    curves += [{"factor": each.name, "value": each.planned} | _row(base) for each in study.factors]
    curve_table = (
        pd.DataFrame(curves)
        .astype({"value": float})
        .sort_values(["factor", "value"], ignore_index=True)
    )
    design = SobolDesign(inputs, study.world.stress.samples, scenario.run.seed)
    worlds = design.worlds()
    outcomes = lab.map(f"Trying {len(worlds):,} worlds", judge, study, worlds)
    fair = [outcomes[at] for at in design.independent() if outcomes[at]["status"] != "failed"]
    if not fair:
        raise InputError(f"stress: no bent world can be used: {outcomes[0]['reason']}")
    policy = kind.respond(study.world.actual, plan.policy, kind.held())
    promises = study.promised(study.world, policy)
    summary = {
        "kind": scenario.kind,
        "policy": shown(policy),
        "instruction": kind.describe(policy),
        "objective": kind.objective(study.world.actual),
        "planned": {name: base[name] for name in ("result", "regret", "basis")},
        "tolerance": study.world.stress.tolerance,
        "worlds": len(fair),
        **_chances(study, fair, base),
        "promises": [
            {
                "promise": str(each),
                "chance_broken": _share(
                    [at, each.metric] in one["broken"] or one["status"] != "ok" for one in fair
                ),
            }
            for at, each in enumerate(promises)
        ],
        "promises_assumed": bool(study.stand_ins),
        "ranges": [
            {"factor": each.name, "planned": each.planned, "low": each.low, "high": each.high}
            for each in (*inputs, *decisions)
        ],
        "breaking_points": points,
        "cliffs": _cliffs(points, curve_table),
        "sensitivity": {
            "regret": design.indices(_filled(outcomes, "loss", np.max)),
            "result": design.indices(
                _filled(
                    outcomes, "result", np.max if kind.minimises(study.world.actual) else np.min
                )
            ),
        },
        "warnings": _warnings(scenario, already, outcomes) + troubles,
    }
    summary["summary"] = in_words(summary)
    rows = [worlds[at] | _row(outcomes[at]) for at in design.independent()]
    breaks = pd.DataFrame(
        points, columns=["factor", "planned", "value", "change", "breach", "within_range"]
    )
    tables = {"worlds": pd.DataFrame(rows), "curves": curve_table, "breaking_points": breaks}
    return Stress(scenario, summary, tables)


def _by_influence(study: Study, base: Outcome, lab: Lab) -> list[Factor]:
    """Return the inputs in order of what the ends of their ranges do, each on its own."""
    inputs = [each for each in study.factors if each.effect != "decision"]
    ends = [{each.name: end} for each in inputs for end in (each.low, each.high)]
    effects = [
        abs(each.get("loss", 0) - base["loss"])
        + min(abs(each.get("result", base["result"]) - base["result"]) / study.size, 1) / 2
        + 0.05 * (each.get("broken", []) != base["broken"])
        for each in lab.map("Bending one input at a time", judge, study, ends)
    ]
    influence = np.reshape(effects, (-1, 2)).sum(axis=1)
    return [inputs[at] for at in np.argsort(-influence, kind="stable")]


def _walks(
    study: Study, inputs: list[Factor], decisions: list[Factor], already: list[str], lab: Lab
) -> tuple[list[dict[str, Any]], list[dict[str, Any]], list[str]]:
    """Return the breaking points, nearest first, the curves that led there, and any warnings."""
    thorough = [*decisions[: _THOROUGH // 3], *inputs[:_THOROUGH]]
    sides = [(factor, upward) for factor in (*inputs, *decisions) for upward in (False, True)]
    cases = [
        {
            "factor": factor.name,
            "upward": upward,
            "already": already,
            "thorough": factor in thorough,
        }
        for factor, upward in sides
    ]
    points, curves, troubles = [], [], []
    for (factor, _), found in zip(
        sides, lab.map("Finding breaking points", walk, study, cases), strict=True
    ):
        if found["status"] != "ok":
            troubles.append(f"Where {factor.name} breaks the plan is not known: {found['reason']}")
        curves += [
            {"factor": factor.name, "value": each["value"]} | _row(each)
            for each in found.get("curve", ())
        ]
        points += [
            {
                "factor": factor.name,
                "planned": factor.planned,
                "value": value,
                "change": value / factor.planned - 1 if factor.planned else None,
                "breach": breach,
                "within_range": factor.low <= value <= factor.high,
            }
            for breach, value in found.get("points", {}).items()
        ]
    reach = {
        each.name: max(each.high - each.planned, each.planned - each.low) for each in study.factors
    }
    points.sort(key=lambda each: abs(each["value"] - each["planned"]) / reach[each["factor"]])
    return points, curves, troubles


def _cliffs(points: list[dict[str, Any]], curves: pd.DataFrame) -> list[dict[str, Any]]:
    """Return the small errors that lose everything, and what the opposite error loses."""
    cliffs = []
    for point in points:
        if point["breach"] == "collapse" and abs(point["change"] or 1) <= _SMALL_ERROR:
            curve = curves[curves["factor"] == point["factor"]].dropna(subset="loss")
            loss = np.interp(2 * point["planned"] - point["value"], curve["value"], curve["loss"])
            cliffs.append(
                {"factor": point["factor"], "change": point["change"], "opposite_loss": float(loss)}
            )
    return sorted(cliffs, key=lambda each: not each["factor"].startswith("policy."))


def _row(outcome: Outcome) -> dict[str, Any]:
    return {
        "status": outcome["status"],
        **{name: outcome.get(name, np.nan) for name in ("result", "regret", "loss")},
        "broken_promises": ", ".join(metric for _, metric in outcome.get("broken", ())),
        "basis": outcome.get("basis", ""),
        "reason": outcome.get("reason", ""),
    }


def _share(flags: Any) -> float:
    return float(np.mean(list(flags)))


def _chances(study: Study, fair: list[Outcome], base: Outcome) -> dict[str, Any]:
    regrets = np.array([each["regret"] for each in fair if each["status"] == "ok"] or [np.nan])
    return {
        "regret": {
            "mean": float(regrets.mean()),
            "median": float(np.median(regrets)),
            "p90": float(np.quantile(regrets, 0.9)),
            "worst": float(regrets.max()),
        },
        "chance_of_high_regret": _share(
            each["loss"] > study.world.stress.tolerance for each in fair
        ),
        "chance_of_overload": _share(each["status"] == "unstable" for each in fair),
        "chance_of_broken_promise": _share(
            bool(each["broken"]) or each["status"] == "unstable" for each in fair
        ),
        "audits": {
            name: {
                "as_planned": holds,
                "chance": _share(
                    each["status"] == "ok" and each["audit"].get(name) is not False for each in fair
                ),
            }
            for name, holds in base["audit"].items()
        },
    }


def _filled(outcomes: list[Outcome], name: str, worst: Any) -> Any:
    """Return each world's figure: the worst seen if it is overloaded, the median if it failed."""
    known = [each[name] for each in outcomes if name in each] or [0.0]
    spare = {"unstable": worst(known), "failed": np.median(known)}
    return np.array([each[name] if name in each else spare[each["status"]] for each in outcomes])


def _warnings(scenario: Scenario, already: list[str], outcomes: list[Outcome]) -> list[str]:
    warnings = list(reading_warnings(scenario))
    if moves(scenario):
        warnings.append(
            "[[changes]] and [adapt] are set aside: this tests the opening plan in a market at "
            "rest. To test the moving market, sweep it."
        )
    faults = {
        "regret": "its regret is past the tolerance",
        "promise": "it breaks a promise",
        "collapse": "it earns nothing",
    }
    if already:
        told = " and ".join(faults.get(each, f"{each} does not hold") for each in already)
        warnings.append(f"Even before anything is bent, the plan falls short: {told}.")
    if failed := [each["reason"] for each in outcomes if each["status"] == "failed"]:
        warnings.append(
            f"{len(failed):,} worlds could not be judged and are left out. The first: {failed[0]}"
        )
    return warnings
