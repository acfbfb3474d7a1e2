"""Worker processes: how many, and how they are started and stopped."""

import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError
from contextlib import contextmanager
from multiprocessing import resource_tracker
from multiprocessing.util import Finalize
from typing import TypeVar

import loky
from loky.backend import resource_tracker as loky_resource_tracker

from analytics.errors import InputError
from market.base import limits

Output = TypeVar("Output")

_ENVIRONMENT = {
    # One thread in each worker: the cores are already shared out among the workers.
    **dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"),
    # Loky would take a worker that grows by 300 MB for leaking, restart it, and print a warning.
    "LOKY_MAX_MEMORY_LEAK_SIZE": "4e9",
    # A queue.py in the current folder must not replace Python's own while a worker starts.
    # Once it has started, loky gives it the caller's sys.path.
    "PYTHONSAFEPATH": "1",
}
_IDLE_SECONDS = 30  # after which a worker ends


def cores() -> int:
    """Return how many cores this process may use."""
    return int(loky.cpu_count())


def check_workers(workers: int | None) -> None:
    """Refuse a number of workers that cannot be meant."""
    if workers is not None and not (isinstance(workers, int) and 1 <= workers <= limits.WORKERS):
        raise InputError(
            f"workers: {workers} cannot be used. Give a whole number from 1 to {limits.WORKERS}."
        )


def may_start_processes() -> bool:
    """Return False in a daemon, such as a worker of `multiprocessing.Pool`. Python forbids it."""
    return not multiprocessing.current_process().daemon


class Processes:
    """A pool of fresh interpreters. It starts with the first call, and again if a worker dies.

    Loky starts them without importing the caller's script again, so a script needs no
    ``__main__`` guard, and it can send them classes that were defined in a notebook.
    """

    def __init__(self, count: int) -> None:
        self._count, self._lock = count, threading.Lock()
        self._executor: loky.ProcessPoolExecutor | None = None
        self._killed = False

    def call(self, function: Callable[..., Output], *arguments: object) -> Output:
        """Return what a function returns in a worker.

        Call it from a thread made for the purpose, since it blocks Ctrl-C in that thread.

        Raises:
            BrokenExecutor: If any worker died meanwhile.
        """
        with self._lock:
            if self._killed:
                raise CancelledError
            executor = self._executor = self._executor or self._start()
        _hide_ctrl_c_from_children()
        try:
            output: Output = executor.submit(function, *arguments).result()
        except BrokenExecutor:
            with self._lock:
                if self._executor is executor:
                    self._executor = None
            raise
        return output

    def _start(self) -> loky.ProcessPoolExecutor:
        _start_resource_trackers()
        executor = loky.ProcessPoolExecutor(
            self._count,
            timeout=_IDLE_SECONDS,
            initializer=_prepare_worker,
            initargs=(os.getpid(),),
            env=_ENVIRONMENT,
        )
        # It ends with this object, or before a multiprocessing.Process waits for its children.
        Finalize(self, executor.shutdown, exitpriority=20)
        return executor

    def kill(self) -> None:
        """Stop the workers at once, and for good."""
        with self._lock:
            self._killed = True
        if self._executor:
            self._executor.shutdown(kill_workers=True)


_idle: dict[object, Processes] = {}  # the last pool, by its size, working folder and sys.path


def end_idle_workers() -> None:
    """Have the next work start fresh processes."""
    _idle.clear()


if sys.platform != "win32":
    os.register_at_fork(before=end_idle_workers)  # a child could neither use it nor end it


@contextmanager
def processes(count: int) -> Iterator[Processes]:
    """Lend a pool for the block. It is kept warm for the next, unless the block fails.

    A caller who has moved to another folder, or changed where modules are found, gets a new one.
    """
    inherited = (count, os.path.realpath("."), *sys.path)
    pool = _idle.pop(inherited, None) or Processes(count)
    try:
        yield pool
    except BaseException:
        pool.kill()
        raise
    _idle.clear()
    _idle[inherited] = pool


def _start_resource_trackers() -> None:
    """Start loky's two helper processes with PYTHONSAFEPATH. Its ``env`` does not reach them."""
    before = os.environ.get("PYTHONSAFEPATH")
    os.environ["PYTHONSAFEPATH"] = "1"
    try:
        loky_resource_tracker.ensure_running()
        if os.name == "posix":
            resource_tracker.ensure_running()
    finally:
        if before is None:
            os.environ.pop("PYTHONSAFEPATH", None)
        else:
            os.environ["PYTHONSAFEPATH"] = before


def _hide_ctrl_c_from_children() -> None:
    """Block Ctrl-C in this thread.

    A worker that it starts inherits the block, and so prints no traceback if Ctrl-C comes before
    `_prepare_worker` has run.
    """
    if sys.platform != "win32":
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])


def _prepare_worker(parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # interrupts are left to the parent
    if os.name == "posix":
        threading.Thread(target=_end_with, args=[parent], daemon=True).start()


def _end_with(parent: int) -> None:
    """End this worker when its parent has gone, even if that was killed."""
    while os.getppid() == parent:
        time.sleep(0.5)
    os._exit(1)
