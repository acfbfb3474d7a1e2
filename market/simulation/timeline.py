"""A run period by period: metrics with bands, decisions, and the steady state of each moment."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from analytics.errors import InputError
from analytics.estimation import band
from analytics.ledger import qualified
from market.kinds.base import Forecast, Policy
from market.simulation.sample import Sample, numerical_decisions
from market.simulation.stage import CROWD, STILL_WAITING

_MOST_FORECASTS = 400


@dataclass(frozen=True)
class Moment:
    """The world midway through one period, a typical policy in it, and their steady state."""

    world: Any
    policy: Policy
    forecast: Forecast


def typical_policy(sample: Sample, period: int) -> Policy:
    """Return, of the first replications' policies in a period, the one nearest to the mean."""
    means = {key: sums[period] / sample.replications for key, sums in sample.decisions.items()}
    sizable = {key: mean for key, mean in means.items() if 0 < abs(mean) < np.inf}
    return min(
        (history[period] for history in sample.histories),
        key=lambda policy: sum(abs(policy[key] / mean - 1) for key, mean in sizable.items()),
    )


def moments(sample: Sample) -> list[Moment]:
    """Return a moment for each period of a run that moves. In a long one, neighbours share it."""
    stage = sample.stage
    ends = stage.period_ends
    middles = (ends + np.append(0, ends[:-1])) / 2
    stride = -(-len(ends) // _MOST_FORECASTS)
    found: list[Moment] = []
    for period, middle in enumerate(middles.tolist()):
        if period % stride:
            found.append(found[-1])
            continue
        world, policy = stage.course.world(middle), typical_policy(sample, period)
        if found and (found[-1].world, found[-1].policy) == (world, policy):
            found.append(found[-1])
            continue
        try:
            forecast = stage.kind.predict(world, policy, quick=True)
        except InputError:  # theory does not reach this moment, though the simulation did
            forecast = Forecast()
        found.append(Moment(world, policy, forecast))
    return found


def timeline_table(sample: Sample, forecasts: list[Forecast]) -> pd.DataFrame:
    """Return a row for each period, given one forecast for each or one for all."""
    stage, estimates = sample.stage, sample.timeline.estimates()
    periods, half_width = len(stage.period_ends), estimates.half_width
    columns: dict[str, Any] = {"time": stage.period_ends}
    extras: dict[str, Any] = {}
    for at, metric in enumerate(stage.first_layout.reported):
        mean = columns[metric.name] = estimates.mean[:, at]
        low, high = band(mean, half_width[:, at], metric.bounds)
        extras[qualified(metric.name, "low")], extras[qualified(metric.name, "high")] = low, high
        predicted = [each.predictions.get(metric.name) for each in forecasts]
        if any(predicted) and metric.bottom is not None:
            figures = [each.value if each else np.nan for each in predicted]
            extras[qualified(metric.name, "predicted")] = np.resize(figures, periods)
    for name, internal in (("present", CROWD), ("still_waiting", STILL_WAITING)):
        columns[name] = estimates.mean[:, stage.first_layout.columns[internal]]
    for key in numerical_decisions(stage.first_policy):
        values = np.full(periods, stage.first_policy[key])
        if key in sample.decisions:
            values = sample.decisions[key] / sample.replications
        columns[decision_column(key, columns)] = values
    return pd.DataFrame(columns | extras)


def decision_column(key: str, metrics: Any) -> str:
    """Return the timeline's name for a decision: its own, unless a metric has that."""
    return qualified(key, "decision") if key in metrics else key
