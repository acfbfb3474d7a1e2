"""Metrics by period of arrival.

A *cohort* is the customers who arrived in one period, from streams that the metrics treat alike.
Whatever later happens to a customer is added to its cohort's row of counters. Memory therefore
grows with the periods and the metrics, and not with the customers.
"""

from __future__ import annotations

from array import array
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain
from typing import NamedTuple

import numpy as np

from analytics.distributions import Floats
from analytics.estimation import divide
from analytics.ledger import (
    COHORT_COUNTERS,
    JOURNEY_COUNTERS,
    LinearSum,
    Metric,
    Rows,
    count,
    joined,
    journeys_ended,
)


class CohortSums(NamedTuple):
    """What is known of each period's arrivals, with a row a period and a column a metric.

    Attributes:
        joiners: How many came of those whom the metric is about, and ``gone`` how many have left.
        top_so_far: What those who are still present add to ``top``, for a lower bound on a mean
            time. Likewise ``bottom_so_far``.
    """

    top: Floats
    bottom: Floats
    joiners: Floats
    gone: Floats
    top_so_far: Floats
    bottom_so_far: Floats

    @property
    def ratios(self) -> Floats:
        """The numerators and denominators, of shape (period, 2, metric)."""
        return np.stack([self.top, self.bottom], axis=1)

    @property
    def so_far(self) -> Floats:
        """Each metric, if everyone who is present counted with the time spent so far."""
        return divide(self.top + self.top_so_far, self.bottom + self.bottom_so_far)

    def plus(self, other: CohortSums) -> CohortSums:
        return CohortSums(*map(np.add, self, other))


_SUMS = len(CohortSums._fields)
# The field, the counter and the streams of each term in one metric's `CohortSums`.
Shape = tuple[tuple[int, str, Rows], ...]


class _Sorting:
    """The cohorts of some metrics, whatever their weights: streams that are in the same terms.

    Attributes:
        rows: For each stream, which of a period's rows takes its customers.
        size: How many rows a period has.
        entries: For each counter that is read, the number of its term, its column in a period's
            rows, and the place in the flattened sums to which it is added.
    """

    def __init__(self, shapes: tuple[Shape, ...], streams: int) -> None:
        terms = [
            (field * len(shapes) + metric, COHORT_COUNTERS.index(counter), rows)
            for metric, shape in enumerate(shapes)
            for field, counter, rows in shape
        ]
        uses: list[list[int]] = [[] for _ in range(streams)]
        for number, (_, _, rows) in enumerate(terms):
            for row in rows:
                uses[row].append(number)
        alike: dict[tuple[int, ...], int] = {}
        self.rows = [alike.setdefault(tuple(each), len(alike)) for each in uses]
        self.size = max(len(alike), 1)
        self.entries = array("q")
        for numbers, row in alike.items():
            for number in numbers:
                place, counter, _ = terms[number]
                self.entries.extend((number, row * len(COHORT_COUNTERS) + counter, place))


_sorting = lru_cache(maxsize=64)(_Sorting)


class CohortGauge:
    """Sorts streams into cohorts, and computes the metrics from one period's rows.

    It takes over what it can from ``like``, an earlier gauge of as many metrics.

    Attributes:
        rows: For each stream, which of a period's rows takes its customers.
        size: How many rows a period has.
        metrics: How many metrics there are. One that does not go by arrival reads as zero.
    """

    def __init__(
        self, metrics: Sequence[Metric], streams: int, like: CohortGauge | None = None
    ) -> None:
        self._read: list[Metric | None] = [each if each.by_arrival else None for each in metrics]
        self._shapes: list[Shape] = [*like._shapes] if like else [()] * len(metrics)
        self._weights: list[tuple[float, ...]] = [*like._weights] if like else [()] * len(metrics)
        for at, metric in enumerate(self._read):
            if metric is not (like._read[at] if like else None):
                self._shapes[at], self._weights[at] = _terms(metric) if metric else ((), ())
        if like and len(like.rows) == streams and like._shapes == self._shapes:
            self._sorting: _Sorting = like._sorting
        else:
            self._sorting = _sorting(tuple(self._shapes), streams)
        self.rows: list[int] = self._sorting.rows
        self.size, self.metrics = self._sorting.size, len(metrics)

    def reads_like(self, other: CohortGauge) -> bool:
        """Return whether a row means the same to both."""
        return self is other or (
            self.size == other.size
            and self._weights == other._weights
            and self._sorting.entries == other._sorting.entries
        )

    def __call__(self, rows: Floats) -> Floats:
        """Return the fields of `CohortSums`, in an array of shape (period, field, metric)."""
        terms, columns, places = np.frombuffer(self._sorting.entries, np.int64).reshape(-1, 3).T
        weights = np.fromiter(chain.from_iterable(self._weights), float).take(terms)
        values = rows.reshape(-1, self.size * len(COHORT_COUNTERS)).take(columns, 1) * weights
        periods, width = len(values), _SUMS * self.metrics
        places = places + width * np.arange(periods)[:, None]
        sums = np.bincount(places.ravel(), values.ravel(), periods * width)
        return np.asarray(sums, float).reshape(periods, _SUMS, self.metrics)


@lru_cache(maxsize=256)
def _terms(metric: Metric) -> tuple[Shape, tuple[float, ...]]:
    """Return the terms of a metric's `CohortSums`, and apart from them their weights."""
    top, bottom = metric.top, metric.bottom or LinearSum()
    streams = sorted({row for _, rows, _ in top.terms for row in rows})
    came = joined(streams)
    gone = came - count("present", streams)
    if any(counter in JOURNEY_COUNTERS for counter, _, _ in top.terms):
        gone = journeys_ended(streams)
        came = gone + count("travelling", streams)
    sums = top, bottom, came, gone, *(metric.so_far or ())
    shape = [(at, counter, rows) for at, each in enumerate(sums) for counter, rows, _ in each.terms]
    return tuple(shape), tuple([weight for each in sums for _, _, weight in each.terms])


@dataclass
class _Segment:
    """Consecutive periods whose rows lie side by side, and are read by one gauge."""

    gauge: CohortGauge
    first_row: int
    first_period: int
    periods: int = 0

    @property
    def end_row(self) -> int:
        return self.first_row + self.periods * self.gauge.size


class Cohorts:
    """Which rows of an engine's table belong to which period of arrival."""

    def __init__(self, gauge: CohortGauge) -> None:
        self.gauge = gauge
        self._segments: list[_Segment] = []

    @property
    def rows(self) -> int:
        """How many rows are in use."""
        return self._segments[-1].end_row if self._segments else 0

    def first_rows(self, periods: np.ndarray) -> np.ndarray:
        """Return the first row for the arrivals of each of ``periods``, which never decrease."""
        if not (self._segments and self._segments[-1].gauge.reads_like(self.gauge)):
            self._segments.append(_Segment(self.gauge, self.rows, int(periods[0])))
        segment = self._segments[-1]
        segment.periods = int(periods[-1]) + 1 - segment.first_period
        return segment.first_row + (periods - segment.first_period) * self.gauge.size

    def sums(self, table: Floats, periods: int) -> CohortSums:
        """Return what `CohortGauge` computes from an engine's table, for the first ``periods``."""
        sums = np.zeros((periods, _SUMS, self.gauge.metrics))
        for segment in self._segments:
            part = sums[segment.first_period :][: segment.periods]
            part += segment.gauge(table[segment.first_row : segment.end_row])[: len(part)]
        return CohortSums(*sums.transpose(1, 0, 2))
