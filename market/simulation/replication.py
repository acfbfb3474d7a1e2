"""Running one replication, and reducing it to the sums from which everything is estimated."""

from contextlib import closing
from dataclasses import dataclass

import numpy as np

from analytics.cohorts import CohortSums
from analytics.distributions import Floats
from analytics.histogram import COUNT
from analytics.ledger import STREAM_COUNTERS, split_reading
from market.model.core import Decision
from market.model.market_model import Replica
from market.model.run_spec import RunSpec
from policies.adaptive.state import Policy

# A run is cut into 100 equal slices, and MSER-5 takes them five at a time.
BATCHES = 20
_ARRIVED = STREAM_COUNTERS.index("arrived")


@dataclass(frozen=True)
class Replication:
    """The sums, counters and decisions of one replication.

    Attributes:
        batches: By batch, each metric's numerator and denominator: shape (batch, 2, metric).
        periods: The same by period; for what customers went through, by period of arrival.
        course: At the end of each inner step, those sums so far of the metrics that are traced.
        cohorts: What is known of each period's arrivals.
        bin_counts: The counts of the ``histograms`` by batch; in a transient run, for the whole.
        streams: The counters of each stream at the end, and likewise ``facilities``.
        policies: The decisions in force in each period, if they can change.
        decided: Those in force up to each of the agents' decisions, and up to the horizon.
        overloaded_at: When it was stopped as overloaded, if it was.
    """

    batches: Floats
    periods: Floats
    course: Floats
    cohorts: CohortSums
    histograms: Floats
    bin_counts: Floats
    stream_names: tuple[str, ...]
    streams: Floats
    facility_names: tuple[str, ...]
    facilities: Floats
    payments: dict[tuple[str, str, str], float]
    policies: list[Policy]
    decided: list[Policy]
    log: list[Decision]
    duration: float
    overloaded_at: float | None
    records: Floats
    user_cohorts: Floats

    @property
    def customers(self) -> int:
        return int(self.streams[:, _ARRIVED].sum())


def replicate(spec: RunSpec, number: int) -> Replication:
    """Run one replication."""
    with closing(Replica(spec, number)) as model:
        return _observe(model, spec)


def _observe(model: Replica, spec: RunSpec) -> Replication:
    batch_ends = np.append(np.arange(1, BATCHES) * (spec.horizon / BATCHES), spec.horizon)
    marks = np.unique(np.concatenate([batch_ends, spec.period_ends, spec.step_ends]))
    engine = model.engine
    parts = [marks] if spec.transient else np.split(marks, marks.searchsorted(batch_ends[:-1]) + 1)
    rows, counts = [], []
    for part in parts:
        rows.append(model.advance(part))
        counts.append(engine.histograms[..., COUNT].copy())
    sums = np.concatenate(rows).reshape(len(marks), 2, -1)
    layout = model.layout
    streams, facilities = split_reading(model.reading, len(layout.streams))
    batches, periods = (
        np.diff(sums[marks.searchsorted(ends)], axis=0, prepend=0)
        for ends in (batch_ends, spec.period_ends)
    )
    levels = layout.levels.reshape(2, -1)
    periods[:, levels] = periods[:, levels].cumsum(axis=0)
    cohorts = model.sums_by_arrival(len(periods))
    by_arrival = [metric.by_arrival for metric in layout.metrics]
    periods = np.where(by_arrival, cohorts.ratios, periods)
    if spec.transient:  # count those who are left; in a steady run they offset the warm-up's
        batches[-1] += (periods.sum(axis=0) - batches.sum(axis=0)) * by_arrival
    traced = [layout.columns[name] for name in spec.traced]
    return Replication(
        batches=batches,
        periods=periods,
        course=sums[..., traced][marks.searchsorted(spec.step_ends)],
        cohorts=cohorts,
        histograms=engine.histograms,
        bin_counts=np.diff(counts, axis=0, prepend=0),
        stream_names=tuple(stream.name for stream in layout.streams),
        streams=streams,
        facility_names=tuple(facility.name for facility in layout.facilities),
        facilities=facilities,
        payments=dict(model.payments()),
        policies=model.policy_history,
        decided=model.decided,
        log=model.log,
        duration=model.now,
        overloaded_at=model.now if engine.overloaded else None,
        records=engine.records[: int(streams[:, _ARRIVED].sum())],
        user_cohorts=engine.user_cohorts,
    )
