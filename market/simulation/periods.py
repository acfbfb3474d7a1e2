"""Each period's prediction in a market that moves, and what the simulation says of it."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from analytics.distributions import Floats
from analytics.errors import InputError
from analytics.ledger import Metric
from analytics.verdicts import Evidence, Prediction, Verdict, judge
from market.kinds.base import Forecast, Policy
from market.model.run_spec import RunSpec
from market.model.schedule import Values
from market.schema.changes import Change
from market.simulation.entries import PeriodCounts
from market.simulation.sample import Sample
from market.simulation.transient import Fit, Transient

_FORECASTS = 400  # different ones; ten times as many for a market of a few plain queues
_FEW_ROWS = 20
_SWING, _MOMENTS = 0.25, 6  # a period in which a parameter swings by so much takes so many moments
_NUMERICAL_ERROR = 5e-4  # of a figure of the forward equations, at the most


def period_forecasts(
    sample: Sample, demand: Change | None = None
) -> tuple[list[Forecast], list[str]]:
    """Return the steady state of each period's offered load and typical policy, and warnings.

    No period is given another's prediction.

    Args:
        sample: The run.
        demand: What its users are expected to bring, as far as that is known.
    """
    layout, reached = sample.spec.first_layout, sample.periods_reached
    spec = replace(sample.spec, demand=demand) if demand else sample.spec
    if demand:
        reached = min(reached, len(demand.times or ()) - 1)
    edges = np.append(0.0, spec.period_ends)[: reached + 1]
    swings = sample.spec.schedule.swings(edges) > _SWING
    plain = not layout.groups and len(layout.streams) <= _FEW_ROWS
    alike: dict[tuple[object, ...], tuple[list[Values], list[int]]] = {}
    counts = np.where(swings, _MOMENTS, 1)
    for period, moments in enumerate(spec.moments(edges, counts)):
        key = id(sample.typical_policies[period]), *(f"{x:.10g}" for m in moments for x in m)
        alike.setdefault(key, (moments, []))[1].append(period)
    forecasts = [Forecast()] * len(spec.period_ends)
    wanted = sum(len(moments) for moments, _ in alike.values())
    stride = max(-(-wanted // (_FORECASTS * (10 if plain else 1))), 1)
    for moments, periods in list(alike.values())[::stride]:
        forecast = _mean_forecast(spec, sample.typical_policies[periods[0]], moments, periods[0])
        for period in periods:
            forecasts[period] = forecast
    warnings = []
    if stride > 1:
        warnings.append(f"To save time, only one period in {stride:,} has a steady-state figure.")
    if swings.sum() > reached / 5:
        warnings.append(
            f"The market changes by over {_SWING:.0%} within {swings.sum():,} of the {reached:,} "
            "periods. Their figures average over that. A shorter run.period shows the peaks, and "
            "holds a promise to them."
        )
    return forecasts, warnings


def _mean_forecast(spec: RunSpec, policy: Policy, moments: list[Values], period: int) -> Forecast:
    """Return the mean of a period's steady states; of what customers meet, weighted by demand."""
    start, end = np.append(0.0, spec.period_ends)[period : period + 2]
    times = start + (end - start) * (np.arange(len(moments)) + 0.5) / len(moments)
    try:
        found = [
            spec.kind.predict(spec.schedule.world(values), spec.scheduled(policy, held), quick=True)
            for values, held in zip(moments, spec.schedule.in_force(times), strict=True)
        ]
    except InputError:  # theory does not reach this moment, though the simulation did
        return Forecast()
    if len(found) == 1 or any(each.unstable for each in found):
        return max(found, key=lambda each: bool(each.unstable))
    demand = [spec.schedule.demand(values) or 1.0 for values in moments]
    means = {
        metric.name: np.average(
            [each.predictions[metric.name].value for each in found],
            weights=demand if metric.by_arrival else None,
        )
        for metric in spec.first_layout.reported
        if all(metric.name in each.predictions for each in found)
    }
    return Forecast({name: Prediction(float(mean), "approximate") for name, mean in means.items()})


@dataclass(frozen=True)
class PeriodPredictions:
    """A row for each period and a column for each reported metric.

    Attributes:
        fits: The `Fit` of the forward equations where a value is theirs, and otherwise 0.
    """

    values: Floats
    fits: np.ndarray

    @classmethod
    def of(
        cls, spec: RunSpec, forecasts: Sequence[Forecast], transient: Transient
    ) -> "PeriodPredictions":
        """Take the forward equations where they fit, then the steady state, then them again."""
        metrics, none = spec.first_layout.reported, Prediction(np.nan)
        rows = {
            id(each): [
                each.predictions.get(metric.name, none).value
                if metric.bottom is not None or metric.level
                else np.nan
                for metric in metrics
            ]
            for each in {id(each): each for each in forecasts}.values()
        }
        values = np.array([rows[id(each)] for each in forecasts])
        values = np.resize(values, (len(spec.period_ends), len(metrics)))
        charged = spec.charges(spec.period_ends)[:, : len(metrics)]
        rates = np.diff(charged, axis=0, prepend=0) / np.diff(spec.period_ends, prepend=0)[:, None]
        values += np.where([each.level for each in metrics], charged, rates)
        fits = np.zeros(values.shape, int)
        for fit, figures in transient.by_period.items():
            figures = spec.first_layout.within_bounds(figures)[:, : len(metrics)]
            taken = ~np.isnan(figures) & (np.isnan(values) | (fit > Fit.ROUGH))
            values[taken], fits[taken] = figures[taken], fit
        return cls(values, fits)


def whole_run(spec: RunSpec, transient: Transient) -> Forecast:
    """Return the forward equations' figures for the whole run, where they fit."""
    return Forecast(
        {
            metric.name: Prediction(value, "exact" if fit == Fit.EXACT else "approximate")
            for fit, figures in transient.overall.items()
            for metric, value in zip(spec.first_layout.reported, figures.tolist(), strict=False)
            if fit > Fit.ROUGH and value == value
        }
    )


def verdict_table(sample: Sample, predicted: PeriodPredictions) -> pd.DataFrame:
    """Return a row for each period of each shown metric that has a prediction in it."""
    spec, estimates, metrics = sample.spec, sample.by_period, sample.spec.first_layout.reported
    judged = ~np.isnan(predicted.values + estimates.mean[:, : len(metrics)])
    judged &= [each.shown for each in metrics]
    other = "mean field" if spec.scenario.growth else "offered load"
    rows, compared = [], int(judged.sum())
    ats, periods = np.nonzero(judged.T)
    figures = estimates.mean, estimates.error, predicted.values, predicted.fits
    cells = ats, spec.period_ends[periods], *(each[periods, ats] for each in figures)
    for at, time, mean, error, value, fit in zip(*(each.tolist() for each in cells), strict=True):
        verdict = _verdict(metrics[at], mean, error, estimates.units, value, compared)
        basis = "exact" if fit == Fit.EXACT else "approximate"
        method = "forward equations" if fit else other
        rows.append((time, metrics[at].name, mean, value, basis, method, verdict))
    columns = ["time", "metric", "mean", "predicted", "basis", "method", "verdict"]
    return pd.DataFrame(rows, columns=columns)


def _verdict(
    metric: Metric, mean: float, error: float, units: int, predicted: float, compared: int
) -> Verdict:
    """Judge a period. Replications that saw few rare events also look steadier than they are.

    So the error is widened by as much as the figure is nearer to a bound than its prediction is.
    """
    size = max(abs(predicted), metric.scale, 0.05 * metric.fraction)
    if abs(mean - predicted) <= _NUMERICAL_ERROR * size and not error:
        return "agrees"
    if not error:
        return "inconclusive"
    pairs = [(predicted, mean)] * (not metric.signed)
    pairs += [(1 - predicted, 1 - mean)] * metric.fraction
    widening = max([1.0, *(expected / max(seen, 1e-12) for expected, seen in pairs)])
    evidence = Evidence(
        mean, error * widening, units, scale=size, events=2 / _NUMERICAL_ERROR, firm=units > 2
    )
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
