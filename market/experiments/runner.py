"""Where an experiment's cases are run and remembered."""

from __future__ import annotations

import hashlib
import json
import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

from analytics.errors import InputError
from market.base.progress import current_progress
from market.base.workers import check_workers
from market.experiments.batches import Backlog, Outcome, Task
from market.experiments.cluster import Cluster
from market.experiments.journal import Journal
from market.experiments.local import Cores
from market.results.result import Result

Finding = TypeVar("Finding", bound=Result)


class CaseRunner:
    """Runs each case once, wherever it was asked to.

    A case is plain data, and its outcome depends on nothing else but the request. So an
    experiment that is simply started again finds its finished cases in the journal.
    """

    def __init__(self, journal: Journal, place: Cores | Cluster) -> None:
        self._journal, self._place = journal, place

    @property
    def resume_hint(self) -> str:
        folder = self._journal.folder
        return f"The same command with --out {folder} resumes." if folder else ""

    def map(self, title: str, task: Task, shared: Any, cases: Sequence[Any]) -> list[Outcome]:
        """Return ``task(shared, case)`` for each case, in order."""
        keys, finished = [_key(task, case) for case in cases], self._journal.finished
        left = {key: case for key, case in zip(keys, cases, strict=True) if key not in finished}
        if left:
            bar = current_progress()
            bar.begin(title, len(cases))
            bar.advance(len(cases) - len(left))
            try:
                self._place.clear(Backlog(task, shared, left, self._journal, bar))
            except InputError as error:  # a lost cluster or a full disk, never a case's own fault
                raise InputError(f"{error} {self.resume_hint}".strip()) from error.__cause__
        return [finished[key] for key in keys]

    def recall(self, task: Task, case: Any) -> Outcome | None:
        """Return a case's outcome, if it has ended."""
        return self._journal.finished.get(_key(task, case))


def _key(task: Task, case: Any) -> str:
    return hashlib.sha256(json.dumps([task.__name__, case]).encode()).hexdigest()[:24]


def conduct(
    experiment: Callable[[CaseRunner], Finding],
    request: Mapping[str, Any],
    out: str | os.PathLike[str] | None,
    workers: int | None,
    scheduler: str | None,
) -> Finding:
    """Run an experiment, or what is left of it in ``out``, and store its result there."""
    from market.engines.compiled.engine import warm_up

    check_workers(workers)
    if scheduler and workers:
        raise InputError("--workers: the cluster decides how many there are. Leave it out.")
    place = Cluster(scheduler) if scheduler else Cores(workers)
    try:
        journal = Journal(None if out is None else Path(out), request)
        if (stored := journal.stored()) is not None:
            return stored
        runner = CaseRunner(journal, place)
        try:
            warm_up(current_progress().note)
            result = experiment(runner)
        except KeyboardInterrupt:
            current_progress().note(f"Interrupted. {runner.resume_hint}")
            raise
    finally:
        place.close()
    if not result._summary.get("interrupted"):
        journal.close(result)
    return result
