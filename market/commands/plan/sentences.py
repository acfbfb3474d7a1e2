"""A plan over time in words."""

import pandas as pd

from analytics.estimation import negated
from market.base.labels import code, decision_phrase, promise_in_words
from market.base.units import estimate_in_words, objective_in_words, when
from market.base.wording import as_sentence, series
from market.commands.plan.summary import PlanOverTimeSummary, Yardstick
from market.experiments.confidence import hard_world_in_words, outcome_and_risks
from market.results.answers import Answer, answer, result_in_words
from market.results.risks import full_load_over_time
from market.simulation.entries import PromiseEntry

_MOST_DECISIONS = 3


def _unkept(entry: PromiseEntry) -> str:
    """Return a clause on a promise that is broken, not settled or unknown."""
    if entry["status"] == "unknown":
        return (
            f"the promise of {promise_in_words(entry['promise'])} cannot be called kept, since "
            f"{entry['reason']}"
        )
    if entry["status"] == "unclear" and not entry["periods_missed"]:
        return f"the promise of {promise_in_words(entry['promise'])} is not settled"
    miss, count = entry.get("first_break") or entry.get("worst_period"), entry["periods_missed"]
    assert miss is not None
    missed = f"{count:,} period{'s' * (count > 1)}, "
    missed += f"{'from' if entry.get('first_break') else 'at worst at'} {when(miss['time'])}"
    if entry["status"] == "unclear":
        return (
            f"the promise of {promise_in_words(entry['promise'])} is not settled: it is missed, "
            f"within chance, in {missed}"
        )
    return (
        f"no plan that was found keeps the promise of {promise_in_words(entry['promise'])}: it "
        f"is missed in {missed}"
    )


def _against(name: str, other: Yardstick, minimises: bool) -> str:
    """Return a clause that compares the plan's result with another policy's."""
    gain, result = other["gain"], other["result"]
    if gain is None or result is None:
        return f"{name} could not be simulated"
    fails = f", and there {other['trouble'][0]}" if other["trouble"] else ""
    if not gain["mean"]:
        return f"{name} does as well"
    better = "less" if minimises == (gain["mean"] > 0) else "more"
    if gain["mean"] < 0:
        gain = negated(gain)
    return (
        f"the plan gives {estimate_in_words(gain)} {better} than {name}, which has "
        f"{objective_in_words(result['mean'])}{fails}"
    )


def in_words(
    summary: PlanOverTimeSummary, action: str, basis: str, timeline: pd.DataFrame
) -> Answer:
    """Return the answer: the schedule, its result, its worst fault, and how others compare."""
    unkept = [_unkept(each) for each in summary["promises"] if each["status"] != "kept"]
    overload = [each for each in summary["trouble"][:1] if not each.startswith("the promise of")]
    risks = [*unkept[:2], *(overload or full_load_over_time(timeline)), *summary["losses"]]
    outcome = (
        f"on fresh seeds it averages {result_in_words(summary['objective'], summary['result'])}"
    )
    outcome += ", and keeps every promise in every period" * bool(
        summary["promises"] and not unkept
    )
    confidence = summary.get("confidence")
    assured, doubts = outcome_and_risks(confidence)
    basis += f" {hard_world_in_words(confidence)}" if confidence else ""
    fixed = [decision_phrase(*each) for each in summary["constant_policy"].items()]
    constant = f"the best constant policy ({series(fixed, _MOST_DECISIONS)})"
    others = [(constant, summary["constant"]), ("the adapting operator", summary["operator"])]
    clauses = [_against(name, other, summary["minimises"]) for name, other in others if other]
    untested = f"the risk is that demand misses its forecast, which {code('market stress')} tests"
    return answer(
        action,
        outcome + assured,
        risks=doubts + risks,
        calm="" if confidence else untested,
        basis=basis,
        findings=map(as_sentence, clauses),
    )
