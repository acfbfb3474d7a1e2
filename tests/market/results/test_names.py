"""A name that looks like a number, or like no value, stays text."""

import math

import pandas as pd
import pytest
from scenario_support import cli, desk, marketplace

import market

NAMES = ["inf", "-inf", "nan", "NA", "true", "007", "1e3", "=A1"]
SHORT = {"horizon": 20, "replications": 2}


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_stored_summary_tells_the_name_inf_from_the_number():
    result = market.solve("admission")
    mixed = {"place": "inf", "name": math.inf, "both": ["inf", -math.inf]}
    result._summary["details"]["mixed"] = mixed
    assert market.read(result.save("here"))._summary["details"]["mixed"] == mixed


def test_names_stay_text_in_a_run_folder():
    streams = [{"name": each, "facility": each, "arrival_rate": 0.5} for each in NAMES]
    scenario = marketplace(streams, [{"name": each} for each in NAMES], run=SHORT)
    result = market.run(scenario, out="here", workers=1)
    stored = market.read("here")
    assert stored.tables["streams"]["stream"].tolist() == NAMES
    assert [row.facility for row in stored.scenario.market.streams] == NAMES
    assert stored.to_html() == result.to_html()


@pytest.mark.parametrize("name", NAMES)
def test_a_name_needs_no_quotes_on_the_command_line(name):
    ending = cli("solve", "pooling", "--set", f"market.firms.North.name={name}", "--out", "here")
    assert ending.status == 0
    assert market.read("here").scenario.market.firms[0].name == name


def test_a_sweeps_own_table_runs_the_same_cases():
    scenario = desk(0.5, run=SHORT)
    cases = [
        {"market.streams.calls.name": name, "market.streams.0.arrival_rate": 0.1 + at / 30}
        for at, name in enumerate(NAMES)
    ]
    cases[0]["market.facilities.desk.servers"] = 1234
    cases[1]["market.facilities.desk.servers"] = math.inf
    cases[2]["market.streams.0.patience"] = {"shape": "exponential", "mean": 1.23456789}
    cases[3]["market.streams.0.facility"] = ["desk"]
    cases[4]["run.records"] = False
    cases[5]["run.seed"] = 2**60 + 1
    first = market.sweep(scenario, cases=cases, out="first", workers=1)
    for table in ("first/cases.csv", "first/cases.parquet", first.table):
        again = market.sweep(scenario, cases=table, workers=1)
        assert again._summary["settings"] == cases
        pd.testing.assert_frame_equal(again.table, first.table)
