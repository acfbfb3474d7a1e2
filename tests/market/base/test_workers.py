"""Worker processes are shared by all who ask for them."""

import copy
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pytest

from market.base.scheduler import ITEM_CORES, LocalWorkers, ordered
from market.base.workers import Ahead, processes


def test_every_thread_gets_the_same_pool():
    with ThreadPoolExecutor(1) as other:
        assert other.submit(processes, 1).result() is processes(1)


def test_an_item_that_is_alone_may_use_every_core():
    seen = []
    LocalWorkers(3).work_off(ordered(lambda _: ITEM_CORES.get(), [0], seen.append))
    assert seen == [3]
    assert ITEM_CORES.get() == 1


def test_others_begin_while_this_thread_is_busy_and_outputs_keep_their_order():
    seen, begun = [], threading.Event()

    def take(output):
        seen.append(output)
        begun.set()
        return True

    with LocalWorkers(2, threading.Event()).begin(ordered(abs, range(0, -50, -1), take)) as finish:
        assert begun.wait(30)
        finish()
    assert seen == list(range(50))


def test_an_error_before_this_thread_joins_in_stops_the_others():
    stopped, done = threading.Event(), []

    def slow(item):
        stopped.wait(30)
        done.append(item)

    backlog = ordered(slow, range(50), lambda _: True)
    with pytest.raises(KeyError), LocalWorkers(2, stopped).begin(backlog):
        raise KeyError
    assert stopped.is_set()
    assert len(done) <= 1


def test_early_workers_leave_no_thread_that_the_exit_could_cut_short():
    code = """
import threading
from market.base import workers
workers.start_early(2, "json")
workers.stop_early_workers()
print([each.name for each in threading.enumerate() if each.daemon])
"""
    ending = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (ending.stdout, ending.stderr) == ("[]\n", "")


@pytest.mark.skipif(sys.platform == "win32", reason="it has no process groups")
def test_a_ctrl_c_while_an_early_worker_starts_does_not_reach_it():
    code = """
import os, signal, time
from market.base import workers
signal.signal(signal.SIGINT, lambda *_: None)
workers.start_early(2, "json")
for _ in range(30):
    os.killpg(0, signal.SIGINT)
    time.sleep(0.01)
print(workers.processes(1).submit(abs, -3).result())
workers.stop_early_workers()
"""
    ending = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, start_new_session=True
    )
    assert (ending.stdout, ending.stderr) == ("3\n", "")


def test_other_workers_wait_until_all_is_ready_and_end_if_it_never_is():
    ready, done = threading.Event(), []
    workers = LocalWorkers(2, threading.Event())
    with workers.begin(ordered(abs, [-1, -2, -3], lambda x: not done.append(x)), ready) as finish:
        time.sleep(0.1)
        assert done == []
        ready.set()
        finish()
    assert done == [1, 2, 3]
    never = ordered(abs, [-4, -5], done.append)
    with pytest.raises(KeyboardInterrupt), workers.begin(never, threading.Event()):
        raise KeyboardInterrupt
    assert done == [1, 2, 3]


def test_a_task_done_ahead_is_sent_as_it_was_made_whatever_changes_meanwhile():
    code = """
from functools import partial
from market.base import workers
workers.start_early(2, "json")
cache = {"a": 1}
ahead = workers.Ahead(partial(sorted, cache))
cache["b"] = 2
ahead.begin()
print(ahead())
workers.stop_early_workers()
"""
    ending = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (ending.stdout, ending.stderr) == ("['a']\n", "")


def test_a_task_that_was_never_sent_can_be_copied():
    assert copy.deepcopy(Ahead(partial(abs, -3)))() == 3
