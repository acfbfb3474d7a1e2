"""The keys of a scenario that have no effect, because nothing uses them or something replaces them.

Each kind's schema says which of its keys its layout leaves unused. This module combines those
answers for ``[market]`` and ``[actual]`` with ``[[changes]]`` and the other sections.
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
from market.schema.adapt import ROLES
from market.schema.changes import Change
from market.schema.document import Document, flatten, set_key
from market.schema.fields import Section, Variability
from market.schema.unused_changes import KeyChanges
from market.schema.usage import Unused, Usage

if TYPE_CHECKING:
    from market.scenario.scenario import Scenario

_ENTRY = re.compile(r"\.\d+$")
_NUMBERED_ROW = re.compile(r"(changes|promises)\.\d+")


@dataclass(frozen=True)
class _Finding:
    """Why a key has no effect. Unless ``in_file``, that is said only if it was set or varied."""

    reason: str
    in_file: bool = True


@dataclass(frozen=True)
class _Mark:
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


class Audit:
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
        self._in_actual = {key for key, _ in flatten(document.get("actual", {}))}
        ranges = _spellings(document, (f"market.{_plain(key)}" for key in scenario.stress.ranges))
        self._ranges = {_plain(key): _plain(spelt) for key, spelt in ranges.items()}
        self._bent = {*map(_plain, self._varied), *self._ranges.values()}
        varying = self._bent | {change.key for change in scenario.changes}
        varying |= {scenario.growth.key or ""} if scenario.growth else set()
        varying |= {_ENTRY.sub("", key) for key in varying}
        roles = {role for role in ROLES if self._varies(f"adapt.{role}")} | {*scenario.adapt.active}
        self._usage = Usage(scenario.policy, frozenset(roles), frozenset(varying))
        self._unused = self._ask(scenario.actual)
        same = scenario.market is scenario.actual
        self._unused_in_plan = self._unused if same else self._ask(scenario.market)

    def _ask(self, world: Variability) -> dict[str, Unused]:
        if self._varied & {"kind", "market", "actual", "changes"}:
            return {}
        unused = [*self._replaced_by_users(), *world.unused_keys(self._usage)]
        return {each.key: each for each in reversed(unused)}

    def _replaced_by_users(self) -> Iterator[Unused]:
        if (growth := self._scenario.growth) and growth.key:
            reason = "users bring these customers, at random times. Change the keys of [growth]."
            planned = not growth.users  # with none at the start, the plan takes the stated rate
            yield Unused(growth.key, reason, planned, only_if_set=not planned)
            for key in replaced_by_users(self._scenario.actual, growth, 0):
                yield Unused(key, reason, only_if_set=True)

    def _overruled_plans(self) -> Iterator[str]:
        """Warn of each value in the file that the users replace in solving for a decision."""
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
                or (not at_default.get(key) if found.in_file else key in set_keys)
            ):
                faults.setdefault(found.reason, {})[self._label(key)] = None
        return [
            _message([key for key in keys if key.rpartition(".")[0] not in keys], reason)
            for reason, keys in faults.items()
        ] + list(self._overruled_plans())

    def _label(self, key: str) -> str:
        if not (row := _NUMBERED_ROW.match(key)):
            return key
        entry = getattr(self._scenario, row[1])[int(row[0].rpartition(".")[2])]
        name = key if key in self._other_sections else row[0]
        return f"{name} (on {entry.key if row[1] == 'changes' else entry.metric})"

    def _finding(self, key: str) -> _Finding | None:
        section, _, name = key.partition(".")
        if self._scheduled and key in ("adapt.every", "adapt.hiring_delay", "adapt.change_cost"):
            return None
        if section == "market":
            return self._of_market(name)
        if section == "actual":
            return self._of_actual(name)
        if section in ("policy", "adapt") and (unused := _look_up(self._unused, key)):
            return _Finding(unused.reason) if _look_up(self._unused_in_plan, key) else None
        if section == "growth" and (replaced := self._replaced_by_changes(key)):
            return replaced
        if section == "policy":
            planned = self._scenario.market.plans_from(key, self._usage)
            return None if planned else self._replaced_by_changes(key)
        if section == "stress" and key in self._varied:
            return _Finding("it is no part of the market. Vary a key of [market] or [policy].")
        row = _NUMBERED_ROW.match(key)
        return self._other_sections.get(key) or self._other_sections.get(row[0] if row else "")

    def _of_market(self, key: str) -> _Finding | None:
        in_plan, unused = _look_up(self._unused_in_plan, key), _look_up(self._unused, key)
        replaced = _ENTRY.sub("", key) in self._in_actual or key in self._in_actual
        if in_plan and in_plan.planned:
            in_plan = None
        if in_plan and (unused or replaced):
            return _Finding(in_plan.reason, in_file=unused is not None and not in_plan.only_if_set)
        if not in_plan and self._scenario.market.plans_from(key, self._usage):
            return None
        if replaced:
            return _Finding(
                "[actual] replaces it in the simulated market, and no decision is solved from it. "
                "Change it under [actual] instead, as actual.KEY.",
                in_file=False,
            )
        found = self._of_actual(key)
        return found and replace(found, in_file=False)

    def _of_actual(self, key: str) -> _Finding | None:
        if unused := _look_up(self._unused, key):
            return _Finding(unused.reason, in_file=not unused.only_if_set)
        if self._scenario.actual.responds_to(key):
            return None
        return self._replaced_by_changes(key)

    def _replaced_by_changes(self, key: str) -> _Finding | None:
        changes = self._changes.get(key)
        if changes is None or not (numbers := changes.replacing):
            return None
        first = changes.entries[numbers[0]]
        amount = "values" if first.values else "to" if first.to is not None else "factor"
        return _Finding(
            f"[[changes]] replaces it from time 0 to the end of a run. Change "
            f"changes.{numbers[0]}.{amount} instead, or write that change with factors of the "
            "stated value.",
            in_file=False,
        )

    @cached_property
    def _horizon(self) -> float | None:
        return None if self._varies("run.horizon") else self._scenario.run.horizon

    @cached_property
    def _changes(self) -> dict[str, KeyChanges]:
        """The changes of each key, up to the horizon, or past their last corner if it has none."""
        changes = self._scenario.changes
        varied: dict[int, set[str]] = {number: set() for number in range(len(changes))}
        for key in self._varied:
            if _NUMBERED_ROW.match(key) and key.startswith("changes."):
                _, entry, name, *_ = f"{key}.key".split(".")  # a whole entry may have any key
                varied[int(entry)].add(name)
        if "changes" in self._varied or any("key" in names for names in varied.values()):
            return {}
        entries: dict[str, dict[int, Change]] = {}
        for number, change in enumerate(changes):
            entries.setdefault(change.key, {})[number] = change
        horizon = self._horizon or 1.25 * max((each.last_time for each in changes), default=0) or 1
        found = {key: KeyChanges.of(own, varied, horizon) for key, own in entries.items()}
        return {key: each for key, each in found.items() if each}

    @cached_property
    def _other_sections(self) -> dict[str, _Finding]:
        scenario = self._scenario
        reasons = dict(self._futile_changes())
        every = 0 if self._varies("adapt.every") else scenario.adapt.every or 0
        if every >= (self._horizon or math.inf):
            reasons["adapt.every"] = "the run ends before the first decision. Shorten it."
        reasons |= scenario.adapt.unused_keys(self._usage.roles)
        reasons |= scenario.run.unused_keys(
            lambda name: self._varies(f"run.{name}"), bool(scenario.promises)
        )
        if scenario.growth:
            reasons |= scenario.growth.unused_keys(lambda key: key in self._usage.varying)
        for number, promise in enumerate(scenario.promises):
            unused = self._unused.get(f"metric.{promise.metric}")
            if unused and not self._varies(f"promises.{number}.metric"):
                reasons[f"promises.{number}"] = unused.reason
        stressed = self._unused
        if scenario.stress.behaviour and self._ranges:  # it then tries every kind of customer
            habits = {"patience", "arrival_scv", "service_scv"} | self._usage.varying
            found = scenario.actual.unused_keys(replace(self._usage, varying=frozenset(habits)))
            stressed = {each.key: each for each in found}
        for name, key in self._ranges.items():
            if (unused := _look_up(stressed, key)) and not unused.planned:
                reasons[f"stress.ranges.{name}"] = unused.reason
        return self._late_changes() | {key: _Finding(each) for key, each in reasons.items()}

    def _futile_changes(self) -> Iterator[tuple[str, str]]:
        scenario = self._scenario
        document = {**scenario.actual.model_dump(), "policy": scenario.policy.model_dump()}
        values = dict(
            flatten(document | {"growth": scenario.growth and scenario.growth.model_dump()})
        )
        for key, changes in self._changes.items():
            if unused := _look_up(self._unused, key):
                yield from ((f"changes.{number}", unused.reason) for number in changes.entries)
                continue
            if not {key, _ENTRY.sub("", key)} & self._bent:
                name, _, entry = key.rpartition(".")
                stated = values[key] if key in values else values[name][int(entry)]
                endless = not self._horizon and any(each.rate for each in changes.entries.values())
                yield from changes.futile(stated, whole=isinstance(stated, int) and not endless)
            yield from changes.replaced()

    def _late_changes(self) -> dict[str, _Finding]:
        """Return the varied changes that start too late. A run itself warns of any other."""
        return {
            f"changes.{number}": _Finding(
                "it starts after the run ends. Lengthen run.horizon.", in_file=False
            )
            for changes in self._changes.values()
            for number, change in changes.entries.items()
            if self._horizon
            and change.start >= self._horizon
            and changes.varied[number]
            and "start" not in changes.varied[number]
        }


def _look_up(unused: dict[str, Unused], key: str) -> Unused | None:
    """Return the entry of a key, or of the list or the table of links that it is in."""
    return unused.get(key) or unused.get(re.sub(r"\.\d+$|(?<=\.onward)\..*", "", key))


def _message(keys: list[str], reason: str) -> str:
    return f"{listed(keys, 3)} {'have' if keys[1:] else 'has'} no effect: {reason}"
