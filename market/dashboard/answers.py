"""A command's answer, with the scenario that it was made for and the decisions that it found."""

import secrets
from dataclasses import dataclass, field

from market.commands.optimize.result import Optimization
from market.commands.plan.result import PlanOverTime
from market.dashboard.draft import Draft
from market.dashboard.history import Edited, Move
from market.dashboard.jobs import Job
from market.scenario.scenario import Scenario, decision_of, load, written
from market.schema.document import Document, flatten


@dataclass(frozen=True)
class Question:
    """What was on the page when a command was begun.

    Attributes:
        opening: That of the `State`.
        draft: The scenario's, without the moves of the live controls.
        moves: Those moves, with the draft's references for keys.
        scenarios: What the command was given, moves included: one, or one for each policy.
        scope: How those take the moves in, as a sentence; empty if there are none.
    """

    opening: str
    draft: Draft
    moves: list[Move]
    scenarios: list[Scenario]
    scope: str


@dataclass
class Answer:
    """A job, and the question that it answers."""

    job: Job
    question: Question
    id: str = field(default_factory=lambda: secrets.token_hex(6))


def adoption(answer: Answer, present: Draft) -> Edited | None:
    """Return the event that puts an answer's decisions into a draft; None if it has none to add.

    It holds only what differs from the scenario of its question, so later edits stay.
    """
    result, question = answer.job.result, answer.question
    if not isinstance(result, Optimization | PlanOverTime):
        return None
    asked = load(question.draft.document)
    if isinstance(result, Optimization):
        words, found = "Used the policy", load(asked, result._summary["settings"])
        decisions = {_decision(key) for key in result._summary["settings"]}
    else:
        decisions = set(result._summary["decisions"])
        words, found = "Used the plan", _with_plan(asked, result.planned_scenario, decisions)
    edits = question.draft.edits_to(written(found))
    withdrawn = [x for x in question.moves if _decision(question.draft.key(x.key)) in decisions]
    if edits and isinstance(result, PlanOverTime):
        # These would otherwise follow the plan's own changes, away from what it was made for.
        for name in ("horizon", "period"):
            if name not in present.document.get("run", {}):
                value = getattr(result.planned_scenario.run, name)
                edits.append(present.edit_of(f"run.{name}", value))
    event = Edited(words=words, edits=edits, withdrawn=withdrawn, answer=answer.id)
    return event if edits or withdrawn else None


def _decision(key: str | None) -> str:
    return decision_of((key or "").removeprefix("market."))


def _with_plan(asked: Scenario, planned: Scenario, decisions: set[str]) -> Scenario:
    """Return a scenario with a plan's decisions in place of its own, and of its operator's."""
    plan = written(planned)
    opening = {key: value for key, value in flatten(plan) if _decision(key) in decisions}
    kept = {each.key for each in planned.changes if decision_of(each.key) not in decisions}
    changes = [row for key, row in _changes(asked) if key in kept]
    changes += [row for key, row in _changes(planned) if key not in kept]
    return load(asked, opening | {"changes": changes or None, "adapt": plan.get("adapt")})


def _changes(scenario: Scenario) -> list[tuple[str, Document]]:
    """Return each change as it was written, with its key as the schema spells it."""
    rows = written(scenario).get("changes", [])
    return [(each.key, row) for each, row in zip(scenario.changes, rows, strict=True)]
