"""Worker processes: how many, and how they are started and stopped."""

import pickle
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager, nullcontext, suppress
from functools import lru_cache
from importlib import import_module
from multiprocessing import resource_tracker
from types import ModuleType
from typing import Generic, TypeVar

import loky
from loky.backend.reduction import dumps

from analytics.errors import InputError
from market.base import limits
from market.base.imports import collect_garbage_seldom, importing

Output = TypeVar("Output")

# One thread in each worker: the cores are already shared out among the workers.
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
# Loky would take a worker that grows by 300 MB for leaking, restart it, and print a warning.
_LARGE_CASES = {"LOKY_MAX_MEMORY_LEAK_SIZE": "4e9"}
# Loky keeps a pool for each thread that asks for one. So one thread asks for all.
_POOL_KEEPER = ThreadPoolExecutor(1)
_early = 0  # how many workers were started early
KERNEL_COMPILED = threading.Event()
"""Set once this process or an early worker has the kernel. Before that, each would compile it."""


def cores() -> int:
    """Return how many cores this process may use."""
    return int(loky.cpu_count())


def check_workers(workers: int | None) -> None:
    """Refuse a number of workers that cannot be meant."""
    if workers is not None and not (isinstance(workers, int) and 1 <= workers <= limits.WORKERS):
        raise InputError(
            f"workers: {workers} cannot be used. Give a whole number from 1 to {limits.WORKERS}."
        )


def _prepare_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # interrupts are left to the parent
    collect_garbage_seldom()


def processes(workers: int) -> Executor:
    """Return a pool of fresh interpreters, which is kept warm between calls.

    Loky starts them without importing the caller's script again, so a script needs no
    ``__main__`` guard, and it can send them classes that were defined in a notebook.
    """
    options = {"timeout": 30, "initializer": _prepare_worker, "env": _ONE_THREAD | _LARGE_CASES}
    pool: Executor = _POOL_KEEPER.submit(loky.get_reusable_executor, workers, **options).result()
    return pool


def start_early(workers: int | None, module: str) -> None:
    """Have all workers but this one import ``module`` now, while this one does the same."""
    global _early
    check_workers(workers)
    _early = (workers or cores()) - 1
    if _early:
        with uninterrupted():
            pool = processes(_early)
            with _interrupts_blocked():
                for _ in range(_early):
                    pool.submit(_load, module).add_done_callback(_note_loaded)


@contextmanager
def _interrupts_blocked() -> Iterator[None]:
    """Let workers that start in the block miss a Ctrl-C that comes before they can ignore it."""
    if sys.platform == "win32":
        yield
        return
    resource_tracker.ensure_running()  # first, since starting it unblocks them
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _note_loaded(load: Future[bool]) -> None:
    if not load.cancelled() and not load.exception() and load.result():
        KERNEL_COMPILED.set()


def stop_early_workers() -> None:
    """End the workers that were started early, rather than wait for them to end by themselves."""
    global _early
    if not _early:
        return
    pool, _early = processes(_early), 0
    kill(pool, wait=True)
    # Loky leaves this daemon to free a semaphore, and warns of a leak if the exit cuts that short.
    for thread in threading.enumerate():
        if thread.name == "QueueFeederThread":
            thread.join(0.5)


def processes_started() -> bool:
    """Return whether the workers were started early, and so cost nothing more to use."""
    return _early > 0


def load_module(name: str) -> ModuleType:
    """Import a large module: under `importing` in the command line, and plainly in a program."""
    with importing() if processes_started() and name not in sys.modules else nullcontext():
        return import_module(name)


def _load(module: str) -> bool:
    with importing():
        import_module(module)
        import_module("market.kinds.marketplace")  # and with it every kind
        return bool(import_module("market.engines.compiled.engine").load_if_compiled())


class Snapshot(Generic[Output]):
    """A task as it stands now. This thread may fill the task's caches while another sends it."""

    def __init__(self, task: Callable[..., Output]) -> None:
        self._task, self._bytes = task, bytes(dumps(task))

    def __call__(self, *items: object) -> Output:
        return self._task(*items)

    def __reduce__(self) -> tuple[object, ...]:
        return _restored, (self._bytes,)


@lru_cache(maxsize=1)
def _restored(task: bytes) -> object:
    """Return a worker's copy of a task, which keeps its caches from one batch to the next."""
    return pickle.loads(task)


class Ahead(Generic[Output]):
    """A task that a worker who was started early can do before its output is asked for."""

    _lock = threading.Lock()  # one for all, so that a result that holds one can be copied

    def __init__(self, task: Callable[[], Output], here: bool = False) -> None:
        self._task = task
        self._to_send = Snapshot(task) if _early and not here else None
        self._begun: Future[Output] | None = None

    def begin(self) -> None:
        """Send it to a worker, if there is one and it has not been sent."""
        with self._lock:
            if self._to_send and _early and not self._begun:
                self._begun = processes(_early).submit(self._to_send)

    def __call__(self) -> Output:
        if self._begun:
            with suppress(BrokenExecutor, CancelledError):
                return self._begun.result()
        return self._task()


def kill(pool: Executor, wait: bool = False) -> None:
    """Stop a pool of `processes` at once."""
    pool.shutdown(wait=wait, kill_workers=True)  # type: ignore[call-arg]


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold a Ctrl-C back until the block is done, so that it cannot leave sums half added."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    caught: list[int] = []
    before = signal.signal(signal.SIGINT, lambda number, _: caught.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)
    if caught:
        signal.raise_signal(signal.SIGINT)
