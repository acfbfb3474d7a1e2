"""The two short sentences that open a report: what to do and what it earns, and the worst risk."""

import math
import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from market.base.units import (
    decision_in_words,
    estimate_in_words,
    money,
    objective_in_words,
    percentage,
    when,
)
from market.base.wording import as_clause, as_sentence, listed, number
from market.commands.plan import sentences as plan_summary
from market.commands.stress import moving_page as moving_stress
from market.commands.stress import sentences as stress_summary
from market.results.figures.naming import plain_key
from market.results.summaries import (
    OptimizeSummary,
    PlanOverTimeSummary,
    RunSummary,
    SolveSummary,
    StressSummary,
)
from market.scenario.scenario import Scenario, kind_of
from market.simulation.entries import GrowthEntry, Launch
from market.simulation.timeline import decision_column

_COLLAPSED = 0.1  # of what the first quarter earned
_SHRUNK = 0.5  # of the most users that it had
_OPERATORS_OWN = {"servers", "price", "payout", "bonus", "batch", "admit_below", "capacity"}
_LONGEST_ADVICE = 170  # letters; a longer policy is left to its table


def _two(advice: str, risk: str) -> str:
    return f"{as_sentence(advice)} {risk.rstrip('.')}."


def _short(instruction: str, otherwise: str = "follow the plan below") -> str:
    return instruction if len(instruction) <= _LONGEST_ADVICE else otherwise


def _loses(scenario: Scenario, value: float | None) -> bool:
    return value is not None and value < 0 and not kind_of(scenario).minimises(scenario.actual)


def _earns(scenario: Scenario, value: float | None) -> str:
    kind, amount = kind_of(scenario), objective_in_words(value)
    if kind.objective(scenario.actual) == "wait":
        return f"gives a mean wait of {amount}"
    if _loses(scenario, value):
        return f"loses {amount.removeprefix('-')}"
    return f"{'costs' if kind.minimises(scenario.actual) else 'earns'} {amount}"


def _risk(clause: str) -> str:
    """Return the sentence on a risk, without what a spell of overload adds on its queue and kin."""
    return f"The worst risk: {re.split(r', and its queue clears| .the worst of [0-9]', clause)[0]}"


def _tightest(figures: Mapping[str, float | None]) -> str:
    """Return a clause on the highest utilization, if there is one."""
    known = {k: x for k, x in figures.items() if k.startswith("utilization") and x and x == x}
    if not known:
        return ""
    name = max(sorted(known, key=len, reverse=True), key=known.__getitem__)
    where = f" at {place}" if (place := name.partition(".")[2]) else ""
    return f", and servers{where} are busy {percentage(known[name])} of the time"


def of_solution(scenario: Scenario, summary: SolveSummary, value: float | None) -> str:
    """Return the answer of ``solve``, given the objective by the better theory."""
    if summary["unstable"] or value is None:
        return ""
    advice = f"{_short(summary['instruction'])}: by theory it"
    promises = [each for each in summary["warnings"] if each.startswith("Theory expects this")]
    losses = (summary["details"].get(key) for key in ("reason", "closure"))
    risk = next(iter([*promises, *filter(None, losses)]), "")
    if outside := summary["details"].get("outside_theory"):
        risk = risk or f"It is not known to be best, since theory does not allow for {outside}"
    calm = f"Theory finds no overload{_tightest(summary['predictions'])}"
    return _two(f"{advice} {_earns(scenario, value)}", str(risk or calm))


def of_run(scenario: Scenario, summary: RunSummary, timeline: pd.DataFrame) -> str:
    """Return the answer of ``run``."""
    means = {name: each["mean"] for name, each in summary["metrics"].items()}
    if summary["unstable"]:
        why = f"The market is overloaded: {as_clause(summary['unstable'])}"
        return _two("add capacity, or let in less demand", why)
    if "risk" not in summary or (value := means[summary["objective"]]) is None or math.isnan(value):
        return ""
    told = summary.get("growth")
    risk = summary["risk"] or _failed_growth(told) or _decline(scenario, summary, timeline)
    if not risk and _loses(scenario, value):
        risk = f"it does not cover its costs{_tightest(means)}"
    move = _largest_move(scenario, summary, timeline, bool(risk))
    advice = f"{_advice(scenario, summary, move, bool(risk))} {_earns(scenario, value)}"
    if risk:
        return _two(advice, _risk(risk))
    unsure = [each for each in summary.get("promises", ()) if each["status"] != "kept"]
    if unsure:
        return _two(advice, _risk(f"the promise on {unsure[0]['metric']} is not settled"))
    calm = "Every promise is kept" if summary.get("promises") else "Nothing is overloaded"
    if told and (cash := told["cash_needed"]):
        return _two(advice, f"{calm}, but it needs {money(cash)} in cash before it pays")
    return _two(advice, calm + _tightest(means))


def _failed_growth(told: GrowthEntry | None) -> str:
    """Return a clause if a market ends with far fewer users than it had, or may not take off."""
    if not told or (users := told["users"]) is None:
        return ""
    if users < _SHRUNK * told["peak_users"]:
        return f"users fall from {_about(told['peak_users'])} to {_about(users)}"
    fails = f"it fails to take off in {1 - told['take_off']:.0%} of the replications"
    return fails if 0 < told["take_off"] < 1 else ""


def _advice(scenario: Scenario, summary: RunSummary, move: str, risky: bool) -> str:
    """Return what to do, up to the subject of "earns"."""
    told, advice = summary.get("growth"), move or _short(summary["instruction"])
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
    """Return advice on the decision that moves furthest, if any does. Counts come first."""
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
    """Return a clause if a market that moves has all but stopped earning when it ends."""
    if "final_policy" not in summary or kind_of(scenario).minimises(scenario.actual):
        return ""
    earned, share = timeline[summary["objective"]], max(len(timeline) // 4, 1)
    first, last = earned[:share].mean(), earned[-share:].mean()
    ends = (
        f"it ends up earning only {objective_in_words(last)}, down from {objective_in_words(first)}"
    )
    return ends if first > 0 and last < _COLLAPSED * first else ""


def of_plan(scenario: Scenario, summary: PlanOverTimeSummary, schedule: pd.DataFrame) -> str:
    """Return the answer of ``plan``."""
    words = plan_summary.schedule_in_words(summary, schedule)
    words = words if len(words) <= _LONGEST_ADVICE else "follow the schedule below"
    advice = f"{words}: it {_earns(scenario, summary['result']['mean'])}"
    if worst := plan_summary.worst_found(summary):
        return _two(advice, _risk(worst[0]))
    calm = "It keeps every promise in every period" if summary["promises"] else "Nothing overloads"
    return _two(advice, f"{calm}, if demand is as forecast")


def of_stress(scenario: Scenario, summary: StressSummary) -> str:
    """Return the answer of ``stress``."""
    if moving := summary.get("moving"):
        base, *others = moving["worlds"]
        earns = _earns(scenario, base["result"]["mean"] if base["result"] else None)
        failing = sum(bool(each["failures"]) for each in moving["worlds"])
        advice = "add capacity, or add it sooner"
        if not failing:
            advice = (
                "keep the plan" if moving_stress.holds(moving) else "do not rely on the plan yet"
            )
        fails = f"fails in {failing or 'none'} of the {1 + len(others)} forecasts tried"
        return _two(
            f"{advice}: it {earns} as forecast, and {fails}",
            as_sentence(moving_stress.verdict(base, others)),
        )
    earns = _earns(scenario, summary["planned"]["result"])
    advice = (
        "keep the plan, which is robust"
        if summary["robust"]
        else "leave more room than the plan does"
    )
    return _two(f"{advice}: as planned it {earns}", stress_summary.first_risk(summary))


def of_optimization(scenario: Scenario, summary: OptimizeSummary, advice: str) -> str:
    """Return the answer of ``optimize``, given what it advises."""
    earns = _earns(scenario, summary["metrics"][summary["objective"]]["mean"])
    advice = f"{_short(advice, 'take the policy below')}: it {earns}"
    if (gain := summary["gain"])["ci_low"] is not None and gain["ci_low"] > 0:
        advice += f", a gain of {estimate_in_words(gain)}"
    broken = [f"no policy that was tried keeps {each}" for each in summary["broken_promises"]]
    if risks := [*broken, *summary.get("caveats", ())]:
        return _two(advice, _risk(risks[0]))
    means = {name: each["mean"] for name, each in summary["metrics"].items()}
    return _two(advice, f"Nothing is overloaded{_tightest(means)}")


def _about(users: float) -> str:
    return f"{float(f'{users:.3g}'):,.0f}"
