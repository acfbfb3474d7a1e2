"""The question and the answer of the check for keys that have no effect.

Every section that can have such keys has a method ``unused_keys``, which is given a `Usage` and
yields an `Unused` for each. `market.scenario.no_effect` turns those into warnings.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any


@dataclass(frozen=True)
class Unused:
    """A key that has no effect, whatever its value.

    Attributes:
        key: A key or row of ``[market]``, or ``SECTION.KEY`` for another section. ``metric.NAME``
            is a metric that never changes, so that a promise on it tests nothing.
        reason: Why, and the cure. It names no row, so that rows with one fault share a warning.
        planned: Whether the plan is still solved from it. It then counts in ``[market]``, and is
            without effect only in ``[actual]`` and ``[[changes]]``.
        only_if_set: Whether to warn only if it was set from outside the file, or is varied. A file
            may well state it on purpose, as when another key takes its place.
    """

    key: str
    reason: str
    planned: bool = False
    only_if_set: bool = False

    def under(self, row: str, metric: str) -> Unused:
        """Return it with its full name: a key as one of ``row``, and a metric as ``metric``."""
        is_metric = self.key.startswith("metric.")
        return replace(self, key=metric if is_metric else f"{row}.{self.key}")


NO_HIRING = Unused("adapt.hiring_delay", "this operator recruits no servers. Remove it.")


def unused(keys: str, reason: str, *, planned: bool = False) -> Iterator[Unused]:
    """Yield an `Unused` for each of the space-separated ``keys``."""
    return (Unused(key, reason, planned) for key in keys.split())


def by_key(found: Iterable[Unused]) -> dict[str, Unused]:
    """Return the first entry for each key, which has the best reason."""
    first: dict[str, Unused] = {}
    for each in found:
        first.setdefault(each.key, each)
    return first


@dataclass(frozen=True)
class Usage:
    """What the rest of a scenario does with ``[market]``, or with one of its rows.

    Attributes:
        held: The decisions that are held.
        roles: The roles of ``[adapt]`` that are, or may be, active.
        varying: The keys that may take other values, by ``[[changes]]`` or in an experiment.
        promises: Whether the scenario makes any.
        prefix: The row that is asked, with a final dot.
        inherited: The keys that this row takes from the market.
    """

    held: Any
    roles: frozenset[str]
    varying: frozenset[str]
    promises: bool = False
    prefix: str = ""
    inherited: frozenset[str] = frozenset()

    def varies(self, *keys: str) -> bool:
        """Return whether any of these keys, or a table around it, may take other values."""
        for key in keys:
            if key in self.inherited and key in self.varying:
                return True
            path = self.prefix + key
            while path:
                if path in self.varying:
                    return True
                path = path.rpartition(".")[0]
        return False

    def holds(self, *decisions: str) -> bool:
        """Return whether all these decisions are held."""
        return all(getattr(self.held, name) is not None for name in decisions)

    def idle_operator(self, *decisions: str) -> Iterator[Unused]:
        """Yield the operator's keys of ``[adapt]``, if all the ``decisions`` it makes are held."""
        if "operator" in self.roles and self.holds(*decisions):
            yield from unused(
                "adapt.operator adapt.change_cost adapt.hiring_delay",
                f"the policy fixes all that the operator decides ({', '.join(decisions)}). Leave "
                "one of them out.",
            )

    def within(self, row: str, inherited: frozenset[str] = frozenset()) -> Usage:
        """Return the usage as a row such as ``streams.calls`` sees it."""
        return replace(self, prefix=f"{self.prefix}{row}.", inherited=inherited)
