"""Estimating every metric and percentile from a sample, with a 95% interval for each."""

from dataclasses import dataclass

import numpy as np

from analytics.distributions import Floats
from analytics.estimation import (
    Estimates,
    divide,
    estimate_by_sections,
    estimate_ratios,
    memory,
    mser,
    t_quantile,
)
from analytics.histogram import PERCENTILES, percentiles
from analytics.ledger import FACILITY_COUNTERS, STREAM_COUNTERS, Metric, qualified
from analytics.verdicts import Evidence
from market.model.internal_metrics import CROWD
from market.simulation.budget import GROUPS
from market.simulation.replication import BATCHES
from market.simulation.sample import Sample

_FEW_REPLICATIONS = 5
_SOME_MEMORY, _LONG_MEMORY = 0.3, 0.5
HANDFUL = 30  # of customers, who are too few to refute a prediction
_SLIGHT = 0.002  # of a figure, a bias that no longer run is needed for


@dataclass(frozen=True)
class Findings:
    """The estimates of one round.

    Attributes:
        metrics: The estimate of each reported metric, with how far it can be trusted.
        overall: The mean and the standard error of every metric, in the layout's order.
        score_units: The score's numerator and denominator in each independent batch or
            replication, as `paired_difference` takes them.
        score_by_period: The score earned in each period, with a row for each of the `GROUPS`.
        warm_up: The time dropped from the start of each replication.
        method: How the intervals were made, in words.
    """

    sample: Sample
    metrics: dict[str, Evidence]
    overall: Estimates
    score_units: Floats
    score_by_period: Floats
    warm_up: float
    method: str

    def least_precise(self) -> tuple[str, float]:
        """Return the metric whose interval is widest relative to its size, and that half-width."""
        shares = {name: each.precision for name, each in self.metrics.items()}
        known = {name: share for name, share in shares.items() if not np.isnan(share)}
        return max(known.items(), key=lambda item: item[1], default=("", 0.0))

    @property
    def unsettled(self) -> list[str]:
        """The metrics that the run was too short to bring to their steady state."""
        return [name for name, each in self.metrics.items() if not each.settled]


def warm_up_batches(sample: Sample) -> int:
    """Return how many batches to drop as warm-up: at least one, unless the spec fixes it.

    The rule is MSER-5 on the number present. A cut that is fitted to the data that it trims also
    removes chance congestion, and the intervals then cover a few points too seldom. So the rule is
    applied to each half of the replications, and the smaller cut is taken.
    """
    if sample.spec.fixed_warm_up is not None:
        return sample.spec.fixed_warm_up
    crowds = sample.batches[..., sample.spec.first_layout.columns[CROWD]]
    halves = (half.sum(axis=0).T for half in (crowds[::2], crowds[1::2]) if len(half))
    return max(min(mser(np.nan_to_num(divide(*half))) for half in halves), 1)


def observations(sample: Sample, cut: int) -> Floats:
    """Return the independent observations after the warm-up, of shape (unit, 2, metric).

    Each holds every metric's numerator and denominator. A unit is a replication, or a batch if a
    steady run has too few replications.
    """
    kept = sample.batches[:, cut:]
    if sample.replications < _FEW_REPLICATIONS and not sample.spec.transient:
        return kept.reshape(-1, *kept.shape[2:])
    return kept.sum(axis=1)


def weigh(sample: Sample) -> Findings:
    """Estimate every metric, and check whether the run was long enough for each."""
    spec, cut = sample.spec, warm_up_batches(sample)
    units, kept = observations(sample, cut), sample.batches[:, cut:]
    estimates = estimate_ratios(units[:, 0], units[:, 1])
    estimates.mean[:] = spec.first_layout.within_bounds(estimates.mean)
    crowd = spec.first_layout.columns[CROWD]
    lags, warming, rhythm = np.zeros(len(estimates.mean)), False, 0.0
    if spec.fixed_warm_up is None:  # look for signs that the run is too short for a steady state
        lags = memory(kept[:, :, 0], kept[:, :, 1])
        warming, rhythm = _still_warming(kept[..., crowd]), _rhythm(sample, cut)
    errors = estimates.error
    if len(units) > sample.replications:  # batch means, which are not quite independent
        alike = np.clip(lags, 0, _LONG_MEMORY)
        errors = errors * np.sqrt((1 + alike) / (1 - alike))
    errors = np.hypot(errors, rhythm * np.abs(estimates.mean) / t_quantile(estimates.units))
    # While the number present has not settled, no figure has, however steady it looks.
    mixed = not warming and rhythm < _SLIGHT and lags[crowd] < _LONG_MEMORY
    joined = _joined(sample)
    ratios = np.sort(divide(units[:, 0], units[:, 1]), axis=0)
    lumpy = (np.diff(ratios, axis=0) == 0).sum(axis=0) >= max(len(units) / 4, 1)
    events = sample.customers * (1 - cut / BATCHES) / len(units)
    metrics = {
        metric.name: Evidence(
            float(estimates.mean[at]),
            float(errors[at]),
            estimates.units,
            scale=max(metric.scale, 0.05 * metric.fraction),
            events=events,
            fraction=metric.fraction,
            bounds=metric.bounds,
            trials=sample.replications * metric.of_replications,
            lumpy=bool(lumpy[at]),
            settled=bool(mixed and lags[at] < _LONG_MEMORY),
            firm=bool(lags[at] < _SOME_MEMORY and _fewest(metric, joined) >= HANDFUL),
        )
        for at, metric in enumerate(spec.first_layout.reported)
    }
    return Findings(
        sample,
        metrics,
        Estimates(estimates.mean, errors, estimates.units),
        units[:, :, spec.first_layout.columns[spec.objective]] * [spec.sign, 1],
        sample.scores_by_group * (GROUPS / sample.replications),
        spec.horizon * cut / BATCHES,
        _method(sample.replications, len(units)),
    )


def _still_warming(crowds: Floats) -> bool:
    """Return whether the number present is still rising significantly after the warm-up."""
    if len(crowds) < _FEW_REPLICATIONS:
        return False
    early, late = (divide(*part.sum(axis=1).T) for part in (crowds[:, :3], crowds[:, 3:]))
    rise = late - early
    margin = t_quantile(len(rise), 0.01) * rise.std(ddof=1) / len(rise) ** 0.5
    return bool(rise.mean() > margin + _SLIGHT * late.mean())


def _rhythm(sample: Sample, cut: int) -> float:
    """Return the relative bias that remains because servers still finish their jobs in step.

    Servers who start together, are seldom idle and have work of nearly constant length go on
    finishing together, in every replication alike. The measured time then cuts off up to one round
    of jobs, and no interval shows that. As in any renewal process, the effect fades as exp(-2 pi^2
    scv n) over n jobs, where scv is that of a job plus the idle time after it.
    """
    spec, worst = sample.spec, 0.0
    counters = dict(zip(FACILITY_COUNTERS, sample.facilities.T, strict=True))
    busy, staffed, completed = (counters[x] for x in ("busy_time", "staffed_time", "completed"))
    warm_up = spec.horizon * cut / BATCHES
    for stream in spec.first_layout.streams:
        for at in (each for each in stream.facilities if completed[each] and busy[each]):
            job = busy[at] / completed[at]
            scv = stream.work_shape.scv + (staffed[at] / busy[at] - 1) ** 2
            left = np.exp(-2 * np.pi**2 * scv * warm_up / job)
            worst = max(worst, float(left * job / (spec.horizon - warm_up)))
    return worst


def _joined(sample: Sample) -> Floats:
    """Return how many customers of each stream joined.

    It is infinite for a stream with no demand, so that its zero does not count as too little data.
    """
    counters = dict(zip(STREAM_COUNTERS, sample.streams.T, strict=True))
    joined = counters["arrived"] - counters["balked"]
    for at, stream in enumerate(sample.spec.first_layout.streams):
        if not (joined[at] or stream.rate * (stream.joining.probability if stream.joining else 1)):
            joined[at] = np.inf
    return joined


def _fewest(metric: Metric, joined: Floats) -> float:
    """Return the number of customers behind the term of a metric that has the fewest."""
    terms = [rows for name, rows, weight in metric.top.terms if weight and name in STREAM_COUNTERS]
    return float(min([joined.sum(), *(joined[list(rows)].sum() for rows in terms)]))


def weigh_percentiles(sample: Sample) -> dict[str, Evidence]:
    """Estimate the percentiles, with the batches or the groups of replications as sections."""
    cut = warm_up_batches(sample)
    sections = sample.bin_counts[cut:] if cut else sample.bin_counts[: sample.replications]
    found = {}
    for at, name in enumerate(sample.spec.first_layout.histograms):
        parts = percentiles(sections[:, at], sample.histograms[at])
        whole = percentiles(sections[:, at].sum(axis=0), sample.histograms[at])
        estimates = estimate_by_sections(whole, parts[~np.isnan(parts[:, 0])])
        for level, mean, error in zip(PERCENTILES, whole, estimates.error, strict=True):
            found[qualified(name, f"p{level}")] = Evidence(mean, error, estimates.units)
    return found


def _method(replications: int, units: int) -> str:
    if units == 1:
        return "none: one replication of a transient run gives no interval"
    if units > replications:
        basis = f"{units} batch means"
    else:
        groups = f" in {units} groups" if units < replications else ""
        basis = f"{replications:,} independent replications{groups}"
    return f"95% Student's t on {basis}; ratios by the delta method, percentiles by sectioning"
