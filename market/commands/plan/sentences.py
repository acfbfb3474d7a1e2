"""A plan over time in words."""

import numpy as np
import pandas as pd

from analytics.estimation import negated
from market.base.units import (
    decision_in_words,
    estimate_in_words,
    lasting,
    objective_in_words,
    when,
)
from market.base.wording import as_sentence, label, listed
from market.commands.plan.summary import PlanOverTimeSummary, Yardstick
from market.results.answers import advice_and_risk, earns, if_short, worst_risk
from market.scenario.scenario import Scenario
from market.simulation.entries import PromiseEntry
from market.simulation.promises import promise_in_words

_MOST_CHANGES, _MOST_DECISIONS = 4, 3


def amount(decision: str, role: str, value: float) -> str:
    """Return a decision's value, as in "7 servers at desk" or "a price of 3 for calls"."""
    first, _, second = decision.partition(".")
    own = first in ("servers", "price") or not second  # a part's decision has its name first
    stem, owner = (first, second) if own else (second, first)
    if role == "servers":
        return f"{value:,.0f} server{'s' * (value != 1)}{owner and f' at {owner}'}"
    called = "an admission limit" if stem == "admit_below" else f"a {stem.replace('_', ' ')}"
    return f"{called} of {decision_in_words(decision, value)}{owner and f' for {owner}'}"


def _path(decision: str, role: str, times: np.ndarray, values: np.ndarray) -> str:
    """Return one decision's schedule: every change, a few milestones, or else its range."""
    opening = amount(decision, role, values[0].item())
    changes = np.flatnonzero(np.diff(values)) + 1
    if not len(changes):
        return f"{opening} throughout"
    progress = (values - values[0]) * np.sign(values[-1] - values[0])
    setback = (np.maximum.accumulate(progress) - progress).max()
    shown, count = changes, f", in {len(changes):,} changes"
    if len(changes) <= _MOST_CHANGES:
        count = ""
    elif setback < 0.25 * progress.max():
        marks = np.linspace(0, progress.max(), _MOST_CHANGES)[1:]
        shown = np.unique([(progress >= each - 1e-12).argmax() for each in marks])
    else:
        low, high = (
            decision_in_words(decision, each.item()) for each in (values.min(), values.max())
        )
        peak = when(times[values.argmax()].item())
        return f"{opening} now, and then from {low} to {high}, with the peak at {peak}{count}"
    later = [
        f"{decision_in_words(decision, values[at].item())} by {when(times[at].item())}"
        for at in shown
    ]
    return f"{opening} now, {', '.join(later)}{count}"


def schedule_in_words(summary: PlanOverTimeSummary, schedule: pd.DataFrame) -> str:
    """Return the schedule as an instruction, without a full stop."""
    times, decisions = schedule["start"].to_numpy(), summary["decisions"]
    paths = [_path(key, role, times, schedule[key].to_numpy()) for key, role in decisions.items()]
    told = "Plan for " + "; ".join(paths[:_MOST_DECISIONS])
    if more := len(paths[_MOST_DECISIONS:]):
        told += f"; the schedule has {more:,} more decision{'s' * (more > 1)}"
    if "order_by" in schedule and schedule["order_by"].notna().any():
        lead = float((schedule["start"] - schedule["order_by"]).max())
        told += f"; order each {lasting(lead)} ahead"
    return told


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
        f"that is {estimate_in_words(gain)} {better} than {name}, which has "
        f"{objective_in_words(result['mean'])}{fails}"
    )


def worst_found(summary: PlanOverTimeSummary) -> list[str]:
    """Return clauses on the promises that are not kept, on overload and on losses."""
    unkept = [_unkept(each) for each in summary["promises"] if each["status"] != "kept"]
    overload = [each for each in summary["trouble"][:1] if not each.startswith("the promise of")]
    return [*unkept[:2], *overload, *summary["losses"]]


def in_words(summary: PlanOverTimeSummary, schedule: pd.DataFrame) -> str:
    """Return the summary: the schedule, its worst fault, its result, and how others compare."""
    unkept = any(each["status"] != "kept" for each in summary["promises"])
    worst = "; ".join(worst_found(summary))
    first = "; but ".join([schedule_in_words(summary, schedule), *filter(None, [worst])])
    kept = ", and keeps every promise in every period" * bool(summary["promises"] and not unkept)
    held = [
        amount(key, summary["decisions"][key], x) for key, x in summary["constant_policy"].items()
    ]
    constant = f"the best constant policy ({listed(held, _MOST_DECISIONS)})"
    objective = label(summary["objective"]).lower()
    told = (
        f"{first}. On fresh seeds it averages a {objective} of "
        f"{estimate_in_words(summary['result'])}{kept}."
    )
    others = [(constant, summary["constant"]), ("the adapting operator", summary["operator"])]
    clauses = [_against(name, other, summary["minimises"]) for name, other in others if other]
    return " ".join([told, *map(as_sentence, clauses)])


def answer(scenario: Scenario, summary: PlanOverTimeSummary, schedule: pd.DataFrame) -> str:
    """Return the two sentences that open the report."""
    words = if_short(schedule_in_words(summary, schedule), "follow the schedule below")
    advice = f"{words}: it {earns(scenario, summary['result']['mean'])}"
    if worst := worst_found(summary):
        return advice_and_risk(advice, worst_risk(worst[0]))
    calm = "It keeps every promise in every period" if summary["promises"] else "Nothing overloads"
    return advice_and_risk(advice, f"{calm}, if demand is as forecast")
