"""The audit's scenarios are valid, varied, and can be printed and rewritten."""

import tomllib

import pytest

import market
from audit.__main__ import as_file
from audit.auditing import Finding
from audit.drawing.businesses import draw
from audit.rewriting import in_minutes, new_names, renamed

DRAWN = [draw(seed=1, number=number) for number in range(150)]


def test_a_printed_failure_is_a_scenario_file_that_loads():
    for document in DRAWN:
        text = as_file(document, [Finding("check", ["one line\nand another"])])
        assert text.startswith("# check: one line\n# and another\n")
        assert market.load(tomllib.loads(text)).kind == document["kind"]


@pytest.mark.parametrize(
    "feature",
    [
        "pickup",
        "patience",
        "onward",
        "overflow",
        "joining",
        "cycle",
        "growth",
        "promises",
        "operator",
    ],
)
def test_each_feature_is_drawn(feature):
    assert sum(f"'{feature}':" in repr(document) for document in DRAWN) >= 3


def test_hours_become_minutes():
    hours = {
        "market": {"pickup": 0.5, "reservation": {"low": 6, "high": 12}, "value": {"low": 6}},
        "promises": [{"metric": "wait", "at_most": 0.25}],
    }
    assert in_minutes(hours, lambda metric: "time") == {
        "time_unit": "minutes",
        "market": {"pickup": 30, "reservation": {"low": 0.1, "high": 0.2}, "value": {"low": 6}},
        "promises": [{"metric": "wait", "at_most": 15}],
    }


def test_new_names_reach_links_and_metrics():
    streams = [{"name": "first", "onward": {"second": 1}}, {"name": "second"}]
    document = {"market": {"streams": streams}, "promises": [{"metric": "wait.first"}]}
    assert renamed(document, new_names(document)) == {
        "market": {
            "streams": [{"name": "A second"}, {"name": "B first", "onward": {"A second": 1}}]
        },
        "promises": [{"metric": "wait.B first"}],
    }
