"""Conversion to the plain data that JSON can hold."""

import math
from collections.abc import Iterator, Mapping
from datetime import date, time
from typing import Any

import pydantic_core

Place = tuple[str | int, ...]  # the keys and positions that lead to a value in nested data


def strict(value: object) -> Any:
    """Return plain data that strict JSON can hold: infinity as text, and NaN as None."""
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None if math.isnan(value) else str(value)
    if isinstance(value, Mapping):
        return {str(key): strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [strict(item) for item in value]
    if isinstance(value, date | time):  # as TOML has them
        return value.isoformat()
    if hasattr(value, "tolist"):
        return strict(value.tolist())
    return value


def infinities(value: object, place: Place = ()) -> Iterator[Place]:
    """Yield the place of each infinite number.

    `strict` writes it as the text "inf". Only its place tells it from a name with that spelling.
    """
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, float) and math.isinf(value):
        yield place
    elif isinstance(value, Mapping):
        for key, item in value.items():
            yield from infinities(item, (*place, str(key)))
    elif isinstance(value, list | tuple):
        for at, item in enumerate(value):
            yield from infinities(item, (*place, at))


def compact_json(value: object) -> bytes:
    """Return a chart's or a film's many numbers as JSON, with null for any that is not finite."""
    return pydantic_core.to_json(value, inf_nan_mode="null", fallback=strict)
