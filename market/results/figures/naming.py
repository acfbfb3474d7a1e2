"""Which metrics to draw first, and what to call them."""

from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from market.base.glossary import Term
from market.base.labels import code, key_label, metric_label
from market.base.units import SECONDS, best_unit, current_units, in_units, suffix_of
from market.base.wording import capital
from market.scenario.scenario import Scenario, kind_of

_FEW_METRICS, _LEADING_METRICS = 10, 6


def metric_heading(name: str) -> str:
    """Return a metric's label as a heading."""
    return capital(metric_label(name))


def key_headings(keys: Iterable[str]) -> dict[str, str]:
    """Return a heading for each dotted key. Keys that would share one are told apart as code."""
    headings = {
        key: capital(key_label(key)) + ", actual" * key.startswith("actual.") for key in keys
    }
    uses = Counter(headings.values())
    return {
        key: heading if uses[heading] == 1 else f"{heading} ({code(key)})"
        for key, heading in headings.items()
    }


def metric_axis(name: str) -> str:
    """Return the title of a metric's axis, in a chart whose own title names the metric."""
    return _unit_or_label(current_units().glossary.metric(name))


def key_axis(key: str) -> str:
    """Return the same for a dotted key. A decision's key is ``policy.`` and its name."""
    return _unit_or_label(current_units().glossary.key(key))


def _unit_or_label(term: Term) -> str:
    return capital(term.unit or term.label)


def scaled_axis(term: Term, values: pd.Series) -> tuple[str, float]:
    """Return an axis title with a term's name and unit, and what to multiply ``values`` by."""
    unit, scale, stated = in_units(term.unit), 1.0, current_units().time_unit
    if values.dtype.kind not in "if" or term.label.startswith("number of"):
        unit = ""
    elif term.unit.startswith("share"):
        unit, scale = "%", 100.0
    elif term.unit == "time" and stated:
        unit = best_unit(values[np.isfinite(values)].abs().max(), stated)
        scale = SECONDS[stated] / SECONDS[unit]
    return capital(term.name) + f" ({unit})" * bool(unit), scale


def label_with_unit(metric: str) -> str:
    """Return a metric's label, with the unit that its figures leave out: "Profit, per hour"."""
    return metric_heading(metric) + (f",{suffix}" if (suffix := suffix_of(metric)) else "")


def leading_metrics(scenario: Scenario, names: Sequence[str]) -> list[str]:
    """Return ``names`` in order of interest: the objective, promises, service, then the rest."""
    kind, world = kind_of(scenario), scenario.actual
    first = [
        *(["users"] if scenario.growth else []),
        *(["ready_providers"] if scenario.recruitment else []),
        kind.objective(world),
        *(promise.metric for promise in scenario.promises),
        *list(kind.service_metrics(world))[:5],
    ]
    known = set(names)
    return [name for name in dict.fromkeys([*first, *names]) if name in known]


def few_metrics(scenario: Scenario, names: Sequence[str], *also: str) -> list[str]:
    """Return the metrics that bear most on an answer, and ``also``; all, if there are only few."""
    if len(names) <= _FEW_METRICS:
        return list(names)
    unset = "take_off" if scenario.growth and not scenario.growth.take_off else None
    first = leading_metrics(scenario, [each for each in names if each != unset])[:_LEADING_METRICS]
    return list(dict.fromkeys([*first, *(each for each in also if each in names)]))
