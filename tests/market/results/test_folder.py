import errno
import json
import os
import shutil
from pathlib import Path

import pandas as pd
import pytest
from scenario_support import example, run

import market
from market.base import atomic
from market.base.spreadsheet import to_csv

FIXTURES = Path(__file__).parents[2] / "fixtures" / "format-1"
SHORT = {"horizon": 50, "replications": 3}


@pytest.fixture(scope="module")
def result():
    return run("surplus", policy={"priority_ratio": float("inf")}, run=SHORT | {"records": True})


def test_a_stored_run_comes_back_whole_and_can_be_run_again(tmp_path, result):
    result.save(tmp_path / "run")
    stored = market.read(tmp_path / "run")
    assert stored.to_dict() == result.to_dict()
    assert stored.policy == result.policy
    for name, table in result.tables.items():
        pd.testing.assert_frame_equal(stored.tables[name], table)
    pd.testing.assert_frame_equal(
        market.run(tmp_path / "run" / "scenario.toml").metrics, result.metrics
    )
    manifest = json.loads((tmp_path / "run" / "manifest.json").read_text())
    assert (manifest["format"], manifest["seed"]) == (1, 1)
    assert manifest["versions"]["mesa"]


def test_a_folder_is_never_overwritten(tmp_path, result, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert result.save() != result.save()
    with pytest.raises(market.InputError, match="never overwritten"):
        result.save(result.folder)


def test_a_full_disk_leaves_nothing_behind_and_harms_nothing(tmp_path, result, monkeypatch):
    result.save(tmp_path / "first")
    before = {path: path.read_bytes() for path in tmp_path.rglob("*.*")}

    def nearly_full(descriptor):
        if os.fstat(descriptor).st_size > 1000:
            os.ftruncate(descriptor, 1000)
            raise OSError(errno.ENOSPC, "")

    monkeypatch.setattr(atomic, "_sync", nearly_full)
    with pytest.raises(market.InputError, match="No space left"):
        result.save(tmp_path / "second")
    with pytest.raises(market.InputError, match="No space left"):
        market.report(tmp_path / "first")
    assert {path: path.read_bytes() for path in tmp_path.rglob("*.*")} == before
    assert not (tmp_path / "second").exists()


def test_a_place_that_cannot_be_written_is_refused_before_the_work(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(market.InputError, match="cannot be written"):
        market.run(example("network", run={"horizon": 1e7}), out=tmp_path / "file" / "run")


@pytest.mark.parametrize(
    ("file", "content", "message"),
    [
        ("manifest.json", '{"format": 2}', "format 2.*Upgrade"),
        ("summary.json", '{"kind": ', "damaged"),
        ("summary.json", "{}", "damaged"),
        ("timeline.parquet", "", "damaged"),
    ],
)
def test_a_newer_or_damaged_folder_is_refused(tmp_path, result, file, content, message):
    result.save(tmp_path / "run")
    (tmp_path / "run" / file).write_text(content)
    with pytest.raises(market.InputError, match=message):
        market.read(tmp_path / "run")


def test_text_that_looks_like_a_formula_stays_text_in_csv():
    table = pd.DataFrame({"=A1": ["=1+1", "@x", "-2", "Café"], "n": [-1, 2, 3, 4]})
    assert to_csv(table).decode("utf-8-sig").split() == [
        "'=A1,n",
        "'=1+1,-1",
        "'@x,2",
        "-2,3",
        "Café,4",
    ]


def test_csv_guards_every_sort_of_text_and_leaves_other_values_alone():
    table = pd.DataFrame(
        {
            "named": pd.Categorical(["=x", None]),
            "mixed": pd.Series([1, None], dtype=object),
            "lines": ["a\r=b", "c"],
        }
    )
    assert to_csv(table) == b'named,mixed,lines\n\'=x,1,"a\n=b"\n,,c\n'
    assert to_csv(table[:0]) == b"named,mixed,lines\n"


def test_a_format_1_scenario_still_means_what_it_did():
    scenario = market.load(FIXTURES / "scenario.toml")
    assert market.solve(scenario).policy == {"servers": 7, "payout": 20, "threshold": 1}
    assert (scenario.actual.online_rate, scenario.adapt.operator, scenario.changes[0].factor) == (
        12,
        "replan",
        2,
    )


@pytest.mark.parametrize(
    "command", sorted(path.parent.name for path in FIXTURES.glob("*/manifest.json"))
)
def test_a_format_1_folder_still_opens_whole(tmp_path, command):
    folder = shutil.copytree(FIXTURES / command, tmp_path / command)
    stored, summary = market.read(folder), json.loads((folder / "summary.json").read_text())
    assert stored.summary == summary["summary"]
    files = {path.stem for path in folder.glob("*.parquet")}
    assert files <= set(stored.tables)
    assert all(stored.tables[name].empty for name in set(stored.tables) - files)  # newer tables
    assert market.report(folder).stat().st_size > 1000
