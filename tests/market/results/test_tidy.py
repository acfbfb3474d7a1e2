"""The long table of a result holds the figures of its wide ones."""

from pathlib import Path

import pytest

import market

FOLDERS = sorted((Path(__file__).parents[2] / "fixtures" / "format-1").glob("*/manifest.json"))


@pytest.mark.parametrize("manifest", FOLDERS, ids=lambda path: path.parent.name)
def test_every_result_has_one_row_for_each_metric_of_each_case(manifest):
    table = market.read(manifest.parent).tidy()
    about = list(table.columns[: table.columns.get_loc("metric") + 1])
    assert list(table.columns[len(about) :][:4]) == ["value", "ci_low", "ci_high", "predicted"]
    assert table["value"].notna().any()
    assert not table.duplicated(about).any()


def test_a_run_has_its_timeline():
    run = market.read(FOLDERS[0].parents[1] / "run")
    wide = run.tidy().pivot(index="time", columns="metric", values="value")
    assert wide["platform_profit"].tolist() == run.timeline["platform_profit"].tolist()
