"""Running replications in ever larger rounds, until the budget of an evaluation is met."""

from dataclasses import replace
from functools import partial
from threading import Event

from market.base.interrupts import interruptible
from market.base.progress import Progress
from market.base.scheduler import ITEM_CORES, LocalWorkers, ordered
from market.engines.compiled.engine import warm_up
from market.model.run_spec import RunSpec, bounded
from market.model.sizing import (
    KERNEL_SECONDS,
    Size,
    first_size,
    next_size,
    paired_size,
    python_seconds,
    settling_size,
    target_precision,
)
from market.simulation.assessment import assess, exact_figures, judge_promises
from market.simulation.comparison import applicable
from market.simulation.evidence import Findings, weigh
from market.simulation.outcome import Outcome
from market.simulation.promises import Exact
from market.simulation.replication import Replication, replicate
from market.simulation.sample import Sample
from market.simulation.stability import Stability

_SHORT = 4.0  # seconds of a whole run
_RETRIES_EACH = 50  # for each customer, after which a policy in a search counts as overloaded


def simulate(start: Outcome, workers: int | None, progress: Progress) -> Outcome:
    """Add a simulation, and its assessment, to an outcome that has only theory so far.

    A round with a longer horizon starts afresh from the same seeds. So the answer is exactly that
    of a run which was given the final horizon and replications from the start.

    Raises:
        KeyboardInterrupt: Unless the budget keeps a partial run, and some replication has finished.
    """
    budget, size = start.budget, _first_round(start)
    finished = sample = Sample(size.spec)
    paired, spent, wanted, interrupted = None, 0, 0.0, False
    try:
        while True:
            before = sample.customers
            with interruptible():
                fill(sample, size.replications, workers, progress, budget.drop_overloaded)
                finished, spent = sample, spent + sample.customers - before
                findings = weigh(sample)
                if budget.length and not paired:
                    paired = findings
                if sample.overloads or size.spec.short:
                    wanted, larger = 0.0, None
                elif wanted := _growth_for_precision(findings):
                    larger = next_size(size, wanted, sample.customers, spent)
                else:
                    larger = _round_to_settle(start, findings, size, spent)
            if larger is None:
                break
            sample = sample if larger.spec is size.spec else Sample(larger.spec)
            size = larger
    except KeyboardInterrupt:
        sample = max(finished, sample, key=lambda each: each.customers)
        if not (budget.keep_partial and sample.replications):
            raise
        findings, wanted, interrupted = weigh(sample), 0.0, True
    verdict = Stability(start.overload, start.assessment.doubt)
    assessment = assess(findings, verdict, _exact(start, sample))
    return Outcome(
        sample.spec, budget, start.theory, assessment, findings, paired, interrupted, bool(wanted)
    )


def _first_round(start: Outcome) -> Size:
    if (length := start.budget.length) is None:
        return first_size(start.spec, unstable=bool(start.overload))
    size = paired_size(start.spec, length.horizon, length.replications, length.seed)
    if not start.budget.drop_overloaded:
        return size
    bounds = replace(size.spec.bounds, retries=int(1e6 + _RETRIES_EACH * size.spec.customers))
    return Size(bounded(size.spec, bounds), size.replications)


def _growth_for_precision(findings: Findings) -> float:
    """Return how many times larger the next round should be; 0 if this one is precise enough."""
    spec = findings.sample.spec
    if (target := target_precision(spec)) is None:
        return 0.0
    shortfall = findings.least_precise()[1] / target
    too_short = bool(findings.unsettled) and spec.scenario.run.horizon is None
    if shortfall <= 1 and not too_short:
        return 0.0
    wanted = max(1.3 * shortfall**2, 4.0 if too_short else 1.5)
    # A large factor rests on a rough estimate, so a smaller round comes first to refine it.
    return wanted if wanted <= 40 else min(wanted / 12, 100.0)


def _round_to_settle(start: Outcome, findings: Findings, size: Size, spent: int) -> Size | None:
    """Return a larger round if a promise is in doubt and the budget allows one."""
    sample = findings.sample
    if not (start.budget.settle and (larger := settling_size(size, sample.customers, spent))):
        return None
    verdicts = judge_promises(findings, _exact(start, sample))
    return larger if any(each.close for each in verdicts) else None


def _exact(start: Outcome, sample: Sample) -> Exact:
    """Return the exact figures that judge promises in place of the simulated ones."""
    if not start.budget.exact_promises:
        return {}
    return exact_figures(sample, applicable(sample.spec, start.theory).exact)


def load_kernel(spec: RunSpec) -> None:
    """Load the compiled engine if the run uses it, and say so if it must first be compiled."""
    if spec.engine == "compiled":
        warm_up(spec.first_layout)


def fill(
    sample: Sample,
    replications: int,
    workers: int | None,
    progress: Progress,
    stop_at_overload: bool = False,
) -> Sample:
    """Add replications to ``sample``, in their order, until it has so many, and return it.

    A steady run always stops at the first that is overloaded. One that moves goes on by default,
    since its periods before the overload are still worth having.
    """
    spec, numbers = sample.spec, range(sample.replications, replications)

    def take(result: Replication) -> bool:
        sample.add(result)
        progress.advance()
        return result.overloaded_at is None or (spec.moves and not stop_at_overload)

    progress.begin(f"Simulating {spec.customers * replications:,.0f} customers", len(numbers))
    with interruptible():
        load_kernel(spec)
        count, cancelled = _workers_for(spec, len(numbers), workers)
        task = partial(replicate, bounded(spec, replace(spec.bounds, cancelled=cancelled)))
        LocalWorkers(count, cancelled).work_off(ordered(task, numbers, take))
    return sample


def _workers_for(
    spec: RunSpec, replications: int, workers: int | None
) -> tuple[int | None, Event | None]:
    """Return how many workers to use, and an event that cancels them if they are to be threads.

    The kernel releases the interpreter lock, so threads serve where it does most of the work. They
    may also use the cores that an experiment with a single case leaves idle.
    """
    count, seconds = workers and min(workers, replications), python_seconds(spec)
    if spec.engine == "compiled" and spec.customers * KERNEL_SECONDS > 2 * seconds:
        return count and max(count, ITEM_CORES.get()), Event()
    if spec.custom and not workers and seconds * replications <= _SHORT:
        return 1, None  # a short run keeps the user's own code in the user's process
    return count, None
