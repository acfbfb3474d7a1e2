"""Evaluates linear sums on an engine's readings."""

from __future__ import annotations

from array import array
from collections.abc import Mapping, Sequence
from functools import lru_cache
from itertools import accumulate

import numpy as np

from analytics.distributions import Floats
from analytics.ledger import (
    CENSUS_COUNTERS,
    COHORT_COUNTERS,
    FACILITY_COUNTERS,
    PROVIDER_COUNTERS,
    STREAM_COUNTERS,
    USER_COUNTERS,
    LinearSum,
    Rows,
    reading_width,
)

# For each counter, its first column and the step between rows; None if it is not in a reading.
Places = Mapping[str, tuple[int, int] | None]
Entries = tuple["array[int]", "array[float]"]

_COHORT_PLACES = {name: (at, len(COHORT_COUNTERS)) for at, name in enumerate(COHORT_COUNTERS)}


@lru_cache(maxsize=64)
def _places(streams: int | None) -> Places:
    if streams is None:
        return _COHORT_PLACES
    places = {name: (at, 0) for at, name in enumerate(("time", *USER_COUNTERS, *PROVIDER_COUNTERS))}
    for rows, names in ((0, STREAM_COUNTERS), (streams, FACILITY_COUNTERS)):
        first = reading_width(rows, 0)
        places |= {name: (first + at, len(names)) for at, name in enumerate(names)}
    return {**places, **dict.fromkeys(CENSUS_COUNTERS)}


@lru_cache(maxsize=256)
def _columns(first: int, step: int, rows: Rows) -> array[int]:
    return array("q", (first + step * np.array(rows, np.int64)).tobytes())


def _entries(linear_sum: LinearSum, places: Places) -> Entries:
    """Return the column and the weight of each row of each term.

    One of weight zero comes first, so that no sum is empty.
    """
    columns, weights = array("q", (0,)), array("d", (0.0,))
    for name, rows, weight in linear_sum.terms:
        if (place := places[name]) is None:
            continue
        if len(rows) == 1:
            columns.append(place[0] + place[1] * rows[0])
            weights.append(weight)
        else:
            columns += _columns(*place, rows)
            weights += array("d", (weight,)) * len(rows)
    return columns, weights


def value_of(linear_sum: LinearSum, reading: Floats, streams: int) -> float:
    """Return one short sum on one reading of so many ``streams``."""
    places, value = _places(streams), 0.0
    for name, rows, weight in linear_sum.terms:
        if place := places[name]:
            for row in rows:
                value += weight * reading.item(place[0] + place[1] * row)
    return value


def values_by_row(linear_sum: LinearSum, reading: Floats, streams: int) -> Floats:
    """Return what each row of each term adds to a sum."""
    columns, weights = _entries(linear_sum, _places(streams))
    return (reading.take(np.frombuffer(columns, np.int64)) * np.frombuffer(weights))[1:]


class Gauge:
    """Many linear sums, evaluated together.

    Args:
        sums: The sums.
        streams: How many streams a reading has. With None, it reads rows of `COHORT_COUNTERS`
            that lie side by side.
        like: An earlier gauge. A sum that is the same in both is not worked out again.
    """

    def __init__(
        self, sums: Sequence[LinearSum], streams: int | None, like: Gauge | None = None
    ) -> None:
        self._sums: Sequence[LinearSum] = sums
        self._streams: int | None = streams
        self._entries: list[Entries]
        places = _places(streams)
        if like and (like._streams, len(like._sums)) == (streams, len(sums)):
            self._entries = [
                entries if each is was or each == was else _entries(each, places)
                for each, was, entries in zip(sums, like._sums, like._entries, strict=True)
            ]
        else:
            self._entries = [_entries(each, places) for each in sums]
        columns = [each for each, _ in self._entries]
        self._columns = np.frombuffer(b"".join(columns), np.int64)
        self._weights = np.frombuffer(b"".join([each for _, each in self._entries]))
        self._starts = np.fromiter(accumulate(map(len, columns), initial=0), np.intp, len(sums))

    def __call__(self, readings: Floats) -> Floats:
        """Return a column for each sum and a row for each row of ``readings``."""
        if not len(self._starts):
            return np.empty((len(readings), 0))
        return np.add.reduceat(readings.take(self._columns, 1) * self._weights, self._starts, 1)
