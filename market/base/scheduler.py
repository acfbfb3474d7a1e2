"""The one scheduler of parallel work: replications, the cases of experiments, and the papers.

A `Backlog` holds the items, and hands them out in batches. `LocalWorkers` works it off on this
machine, as `experiments.cluster.Cluster` does on Dask. The calling thread takes batches itself,
so a short job ends before any process has to start.
"""

import math
import pickle
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from functools import lru_cache, partial
from types import ModuleType
from typing import Any, Generic, TypeVar

import cloudpickle
from loky.backend.reduction import dumps

from analytics.errors import InputError
from analytics.threads import one_thread
from market.base.fingerprint import is_users
from market.base.interrupts import interruptible, uninterrupted
from market.base.workers import Processes, cores, may_start_processes, processes

Item = TypeVar("Item")
Output = TypeVar("Output")

# A batch is long enough to be worth sending, and short enough that a Ctrl-C loses little.
_BATCH_SECONDS, _LARGEST_BATCH = 0.3, 20
_WORTH_PROCESSES = 3.0  # seconds of work left, against about two to start them
_TRIES = 3
# How many cores a task may use for its item: all the workers' if there is one item, or else one.
ITEM_CORES = ContextVar("ITEM_CORES", default=1)


@one_thread()
def run_batch(
    task: Callable[[Item], Output], batch: dict[int, Item]
) -> tuple[dict[int, Output], float]:
    """Return each item's output by its number, and the seconds that they took."""
    start = time.perf_counter()
    return {at: task(item) for at, item in batch.items()}, time.perf_counter() - start


def pickled(task: object) -> bytes:
    """Return a task for another process, with the user's own code as it is now.

    A worker may be unable to import the user's modules, and would not see a value that was changed
    after the import. So they are sent too, unless they hold something that cannot be, like a lock.
    """
    with suppress(TypeError, pickle.PicklingError), _users_modules_by_value():
        return bytes(dumps(task))
    try:
        return bytes(dumps(task))
    except (TypeError, pickle.PicklingError) as error:
        raise InputError(
            f"your own code cannot be sent to other processes ({error}). Have it use only plain "
            "values, or keep it in this process with workers=1."
        ) from None


@contextmanager
def _users_modules_by_value() -> Iterator[None]:
    loaded = {name: x for name, x in list(sys.modules.items()) if type(x) is ModuleType}
    own = [x for name, x in loaded.items() if name == x.__name__ != "__main__" and is_users(x)]
    for module in own:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in own:
            cloudpickle.unregister_pickle_by_value(module)


@lru_cache(maxsize=1)
def _unpickled(task: bytes) -> Any:
    """Return a worker's copy of a task, which keeps its caches from one batch to the next."""
    return pickle.loads(task)


def _run_pickled(task: bytes, batch: dict[int, Item]) -> tuple[dict[int, Any], float]:
    return run_batch(_unpickled(task), batch)


class Backlog(Generic[Item, Output]):
    """The items still to do, handed out in batches to whichever thread is free.

    Args:
        task: Turns an item into its output.
        items: They are numbered from 0.
        keep: Takes each batch's outputs by number, from one thread at a time.
    """

    def __init__(
        self,
        task: Callable[[Item], Output],
        items: Iterable[Item],
        keep: Callable[[dict[int, Output]], None],
    ) -> None:
        self.task, self._keep = task, keep
        self._waiting = deque(enumerate(items))
        self._pace = _BATCH_SECONDS  # the seconds that a recent item took
        self._taking, self._keeping = threading.Lock(), threading.Lock()

    @property
    def seconds_left(self) -> float:
        return len(self._waiting) * self._pace

    def __len__(self) -> int:
        return len(self._waiting)

    def take(self, takers: int) -> dict[int, Item]:
        """Return the next batch, which is empty when none is left.

        Batches shrink towards the end, so that all the ``takers`` finish at about the same time.
        """
        with self._taking:
            fair = math.ceil(len(self._waiting) / (2 * takers))
            size = min(max(int(_BATCH_SECONDS / self._pace), 1), fair, _LARGEST_BATCH)
            return dict(self._waiting.popleft() for _ in range(size))

    @one_thread()
    def run_here(self, batch: dict[int, Item]) -> None:
        """Do a batch in this thread. After Ctrl-C, what it had finished is kept."""
        outputs, start = {}, time.perf_counter()
        try:
            for at, item in batch.items():
                with interruptible():  # an output that a Ctrl-C may have changed is not kept
                    output = self.task(item)
                outputs[at] = output
        finally:
            if outputs:
                self.finish(outputs, time.perf_counter() - start)

    def finish(self, outputs: dict[int, Output], seconds: float) -> None:
        """Keep a batch's outputs, and size the next batches by the time that it took."""
        with uninterrupted(), self._keeping:
            self._keep(outputs)
        self._pace = max(seconds / len(outputs), self._pace / 2, 1e-6)

    def drop(self) -> None:
        """Hand out nothing more."""
        with self._taking:
            self._waiting.clear()


class LocalWorkers:
    """This machine's cores. The calling thread is the first worker, so it starts at once.

    Args:
        workers: How many to use. By default one for each core, but processes are started only
            once the work that is left would take longer than starting them.
        threads: If given, the other workers are threads, not processes, which suits work that
            releases the interpreter lock. The event is set when they should give up.
    """

    def __init__(self, workers: int | None, threads: threading.Event | None = None) -> None:
        self._count, self._threads = workers or cores(), threads
        self._others = self._count - 1 if threads or may_start_processes() else 0
        self._wanted = workers is not None or threads is not None

    def work_off(self, backlog: Backlog[Item, Output]) -> None:
        """Do all the items. An error or a Ctrl-C stops every worker."""
        if len(backlog) == 1:
            self._run_alone(backlog)
            return
        start, others = time.perf_counter(), list[Future[None]]()
        with interruptible(), ExitStack() as stack:
            try:
                while batch := backlog.take(self._count):
                    slow = time.perf_counter() > start + _BATCH_SECONDS
                    self._wanted |= slow and backlog.seconds_left > _WORTH_PROCESSES
                    if self._wanted and self._others and not others:
                        others = self._start_others(backlog, stack)
                    backlog.run_here(batch)
                for other in others:
                    while not wait([other], 0.2).done:  # on Windows, an endless wait ignores Ctrl-C
                        pass
                    other.result()
            except BaseException:
                backlog.drop()
                if self._threads:
                    self._threads.set()
                raise

    def _run_alone(self, backlog: Backlog[Item, Output]) -> None:
        before = ITEM_CORES.set(self._count)
        try:
            backlog.run_here(backlog.take(1))
        finally:
            ITEM_CORES.reset(before)

    def _start_others(self, backlog: Backlog[Item, Output], stack: ExitStack) -> list[Future[None]]:
        """Start a thread for each other worker. It does batches, or sends them to a process."""
        threads = stack.enter_context(ThreadPoolExecutor(self._others))
        do: Callable[[dict[int, Item]], None] = backlog.run_here
        if not self._threads:
            pool = stack.enter_context(processes(self._others))
            # The task is pickled now, since this thread goes on to fill its caches.
            do = partial(_send, pool, pickled(backlog.task), backlog)
        return [threads.submit(self._feed, backlog, do) for _ in range(self._others)]

    def _feed(self, backlog: Backlog[Item, Output], do: Callable[[dict[int, Item]], None]) -> None:
        try:
            while batch := backlog.take(self._count):
                do(batch)
        except BaseException:
            backlog.drop()  # so that the error is raised soon
            raise

    def close(self) -> None:
        """Do nothing: the processes stay ready for the next call, and end by themselves."""


def _send(
    pool: Processes,
    task: bytes,
    backlog: Backlog[Item, Output],
    batch: dict[int, Item],
    tries: int = _TRIES,
) -> None:
    """Have another process do a batch. If a worker dies, try its items again one by one."""
    try:
        outputs, seconds = pool.call(_run_pickled, task, batch)
    except BrokenExecutor:
        if tries == 1:
            raise InputError(
                f"worker processes died {_TRIES} times over the same work, perhaps for lack of "
                "memory, so there is no answer. Free some memory, or use fewer with --workers."
            ) from None
        for at, item in batch.items():
            _send(pool, task, backlog, {at: item}, tries - 1)
    else:
        backlog.finish(outputs, seconds)


def ordered(
    task: Callable[[Item], Output], items: Sequence[Item], take: Callable[[Output], bool]
) -> Backlog[Item, Output]:
    """Return a backlog that passes its outputs to ``take`` in order, until that returns False.

    The order is that of the items, whichever ends first, so no sum depends on the workers.
    """
    early: dict[int, Output] = {}
    due = 0

    def keep(outputs: dict[int, Output]) -> None:
        nonlocal due
        early.update(outputs)
        while due in early:
            due = due + 1 if take(early.pop(due)) else -1
        if due < 0:
            backlog.drop()

    backlog = Backlog(task, items, keep)
    return backlog
