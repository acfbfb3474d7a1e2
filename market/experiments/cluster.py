"""Working off a backlog on a Dask cluster."""

from __future__ import annotations

import asyncio
import contextlib
import logging
import pickle
import time
from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

from analytics.errors import InputError
from market.base.interrupts import interruptible
from market.base.scheduler import Backlog, Item, Output, pickled, run_batch
from market.results.folder import versions

if TYPE_CHECKING:
    from distributed import Future

_PATIENCE = 10  # seconds to connect, or to fetch a batch's outcomes
_WAIT_FOR_REPLY = 60  # a scheduler that is silent for longer counts as lost
_WAIT_FOR_WORKERS = 60
_LOGGERS = ("distributed.client", "distributed.batched", "distributed.core", "tornado.application")


class _ConnectionNoise(logging.Filter):
    """Drops the tracebacks that Dask's own thread logs when a connection breaks."""

    def filter(self, record: logging.LogRecord) -> bool:
        error = record.exc_info[1] if record.exc_info else None
        broken = isinstance(error, OSError | asyncio.CancelledError)
        return not (broken or "reconnect to scheduler" in str(record.msg))


def _run_pickled(task: bytes, batch: dict[int, Any]) -> tuple[dict[int, Any], float]:
    """Run a batch on a copy of the task of its own, since a worker's threads run side by side."""
    return run_batch(pickle.loads(task), batch)


class Cluster:
    """A connection to a scheduler. Dask itself gives a lost worker's batches to the others."""

    def __init__(self, address: str) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError(
                "--scheduler: Dask is not installed. Install the cluster extra: "
                'pip install ".[cluster]" in the project\'s folder.'
            ) from None
        self._dask, self._address = distributed, address
        try:
            self._client = distributed.Client(address, timeout=_PATIENCE, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"--scheduler: no Dask scheduler answers at {address} ({error}). Start one with "
                "dask scheduler, and give the address that it prints."
            ) from None
        self._noise = _ConnectionNoise()
        for name in _LOGGERS:
            logging.getLogger(name).addFilter(self._noise)
        try:
            with self._explaining_loss():
                self._check_workers()
        except BaseException:
            self.close()
            raise

    @contextlib.contextmanager
    def _explaining_loss(self) -> Iterator[None]:
        """Turn a lost scheduler into one message, whichever call finds it out."""
        try:
            yield
        except InputError:
            raise
        except Exception as error:
            broken = isinstance(error, OSError | self._dask.client.CancelledError)
            if not broken and self._client.status == "running":
                raise
            raise InputError(
                f"--scheduler: the connection to {self._address} was lost. "
                "Start the scheduler again, or leave --scheduler out."
            ) from error

    def _check_workers(self) -> None:
        """Refuse a cluster whose workers lack this release, since their figures could differ."""

        def version() -> str | None:  # sent whole, so it runs where the package is missing
            from importlib import metadata

            installed = metadata.distributions(name="service-market")
            return next((each.version for each in installed), None)

        self._await_workers()
        ours = versions()["service-market"]
        found = self._client.run(version, on_error="ignore", callback_timeout=_WAIT_FOR_REPLY)
        for worker, theirs in found.items():
            if theirs != ours:
                raise InputError(
                    f"--scheduler: the worker {worker} has {theirs or 'no'} release of this "
                    f"program, and this is {ours}. Install the same one there."
                )

    def _await_workers(self) -> int:
        """Return how many threads the cluster has, once it has any."""
        deadline = time.monotonic() + _WAIT_FOR_WORKERS
        while not (threads := self._client.nthreads(callback_timeout=_WAIT_FOR_REPLY)):
            if time.monotonic() > deadline:
                raise InputError(
                    f"--scheduler: {self._address} has had no worker for {_WAIT_FOR_WORKERS} "
                    f"seconds. Start some with dask worker {self._address}."
                )
            time.sleep(0.1)
        return max(sum(threads.values()), 1)

    def work_off(self, backlog: Backlog[Item, Output]) -> None:
        pending: dict[Future, dict[int, Item]] = {}
        task = pickled(backlog.task)
        with interruptible(), self._explaining_loss():
            while self._top_up(backlog, task, pending):
                self._collect(backlog, pending)

    def _top_up(
        self, backlog: Backlog[Item, Output], task: bytes, pending: dict[Future, dict[int, Item]]
    ) -> bool:
        """Submit batches until each thread has three, and return whether any is pending."""
        threads = self._await_workers()
        while len(pending) < 3 * threads and (batch := backlog.take(3 * threads)):
            # One opaque call, so that Dask does not search the batch's dictionaries for tasks.
            job = partial(_run_pickled, task, batch)
            pending[self._client.submit(job, key=None, pure=False)] = batch
        return bool(pending)

    def _collect(
        self, backlog: Backlog[Item, Output], pending: dict[Future, dict[int, Item]]
    ) -> None:
        """Keep the batches that have ended, as one, so that the journal is synced once."""
        try:
            with self._client.as_current():
                done = self._dask.wait(list(pending), 2, return_when="FIRST_COMPLETED").done
        except TimeoutError:
            return
        outcomes, seconds = {}, 0.0
        try:
            for future in done:
                try:
                    ended, took = future.result(timeout=_PATIENCE)
                except TimeoutError:  # its worker was lost just now, and another will redo it
                    continue
                except self._dask.KilledWorker:
                    raise InputError(
                        "--scheduler: the same cases ended every worker that took them, perhaps "
                        "for lack of memory, so there is no answer. Give the workers more."
                    ) from None
                outcomes.update(ended)
                seconds += took
                del pending[future]
        finally:
            if outcomes:
                backlog.finish(outcomes, seconds)

    def close(self) -> None:
        with contextlib.suppress(OSError):  # a silent scheduler does not answer this either
            self._client.close(timeout=_PATIENCE)
        for name in _LOGGERS:
            logging.getLogger(name).removeFilter(self._noise)
