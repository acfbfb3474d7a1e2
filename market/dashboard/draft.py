"""A scenario that is being edited, and may for the moment be invalid."""

import copy
import re
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, Self, TypeVar

from analytics.errors import InputError
from market.dashboard import faults
from market.dashboard.form_words import place_of
from market.dashboard.rows import (
    IDENTITY,
    RECRUITS,
    ROW_WORDS,
    USERS,
    Path,
    all_rows,
    as_lists,
    identified,
    links,
    name_of,
    path_of,
    rewritten,
    rows_at,
    value_at,
)
from market.schema.document import NAMED_ROWS, Document, tidy
from market.schema.growth import GLOSSARY
from market.schema.recruitment import GLOSSARY as PROVIDERS_GLOSSARY

# Plain JSON, as `setting` and `adding` make it. Rows are named in it by their identities.
Edit = dict[str, Any]
Built = TypeVar("Built")

_WHOLE = ("changes", "promises", "growth")  # which are nothing without what they refer to


def setting(path: Path, value: object) -> Edit:
    """Return the edit that sets a field. None clears it, or removes a row with all its links."""
    return {"path": list(path), "value": value}


def adding(path: Path, row: Document) -> Edit:
    """Return the edit that adds a row to the end of a list."""
    return {"path": list(path), "row": row}


class Draft:
    """A scenario whose rows have identities, with a message for each field that is at fault.

    The same edits always give the same identities, so a list of edits can be replayed.

    Attributes:
        tree: The scenario in the form that `market.dashboard.rows` describes.
        messages: What `settle` found wrong, by field, row or list. The empty path has the rest.
    """

    def __init__(self, data: Document) -> None:
        self.tree: Document = copy.deepcopy(data["tree"])
        self._rows_made: int = data["rows_made"]
        self.messages: dict[Path, str] = {}

    @classmethod
    def of(cls, document: Document) -> Self:
        """Return the draft of a valid scenario."""
        draft = cls({"tree": {}, "rows_made": 0})
        draft._take(document, {})
        return draft

    @property
    def data(self) -> Document:
        """All of its state as plain JSON, from which the constructor makes it again."""
        return {"tree": copy.deepcopy(self.tree), "rows_made": self._rows_made}

    @property
    def document(self) -> Document:
        """The scenario as `load` takes it."""
        tree, names = copy.deepcopy(self.tree), self.names
        for path, _ in links(tree):
            holder = value_at(tree, path[:-1])
            holder[path[-1]] = rewritten(holder[path[-1]], partial(_spelt, names))
        for path, row in all_rows(tree.get("actual", {})):
            row["name"] = names[path[-1]]
        return as_lists(tree)

    @property
    def names(self) -> dict[str, str]:
        """The name of each row by its identity; "" for a row that has none."""
        return {path[-1]: name_of(row) for path, row in all_rows(self.tree)}

    @property
    def faults(self) -> list[str]:
        """Each message, after the place in the form where it can be mended."""
        places = ((place_of(self.tree, path), words) for path, words in self.messages.items())
        return [f"{place}: {words}" if place else words for place, words in places]

    def next_identity(self, later: int = 0) -> str:
        """Return the identity that the next row will get, or the row so many ``later``."""
        return f"{{{self._rows_made + 1 + later}}}"

    def reference(self, key: str) -> str:
        """Return a dotted key with identities in place of names, so that it outlasts renaming."""
        return identified(self.tree, "key", key)

    def key(self, reference: str) -> str | None:
        """Return a reference with the present names in it; None if one of its rows is gone."""
        return _spelt(self.names, reference)

    def edit_of(self, key: str, value: object) -> Edit:
        """Return the edit that sets a dotted key."""
        return setting(path_of(self.reference(key)), value)

    def apply(self, edit: Edit) -> None:
        """Make an edit. One that is about a row which has gone does nothing."""
        path, names = tuple(edit["path"]), self.names
        row, value = edit.get("row", {}), edit.get("value")
        about = [*path, *(str(row.get(key)) for key in ("key", "metric"))]
        if any(_spelt(names, each) is None for each in about):
            return
        if "row" in edit:
            identity = self._new_identity()
            self._put((*path, identity), self._keyed(row, (), {}))
        elif value is None:
            self._remove(path)
        else:
            self._put(path, copy.deepcopy(value))
            if path in dict(links(self.tree)):
                self._drop_from(path, partial(_is_gone, names))

    def referring(self, path: Path) -> list[Path]:
        """Return all that goes when a row, or the users, are removed.

        A change, a promise and the users go whole. Any other link loses only that row.
        """
        refers, found = self._refers_to(path), list[Path]()
        for link, _ in links(self.tree):
            value = value_at(self.tree, link)
            if link[: len(path)] != path and _without(value, refers) != value:
                found.append(link[:-1] if link[0] in _WHOLE else link)
        if ("growth",) in found:
            found += [each for each in self.referring(("growth",)) if each not in found]
        return found

    def edits_to(self, document: Document) -> list[Edit]:
        """Return the edits that make it another valid scenario. Rows are matched by name."""
        draft, edits = Draft(self.data), list[Edit]()

        def target() -> Document:
            other = Draft(draft.data)
            other._take(document, draft._identities())
            return other.tree

        def make(found: Iterator[Edit]) -> None:
            for edit in list(found):
                draft.apply(edit)
                edits.append(edit)

        # Rows come first, since the identities that they get are in the links to them.
        make(_other_rows(draft.tree["market"], target()["market"], ("market",)))
        make(_other_values(draft.tree, wanted := target(), ()))
        for table in ("changes", "promises"):
            make(_other_entries(rows_at(draft.tree, (table,)), rows_at(wanted, (table,)), table))
        return edits

    def settle(self, build: Callable[[Document], Built]) -> Built | None:
        """Return what ``build`` makes of the document; or None, having found the messages."""
        self.messages, refusal = faults.of_names(self.tree), None
        if not self.messages:
            try:
                return build(self.document)
            except InputError as error:
                refusal = str(error)
        self.messages = faults.of_tables(self.tree) | self.messages
        if refusal and not self.messages:  # or it may only follow from one of those
            self.messages = dict([faults.located(self.tree, refusal)])
        return None

    def _new_identity(self) -> str:
        identity = self.next_identity()
        self._rows_made += 1
        return identity

    def _identities(self) -> dict[Path, str]:
        """Return the identity of each row of the market, by the names on the way to it."""
        names = self.names
        return {
            tuple(names.get(step, step) for step in path[1:]): path[-1]
            for path, _ in all_rows(self.tree["market"], ("market",))
        }

    def _take(self, document: Document, known: dict[Path, str]) -> None:
        """Make a scenario the tree. Its rows keep the ``known`` identities, or get new ones."""
        document = tidy(document)
        market = self._keyed(document["market"], (), known)
        self.tree = self._keyed(document, (), known) | {"market": market}
        if actual := document.get("actual"):
            self.tree["actual"] = self._keyed(actual, (), self._identities())
            for _, row in all_rows(self.tree["actual"]):
                del row["name"]
        for path, sort in links(self.tree):
            holder = value_at(self.tree, path[:-1])
            holder[path[-1]] = rewritten(holder[path[-1]], partial(identified, self.tree, sort))

    def _keyed(self, table: Document, names: Path, known: dict[Path, str]) -> Document:
        """Return a copy of a table, with the rows of its lists under identities."""
        keyed = {key: copy.deepcopy(value) for key, value in table.items() if value is not None}
        for key in (key for key in table if key in ROW_WORDS and isinstance(table[key], list)):
            keyed[key] = {}
            for row in table[key]:
                own = (*names, key, name_of(row))
                identity = known.get(own) or self._new_identity()
                keyed[key][identity] = self._keyed(row, own, known)
        return keyed

    def _put(self, path: Path, value: object) -> None:
        holder = self.tree
        for step in path[:-1]:
            if not isinstance(holder.get(step), dict):
                holder[step] = {}
            holder = holder[step]
        holder[path[-1]] = value

    def _remove(self, path: Path) -> None:
        if path in (USERS, RECRUITS) or _is_row(path):
            refers = self._refers_to(path)
            for each in self.referring(path):
                if each[0] in _WHOLE:
                    self._remove(each)
                else:
                    self._drop_from(each, refers)
            if path[0] == "market":
                self._clear(("actual", *path[1:]))
        self._clear(path)

    def _refers_to(self, path: Path) -> Callable[[str], bool]:
        """Return the test of whether a text in a link refers to a row, or to a side that grows."""
        if path == RECRUITS:
            return lambda text: text.startswith("growth.providers.") or text in PROVIDERS_GLOSSARY
        if path == USERS:
            return lambda text: bool(re.match(r"growth\.(?!providers\.)", text)) or text in GLOSSARY
        inner = all_rows(value_at(self.tree, path) or {})
        identities = {path[-1], *(each[-1] for each, _ in inner)}
        return lambda text: not identities.isdisjoint(IDENTITY.findall(text))

    def _drop_from(self, link: Path, refers: Callable[[str], bool]) -> None:
        value = value_at(self.tree, link)
        if (kept := _without(value, refers)) != value:
            self._put(link, kept)
            if not kept:
                self._clear(link)

    def _clear(self, path: Path) -> None:
        """Take a key out, and each table that this leaves empty, unless that is a row."""
        holder = value_at(self.tree, path[:-1])
        if isinstance(holder, dict):
            holder.pop(path[-1], None)
            if not holder and path[:-1] != ("market",) and not _is_row(path[:-1]):
                self._clear(path[:-1])


def _is_row(path: Path) -> bool:
    """Return whether a path ends at a row that exists in its own right."""
    return len(path) > 1 and path[-2] in ROW_WORDS and path[0] != "actual"


def _spelt(names: dict[str, str], text: str) -> str | None:
    if _is_gone(names, text):
        return None
    return IDENTITY.sub(lambda found: names[found[0]], text)


def _is_gone(names: dict[str, str], text: str) -> bool:
    return any(each not in names for each in IDENTITY.findall(text))


def _without(link: object, refers: Callable[[str], bool]) -> Any:
    return rewritten(link, lambda text: None if refers(text) else text)


def _other_rows(table: Document, wanted: Document, path: Path) -> Iterator[Edit]:
    """Yield the edits that give a table the named rows of ``wanted``, the new ones still bare."""
    for key in NAMED_ROWS:
        rows, others = rows_at(table, (key,)), rows_at(wanted, (key,))
        yield from (setting((*path, key, each), None) for each in rows if each not in others)
        for identity, row in others.items():
            if identity in rows:
                yield from _other_rows(rows[identity], row, (*path, key, identity))
            else:
                bare = {name: row[name] for name in ("name", *NAMED_ROWS) if name in row}
                yield adding((*path, key), as_lists(bare))


def _other_values(value: object, wanted: object, path: Path) -> Iterator[Edit]:
    """Yield an edit for each field that differs, but for those of changes and promises."""
    if path in (("changes",), ("promises",)) or value == wanted:
        return
    if all(isinstance(each, dict | None) for each in (value, wanted)):
        for key in {**(value_at(wanted, ()) or {}), **(value_at(value, ()) or {})}:
            yield from _other_values(
                value_at(value, (key,)), value_at(wanted, (key,)), (*path, key)
            )
    else:
        yield setting(path, wanted)


def _other_entries(rows: Document, wanted: Document, table: str) -> Iterator[Edit]:
    """Yield the edits that give the changes, or the promises, the ``wanted`` rows in order."""
    missing = list(wanted.values())
    for identity, row in rows.items():
        if missing and row == missing[0]:
            del missing[0]
        else:
            yield setting((table, identity), None)
    yield from (adding((table,), row) for row in missing)
