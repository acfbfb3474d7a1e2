"""A scenario's unit of time and start, and its changes at random."""

import datetime
import json

import numpy as np
import pytest
from scenario_support import cli, desk

import market
from market.base import units
from market.scenario.scenario import units_of, written

RANDOM = {"key": "streams.calls.arrival_rate", "shape": "random", "deviation": 0.3, "cycle": 10}


def test_a_date_in_toml_is_stored_as_text_and_read_back(tmp_path):
    text = 'kind = "admission"\ntime_unit = "Hours"\nstart = 2025-03-03T08:30:00\n'
    lines = [
        f"{key} = {value}"
        for key, value in market.load("admission").to_dict()["market"].items()
        if isinstance(value, int | float | list)
    ]
    (tmp_path / "shop.toml").write_text(text + "\n".join(["[market]", *lines]), encoding="utf-8")
    again = market.load(json.loads(json.dumps(market.load(tmp_path / "shop.toml").to_dict())))
    assert (again.about.time_unit, again.about.start) == ("hours", "2025-03-03T08:30:00")
    with units.using(units_of(again)):
        assert units.when(26) == "hour 26 (Tue 4 Mar 10:30)"
    assert (units.when(2.5), units.lasting(2.5)) == ("time 2.5", "2.5 units of time")


@pytest.mark.parametrize(
    ("currency", "metric", "value", "words"),
    [
        ("$", "profit", 1234.56, "$1,235 per day"),
        ("€", "profit", -7.125001, "-€7.13 per day"),
        ("VND", "profit", 2.5e12, "2,500,000,000,000 VND per day"),
        ("CHF", "profit", 0.00123456, "0.00123 CHF per day"),
        ("$", "wait.calls", 0.123456, "2.96 hours"),
        ("$", "on_time.calls", 0.8, "80%"),
        ("$", "abandonment.calls", 0.00012, "0.012%"),
        ("$", "on_time.calls", 0.99996, "99.9960%"),
    ],
)
def test_figures_read_in_the_scenarios_units(currency, metric, value, words):
    with units.using(units_of(market.load(desk(1), {"time_unit": "days", "currency": currency}))):
        assert units.quantity(metric, value) == words


def test_times_within_one_second_are_told_apart():
    with units.using(units.Units("milliseconds", "2025-03-03")):
        assert units.when(250) == "millisecond 250 (Mon 3 Mar 00:00)"


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"start": "2025-03-03"}, "start: a date needs the unit"),
        ({"start": "soon", "time_unit": "days"}, "start.*no date"),
        ({"currency": "<b>"}, "no currency"),
        ({"time_unit": "moons"}, "time_unit"),
    ],
)
def test_a_wrong_clock_is_refused(keys, message):
    with pytest.raises(market.InputError, match=message):
        market.load(desk(0.5), keys)


def test_a_random_change_keeps_the_mean_and_adds_its_variance_on_both_engines():
    run = {"horizon": 1000, "period": 10, "replications": 3, "records": True}
    scenario = desk(10, None, {"servers": 60}, changes=[RANDOM], run=run)
    records = market.run(scenario, workers=1).tables["customers"]
    counts = records.groupby(["replication", records["arrival"] // 10]).size().unstack().to_numpy()
    assert counts.mean() == pytest.approx(100, rel=0.06)
    assert counts.var() == pytest.approx(100 + 30**2, rel=0.3)  # a mixed Poisson count
    assert abs(np.corrcoef(counts[:2])[0, 1]) < 0.35
    short = {"run.horizon": 30, "run.engine": "agents"}
    early = market.run(market.load(scenario, short), workers=1).tables["customers"]
    assert early["arrival"].tolist() == pytest.approx(
        records["arrival"][records["arrival"] < 30].tolist()
    )


@pytest.mark.parametrize("start", ["2025-03-17", "2025-03-17T08:30:00"])
@pytest.mark.parametrize(
    "command", [("sweep", "--vary", "run.seed=1,2"), ("plan", "--step", 10), ("run",)]
)
def test_a_start_typed_as_a_toml_date_can_be_stored(tmp_path, start, command):
    short = ("run.horizon=20", "run.replications=2", "stress.customers=1000", f"start={start}")
    settings = [word for each in short for word in ("--set", each)]
    name, *flags = command
    ending = cli(name, "demand-shock", *flags, *settings, "--workers", 1, "--out", tmp_path / "x")

    assert ending.status == 0
    assert market.read(tmp_path / "x").scenario.about.start.startswith("2025-03-17")


def test_a_toml_date_can_be_swept_and_sent_to_the_dashboard(tmp_path):
    dates = "start=2025-03-17,2025-03-18"
    options = ("--set", "run.horizon=20", "--workers", 1, "--out", tmp_path / "x")
    scenario = market.load("admission", {"start": datetime.date(2025, 3, 17)})

    assert cli("sweep", "admission", "--vary", dates, *options).status == 0
    assert json.loads(json.dumps(written(scenario)))["start"] == "2025-03-17"
