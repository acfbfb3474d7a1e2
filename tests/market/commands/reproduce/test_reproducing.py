import json
from dataclasses import replace

import pytest
from typer.testing import CliRunner

import market
from analytics.charts.papers import POINT_COLUMNS
from market.base.progress import Progress, reporting_to
from market.cli.main import app
from market.commands.reproduce.catalogue import PAPERS
from market.commands.reproduce.surplus import tables as surplus_tables
from market.kinds import PAPER_KINDS
from market.results.report_file import without_reports

# The whole reproduction takes minutes of processor time, so these stand for it.
QUICK = {
    "network": ["The server's decision", "Two errors in the appendix"],
    "pooling": ["Service levels and the core"],
    "tandem": ["Closed forms, and two errors"],
    "admission": ["Critical rewards, and flexibility by state"],
    "surplus": ["Sensitivity", "Step 5(a) and the conjecture"],
}


class Counter(Progress):
    def begin(self, task, total):
        self.total, self.done = total, 0

    def advance(self, steps=1):
        self.done += steps


@pytest.fixture(scope="module", autouse=True)
def quick_studies():
    with pytest.MonkeyPatch.context() as patch:
        for name, titles in QUICK.items():
            studies = {title: PAPERS[name].studies[title] for title in titles}
            patch.setitem(PAPERS, name, replace(PAPERS[name], studies=studies))
        yield


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    return market.reproduce(out=tmp_path_factory.mktemp("papers") / "out", workers=1)


def command(*words):
    return CliRunner().invoke(app, ["reproduce", *map(str, words), "--workers", "1"])


def test_the_known_errors_are_explained_and_nothing_is_missed(result):
    explained = result.checks.query("verdict == 'explained'")
    formulas = {"(B.4)", "(C.1)", "(39)", "(26)", "Step 5(a)"}
    assert set(explained["source"]) == formulas | {"Table 2", "Table 3a", "Table 3b"}
    assert all(explained["corrected"])
    assert all(explained["reason"])
    assert (result.missed, result.warnings) == (0, [])
    assert tuple(result.to_dict()["papers"]) == PAPER_KINDS


def test_a_chart_has_the_simulation_over_the_printed_and_the_corrected_formula(result):
    points = result.tables["points"].query("figure == 'network-threshold' and x == 3")
    assert list(points) == POINT_COLUMNS
    heights = points.set_index("name")["y"]
    assert heights["(B.4) as printed"] == pytest.approx((2 * 5 + 25 * 15) / (30 * 5))
    assert heights["R − 1 plus (B.5)"] == pytest.approx(2 + 5 * 2.5 / (30 * 0.5))
    assert heights["Simulated"] == pytest.approx(heights["R − 1 plus (B.5)"], rel=0.01)
    assert '"Simulated"' in result.charts["network-threshold"].to_json()


def test_the_report_is_rebuilt_from_the_folder_alone(result, tmp_path):
    again = market.report(result.folder, out=tmp_path / "again.html").read_text(encoding="utf-8")
    assert again == (result.folder / "report.html").read_text(encoding="utf-8")
    assert "Our assumptions. The paper has no example." in again


def test_a_result_stored_without_corrected_values_still_has_its_report(result, tmp_path):
    tables = result.tables | {"checks": result.checks.drop(columns="corrected")}
    older = type(result)(None, result._summary, tables)
    with without_reports():
        older.save(tmp_path / "older")
    assert "Published beside ours" in market.report(tmp_path / "older").read_text("utf-8")


@pytest.mark.slow
def test_workers_change_no_figure_and_each_study_is_one_step(result):
    with reporting_to(counter := Counter()):
        spread = market.reproduce("Network", workers=2)
    assert spread.checks.equals(result.checks.query("paper == 'network'"))
    assert (counter.done, counter.total) == (2, 2)


def test_the_terminal_gets_a_tally(tmp_path):
    ended = command("surplus", "--out", tmp_path / "out")
    assert ended.exit_code == 0
    assert "12 explained, 0 missed" in ended.stdout
    assert len(ended.stdout.splitlines()) <= 10  # with its four lines "In short"


def test_a_planted_wrong_figure_ends_in_status_1(monkeypatch, tmp_path):
    monkeypatch.setitem(surplus_tables.TABLE_3["a"], (4, 0.1), (1.208, 1.992, 0.460, 1.322))
    ended = command("surplus", "--json", "--out", tmp_path / "out")
    printed = json.loads(ended.stdout)
    assert ended.exit_code == 1
    assert [row["published"] for row in printed["checks"] if row["verdict"] == "differs"] == [
        "1.992"
    ]
    assert "Table 3a: Rate in J at a = 4" in printed["warnings"][0]
    assert "Missed, with no documented" in (tmp_path / "out" / "report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"paper": "tandum"}, "tandem"),
        ({"paper": "marketplace"}, "no paper"),
        ({"workers": 0}, "workers"),
    ],
)
def test_bad_arguments_are_refused(arguments, words):
    with pytest.raises(market.InputError, match=words):
        market.reproduce(**arguments)


def test_a_folder_in_use_is_refused(result):
    with pytest.raises(market.InputError, match="exists already"):
        market.reproduce(out=result.folder)
