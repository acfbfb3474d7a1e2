"""Overload and broken promises in a market that is being watched, judged as a run's are."""

from __future__ import annotations

import math

import numpy as np

from analytics.estimation import Estimates, estimate_ratios
from market.dashboard.watch import Watch
from market.schema.promises import Promise
from market.simulation.promises import (
    PeriodFigures,
    PromiseVerdict,
    judge_figure,
    judge_periods,
    loss_warnings,
)
from market.simulation.spells import spells_in_trend

_BATCHES = 10
_MOST_PROMISES = 3


def alerts(watch: Watch) -> list[str]:
    """Return a sentence on each thing that is going wrong."""
    told = [watch.idle_change] if watch.idle_change else []
    if why := watch.overload or _growing_queue(watch):
        told.append(f"Overloaded, so the queues grow: {why.rstrip('.')}.")
    verdicts = _at_rest(watch) if watch.steady else _by_period(watch)
    told += [each.warning() for each in verdicts if each.status == "broken"][:_MOST_PROMISES]
    return told + loss_warnings(watch.promises, watch.figures)[:1]


def _growing_queue(watch: Watch) -> str | None:
    """Look at the trend, where work and capacity cannot tell."""
    since = watch.periods_before_change
    if watch.in_doubt is None or watch.periods <= since:
        return None
    growth, arrivals = np.transpose(watch.backlog[since:])
    spells = spells_in_trend(watch.in_doubt, watch.times[since:], growth, arrivals, 1)
    if spells and spells[-1].until is None:
        return f"at {watch.in_doubt}, {spells[-1].reason}"
    return None


def _at_rest(watch: Watch) -> list[PromiseVerdict]:
    """Judge by exact theory, or else by batches of the periods since the last change."""
    exact, columns = watch.forecast.exact, watch.model.layout.columns
    sums = watch.period_sums()[watch.periods_before_change :, :2]
    found = None
    if len(sums) >= 2 * _BATCHES:
        batches = np.array([each.sum(axis=0) for each in np.array_split(sums, _BATCHES)])
        found = estimate_ratios(batches[:, 0], batches[:, 1])

    def judged(promise: Promise) -> PromiseVerdict:
        if promise.metric in exact or found is None:
            return judge_figure(promise, exact.get(promise.metric, math.nan))
        at = columns[promise.metric]
        return judge_figure(promise, float(found.mean[at]), float(found.half_width[at]))

    return [judged(each) for each in watch.promises]


def _by_period(watch: Watch) -> list[PromiseVerdict]:
    if not (watch.periods and any(watch.promised)):
        return []
    sums = watch.period_sums()

    def one_path(sums: np.ndarray) -> Estimates:
        return estimate_ratios(sums[None, ..., 0, :], sums[None, ..., 1, :])

    figures = PeriodFigures(
        watch.model.layout,
        watch.times,
        one_path(sums),
        sums[:, 2],
        sums[:, 3],
        one_path(sums.sum(axis=0)),
    )
    return judge_periods(watch.promised, figures)
