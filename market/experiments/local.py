"""Working off a backlog on this machine's cores."""

from __future__ import annotations

import threading
import time
from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor

from market.base import workers as pools
from market.experiments.batches import Backlog, Batch, failure, work_through

_WORTH_PROCESSES = 3.0  # seconds of work left, against about two to start them
_TRIES = 3


class Cores:
    """This process is the first worker, so that no time is lost while the others start."""

    def __init__(self, workers: int | None) -> None:
        self._count = workers or pools.cores()
        self._wanted = workers is not None
        self._stopped = threading.Event()

    def clear(self, backlog: Backlog) -> None:
        others = self._count - 1
        threads_wanted = 2 * others  # so that a process has its next batch waiting
        feeders: list[Future[None]] = []
        start = time.perf_counter()
        with ThreadPoolExecutor(max(threads_wanted, 1)) as threads:
            try:
                while True:
                    slow = time.perf_counter() > start + 0.3
                    self._wanted |= slow and backlog.seconds_left > _WORTH_PROCESSES
                    if self._wanted and not feeders:
                        feeders = [
                            threads.submit(self._feed, backlog) for _ in range(threads_wanted)
                        ]
                    if not (batch := backlog.take(self._count)):
                        break
                    backlog.finish(*work_through(backlog.task, backlog.shared, batch))
                for feeder in feeders:
                    pools.result_of(feeder)
            except BaseException:
                self._stopped.set()
                backlog.drop()
                if feeders:
                    pools.kill(pools.processes(others))
                raise

    def _feed(self, backlog: Backlog) -> None:
        while batch := backlog.take(2 * self._count):
            self._send(backlog, batch, _TRIES)

    def _send(self, backlog: Backlog, batch: Batch, tries: int) -> None:
        """Have another process do a batch. If that dies, try the cases one by one."""
        if self._stopped.is_set():
            return
        try:
            pool = pools.processes(self._count - 1)
            backlog.finish(*pool.submit(work_through, backlog.task, backlog.shared, batch).result())
        except BrokenExecutor:
            for key, case in batch.items():
                if tries > 1:
                    self._send(backlog, {key: case}, tries - 1)
                elif not self._stopped.is_set():
                    backlog.finish(
                        {key: failure("it ended every worker that took it", mishap=True)}, 1.0
                    )

    def close(self) -> None:
        """The pool stays warm for the next experiment, and ends by itself."""
