"""The prediction for each period of a run, and the simulation's verdict on it."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from analytics.distributions import Floats
from analytics.estimation import score_band
from analytics.ledger import TIME, Metric
from analytics.verdicts import Evidence, Prediction, Verdict, judge
from market.kinds.forecast import Forecast
from market.model.change_costs import ChangeCosts
from market.model.run_spec import RunSpec
from market.scenario.scenario import grows
from market.simulation.entries import REFUTED, PeriodCounts, Unpredicted
from market.simulation.evidence import HANDFUL, Findings
from market.simulation.relaxation import magnitudes
from market.simulation.sample import Sample
from market.simulation.transient import Fit, Transient

_NUMERICAL_ERROR = 5e-4  # of a figure of the forward equations, at the most
_NEAR = 0.1  # of a figure's magnitude, by which an approximation may be off beyond noise
_NOISE = 1.4  # half-widths of a 95% interval, since a run has many periods
_FEW_EVENTS = 6
_MOST_REFUTED = 0.2  # of a metric's periods, for the approximation to be trusted in the others


@dataclass(frozen=True)
class PeriodPredictions:
    """A row for each period and a column for each reported metric.

    Attributes:
        fits: The `Fit` of the forward equations where a value is theirs, and otherwise 0.
        refuted: Where an approximation is left out because the simulation is far from it.
    """

    values: Floats
    fits: np.ndarray
    refuted: np.ndarray

    @classmethod
    def of(
        cls, sample: Sample, forecasts: Sequence[Forecast], transient: Transient
    ) -> "PeriodPredictions":
        """Choose the best prediction for each period and metric, leaving out refuted ones.

        The order of preference is: the forward equations where they are exact or close, then the
        steady states in ``forecasts``, then the forward equations where they are only rough.
        """
        spec = sample.spec
        values, metrics = steady_values(spec, forecasts), spec.first_layout.reported
        fits = np.zeros(values.shape, int)
        refuted = _refuted(sample, values)
        values[refuted] = np.nan
        for fit, figures in transient.by_period.items():
            figures = spec.first_layout.within_bounds(figures)[:, : len(metrics)]
            wrong = _refuted(sample, figures) & (fit < Fit.EXACT)
            taken = ~np.isnan(figures) & ~wrong & (np.isnan(values) | (fit > Fit.ROUGH))
            values[taken], fits[taken] = figures[taken], fit
            refuted |= wrong
        return cls(values, fits, refuted & np.isnan(values))

    def gaps(self, spec: RunSpec, forecasts: Sequence[Forecast]) -> list[Unpredicted]:
        """Return the reasons why some periods have no prediction, each with what it affects."""
        shown = [each.shown for each in spec.first_layout.reported]
        unknown = np.isnan(self.values) & ~self.refuted & shown
        if not np.isnan(self.values).all():
            unknown &= ~np.isnan(self.values).all(axis=0)
        reasons = np.array([next(iter(each.warnings), "") for each in forecasts])
        cells = {x: unknown & (reasons == x)[:, None] for x in dict.fromkeys(reasons.tolist()) if x}
        cells[REFUTED] = self.refuted & shown
        names = np.array([each.name for each in spec.first_layout.reported])
        return [
            {
                "reason": reason,
                "metrics": names[lacking.any(axis=0)].tolist(),
                "periods": int(lacking.any(axis=1).sum()),
                "figures": int(lacking.sum()),
                "first": float(spec.period_ends[lacking.any(axis=1).argmax()]),
            }
            for reason, lacking in cells.items()
            if lacking.any()
        ]


def steady_values(spec: RunSpec, forecasts: Sequence[Forecast]) -> Floats:
    """Return the forecasts as a row for each period, with the cost of scheduled changes included.

    A single forecast stands for every period. A metric that has no prediction is NaN.
    """
    metrics, none = spec.first_layout.reported, Prediction(np.nan)
    values = np.array(
        [[each.predictions.get(x.name, none).value for x in metrics] for each in forecasts]
    )
    values[:, [each.bottom is None and not each.level for each in metrics]] = np.nan
    values = np.resize(values, (len(spec.period_ends), len(metrics)))
    charged = ChangeCosts(spec).charges(spec.period_ends)[:, : len(metrics)]
    rates = np.diff(charged, axis=0, prepend=0) / np.diff(spec.period_ends, prepend=0)[:, None]
    values += np.where([each.level for each in metrics], charged, rates)
    return values


def _refuted(sample: Sample, predicted: Floats) -> np.ndarray:
    """Return where approximations are far from the simulation, by period and reported metric.

    If a metric's approximation fails in many periods, it is refuted in all: it passes in the others
    only because they are noisy.
    """
    layout, estimates = sample.spec.first_layout, sample.by_period
    means, reach = (x[:, : len(layout.reported)] for x in (estimates.mean, estimates.half_width))
    allowed, far = _NEAR * magnitudes(layout, means), np.zeros(predicted.shape, bool)
    for at, metric in enumerate(layout.reported):
        mean, noise = means[:, at], _NOISE * reach[:, at]
        band = (
            (mean - noise, mean + noise)
            if metric.signed
            else score_band(mean, noise, metric.fraction)
        )
        far[:, at] = (
            np.maximum(band[0] - predicted[:, at], predicted[:, at] - band[1]) > allowed[:, at]
        )
    # Events so rare that none was seen have no interval, and their absence shows nothing.
    exposure = np.diff(sample.spec.period_ends, prepend=0)[:, None] * sample.replications
    rates = [each.bottom == TIME and not each.fraction for each in layout.reported]
    far &= ~((means == 0) & rates & (np.abs(predicted) * exposure < _FEW_EVENTS))
    offered = ~np.isnan(predicted)
    return offered & (far | (far.sum(axis=0) > np.maximum(_MOST_REFUTED * offered.sum(axis=0), 1)))


def whole_run(spec: RunSpec, transient: Transient, findings: Findings) -> Forecast:
    """Return the forward equations' figures for the whole run, where they fit."""
    metrics, found = spec.first_layout.reported, {}
    means, reach = (x[: len(metrics)] for x in (findings.overall.mean, findings.overall.half_width))
    allowed = _NEAR * magnitudes(spec.first_layout, means[None])[0] + _NOISE * reach
    for fit, figures in transient.overall.items():
        for at, (metric, value) in enumerate(zip(metrics, figures.tolist(), strict=False)):
            refuted = abs(value - means[at]) > allowed[at]
            if value == value and (fit == Fit.EXACT or (fit == Fit.CLOSE and not refuted)):
                found[metric.name] = Prediction(
                    value, "exact" if fit == Fit.EXACT else "approximate"
                )
    return Forecast(found)


def verdict_table(sample: Sample, predicted: PeriodPredictions) -> pd.DataFrame:
    """Return a row for each period of each shown metric that has a prediction in it."""
    spec, estimates, metrics = sample.spec, sample.by_period, sample.spec.first_layout.reported
    judged = ~np.isnan(predicted.values + estimates.mean[:, : len(metrics)])
    judged &= [each.shown for each in metrics]
    other = "mean field" if grows(spec.scenario) else "offered load"
    rows, compared = [], int(judged.sum())
    ats, periods = np.nonzero(judged.T)
    # A period's figure may rest on a handful of customers, who came in a few of the replications.
    units = np.minimum(sample.timeline.effective_units.round(), estimates.units).astype(int)
    few = (sample.cohorts.bottom < HANDFUL) & [x.by_arrival for x in spec.first_layout.metrics]
    figures = estimates.mean, estimates.error, units, few, predicted.values, predicted.fits
    cells = ats, spec.period_ends[periods], *(each[periods, ats] for each in figures)
    for at, time, mean, error, count, is_few, value, fit in zip(
        *(each.tolist() for each in cells), strict=True
    ):
        evidence = Evidence(mean, error, count, firm=count > 2 and not is_few)
        verdict = _verdict(metrics[at], evidence, value, compared)
        basis = "exact" if fit == Fit.EXACT else "approximate"
        method = "forward equations" if fit else other
        rows.append((time, metrics[at].name, mean, value, basis, method, verdict))
    columns = ["time", "metric", "mean", "predicted", "basis", "method", "verdict"]
    return pd.DataFrame(rows, columns=columns)


def _verdict(metric: Metric, seen: Evidence, predicted: float, compared: int) -> Verdict:
    """Return whether a period's figure agrees with its prediction.

    Replications that saw few rare events understate their own variance. So the standard error is
    multiplied by how many times nearer to its bound the figure is than the prediction.
    """
    mean, error = seen.mean, seen.error
    size = max(abs(predicted), metric.scale, 0.05 * metric.fraction)
    if abs(mean - predicted) <= _NUMERICAL_ERROR * size and not error:
        return "agrees"
    if not error or seen.units < 2:
        return "inconclusive"
    pairs = [(predicted, mean)] * (not metric.signed)
    pairs += [(1 - predicted, 1 - mean)] * metric.fraction
    widening = max([1.0, *(expected / max(found, 1e-12) for expected, found in pairs)])
    evidence = replace(seen, error=error * widening, scale=size, events=2 / _NUMERICAL_ERROR)
    return judge(evidence, predicted, compared)


def verdict_counts(table: pd.DataFrame) -> list[PeriodCounts]:
    """Return how many periods have each verdict, by metric and basis."""
    groups: dict[tuple[str, str], list[tuple[float, str, str]]] = {}
    columns = (table[each].tolist() for each in ("metric", "basis", "time", "method", "verdict"))
    for metric, basis, time, method, verdict in zip(*columns, strict=True):
        groups.setdefault((metric, basis), []).append((time, method, verdict))
    counts: list[PeriodCounts] = []
    for (metric, basis), rows in groups.items():
        found = Counter(verdict for _, _, verdict in rows)
        off = [time for time, _, verdict in rows if verdict == "differs"]
        counts.append(
            {
                "metric": metric,
                "basis": basis,
                "method": ", ".join(dict.fromkeys(method for _, method, _ in rows)),
                "agrees": found["agrees"],
                "differs": found["differs"],
                "inconclusive": found["inconclusive"],
                "first_difference": min(off, default=None),
            }
        )
    return counts
