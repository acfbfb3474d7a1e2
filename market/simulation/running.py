"""Running a scenario, and saying what came of it."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from analytics.histogram import PERCENTILES
from analytics.ledger import qualified
from analytics.threads import one_thread
from market import limits
from market.files.folder import check_free
from market.kinds.base import Forecast, Plan, shown
from market.planning import opening, plan_summary, without_steady_state
from market.progress import Progress, current_progress
from market.results.run import Run
from market.results.wording import as_clause, interval, label, listed, number
from market.scenario.scenario import Source, blame, load
from market.simulation import story, tables
from market.simulation.comparison import applicable, compare, with_verdict
from market.simulation.custom import Custom
from market.simulation.rounds import Outcome, simulate
from market.simulation.sizing import budget, target_precision
from market.simulation.stage import Stage, prepare
from market.simulation.timeline import moments, timeline_table
from market.simulation.workers import check_workers

_MANY_PRESENT = 0.02


def run(
    scenario: Source,
    *,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    agents: Sequence[type] = (),
    policies: Mapping[str, Callable[..., Any]] | None = None,
) -> Run:
    """Solve a scenario, simulate its policy, and set the two side by side.

    Ctrl-C ends the run early, and the result then holds the replications that had finished.

    Args:
        scenario: Anything that `load` takes.
        out: A new folder in which to store the result.
        workers: How many cores to use; by default all, where that pays. It changes no figure.
        agents: Your own subclasses of the classes in the ``agents`` package.
        policies: Your own functions for ``discipline``, ``admission`` or ``dispatch``. A key such
            as ``discipline.NAME`` applies one to a single facility or stream.

    Raises:
        InputError: If the scenario cannot be used, or the folder cannot be written.
    """
    scenario = load(scenario)
    check_workers(workers)
    if out is not None:
        check_free(Path(out))
    with blame(scenario), one_thread():
        stage = prepare(scenario, Custom(agents, policies or {}))
        forecast = stage.kind.predict(scenario.actual, stage.policy)
        progress = current_progress()
        unstable = forecast.unstable is not None and not stage.custom
        outcome = simulate(stage, unstable, workers, progress)
        result = _conclude(
            outcome,
            forecast if not stage.custom else replace(forecast, unstable=None),
            workers,
            progress,
        )
    if out is not None:
        result.save(out)
    return result


def judged(outcome: Outcome, forecast: Forecast) -> tuple[Forecast, dict[str, dict[str, Any]]]:
    """Return the forecast that applies to an outcome, and every metric's entry."""
    sample = outcome.sample
    forecast = applicable(sample.stage, forecast)
    if sample.overloads and not (forecast.unstable or sample.stage.moves):
        why = f"the crowd or its retries passed the limit by time {min(sample.overloads):.4g}"
        forecast = replace(forecast, unstable=why)
    return forecast, compare(outcome.findings, forecast, forecast.unstable is not None)


def _conclude(outcome: Outcome, steady: Forecast, workers: int | None, progress: Progress) -> Run:
    sample, stage = outcome.sample, outcome.sample.stage
    scenario, layout = stage.scenario, stage.first_layout
    forecast, entries = judged(outcome, steady)
    streams, payments = tables.stream_table(sample), tables.payment_table(sample)
    summary = plan_summary(scenario, stage.plan, stage.policy, forecast)
    figures = {name: entry["mean"] for name, entry in entries.items()}
    summary |= {
        "engine": stage.engine,
        "customers": sample.customers,
        "metrics": entries,
        "counts": {name: int(total) for name, total in streams.iloc[:, 1:7].sum().items()},
        "run": _run_facts(outcome),
        "interrupted": outcome.interrupted,
        "shown": [metric.name for metric in layout.reported if metric.shown],
        "percentiles": {
            name: {
                "median" if level == 50 else f"{level}th": qualified(name, f"p{level}")
                for level in PERCENTILES
            }
            for name in layout.histograms
        },
        "tables": stage.kind.tables(Plan(stage.policy, summary["details"]), figures),
    }
    frames = {
        "agents": tables.agent_table(sample, payments),
        "streams": streams,
        "payments": payments,
        "waits": tables.wait_table(sample),
    }
    forecasts = [Forecast() if forecast.unstable else steady]
    if stage.moves:
        found = moments(sample)
        forecasts = [moment.forecast for moment in found]
        still = None
        if (scenario.adapt.active or stage.custom.strategists) and not outcome.interrupted:
            try:
                still = story.stand_still(sample, workers, progress)
            except KeyboardInterrupt:
                summary["interrupted"] = True
        summary |= story.tell(sample, found, still, summary["objective"])
        summary["final_policy"] = shown(found[-1].policy)
        frames["decisions"] = tables.decision_table(sample)
    if scenario.run.records and not summary["interrupted"]:
        frames["customers"] = tables.customer_table(sample)
    summary["warnings"] += _warnings(outcome, summary)
    summary["summary"] = _sentence(stage, summary)
    return Run(scenario, summary, {"timeline": timeline_table(sample, forecasts), **frames})


def _run_facts(outcome: Outcome) -> dict[str, Any]:
    stage = outcome.sample.stage
    return {
        "seed": stage.scenario.run.seed,
        "horizon": stage.horizon,
        "period": stage.period,
        "replications": outcome.sample.replications,
        "warm_up": outcome.findings.warm_up,
        "precision": outcome.findings.least_precise()[1]
        if outcome.sample.replications > 1 or not stage.transient
        else None,
        "method": outcome.findings.method,
    }


def _warnings(outcome: Outcome, summary: dict[str, Any]) -> list[str]:
    sample, stage, findings = outcome.sample, outcome.sample.stage, outcome.findings
    run, counts, warnings = stage.scenario.run, summary["counts"], []
    if stage.custom and run.engine == "auto":
        warnings.append("Your own policies or agents are in play, so the agents engine ran.")
    if late := [each.key for each in stage.scenario.changes if each.start >= stage.horizon]:
        warnings.append(
            f"The change of {listed(late)} starts after the run ends. Lengthen run.horizon."
        )
    if summary["interrupted"]:
        warnings.append(
            f"The run was interrupted. It rests on the {sample.replications} replications that had "
            "finished."
        )
    if summary["unstable"]:
        return [
            *warnings,
            f"The market is unstable: {as_clause(summary['unstable'])}. The figures describe a "
            "short "
            f"run from empty, at whose end {counts['present']:,} customers were still present.",
        ]
    if sample.overloads:
        warnings.append(
            f"{len(sample.overloads)} of {sample.replications} replications were stopped by "
            "overload, "
            f"the first at time {number(min(sample.overloads))}. Later periods rest on the others."
        )
    worst, reached = findings.least_precise()
    target = target_precision(stage) or run.precision
    if target and reached > target and not outcome.interrupted:
        why = (
            f"The budget of {budget(stage):,} customers (run.max_customers) ran out"
            if outcome.out_of_budget
            else "The run ended"
        )
        warnings.append(
            f"{why} with {worst} known to {reached:.1%}, short of the {target:.1%} asked for."
        )
    if findings.unsettled:
        warnings.append(
            f"The run is short against the time that {listed(findings.unsettled)} take to settle, "
            "so "
            "those figures may still lean towards the empty start. Use a longer run.horizon."
        )
    if counts["present"] > _MANY_PRESENT * counts["arrived"]:
        warnings.append(
            f"{counts['present']:,} of {counts['arrived']:,} customers were still present at the "
            "end. They count in costs and time averages, but not in waits."
        )
    if run.records and sample.customers > limits.RECORDS:
        warnings.append(f"Only the first {limits.RECORDS:,} customers have a record.")
    return warnings + _broken_promises(stage, summary)


def _broken_promises(stage: Stage, summary: dict[str, Any]) -> list[str]:
    """Warn of the scenario's own promises. Theory already answers for the kind's."""
    entries = summary["metrics"]
    return [
        f"The promise of {promise} is broken, with {number(entry['mean'])} over the run."
        for promise in stage.scenario.promises
        if (entry := entries[promise.metric])
        and min(promise.excess(entry["ci_low"]), promise.excess(entry["ci_high"])) > 0
    ]  # fmt: skip


def _sentence(stage: Stage, summary: dict[str, Any]) -> str:
    if summary["unstable"]:
        return without_steady_state(summary)
    objective, entries = summary["objective"], summary["metrics"]
    entry = entries[objective]
    figure = f"{label(objective).lower()} of {number(entry['mean'])}"
    if entry["ci_low"] < entry["ci_high"]:
        figure += f" ({interval(entry['ci_low'], entry['ci_high'])})"
    if stage.moves:
        clauses = story.in_words(summary, objective, stage.horizon, stage.minimises)
        told = "; ".join([figure, *clauses])
        return f"Over {number(stage.horizon)} units of time the simulated market averages a {told}."
    return f"{opening(summary)}: the simulation gives a {figure}, and {_theory_clause(entries)}."


def _theory_clause(entries: dict[str, dict[str, Any]]) -> str:
    def names(verdict: str, basis: str) -> str:
        found = with_verdict(entries, verdict, basis)
        return listed([label(name)[0].lower() + label(name)[1:] for name in found], 3)

    if wrong := names("differs", "exact"):
        return f"exact theory differs on {wrong}"
    parts = []
    if names("agrees", "exact"):
        unclear = " where the run can tell" if names("inconclusive", "exact") else ""
        parts.append(f"every exact prediction holds{unclear}")
    if off := names("differs", "approximate"):
        parts.append(f"the approximation is off on {off}")
    elif not parts and names("agrees", "approximate"):
        parts.append("the approximations hold")
    predicted = any(entry["predicted"] is not None for entry in entries.values())
    return ", but ".join(parts) or (
        "the run is too short to test theory" if predicted else "theory has no prediction for it"
    )
