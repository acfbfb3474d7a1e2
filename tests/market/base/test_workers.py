"""Worker processes are shared by all who ask for them."""

import threading

import pytest

from market.base.scheduler import ITEM_CORES, LocalWorkers, ordered


def test_an_item_that_is_alone_may_use_every_core():
    seen = []
    LocalWorkers(3).work_off(ordered(lambda _: ITEM_CORES.get(), [0], seen.append))
    assert seen == [3]
    assert ITEM_CORES.get() == 1


def test_outputs_keep_their_order():
    seen = []
    backlog = ordered(abs, range(0, -50, -1), lambda output: not seen.append(output))
    LocalWorkers(2, threading.Event()).work_off(backlog)
    assert seen == list(range(50))


def test_an_error_in_this_thread_stops_the_others():
    stopped, done = threading.Event(), []

    def slow(item):
        if item == 0:
            raise KeyError
        stopped.wait(30)
        done.append(item)

    with pytest.raises(KeyError):
        LocalWorkers(2, stopped).work_off(ordered(slow, range(50), lambda _: True))
    assert stopped.is_set()
    assert len(done) <= 1
