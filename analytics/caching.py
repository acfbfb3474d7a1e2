"""A cache for functions of a frozen record, which are called in every period of a run."""

from collections.abc import Callable
from functools import lru_cache, wraps
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])


def cached_by_identity(maxsize: int) -> Callable[[Function], Function]:
    """Return an ``lru_cache`` that looks up the first argument by its identity, not its hash.

    Use it for a pure function of a frozen record that cannot be hashed, such as a section of a
    scenario that holds lists. The function takes positional arguments only.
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
