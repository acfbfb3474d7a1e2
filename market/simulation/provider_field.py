"""The predicted path of providers who are recruited, and what it adds to a period's prediction."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from analytics.distributions import Floats
from analytics.estimation import divide
from analytics.theory.recruitment import FunnelPath, follow_funnel
from market.kinds.forecast import Forecast, predictions
from market.model.run_spec import RunSpec
from market.schema.recruitment import Recruitment
from policies.adaptive.state import Policy


def _settings_at(spec: RunSpec, times: Floats) -> list[Recruitment]:
    return [
        x for values in spec.schedule.in_force(times) if (x := spec.schedule.recruitment(values))
    ]


def expected_funnel(
    spec: RunSpec, policies_before: Callable[[Floats], Sequence[Policy]] | None = None
) -> FunnelPath:
    """Solve the mean-field equations over a run's inner steps.

    Of the providers who are ready, the same share works as would under those policies, at the
    demand of ``spec``. Without policies, all of them work.
    """
    ends, world, recruiting = spec.step_ends, spec.scenario.actual, spec.kind.recruiting()
    middles = ends - np.diff(ends, prepend=0) / 2
    settings, moments = _settings_at(spec, middles), spec.schedule.at(middles)
    policies = policies_before(ends) if policies_before else ()

    def share_at_work(piece: int, ready: float) -> float:
        if not policies:
            return 1.0
        values, count = moments[piece], max(round(ready), 1)
        policy = recruiting.with_typical_ready(
            world, spec.scheduled(policies[piece], values), count
        )
        return recruiting.at_work(spec.schedule.world(values), policy) / count

    funnels = [each.funnel for each in settings]
    return follow_funnel(world.providers, settings[0].signed_up, ends, funnels, share_at_work)


def with_ready_counts(spec: RunSpec, policies: Sequence[Policy], ready: Floats) -> list[Policy]:
    """Return each policy with so many providers ready. Equal ones are the same object."""
    by_identity = {id(each): each for each in policies}

    @cache
    def with_count(identity: int, count: int) -> Policy:
        return spec.kind.recruiting().with_typical_ready(
            spec.scenario.actual, by_identity[identity], count
        )

    return [with_count(id(x), round(n)) for x, n in zip(policies, ready.tolist(), strict=True)]


def with_funnel(spec: RunSpec, path: FunnelPath, forecasts: Sequence[Forecast]) -> list[Forecast]:
    """Return each period's prediction with the providers' own figures, and less their cost."""
    edges = np.append(0.0, spec.period_ends)
    lengths, middles = np.diff(edges), (path.times[1:] + path.times[:-1]) / 2

    def gained(totals: Floats) -> Floats:
        return np.diff(np.interp(edges, path.times, totals))

    costs = [each.acquisition_cost for each in _settings_at(spec, middles)]
    spent = gained(np.append(0.0, np.cumsum(np.diff(path.signed_by_marketing) * costs)))
    marketed, told = gained(path.signed_by_marketing), gained(path.signed_by_word_of_mouth)

    def before(metric: str) -> Floats:
        return np.array([each.figures.get(metric, np.nan) for each in forecasts])

    profit = before("profit") - spent / lengths
    columns = {
        "profit": profit,
        "cumulative_profit": before("cumulative_profit") - spent.cumsum()
        if spec.scenario.growth
        else np.cumsum(profit * lengths),
        "ready_providers": np.interp(edges[1:], path.times, path.ready),
        "onboarding_providers": np.interp(edges[1:], path.times, path.onboarding),
        "active_providers": gained(path.work_time) / lengths,
        "new_providers.marketing": marketed / lengths,
        "new_providers.word_of_mouth": told / lengths,
        "lost_providers": gained(path.quit) / lengths,
        "cost_per_new_provider": divide(spent, marketed + told),
    }
    rows = np.column_stack(list(columns.values())).tolist()
    own = [predictions(dict(zip(columns, row, strict=True)), exact=()) for row in rows]
    return [
        replace(x, predictions=x.predictions | new) for x, new in zip(forecasts, own, strict=True)
    ]
