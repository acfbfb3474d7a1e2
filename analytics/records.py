"""Copies of frozen dataclasses, for code that runs every period."""

from typing import Any, TypeVar, cast

Record = TypeVar("Record")


def altered(record: Record, **changes: object) -> Record:
    """Return what ``dataclasses.replace`` would, ten times as fast.

    It does not call ``__init__``, so the class must have no ``__post_init__`` and cache nothing.
    """
    other = object.__new__(type(record))
    vars(other).update(vars(record), **changes)
    return other


def replaced(record: Record, **changes: object) -> Record:
    """Return what ``dataclasses.replace`` would, three times as fast.

    Unlike `altered`, it drops what was cached and calls ``__post_init__``.
    """
    other: Any = object.__new__(type(record))
    old, new = vars(record), vars(other)
    for name in other.__dataclass_fields__:
        new[name] = old[name]
    new.update(changes)
    if hasattr(other, "__post_init__"):
        other.__post_init__()
    return cast(Record, other)
