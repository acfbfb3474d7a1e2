import math

import pytest

from market.commands.reproduce.checks import Check, Correction, Digits, matches
from market.commands.reproduce.study import Estimate, Study, grows, shrinks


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


def test_a_correction_can_be_stricter_than_its_check():
    row = Check("Table 1", "Rate", 1.0, 2.05, 0.1, Correction(2.0, "A slip.", 0.01)).row()
    assert row["verdict"] == "differs"
    row = Check("Table 1", "Rate", 1.0, 2.005, 0.1, Correction(2.0, "A slip.", 0.01)).row()
    assert (row["verdict"], row["corrected"], row["within"]) == ("explained", "2", 0.01)


@pytest.mark.parametrize(
    ("ours", "rounded", "rounded_or_cut"),
    [
        (0.5649, "differs", "differs"),
        (0.565, "agrees", "agrees"),
        (0.5749, "agrees", "agrees"),
        (0.5799, "differs", "agrees"),
        (0.58, "differs", "differs"),
    ],
)
def test_ours_must_print_as_the_published_figure(ours, rounded, rounded_or_cut):
    found = [
        Study("network", "").check_printed("Table 1", "Level", 0.57, ours, Digits(2, cut)).verdict
        for cut in (False, True)
    ]
    assert found == [rounded, rounded_or_cut]


@pytest.mark.parametrize(
    ("mean", "margin", "right", "verdict"),
    [
        (10.3, 0.2, None, "agrees"),
        (10.5, 0.2, None, "differs"),
        (11.5, 50, None, "differs"),
        (10.9, 50, 11.0, "explained"),
        (11.6, 50, 11.0, "differs"),
    ],
)
def test_a_noisy_simulation_does_not_agree_with_everything(mean, margin, right, verdict):
    correction = right and Correction(right, "A slip.")
    seen = Estimate(mean, margin)
    check = Study("network", "").check_simulated("(1)", "Wait", 10.0, seen, correction)
    assert check.verdict == verdict


@pytest.mark.parametrize(("limit", "verdict"), [(32, "explained"), (33, "differs")])
def test_a_false_statement_is_explained_only_by_its_own_counterexample(limit, verdict):
    study = Study("admission", "")
    study.disputed_claim("6", "20 suffice", False, "It is 32.", [matches("The limit", 32, limit)])
    row = study.checks[0].row()
    assert row["verdict"] == verdict
    assert ("The limit: expected 32, found 33" in row["reason"]) == (verdict == "differs")


def test_a_flat_or_empty_curve_neither_grows_nor_shrinks():
    curves = ([], [2, 2], [1, 1, 2], [2, 1, 1], [1, 3, 2], [1, math.nan])
    assert [grows(each) for each in curves] == [False, False, True, False, False, False]
    assert [shrinks(each) for each in curves] == [False, False, False, True, False, False]
