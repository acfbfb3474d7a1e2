"""Spreading tasks over the cores, with results that come back in order."""

from __future__ import annotations

import signal
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Executor, Future, wait
from contextlib import contextmanager
from importlib import import_module
from typing import Any, TypeVar

import loky

from analytics.errors import InputError
from market.base import limits

Outcome = TypeVar("Outcome")

# One thread in each worker: the cores are already shared out among the workers.
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def cores() -> int:
    """Return how many cores this process may use."""
    return int(loky.cpu_count())


def check_workers(workers: int | None) -> None:
    """Refuse a number of workers that cannot be meant."""
    if workers is not None and not (isinstance(workers, int) and 1 <= workers <= limits.WORKERS):
        raise InputError(
            f"workers: {workers} cannot be used. Give a whole number from 1 to {limits.WORKERS}."
        )


def _leave_interrupts_to_parent() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def processes(workers: int) -> Executor:
    """Return a pool of fresh interpreters, which is kept warm between calls.

    Loky starts them without importing the caller's script again, so a script needs no
    ``__main__`` guard, and it can send them classes that were defined in a notebook.
    """
    return loky.get_reusable_executor(
        workers, timeout=30, initializer=_leave_interrupts_to_parent, env=_ONE_THREAD
    )


def start_early(workers: int | None, module: str) -> None:
    """Have all workers but this one import ``module`` now, while this one does the same."""
    check_workers(workers)
    others = (workers or cores()) - 1
    for _ in range(others):
        processes(others).submit(_load, module)


def _load(module: str) -> None:
    import_module(module)
    import_module("market.engines.compiled.engine")


def kill(pool: Executor) -> None:
    """Stop a pool of `processes` at once."""
    pool.shutdown(wait=False, kill_workers=True)  # type: ignore[call-arg]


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


def in_order(
    pool: Executor, ahead: int, task: Callable[..., Outcome], calls: Iterable[tuple[Any, ...]]
) -> Generator[Outcome, None, None]:
    """Yield ``task(*call)`` for each call, with at most ``ahead`` of them under way."""
    pending: deque[Future[Outcome]] = deque()
    for call in calls:
        pending.append(pool.submit(task, *call))
        if len(pending) >= ahead:
            yield result_of(pending.popleft())
    while pending:
        yield result_of(pending.popleft())


def result_of(future: Future[Outcome]) -> Outcome:
    """Wait for a result in a way that Ctrl-C can end."""
    while not wait([future], timeout=0.2).done:  # on Windows an endless wait ignores Ctrl-C
        pass
    return future.result()
