"""The cases that are still to do, handed out in batches to whoever is free."""

from __future__ import annotations

import threading
import time
from collections import deque
from collections.abc import Callable, Mapping
from typing import Any

from analytics.errors import InputError
from analytics.threads import one_thread
from market.base.progress import Progress
from market.experiments.journal import Journal

Outcome = dict[str, Any]
Task = Callable[[Any, Any], Outcome]  # of what all cases share, and of one case
Batch = dict[str, Any]  # cases by key

_SECONDS = 0.3  # of work in a batch: little is lost with it, and sending it costs little


def failure(reason: str, *, mishap: bool = False) -> Outcome:
    """Return the outcome of a case that gave no figures. Resuming tries a ``mishap`` again."""
    return {"status": "failed", "reason": reason, "mishap": mishap}


@one_thread()
def work_through(task: Task, shared: Any, batch: Batch) -> tuple[dict[str, Outcome], float]:
    """Return each case's outcome, and the seconds that they took. No case can spoil another."""
    outcomes, start = {}, time.perf_counter()
    for key, case in batch.items():
        try:
            outcomes[key] = task(shared, case)
        except InputError as error:
            outcomes[key] = failure(str(error))
        except Exception as error:
            outcomes[key] = failure(f"{type(error).__name__}: {error}", mishap=True)
    return outcomes, time.perf_counter() - start


class Backlog:
    """Shared by the threads that hand out work. How it is cut up changes no figure."""

    def __init__(
        self, task: Task, shared: Any, cases: Mapping[str, Any], journal: Journal, bar: Progress
    ) -> None:
        self.task, self.shared = task, shared
        self._waiting = deque(cases.items())
        self._journal, self._bar = journal, bar
        self._pace = _SECONDS  # seconds a case, lately
        self._lock = threading.Lock()

    @property
    def seconds_left(self) -> float:
        return len(self._waiting) * self._pace

    def take(self, takers: int) -> Batch:
        """Return the next batch, which is empty when none is left."""
        with self._lock:
            fair = -(-len(self._waiting) // (2 * takers))
            size = min(max(int(_SECONDS / self._pace), 1), fair, 50)
            return dict(self._waiting.popleft() for _ in range(size))

    def finish(self, outcomes: dict[str, Outcome], seconds: float) -> None:
        self._journal.add(outcomes)
        self._pace = max(seconds / len(outcomes), self._pace / 2, 1e-6)
        self._bar.advance(len(outcomes))

    def drop(self) -> None:
        """Hand out nothing more."""
        with self._lock:
            self._waiting.clear()
