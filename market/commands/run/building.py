"""The result of a run: its summary and its tables."""

from functools import partial

import pandas as pd

from analytics.distributions import Floats
from analytics.histogram import PERCENTILES
from analytics.ledger import qualified
from market.base.progress import Progress
from market.base.wording import as_sentence
from market.commands.run.answer import run_answer
from market.commands.run.result import Run
from market.commands.run.sentences import run_warnings
from market.commands.run.summary import RunFacts, RunFields
from market.commands.solve.command import plan_summary
from market.kinds.base import Plan
from market.kinds.forecast import Forecast
from market.simulation import growth_story, periods, provider_story, story, tables
from market.simulation.assessment import running_out_in_words, trouble_in_words
from market.simulation.comparison import compare
from market.simulation.film import film_of
from market.simulation.mean_field import Outlook, outlook
from market.simulation.offered_load import period_forecasts
from market.simulation.outcome import Outcome
from market.simulation.provider_field import with_funnel
from market.simulation.sample import Sample
from market.simulation.timeline import timeline_table
from market.simulation.transient import Transient, predict_transient


def conclude(outcome: Outcome, workers: int | None, progress: Progress) -> Run:
    """Return the result of a run: its summary, its first sentence and its tables."""
    sample, spec, assessment = outcome.sample, outcome.spec, outcome.full_assessment
    scenario, layout, entries = spec.scenario, spec.first_layout, outcome.entries
    streams, payments = tables.stream_table(sample), tables.payment_table(sample)
    transient = predict_transient(spec) if spec.moves and not sample.overloads else Transient()
    if transient.overall:
        entries = compare(outcome.findings, periods.whole_run(spec, transient, outcome.findings))
    fields = plan_summary(scenario, spec.plan, spec.policy, outcome.forecast)
    figures = {name: entry["mean"] for name, entry in entries.items()}
    counts = streams.set_index("stream").select_dtypes("integer").sum()
    summary: RunFields = {
        **fields,
        "engine": spec.engine,
        "customers": sample.customers,
        "metrics": entries,
        "counts": {name: int(total) for name, total in counts.items()},
        "promises": [each.to_dict() for each in assessment.promises],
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
        "tables": spec.kind.tables(Plan(spec.policy, fields["details"]), figures),
    }
    frames = {
        "agents": tables.agent_table(sample, payments),
        "streams": streams,
        "payments": payments,
        "waits": tables.wait_table(sample),
    }
    if spec.moves:
        predicted, notes = _add_course(summary, frames, outcome, transient, workers, progress)
    else:
        steady = Forecast() if outcome.forecast.unstable else outcome.theory
        predicted, notes = periods.steady_values(spec, [steady]), []
    frames = {"timeline": timeline_table(sample, predicted), **frames}
    if scenario.run.records and not summary["interrupted"]:
        frames["customers"] = tables.customer_table(sample)
    if scenario.run.trace and not summary["interrupted"]:
        frames["trace"], cut = tables.trace_table(spec, *scenario.run.trace)
        notes += cut
    if transient.too_large:
        notes.append(
            "The forward equations are too large here, so periods are predicted by offered load."
        )
    summary["warnings"] += [*assessment.warnings, *run_warnings(outcome, summary), *notes]
    words = run_answer(spec, assessment, summary, frames["timeline"])
    risk = next(iter([*trouble_in_words(assessment), *assessment.losses]), "")
    result = Run(scenario, {**summary, "risk": risk, **words}, frames)
    if not summary["interrupted"]:
        result._filming = partial(film_of, spec)
    return result


def _add_course(
    summary: RunFields,
    frames: dict[str, pd.DataFrame],
    outcome: Outcome,
    transient: Transient,
    workers: int | None,
    progress: Progress,
) -> tuple[Floats, list[str]]:
    """Add what only a market that moves has: its story, its decisions and each period's verdicts.

    Returns:
        The prediction for each period and metric, and warnings about those.
    """
    sample, spec, assessment = outcome.sample, outcome.spec, outcome.assessment
    growth, spells = spec.scenario.growth, assessment.spells
    users = outlook(sample.course, growth, spells) if growth else None
    forecasts, notes = (
        (users.forecasts, users.warnings) if users else period_forecasts(sample, spells)
    )
    frames["decisions"] = tables.decision_table(sample)
    unadapted = None
    if spec.adapts and not outcome.interrupted:
        try:
            unadapted = story.without_adapting(sample, workers, progress)
        except KeyboardInterrupt:
            summary["interrupted"] = True
    summary.update(story.tell(sample, assessment, unadapted, spec.objective))
    if cash := assessment.cash:
        summary["cash"] = cash
        if (time := cash["median_time"]) is not None:
            summary["story"].append(
                {"time": time, "event": as_sentence(running_out_in_words(cash))}
            )
    policies = sample.typical_policies if spec.adapts else sample.histories[0]
    summary["final_policy"] = dict(policies[max(sample.periods_reached - 1, 0)])
    if users:
        frames |= _add_growth(summary, sample, users, workers, progress)
    if recruitment := spec.scenario.recruitment:
        forecasts = with_funnel(spec, sample.course.funnel, forecasts)
        told = summary["recruitment"] = provider_story.tell(sample, recruitment)
        events = [*summary["story"], *provider_story.events(told)]
        summary["story"] = sorted(events, key=lambda event: event["time"])
    predicted = periods.PeriodPredictions.of(sample, forecasts, transient)
    verdicts = frames["period_verdicts"] = periods.verdict_table(sample, predicted)
    summary["period_verdicts"] = periods.verdict_counts(verdicts)
    summary["unpredicted"] = predicted.gaps(spec, forecasts)
    return predicted.values, notes


def _add_growth(
    summary: RunFields, sample: Sample, users: Outlook, workers: int | None, progress: Progress
) -> dict[str, pd.DataFrame]:
    """Add the story of the users to a summary, and return their tables."""
    growth, other = sample.spec.scenario.growth, None
    assert growth is not None
    if growth_story.measures(sample) and not summary["interrupted"]:
        try:
            other = growth_story.without_measures(sample, workers, progress)
        except KeyboardInterrupt:
            summary["interrupted"] = True
    value = summary["metrics"].get("lifetime_value")
    told = summary["growth"] = growth_story.tell(
        sample, growth, users, other, value and value["mean"]
    )
    summary["warnings"] += growth_story.balking_warnings(sample)
    events = [*summary["story"], *growth_story.events(told)]
    summary["story"] = sorted(events, key=lambda event: event["time"])
    frames = {"retention": growth_story.retention_table(sample)}
    if other:
        names = ("users", "take_off", "cumulative_profit")
        columns = {name: growth_story.series(other, name) for name in names}
        frames["without_measures"] = pd.DataFrame(
            {"time": other.spec.period_ends[: other.periods_reached], **columns}
        )
    if users.net_growth:
        frames["net_growth"] = pd.DataFrame(
            dict(zip(("users", "gain"), users.net_growth, strict=True))
        )
    return frames


def _run_facts(outcome: Outcome) -> RunFacts:
    sample, spec, findings = outcome.sample, outcome.sample.spec, outcome.findings
    has_interval = findings.overall.units > 1 and not sample.overloads
    return {
        "seed": spec.scenario.run.seed,
        "horizon": spec.horizon,
        "reached": sample.reached,
        "period": spec.period,
        "replications": sample.replications,
        "warm_up": findings.warm_up,
        "precision": findings.least_precise()[1] if has_interval else None,
        "method": findings.method,
    }
