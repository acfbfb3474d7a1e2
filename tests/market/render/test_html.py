import csv
import io

import pytest
from page_support import AWKWARD, NAMES, figure_names, series, short_run
from rich.console import Console

import market
from market.render import bundle
from market.render.html import render
from market.render.page import Page, Table
from market.render.terminal import show


@pytest.fixture(scope="module")
def awkward(tmp_path_factory):
    return market.run(AWKWARD, out=tmp_path_factory.mktemp("awkward") / "run", workers=1)


def test_a_report_is_rebuilt_from_its_folder_to_the_byte(awkward, tmp_path):
    rebuilt = market.report(awkward.folder, out=tmp_path / "again.html")

    assert rebuilt.read_bytes() == (awkward.folder / "report.html").read_bytes()


def test_a_report_opens_with_the_answer_and_ends_with_the_seed(awkward):
    words = awkward.to_html().partition("<body>")[2]
    parts = [
        "Share a capacity",
        "Did theory hold?</h2>",
        "Over time</h2>",
        "Who earns what</h2>",
        "Seed",
    ]

    assert sorted(parts, key=words.index) == parts


def test_no_name_can_open_or_close_an_element(awkward):
    page = awkward.to_html().replace(bundle.vega_bundle(), "")

    assert page.count("<script") == page.count("</script>") == len(figure_names(awkward)) + 4
    assert "<!--" not in page


def test_names_stay_text_in_the_terminal_and_in_a_spreadsheet(awkward):
    console = Console(file=io.StringIO(), width=200)
    show(awkward._shown(), console)
    with (awkward.folder / "streams.csv").open(encoding="utf-8-sig") as file:
        streams = [row["stream"] for row in csv.DictReader(file)]

    assert all(f"Delay of {name}" in console.file.getvalue() for name in NAMES)
    assert streams == [*NAMES[:2], "'=1+1"]


def test_a_page_without_charts_carries_no_script():
    page = render(Page("Title", "Answer", blocks=[Table.of("Table", [{"name": "a"}])]))

    assert "<script" not in page
    assert len(page) < 20_000


def test_every_chart_is_valid_vega_lite_and_saves_as_a_picture(awkward, tmp_path):
    charts = awkward.charts
    for name in ("core", "comparison", "timeline-total_cost"):
        charts[name].to_dict(validate=True)
    charts["shares"].save(tmp_path / "shares.svg")
    charts["shares"].save(tmp_path / "shares.png")

    assert ">=1+1</text>" in (tmp_path / "shares.svg").read_text(encoding="utf-8")
    assert (tmp_path / "shares.png").read_bytes().startswith(b"\x89PNG")


def test_a_moving_market_shows_the_change_the_decisions_and_the_promise():
    shock = {"key": "online_rate", "shape": "step", "start": 10, "factor": 2}
    settings = {
        "changes": [shock],
        "adapt.operator": "replan",
        "promises": [{"metric": "orbit_size", "at_most": 30}],
        "run.period": 5,
    }
    result = short_run("network", 40, settings)
    log = result.tables["decisions"].query("replication == 1 and decision == 'servers'")

    demand = series(result, "change-online_rate")["Set by the scenario"]
    assert (demand.y[0], demand.y[-1]) == (10, 20)
    assert series(result, "decision-servers")["Decision"].x == sorted(set(log["time"]))
    assert series(result, "timeline-orbit_size")["Promised"].y == [30]
    assert "online demand is estimated at" in result.to_html()


@pytest.mark.parametrize(
    ("example", "horizon", "settings"),
    [
        ("admission", 100, {"run.period": 0.01, "run.replications": 1}),
        ("network", 0.2, {"market.online_rate": 2000, "policy.servers": 1000, "run.period": 0.1}),
    ],
)
def test_ten_thousand_periods_or_a_thousand_servers_fit_in_5_mb(example, horizon, settings):
    assert len(short_run(example, horizon, settings).to_html().encode()) < 3e6


def test_a_cut_off_copy_of_the_script_is_not_used(monkeypatch, tmp_path):
    monkeypatch.setattr(bundle, "_CACHE", tmp_path)
    monkeypatch.setattr(bundle, "_bundled", lambda: "whole();")
    first = bundle.vega_bundle.__wrapped__()
    (kept,) = tmp_path.iterdir()
    kept.write_text("who")

    assert bundle.vega_bundle.__wrapped__() == first == kept.read_text()
    assert first.startswith("whole();")
