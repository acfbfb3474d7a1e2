"""Simulating and judging a market that moves, as one case of an experiment."""

from dataclasses import replace
from functools import partial
from threading import Event

import numpy as np

from analytics.estimation import Estimate, Estimates, estimate_ratios
from market.base.scheduler import ITEM_CORES, LocalWorkers, ordered
from market.experiments.outcomes import Outcome
from market.model.custom import Custom
from market.model.run_spec import RunSpec, bounded, prepare
from market.model.sizing import KERNEL_SECONDS, python_seconds, replications_to_settle, with_horizon
from market.scenario.scenario import Scenario
from market.simulation.assessment import (
    Assessment,
    assess,
    exact_figures,
    judge_promises,
    trouble_in_words,
)
from market.simulation.entries import PromiseEntry
from market.simulation.evidence import weigh
from market.simulation.replication import Replication, replicate
from market.simulation.sample import Sample
from market.simulation.stability import Stability

GROUPS = 8  # of replications, whose spread tells a gain from noise
_MOST_REPLICATIONS, _MOST_SECONDS = 256, 1.0


class MovingOutcome(Outcome, total=False):
    """A simulated market that moves."""

    units: list[list[float]]  # the signed objective's numerator and denominator, for pairing
    overload: str | None
    first_trouble: float | None  # when it is first overloaded, or a promise breaks
    trouble: list[str]
    promises: list[PromiseEntry]
    losses: list[str]
    warnings: list[str]


def replications_for(spec: RunSpec, customers: float) -> int:
    """Return a multiple of `GROUPS` that brings about so many customers, if there is time."""
    wanted = min(customers / max(spec.customers, 1), _MOST_SECONDS / python_seconds(spec))
    return GROUPS * round(np.clip(wanted, GROUPS, _MOST_REPLICATIONS) / GROUPS)


def simulate_moving(
    scenario: Scenario, replications: int, settle: bool = False
) -> tuple[MovingOutcome, Sample, Assessment, np.ndarray]:
    """Simulate a scenario that states its horizon. The array is what each group earned when.

    With ``settle``, promises are judged as `run` judges them: by exact theory, or with further
    replications while one is in doubt. The objective rests on the first ``replications`` alone, so
    that it can be paired with another case's.
    """
    assert scenario.run.horizon is not None
    spec = with_horizon(prepare(scenario, Custom()), scenario.run.horizon)
    sample, sign = Sample(spec), -1 if spec.minimises else 1
    at = spec.first_layout.columns[spec.kind.objective(scenario.actual)]
    earned = np.zeros((GROUPS, len(spec.period_ends)))

    def take(one: Replication) -> bool:
        if sample.replications < replications:
            group = sample.replications % GROUPS
            earned[group] += sign * one.periods[:, 0, at] * GROUPS / replications
        sample.add(one)
        return True

    def fill(count: int) -> Estimates:
        in_kernel = spec.customers * KERNEL_SECONDS > 2 * python_seconds(spec)
        cores = ITEM_CORES.get() if spec.engine == "compiled" and in_kernel else 1
        threads = LocalWorkers(cores, cancelled := Event())
        task = partial(replicate, bounded(spec, replace(spec.bounds, cancelled=cancelled)))
        threads.work_off(ordered(task, range(sample.replications, count), take))
        return weigh(sample, with_percentiles=False).overall

    overall = fill(replications)
    units = (sample.batches[..., at].sum(axis=1) * [sign, 1]).tolist()
    exact = exact_figures(sample, {}) if settle else {}
    while settle and any(each.close for each in judge_promises(sample, overall, exact)):
        wanted = replications_to_settle(spec, sample.replications, sample.customers)
        if wanted == sample.replications:
            break
        overall = fill(wanted)
    assessment = assess(sample, overall, Stability(), exact)
    troubles = [each.start for each in assessment.spells]
    troubles += [each.first.time for each in assessment.failed if each.first]
    outcome: MovingOutcome = {
        "status": "ok",
        "units": units,
        "overload": assessment.overload,
        "first_trouble": min(troubles, default=None),
        "trouble": trouble_in_words(assessment),
        "promises": [each.to_dict() for each in assessment.promises],
        "losses": assessment.losses,
        "warnings": assessment.warnings,
    }
    return outcome, sample, assessment, earned


def objective_of(outcome: MovingOutcome, minimises: bool) -> Estimate:
    """Return the objective with its 95% interval."""
    top, bottom = np.transpose(outcome["units"])
    found = estimate_ratios(top[:, None] * (-1 if minimises else 1), bottom[:, None])
    mean, margin = float(found.mean[0]), float(found.half_width[0])
    return {"mean": mean, "ci_low": mean - margin, "ci_high": mean + margin}
