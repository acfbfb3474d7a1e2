"""Scenario discovery, on failures that were planted."""

import numpy as np
import pytest

from analytics.prim import find_box, inside


def sides(box):
    return {(each.column, each.above): each.value for each in box}


@pytest.mark.parametrize("seed", range(5))
def test_a_box_in_two_of_ten_inputs_is_recovered_despite_wrong_labels(seed):
    rng = np.random.default_rng(seed)
    points = rng.random((512, 10))
    failed = ((points[:, 3] > 0.5) & (points[:, 7] < 0.4)) ^ (rng.random(512) < 0.03)
    expected = {(3, True): 0.5, (7, False): 0.4}
    assert sides(find_box(points, failed)) == pytest.approx(expected, abs=0.05)


def test_a_band_has_two_sides_and_a_switch_is_cut_between_its_values():
    points = np.random.default_rng(0).random((400, 4))
    points[:, 2] = points[:, 2].round()
    failed = (abs(points[:, 0] - 0.5) < 0.2) & (points[:, 2] == 1)
    box = find_box(points, failed)
    expected = {(0, True): 0.3, (0, False): 0.7, (2, True): 0.5}
    assert sides(box) == pytest.approx(expected, abs=0.03)
    assert (inside(box, points) == failed).all()


@pytest.mark.slow
def test_failures_at_random_seldom_get_a_box():
    rng = np.random.default_rng(0)
    found = [find_box(rng.random((128, 10)), rng.random(128) < 0.3) for _ in range(20)]
    assert sum(map(bool, found)) <= 10  # and fresh worlds then refuse those
