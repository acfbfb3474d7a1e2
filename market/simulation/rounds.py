"""Running replications, round after round, until estimates are precise and promises settled."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from threading import Event

from market.base.interrupts import interruptible, uninterrupted
from market.base.progress import Progress
from market.base.scheduler import LocalWorkers, ordered
from market.engines.compiled.engine import warm_up
from market.model.run_spec import RunSpec, bounded
from market.model.sizing import (
    Size,
    first_size,
    next_size,
    python_seconds,
    settling_size,
    target_precision,
)
from market.simulation.evidence import Findings, weigh
from market.simulation.replication import Replication, replicate
from market.simulation.sample import Sample

_LONG, _LONG_FOR_A_ROW = 500_000, 20_000  # customers in one replication
_SHORT = 4.0  # seconds of a whole run
_WORTH_THREADS = 0.005  # seconds of one replication


@dataclass(frozen=True)
class Outcome:
    """The last round of a run, and why it was the last if that needs saying."""

    sample: Sample
    findings: Findings
    interrupted: bool = False
    out_of_budget: bool = False


def simulate(
    spec: RunSpec,
    unstable: bool,
    workers: int | None,
    progress: Progress,
    in_doubt: Callable[[Sample, Findings], bool],
) -> Outcome:
    """Run ``spec`` to its size or its precision, and on while a promise is ``in_doubt``.

    A round with a longer horizon starts afresh from the same seeds, so the answer is exactly that
    of a run which was given the final horizon and replications.

    Raises:
        KeyboardInterrupt: If it came before any replication had finished.
    """
    size = first_size(spec, unstable)
    target = None if size.spec.short else target_precision(size.spec)
    best = sample = Sample(size.spec)
    spent = 0
    try:
        while True:
            before = sample.customers
            with interruptible():
                fill(sample, size, workers, progress)
                best, spent = sample, spent + sample.customers - before
                findings = weigh(sample)
                wanted = _growth(findings, target, size)
                if sample.overloads or size.spec.short:
                    larger = None
                elif wanted:
                    larger = next_size(size, wanted, sample.customers, spent)
                else:
                    larger = settling_size(size, sample.customers, spent)
                    larger = larger if larger and in_doubt(sample, findings) else None
            if larger is None:
                out_of_budget = bool(wanted) and not sample.overloads
                return Outcome(sample, findings, out_of_budget=out_of_budget)
            sample = sample if larger.spec is size.spec else Sample(larger.spec)
            size = larger
    except KeyboardInterrupt:
        best = max(best, sample, key=lambda each: each.customers)
        if not best.replications:
            raise
        return Outcome(best, weigh(best), interrupted=True)


def load_kernel(spec: RunSpec, progress: Progress) -> None:
    """Load the compiled engine if the run uses it, and say so if it must first be compiled."""
    if spec.engine == "compiled":
        warm_up(progress.note)


def _growth(findings: Findings, target: float | None, size: Size) -> float:
    """Return how many times larger the next round should be; 0 if this one will do."""
    if target is None:
        return 0.0
    shortfall = findings.least_precise()[1] / target
    too_short = bool(findings.unsettled) and size.spec.scenario.run.horizon is None
    if shortfall <= 1 and not too_short:
        return 0.0
    wanted = max(1.3 * shortfall**2, 4.0 if too_short else 1.5)
    # A large leap rests on a rough guess, so take it in two, the first a small share of the last.
    return wanted if wanted <= 40 else min(wanted / 12, 100.0)


def fill(sample: Sample, size: Size, workers: int | None, progress: Progress) -> None:
    """Add to ``sample`` the replications of ``size`` that it lacks, in their order."""
    spec, numbers = size.spec, range(sample.replications, size.replications)

    def take(result: Replication) -> bool:
        sample.add(result)
        progress.advance()
        return result.overloaded_at is None or spec.moves

    progress.begin(f"Simulating {size.customers:,.0f} customers", len(numbers))
    with interruptible():
        load_kernel(spec, progress)
        _share_out(spec, numbers, take, workers)


def _share_out(
    spec: RunSpec, numbers: range, take: Callable[[Replication], bool], workers: int | None
) -> None:
    """Run replications on threads, on processes or here, whichever pays.

    The kernel and NumPy's generators release the interpreter lock. Threads share the work if that
    is most of it: surely in a long run that is laid out once, or else as the first replication
    shows. Otherwise processes do, if they prove worth starting.
    """
    rows = len(spec.first_layout.streams)
    threads = spec.engine == "compiled" and not spec.adapts and not len(spec.schedule.epochs)
    threads &= spec.customers >= max(_LONG, _LONG_FOR_A_ROW * rows)
    if not threads and spec.engine == "compiled" and len(numbers) > 3:
        start = time.perf_counter()
        with interruptible():
            first, numbers = replicate(spec, numbers[0]), numbers[1:]
        threads = first.unlocked_seconds > max(0.7 * (time.perf_counter() - start), _WORTH_THREADS)
        with uninterrupted():
            if not take(first):
                return
    cancelled = Event() if threads else None
    task = partial(replicate, bounded(spec, replace(spec.bounds, cancelled=cancelled)))
    count = workers and min(workers, len(numbers))
    if spec.custom and not workers and python_seconds(spec) * len(numbers) <= _SHORT:
        count = 1  # a short run keeps the user's own code in the user's process
    LocalWorkers(count, cancelled).work_off(ordered(task, numbers, take))
