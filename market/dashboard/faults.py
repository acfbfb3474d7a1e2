"""What is wrong with a draft, and the field in which each fault can be mended."""

import re
from collections import defaultdict
from collections.abc import Iterator
from functools import cache
from typing import Any

from pydantic import create_model

from analytics.errors import InputError
from market.base.messages import validate
from market.dashboard.form_words import in_form_words, spelt
from market.dashboard.rows import (
    ROW_WORDS,
    SECTIONS,
    Path,
    all_rows,
    as_lists,
    in_market,
    name_of,
    rows_at,
    value_at,
)
from market.dashboard.schemas import Schema, holds, is_list_at, schema_at
from market.schema.document import NAMED_ROWS, Document
from market.schema.fields import Section

_KEY = re.compile(r"\.?([a-z_]+)(?=[.:]| \()")
_ENTRY = re.compile(r" \(entry (\d+)\)")
_IN_A_PART = re.compile(r": (?:market(?=\.)|(?=policy\.))")  # its solver names keys as a market's
_SUBJECTS = {"changes": "key", "promises": "metric"}


def of_names(tree: Document) -> dict[Path, str]:
    """Return a message for each row with no name, and for each of two with the same name."""
    found, rivals = {}, defaultdict(list)
    for path, row in all_rows(tree["market"], ("market",)):
        if not (name := name_of(row)):
            found[*path, "name"] = "It needs a name."
            continue
        # A part is both a place to send customers to, and one with servers.
        for table in ("streams", "facilities") if path[-2] == "parts" else path[-2:-1]:
            rivals[path[:-2], table, name].append(path)
    for paths in rivals.values():
        for path in paths if paths[1:] else ():
            other = next(each for each in paths if each != path)
            number = [*rows_at(tree, other[:-1])].index(other[-1]) + 1
            words = f"{ROW_WORDS[other[-2]].capitalize()} {number} has the same name."
            found[*path, "name"] = f"{words} Give each its own."
    return found


def of_tables(tree: Document) -> dict[Path, str]:
    """Return all the faults that show in one field alone, and the first of each row or section.

    `load` stops at the first fault, so this is how several bad values each get a message.
    """
    found: dict[Path, str] = {}
    for path, schema in _tables(tree, ()):
        table = as_lists(value_at(tree, path))
        checks = [
            (_one_field(schema, name), {name: table[name]})
            for name in schema.model_fields
            if name in table and name not in NAMED_ROWS and not schema_at(tree, (*path, name))
        ]
        if path not in ((), ("market",)) and path[0] != "actual":  # those depend on other sections
            checks.append((schema, table))
        for model, values in checks:
            try:
                validate(model, values, "")
            except InputError as error:
                found.setdefault(*located(tree, str(error), path))
    return found


def located(tree: Document, message: str, path: Path = ()) -> tuple[Path, str]:
    """Return the field that a message begins with, and the rest of it in the form's words.

    The message's key is read from the table at ``path`` on.
    """
    path, rest = followed(tree, message, path)
    rest = rest.lstrip(".: ") if path else rest
    if is_list_at(tree, path):
        path = _mentioned(tree, path, rest)
    elif path[-1:] == ("arrival_rate",) and value_at(tree, path) is None:
        path = in_market(path)  # a lack of demand is laid to [actual] whenever there is one
    words = in_form_words(rest, tree, path)
    return path, words[:1].upper() + words[1:]


def followed(tree: Document, text: str, path: Path = ()) -> tuple[Path, str]:
    """Return the path of the dotted key with which a text begins, and what comes after the key."""
    if not (path or _step(tree, (), text)) and _step(tree, ("market",), text):
        path = ("market",)
    while step := _step(tree, path, text):
        path, text = (*path, step[0]), step[1]
        if path[-2:-1] == ("parts",) and (found := _IN_A_PART.match(text)):
            text = text[found.end() :]
    return path, text


def _step(tree: Document, path: Path, text: str) -> tuple[str, str] | None:
    """Return the key, row or entry at ``path`` with which a text begins, and the rest of it."""
    if schema := schema_at(tree, path):
        known = [*schema.model_fields, *(() if path else SECTIONS)]
        found = _KEY.match(text)
        return (found[1], text[found.end() :]) if found and found[1] in known else None
    if is_list_at(tree, path):
        rows = rows_at(tree, in_market(path))
        if found := _ENTRY.match(text):
            return [*rows][int(found[1]) - 1], text[found.end() :]
        names = {name_of(row) or str(at): each for at, (each, row) in enumerate(rows.items())}
    elif (holder := schema_at(tree, path[:-1])) and holds(
        holder.model_fields[path[-1]].annotation, dict
    ):
        entries = value_at(tree, path) or {}
        names = {name: key for key in entries for name in (key, spelt(tree, key))}
    else:
        return None
    for name in sorted(filter(None, names), key=len, reverse=True):
        if text.startswith(tuple(f".{name}{end}" for end in (".", ":", " ("))):
            return names[name], text[len(name) + 1 :]
    return None


def _mentioned(tree: Document, path: Path, words: str) -> Path:
    """Return the row that a message about a whole list names, and the field if it names one."""
    rows = rows_at(tree, in_market(path))
    if subject := _SUBJECTS.get(path[0]):
        about = {each: spelt(tree, str(row.get(subject))) for each, row in rows.items()}
        named = [x for x in about if about[x].removeprefix("market.") in words]
        if not named:
            return path
        return (*path, max(reversed(named), key=lambda each: len(about[each])), subject)
    for identity, row in rows.items():
        if f'"{name_of(row)}"' in words or repr(name_of(row)) in words:
            given = [word for word in re.findall(r"\w+", words) if word in row and word != "name"]
            return (*path, identity, *given[:1])
    return path


def _tables(tree: Document, path: Path) -> Iterator[tuple[Path, Schema]]:
    """Yield each section, row and table in a row that the draft has, with its schema."""
    value, schema = value_at(tree, path), schema_at(tree, path)
    if schema and isinstance(value, dict):
        yield path, schema
    elif not is_list_at(tree, path):
        return
    for key, inner in value.items():
        if isinstance(inner, dict):
            yield from _tables(tree, (*path, key))


@cache
def _one_field(schema: Schema, name: str) -> Schema:
    """Return a schema with just one of another's keys."""
    field = schema.model_fields[name]
    definition: dict[str, Any] = {name: (field.annotation, field)}
    return create_model(schema.__name__, __base__=Section, **definition)
