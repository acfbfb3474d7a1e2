"""No case of an experiment is dropped in silence, and a Ctrl-C is never a failed case."""

import os
import signal
import sys
import time
import weakref
from typing import Annotated

import pydantic
import pytest
from scenario_support import cli, desk

import market
from market.base.interrupts import interruptible
from market.commands.sweep import command as sweeping
from market.experiments.runner import conduct
from market.simulation import rounds

SHORT = ["--set", "run.horizon=20", "--set", "run.replications=3", "--workers", "1"]
SWEEP = ["sweep", "admission", "--vary", "run.seed=1,2,3", *SHORT, "--json"]


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell may ignore it
    yield
    signal.signal(signal.SIGINT, before)


def ctrl_c(_=None):
    signal.raise_signal(signal.SIGINT)


def in_a_serializer():
    pydantic.TypeAdapter(Annotated[int, pydantic.PlainSerializer(lambda _: ctrl_c())]).dump_python(
        1
    )


def in_a_callback():
    target = set()
    reference = weakref.ref(target, ctrl_c)
    del target, reference


def in_a_finalizer():
    type("Doomed", (), {"__del__": ctrl_c})()


def at_second_call(monkeypatch, module, name, event):
    function, calls = getattr(module, name), []

    def patched(*arguments, **options):
        calls.append(None)
        if len(calls) == 2:
            event()
        return function(*arguments, **options)

    monkeypatch.setattr(module, name, patched)


@pytest.mark.parametrize("landing", [in_a_serializer, in_a_callback, in_a_finalizer])
def test_ctrl_c_in_a_case_interrupts_wherever_it_lands(monkeypatch, landing):
    at_second_call(monkeypatch, sweeping, "evaluate", landing)
    ending = cli(*SWEEP)
    assert ending.status == 130
    assert [row["status"] for row in ending.json["rows"]] == ["ok", "not run", "not run"]


@pytest.mark.parametrize("landing", [in_a_serializer, in_a_finalizer])
def test_ctrl_c_in_a_run_keeps_the_finished_replications(monkeypatch, landing):
    at_second_call(monkeypatch, rounds, "replicate", landing)
    ending = cli("run", "admission", *SHORT, "--json")
    assert (ending.status, ending.json["run"]["replications"]) == (130, 1)


def test_a_programs_own_handler_decides_what_ctrl_c_does_and_stays_in_place():
    heard, hook = [], sys.unraisablehook
    signal.signal(signal.SIGINT, own := lambda *_: heard.append("own"))
    with interruptible():
        ctrl_c()
    assert (heard, signal.getsignal(signal.SIGINT), sys.unraisablehook) == (["own"], own, hook)


def test_a_case_that_crashes_leads_the_answer_and_gives_status_1(monkeypatch):
    at_second_call(monkeypatch, sweeping, "evaluate", lambda: 1 / 0)
    for _ in ("fresh", "from the finished folder"):
        ending = cli(*SWEEP, "--out", "here")
        assert ending.status == 1
        assert ending.json["summary"].startswith("1 of the 3 cases crashed")
        assert "ZeroDivisionError" in ending.json["warnings"][0]


def careless(task):
    """Return an experiment that ignores how its cases ended."""

    def experiment(runner):
        runner.map("Trying", task, None, range(4))
        return market.solve("admission")

    return experiment


def test_refused_cases_show_even_if_the_experiment_ignores_them():
    def task(_, case):
        if case % 2:
            raise market.InputError(f"{case} is odd")
        return {"status": "ok"}

    (warning,) = conduct(careless(task), market.load(desk(0.5)), {}, None, 1, None).warnings
    assert warning.startswith("2 of the 4 cases") and warning.endswith("1 is odd")


@pytest.mark.slow
def test_a_case_that_is_lost_with_its_workers_stops_the_experiment_and_resumes(tmp_path):
    parent, died = os.getpid(), tmp_path / "died"

    def task(_, case):
        if os.getpid() != parent:
            died.touch()
            os._exit(1)
        while not died.exists():
            time.sleep(0.05)
        return {"status": "ok"}

    scenario = market.load(desk(0.5))
    with pytest.raises(market.InputError, match=r"worker processes died.*--out here resumes"):
        conduct(careless(task), scenario, {}, "here", 2, None)
    assert conduct(careless(task), scenario, {}, "here", 1, None).warnings == []
