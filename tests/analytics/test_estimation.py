import numpy as np
import pytest
from scipy import stats

from analytics.estimation import (
    RunningRatios,
    estimate_by_sections,
    estimate_ratios,
    memory,
    mser,
    paired_difference,
    t_quantile,
)

TOP, BOTTOM = np.array([[2.0], [6.0], [4.0]]), np.array([[1.0], [2.0], [3.0]])


def test_students_critical_value_is_that_of_the_tables():
    assert t_quantile(20) == pytest.approx(2.093, abs=1e-3)
    assert t_quantile(5, 0.01) == pytest.approx(4.604, abs=1e-3)


def test_a_ratio_is_of_sums_and_its_error_is_the_delta_methods():
    # 12 / 6 = 2, with residuals 0, 2 and -2: variance 4, over 3 rows and a mean bottom of 2.
    found = estimate_ratios(TOP, BOTTOM)
    assert (found.mean[0], found.error[0]) == pytest.approx((2, (4 / 3) ** 0.5 / 2))
    assert found.half_width[0] == pytest.approx(4.303 * found.error[0], rel=1e-3)


def test_rows_that_are_not_kept_give_the_same_estimate():
    running = RunningRatios((1,))
    for top, bottom in zip(TOP, BOTTOM, strict=True):
        running.add(top, bottom)
    found = running.estimates()
    assert (found.mean[0], found.error[0]) == pytest.approx((2, (4 / 3) ** 0.5 / 2))


def test_one_row_or_no_events_give_no_interval():
    assert np.isnan(estimate_ratios(TOP[:1], BOTTOM[:1]).error[0])
    assert np.isnan(estimate_ratios(0 * TOP, 0 * BOTTOM).mean[0])


def test_sectioning_around_the_mean_is_the_standard_error():
    sections = np.array([[1.0], [4.0], [2.0], [9.0]])
    found = estimate_by_sections(np.array([4.0]), sections)
    assert found.error[0] == pytest.approx(stats.sem(sections)[0])


def test_mser_drops_the_climb_and_nothing_of_a_level_run():
    level = np.tile([9.0, 11.0], 10)
    assert mser(level) == 0
    assert mser(np.concatenate([[0.0, 2.0, 4.0], level[:17]])) == 3


def test_mser_never_drops_more_than_half():
    assert mser(np.arange(20.0)) == 10


def test_memory_is_the_correlation_of_neighbouring_batches():
    def of(values):
        top = np.array(values, dtype=float)[None, :, None]
        return memory(top, np.ones_like(top))[0]

    assert of([1, 3, 1, 3]) == pytest.approx(-3 / 4)
    assert of([1, 1, 3, 3]) == pytest.approx(1 / 4)


def test_a_paired_difference_of_means_is_students_paired_interval():
    first, second = np.array([5.0, 9.0, 4.0, 8.0]), np.array([4.0, 6.0, 4.0, 5.0])
    found = paired_difference(
        *(np.column_stack([2 * each, np.full(4, 2)]) for each in (first, second))
    )
    low, high = stats.ttest_rel(first, second).confidence_interval()
    assert found == pytest.approx({"mean": 1.75, "ci_low": low, "ci_high": high})


def test_rows_that_all_have_the_same_ratio_leave_no_error():
    assert estimate_ratios(3 * BOTTOM, BOTTOM).error[0] == 0
