"""What takes the place of a value in the form, and how to lift that."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial

from market.base.units import key_in_words, when
from market.dashboard.editing import Editor
from market.dashboard.faults import followed
from market.dashboard.form_words import TITLES, field_name, in_form_words
from market.dashboard.rows import (
    DECIDED_ROWS,
    Path,
    has_users,
    in_market,
    path_of,
    rows_at,
    value_at,
)
from market.scenario.demand import replaced_by_users
from market.scenario.scenario import reading_warnings
from market.schema.document import Document
from market.schema.fields import Variability

_NO_EFFECT = re.compile(r"(?P<keys>.+?)( and \d+ more)? ha(s|ve) no effect: (?P<reason>.+)")


@dataclass(frozen=True)
class Override:
    """One thing that takes a field's place, with the button that lifts it."""

    words: str
    button: str
    lift: Callable[[], object]


class Overrides:
    """The overrides of each field in a draft."""

    def __init__(self, editor: Editor) -> None:
        self._editor, self._session, self._draft = editor, editor.session, editor.draft
        self._tree = self._draft.tree

    def of(self, path: Path) -> Iterator[Override]:
        """Yield all that overrides a field."""
        if path[0] == "market":
            yield from self._by_policy(path)
            yield from self._by_actual(path)
            yield from self._by_rows(path)
        elif path[0] == "actual" and value_at(self._tree, path) is not None:
            path = in_market(path)
        yield from self._by_users(path)
        yield from self._by_changes(path)
        yield from self._by_moves(path)

    @cached_property
    def idle(self) -> dict[Path, str]:
        """Why each field or row that nothing uses has no effect, as a run would warn."""
        found = {}
        for warning in () if self._draft.messages else reading_warnings(self._session.scenario):
            if parts := _NO_EFFECT.fullmatch(warning):
                for key in parts["keys"].split(", "):
                    path, _ = followed(self._tree, f"{key}:")
                    found[path] = in_form_words(parts["reason"], self._tree, path)
        return found

    def _words(self, path: Path, value: object) -> str:
        return key_in_words(self._draft.key(".".join(path)) or "", value)

    def _clearing(self, words: str, paths: list[Path]) -> Callable[[], None]:
        return partial(self._editor.clear, words, paths)

    def _by_policy(self, path: Path) -> Iterator[Override]:
        if len(path) != 4 or DECIDED_ROWS.get(path[3]) != path[1]:
            return
        held = ("policy", path[3], path[2])
        if (value := value_at(self._tree, held)) is not None:
            planned = [("changes", each) for each in self._changes[held]]
            later = ", and a change over time then moves it" * bool(planned)
            amount = self._words(held, value)
            yield Override(
                f"This has no effect: {TITLES['policy']} sets it to {amount}{later}.",
                "Use this value",
                self._clearing(
                    f"Let {TITLES['market']} set {field_name(self._tree, path)}", [*planned, held]
                ),
            )
        yield from self._by_moves(held)

    def _by_actual(self, path: Path) -> Iterator[Override]:
        actual = ("actual", *path[1:])
        if path[-1] != "name" and value_at(self._tree, actual) is not None:
            name = field_name(self._tree, path)
            yield Override(
                f"This is only planned for. {TITLES['actual']} gives the simulation another value.",
                "Simulate this value",
                self._clearing(f"Cleared {name} under {TITLES['actual']}", [actual]),
            )

    def _by_rows(self, path: Path) -> Iterator[Override]:
        """Yield the streams and parts that do not inherit a key of the whole market."""
        if len(path) > 2 or path[1] not in Variability.model_fields:
            return
        own = [
            ("market", table, identity, path[1])
            for table in ("streams", "parts")
            for identity, row in rows_at(self._tree, ("market", table)).items()
            if path[1] in row
        ]
        if own and value_at(self._tree, path) is not None:
            name = field_name(self._tree, path)
            count = "One stream or part has its" if len(own) == 1 else f"{len(own)} have their"
            lift = self._clearing(f"Gave all the market's {name}", [*own])
            yield Override(f"{count} own {name}.", "Use this for all", lift)

    def _by_users(self, path: Path) -> Iterator[Override]:
        scenario = self._session.scenario
        if path in self._driven and has_users(self._tree):
            first = scenario.growth and scenario.growth.users
            effect = "This has no effect" if first else "This is only planned for"
            if path[-1] != "arrival_scv" or value_at(self._tree, path) is not None:
                yield Override(
                    f"{effect}: users bring this demand. See {TITLES['growth']}.",
                    "Remove the users",
                    partial(self._editor.remove, ("growth",)),
                )

    @cached_property
    def _driven(self) -> list[Path]:
        scenario = self._session.scenario
        keys = replaced_by_users(scenario.actual, scenario.growth, 1) if scenario.growth else {}
        return [self._path(key) for key in keys]

    def _path(self, key: str) -> Path:
        return path_of(self._draft.reference(key))

    @cached_property
    def _changes(self) -> dict[Path, dict[str, Document]]:
        """The changes of each field, by their identities."""
        found: dict[Path, dict[str, Document]] = defaultdict(dict)
        for identity, row in rows_at(self._tree, ("changes",)).items():
            path = path_of(str(row.get("key")).removeprefix("actual."))
            found[path[:-1] if path[-1].isdecimal() else path][identity] = row
        return found

    def _by_changes(self, path: Path) -> Iterator[Override]:
        """Yield the changes that replace a value. One that multiplies it leaves it in effect."""
        own = {key: x for key, x in self._changes[path].items() if "to" in x or "values" in x}
        if own:
            more = f" {len(own) - 1} more follow." if len(own) > 1 else ""
            several = "the change" if len(own) == 1 else "the changes"
            yield Override(
                f"A change over time {self._effect(path, next(iter(own.values())))}.{more}",
                f"Remove {several}",
                self._clearing(
                    f"Removed {several} of {field_name(self._tree, path)}",
                    [("changes", each) for each in own],
                ),
            )

    def _effect(self, path: Path, change: Document) -> str:
        start, end, to = change.get("start", 0), change.get("end"), change.get("to")
        if not all(type(each) in (int, float) for each in (start, end or 0, to)):
            return "replaces it with a table of values" if "values" in change else "replaces it"
        since = f"from {when(start)}" if start else "from the start"
        until = f" until {when(end)}" if end else ""
        verb = "sets" if change.get("shape") in ("step", "shock") else "moves"
        return f"{verb} it to {self._words(path, to)}, {since}{until}"

    def _by_moves(self, path: Path) -> Iterator[Override]:
        for time, key, value in self._moves.get(path, [])[:1]:
            yield Override(
                f"Its slider sets it to {key_in_words(key, value)} from {when(time)}.",
                "Clear the slider's moves",
                partial(self._session.release, key),
            )

    @cached_property
    def _moves(self) -> dict[Path, list[tuple[float, str, float]]]:
        found = defaultdict(list)
        for time, key, value in self._session.moves:
            found[self._path(key)].append((time, key, value))
        return found
