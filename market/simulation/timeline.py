"""A run period by period: metrics with bands, decisions, and predictions."""

from collections.abc import Container

import numpy as np
import pandas as pd

from analytics.distributions import Floats
from analytics.estimation import score_band, wilson
from analytics.ledger import Metric, qualified
from market.model.internal_metrics import CROWD, STILL_WAITING
from market.simulation.sample import Sample, numerical_decisions

_Z_SQUARED, _FEW_EVENTS = 1.96**2, 5


def timeline_table(sample: Sample, predicted: Floats) -> pd.DataFrame:
    """Return a row for each period, given the prediction for each period and metric."""
    spec, estimates = sample.spec, sample.by_period
    periods, half_width = len(spec.period_ends), estimates.half_width
    columns: dict[str, Floats] = {"time": spec.period_ends}
    extras: dict[str, Floats] = {}
    everyone = spec.first_layout.columns[STILL_WAITING]
    for at, metric in enumerate(spec.first_layout.reported):
        mean = columns[metric.name] = estimates.mean[:, at]
        joiners = sample.cohorts.joiners[:, at if metric.by_arrival else everyone]
        low, high = _band(metric, mean, half_width[:, at], joiners)
        if metric.of_replications:
            low, high = wilson(mean, np.array(_Z_SQUARED / sample.replications))
        extras[qualified(metric.name, "low")], extras[qualified(metric.name, "high")] = low, high
        if not np.isnan(predicted[:, at]).all():
            extras[qualified(metric.name, "predicted")] = predicted[:, at]
    for name, internal in (("present", CROWD), ("still_waiting", STILL_WAITING)):
        columns[name] = estimates.mean[:, spec.first_layout.columns[internal]]
    for key in numerical_decisions(spec.first_policy):
        values = np.full(periods, spec.first_policy[key])
        if key in sample.decisions:
            values = sample.decisions[key] / sample.replications
            values[sample.periods_reached :] = np.nan
        columns[decision_column(key, columns)] = values
    return pd.DataFrame(columns | extras)


def _band(
    metric: Metric, mean: Floats, half_width: Floats, joiners: Floats
) -> tuple[Floats, Floats]:
    if metric.signed:
        return mean - half_width, mean + half_width
    low, high = score_band(mean, half_width, metric.fraction)
    if metric.fraction and metric.shown:
        # A few rare events say little of their own spread. The effective sample size is then at
        # most the number of customers, as in Korn and Graubard's interval.
        rarer = np.minimum(mean, 1 - mean) if metric.by_arrival else 1 - mean
        rare = (joiners > 0) & (rarer * joiners < _FEW_EVENTS) & ~np.isnan(half_width)
        least, most = wilson(mean, _Z_SQUARED / np.maximum(joiners, 1))
        low = np.where(rare, np.minimum(low, least), low)
        high = np.where(rare, np.maximum(high, most), high)
    return low, high


def decision_column(key: str, metrics: Container[str]) -> str:
    """Return the timeline's name for a decision: its own, unless a metric has that."""
    return qualified(key, "decision") if key in metrics else key
