"""Copies of frozen records and caches by them, for code that runs every period."""

from collections.abc import Callable
from functools import lru_cache, wraps
from typing import Any, TypeVar, cast

Record = TypeVar("Record")
Function = TypeVar("Function", bound=Callable[..., Any])


def altered(record: Record, **changes: object) -> Record:
    """Return what ``dataclasses.replace`` would, over ten times as fast.

    It does not call ``__init__``, so the class must have no ``__post_init__`` and cache nothing.
    """
    other = object.__new__(type(record))
    object.__setattr__(other, "__dict__", vars(record) | changes)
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


def cached_by_identity(maxsize: int) -> Callable[[Function], Function]:
    """Return an ``lru_cache`` that knows the first argument by its identity, not by its hash.

    It is for a pure function of a frozen record that has no hash. Arguments go by position.
    """

    def decorate(function: Function) -> Function:
        @lru_cache(maxsize)
        def slot(*_key: object) -> list[tuple[object, object]]:
            return []

        @wraps(function)
        def cached(record: object, *args: object) -> object:
            if not (kept := slot(id(record), *args)):
                kept.append((record, function(record, *args)))  # held, so its id is not reused
            return kept[0][1]

        return cast("Function", cached)

    return decorate
