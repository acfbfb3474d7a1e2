"""Working off a backlog on a Dask cluster."""

from __future__ import annotations

from typing import Any

from analytics.errors import InputError
from market.experiments.batches import Backlog, Batch, failure, work_through
from market.files.folder import versions

_PATIENCE = 10  # seconds for the scheduler to answer
_WAIT_FOR_WORKERS = 60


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
        try:
            self._check_workers()
        except BaseException:
            self.close()
            raise

    def _check_workers(self) -> None:
        def version() -> str | None:  # sent whole, so it runs where the package is missing
            from importlib import metadata

            return next(
                (each.version for each in metadata.distributions(name="service-market")), None
            )

        self._await_workers()
        ours = versions()["service-market"]
        for worker, theirs in self._client.run(version, on_error="ignore").items():
            if theirs != ours:
                raise InputError(
                    f"--scheduler: the worker {worker} has {theirs or 'no'} release of this "
                    f"program, and this is {ours}. Install the same one there."
                )

    def _await_workers(self) -> int:
        """Return how many threads the cluster has, once it has any."""
        try:
            self._client.wait_for_workers(1, timeout=_WAIT_FOR_WORKERS)
        except TimeoutError:
            raise InputError(
                f"--scheduler: {self._address} has had no worker for {_WAIT_FOR_WORKERS} seconds. "
                f"Start some with dask worker {self._address}, then run the same command again."
            ) from None
        return max(sum(self._client.nthreads().values()), 1)

    def clear(self, backlog: Backlog) -> None:
        pending: dict[Any, Batch] = {}
        try:
            while self._top_up(backlog, pending):
                self._collect(backlog, pending)
        except (OSError, RuntimeError, self._dask.client.CancelledError) as error:
            raise InputError(
                f"--scheduler: the connection to {self._address} was lost ({error}). "
                "Start it again, and run the same command to resume."
            ) from None

    def _top_up(self, backlog: Backlog, pending: dict[Any, Batch]) -> bool:
        threads = self._await_workers()
        while len(pending) < 3 * threads and (batch := backlog.take(3 * threads)):
            job = _Job(backlog, batch)
            pending[self._client.submit(job, key=None, pure=False)] = batch
        return bool(pending)

    def _collect(self, backlog: Backlog, pending: dict[Any, Batch]) -> None:
        try:
            with self._client.as_current():
                done = self._dask.wait(list(pending), 2, return_when="FIRST_COMPLETED").done
        except TimeoutError:
            return
        for future in done:
            try:
                backlog.finish(*future.result(timeout=_PATIENCE))
            except TimeoutError:  # its worker was lost just now, and another will redo it
                continue
            except self._dask.KilledWorker:
                lost = failure("its batch ended every worker that took it", mishap=True)
                backlog.finish(dict.fromkeys(pending[future], lost), 1.0)
            del pending[future]

    def close(self) -> None:
        self._client.close()


class _Job:
    """A batch as one opaque call, so that Dask does not search its dictionaries for tasks."""

    def __init__(self, backlog: Backlog, batch: Batch) -> None:
        self._arguments = backlog.task, backlog.shared, batch

    def __call__(self) -> Any:
        return work_through(*self._arguments)
