import math

import pytest

from analytics.verdicts import Evidence, judge


def test_a_figure_within_chance_agrees_and_one_beyond_it_differs():
    # With 19 degrees of freedom, the two-sided 0.2% point is 3.579.
    evidence = Evidence(mean=10.0, error=0.1, units=20)
    assert judge(evidence, 10.35, compared=1) == "agrees"
    assert judge(evidence, 10.37, compared=1) == "differs"


def test_more_metrics_leave_each_more_room():
    # A tenth of that chance puts the point at 4.590.
    evidence = Evidence(mean=10.0, error=0.1, units=20)
    assert judge(evidence, 10.45, compared=10) == "agrees"
    assert judge(evidence, 10.47, compared=10) == "differs"


@pytest.mark.parametrize(
    "evidence",
    [Evidence(10.0, 0.6, 20), Evidence(10.0, math.nan, 1), Evidence(math.nan, math.nan, 20)],
    ids=["wide", "no interval", "never seen"],
)
def test_too_little_evidence_confirms_nothing(evidence):
    assert judge(evidence, 10.0, compared=1) == "inconclusive"


def test_a_run_that_has_not_settled_refutes_nothing():
    assert judge(Evidence(5.0, 0.01, 20, settled=False), 10.0, compared=1) == "inconclusive"


def test_an_event_too_rare_to_be_seen_is_no_difference():
    never = Evidence(1.0, 0.0, 20, events=1000, fraction=True, lumpy=True)
    assert judge(never, 1 - 1e-5, compared=1) == "agrees"
    assert judge(never, 0.99, compared=1) == "differs"


def test_precision_is_judged_against_the_scale_when_the_figure_is_near_zero():
    assert Evidence(0.0, 0.1, 20, scale=2.0).precision == pytest.approx(0.2093 / 2, rel=1e-3)
