import numpy as np
import pytest

from analytics.histogram import COUNT, add_durations, empty_histograms, merged, percentiles


def percentiles_of(*parts):
    whole = empty_histograms(1)
    for durations in parts:
        part = empty_histograms(1)
        add_durations(part[0], durations)
        whole = merged(whole, part)
    return percentiles(whole[0, :, COUNT], whole[0])


@pytest.mark.parametrize("unit", [1e-6, 1.0, 1e6])
def test_percentiles_are_those_of_the_sorted_values(unit):
    waits = unit * np.random.default_rng(1).lognormal(size=50_000)
    exact = np.percentile(waits, [50, 90, 99])
    assert percentiles_of(waits[:100], waits[100:]) == pytest.approx(exact, rel=0.005)


def test_no_wait_at_all_is_exactly_zero():
    assert percentiles_of([0.0] * 6 + [1.0] * 4)[0] == 0


def test_constant_waits_are_their_own_percentiles():
    assert percentiles_of([0.3] * 60, [7.1] * 35, [7.2] * 5).tolist() == [0.3, 7.1, 7.2]


def test_a_duration_that_many_share_is_not_smeared_over_its_neighbours():
    # As at a desk with a constant service of 1.01, where 70% do not wait.
    delayed = 1.01 + np.random.default_rng(2).exponential(size=3000)
    assert percentiles_of([1.01] * 7000, delayed)[0] == pytest.approx(1.01, rel=1e-9)


def test_no_percentile_passes_the_longest_wait():
    waits = np.random.default_rng(3).uniform(4.9, 5.001, 500)
    assert waits.min() <= percentiles_of(waits).min()
    assert percentiles_of(waits).max() <= waits.max()


def test_an_empty_histogram_has_no_percentiles():
    assert np.isnan(percentiles_of([])).all()
