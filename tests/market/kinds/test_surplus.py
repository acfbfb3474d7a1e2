import math

import pytest
from kind_support import Example, confirmed
from pytest import approx

from market.commands.reproduce.surplus.tables import TABLE_1, TABLE_3

SURPLUS = Example("surplus", horizon=15_000)
PAPER = {"wait_sensitivity": 0.1}
KEYS = ("priority_ratio", "secondary_rate", "price", "promised_wait")
ALL = {"primary_wait", "secondary_wait", "utilization", "revenue"}


def terms(found):
    return [*(float(found["policy"][key]) for key in KEYS), found["predictions"]["revenue"]]


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        (PAPER | {"primary_wait_limit": 6}, (0.228908, 1.898051, 477.839, 25.3412, 906.963)),
        ({}, (0.204212, 0.995013, 371.867, 2.46316, 370.012)),
    ],
)
def test_worked_cases(changes, expected):
    assert terms(SURPLUS.solve(changes)) == approx(expected, rel=3e-6)


@pytest.mark.parametrize("limit", [each for each in TABLE_1 if each != 11.97])
def test_table_1_holds_up_to_its_rounded_rate(limit):
    published = TABLE_1[limit]
    within = (0.005, 0.001, 0.02, 0.004 * published[3], 0.005)
    found = terms(SURPLUS.solve(PAPER | {"primary_wait_limit": limit}))
    assert found == [approx(each, abs=gap) for each, gap in zip(published, within, strict=True)]


def test_the_ratio_is_still_finite_where_the_paper_ends_the_interval():
    found = SURPLUS.solve(PAPER | {"primary_wait_limit": 11.97})
    assert found["policy"]["priority_ratio"] == approx(210, abs=0.5)


@pytest.mark.parametrize(("demand", "published"), (TABLE_3["a"] | TABLE_3["b"]).items())
def test_table_3(demand, published):
    dynamic, unconstrained, low, high = published
    changes = dict(zip(("demand_potential", "wait_sensitivity"), demand, strict=True))
    loose = SURPLUS.solve(changes | {"primary_wait_limit": 1000})
    assert loose["details"]["interval"]["name"] == ("J" if unconstrained else "I+")
    if unconstrained:
        assert loose["policy"]["secondary_rate"] == approx(unconstrained, abs=0.001)
    if dynamic:
        inside = SURPLUS.solve(changes | {"primary_wait_limit": (low + high) / 2})
        assert inside["policy"]["secondary_rate"] == approx(dynamic, abs=0.001)
        ends = {"low": approx(low, abs=0.001), "high": approx(high, rel=0.0025)}
        assert inside["details"]["interval"] == {"name": "I"} | ends


def test_step_5a_divides_by_psi():
    found = SURPLUS.solve(PAPER | {"service_scv": 3, "primary_wait_limit": 0.9})
    assert found["policy"]["secondary_rate"] == approx(10 * (10 - 8) * 0.9 / 2 - 8)


def test_no_other_ratio_beats_primaries_first_where_the_paper_conjectures_it():
    tight = {"primary_wait_limit": 0.43}
    revenues = [
        terms(SURPLUS.solve(tight, priority_ratio=each))[-1] for each in (0, 0.01, 1, math.inf)
    ]
    assert terms(SURPLUS.solve(tight))[-1] == approx(revenues[0])
    assert revenues[0] > max(revenues[1:])


@pytest.mark.parametrize(
    ("changes", "interval", "ratio"),
    [
        ({"primary_wait_limit": 0.43}, "I-", 0),
        ({}, "I", approx(0.204212, abs=1e-6)),
        ({"primary_wait_limit": 1.2}, "I+", "inf"),
        ({"wait_sensitivity": 750}, "J-", "inf"),
        ({"wait_sensitivity": 750, "primary_wait_limit": 3}, "J", "inf"),
    ],
)
def test_simulation_confirms_each_interval(changes, interval, ratio):
    result = SURPLUS.run(changes, longer=2)
    assert result["details"]["interval"]["name"] == interval
    assert result["policy"]["priority_ratio"] == ratio
    assert confirmed(result) >= ALL


@pytest.mark.parametrize(
    ("changes", "held"),
    [
        ({"service_scv": 0.2}, {}),
        ({}, {"priority_ratio": 3}),
        ({}, {"price": 400}),
        ({}, {"promised_wait": 1}),
        ({}, {"secondary_rate": 0.5}),
    ],
)
def test_simulation_confirms_each_variant(changes, held):
    result = SURPLUS.run(changes, longer=2, **held)
    assert held.items() <= result["policy"].items()
    assert confirmed(result) >= ALL


@pytest.mark.parametrize(
    ("changes", "words"),
    [({"primary_wait_limit": 0.3}, "leaves no room"), ({"wait_sensitivity": 1300}, "Nobody wants")],
)
def test_a_market_that_cannot_sell_still_serves_its_own(changes, words):
    result = SURPLUS.run(changes)
    assert words in result["details"]["reason"]
    assert result["metrics"]["revenue"]["mean"] == 0
    assert result["metrics"]["primary_wait"]["predicted"] == approx(0.8 / (10 - 8))
    assert confirmed(result) >= {"primary_wait", "revenue"}


def test_an_overloaded_server_has_nothing_to_sell():
    found = SURPLUS.solve({"primary_rate": 11})
    assert found["policy"]["secondary_rate"] == 0
    assert "a rate of 11, and" in found["unstable"]
