"""How every command puts its answer into words.

The first sentence gives the action, what it earns, and the worst that was found. Next comes what
the answer rests on, and then the other findings.
"""

from collections.abc import Iterable, Sequence
from typing import NotRequired, TypedDict

from analytics.estimation import Estimate
from market.base.labels import code, metric_label, metric_phrase
from market.base.units import current_units, interval_of
from market.render.opening import Opening, opening_text

_MOST_RISKS = 3  # in the first sentence
_STAND_INS = "Prices or costs are still stand-ins, and so is every amount of money here."
_SCALE = "This is a 1:{0:,} scale model: multiply its users, volumes and totals of money by {0:,}."


class Answer(TypedDict):
    """A result in words. The ``summary`` begins with the ``opening``."""

    opening: NotRequired[Opening]  # an older folder shows its whole summary instead
    summary: str


def answer(
    action: str,
    outcome: str = "",
    *,
    risks: Sequence[str] = (),
    calm: str = "",
    basis: str = "",
    findings: Iterable[str] = (),
) -> Answer:
    """Return an answer of the form "Action: outcome; but risk. Basis. Findings.".

    Args:
        action: An instruction or a verdict, without a full stop.
        outcome: A clause on what it gives. Without one, the risks are the reason for the action.
        risks: Clauses, the worst first. Those that do not fit go among the findings.
        calm: A clause that stands in their place if there are none.
        basis: Sentences on what was fixed and what was searched.
        findings: Further sentences.
    """
    worst, lesser = "; ".join(risks[:_MOST_RISKS]), "; ".join(risks[_MOST_RISKS:])
    if outcome:
        action += ":"
        outcome += ";" if worst else f"; {calm}." if calm else "."
    else:
        action += "," if worst else "."
    units = current_units()
    scaled = _SCALE.format(units.scale) * (units.scale > 1)
    opening: Opening = {
        "doubt": "",
        "action": action,
        "outcome": outcome,
        "risk": worst and f"{'but' if outcome else 'since'} {worst}.",
        "basis": " ".join(filter(None, [basis, _STAND_INS * units.glossary.stand_ins, scaled])),
    }
    sentences = [opening_text(opening), lesser and f"Also, {lesser}.", *findings]
    return {"opening": opening, "summary": " ".join(filter(None, sentences))}


def result_in_words(objective: str, found: Estimate) -> str:
    """Return an estimate of the objective as a noun phrase, with its interval if it has one."""
    mean, low, high = found["mean"], found["ci_low"], found["ci_high"]
    if mean is None or mean != mean:
        return f"no {metric_label(objective)}, since nobody was served"
    known = low is not None and high is not None and low < high
    return metric_phrase(objective, mean) + f" ({interval_of(objective, low, high)})" * known


def better_policy(*, over_time: bool = False) -> str:
    """Return a sentence that names the command which looks for a better policy."""
    return f"{code('market plan' if over_time else 'market optimize')} looks for a better policy."
