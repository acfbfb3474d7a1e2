import numpy as np
import pytest

from analytics.histogram import BINS, bin_counts, percentiles


@pytest.mark.parametrize("unit", [1e-6, 1.0, 1e6])
def test_percentiles_are_those_of_the_sorted_values(unit):
    waits = unit * np.random.default_rng(1).lognormal(size=50_000)
    exact = np.percentile(waits, [50, 90, 99])
    assert percentiles(bin_counts(waits)) == pytest.approx(exact, rel=0.005)


def test_no_wait_at_all_is_exactly_zero():
    assert percentiles(bin_counts([0.0] * 6 + [1.0] * 4))[0] == 0


def test_an_empty_histogram_has_no_percentiles():
    assert np.isnan(percentiles(np.zeros(BINS))).all()
