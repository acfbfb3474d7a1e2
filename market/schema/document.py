"""A scenario as plain nested data: parsing, normalising, and access by dotted key."""

import json
import re
import tomllib
import unicodedata
from collections.abc import Iterator, Mapping
from typing import Any

from analytics.errors import InputError
from market.base import limits
from market.base.messages import suggest

Document = dict[str, Any]

# Lists whose rows have names. A key reaches a row by its name, as in firms.Acme.arrival_rate.
NAMED_ROWS = ("firms", "streams", "facilities", "parts")
# Keys whose values are users' own words, which stay text even if they look like numbers.
NAME_KEYS = ("name", "title", "description", "firm", "stream", "facility", "group", "overflow")
# Tables whose keys hold users' names, and so keep their letter case.
_NAME_KEYED = ("servers", "price", "onward", "ranges", "draws", "stand_ins")

_TOO_DEEP = f"it nests deeper than {limits.NESTING} levels. Flatten it."
# A string may be left open, so that no match fails and nothing is scanned twice.
_STRING_OR_COMMENT = re.compile(
    r'"{3}.*?(?:"{3,5}|\Z)|"[^"\n]*"?' r"|'{3}.*?(?:'{3,5}|\Z)|'[^'\n]*'?|#[^\n]*", re.DOTALL
)
_DEEP_KEY = re.compile(rf"(?:\.[ \t]*+[\w-]++[ \t]*+){{{limits.NESTING + 1}}}")


def _deep_key_line(text: str) -> int | None:
    """Return the number of the first line whose key has too many dotted parts, if there is one.

    This must come before `tomllib`, whose time and memory grow with the square of a key's parts.
    """
    unescaped = text.replace("\\\\", "_").replace('\\"', "_")
    bare = _STRING_OR_COMMENT.sub(lambda found: "_" + "\n" * found[0].count("\n"), unescaped)
    deep = _DEEP_KEY.search(bare)
    return bare.count("\n", 0, deep.start()) + 1 if deep else None


def parse(text: str) -> Document:
    """Return the TOML in ``text``."""
    if line := _deep_key_line(text):
        raise InputError(f"the key on line {line}: {_TOO_DEEP}")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(_TOO_DEEP) from None
    except ValueError as error:
        curly = any(quote in text for quote in "“”")
        cure = "Use straight quotes." if curly else "Write key = value, with text in quotes."
        if "\N{NO-BREAK SPACE}" in text:
            cure = "Replace its no-break spaces with plain ones."
        raise InputError(f"this is not valid TOML: {error}. {cure}") from None


def parse_value(text: str) -> Any:
    """Return a value typed on the command line: as TOML reads it, or else as text."""
    try:
        parsed = parse(f"value = {text}")
    except InputError:
        try:
            return float(text)
        except ValueError:
            return text.strip()
    return parsed["value"] if len(parsed) == 1 else text


def takes_name(key: str) -> bool:
    """Return whether a dotted key's value is a name."""
    *tables, last = key.lower().split(".")
    return last in NAME_KEYS and not set(tables) & set(_NAME_KEYED)


def parse_setting(key: str, text: str) -> Any:
    """Return the value that was typed for a key. A name such as 007 or inf needs no quotes."""
    value = parse_value(text)
    return text.strip() if takes_name(key) and not isinstance(value, str | list) else value


def as_typed(value: object) -> str:
    """Return a value on one line, in the form that `parse_value` reads back."""
    if isinstance(value, dict):
        pairs = (f"{as_typed(str(key))} = {as_typed(item)}" for key, item in value.items())
        return f"{{{', '.join(pairs)}}}"
    if isinstance(value, list):
        return f"[{', '.join(map(as_typed, value))}]"
    return json.dumps(value, ensure_ascii=False) if isinstance(value, str | bool) else str(value)


def tidy(value: object, under: str = "", depth: int = 0) -> Any:
    """Return a copy of plain Python values, with keys in lower case and named rows as lists."""
    if depth > limits.NESTING:
        raise InputError(_TOO_DEEP)
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [tidy(item, "", depth + 1) for item in value]
    if not isinstance(value, Mapping):
        return value
    if under in NAMED_ROWS and all(isinstance(row, Mapping) for row in value.values()):
        return [tidy({"name": name, **row}, "", depth + 1) for name, row in value.items()]
    tidied: Document = {}
    for name, item in value.items():
        plain = _normal(name) if under in _NAME_KEYED else _normal(name).lower()
        if plain in tidied:
            raise InputError(f"{plain}: it is given twice, in different letter case. Keep one.")
        tidied[plain] = tidy(item, plain, depth + 1)
    return tidied


def _normal(name: object) -> str:
    return unicodedata.normalize("NFC", str(name).strip())


def _find_row(rows: list[object], rest: str) -> tuple[int, str] | None:
    """Return the row that ``rest`` begins with, by name or by number from 0, and what follows."""
    names = [_normal(row.get("name", "")) if isinstance(row, dict) else "" for row in rows]
    for index in sorted(range(len(rows)), key=lambda each: -len(names[each])):
        if names[index] and f"{rest}.".startswith(f"{names[index]}."):
            return index, rest[len(names[index]) + 1 :]
    head, _, tail = rest.partition(".")
    return (int(head), tail) if head.isdecimal() and int(head) < len(rows) else None


def _walk(node: Any, key: str, create: bool) -> tuple[Any, Any]:
    """Return the table or list that holds a dotted key, and the name or index to look up in it."""
    rest, under = _normal(key), ""
    for _ in range(limits.NESTING):
        place: int | str
        if isinstance(node, list):
            found = _find_row(node, rest)
            if found is None:
                names = (row["name"] for row in node if isinstance(row, dict) and "name" in row)
                wanted = rest.partition(".")[0]
                known = [*map(str, names)]
                cure = suggest(wanted, known) if known else f"Number its entry from 0: {under}.0."
                raise InputError(f"{key}: there is no entry {wanted}. {cure}")
            place, rest = found
        elif not isinstance(node, dict):
            raise InputError(f"{key}: {under} is a single value, with no keys inside it.")
        elif under in _NAME_KEYED:
            return node, rest
        else:
            head, _, rest = rest.partition(".")
            place = under = head.lower()
            if rest and node.get(place) is None:
                if not create:
                    return {}, place
                node[place] = {}
        if not rest:
            return node, place
        node = node[place]
    shown = key if len(key) <= 60 else f"{key[:60]}..."
    raise InputError(f"{shown}: {_TOO_DEEP}")


def get_key(document: Document, key: str) -> Any:
    """Return the value at a dotted key, or None."""
    holder, place = _walk(document, key, create=False)
    return holder[place] if isinstance(holder, list) else holder.get(place)


def set_key(document: Document, key: str, value: object) -> None:
    """Put ``value`` at a dotted key. None removes the key."""
    section, _, rest = key.partition(".")
    table = rest.partition(".")[0].lower()
    if section.lower() == "actual" and "." in rest:
        _copy_market_list(document, table)
    holder, place = _walk(document, key, create=True)
    if value is None and isinstance(holder, dict):
        holder.pop(place, None)
    else:
        holder[place] = tidy(value, str(place))


def _copy_market_list(document: Document, table: str) -> None:
    """Copy a list from ``[market]`` to ``[actual]``, so that a key can set one of its entries."""
    market, actual = document.get("market"), document.setdefault("actual", {})
    if not (isinstance(market, dict) and isinstance(actual, dict)):
        return
    planned = market.get(table)
    if table in NAMED_ROWS and isinstance(planned, list):
        names = [{"name": row.get("name")} for row in planned if isinstance(row, dict)]
        actual[table] = overlay({table: names}, {table: actual.get(table, [])})[table]
    elif isinstance(planned, list):
        actual.setdefault(table, list(planned))


def overlay(market: Document, actual: Document) -> Document:
    """Return ``market`` with the differences that ``actual`` states. Rows are matched by name."""
    world = market | actual
    if actual.get("service_shape", "empirical") != "empirical" and "service_samples" not in actual:
        world.pop("service_samples", None)
    for name, table in actual.items():  # a distribution keeps its shape unless it is given one
        planned = market.get(name)
        if (
            isinstance(planned, dict)
            and isinstance(table, dict)
            and "shape" in planned.keys() - table
        ):
            world[name] = planned | table
    for table in NAMED_ROWS:
        planned, changed = market.get(table), actual.get(table)
        if not (isinstance(planned, list) and isinstance(changed, list)):
            continue
        world[table] = rows = list(planned)
        places = {_normal(row.get("name")): index for index, row in enumerate(planned)}
        for row in changed:
            name = _normal(row.get("name", "") if isinstance(row, dict) else "")
            if name not in places:
                raise InputError(
                    f'actual.{table}: "{name}" is not among market.{table}. Each row needs the '
                    f"name of one. {suggest(name, places)}"
                )
            rows[places[name]] = overlay(rows[places[name]], row)
    return world


def flatten(value: object, key: str = "") -> Iterator[tuple[str, Any]]:
    """Yield every dotted key with its value. A list of plain values is one value."""
    if isinstance(value, dict):
        for name, item in value.items():
            yield from flatten(item, f"{key}.{name}" if key else name)
    elif isinstance(value, list) and value and all(isinstance(row, dict) for row in value):
        for index, row in enumerate(value):
            rest = {name: item for name, item in row.items() if name != "name"}
            yield from flatten(rest, f"{key}.{row.get('name', index)}")
    else:
        yield key, value


def has_text(value: object, part: str) -> bool:
    """Return whether some text in a document has ``part`` in it. Lists of numbers are skipped."""
    if isinstance(value, dict):
        return any(has_text(item, part) for item in value.values())
    if isinstance(value, list) and value and isinstance(value[0], dict):
        return any(has_text(row, part) for row in value)
    return isinstance(value, str) and part in value
