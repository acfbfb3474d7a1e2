"""A run's simulation, set beside its theory and judged."""

import math
from dataclasses import dataclass, replace

from market.base.progress import Progress
from market.base.units import when
from market.kinds.base import Forecast
from market.model.run_spec import RunSpec
from market.simulation import survival
from market.simulation.assessment import Assessment, assess, exact_figures, judge_promises
from market.simulation.comparison import applicable, compare
from market.simulation.entries import Entry
from market.simulation.evidence import Findings
from market.simulation.rounds import Outcome, load_kernel, simulate
from market.simulation.sample import Sample
from market.simulation.stability import Stability, stability


@dataclass(frozen=True)
class Simulated:
    """A simulation, with the steady state of its opening plan and the verdict on that."""

    outcome: Outcome
    theory: Forecast
    at_rest: Stability


@dataclass(frozen=True)
class Judged:
    """A simulation beside its theory.

    Attributes:
        theory: The steady state of the opening plan, and ``forecast`` what of it applies.
        entries: Each metric's estimate, prediction and verdict.
    """

    outcome: Outcome
    theory: Forecast
    forecast: Forecast
    entries: dict[str, Entry]
    assessment: Assessment


def predict_and_simulate(
    spec: RunSpec, workers: int | None, progress: Progress, quick: bool = False
) -> Simulated:
    """Predict a run, without theory's slow extras if ``quick``, and `simulate` it."""
    theory = spec.kind.predict(spec.scenario.actual, spec.policy, quick=quick)
    if spec.custom.on_floor:
        theory = theory.set_aside(spec.custom.in_words)
    load_kernel(spec, progress)
    at_rest = stability(spec, theory)

    def in_doubt(sample: Sample, findings: Findings) -> bool:
        exact = exact_figures(sample, applicable(sample.spec, theory).exact)
        verdicts = judge_promises(sample, findings.overall, exact, findings.unsettled)
        return any(each.close for each in verdicts)

    outcome = simulate(spec, at_rest.overload is not None, workers, progress, in_doubt)
    return Simulated(outcome, theory, at_rest)


def judge(simulated: Simulated) -> Judged:
    """Give each metric its verdict, and assess overload and promises."""
    outcome, theory, at_rest = simulated.outcome, simulated.theory, simulated.at_rest
    sample, spec = outcome.sample, outcome.sample.spec
    forecast = applicable(spec, theory)
    findings, exact = outcome.findings, exact_figures(sample, forecast.exact)
    assessment = assess(sample, findings.overall, at_rest, exact, findings.unsettled)
    # The figures of a market that moves, or of one that discounts, need no steady state.
    needs_rest = not (spec.moves or spec.first_layout.discount_rate)
    forecast = replace(forecast, unstable=assessment.overload if needs_rest else None)
    entries = compare(findings, forecast, forecast.unstable is not None)
    if not (forecast.unstable or sample.overloads):
        wrong = survival.contradicted(spec, findings, forecast)
        for name in wrong:
            entries[name]["verdict"] = "differs"
        assessment = replace(
            assessment,
            contradiction=survival.contradiction_in_words(wrong, findings, forecast)
            if wrong
            else None,
            departures=survival.departures(spec, findings, forecast.exact),
        )
    if spec.moves and sample.overloads:
        reason = f"the run was cut short at {when(sample.reached)}"
        for entry in entries.values():
            entry["mean"] = entry["ci_low"] = entry["ci_high"] = math.nan
            entry["reason"] = reason
    return Judged(outcome, theory, forecast, entries, assessment)
