"""Which ``[[changes]]`` have no effect, and which replace a key's stated value throughout a run."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from analytics.distributions import Floats
from analytics.errors import InputError
from market.schema.changes import Change
from market.schema.usage import Unused

_PIECES = 200
_AMOUNTS = {"to", "factor", "rate", "amplitude", "values", "factors"}
_TIMES_ZERO = (
    "it multiplies a value of 0. State the key above 0, or give the change to or values in place "
    "of a factor."
)
_REPLACED = (
    "a later entry of [[changes]] replaces its result at every time. List the changes of one key "
    "in order of time, or make the later one a factor."
)
_ROUNDED = "the key is a whole number, and every value rounds back to it. Make the change larger."
_GROWTH_FROM_ZERO = (
    'exponential growth cannot leave 0, so the value only jumps at the end. Use "ramp" or '
    '"logistic", or state the key above 0.'
)


@dataclass(frozen=True)
class KeyChanges:
    """All the changes of one key, evaluated once between each two of their breakpoints.

    Attributes:
        entries: The changes, by their number in the scenario.
        varied: For each of them, the keys that an experiment varies.
        last_replacing: At each of the ``times``, the number of the last change whose result does
            not depend on the value before it; -1 if there is none.
    """

    entries: Mapping[int, Change]
    varied: Mapping[int, Collection[str]]
    times: Floats
    last_replacing: Floats

    @classmethod
    def of(
        cls, entries: Mapping[int, Change], varied: Mapping[int, Collection[str]], horizon: float
    ) -> KeyChanges | None:
        """Return them up to ``horizon``; None if they have too many cycles, which a run refuses."""
        try:
            corners = [change.knots(horizon, _PIECES) for change in entries.values()]
        except InputError:
            return None
        knots = np.unique(np.concatenate([[0.0, horizon], *corners]).clip(0, horizon))
        times = ((knots[:-1] + knots[1:]) / 2)[np.diff(knots) > 1e-9 * horizon]
        last, ones = np.full_like(times, -1), np.ones_like(times)
        for number, change in entries.items():
            if set(varied[number]) <= {"to", "values"}:
                last[change.apply(ones, times) == change.apply(2 * ones, times)] = number
        return cls(entries, varied, times, last)

    def stated_value(self, key: str) -> Unused | None:
        """Return why the key's stated value has no effect, if changes replace it at all times."""
        if (number := int(self.last_replacing.min())) < 0:
            return None
        first = self.entries[number]
        amount = "values" if first.values else "to" if first.to is not None else "factor"
        reason = (
            f"[[changes]] replaces it from time 0 to the end of a run. Change changes.{number}."
            f"{amount} instead, or write that change with factors of the stated value."
        )
        return Unused(key, reason, only_if_set=True)

    def late(self, horizon: float) -> Iterator[Unused]:
        """Yield each varied change that starts too late. A run itself warns of any other."""
        for number, change in self.entries.items():
            if (
                change.start >= horizon
                and self.varied[number]
                and "start" not in self.varied[number]
            ):
                reason = "it starts after the run ends. Lengthen run.horizon."
                yield Unused(f"changes.{number}", reason, only_if_set=True)

    def replaced(self) -> Iterator[Unused]:
        """Yield each change that later ones replace whenever it acts."""
        ones = np.ones_like(self.times)
        for number, change in self.entries.items():
            if not set(self.varied[number]) <= _AMOUNTS:
                continue
            acts = np.any([change.apply(each, self.times) != each for each in (ones, 2 * ones)], 0)
            acts |= bool(self.varied[number]) & (self.times >= change.start)
            if acts.any() and (self.last_replacing[acts] > number).all():
                yield Unused(f"changes.{number}", _REPLACED)

    def futile(self, stated: float, whole: bool) -> Iterator[Unused]:
        """Yield each change that cannot move the ``stated`` value, which may be ``whole``."""
        value = np.full_like(self.times, stated)
        for number, change in self.entries.items():
            begun = self.times >= change.start
            with np.errstate(invalid="ignore"):  # an unlimited value may be multiplied by 0
                before, value = value, change.apply(value, self.times)
            at_zero = begun.any() and not before[begun].any()
            if at_zero and change.multiplies and not {"to", "values"} & {*self.varied[number]}:
                yield Unused(f"changes.{number}", _TIMES_ZERO)
            elif self.varied[number]:
                return  # what the later changes start from is not known
            elif at_zero and change.shape == "exponential" and change.to:
                yield Unused(f"changes.{number}.shape", _GROWTH_FROM_ZERO)
            elif whole and len(self.entries) == 1 and _rounds_back(value, stated):
                yield Unused(f"changes.{number}", _ROUNDED)


def changes_by_key(
    changes: Sequence[Change], varied_keys: Collection[str], horizon: float | None
) -> dict[str, KeyChanges]:
    """Return the changes of each key; none if an experiment varies which keys they change.

    With no ``horizon``, they are followed until a while after the last one ends.
    """
    varied: dict[int, set[str]] = {number: set() for number in range(len(changes))}
    for key in varied_keys:
        if re.match(r"changes\.\d+", key):
            _, entry, name, *_ = f"{key}.key".split(".")  # a whole entry may have any key
            varied[int(entry)].add(name)
    if "changes" in varied_keys or any("key" in names for names in varied.values()):
        return {}
    entries: dict[str, dict[int, Change]] = {}
    for number, change in enumerate(changes):
        entries.setdefault(change.key, {})[number] = change
    horizon = horizon or 1.25 * max((each.last_time for each in changes), default=0) or 1
    found = {key: KeyChanges.of(own, varied, horizon) for key, own in entries.items()}
    return {key: each for key, each in found.items() if each}


def _rounds_back(values: Floats, stated: float) -> bool:
    return bool((values.round() == stated).all() and not np.allclose(values, stated))
