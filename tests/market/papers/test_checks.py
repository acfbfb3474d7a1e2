import math

import pytest

from market.papers.checks import Check, Correction


@pytest.mark.parametrize(
    ("published", "ours", "verdict"),
    [
        (1.0, 1.09, "agrees"),
        (1.0, 1.11, "differs"),
        (1.0, math.nan, "differs"),
        (math.inf, math.inf, "agrees"),
        (math.inf, 1e300, "differs"),
        (None, None, "agrees"),
        (None, 0, "differs"),
        (3, None, "differs"),
        ("convex", "linear", "differs"),
        (True, False, "differs"),
    ],
)
def test_a_figure_must_be_within_its_tolerance(published, ours, verdict):
    assert Check("Table 1", "Rate", published, ours, within=0.1).verdict == verdict


@pytest.mark.parametrize(
    ("ours", "verdict", "reason"),
    [(1, "agrees", ""), (2, "explained", "A slip."), (3, "differs", "")],
)
def test_a_correction_excuses_only_the_value_that_it_names(ours, verdict, reason):
    row = Check("Table 1", "Rate", 1, ours, correction=Correction(2, "A slip.")).row()
    assert (row["verdict"], row["reason"]) == (verdict, reason)
