"""The main risk of a plan, as theory sees it before anything has been simulated.

It compares the steady states of a few moments with the opening one. Those are moments evenly
spread over the run, and the one with the most demand.
"""

import functools
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from analytics.errors import InputError
from market.base.labels import metric_label, place_label, promise_in_words
from market.base.units import objective_in_words, when
from market.base.wording import capital
from market.dashboard.watch import Watch
from market.model.run_spec import RunSpec
from market.model.schedule import Values
from market.results import risks
from market.scenario.scenario import grows, promises_of
from market.schema.promises import Promise
from market.simulation.mean_field import unhindered_users
from market.simulation.promises import relative_miss
from market.simulation.provider_field import expected_funnel
from policies.fluid import excess_work
from policies.load import Load

_MOMENTS = 12
_PROFIT_LEFT = 0.5  # of the opening profit, below which its fall is a risk


@dataclass(frozen=True)
class _Moment:
    """The steady state at one time. ``by`` names that time, and is empty in a steady market."""

    by: str
    overloaded: bool
    figures: dict[str, float]
    broken: list[Promise]


@functools.lru_cache(maxsize=4)
def main_risk(watch: Watch) -> str:
    """Return a sentence on the worst that theory expects; empty if theory has no figures."""
    spec = watch.model.spec
    moments = list(_moments(spec))
    if not any(each.overloaded or each.figures for each in moments):
        return ""
    premises = ["no replanning"] * spec.adapts + ["unhindered growth"] * grows(spec.scenario)
    premise = f"with {' and '.join(premises)}, " * bool(premises)
    if risk := next(_risks(spec, moments), ""):
        return f"Main risk, by theory: {premise}{risk}."
    load = max(moments, key=lambda each: max(risks.loads(each.figures).values(), default=0.0))
    busiest = risks.busiest(load.figures)
    return capital(f"{premise}theory expects no overload{f'; {busiest}{load.by}' * bool(busiest)}.")


def _risks(spec: RunSpec, moments: list[_Moment]) -> Iterator[str]:
    """Yield clauses, the worst sort first, each at the first moment that has it."""
    yield from (f"the market is overloaded{each.by}" for each in moments if each.overloaded)
    for each in moments:
        yield from (f"the promise of {promise_in_words(x)} breaks{each.by}" for x in each.broken)
    yield from _falling_profit(spec, moments)
    planned = risks.planned_service(spec.scenario, spec.plan.policy)
    for each in moments:
        for name in risks.fallen_service(planned, each.figures):
            yield risks.fall_in_words(name, planned[name][0], each.figures[name]) + each.by
    for each in moments:
        yield from (clause + each.by for clause in risks.full_load(each.figures))


def _falling_profit(spec: RunSpec, moments: list[_Moment]) -> Iterator[str]:
    known = [(x.figures[spec.objective], x.by) for x in moments if spec.objective in x.figures]
    if spec.moves and known and not spec.minimises:
        first, (least, by) = known[0][0], min(known, key=lambda each: each[0])
        if least < 0 < max(known)[0]:  # a desk that only has costs makes no loss
            yield f"it loses {objective_in_words(-least)}{by}"
        elif least < min(first, _PROFIT_LEFT * first):
            yield f"the {metric_label(spec.objective)} falls to {objective_in_words(least)}{by}"


def _moments(spec: RunSpec) -> Iterator[_Moment]:
    if growth := spec.scenario.growth:
        users = np.append(growth.users, unhindered_users(spec))
        spec = spec.with_users(np.append(0.0, spec.period_ends), users)
    times = spec.period_middles if spec.scenario.changes or grows(spec.scenario) else np.zeros(1)
    values = spec.schedule.at(times)
    ready = [None] * len(times)
    if spec.scenario.recruitment:
        funnel = expected_funnel(spec)
        ready = np.interp(times, funnel.times, funnel.ready).round().astype(int).tolist()
    busiest = np.argmax([spec.schedule.demand(each) for each in values])
    for at in np.union1d(np.linspace(0, len(times) - 1, _MOMENTS).astype(int), busiest).tolist():
        with suppress(InputError):  # theory does not reach this moment
            by = f" by {when(spec.period_ends[at].item())}" * (len(times) > 1)
            yield _moment(spec, values[at], ready[at], by)


def _moment(spec: RunSpec, values: Values, ready: int | None, by: str) -> _Moment:
    kind, world = spec.kind, spec.schedule.world(values)
    # Customers and providers who adapt are taken to have reached their equilibrium.
    opening, held = (
        (spec.plan.policy, kind.held()) if spec.adapts else (spec.policy, spec.scenario.policy)
    )
    if ready is not None:
        opening = kind.recruiting().with_typical_ready(world, opening, ready)
    policy = kind.respond(world, spec.scheduled(opening, values), held)
    forecast = kind.predict(world, policy, quick=True)
    if forecast.unstable or excess_work(Load(kind.lay_out(world, policy)), place_label):
        return _Moment(by, True, {}, [])
    figures = {name: each.value for name, each in kind.trusted(forecast).items()}
    promises = (x for x in promises_of(spec.scenario, world, policy) if x.metric in figures)
    return _Moment(
        by, False, figures, [x for x in promises if relative_miss(x, figures[x.metric]) > 0]
    )
