"""The parts from which each command builds its answer: the two sentences that open its report.

The first says what to do and what that earns. The second gives the worst risk.
"""

import re
from collections.abc import Mapping

from market.base.units import objective_in_words, percentage
from market.base.wording import as_sentence
from market.scenario.scenario import Scenario, kind_of

_LONGEST_ADVICE = 170  # letters; a longer policy is left to its table


def advice_and_risk(advice: str, risk: str) -> str:
    """Return two clauses as the two sentences of an answer."""
    return f"{as_sentence(advice)} {risk.rstrip('.')}."


def if_short(instruction: str, otherwise: str = "follow the plan below") -> str:
    """Return an instruction if it fits in an opening sentence, and else ``otherwise``."""
    return instruction if len(instruction) <= _LONGEST_ADVICE else otherwise


def is_loss(scenario: Scenario, value: float | None) -> bool:
    """Return whether a value of the objective is a negative profit or welfare."""
    return value is not None and value < 0 and not kind_of(scenario).minimises(scenario.actual)


def earns(scenario: Scenario, value: float | None) -> str:
    """Return a value of the objective with its verb: "earns $5", "loses $2" or "costs $9"."""
    kind, amount = kind_of(scenario), objective_in_words(value)
    if kind.objective(scenario.actual) == "wait":
        return f"gives a mean wait of {amount}"
    if is_loss(scenario, value):
        return f"loses {amount.removeprefix('-')}"
    return f"{'costs' if kind.minimises(scenario.actual) else 'earns'} {amount}"


def worst_risk(clause: str) -> str:
    """Return the sentence on a risk. Of an overload, it drops when it clears and how many more."""
    return f"The worst risk: {re.split(r', and its queue clears| .the worst of [0-9]', clause)[0]}"


def busiest(figures: Mapping[str, float | None]) -> str:
    """Return a clause on the highest utilization among the metrics, or "" if there is none."""
    known = {k: x for k, x in figures.items() if k.startswith("utilization") and x and x == x}
    if not known:
        return ""
    name = max(sorted(known, key=len, reverse=True), key=known.__getitem__)
    where = f" at {place}" if (place := name.partition(".")[2]) else ""
    return f", and servers{where} are busy {percentage(known[name])} of the time"
