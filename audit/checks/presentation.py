"""How a scenario is written or reported must change no figure."""

import math
from collections.abc import Callable, Iterator

from audit.drawing.dice import Document
from audit.figures import BETTER, copes, half_width, magnitude
from audit.rewriting import in_minutes, minutes_factor, new_names, renamed
from audit.subject import Answer, Subject

_ROUNDING = 1e-6
_NOISE = 2  # half-widths of the difference


def period_changes_nothing(subject: Subject) -> Iterator[str]:
    """With three times the period, the same customers give the same figures."""
    if not subject.moves:
        return
    run = subject.brief_run
    settings = {
        "run.period": 3 * run["run"]["period"],
        "run.replications": run["run"]["replications"],
    }
    ours = _figures(run)
    theirs = _figures(subject.commands.run(subject.scenario(settings, subject.brief)))
    for name, figure in ours.items():
        metric, predicted = name.removesuffix(" predicted"), name.endswith(" predicted")
        if figure is None or (other := theirs.get(name)) is None:
            continue
        size = magnitude(subject, metric, figure, run)
        if abs(figure - other) > (BETTER if predicted else _ROUNDING) * size:
            yield f"{name} is {figure:.6g}, and {other:.6g} with three times the period"
            return


def _figures(run: Answer) -> dict[str, float | None]:
    found = {name: entry["mean"] for name, entry in run["metrics"].items()}
    found |= {f"{name} predicted": entry["predicted"] for name, entry in run["metrics"].items()}
    return found | {name: (run.get("growth") or {}).get(name) for name in ("cash_needed",)}


def time_unit_changes_nothing(subject: Subject) -> Iterator[str]:
    """In minutes, the advice and the run are what they are in hours."""
    other = in_minutes(subject.brief, subject.unit)
    yield from _differences(
        subject, other, "in minutes", lambda name: (name, minutes_factor(subject.unit(name)))
    )


def names_and_order_change_nothing(subject: Subject) -> Iterator[str]:
    """With other names and the rows reversed, they are the same too."""
    if names := new_names(subject.brief):
        other = renamed(subject.brief, names)
        yield from _differences(subject, other, "renamed", lambda name: (renamed(name, names), 1))


def _differences(
    subject: Subject, other: Document, how: str, translate: Callable[[str], tuple[str, float]]
) -> Iterator[str]:
    """Compare with ``other``, in which a metric has the name and factor that ``translate`` gives.

    Each stream's random numbers are seeded by its name, so simulated figures may differ by noise.
    """
    scenario, run = subject.scenario(document=other), subject.brief_run
    name = run["objective"]
    their_name, factor = translate(name)
    ours = subject.solved["predictions"].get(name, math.nan)
    theirs = subject.commands.solve(scenario)["predictions"].get(their_name, math.nan) / factor
    if math.isnan(ours) != math.isnan(theirs) or abs(ours - theirs) > BETTER / 4 * magnitude(
        subject, name, ours, run
    ):
        yield f"solve expects a {name} of {ours:.6g}, and {theirs:.6g} {how}"
    their_run = subject.commands.run(scenario)
    if copes(run) != copes(their_run):
        yield f"the run is overloaded only as written, or only {how}"
    if not (copes(run) and copes(their_run)):
        return
    for metric in dict.fromkeys([name, *run["shown"]]):
        their_name, factor = translate(metric)
        entry, their_entry = run["metrics"][metric], their_run["metrics"][their_name]
        if entry["mean"] is None or their_entry["mean"] is None:
            continue
        mean = their_entry["mean"] / factor
        noise = _NOISE * math.hypot(half_width(entry), half_width(their_entry) / factor)
        if abs(mean - entry["mean"]) > noise + BETTER * magnitude(subject, metric, mean, run):
            yield f"{metric} is {entry['mean']:.4g}, and {mean:.4g} {how}"
            return
