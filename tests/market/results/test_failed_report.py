import json
import shlex

import pytest
from scenario_support import cli, example

import market
from market.commands.run.result import Run
from market.render import bundle, html

SHORT = ["--set", "run.horizon=40", "--set", "run.replications=2", "--workers", "1"]
RUN = ["run", "network", *SHORT]
SWEEP = ["sweep", "network", "--vary", "run.seed=1,2", *SHORT]


class Panic(BaseException):
    """What a library written in Rust raises."""


def raising(error):
    def fail(*_):
        raise error

    return fail


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("command", [["solve", "network"], RUN, SWEEP])
def test_the_result_is_stored_and_printed_and_the_advice_builds_the_report(
    tmp_path, monkeypatch, command
):
    with monkeypatch.context() as patch:
        patch.setattr(html, "render", raising(EOFError("no chart")))
        ending = cli(*command, "--out", "my run", "--json")
    assert ending.status == 0
    assert market.read("my run").to_dict() == ending.json
    assert "EOFError: no chart" in ending.err
    assert cli(*shlex.split(ending.err.rpartition(": market ")[2])).status == 0
    assert (tmp_path / "my run" / "report.html").exists()


def test_the_summary_comes_out_even_if_its_tables_fail(monkeypatch):
    monkeypatch.setattr(Run, "_page", raising(KeyError("no column")))
    ending = cli(*RUN, "--out", "here")
    *_, sentence, last = ending.out.splitlines()
    assert (ending.status, sentence) == (0, market.read("here").summary)
    assert last.endswith("market report here")
    again = cli("report", "here")
    assert again.status == 2
    assert "could not be drawn (KeyError" in again.err


def test_python_gets_the_result_and_a_warning(monkeypatch, caplog):
    monkeypatch.setattr(html, "render", raising(Panic("in Rust")))
    result = market.run(example("network", run={"horizon": 40, "replications": 2}), out="here")
    assert market.read("here").to_dict() == result.to_dict()
    assert "market report here" in caplog.text


def test_ctrl_c_while_drawing_loses_nothing_and_the_same_command_adds_the_report(
    tmp_path, monkeypatch
):
    with monkeypatch.context() as patch:
        patch.setattr(html, "render", raising(KeyboardInterrupt()))
        assert cli(*SWEEP, "--out", "here").status == 130
    assert market.read("here").table["status"].tolist() == ["ok", "ok"]
    assert cli(*SWEEP, "--out", "here").status == 0
    assert (tmp_path / "here" / "report.html").exists()


def test_a_run_that_cannot_be_stored_still_prints_its_json(monkeypatch):
    monkeypatch.setattr(Run, "save", raising(market.InputError("the disk is full")))
    ending = cli(*RUN, "--json")
    assert ending.status == 2
    assert json.loads(ending.out)["customers"] > 0


def test_a_bundler_that_dies_costs_only_the_report(tmp_path, monkeypatch):
    (tmp_path / "altair.py").write_text("import os\nos.write(2, b'# Out of memory')\nos._exit(5)")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    monkeypatch.setattr(bundle, "_CACHE", tmp_path)
    monkeypatch.setattr(html, "vega_bundle", bundle.vega_bundle.__wrapped__)
    ending = cli(*RUN, "--out", "here")
    assert ending.status == 0
    assert market.read("here").summary in ending.out
    assert "status 5: Out of memory" in ending.err
