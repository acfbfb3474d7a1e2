"""What a run says of promises and predictions must bear a closer look."""

from collections.abc import Iterator

from analytics.ledger import qualified
from audit.figures import APPROXIMATION, half_width, magnitude, promises_with
from audit.subject import Answer, Subject

_NOISE = 1.5  # half-widths, since a run shows many figures and periods


def kept_promises_hold(subject: Subject) -> Iterator[str]:
    """A promise that is called kept is not broken with ten times the replications."""
    run = subject.brief_run
    if kept := promises_with(run, "kept"):
        settings = {"run.replications": 10 * run["run"]["replications"]}
        longer = subject.commands.run(subject.scenario(settings, subject.brief))
        for metric in kept & promises_with(longer, "broken"):
            yield f"the promise on {metric} is called kept, and more replications break it"


def predictions_are_near(subject: Subject) -> Iterator[str]:
    """Each prediction that is shown, for the run or for a period, is near the simulation."""
    run = subject.run
    if run["unstable"]:
        return
    for metric, entry in run["metrics"].items():
        if entry["basis"] == "exact" and entry["verdict"] == "differs":
            yield f"the exact {metric} is {entry['predicted']:.4g}, against {entry['mean']:.4g}"
        else:
            yield from _far(subject, metric, entry, "")
    # A period may hold so few events that its interval is too narrow, so a miss gets a closer look.
    if subject.moves and any(_far_in_periods(subject, run)):
        settings = {"run.replications": 10 * run["run"]["replications"]}
        yield from _far_in_periods(subject, subject.commands.run(subject.scenario(settings)))


def _far_in_periods(subject: Subject, simulated: Answer) -> Iterator[str]:
    """Yield each metric's first period in which the run's prediction is far from ``simulated``."""
    rows = list(zip(subject.run["timeline"], simulated["timeline"], strict=False))
    for metric in subject.run["metrics"]:
        misses = (
            miss
            for shown, row in rows
            for miss in _far(subject, metric, _entry(shown, row, metric), f" at {row['time']:.4g}")
        )
        yield from list(misses)[:1]


def _entry(shown: Answer, row: Answer, metric: str) -> Answer:
    """Return a metric's prediction in one row and its figure in another, as a run's metrics are."""
    return {
        "predicted": shown.get(qualified(metric, "predicted")),
        "mean": row.get(metric),
        "ci_low": row.get(qualified(metric, "low")),
        "ci_high": row.get(qualified(metric, "high")),
    }


def _far(subject: Subject, metric: str, entry: Answer, when: str) -> Iterator[str]:
    predicted, mean = entry["predicted"], entry["mean"]
    if predicted is None or mean is None or entry["ci_low"] is None:
        return
    allowed = APPROXIMATION * magnitude(subject, metric, mean, subject.run)
    if abs(predicted - mean) > allowed + _NOISE * half_width(entry):
        yield f"{metric}{when} is predicted to be {predicted:.4g}, and is {mean:.4g}"
