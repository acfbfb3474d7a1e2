"""Running a scenario."""

import os
from collections.abc import Sequence
from pathlib import Path

from analytics.threads import one_thread
from market.base.interrupts import interruptible
from market.base.messages import blame
from market.base.progress import current_progress
from market.base.units import using
from market.base.workers import check_workers
from market.commands.run.building import conclude
from market.commands.run.result import Run
from market.model.own_code import with_own_code
from market.results.folder import check_free
from market.scenario.own_code import Policies
from market.scenario.scenario import Source, units_of
from market.simulation.budget import Budget
from market.simulation.evaluation import evaluate


@interruptible()
def run(
    scenario: Source,
    *,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    agents: Sequence[type] = (),
    policies: Policies | None = None,
) -> Run:
    """Solve a scenario, simulate its policy, and set the two side by side.

    Ctrl-C ends the run early, and the result then holds the replications that had finished.

    Args:
        scenario: Anything that `load` takes.
        out: A new folder in which to store the result.
        workers: How many cores to use; by default all, where that pays. It changes no figure.
        agents: Your own subclasses of the classes in the ``agents`` package.
        policies: Your own rules for ``price``, ``admission``, ``score``, ``discipline`` or
            ``dispatch``. A key such as ``score.NAME`` applies one to a single facility or stream.

    Raises:
        InputError: If the scenario cannot be used, or the folder cannot be written.
    """
    scenario = with_own_code(scenario, agents, policies)
    check_workers(workers)
    if out is not None:
        check_free(Path(out))
    with blame(scenario), one_thread(), using(units_of(scenario)):
        progress = current_progress()
        budget = Budget(full_theory=True, keep_partial=True)
        outcome = evaluate(scenario, budget=budget, workers=workers, progress=progress)
        result = conclude(outcome, workers, progress)
    if out is not None:
        result.save(out)
    return result
