"""Each factor moved on its own: the breaking points, the curves that led there, and the cliffs."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from market.commands.stress.breaking import scan_factor
from market.commands.stress.cases import CurvePoint, ScanCase, WorldOutcome
from market.commands.stress.judging import breaches, loss_of
from market.commands.stress.setup import StressSetup
from market.commands.stress.summary import BreakingPoint, Cliff, Remedy, is_input
from market.experiments.factors import Factor, factor_term
from market.experiments.runner import CaseRunner

_SMALL_ERROR = 0.2
_THOROUGH_INPUTS, _THOROUGH_DECISIONS = 8, 4  # whose every breaking point is looked for
_WHOLE_RUN_INPUTS, _THOROUGH_WHOLE_RUN_INPUTS = 6, 3


@dataclass(frozen=True)
class Scans:
    """The breaking points, nearest first for the width of their ranges, and each factor's curve."""

    points: list[BreakingPoint]
    curves: dict[str, list[CurvePoint]]
    warnings: list[str]


def scan_factors(
    setup: StressSetup, runner: CaseRunner, inputs: list[Factor], base: WorldOutcome
) -> Scans:
    """Move each input and each decision to both sides. The most influential input comes first.

    Whole runs are slow, so only the first few inputs are moved there, and the stated ranges.
    A jointly drawn key that moves alone leaves the draws, so its points are not ``within_range``.
    """
    decisions = [each for each in setup.held.factors if each.effect == "decision"]
    thorough = [*inputs[:_THOROUGH_INPUTS], *decisions[:_THOROUGH_DECISIONS]]
    sought = {"promise", "loss", "collapse", *base["audit"], *({"regret"} & base.keys())}
    if setup.moves:
        thorough = inputs[:_THOROUGH_WHOLE_RUN_INPUTS]
        inputs = [x for at, x in enumerate(inputs) if at < _WHOLE_RUN_INPUTS or x.stated]
        sought |= {"overload", "running_out"}
    inputs = [each for each in inputs if each in thorough or not each.draws]
    sought -= breaches(setup, base)
    sides = [(factor, upward) for factor in (*inputs, *decisions) for upward in (False, True)]
    cases: list[ScanCase] = [
        {"factor": x.name, "upward": up, "sought": sorted(sought), "thorough": x in thorough}
        for x, up in sides
    ]
    scans = Scans([], {}, [])
    outcomes = runner.map("Finding breaking points", scan_factor, setup, cases)
    for (factor, _), found in zip(sides, outcomes, strict=True):
        if found["status"] != "ok":
            where = f"Where the {factor_term(factor.name).name} breaks the plan"
            scans.warnings.append(f"{where} is not known: {found['reason']}")
            continue
        scans.curves.setdefault(factor.name, []).extend(found["curve"])
        scans.points.extend(
            {
                "factor": factor.name,
                "planned": factor.planned,
                "value": value,
                "change": value / factor.planned - 1 if factor.planned > 0 else None,
                "breach": breach,
                "within_range": factor.low <= value <= factor.high and not factor.draws,
                "promise": str(setup.limits[found["broken"][0][0]])
                if breach == "promise"
                else None,
            }
            for breach, value in found["points"].items()
        )
    reach = {x.name: max(x.high - x.planned, x.planned - x.low) for x, _ in sides}
    scans.points.sort(key=lambda x: abs(x["value"] - x["planned"]) / reach[x["factor"]])
    return scans


def curve_table(setup: StressSetup, scans: Scans, base: WorldOutcome) -> pd.DataFrame:
    """Return a row for each value of each factor that was tried, the planned value included."""
    planned = {each.name: each.planned for each in setup.held.factors}
    rows = [
        {"factor": name, "value": each["value"]} | outcome_row(setup, each)
        for name, curve in scans.curves.items()
        for each in curve
    ]
    rows += [{"factor": x, "value": planned[x]} | outcome_row(setup, base) for x in planned]
    table = pd.DataFrame(rows).astype({"value": float})
    return table.sort_values(["factor", "value"], ignore_index=True)


def outcome_row(setup: StressSetup, outcome: WorldOutcome) -> dict[str, object]:
    """Return what the tables of worlds and of curves say of an outcome."""
    loss, figures = loss_of(outcome), outcome.get("figures", {})
    return {
        "status": outcome["status"],
        **{name: outcome.get(name, np.nan) for name in ("result", "regret")},
        "loss": np.nan if loss is None else loss,
        **{name: each for name, each in figures.items() if name != setup.spec.objective},
        "failures": ", ".join(sorted(breaches(setup, outcome))),
        "broken_promises": ", ".join(metric for _, metric in outcome.get("broken", ())),
        **{name: outcome.get(name, "") for name in ("basis", "reason", "rival")},
        **({"reason": f"it may be overloaded: {why}"} if (why := outcome.get("doubt")) else {}),
    }


def cliffs(points: list[BreakingPoint], curves: pd.DataFrame) -> list[Cliff]:
    """Return the small errors that make the result collapse, with the opposite error's loss."""
    found: list[Cliff] = []
    for point in points:
        change = point["change"]
        if point["breach"] == "collapse" and change and abs(change) <= _SMALL_ERROR:
            curve = curves[curves["factor"] == point["factor"]].dropna(subset="loss")
            opposite = 2 * point["planned"] - point["value"]
            loss = None
            if curve["value"].min() <= opposite <= curve["value"].max():
                loss = float(np.interp(opposite, curve["value"], curve["loss"]))
            found.append({"factor": point["factor"], "change": change, "opposite_loss": loss})
    return sorted(found, key=is_input)


def remedy(setup: StressSetup, scans: Scans) -> Remedy | None:
    """Return the best policy in hindsight at the far end of the range that breaks first."""
    factors = {each.name: each for each in setup.inputs}
    for point in (each for each in scans.points if is_input(each) and each["within_range"]):
        factor, upward = factors[point["factor"]], point["value"] > point["planned"]
        low, high = sorted((point["value"], factor.end(upward)))
        better = [
            each
            for each in scans.curves[factor.name]
            if low <= each["value"] <= high and each.get("rival_instruction")
            if not each["rival_breaks_promises"]
        ]
        if better:
            found = (max if upward else min)(better, key=lambda each: each["value"])
            return Remedy(
                factor=factor.name, value=found["value"], instruction=found["rival_instruction"]
            )
    return None
