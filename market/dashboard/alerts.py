"""Overload, broken promises and poor service in a watched market, judged as a run's are."""

import functools
import math

import numpy as np

from analytics.estimation import estimate_ratios
from market.base.labels import place_label
from market.base.wording import as_clause, as_sentence
from market.dashboard.watch import Watch
from market.results import risks
from market.schema.promises import Promise
from market.simulation.promises import (
    PeriodFigures,
    PromiseVerdict,
    judge_figure,
    judge_periods,
    loss_warnings,
)
from market.simulation.trend import rises_in

_BATCHES = 10
_MOST_PROMISES = 3


def verdicts(watch: Watch) -> list[PromiseVerdict]:
    """Return what has become of each promise so far."""
    return _at_rest(watch) if watch.steady else _by_period(watch)


def statuses(watch: Watch) -> list[str]:
    """Return the status of each promise of the moment; "" if it has not been judged yet.

    A promise whose limit moves is judged at another limit, and so is known by its metric and side.
    """
    judged = {each.promise: each.status for each in verdicts(watch)}
    by_side = {(each.metric, each.at_most is None): status for each, status in judged.items()}
    return [
        judged.get(each) or by_side.get((each.metric, each.at_most is None), "")
        for each in watch.promises
    ]


def alerts(watch: Watch, *, with_notes: bool = True) -> list[str]:
    """Return sentences on overload, broken promises and poor service; and on lesser things."""
    told = []
    if why := watch.overload or _growing_queue(watch):
        cure = "Add capacity, or let in less demand."
        told.append(f"Overloaded, so the queues grow: {as_clause(why)}. {cure}")
    told += [each.warning() for each in verdicts(watch) if each.status == "broken"][:_MOST_PROMISES]
    told += [] if why else _poor_service(watch)
    if not with_notes:
        return told
    losses = loss_warnings(watch.promises, watch.figures, watch.model.layout)[:1]
    return [*filter(None, [watch.idle_change]), *told, *losses]


@functools.lru_cache(maxsize=4)
def _planned_service(watch: Watch) -> dict[str, tuple[float, bool]]:
    return risks.planned_service(watch.scenario, watch.model.spec.plan.policy)


def _poor_service(watch: Watch) -> list[str]:
    """Return a sentence on service that is far worse than planned, or else on a full load.

    Theory's figures for this moment are used where it has them, since they have no noise.
    """
    planned = _planned_service(watch)
    enough = watch.periods >= watch.periods_before_change + _BATCHES and watch.steady
    figures = watch.figures if enough else {}
    figures |= {name: each.value for name, each in watch.predictions.items()}
    clauses = [
        risks.fall_in_words(name, planned[name][0], figures[name])
        for name in risks.fallen_service(planned, figures)
    ]
    clauses = clauses[:1] + risks.full_load(figures)
    return [as_sentence(", and ".join(clauses))] if clauses else []


def _growing_queue(watch: Watch) -> str | None:
    """Test the queue's trend, where comparing work with capacity is inconclusive."""
    since = watch.periods_before_change
    if watch.in_doubt is None or watch.periods <= since:
        return None
    growth, arrivals = np.transpose(watch.backlog[since:])
    _, rises = rises_in(growth, arrivals, replications=1)
    if rises and rises[-1].going_on:
        place = place_label(watch.in_doubt)
        return f"at {place}, the simulated queue has grown by {rises[-1].size:,.0f}"
    return None


def _at_rest(watch: Watch) -> list[PromiseVerdict]:
    """Judge by exact theory, or else by batches of the periods since the last change."""
    exact, columns = watch.forecast.exact, watch.model.layout.columns
    sums = watch.period_sums().ratios[watch.periods_before_change :]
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
    by_period = estimate_ratios(sums.top[None], sums.bottom[None])
    overall = estimate_ratios(sums.top.sum(axis=0)[None], sums.bottom.sum(axis=0)[None])
    figures = PeriodFigures(
        watch.model.layout, watch.times, by_period, sums, overall, exact=watch.exact
    )
    metrics, columns = figures.layout.metrics, figures.layout.columns
    promised = [
        [each for each in promises if watch.finished or not metrics[columns[each.metric]].at_end]
        for promises in watch.promised
    ]
    return judge_periods(promised, figures)
