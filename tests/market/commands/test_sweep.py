import os
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import pytest
from scenario_support import COMMAND, cli, desk, example, local_cluster, run

import market
from market.commands.sweep import command as sweeping

SHORT = {"horizon": 100, "replications": 3}
SCENARIO = example("network", run=SHORT)
THIS_CHECKOUT = os.environ | {"PYTHONPATH": str(Path(market.__file__).parents[1])}
MANY = [
    "network",
    "--set",
    "run.horizon=400",
    "--set",
    "run.replications=4",
    "--vary",
    "actual.online_rate=5:24:120",
]


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def lines(folder):
    journal = folder / "finished.jsonl"
    return journal.read_bytes().count(b"\n") if journal.exists() else 0


@pytest.fixture(scope="module")
def left_alone(tmp_path_factory):
    folder = tmp_path_factory.mktemp("alone") / "sweep"
    assert cli("sweep", *MANY, "--workers", 1, "--out", folder).status == 0
    return (folder / "cases.csv").read_bytes()


def test_a_grid_gives_a_row_a_case_with_what_a_run_would_give(tmp_path):
    vary = ["--vary", "actual.online_rate=5:20:4", "--vary", "policy.servers=6,7"]
    rows = cli(
        "sweep",
        "network",
        "--set",
        "run.horizon=100",
        "--set",
        "run.replications=3",
        *vary,
        "--json",
        "-o",
        tmp_path / "s",
    ).json["rows"]
    assert [tuple(row["settings"].values()) for row in rows] == [
        (rate, size) for rate in (5, 10, 15, 20) for size in (6, 7)
    ]
    alone = run("network", actual={"online_rate": 10}, policy={"servers": 6}, run=SHORT).to_dict()
    assert rows[2]["metrics"]["own_wait"] == alone["metrics"]["own_wait"]
    assert (rows[6]["status"], rows[6]["reason"][-17:]) == ("unstable", "spare for only 18")
    assert (
        len(pd.read_csv(tmp_path / "s" / "cases.csv"))
        == len(pd.read_parquet(tmp_path / "s" / "cases.parquet"))
        == 8
    )


def test_changing_market_plans_anew_and_changing_actual_does_not():
    sizes = [
        market.sweep(SCENARIO, {key: [1, 4]}).table["policy.servers"].tolist()
        for key in ("market.rejection_cost", "actual.rejection_cost")
    ]
    assert sizes == [[5, 7], [7, 7]]


@pytest.mark.parametrize("design", ["lhs", "sobol"])
def test_a_drawn_design_puts_one_case_in_each_stratum(design):
    vary = {"actual.online_rate": "4:12", "policy.servers": "6:9"}
    table = market.sweep(SCENARIO, vary, design=design, samples=8).table
    assert sorted(table["actual.online_rate"] // 1) == list(range(4, 12))
    assert sorted(table["policy.servers"]) == [6, 6, 7, 7, 8, 8, 9, 9]


def test_a_users_table_of_cases_as_a_spreadsheet_saves_it(tmp_path):
    (path := tmp_path / "cases.csv").write_text(
        "actual.online_rate;policy.sizing\r\n7,5;retry\r\n;paper\r\n-1;\r\n", "utf-8-sig"
    )
    rows = market.sweep(SCENARIO, cases=path).to_dict()["rows"]
    assert [row["settings"] for row in rows[:2]] == [
        {"actual.online_rate": 7.5, "policy.sizing": "retry"},
        {"policy.sizing": "paper"},
    ]
    assert (rows[2]["status"], rows[2]["metrics"]) == ("failed", {})
    assert "must be above 0" in rows[2]["reason"]


@pytest.mark.parametrize(
    ("vary", "message"),
    [
        ({}, "nothing to vary"),
        ({"actual.onlin_rate": "1,2"}, "Did you mean online_rate?"),
        ({"actual.online_rate": "5:20"}, "needs a number of points"),
        ({"actual.online_rate": "5:20:x"}, "LOW:HIGH:POINTS"),
        ({"actual.online_rate": "5:20:1000", "run.seed": "1:1000:1000"}, "limit is 100,000"),
        ({"actual.online_rate": "5:20:99999999999"}, "limit is 100,000"),
    ],
)
def test_a_bad_design_is_refused_at_once(vary, message):
    with pytest.raises(market.InputError, match=message):
        market.sweep(SCENARIO, vary)


def test_resuming_with_another_scenario_is_refused_with_the_reason(tmp_path):
    vary = {"policy.servers": [6, 7]}
    first = market.sweep(SCENARIO, vary, out=tmp_path)
    assert market.sweep(SCENARIO, vary, out=tmp_path).to_dict() == first.to_dict()
    with pytest.raises(market.InputError, match=r"market\.own_rate was 7 and is now 6"):
        market.sweep(example(SCENARIO, market={"own_rate": 6}), vary, out=tmp_path)


def test_ctrl_c_keeps_the_finished_cases_and_they_are_not_run_again(tmp_path, monkeypatch):
    scenario, vary, done, simulate = (
        desk(0.5, run=SHORT),
        {"run.seed": [1, 2, 3]},
        [],
        sweeping.evaluate,
    )

    def counted(case, *rest, **options):
        done.append(case.run.seed)
        if len(done) == 3:
            raise KeyboardInterrupt
        return simulate(case, *rest, **options)

    monkeypatch.setattr(sweeping, "evaluate", counted)
    assert market.sweep(scenario, vary, out=tmp_path, workers=1).table["status"].tolist() == [
        "ok",
        "ok",
        "not run",
    ]
    assert set(market.sweep(scenario, vary, out=tmp_path, workers=1).table["status"]) == {"ok"}
    assert done == [1, 2, 3, 3]


@pytest.mark.skipif(sys.platform == "win32", reason="no SIGKILL")
@pytest.mark.slow
def test_a_sweep_that_is_killed_resumes_on_two_workers_to_the_same_table(tmp_path, left_alone):
    folder = tmp_path / "sweep"
    with subprocess.Popen([*COMMAND, "sweep", *MANY, "--workers", "1", "--out", folder]) as sweep:
        wait_until(lambda: lines(folder))
        sweep.send_signal(signal.SIGKILL)
    assert 0 < lines(folder) < 120
    with (folder / "finished.jsonl").open("a") as journal:
        journal.write('["a line cut sh')
    assert cli("sweep", *MANY, "--workers", 2, "--out", folder).status == 0
    assert (folder / "cases.csv").read_bytes() == left_alone


@pytest.mark.filterwarnings("ignore::ResourceWarning")
@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_table_though_a_worker_is_killed(tmp_path, left_alone):
    folder = tmp_path / "sweep"
    with local_cluster(0) as cluster:
        address = cluster.scheduler_address
        worker = [
            sys.executable,
            "-m",
            "distributed.cli.dask_worker",
            address,
            "--no-nanny",
            "--no-dashboard",
            "--nthreads",
            "1",
            "--host",
            "127.0.0.1",
        ]
        workers = [
            subprocess.Popen(
                worker,
                stderr=subprocess.DEVNULL,
                cwd=tmp_path,
                env=THIS_CHECKOUT | {"DASK_TEMPORARY_DIRECTORY": str(tmp_path)},
            )
            for _ in range(2)
        ]
        try:
            cluster.wait_for_workers(2, timeout=120)
            with subprocess.Popen(
                [*COMMAND, "sweep", *MANY, "--scheduler", address, "--out", folder],
                stdout=subprocess.DEVNULL,
            ) as sweep:
                wait_until(lambda: lines(folder) >= 5 or sweep.poll() is not None)
                workers[0].kill()
                assert 0 < lines(folder) < 120
            assert sweep.returncode == 0
        finally:
            for each in workers:
                each.kill()
                each.wait()
    assert (folder / "cases.csv").read_bytes() == left_alone


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::ResourceWarning")
def test_a_lost_scheduler_is_one_message_whose_advice_resumes(tmp_path, left_alone):
    with local_cluster(1) as cluster:
        sweep = subprocess.Popen(
            [*COMMAND, "sweep", *MANY, "--scheduler", cluster.scheduler_address],
            stderr=subprocess.PIPE,
            text=True,
            cwd=tmp_path,
            env=THIS_CHECKOUT,
        )
        wait_until(lambda: any(map(lines, tmp_path.glob("runs/out/*"))))
        cluster.sync(cluster.scheduler.close)
    (message,) = sweep.communicate(timeout=120)[1].splitlines()
    assert sweep.returncode == 2
    folder = tmp_path / re.search(r"was lost.* --out (\S+) resumes", message)[1]
    assert 0 < lines(folder) < 120
    assert cli("sweep", *MANY, "--workers", 1, "--out", folder).status == 0
    assert (folder / "cases.csv").read_bytes() == left_alone


def test_a_table_may_have_capitals_units_and_notes_and_its_errors_name_it(tmp_path):
    path = tmp_path / "cases.csv"
    path.write_text("ACTUAL.ONLINE_RATE,Policy.Servers,Notes\n1/h,doctors,\n7.5,6,slow\n", "utf-8")
    (row,) = market.sweep(SCENARIO, cases=path).to_dict()["rows"]
    assert row["settings"] == {"actual.online_rate": 7.5, "policy.servers": 6}
    for text, message in [
        ("actual.onlin_rate\n7\n", "unknown key"),
        ("Notes\nx\n", "no column sets"),
    ]:
        path.write_text(text, "utf-8")
        with pytest.raises(market.InputError, match=rf"cases\.csv: .*{message}"):
            market.sweep(SCENARIO, cases=path)


def test_a_missing_extra_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(market.InputError, match=r"\.\[cluster\]"):
        market.sweep(SCENARIO, {"run.seed": [1]}, scheduler="tcp://127.0.0.1:1")


def test_the_best_case_is_stable_and_keeps_the_promises():
    # After the step 2 servers are overloaded. Erlang C gives waits of 1.4 with 3, and 0.21 with 4.
    step = {"key": "streams.calls.arrival_rate", "shape": "step", "start": 500, "to": 2.5}
    scenario = desk(
        1,
        facility={"server_cost": 1},
        changes=[step],
        promises=[{"metric": "wait", "at_most": 0.6}],
        run={"horizon": 1000, "period": 250, "replications": 8},
    )
    result = market.sweep(scenario, {"market.facilities.desk.servers": [2, 3, 4, 5]}, workers=1)
    assert result.table["status"].tolist() == ["unstable", "ok", "ok", "ok"]
    assert result.table["broken_promises"].tolist()[1:] == ["wait at most 0.6", "", ""]
    assert "that keeps the promises is the one with 4 servers at desk" in result.summary


def test_a_case_keeps_its_name_and_a_lucky_input_is_not_called_the_best(tmp_path):
    scenario, path = desk(0.5, {"price": 1}, run=SHORT), tmp_path / "cases.csv"
    path.write_text("Name,actual.streams.calls.arrival_rate\n007,0.2\nBoom,0.6\n", "utf-8")
    result = market.sweep(scenario, cases=path, workers=1, out=tmp_path / "out")
    assert result.table["name"].tolist() == ["007", "Boom"]
    assert result.to_dict()["best_case"] is None
    assert "best" not in result.summary and 'with "Boom"' in result.summary
    again = market.sweep(scenario, cases=tmp_path / "out" / "cases.csv", workers=1)
    assert [row["name"] for row in again.to_dict()["rows"]] == ["007", "Boom"]


def test_equal_cases_have_no_best():
    result = market.sweep(
        desk(0.5, run=SHORT), {"market.streams.calls.priority": [1, 2]}, workers=1
    )
    assert "best" not in result.summary
    assert any("priority" in each and "no effect" in each for each in result.warnings)


def test_a_price_is_called_fixed_only_where_demand_ignores_it():
    fixed = market.sweep(desk(0.5, run=SHORT), {"market.streams.calls.price": [1, 9]}, workers=1)
    tandem = market.load("tandem", {"run.horizon": 100})
    answered = market.sweep(tandem, {"policy.price": [15, 20]}, workers=1)
    assert "demand is fixed" in fixed.summary
    assert "is fixed" not in answered.summary


@pytest.mark.parametrize(("held", "fixed"), [({}, False), ({"providers": 10}, True)])
def test_pay_is_said_to_move_no_provider_only_where_the_table_agrees(held, fixed):
    spread = {"shape": "uniform", "low": 2, "high": 12}
    platform = {"request_rate": 20, "value": 15, "providers": 40, "service_rate": 2}
    scenario = {
        "kind": "platform",
        "market": platform | {"reservation": spread, "queue": False},
        "policy": {"price": 10, "payout": 4} | held,
        "run": {"horizon": 20, "replications": 2},
    }
    result = market.sweep(scenario, {"policy.payout": [4, 8]}, workers=1)
    assert (result.table["active_providers"].round().nunique() == 1) == fixed
    assert ("no provider leaves or comes" in result.summary) == fixed


def test_the_best_case_is_not_one_that_members_would_leave():
    # A member needs waiting_cost * load / (service_rate - own_rate) = 15 * 0.7 / 3 = 3.5.
    network = market.load("network", {"run.horizon": 50, "run.replications": 2})
    result = market.sweep(network, {"policy.payout": [1, 4, 20]}, workers=1)
    assert result.table["platform_profit"].idxmax() == 0
    assert "leaving out 1 " in result.summary and result.to_dict()["best_case"] == 2
