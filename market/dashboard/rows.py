"""A scenario whose rows have identities, so that names and places can change freely.

In such a tree a list of rows is a table, keyed by identities such as ``{3}``. Whatever refers to a
row holds its identity where the file has its name: ``streams.{3}.arrival_rate``, ``on_time.{3}``.
A row of ``[actual]`` has the identity of its row in ``[market]``, and no name.
"""

import re
import unicodedata
from collections.abc import Callable, Iterator
from typing import Any

from market.schema.about import About
from market.schema.document import NAMED_ROWS, Document

Path = tuple[str, ...]

IDENTITY = re.compile(r"\{\d+\}")
# What one row of each list is called.
ROW_WORDS = {
    **{"streams": "stream", "facilities": "facility", "firms": "firm", "parts": "part"},
    **{"changes": "change", "promises": "promise"},
}
# The list whose rows are the keys of each of a marketplace's tables of decisions.
DECIDED_ROWS = {"servers": "facilities", "price": "streams", "join_probability": "streams"}
USERS, RECRUITS = ("growth",), ("growth", "providers")
SECTIONS = ("market", "actual", "policy", "changes", "growth", "adapt", "promises", "run", "stress")
_ROW_LINKS = {"facility": "facilities", "onward": "doors", "overflow": "doors", "orders": "streams"}
_BY_CAUSE = ("new_users", "lost_users")  # metrics whose second word is no row's name


def value_at(tree: Any, path: Path) -> Any:
    """Return the value at the end of a path of keys and identities, or None."""
    for step in path:
        tree = tree.get(step) if isinstance(tree, dict) else None
    return tree


def in_market(path: Path) -> Path:
    """Return the path in [market] for one in [actual], and any other as it is."""
    return ("market", *path[1:]) if path[0] == "actual" else path


def is_list(key: str, value: object) -> bool:
    """Return whether the value of a key is a list of rows, keyed by their identities."""
    return key in ROW_WORDS and isinstance(value, dict) and all(map(IDENTITY.fullmatch, value))


def rows_at(tree: Document, path: Path) -> dict[str, Document]:
    """Return the rows of one list by their identities; none if the tree has no such list."""
    rows = value_at(tree, path)
    return rows if is_list(path[-1], rows) else {}


def all_rows(table: Document, path: Path = ()) -> Iterator[tuple[Path, Document]]:
    """Yield every row in a table, at any depth, with its path. Those of [actual] are left out."""
    for key, value in table.items():
        if key == "market":
            yield from all_rows(value, (key,))
        elif is_list(key, value):
            for identity, row in value.items():
                yield (*path, key, identity), row
                yield from all_rows(row, (*path, key, identity))


def name_of(row: Document) -> str:
    """Return a row's name as the schema reads it; "" if it has none."""
    return unicodedata.normalize("NFC", str(row.get("name", "")).strip())


def as_lists(value: Any) -> Any:
    """Return a copy of a table in which rows are in lists again."""
    if not isinstance(value, dict):
        return [*map(as_lists, value)] if isinstance(value, list) else value
    return {
        key: as_lists([*item.values()] if is_list(key, item) else item)
        for key, item in value.items()
    }


def has_users(tree: Document) -> bool:
    """Return whether ``[growth]`` has users, and not only providers and cash."""
    return bool(tree.get("growth", {}).keys() - {"providers", "cash"})


def links(tree: Document) -> Iterator[tuple[Path, str]]:
    """Yield the path of each value that can refer to rows, and the sort of thing that it names."""
    found: list[tuple[Path, str]] = [
        ((section, table, identity, key), sort)
        for section in ("market", "actual")
        for table in ("streams", "parts", "facilities")
        for identity in rows_at(tree, (section, table))
        for key, sort in _ROW_LINKS.items()
    ]
    found += [(("policy", key), table) for key, table in DECIDED_ROWS.items()]
    found += [(("changes", each, "key"), "key") for each in rows_at(tree, ("changes",))]
    found += [(("promises", each, "metric"), "metric") for each in rows_at(tree, ("promises",))]
    found += [(path, "key") for path in (("growth", "key"), ("stand_ins",))]
    found += [(("stress", table), "key") for table in ("ranges", "draws")]
    return (each for each in found if value_at(tree, each[0]) is not None)


def rewritten(value: Any, rewrite: Callable[[str], str | None]) -> Any:
    """Return a link with each text in it rewritten, or dropped where ``rewrite`` gives None.

    A link is one text, a list of them, or a table whose keys they are.
    """
    if isinstance(value, list):
        return [new for each in value if (new := rewritten(each, rewrite)) is not None]
    if isinstance(value, dict):
        return {new: each for key, each in value.items() if (new := rewrite(key)) is not None}
    return rewrite(value) if isinstance(value, str) else value


def identified(tree: Document, sort: str, text: str) -> str:
    """Return a name, a key or a metric with identities in place of the names of rows."""
    market = tree["market"]
    if sort == "key":
        return _key(market, text.strip())
    if sort == "metric":
        stem, _, party = text.partition(".")
        if not party or stem in _BY_CAUSE:
            return text
        first = ["facilities"] if stem == "utilization" else []
        return f"{stem}.{_party(market, [*first, 'streams', 'firms', 'facilities'], party)}"
    return _party(market, ["streams" if sort == "doors" else sort], text)


def path_of(reference: str) -> Path:
    """Return the path of the field that a key with identities in it stands for."""
    key, found, target = reference.partition(".onward.")
    path = (*key.lower().split("."), *(["onward", target] if found else []))
    return path if path[0] in (*SECTIONS, *About.model_fields) else ("market", *path)


def _party(market: Document, tables: list[str], name: str) -> str:
    """Return a row of one of the ``tables``, or else a part and perhaps one of its firms."""
    name = name_of({"name": name})
    for table in tables:
        for identity, row in rows_at(market, (table,)).items():
            if name_of(row) == name:
                return identity
    part, dot, inner = name.partition(".")
    for identity, row in rows_at(market, ("parts",)).items():
        if name_of(row) == part:
            return identity + dot + (inner and _party(row, ["firms"], inner))
    return name


def _key(market: Document, key: str) -> str:
    head, _, rest = key.partition(".")
    if head in ("market", "actual"):
        return f"{head}.{_inside(market, market, rest)}"
    if head != "policy":
        return _inside(market, market, key)
    table, _, name = rest.partition(".")
    if found := _leading(rows_at(market, (DECIDED_ROWS.get(table, ""),)), name, ""):
        return f"policy.{table}.{''.join(found)}"
    return f"policy.{_party(market, [], rest)}" if rest else key


def _inside(market: Document, table: Document, key: str) -> str:
    """Return a key of the market, or of one of its rows, with identities in it."""
    head, _, rest = key.partition(".")
    if head == "onward" and rest:
        return f"onward.{_party(market, ['streams'], rest)}"
    rows = rows_at(table, (head.lower(),)) if head.lower() in NAMED_ROWS else {}
    if found := _leading(rows, rest, "."):
        return f"{head.lower()}.{found[0]}.{_inside(market, rows[found[0]], found[1][1:])}"
    return key


def _leading(rows: dict[str, Document], text: str, then: str) -> tuple[str, str] | None:
    """Return the row whose name or number begins ``text``, and the rest, which begins ``then``.

    Names may have dots in them, so the longest that fits is taken, as `load` does.
    """
    names = sorted(((name_of(row), each) for each, row in rows.items()), key=lambda x: -len(x[0]))
    names += [(str(number), identity) for number, identity in enumerate(rows)]
    for fold in (str, str.lower):
        for name, identity in names:
            rest = text[len(name) :]
            fits = name and fold(text[: len(name)]) == fold(name)
            if fits and f"{rest}.".startswith(".") and rest.startswith(then):
                return identity, rest
    return None
