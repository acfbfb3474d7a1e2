"""The one scheduler of parallel work: replications, the cases of experiments, and the papers."""

import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from typing import Generic, TypeVar

from analytics.threads import one_thread
from market.base.workers import Snapshot, cores, kill, processes, uninterrupted

Item = TypeVar("Item")
Output = TypeVar("Output")

_SECONDS, _LARGEST_BATCH = 0.3, 20  # little is lost with such a batch, and sending it costs little
_WORTH_PROCESSES = 3.0  # seconds of work left, against about two to start them
_TRIES = 3
# How many cores the item in hand may use: one, unless it is the only item.
ITEM_CORES = ContextVar("ITEM_CORES", default=1)


@one_thread()
def run_batch(
    task: Callable[[Item], Output], batch: dict[int, Item]
) -> tuple[dict[int, Output], float]:
    """Return each item's output by its number, and the seconds that they took."""
    start = time.perf_counter()
    return {at: task(item) for at, item in batch.items()}, time.perf_counter() - start


class Backlog(Generic[Item, Output]):
    """The items still to do, handed out in batches to whichever thread is free.

    Args:
        task: Turns an item into its output.
        items: They are numbered from 0.
        keep: Takes each batch's outputs by number, from one thread at a time.
        lost: The output of an item that ends every worker that takes it. Without one, that raises.
    """

    def __init__(
        self,
        task: Callable[[Item], Output],
        items: Iterable[Item],
        keep: Callable[[dict[int, Output]], None],
        lost: Output | None = None,
    ) -> None:
        self.task, self.lost, self._keep = task, lost, keep
        self._waiting = deque(enumerate(items))
        self._pace = _SECONDS  # seconds an item, lately
        self._taking, self._keeping = threading.Lock(), threading.Lock()

    @property
    def seconds_left(self) -> float:
        return len(self._waiting) * self._pace

    def __len__(self) -> int:
        return len(self._waiting)

    def take(self, takers: int) -> dict[int, Item]:
        """Return the next batch, which is empty when none is left."""
        with self._taking:
            fair = -(-len(self._waiting) // (2 * takers))
            size = min(max(int(_SECONDS / self._pace), 1), fair, _LARGEST_BATCH)
            return dict(self._waiting.popleft() for _ in range(size))

    @one_thread()
    def run_here(self, batch: dict[int, Item]) -> None:
        """Do a batch in this thread. After Ctrl-C, what it had finished is kept."""
        outputs, start = {}, time.perf_counter()
        try:
            for at, item in batch.items():
                outputs[at] = self.task(item)
        finally:
            if outputs:
                self.finish(outputs, time.perf_counter() - start)

    def finish(self, outputs: dict[int, Output], seconds: float) -> None:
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
        workers: How many to use. By default all, once the work is seen to be worth starting them.
        threads: If given, the others are threads, for work that releases the interpreter lock.
            The event is set when they should give up.
    """

    def __init__(self, workers: int | None, threads: threading.Event | None = None) -> None:
        self._count = workers or cores()
        self._threads = threads is not None
        self._wanted = workers is not None or self._threads
        self._stopped = threads or threading.Event()
        self._sent: set[int] = set()  # the batches that other processes have not yet answered

    def work_off(self, backlog: Backlog[Item, Output]) -> None:
        """Do all the items."""
        with self.begin(backlog) as finish:
            finish()

    @contextmanager
    def begin(
        self,
        backlog: Backlog[Item, Output],
        ready: threading.Event | None = None,
        afterwards: Callable[[], object] | None = None,
    ) -> Iterator[Callable[[], None]]:
        """Have the other workers begin, if they are wanted already, while this thread does more.

        Args:
            backlog: The work.
            ready: They wait until it is set.
            afterwards: Is called when one of them has nothing left to do.

        Yields:
            What this thread must then call, to join in until all the items are done.
        """
        if len(backlog) == 1:
            yield partial(self._run_alone, backlog)
            return
        others = self._count - 1
        feeders = others if self._threads else 2 * others  # a process has its next batch waiting
        feeding: list[Future[None]] = []

        def feed(task: Callable[[Item], Output] | None) -> None:
            while ready and len(backlog) and not ready.wait(0.2):
                pass
            self._feed(backlog, task)
            if afterwards and len(self._sent) < others and not self._stopped.is_set():
                afterwards()

        def hand_out() -> None:
            if self._wanted and others and not feeding:
                task = None if self._threads else Snapshot(backlog.task)
                feeding.extend(pool.submit(feed, task) for _ in range(feeders))

        def finish() -> None:
            start = time.perf_counter()
            with self._stopping_on_error(backlog, feeding):
                while batch := backlog.take(self._count):
                    slow = time.perf_counter() > start + _SECONDS
                    self._wanted |= slow and backlog.seconds_left > _WORTH_PROCESSES
                    hand_out()
                    backlog.run_here(batch)
                for feeder in feeding:
                    # On Windows, an endless wait ignores Ctrl-C.
                    while not wait([feeder], 0.2).done:
                        pass
                    feeder.result()

        with ThreadPoolExecutor(max(feeders, 1)) as pool, self._stopping_on_error(backlog, feeding):
            if len(backlog):
                hand_out()
            yield finish

    def _run_alone(self, backlog: Backlog[Item, Output]) -> None:
        before = ITEM_CORES.set(self._count)
        try:
            backlog.run_here(backlog.take(1))
        finally:
            ITEM_CORES.reset(before)

    @contextmanager
    def _stopping_on_error(
        self, backlog: Backlog[Item, Output], feeding: list[Future[None]]
    ) -> Iterator[None]:
        try:
            yield
        except BaseException:
            running = feeding and not (self._threads or self._stopped.is_set())
            self._stopped.set()
            backlog.drop()
            if running:
                kill(processes(self._count - 1))
            raise

    def _feed(self, backlog: Backlog[Item, Output], task: Callable[[Item], Output] | None) -> None:
        """Work until no item is left; or only a few, which would wait behind a busy worker."""
        try:
            while len(self._sent) < self._count - 1 or len(backlog) > self._count:
                if not (batch := backlog.take(2 * self._count)):
                    break
                if task is None:
                    backlog.run_here(batch)
                    continue
                self._sent.add(id(batch))
                try:
                    self._send(backlog, task, batch, _TRIES)
                finally:
                    self._sent.remove(id(batch))
        except BaseException:
            backlog.drop()  # so that the error is raised soon
            raise

    def _send(
        self,
        backlog: Backlog[Item, Output],
        task: Callable[[Item], Output],
        batch: dict[int, Item],
        tries: int,
    ) -> None:
        """Have another process do a batch. If that dies, try the items one by one."""
        if self._stopped.is_set():
            return
        try:
            pool = processes(self._count - 1)
            backlog.finish(*pool.submit(run_batch, task, batch).result())
        except BrokenExecutor:
            for at, item in batch.items():
                if tries > 1:
                    self._send(backlog, task, {at: item}, tries - 1)
                elif backlog.lost is None:
                    raise
                elif not self._stopped.is_set():
                    backlog.finish({at: backlog.lost}, 1.0)

    def close(self) -> None:
        """Do nothing: the processes stay ready for the next call, and end by themselves."""


def ordered(
    task: Callable[[Item], Output], items: Sequence[Item], take: Callable[[Output], bool]
) -> Backlog[Item, Output]:
    """Return a backlog that passes its outputs to ``take`` in order, until that returns False."""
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
