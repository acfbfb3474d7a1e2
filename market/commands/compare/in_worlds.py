"""What every case does in the same worlds."""

import math
from collections.abc import Sequence
from dataclasses import replace

from analytics.errors import InputError
from market.base.labels import key_label
from market.base.messages import blame
from market.commands.compare.cases import Case, quoted
from market.commands.compare.simulated import FAULTY, OVERLOADED, SOUND
from market.experiments.cases import CaseOutcome
from market.experiments.runner import CaseRunner
from market.experiments.worlds import HeldPlan, World, draw_worlds, hold_plan, outcome_figures
from market.kinds.base import Plan
from market.scenario.policy import opening_plan
from market.scenario.scenario import Scenario, load
from market.schema.document import Document
from market.simulation.outcome import Outcome


class InWorld(CaseOutcome, total=False):
    """One case in one world."""

    grade: int
    score: float  # the objective, with the sign that makes more better; minus infinity if none
    figures: dict[str, float]
    breaks_promise: bool
    runs_out: float  # the share of its replications


class WorldRun(CaseOutcome, total=False):
    """Every case in one world."""

    cases: list[InWorld]


def held_plans(given: Sequence[Case], equal: Sequence[Case]) -> tuple[list[HeldPlan], list[str]]:
    """Return each case's plan with its uncertain inputs, and warnings about those.

    All take the first case's ``[stress]``, and every range that any of them gives. A case with no
    joint draws takes those of the first that has some, if they suit it.

    Args:
        given: The cases as the user gave them.
        equal: The same, from `on_equal_terms`.
    """
    shared = given[0].scenario.stress.model_dump(exclude_defaults=True)
    plans = [opening_plan(each.scenario) for each in equal]
    ranges = [_ranges_for(case, plan, given) for case, plan in zip(given, plans, strict=True)]
    draws = [_draws_for(case, plan, given) for case, plan in zip(given, plans, strict=True)]
    held = []
    for case, plan, own, drawn in zip(equal, plans, ranges, draws, strict=True):
        # A range that suits no case is kept, so that its error is raised.
        faulty = {
            k: x for k, x in _ranges(case.scenario).items() if not any(k in r for r in ranges)
        }
        with blame(f'the case "{case.name}"'):
            scenario = load(
                case.scenario, {"stress": shared | {"ranges": own | faulty, "draws": drawn}}
            )
            held.append(hold_plan(scenario, plan, behaviour=shared.get("behaviour", False)))
    replications = max(each.replications or 0 for each in held) or None
    held = [replace(each, replications=replications) for each in held]
    return held, _range_warnings(given, held, ranges) + _draw_warnings(given, held, draws)


def _ranges(scenario: Scenario) -> Document:
    return scenario.stress.model_dump(exclude_none=True)["ranges"]


def _ranges_for(case: Case, plan: Plan, cases: Sequence[Case]) -> Document:
    """Return those ranges of all the cases that suit this one. Its own come before the others'."""
    found: Document = {}
    for owner in (case, *cases):
        for key, span in _ranges(owner.scenario).items():
            if key not in found and _suits(case, plan, owner, "ranges", {key: span}):
                found[key] = span
    return found


def _draws_for(case: Case, plan: Plan, cases: Sequence[Case]) -> Document:
    """Return a case's own joint draws, or else the first of another's that suit it as a whole."""
    for owner in (case, *cases):
        draws = owner.scenario.stress.model_dump()["draws"]
        if draws and (owner is case or _suits(case, plan, owner, "draws", draws)):
            return draws
    return {}


def _suits(case: Case, plan: Plan, owner: Case, table: str, entries: Document) -> bool:
    """Return whether entries of a table of the ``owner``'s [stress] mean the same in a case."""
    for section, _, rest in (key.partition(".") for key in entries):
        if section == "changes" and (row := rest.partition(".")[0]).isdigit():
            ours, theirs = (
                [x.key for x in each.scenario.changes][int(row) :][:1] for each in (case, owner)
            )
            if ours != theirs:
                return False
    try:
        hold_plan(load(case.scenario, {"stress": {table: entries}}), plan)
    except InputError:
        return False
    return True


def _draw_warnings(
    cases: Sequence[Case], held: Sequence[HeldPlan], draws: Sequence[Document]
) -> list[str]:
    warnings = []
    lacking = [case.name for case, own in zip(cases, draws, strict=True) if not own]
    if lacking and any(draws):
        warnings.append(f"The joint draws do not apply to {quoted(lacking)}.")
    elif any(each != draws[0] for each in draws):
        warnings.append("The joint draws differ between the cases. Each keeps its own.")
    drawn = [x for each in held for x in each.factors if x.draws]
    for name in dict.fromkeys(each.name for each in drawn):
        own = [each for each in drawn if each.name == name]
        if len({each.planned for each in own}) > len({each.draws for each in own}):
            warnings.append(
                f"The draws of the {key_label(name)} replace the cases' own values of it. Give "
                "them an `around`, so that they follow each case."
            )
    return warnings


def _range_warnings(
    cases: Sequence[Case], held: Sequence[HeldPlan], ranges: Sequence[Document]
) -> list[str]:
    warnings = []
    for key in dict.fromkeys(key for each in ranges for key in each):
        what = f"The range of the {key_label(key)}"
        if lacking := [
            case.name for case, own in zip(cases, ranges, strict=True) if key not in own
        ]:
            warnings.append(f"{what} does not apply to {quoted(lacking)}.")
        spans = [own[key] for own in ranges if key in own]
        name = key.removeprefix("market.").removeprefix("actual.")
        planned = {x.planned for each in held for x in each.factors if x.name == name}
        if any(span != spans[0] for span in spans):
            warnings.append(f"{what} differs between the cases. Each keeps its own.")
        elif len(planned) > 1:
            warnings.append(
                f"{what} replaces the cases' own values of it, so it is the same for all."
            )
    return warnings


def run_worlds(runner: CaseRunner, held: Sequence[HeldPlan]) -> list[tuple[World, list[InWorld]]]:
    """Draw worlds, and return each that could be run with every case's outcome in it."""
    factors = [factor for each in held for factor in each.factors]
    worlds = draw_worlds(factors, held[0].count, held[0].scenario.run.seed)
    runs = runner.map(f"Running {len(held)} cases in each world", run_world, held, worlds)
    found = [(world, x["cases"]) for world, x in zip(worlds, runs, strict=True) if "cases" in x]
    if not found:
        raise InputError(f"no world could be run. In the first: {runs[0]['reason']}")
    return found


def run_world(held: Sequence[HeldPlan], world: World) -> WorldRun:
    """Simulate every case in one world, on the same customers."""
    first = held[0]
    length = first.length(*first.at(first.values(world)), world["seed"])
    return {
        "status": "ok",
        "cases": [_judged(each.evaluate(world, length=length)) for each in held],
    }


def _judged(outcome: Outcome) -> InWorld:
    figures, found, spec = outcome_figures(outcome), outcome.assessment, outcome.spec
    broken = any(each.status == "broken" for each in found.promises)
    runs_out = found.chance_of_running_out
    score = spec.sign * figures.get(spec.objective, math.nan)
    return {
        "status": "unstable" if outcome.overload else "ok",
        "grade": OVERLOADED if outcome.overload else FAULTY if broken or runs_out else SOUND,
        "score": -math.inf if math.isnan(score) else score,
        "figures": figures,
        "breaks_promise": broken,
        "runs_out": runs_out,
    }
