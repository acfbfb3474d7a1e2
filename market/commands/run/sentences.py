"""A run's summary sentence and its warnings."""

from market.base import limits
from market.base.units import interval_of, lasting, quantity, when
from market.base.wording import as_clause, as_sentence, label, listed
from market.commands.run.summary import RunFields
from market.commands.solve.sentences import opening, without_steady_state
from market.model.sizing import most_customers, target_precision
from market.simulation import growth_story, story
from market.simulation.assessment import Assessment, trouble_in_words
from market.simulation.comparison import with_verdict
from market.simulation.entries import Entry
from market.simulation.outcome import Outcome
from market.simulation.sample import Sample

_MANY_PRESENT = 0.02


def run_warnings(outcome: Outcome, summary: RunFields) -> list[str]:
    """Return what to beware of in the way that the run went."""
    sample, spec, findings = outcome.sample, outcome.sample.spec, outcome.findings
    run, counts, warnings = spec.scenario.run, summary["counts"], []
    if spec.custom and run.engine == "auto":
        warnings.append("Your own policies or agents are in play, so the agents engine ran.")
    if late := [each.key for each in spec.scenario.changes if each.start >= spec.horizon]:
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
            f"short run from empty, up to {when(sample.reached)}, at whose end "
            f"{counts['present']:,} customers were still present.",
        ]
    if sample.overloads:
        return [
            *warnings,
            f"{len(sample.overloads)} of {sample.replications} replications were stopped when the "
            f"crowd or its retries passed the limit, the first at {when(sample.reached)}. "
            "The timeline has no figure after that, and the other tables cover only the time that "
            "was simulated. Add capacity, or shorten run.horizon.",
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
            why = f"The budget of {most_customers(spec):,} customers (run.max_customers) ran out"
        warnings.append(
            f"{why} with {worst} known to {reached:.1%}, short of the {target:.1%} asked for."
        )
    if findings.unsettled and not collapses:
        warnings.append(
            f"The run is short against the time that {listed(findings.unsettled)} take to settle, "
            "so those figures may still lean towards the empty start. Use a longer run.horizon."
        )
    if counts["present"] > _MANY_PRESENT * counts["arrived"]:
        warnings.append(
            f"{counts['present']:,} of {counts['arrived']:,} customers were still present at the "
            "end. They count in costs and time averages, and in waits once they have started."
        )
    if run.records and sample.customers > limits.RECORDS:
        warnings.append(f"Only the first {limits.RECORDS:,} customers have a record.")
    return warnings


def run_sentence(sample: Sample, assessment: Assessment, summary: RunFields) -> str:
    """Return the answer in words. Its first sentence holds the worst that was found."""
    if summary["unstable"]:
        return without_steady_state(summary["unstable"])
    spec, objective, entries = sample.spec, summary["objective"], summary["metrics"]
    entry, trouble, losses = entries[objective], trouble_in_words(assessment), assessment.losses
    # A promise that is not kept has a warning, and so has one that is kept by losing customers.
    all_kept = assessment.promises and not assessment.warnings
    kept = ["every promise is kept" + " in every period" * spec.moves] if all_kept else []
    figure = f"a {label(objective).lower()} of {quantity(objective, entry['mean'])}"
    if entry["mean"] != entry["mean"]:
        figure = f"no {label(objective).lower()}, since nobody was served"
    elif entry["ci_low"] < entry["ci_high"]:
        figure += f" ({interval_of(objective, entry['ci_low'], entry['ci_high'])})"
    if not spec.moves:
        told = f"the simulation gives {figure}"
        if not assessment.contradiction or exact_differences(summary):
            told += f", and {_theory_clause(entries)}"
        if trouble:
            found = "; ".join(trouble + losses)
            return f"If you {as_clause(opening(summary))}, {found}. {as_sentence(told)}"
        return f"{opening(summary)}: {'; '.join([told, *kept, *losses])}."
    if sample.overloads:
        told = (
            f"The run was cut short at {when(sample.reached)}, so there is no "
            f"{label(objective).lower()} for the whole of it."
        )
    else:
        clauses = story.in_words(summary, objective, spec.horizon, spec.minimises)
        clauses += _period_clause(summary)
        told = (
            f"Over {lasting(spec.horizon)} the simulated market averages "
            f"{'; '.join([figure, *kept, *clauses])}."
        )
    if "growth" in summary:
        users = growth_story.in_words(summary["growth"])
        if not trouble:  # what is lost is then part of the users' story
            return " ".join([users, told, *map(as_sentence, losses)])
        told = f"{users} {told}"
    return f"In this market, {'; '.join(trouble + losses)}. {told}" if trouble or losses else told


def exact_differences(summary: RunFields) -> list[str]:
    """Return the metrics whose exact prediction differs, over the whole run or in some period."""
    counts = (each for each in summary.get("period_verdicts", ()) if each["basis"] == "exact")
    in_periods = [each["metric"] for each in counts if each["differs"]]
    return list(dict.fromkeys(with_verdict(summary["metrics"], "differs", "exact") + in_periods))


def _period_clause(summary: RunFields) -> list[str]:
    if wrong := exact_differences(summary):
        return [f"exact theory differs on {listed([as_clause(label(name)) for name in wrong], 3)}"]
    counts = [each for each in summary["period_verdicts"] if each["basis"] == "exact"]
    unclear = " where the run can tell" * any(each["inconclusive"] for each in counts)
    return [f"each period's exact prediction holds{unclear}"] * any(
        each["agrees"] for each in counts
    )


def _theory_clause(entries: dict[str, Entry]) -> str:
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
