"""No command replaces or removes what it did not write, and a refusal touches nothing."""

from pathlib import Path

import pytest
from scenario_support import cli, desk

import market
from market.commands.sweep import command as sweeping
from market.experiments.runner import conduct

SHORT = ["--set", "run.horizon=20", "--set", "run.replications=2"]
SWEEP = ["sweep", "admission", "--vary", "run.seed=1,2", *SHORT, "--workers", "1"]
OWN_DRAFT = ".draft-0123456789ab"


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def everything():
    return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}


def assert_refused_untouched(*arguments):
    before = everything()
    ending = cli(*arguments)
    assert (ending.status, everything()) == (2, before), ending.err


def test_a_report_replaces_only_a_report():
    assert cli("solve", "admission", "--out", "here").status == 0
    Path("mine.toml").write_text('kind = "admission"')
    Path("mine.html").write_text('<!doctype html>\n<html lang="en"><p>Mine</p></html>')
    for target in ("mine.toml", "mine.html", "here/summary.json", "here"):
        assert_refused_untouched("report", "here", "-o", target)
    page = Path("here/report.html").read_bytes()
    Path("old.html").write_bytes(page[:3000])
    assert cli("report", "here", "-o", "old.html").status == 0
    assert Path("old.html").read_bytes() == page


@pytest.mark.parametrize(
    "command",
    [
        [*SWEEP, "--out", "mine"],
        ["run", "admission", "--out", "mine"],
        ["new", "admission", "-o", "mine/notes.txt"],
        ["fit", "sample-log", "-o", "mine/notes.txt", "--out", "new/fit"],
        ["fit", "sample-log", "-o", "new/scenario.toml", "--out", "new"],
        ["plan", "growth", "-o", "mine/notes.txt"],
        ["plan", "growth", "-o", "mine/notes.txt/plan.toml"],
        ["run", "admission", "--workers", "0", "--out", "new/deep/run"],
        ["run", "admission", "--workers", "0"],
        ["sweep", "admission", "--vary", f"run.seed=1:{10**30}:2"],
        ["sweep", "admission", "--vary", "run.sed=1,2"],
    ],
    ids=" ".join,
)
def test_a_refusal_touches_nothing(command):
    Path("mine").mkdir()
    for name in ("notes.txt", ".draft-x", OWN_DRAFT):
        Path("mine", name).write_text("mine")
    assert_refused_untouched(*command)


def test_an_experiment_that_refuses_its_input_midway_leaves_no_folder():
    def refusing(runner):
        runner.map("Trying", lambda _, case: {"status": "ok"}, None, [1])
        raise market.InputError("there is nothing to plan")

    with pytest.raises(market.InputError, match="nothing to plan"):
        conduct(refusing, market.load(desk(0.5)), {}, "new/plan", 1, None)
    assert everything() == {}


def test_resuming_keeps_what_the_user_has_put_in_the_folder(monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(sweeping, "evaluate", interrupt)
        assert cli(*SWEEP, "--out", "here").status == 130
    for name in ("cases.csv", "report.html", ".draft-x", OWN_DRAFT):
        Path("here", name).write_text("mine")
    assert_refused_untouched(*SWEEP, "--set", "market.arrival_rate=1", "--out", "here")
    ending = cli(*SWEEP, "--out", "here")
    assert ending.status == 2
    assert "cases.csv: the result needs that name" in ending.err
    Path("here/cases.csv").rename("here/my-cases.csv")
    assert cli(*SWEEP, "--out", "here").status == 0
    for name in ("my-cases.csv", "report.html", ".draft-x"):
        assert Path("here", name).read_text() == "mine"
    assert not Path("here", OWN_DRAFT).exists()
