"""Putting one scenario through the checks."""

import traceback
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from audit.checks import (
    advice,
    evidence,
    neighbours,
    own_rules,
    plans,
    presentation,
    uncertainty,
    words,
)
from audit.drawing.dice import Document
from audit.subject import Commands, Subject

Check = Callable[[Subject], Iterator[str]]

QUICK_CHECKS: list[Check] = [
    advice.earns_what_it_predicts,
    advice.everyone_stays,
    advice.opens_for_its_users,
    neighbours.solve_has_no_better_neighbour,
    presentation.period_changes_nothing,
    presentation.time_unit_changes_nothing,
    presentation.names_and_order_change_nothing,
    evidence.kept_promises_hold,
    evidence.predictions_are_near,
    words.shows_no_raw_key,
    own_rules.same_rule_changes_nothing,
]
# These take far longer.
SEARCH_CHECKS: list[Check] = [
    neighbours.optimize_has_no_better_neighbour,
    plans.plan_beats_constants,
    uncertainty.stress_agrees_with_run,
    uncertainty.compare_is_paired,
]


@dataclass(frozen=True)
class Finding:
    """What one check found wrong."""

    check: str
    faults: list[str]


def audit(document: Document, checks: Sequence[Check], commands: Commands) -> list[Finding]:
    """Return what the checks find. A fault counts only if its check fails on a second seed too.

    Hundreds of scenarios make thousands of statistical tests, so some fail once by chance.
    An error that a command raises is a fault, since every scenario is an ordinary one.
    """
    first, second = Subject(document, commands, seed=1), Subject(document, commands, seed=2)
    findings = []
    for check in checks:
        try:
            if (faults := list(check(first))) and any(check(second)):
                findings.append(Finding(check.__name__, faults))
        except Exception as error:
            place = traceback.extract_tb(error.__traceback__)[-1]
            fault = f"{type(error).__name__} in {place.name}: {error}"
            if not any(fault in each.faults for each in findings):
                findings.append(Finding(check.__name__, [fault]))
    return findings
