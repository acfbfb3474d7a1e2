"""The two sentences that open a run's report: what to do and what it earns, and the worst risk."""

import math

import numpy as np
import pandas as pd

from market.base.units import decision_in_words, money, objective_in_words, when
from market.base.wording import as_clause, listed, number
from market.commands.run.summary import RunSummary
from market.results.answers import advice_and_risk, busiest, earns, if_short, is_loss, worst_risk
from market.results.figures.naming import plain_key
from market.scenario.scenario import Scenario, kind_of
from market.simulation.entries import GrowthEntry, Launch
from market.simulation.timeline import decision_column

_COLLAPSED = 0.1  # of what the first quarter earned
_SHRUNK = 0.5  # of the most users that it had
_OPERATORS_OWN = {"servers", "price", "payout", "bonus", "batch", "admit_below", "capacity"}


def answer(scenario: Scenario, summary: RunSummary, timeline: pd.DataFrame) -> str:
    """Return the two sentences that open the report."""
    means = {name: each["mean"] for name, each in summary["metrics"].items()}
    if summary["unstable"]:
        why = f"The market is overloaded: {as_clause(summary['unstable'])}"
        return advice_and_risk("add capacity, or let in less demand", why)
    value = means[summary["objective"]]
    if summary["risk"] is None or value is None or math.isnan(value):
        return ""
    told = summary.get("growth")
    risk = summary["risk"] or _failed_growth(told) or _decline(scenario, summary, timeline)
    if not risk and is_loss(scenario, value):
        risk = f"it does not cover its costs{busiest(means)}"
    move = _largest_move(scenario, summary, timeline, bool(risk))
    advice = f"{_advice(scenario, summary, move, bool(risk))} {earns(scenario, value)}"
    if risk:
        return advice_and_risk(advice, worst_risk(risk))
    unsure = [each for each in summary["promises"] if each["status"] != "kept"]
    if unsure:
        return advice_and_risk(
            advice, worst_risk(f"the promise on {unsure[0]['metric']} is not settled")
        )
    calm = "Every promise is kept" if summary["promises"] else "Nothing is overloaded"
    if told and (cash := told["cash_needed"]):
        return advice_and_risk(advice, f"{calm}, but it needs {money(cash)} in cash before it pays")
    return advice_and_risk(advice, calm + busiest(means))


def _failed_growth(told: GrowthEntry | None) -> str:
    """Return a clause if a market ends with far fewer users than it had, or may not take off."""
    if not told or (users := told["users"]) is None:
        return ""
    if users < _SHRUNK * told["peak_users"]:
        return f"users fall from {_about(told['peak_users'])} to {_about(users)}"
    fails = f"it fails to take off in {1 - told['take_off']:.0%} of the replications"
    return fails if 0 < told["take_off"] < 1 else ""


def _advice(scenario: Scenario, summary: RunSummary, move: str, risky: bool) -> str:
    """Return the first sentence up to its last verb, as in "run 7 servers: it"."""
    told, advice = summary.get("growth"), move or if_short(summary["instruction"])
    if not summary["policy"]:  # the scenario states all, and nothing was solved
        command = "plan" if "final_policy" in summary else "optimize"
        verb = "revise the plan" if risky else "keep the plan, or look for a better one"
        advice = f'{verb} with "market {command}"'
    if not told or (users := told["users"]) is None or math.isnan(users):
        return f"{advice}:{' as it stands' * (not summary['policy'])} it"
    reach = f"users go from {told['first_users']:,} to {_about(users)}"
    if (other := told["without_measures"]) and other["users"] is not None:
        advice = _on_measures(scenario, told, other)
        reach += f" ({_about(other['users'])} without it)"
    return f"{advice}: {reach}, and it"


def _on_measures(scenario: Scenario, told: GrowthEntry, other: Launch) -> str:
    """Return whether the planned changes are worth it, by users and by money."""
    keys = told["measures"]
    what = f"the planned change of {listed([plain_key(key.partition('.')[2]) for key in keys], 2)}"
    first, *more = (each for each in scenario.changes if each.key in keys)
    if not more and first.to is not None:
        what += f" to {decision_in_words(first.key, first.to)}"
    gain = (told["cumulative_profit"] or 0.0) - (other["cumulative_profit"] or 0.0)
    if (told["users"] - other["users"]) * gain < 0:
        return f"weigh {what}, which {'gains' if gain > 0 else 'costs'} {money(abs(gain))} in all"
    return f"{'drop' if told['users'] < other['users'] or gain < 0 else 'keep'} {what}"


def _largest_move(
    scenario: Scenario, summary: RunSummary, timeline: pd.DataFrame, risky: bool
) -> str:
    """Return advice on the decision that changes most during the run, or "" if none does.

    A whole number, such as of servers, is preferred to a price.
    """
    moves = []
    for key, first in summary["policy"].items() if "final_policy" in summary else ():
        column = decision_column(key, summary["metrics"])
        if isinstance(first, int | float) and math.isfinite(first) and column in timeline:
            path = timeline[column].to_numpy(float).round(0 if isinstance(first, int) else 12)
            gaps = np.nan_to_num(np.abs(path - first), posinf=0)
            if number(far := path[at := gaps.argmax()], 3) != number(first, 3) and gaps[at]:
                share = gaps[at] / max(abs(far), abs(first))
                moves.append((isinstance(first, int), share, key, first, far, timeline["time"][at]))
    if not moves:
        return ""
    *_, key, first, far, time = max(moves)
    ends = " to ".join(decision_in_words(key, each, 3) for each in (first, far))
    verb = f"revise the plan{_before_change(scenario, time)}, or expect" if risky else "expect"
    if _OPERATORS_OWN.intersection(key.split(".")):
        verb = "plan for"
    return f"{verb} {plain_key(key)} to go from {ends} by {when(time)}"


def _before_change(scenario: Scenario, time: float) -> str:
    """Return a clause on the first change of the market, if that comes after the start."""
    changes = (each for each in scenario.changes if not each.key.startswith("policy."))
    first = min(changes, key=lambda each: each.start, default=None)
    if first is None or not 0 < first.start < time:
        return ""
    return f" before {when(first.start)}, when {plain_key(first.key)} begins to change"


def _decline(scenario: Scenario, summary: RunSummary, timeline: pd.DataFrame) -> str:
    """Return a clause if a moving market's last quarter earns almost nothing beside its first."""
    if "final_policy" not in summary or kind_of(scenario).minimises(scenario.actual):
        return ""
    earned, share = timeline[summary["objective"]], max(len(timeline) // 4, 1)
    first, last = earned[:share].mean(), earned[-share:].mean()
    ends = (
        f"it ends up earning only {objective_in_words(last)}, down from {objective_in_words(first)}"
    )
    return ends if first > 0 and last < _COLLAPSED * first else ""


def _about(users: float) -> str:
    """Return a number of users to three significant digits."""
    return f"{float(f'{users:.3g}'):,.0f}"
