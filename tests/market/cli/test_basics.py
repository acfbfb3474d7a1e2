import subprocess
import sys
from dataclasses import replace

import pytest
from scenario_support import cli

from analytics.verdicts import Prediction
from market.kinds.network import Network

SHORT = ["--set", "run.horizon=200", "--set", "run.replications=5"]


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_solve_prints_the_contracts_object():
    found = cli("solve", "surplus", "--set", "policy.priority_ratio=inf", "--json").json
    assert {"kind", "policy", "predictions", "details"} <= set(found)
    assert found["policy"]["priority_ratio"] == "inf"


def test_run_prints_the_contracts_object_and_stores_a_folder(tmp_path):
    found = cli("run", "network", *SHORT, "--json", "--out", "here").json
    assert {"kind", "policy", "engine", "customers", "warnings", "metrics", "timeline"} <= set(
        found
    )
    assert {"mean", "ci_low", "ci_high", "predicted", "basis", "verdict"} <= set(
        found["metrics"]["own_wait"]
    )
    assert {"time", "own_wait", "servers"} <= set(found["timeline"][0])
    (tmp_path / "here" / "report.html").unlink()
    assert cli("report", "here").status == 0
    assert (tmp_path / "here" / "report.html").exists()


def test_a_new_scenario_runs_and_ends_with_a_sentence_and_the_report():
    assert cli("new", "admission", "-o", "mine.toml").status == 0
    *_, sentence, report = cli("run", "mine.toml", *SHORT).out.splitlines()
    assert sentence.startswith("Admit while fewer than 6 are present")
    assert report.startswith("Report: ")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "netwrk"], "Did you mean network?"),
        (["run", "network", "--set", "run.seed"], "KEY=VALUE"),
        (["run", "network", "--workers", "0"], "workers"),
        (["run", "network", "--set", "run.horizon=1e13"], "Use a shorter horizon"),
        (["new", "shop"], "Choose from"),
        (["report", "."], "not a finished run folder"),
    ],
)
def test_bad_input_is_one_message_and_status_2(arguments, message):
    ending = cli(*arguments, "--json")
    assert (ending.status, ending.out, ending.err.count("Error")) == (2, "", 1)
    assert message in ending.err


def test_check_fails_only_when_an_exact_prediction_differs(monkeypatch):
    assert cli("run", "network", "--set", "market.retry_rate=10", *SHORT, "--check").status == 0
    right = Network.steady_state

    def wrong(self, world, policy, quick):
        return replace(
            right(self, world, policy, quick), predictions={"utilization": Prediction(0.5)}
        )

    monkeypatch.setattr(Network, "steady_state", wrong)
    assert cli("run", "network", *SHORT, "--check").status == 1
    assert cli("run", "network", *SHORT).status == 0


def test_names_are_printed_as_they_were_typed():
    assert (
        "[bold]=1+1" in cli("solve", "pooling", "--set", 'market.firms.North.name="[bold]=1+1"').out
    )


def test_help_loads_nothing_heavy():
    heavy = "{'numpy', 'pandas', 'mesa', 'numba', 'pydantic', 'altair'}"
    code = f"import sys, market.cli.main; print({heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


@pytest.mark.slow
def test_solving_does_not_load_the_compiler():
    code = "import sys, market; market.solve('admission'); print('numba' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"


@pytest.mark.slow
def test_an_adapting_run_stores_the_same_files_on_any_number_of_workers(tmp_path):
    short = ["--set", "run.horizon=70", "--set", "run.replications=6"]
    for workers in "12":
        words = ["run", "telemedicine", *short, "--workers", workers, "--out", workers]
        subprocess.check_output([sys.executable, "-m", "market", *words])
    for name in ("summary.json", "timeline.csv", "decisions.csv", "replay.json", "report.html"):
        assert (tmp_path / "1" / name).read_bytes() == (tmp_path / "2" / name).read_bytes()


@pytest.mark.slow
def test_the_demo_finds_no_exact_prediction_wrong_and_the_engines_equal():
    ending = cli("demo", "--check", "--json")
    assert ending.status == 0
    assert list(ending.json["runs"]) == ["network", "pooling", "tandem", "admission", "surplus"]
    assert all(each["largest gap"] < 1e-9 for each in ending.json["engines"])
    assert ending.json["growth"]["growth"]["users"] > 1000
