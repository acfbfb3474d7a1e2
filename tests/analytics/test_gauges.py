"""Gauges that reuse earlier work, against sums taken counter by counter."""

import numpy as np
import pytest

from analytics.caching import cached_by_identity
from analytics.cohorts import CohortGauge
from analytics.gauge import Gauge, value_of, values_by_row
from analytics.ledger import (
    COHORT_COUNTERS,
    FACILITY_COUNTERS,
    STREAM_COUNTERS,
    TIME,
    LinearSum,
    Metric,
    count,
    mean_wait,
    reading_width,
    split_reading,
)

COUNTERS = ("served", "wait", "paid", "busy_time", "switches", "waiting")


def random_sum(rng):
    terms = (
        count(str(name), rng.integers(3, size=rng.integers(4)).tolist()) * rng.normal()
        for name in rng.choice(COUNTERS, rng.integers(4))
    )
    return sum(terms, TIME * 2.0 if rng.random() < 0.5 else LinearSum())


def by_counter(linear_sum, reading, streams):
    of_streams, of_facilities = split_reading(reading, streams)
    columns = {
        "time": reading[:1],
        "waiting": np.zeros(streams),  # which is in no reading
        **dict(zip(STREAM_COUNTERS, of_streams.T, strict=True)),
        **dict(zip(FACILITY_COUNTERS, of_facilities.T, strict=True)),
    }
    return sum(weight * columns[name][list(rows)].sum() for name, rows, weight in linear_sum.terms)


def test_a_gauge_built_from_an_earlier_one_reads_its_own_sums():
    rng = np.random.default_rng(1)
    sums, gauge = [random_sum(rng) for _ in range(8)], None
    for step in range(40):
        streams = 3 + step // 10
        sums = [random_sum(rng) if rng.random() < 0.3 else each for each in sums]
        gauge, reading = Gauge(sums, streams, gauge), rng.random(reading_width(streams, 3))
        expected = pytest.approx([by_counter(each, reading, streams) for each in sums])
        assert gauge(reading[None])[0].tolist() == expected
        assert [value_of(each, reading, streams) for each in sums] == expected
        assert [values_by_row(each, reading, streams).sum() for each in sums] == expected


def test_cohort_gauges_that_differ_only_in_a_weight_share_rows_but_not_figures():
    waits = mean_wait("wait", (0, 2), 1.0)

    def gauge_at(price, like=None):
        fares = Metric("fares", count("served", 3) * price, count("arrived", 3), by_arrival=True)
        return CohortGauge([Metric("other", TIME), waits, fares], 5, like)

    cheap = gauge_at(2.0)
    dear = gauge_at(5.0, cheap)
    assert cheap.rows == dear.rows == [0, 1, 0, 2, 1]
    assert cheap.reads_like(gauge_at(2.0))
    assert not cheap.reads_like(dear)
    table = np.random.default_rng(2).random((4, dear.size, len(COHORT_COUNTERS)))
    wait, served = (table[..., COHORT_COUNTERS.index(name)] for name in ("wait", "served"))
    expected = np.column_stack([np.zeros(4), wait[:, 0], 5 * served[:, 2]])
    assert dear(table)[:, 0] == pytest.approx(expected)


def test_a_cache_by_identity_never_takes_a_new_object_for_a_dead_one():
    @cached_by_identity(maxsize=2)
    def scaled(numbers, factor):
        return [each * factor for each in numbers]

    assert [scaled([number], 2) for number in range(50)] == [[2 * each] for each in range(50)]
    numbers = [1]
    assert scaled(numbers, 2) is scaled(numbers, 2)
    assert scaled(numbers, 3) == [3]
