"""Which part of the schema each place in a draft follows."""

import typing

from pydantic import BaseModel

from market.base.glossary import Term
from market.base.messages import nested_model
from market.dashboard.rows import IDENTITY, ROW_WORDS, Path, value_at
from market.kinds import find_kind
from market.kinds.marketplace.parts import PARTS
from market.schema.about import About
from market.schema.adapt import Adapt
from market.schema.changes import Change
from market.schema.document import Document
from market.schema.fields import term_of
from market.schema.growth import GrowthSettings
from market.schema.promises import Promise
from market.schema.recruitment import Recruitment
from market.schema.run_settings import RunSettings
from market.schema.stress_settings import StressSettings

Schema = type[BaseModel]

_SECTIONS: dict[str, Schema] = {
    **{"growth": GrowthSettings, "adapt": Adapt},
    **{"run": RunSettings, "stress": StressSettings},
}
_ENTRIES: dict[str, Schema] = {"changes": Change, "promises": Promise}


def schema_at(tree: Document, path: Path) -> Schema | None:
    """Return the schema of a section, a row or a table in one; None for a list or a field."""
    kind = find_kind(tree["kind"])
    match path:
        case ():
            return About
        case (section,):
            own = {"market": kind.market, "actual": kind.market, "policy": kind.held}
            return (_SECTIONS | own).get(section)
        case ("changes" | "promises" as table, _):
            return _ENTRIES[table]
        case ("growth", "providers"):
            return Recruitment
        case (_, "parts", identity):
            return PARTS[value_at(tree, ("market", "parts", identity, "kind")).strip().lower()]
    is_row = path[-2] in ROW_WORDS and IDENTITY.fullmatch(path[-1])
    *outer, name = path[:-1] if is_row else path
    holder = schema_at(tree, tuple(outer))
    field = holder.model_fields.get(name) if holder else None
    inner = nested_model(field.annotation) if field else None
    return inner if field and (is_row or inner is field.annotation) else None


def field_of(tree: Document, path: Path) -> tuple[Schema, str] | None:
    """Return the schema and the key of a field, or of the table of shares or decisions it is in."""
    for end in (len(path), len(path) - 1):
        schema = schema_at(tree, path[: end - 1]) if end > 0 else None
        if schema and path[end - 1] in schema.model_fields:
            return schema, path[end - 1]
    return None


def term_at(tree: Document, path: Path) -> Term | None:
    """Return the label and the unit of a field; None for a section or a row."""
    found = None if schema_at(tree, path) else field_of(tree, path)
    return term_of(*found) if found else None


def is_list_at(tree: Document, path: Path) -> bool:
    """Return whether a path leads to a list of rows, even one that is empty."""
    if not path or path[-1] not in ROW_WORDS:
        return False
    holder = schema_at(tree, path[:-1])
    field = holder.model_fields.get(path[-1]) if holder else None
    return path[0] in _ENTRIES or bool(field and holds(field.annotation, list))


def holds(annotation: object, sort: type) -> bool:
    """Return whether a key may be a value of that type, and not only hold such values."""
    if (origin := typing.get_origin(annotation)) in (list, dict):
        return origin is sort
    return annotation is sort or any(holds(each, sort) for each in typing.get_args(annotation))
