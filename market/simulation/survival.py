"""Checks of advice against its own simulation: does its theory hold, and would everyone stay?"""

from collections.abc import Mapping

from analytics.estimation import t_quantile
from analytics.verdicts import FALSE_ALARM, Evidence, Prediction
from market.base.labels import metric_phrase
from market.base.units import quantity
from market.kinds.forecast import Forecast
from market.model.run_spec import RunSpec
from market.simulation.evidence import Findings

# By how much a figure may be worse than its prediction, beyond noise.
_MONEY, _SHARE, _TIME = 0.05, 0.1, 0.25
_RUNAWAY = 3.0  # times its prediction: a time so long, and not yet steady, is no chance miss


def contradicted(spec: RunSpec, findings: Findings, forecast: Forecast) -> list[str]:
    """Return which of the objective and the measures of service are clearly worse than predicted.

    An empty start flatters service, so a run that has not settled can still show that service is
    worse. It may also lower the objective, which in such a run counts only together with service.
    """
    world, layout = spec.scenario.actual, spec.first_layout
    objective, service = spec.objective, spec.kind.service_metrics(world)
    service |= {each.name: True for each in layout.reported if each.of_served and each.shown}
    if layout.metrics[layout.columns[objective]].so_far:
        service[objective] = False

    def is_worse(name: str, more_is_better: bool) -> bool:
        if name not in forecast.predictions or name not in findings.metrics:
            return False
        metric = layout.metrics[layout.columns[name]]
        allowed = _TIME if metric.so_far else _SHARE if metric.fraction else _MONEY
        return _misses(findings.metrics[name], forecast.predictions[name], more_is_better, allowed)

    found = [name for name, more_is_better in service.items() if is_worse(name, more_is_better)]
    if (found or findings.metrics[objective].settled) and is_worse(objective, not spec.minimises):
        found.insert(0, objective)
    return list(dict.fromkeys(found))


def _misses(seen: Evidence, expected: Prediction, more_is_better: bool, allowed: float) -> bool:
    size = max(abs(expected.value), seen.scale)
    miss = (expected.value - seen.mean) * (1 if more_is_better else -1)
    if expected.basis == "exact":
        return bool(miss > allowed * size + seen.error * t_quantile(seen.units, FALSE_ALARM))
    # Where only some replications collapse, the interval is too wide to tell by itself.
    runs_away = not (seen.settled or more_is_better) and seen.mean > _RUNAWAY * size
    return bool(runs_away or miss > allowed * size + seen.half_width)


def contradiction_in_words(names: list[str], findings: Findings, forecast: Forecast) -> str | None:
    """Return a clause on the `contradicted` metrics, if there are any."""
    if not names:
        return None
    figures = [
        f"{metric_phrase(name, findings.metrics[name].mean)} in place of "
        f"{quantity(name, forecast.predictions[name].value)}"
        for name in names[:2]
    ]
    return f"the simulation contradicts theory, with {' and '.join(figures)}"


def departures(spec: RunSpec, findings: Findings, exact: Mapping[str, float]) -> list[str]:
    """Return a clause on each party that would leave the market, by the kind's audit.

    A condition counts as failed only if it fails at the means and at both ends of the intervals.
    Nothing is checked if the policy or the terms change, since the audit is of the opening policy.
    """
    if spec.adapts or len(spec.schedule.epochs) or spec.schedule.rosters:
        return []
    estimates = {name: (each.mean, *each.interval) for name, each in findings.metrics.items()}
    audits = [
        spec.kind.audit(
            spec.scenario.actual,
            spec.policy,
            {name: float(each[at]) for name, each in estimates.items()} | dict(exact),
        )
        for at in range(3)
    ]
    failed = [name for name in audits[0] if not any(each.get(name, True) for each in audits)]
    return [spec.kind.audits[name][1] for name in failed if audits[0][name] is not None]
