"""The keys of a scenario that have no effect, because nothing uses them or something replaces them.

Each section says in ``unused_keys`` which of its own keys do nothing. This module settles what lies
between sections: a key of ``[market]`` counts if either the plan or the simulated market uses it,
and ``[actual]``, ``[[changes]]`` and ``[growth]`` can each take its place.
"""

from __future__ import annotations

import copy
import math
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

from analytics.errors import InputError
from market.base.wording import listed
from market.scenario.demand import replaced_by_users
from market.scenario.unused_changes import changes_by_key
from market.schema.adapt import ROLES
from market.schema.document import Document, flatten, set_key
from market.schema.fields import Section, Variability
from market.schema.usage import Unused, Usage, by_key

if TYPE_CHECKING:
    from market.scenario.scenario import Scenario

_ENTRY = re.compile(r"\.\d+$")
_NUMBERED_ROW = re.compile(r"(changes|promises)\.\d+")


@dataclass(frozen=True)
class _Mark:
    """A value that is put at a key, to see where in the document it lands."""

    key: str


def _spellings(document: Document, keys: Iterable[str]) -> dict[str, str]:
    """Return each key with rows by name and in the schema's letter case; bad keys are left out."""
    spelt = {}
    marked = copy.deepcopy(document)
    for key in keys:
        with suppress(InputError):
            set_key(marked, key, _Mark(key))
    for path, value in flatten(marked):
        if isinstance(value, _Mark):
            spelt[value.key] = path
        elif isinstance(value, list):
            marks = ((at, each) for at, each in enumerate(value) if isinstance(each, _Mark))
            spelt |= {mark.key: f"{path}.{at}" for at, mark in marks}
    return spelt


def _plain(key: str) -> str:
    """Return a key as the schemas and ``[[changes]]`` spell it."""
    return re.sub(r"^(market|actual)\.", "", key)


def _defaults(section: Section, prefix: str) -> Iterator[tuple[str, bool]]:
    """Yield every optional key and row, and whether it is at its default."""
    for name, field in type(section).model_fields.items():
        value = getattr(section, name)
        if isinstance(value, Section):
            yield from _defaults(value, f"{prefix}{name}.")
        elif isinstance(value, list) and value and isinstance(value[0], Section):
            for row in value:
                yield f"{prefix}{name}.{row.name}", False
                yield from _defaults(row, f"{prefix}{name}.{row.name}.")
        elif not field.is_required():
            yield prefix + name, value == field.default


class EffectCheck:
    """The keys without effect in one scenario.

    Args:
        varied: The dotted keys that an experiment varies. They may give other keys an effect.
        planning: Whether a schedule is to be made, so that changing decisions has its cost.
    """

    def __init__(self, scenario: Scenario, varied: Iterable[str], planning: bool = False) -> None:
        self._scheduled = planning or any("policy." in each.key for each in scenario.changes)
        self._scenario, document = scenario, scenario._document
        self._spelt = _spellings(document, varied)
        self._varied = set(self._spelt.values())
        self._horizon = None if self._varies("run.horizon") else scenario.run.horizon
        self._changes = changes_by_key(scenario.changes, self._varied, self._horizon)
        self._in_actual = {key for key, _ in flatten(document.get("actual", {}))}
        uncertain = [*scenario.stress.ranges, *scenario.stress.draws]
        ranges = _spellings(document, (f"market.{_plain(key)}" for key in uncertain))
        self._ranges = {_plain(key): _plain(spelt) for key, spelt in ranges.items()}
        self._tried = {*map(_plain, self._varied), *self._ranges.values()}
        varying = self._tried | {change.key for change in scenario.changes}
        varying |= {scenario.growth.key or ""} if scenario.growth else set()
        varying |= {_ENTRY.sub("", key) for key in varying}
        roles = {role for role in ROLES if self._varies(f"adapt.{role}")} | {*scenario.adapt.active}
        self._usage = Usage(
            scenario.policy, frozenset(roles), frozenset(varying), bool(scenario.promises)
        )
        self._unused = self._unused_in(scenario.actual)
        same = scenario.market is scenario.actual
        self._unused_in_plan = self._unused if same else self._unused_in(scenario.market)

    def _unused_in(self, world: Variability) -> dict[str, Unused]:
        if self._varied & {"kind", "market", "actual", "changes"}:
            return {}
        return by_key([*self._replaced_by_users(), *world.unused_keys(self._usage)])

    def _replaced_by_users(self) -> Iterator[Unused]:
        if (growth := self._scenario.growth) and growth.key:
            reason = "users bring these customers, at random times. Change the keys of [growth]."
            planned = not growth.users  # with none at the start, the plan takes the stated rate
            yield Unused(growth.key, reason, planned, only_if_set=not planned)
            for key in replaced_by_users(self._scenario.actual, growth, 0):
                yield Unused(key, reason, only_if_set=True)

    def _overruled_plans(self) -> Iterator[str]:
        """Warn of each stated value that the plan ignores, since it is for the first users."""
        scenario, growth = self._scenario, self._scenario.growth
        if not growth:
            return
        written = dict(flatten(scenario._document["market"]))
        for key, value in replaced_by_users(scenario.market, growth, growth.users).items():
            differs = not math.isclose(written.get(key, value), value, rel_tol=0.01)
            said = f"market.{key}" in (*self._varied, *scenario._set_keys)
            if differs and not said and scenario.market.plans_from(key, self._usage):
                reason = f"the plan is for the first users, who make it {value:g}. Remove it."
                yield _message([f"market.{key}"], reason)

    def _varies(self, key: str) -> bool:
        return key in self._varied or key.partition(".")[0] in self._varied

    def varied_keys(self) -> dict[str, str]:
        """Return a message for each varied key that has no effect, as the caller spelt it."""
        found = {key: self._finding(spelt) for key, spelt in self._spelt.items()}
        return {key: _message([key], each.reason) for key, each in found.items() if each}

    def warnings(self) -> list[str]:
        """Return one warning for each fault, in the file or in the keys that were set or varied."""
        scenario = self._scenario
        at_default = dict(_defaults(scenario.market, "market."))
        for name in ("policy", "adapt", "run"):
            at_default |= _defaults(getattr(scenario, name), f"{name}.")
        at_default |= _defaults(scenario.growth, "growth.") if scenario.growth else ()
        if scenario.recruitment:
            at_default |= _defaults(scenario.recruitment, "growth.providers.")
        written = {key for key, _ in flatten(scenario._document)}
        # A row has no value of its own, and a key that a row inherits is not written in it.
        rows = {key.rpartition(".")[0] for key in written}
        stated = [
            key
            for key, default in at_default.items()
            if not default and (key in written or key in rows)
        ]
        at_default |= _defaults(scenario.actual, "actual.")
        stated += [f"actual.{key}" for key in sorted(self._in_actual)]
        stated += [*self._other_sections, *(f"changes.{at}" for at in range(len(scenario.changes)))]
        set_keys = _spellings(scenario._document, scenario._set_keys).values()
        faults: dict[str, dict[str, None]] = {}
        for key in dict.fromkeys((*stated, *set_keys, *self._spelt.values())):
            found = self._finding(key)
            if found and (
                key in self._varied
                or (key in set_keys if found.only_if_set else not at_default.get(key))
            ):
                faults.setdefault(found.reason, {})[self._label(key)] = None
        return [
            _message([key for key in keys if key.rpartition(".")[0] not in keys], reason)
            for reason, keys in faults.items()
        ] + list(self._overruled_plans())

    def _label(self, key: str) -> str:
        """Return a key for a warning; a change or a promise with what it is about."""
        if not (row := _NUMBERED_ROW.match(key)):
            return key
        entry = getattr(self._scenario, row[1])[int(row[0].rpartition(".")[2])]
        name = key if key in self._other_sections else row[0]
        return f"{name} (on {entry.key if row[1] == 'changes' else entry.metric})"

    def _finding(self, key: str) -> Unused | None:
        """Return why a key of any section has no effect; None if it has one."""
        section, _, name = key.partition(".")
        if self._scheduled and key in ("adapt.every", "adapt.hiring_delay", "adapt.change_cost"):
            return None
        if section == "market":
            return self._of_market(name)
        if section == "actual":
            return self._of_actual(name)
        if section in ("policy", "adapt") and (unused := _look_up(self._unused, key)):
            return unused if _look_up(self._unused_in_plan, key) else None
        if section == "growth" and (replaced := self._replaced_by_changes(key)):
            return replaced
        if section == "policy":
            planned = self._scenario.market.plans_from(key, self._usage)
            return None if planned else self._replaced_by_changes(key)
        if section == "stress" and key in self._varied:
            return Unused(key, "it is no part of the market. Vary a key of [market] or [policy].")
        row = _NUMBERED_ROW.match(key)
        return self._other_sections.get(key) or self._other_sections.get(row[0] if row else "")

    def _of_market(self, key: str) -> Unused | None:
        in_plan, unused = _look_up(self._unused_in_plan, key), _look_up(self._unused, key)
        replaced = _ENTRY.sub("", key) in self._in_actual or key in self._in_actual
        if in_plan and in_plan.planned:
            in_plan = None
        if in_plan and (unused or replaced):
            return in_plan if unused else replace(in_plan, only_if_set=True)
        if not in_plan and self._scenario.market.plans_from(key, self._usage):
            return None
        if replaced:
            return Unused(
                key,
                "[actual] replaces it in the simulated market, and no decision is solved from it. "
                "Change it under [actual] instead, as actual.KEY.",
                only_if_set=True,
            )
        found = self._of_actual(key)
        return found and replace(found, only_if_set=True)

    def _of_actual(self, key: str) -> Unused | None:
        if unused := _look_up(self._unused, key):
            return unused
        if self._scenario.actual.responds_to(key):
            return None
        return self._replaced_by_changes(key)

    def _replaced_by_changes(self, key: str) -> Unused | None:
        return self._changes[key].stated_value(key) if key in self._changes else None

    @cached_property
    def _other_sections(self) -> dict[str, Unused]:
        """The unused keys of all sections but ``[market]``, ``[actual]`` and ``[policy]``."""
        scenario = self._scenario
        found = [*scenario.adapt.unused_keys(self._usage), *scenario.run.unused_keys(self._usage)]
        if scenario.growth:
            found += scenario.growth.unused_keys(self._usage)
        if scenario.recruitment:
            found += scenario.recruitment.unused_keys(self._usage)
        every = 0 if self._varies("adapt.every") else scenario.adapt.every or 0
        if every >= (self._horizon or math.inf):
            found.append(
                Unused("adapt.every", "the run ends before the first decision. Shorten it.")
            )
        return by_key([*self._of_changes(), *found, *self._of_promises(), *self._of_ranges()])

    def _of_promises(self) -> Iterator[Unused]:
        for number, promise in enumerate(self._scenario.promises):
            unused = self._unused.get(f"metric.{promise.metric}")
            if unused and not self._varies(f"promises.{number}.metric"):
                yield Unused(f"promises.{number}", unused.reason)

    def _of_ranges(self) -> Iterator[Unused]:
        scenario, stressed = self._scenario, self._unused
        if scenario.stress.behaviour is not False and self._ranges:  # stress varies these too
            varying = self._usage.varying | {"patience", "arrival_scv", "service_scv"}
            stressed = by_key(scenario.actual.unused_keys(replace(self._usage, varying=varying)))
        ranged = {_plain(name).lower() for name in scenario.stress.ranges}
        drawn = {_plain(name): name for name in scenario.stress.draws}
        for name, key in self._ranges.items():
            if (unused := _look_up(stressed, key)) and not unused.planned:
                yield Unused(
                    f"stress.{'draws' if name in drawn else 'ranges'}.{name}", unused.reason
                )
        for name in (drawn[each] for each in drawn if each.lower() in ranged):
            reason = "its range takes their place, so it no longer varies with the other draws."
            yield Unused(f"stress.draws.{name}", reason)

    def _of_changes(self) -> Iterator[Unused]:
        scenario = self._scenario
        document = {**scenario.actual.model_dump(), "policy": scenario.policy.model_dump()}
        document["growth"] = scenario.growth and scenario.growth.by_means().model_dump()
        document["growth.providers"] = scenario.recruitment and scenario.recruitment.model_dump()
        values = dict(flatten(document))
        for key, changes in self._changes.items():
            if unused := _look_up(self._unused, key):
                yield from (Unused(f"changes.{at}", unused.reason) for at in changes.entries)
                continue
            yield from changes.replaced()
            if not {key, _ENTRY.sub("", key)} & self._tried:
                name, _, entry = key.rpartition(".")
                stated = values[key] if key in values else values[name][int(entry)]
                endless = not self._horizon and any(each.rate for each in changes.entries.values())
                yield from changes.futile(stated, whole=isinstance(stated, int) and not endless)
            yield from changes.late(self._horizon or math.inf)


def _look_up(unused: dict[str, Unused], key: str) -> Unused | None:
    """Return the entry of a key, or of the list or the table of links that it is in."""
    return unused.get(key) or unused.get(re.sub(r"\.\d+$|(?<=\.onward)\..*", "", key))


def _message(keys: list[str], reason: str) -> str:
    return f"{listed(keys, 3)} {'have' if keys[1:] else 'has'} no effect: {reason}"
