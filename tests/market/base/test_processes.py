"""Workers, in whatever folder and process they are asked for. Each test is a program of its own."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import market

pytestmark = pytest.mark.skipif(os.name != "posix", reason="it forks, and sends signals")

CHECKOUT = Path(market.__file__).parents[1]
# What the programs begin with. `others` has another process do at least one of two items.
OPENING = """
import multiprocessing, os, signal, sys, time
from market.base.scheduler import LocalWorkers, ordered

def others(task=os.getpid):
    seen = []
    work = ordered(lambda wait: time.sleep(wait) or task(), [0.3, 0], lambda x: not seen.append(x))
    LocalWorkers(2).work_off(work)
    return set(seen) - {os.getpid()}
"""


def python(*arguments, cwd, **options):

    return subprocess.run(
        [sys.executable, *map(str, arguments)],
        cwd=cwd,
        env=os.environ | {"PYTHONPATH": str(CHECKOUT)},
        capture_output=True,
        text=True,
        timeout=600,
        **options,
    )


@pytest.fixture
def cluttered(tmp_path):
    for folder in ("runs/out", "market"):
        (tmp_path / "work" / folder).mkdir(parents=True)
    for name in ("queue", "random", "signal", "typing", "pathlib", "numpy"):
        (tmp_path / "work" / f"{name}.py").write_text(f"raise SystemExit('my own {name}.py')")
    return tmp_path / "work"


def test_python_m_market_ignores_the_current_folder(cluttered):
    ending = python("-m", "market", "new", "admission", cwd=cluttered)
    assert (ending.returncode, ending.stderr) == (0, "")


def test_workers_ignore_the_current_folder_and_find_the_scripts_modules(tmp_path, cluttered):
    (tmp_path / "mine.py").write_text("import os\ndef where(): return os.getpid()")
    (tmp_path / "script.py").write_text(f"{OPENING}\nimport mine\nprint(len(others(mine.where)))")
    ending = python(tmp_path / "script.py", cwd=cluttered)
    assert (ending.stdout, ending.stderr) == ("1\n", "")


@pytest.mark.slow
def test_children_that_are_forked_after_a_run_work_too(tmp_path):
    code = """
def count(_=None):
    print(len(others()), flush=True)

count()
forking = multiprocessing.get_context("fork")
with forking.Pool(1) as pool:
    pool.map(count, [0])
child = forking.Process(target=count)
child.start()
child.join()
if os.fork() == 0:
    count()
    sys.exit()
os.wait()
count()
"""
    ending = python("-W", "ignore::DeprecationWarning", "-c", OPENING + code, cwd=tmp_path)
    assert (ending.stdout.split(), ending.stderr) == (["1", "0", "1", "1", "1"], "")


@pytest.mark.slow
def test_a_run_leaves_the_callers_settings_alone(tmp_path):
    code = """
import gc, multiprocessing, os, signal, sys

def settings():
    return (
        multiprocessing.get_start_method(allow_none=True),
        dict(os.environ),
        signal.getsignal(signal.SIGINT),
        signal.pthread_sigmask(signal.SIG_BLOCK, []),
        sys.unraisablehook,
        sys.getswitchinterval(),
        gc.get_threshold(),
    )

for name in [each for each in os.environ if each.startswith("KMP")]:  # the tests have set it
    del os.environ[name]
before = settings()
import market
short = {"run.horizon": 20, "run.replications": 3, "run.engine": "agents"}
market.run(market.load("admission", short), workers=2)
assert settings() == before, (settings()[0], os.environ.items() ^ before[1].items())
"""
    assert python("-c", code, cwd=tmp_path).stderr == ""


def test_a_ctrl_c_while_a_worker_starts_does_not_reach_it(tmp_path):
    code = """
import os, signal, time
from concurrent.futures import ThreadPoolExecutor
from market.base.workers import processes

signal.signal(signal.SIGINT, lambda *_: None)
with processes(1) as pool, ThreadPoolExecutor(1) as thread:
    answer = thread.submit(pool.call, abs, -3)
    while not answer.done():
        os.killpg(0, signal.SIGINT)
        time.sleep(0.01)
print(answer.result())
"""
    ending = python("-c", code, cwd=tmp_path, start_new_session=True)
    assert (ending.stdout, ending.stderr) == ("3\n", "")


@pytest.mark.slow
def test_the_result_is_printed_and_stored_though_drawing_kills_the_process(tmp_path):
    code = """
import os
from market.cli.start import main
from market.render import html
html.render = lambda page: os._exit(9)
main()
"""
    ending = python("-c", code, "solve", "admission", "--out", "here", cwd=tmp_path)
    assert ending.returncode == 9
    assert market.read(tmp_path / "here").summary in ending.stdout


@pytest.mark.slow
def test_workers_run_a_rule_as_it_is_after_a_reload(tmp_path):
    code = """
import importlib, pathlib, market

pathlib.Path("mine.py").write_text("def admit(present): return True")
import mine
scenario = market.load("admission", {"run.horizon": 20, "run.replications": 3})
market.run(scenario, workers=2, policies={"admission": mine.admit})
pathlib.Path("mine.py").write_text("def admit(present): return present < 1")
importlib.reload(mine)
two, one = (market.run(scenario, workers=n, policies={"admission": mine.admit}) for n in (2, 1))
assert two.metrics.equals(one.metrics)
"""
    ending = python("-c", code, cwd=tmp_path)
    assert ending.returncode == 0, ending.stderr
