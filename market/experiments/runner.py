"""Running an experiment's cases, and resuming where they left off."""

import copy
import hashlib
import json
import os
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, Self, TypeVar

from analytics.errors import InputError
from market.base.interrupts import interruptible
from market.base.progress import current_progress
from market.base.scheduler import Backlog, LocalWorkers
from market.base.units import Units, current_units, using
from market.base.workers import check_workers
from market.experiments.cluster import Cluster
from market.experiments.journal import Journal
from market.results.result import Result
from market.scenario.scenario import Scenario, units_of, with_code_of

Finding = TypeVar("Finding", bound=Result)
Shared = TypeVar("Shared")
Case = TypeVar("Case")
Ending = TypeVar("Ending")


class StoppedError(InputError):
    """The workers, the cluster or the disk gave out. The experiment can be resumed."""


class CaseRunner:
    """Runs each case once, wherever it was asked to.

    A case is plain data, and its outcome depends on nothing else but the request. So an
    experiment that is simply started again finds its finished cases in the journal.

    No experiment can drop a case in silence. One that is lost with its workers stops the
    experiment, and `conduct` puts those that fail into the result.
    """

    def __init__(self, journal: Journal, place: LocalWorkers | Cluster) -> None:
        self._journal, self._place = journal, place
        self._failures: dict[str, Any] = {}
        self._asked: set[str] = set()
        self._scope: object = None

    def within(self, scope: object) -> Self:
        """Return a runner on the same journal, for cases that share something else.

        The journal knows a case by its task and its own data. ``scope`` is added to those.
        """
        other = copy.copy(self)
        other._scope = scope
        return other

    @property
    def resume_hint(self) -> str:
        folder = self._journal.folder
        return f"The same command with --out {folder} resumes." if folder else ""

    def map(
        self,
        title: str,
        task: Callable[[Shared, Case], Ending],
        shared: Shared,
        cases: Sequence[Case],
    ) -> list[Ending]:
        """Return ``task(shared, case)`` for each case in order, or its `failure` if it raises.

        Raises:
            StoppedError: If any case could not be run at all, or kept.
        """
        keys, finished = [self._key(task, case) for case in cases], self._journal.finished
        left = {key: case for key, case in zip(keys, cases, strict=True) if key not in finished}
        if left:
            bar, names = current_progress(), list(left)
            bar.begin(title, len(cases))
            bar.advance(len(cases) - len(left))

            def keep(outcomes: Mapping[int, object]) -> None:
                self._journal.add({names[at]: outcome for at, outcome in outcomes.items()})
                bar.advance(len(outcomes))

            attempt = partial(_attempt, task, shared, current_units())
            try:
                self._place.work_off(Backlog(attempt, left.values(), keep))
            except InputError as error:  # never a case's own fault
                raise StoppedError(f"{error} {self.resume_hint}".strip()) from error.__cause__
        self._asked.update(keys)
        self._failures |= {key: finished[key] for key in keys if _has_failed(finished[key])}
        return [finished[key] for key in keys]

    def disclose_failures(self, summary: Any) -> None:
        """Add the failed cases to a result's summary. Any that crashed come before its answer."""
        crashed = [each["reason"] for each in self._failures.values() if each.get("mishap")]
        refused = [each["reason"] for each in self._failures.values() if not each.get("mishap")]
        of_all = f"of the {len(self._asked):,} cases"
        if refused and not any(refused[0] in each for each in summary["warnings"]):
            summary["warnings"].append(
                f"{len(refused):,} {of_all} that were tried could not be run, and the answer "
                f"leaves them out. The first: {refused[0]}"
            )
        if crashed:
            doubt = f"{len(crashed):,} {of_all} crashed, so this answer may be wrong."
            summary["summary"] = f"{doubt} {summary['summary']}"
            if "opening" in summary:
                summary["opening"]["doubt"] = doubt
            summary["warnings"].insert(0, f"{doubt} The first: {crashed[0]}")
            summary["crashed_cases"] = len(crashed)

    def recall(self, task: Callable[[Shared, Case], Ending], case: Case) -> Ending | None:
        """Return the outcome of a case that has already been run, or None."""
        return self._journal.finished.get(self._key(task, case))

    def _key(self, task: Callable[..., object], case: object) -> str:
        parts = [task.__name__, case, *filter(None, [self._scope])]
        return hashlib.sha256(json.dumps(parts, default=str).encode()).hexdigest()[:24]


def _has_failed(outcome: object) -> bool:
    return isinstance(outcome, dict) and outcome.get("status") == "failed"


def failure(reason: str, *, mishap: bool = False) -> dict[str, object]:
    """Return the outcome of a case that gave no figures.

    A ``mishap`` is a crash, as opposed to input that was refused. Resuming tries it again.
    """
    return {"status": "failed", "reason": reason, "mishap": mishap}


def _attempt(
    task: Callable[[Shared, Case], object], shared: Shared, units: Units, case: Case
) -> object:
    """Run one case so that its failure spoils no other."""
    try:
        with using(units):
            return task(shared, case)
    except InputError as error:
        return failure(str(error))
    except Exception as error:
        return failure(f"{type(error).__name__}: {error}", mishap=True)


def conduct(
    experiment: Callable[[CaseRunner], Finding],
    scenario: Scenario,
    request: Mapping[str, object],
    out: str | os.PathLike[str] | None,
    workers: int | None,
    scheduler: str | None,
) -> Finding:
    """Run an experiment, or what is left of it in ``out``, and store its result there."""
    check_workers(workers)
    if scheduler and workers:
        raise InputError("--workers: the cluster decides how many there are. Leave it out.")
    place = Cluster(scheduler) if scheduler else LocalWorkers(workers)
    try:
        journal = Journal(None if out is None else Path(out), request)
        if (stored := journal.stored()) is not None:
            stored.scenario = with_code_of(stored.scenario, scenario)
            return stored
        runner = CaseRunner(journal, place)
        try:
            with interruptible(), using(units_of(scenario)):
                result = experiment(runner)
        except KeyboardInterrupt:
            current_progress().note(f"Interrupted. {runner.resume_hint}")
            raise
        except StoppedError:
            raise
        except InputError:
            journal.withdraw()  # so that the corrected command can use the same folder
            raise
    finally:
        place.close()
    runner.disclose_failures(result._summary)
    if not result._summary.get("interrupted"):
        journal.close(result)
    return result
