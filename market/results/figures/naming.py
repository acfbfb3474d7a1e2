"""Which metrics to draw first, and what to call them."""

from collections.abc import Sequence

from market.base.glossary import Glossary
from market.base.labels import metric_label
from market.base.units import suffix_of
from market.base.wording import capital
from market.kinds import KINDS, find_kind
from market.scenario.scenario import Scenario, kind_of
from market.schema.document import NAMED_ROWS


def axis_title(metric: str, glossary: Glossary) -> str:
    """Return a metric's unit as an axis title, without the name of any stream or facility."""
    return capital(glossary.metric(metric).unit or glossary.metric(metric).label)


def label_with_unit(metric: str) -> str:
    """Return a metric's label, with the unit that its figures leave out: "Profit, per hour"."""
    return capital(metric_label(metric)) + (f",{suffix}" if (suffix := suffix_of(metric)) else "")


def split_key(key: str) -> tuple[str, str]:
    """Return a key's owner and its own name: ``Acme`` and ``work`` for ``firms.Acme.work``."""
    head, _, rest = key.partition(".")
    if head in NAMED_ROWS and "." in rest:
        key = rest
    elif rest and any(head in find_kind(name).decision_tables for name in KINDS):
        return rest, head
    owner, _, stem = key.rpartition(".")
    return owner, stem


def plain_key(key: str) -> str:
    """Return ``arrival rate (Acme)`` for ``firms.Acme.arrival_rate``."""
    owner, stem = split_key(key)
    if stem.isdecimal():
        return f"{plain_key(owner)}, entry {int(stem) + 1}"
    return stem.replace("_", " ") + (f" ({owner})" if owner else "")


def leading_metrics(scenario: Scenario, names: Sequence[str]) -> list[str]:
    """Return ``names`` in order of interest: the objective, promises, service, then the rest."""
    kind, world = kind_of(scenario), scenario.actual
    first = [
        *(["users"] if scenario.growth else []),
        kind.objective(world),
        *(promise.metric for promise in scenario.promises),
        *list(kind.service_metrics(world))[:5],
    ]
    known = set(names)
    return [name for name in dict.fromkeys([*first, *names]) if name in known]
