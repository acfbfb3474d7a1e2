"""What one case does if the world is as its scenario says."""

from collections.abc import Sequence
from typing import TypedDict

import numpy as np

from analytics.estimation import Estimate
from analytics.ledger import qualified
from market.commands.compare.cases import Case
from market.experiments.cases import SimulatedCase, simulated_case
from market.experiments.runner import CaseRunner
from market.model.sizing import Size
from market.results.actions import action_in_words
from market.scenario.scenario import moves
from market.simulation.assessment import trouble_in_words
from market.simulation.budget import Budget, RunLength
from market.simulation.evaluation import evaluate
from market.simulation.evidence import observations, warm_up_batches
from market.simulation.outcome import Outcome
from market.simulation.timeline import timeline_table

SOUND, FAULTY, OVERLOADED, UNUSABLE = range(4)  # the grades of a case, the best first
OF_GROWTH = ("users", "cumulative_profit")
_MOST_PAIRED = 30  # metrics


class Trial(TypedDict):
    """Which case to simulate, and for how long."""

    case: int
    horizon: float
    replications: int


class CaseRun(SimulatedCase, total=False):
    """A simulated case. One that has no steady state, or was cut short, has no figures."""

    grade: int
    instruction: str
    policy: dict[str, object]
    customers: int
    precision: float
    metrics: dict[str, Estimate]
    sums: dict[str, list[list[float]]]  # a metric's numerator and denominator, by replication
    paths: dict[str, list[list[float]]]  # a metric's time, mean, low and high, by period


def run_cases(runner: CaseRunner, cases: Sequence[Case], size: Size) -> list[CaseRun]:
    """Simulate every case on the same customers."""
    trials: list[Trial] = [
        {"case": at, "horizon": size.spec.horizon, "replications": size.replications}
        for at in range(len(cases))
    ]
    title = f"Running {len(cases)} cases, {size.replications:,} times each"
    return runner.map(title, run_case, cases, trials)


def run_case(cases: Sequence[Case], trial: Trial) -> CaseRun:
    """Solve and simulate one case."""
    scenario = cases[trial["case"]].scenario
    length = RunLength(trial["horizon"], trial["replications"], scenario.run.seed)
    outcome = evaluate(
        scenario, budget=Budget(length, settle=False, drop_overloaded=not moves(scenario))
    )
    plan: CaseRun = {
        "status": "unstable",
        "grade": UNUSABLE,
        "instruction": action_in_words(scenario, outcome.policy),
        "policy": dict(outcome.policy),
        "trouble": trouble_in_words(outcome.assessment),
    }
    if not outcome.simulated or outcome.sample.overloads:
        return plan
    assessment, findings = outcome.full_assessment, outcome.findings
    units = observations(outcome.sample, warm_up_batches(outcome.sample))
    columns = outcome.spec.first_layout.columns
    return {
        **plan,
        **simulated_case(outcome),
        "status": "unstable" if assessment.overload else "ok",
        "grade": _grade(outcome),
        "trouble": trouble_in_words(assessment),
        "customers": outcome.sample.customers,
        "precision": findings.least_precise()[1],
        "metrics": {
            name: {"mean": each.mean, "ci_low": each.interval[0], "ci_high": each.interval[1]}
            for name, each in findings.metrics.items()
        },
        "sums": {name: units[:, :, columns[name]].tolist() for name in _paired_metrics(outcome)},
        "paths": _paths(outcome) if outcome.spec.moves else {},
    }


def _grade(outcome: Outcome) -> int:
    found = outcome.full_assessment
    if found.overload or outcome.doubt:
        return OVERLOADED
    return FAULTY if found.failed or found.departures or found.chance_of_running_out else SOUND


def _leading_metrics(outcome: Outcome) -> list[str]:
    """Return the metrics by which a case is chosen: of growth, the objective, and the promised."""
    names = [*OF_GROWTH, outcome.spec.objective, *(each.metric for each in outcome.promises)]
    return [name for name in dict.fromkeys(names) if name in outcome.findings.metrics]


def _paired_metrics(outcome: Outcome) -> list[str]:
    shown = (each.name for each in outcome.spec.first_layout.reported if each.shown)
    return list(dict.fromkeys([*_leading_metrics(outcome), *shown]))[:_MOST_PAIRED]


def _paths(outcome: Outcome) -> dict[str, list[list[float]]]:
    spec = outcome.spec
    unpredicted = np.full((len(spec.period_ends), len(spec.first_layout.reported)), np.nan)
    timeline = timeline_table(outcome.sample, unpredicted)
    return {
        name: timeline[["time", name, qualified(name, "low"), qualified(name, "high")]]
        .to_numpy()
        .tolist()
        for name in _leading_metrics(outcome)
    }
