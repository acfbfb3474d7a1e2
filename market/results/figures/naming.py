"""Which metrics to draw first, and what to call them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from market.base.wording import label, unit
from market.scenario.scenario import Scenario, kind_of


def axis_title(metric: str, glossary: Mapping[str, tuple[str, str]]) -> str:
    """Return a metric's unit as a title, which leaves out any name of the user's."""
    return (unit(metric, glossary) or label(metric.partition(".")[0])).capitalize()


def plain_key(key: str) -> str:
    """Return ``arrival rate (Acme)`` for ``firms.Acme.arrival_rate``."""
    head, _, rest = key.partition(".")
    if head in ("servers", "join_probability") and rest:
        owner, stem = rest, head
    elif head in ("firms", "streams", "facilities", "parts") and "." in rest:
        owner, _, stem = rest.rpartition(".")
    else:
        owner, _, stem = key.rpartition(".")
    if stem.isdecimal():
        return f"{plain_key(owner)}, entry {int(stem) + 1}"
    return stem.replace("_", " ") + (f" ({owner})" if owner else "")


def leading_metrics(scenario: Scenario, names: Sequence[str]) -> list[str]:
    """Return ``names`` in order of interest: the objective, promises, service, then the rest."""
    kind, world = kind_of(scenario), scenario.actual
    first = [
        kind.objective(world),
        *(promise.metric for promise in scenario.promises),
        *list(kind.service_metrics(world))[:5],
    ]
    known = set(names)
    return [name for name in dict.fromkeys([*first, *names]) if name in known]
