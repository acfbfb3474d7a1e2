"""Simulating and judging a market that moves, as one case of an experiment."""

from dataclasses import replace
from functools import partial
from threading import Event

import numpy as np

from analytics.estimation import Estimate, estimate_ratios
from market.base.scheduler import ITEM_CORES, LocalWorkers, ordered
from market.experiments.outcomes import Outcome
from market.model.custom import Custom
from market.model.run_spec import RunSpec, bounded, prepare
from market.model.sizing import with_horizon
from market.scenario.scenario import Scenario
from market.simulation.assessment import Assessment, assess, trouble_in_words
from market.simulation.entries import PromiseEntry
from market.simulation.evidence import weigh
from market.simulation.replication import Replication, replicate
from market.simulation.rounds import python_seconds
from market.simulation.sample import Sample
from market.simulation.stability import Stability

GROUPS = 8  # of replications, whose spread tells a gain from noise
_MOST_REPLICATIONS, _MOST_SECONDS = 256, 1.0
_KERNEL = 2e-7  # seconds for a customer, during which other threads can run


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
    scenario: Scenario, replications: int
) -> tuple[MovingOutcome, Sample, Assessment, np.ndarray]:
    """Simulate a scenario that states its horizon. The array is what each group earned when."""
    assert scenario.run.horizon is not None
    spec = with_horizon(prepare(scenario, Custom()), scenario.run.horizon)
    sample, sign = Sample(spec), -1 if spec.minimises else 1
    at = spec.first_layout.columns[spec.kind.objective(scenario.actual)]
    earned = np.zeros((GROUPS, len(spec.period_ends)))

    def take(one: Replication) -> bool:
        earned[sample.replications % GROUPS] += sign * one.periods[:, 0, at] * GROUPS / replications
        sample.add(one)
        return True

    in_kernel = spec.engine == "compiled" and spec.customers * _KERNEL > 2 * python_seconds(spec)
    threads = LocalWorkers(ITEM_CORES.get() if in_kernel else 1, cancelled := Event())
    task = partial(replicate, bounded(spec, replace(spec.bounds, cancelled=cancelled)))
    threads.work_off(ordered(task, range(replications), take))
    assessment = assess(sample, weigh(sample, with_percentiles=False).overall, Stability(), {})
    troubles = [each.start for each in assessment.spells]
    troubles += [each.first.time for each in assessment.failed if each.first]
    outcome: MovingOutcome = {
        "status": "ok",
        "units": (sample.batches[..., at].sum(axis=1) * [sign, 1]).tolist(),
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
