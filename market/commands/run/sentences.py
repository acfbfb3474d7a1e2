"""A run's warnings, and its sentence on theory."""

from market.base import limits
from market.base.labels import code, key_label, metric_label
from market.base.units import when
from market.base.wording import as_clause, as_sentence, series
from market.commands.run.summary import RunFields
from market.model.sizing import most_customers, target_precision
from market.simulation.comparison import with_verdict
from market.simulation.entries import Entry
from market.simulation.outcome import Outcome

_MANY_PRESENT = 0.02


def run_warnings(outcome: Outcome, summary: RunFields) -> list[str]:
    """Return what to beware of in the way that the run went."""
    sample, spec, findings = outcome.sample, outcome.sample.spec, outcome.findings
    run, counts, warnings = spec.scenario.run, summary["counts"], []
    if spec.engine == "agents" and spec.custom.in_python and run.engine == "auto":
        warnings.append(
            "The slower agents engine ran, since your own agents, and functions without "
            f"{code('@market.rule')}, are not compiled."
        )
    horizon = code("run.horizon")
    if late := [key_label(x.key) for x in spec.scenario.changes if x.start >= spec.horizon]:
        warnings.append(
            f"The change of {series(late)} starts after the run ends. Lengthen {horizon}."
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
            f"short run from empty, up to {when(sample.reached)}, at whose end "
            f"{counts['present']:,} customers were still present.",
        ]
    if sample.overloads:
        return [
            *warnings,
            f"{len(sample.overloads)} of {sample.replications} replications were stopped when the "
            f"crowd or its retries passed the limit, the first at {when(sample.reached)}. "
            "The timeline has no figure after that, and the other tables cover only the time that "
            f"was simulated. Add capacity, or shorten {horizon}.",
        ]
    worst, reached = findings.least_precise()
    target = target_precision(spec) or run.precision
    # A short run from empty flatters the figures, so it does not explain ones worse than expected.
    collapses = any(summary["metrics"][x]["verdict"] == "differs" for x in findings.unsettled)
    if collapses:
        warnings.append(
            "The market does far worse than theory expects, and has not levelled off when the run "
            "ends. It is collapsing, and a longer run may well look worse. Add capacity, or let in "
            "less demand."
        )
    elif target and reached > target and not outcome.interrupted:
        why = "The run ended"
        if outcome.out_of_budget:
            budget = f"{most_customers(spec):,} customers ({code('run.max_customers')})"
            why = f"The budget of {budget} ran out"
        warnings.append(
            f"{why} with the {metric_label(worst)} known to {reached:.1%}, short of the "
            f"{target:.1%} asked for."
        )
    if findings.unsettled and not collapses:
        slow = series([f"the {metric_label(each)}" for each in findings.unsettled])
        warnings.append(
            f"The run is short against the time that it takes for {slow} to settle, so those "
            f"figures may still lean towards the empty start. Use a longer {horizon}."
        )
    if counts["present"] > _MANY_PRESENT * counts["arrived"]:
        warnings.append(
            f"{counts['present']:,} of {counts['arrived']:,} customers were still present at the "
            "end. They count in costs and time averages, and in waits once they have started."
        )
    if run.records and sample.customers > limits.RECORDS:
        warnings.append(f"Only the first {limits.RECORDS:,} customers have a record.")
    return warnings


def theory_in_words(summary: RunFields, contradicted: bool) -> str:
    """Return a sentence on whether theory held, or nothing if there is nothing to add."""
    if wrong := exact_differences(summary):
        return f"Exact theory differs on {series([f'the {metric_label(x)}' for x in wrong], 3)}."
    if "period_verdicts" not in summary:
        return "" if contradicted else as_sentence(_steady_theory(summary["metrics"]))
    counts = [each for each in summary["period_verdicts"] if each["basis"] == "exact"]
    unclear = " where the run can tell" * any(each["inconclusive"] for each in counts)
    return f"Each period's exact prediction holds{unclear}." * any(x["agrees"] for x in counts)


def exact_differences(summary: RunFields) -> list[str]:
    """Return the metrics whose exact prediction differs, over the whole run or in some period."""
    counts = (each for each in summary.get("period_verdicts", ()) if each["basis"] == "exact")
    in_periods = [each["metric"] for each in counts if each["differs"]]
    return list(dict.fromkeys(with_verdict(summary["metrics"], "differs", "exact") + in_periods))


def _steady_theory(entries: dict[str, Entry]) -> str:
    def names(verdict: str, basis: str) -> str:
        return series([f"the {metric_label(x)}" for x in with_verdict(entries, verdict, basis)], 3)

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
