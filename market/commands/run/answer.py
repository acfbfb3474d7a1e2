"""The answer of a run: what to do, what it earns, and the worst that was found."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from market.base.labels import key_label, metric_label
from market.base.units import lasting, money, objective_in_words, when
from market.base.wording import as_clause, as_sentence, number, series
from market.commands.run.sentences import theory_in_words
from market.commands.run.summary import RunFields
from market.commands.solve.sentences import drawbacks, outside_theory, overloaded, with_drawbacks
from market.model.run_spec import RunSpec
from market.results import risks
from market.results.actions import (
    Course,
    action_in_words,
    basis_in_words,
    is_ordered,
    planned_courses,
)
from market.results.answers import Answer, answer, better_policy, result_in_words
from market.scenario.scenario import Scenario, decision_of, grows
from market.simulation import growth_story, provider_story, story
from market.simulation.assessment import Assessment, trouble_in_words
from market.simulation.entries import GrowthEntry
from market.simulation.timeline import decision_column

_COLLAPSED = 0.1  # of what the first quarter earned
_SHRUNK = 0.5  # of the most users that it had
_NOTABLE_MOVE = 0.1  # of an adapting decision's largest value


def run_answer(
    spec: RunSpec, assessment: Assessment, summary: RunFields, timeline: pd.DataFrame
) -> Answer:
    """Return a run in words. A plan that fails in its own simulation is not recommended."""
    scenario, told = spec.scenario, summary.get("growth")
    if summary["unstable"]:
        return overloaded(scenario, summary)
    means = {name: each["mean"] for name, each in summary["metrics"].items()}
    trouble = trouble_in_words(replace(assessment, promises=assessment.failed))
    # A promise that is not kept has a warning, and so has one that is kept by losing customers.
    all_kept = bool(assessment.promises) and not assessment.warnings
    outcome = result_in_words(spec.objective, summary["metrics"][spec.objective])
    findings = [growth_story.in_words(told, scenario.growth)] if told and scenario.growth else []
    if recruits := summary.get("recruitment"):
        findings.insert(0, provider_story.in_words(recruits))
    if spec.moves:
        outcome = _outcome_over_time(spec, summary, outcome)
        strain, stays_poor = _strain_over_time(spec, assessment, timeline)
        collapse = [*_shrinking(told), *_decline(spec, timeline)]
        kept = ["every promise is kept in every period"] * all_kept
        calm = kept or ["nothing is overloaded"]
        if not _is_cut_short(summary):
            findings += story.in_words(summary, spec.objective, spec.horizon, spec.minimises)
    else:
        outcome, collapse = f"the simulation gives {outcome}", []
        strain, stays_poor = _steady_strain(spec, means)
        kept = ["every promise is kept"] * all_kept
        calm = [*kept, risks.busiest(means)]
    loss = [] if drawbacks(summary) else _loss(spec, means, timeline)
    found = [
        *trouble[:2],
        *collapse,
        *filter(None, [", and ".join(strain)]),
        *trouble[2:],
        *loss,
        *_unsettled(assessment),
        *assessment.losses,
        *_cost_of_growth(scenario, summary),
        *_cash_needed(summary),
        *outside_theory(summary),
    ]
    # A peak that clears, or a gap from theory, is a risk of the plan and no reason to drop it.
    fails = _is_unsound(assessment) or stays_poor or bool(collapse or loss)
    basis = basis_in_words(scenario, summary["policy"])
    action = _action(spec, summary, timeline)
    if fails or not action:
        basis += f" {better_policy(over_time=_can_be_planned(spec))}"
    if fails:
        action = f"Revise the plan{_deadline(scenario, assessment)}" + (
            action and f", which is to {as_clause(action)}"
        )
    return answer(
        with_drawbacks(action or "Run the market as it is laid out", summary),
        outcome,
        risks=found,
        calm=", and ".join(filter(None, calm)),
        basis=basis,
        findings=[
            *findings,
            *map(as_sentence, kept if found else ()),
            theory_in_words(summary, bool(assessment.contradiction)),
        ],
    )


def _is_unsound(assessment: Assessment) -> bool:
    broken = any(each.status == "broken" for each in assessment.promises)
    lost = assessment.overload or assessment.departures or assessment.chance_of_running_out
    return broken or bool(lost)


def _can_be_planned(spec: RunSpec) -> bool:
    """Return whether the market moves, and has a decision that a plan over time can change."""
    scenario = spec.scenario
    variables = spec.kind.decision_variables(scenario.actual, spec.policy)
    return bool(scenario.changes or grows(scenario)) and any(each.role for each in variables)


def _is_cut_short(summary: RunFields) -> bool:
    run = summary["run"]
    return run["reached"] is not None and run["reached"] < run["horizon"] * (1 - 1e-9)


def _action(spec: RunSpec, summary: RunFields, timeline: pd.DataFrame) -> str:
    adapting = list(_adapting(spec, summary, timeline)) if spec.adapts else []
    return action_in_words(spec.scenario, spec.policy, adapting)


def _adapting(spec: RunSpec, summary: RunFields, timeline: pd.DataFrame) -> Iterator[Course]:
    """Yield the mean course of each of the operator's decisions that agents move far."""
    planned = {decision_of(each.key) for each in spec.scenario.changes}
    for key, first in spec.policy.items():
        column = decision_column(key, summary["metrics"])
        if key in planned or not is_ordered(key) or column not in timeline:
            continue
        values = np.append(first, timeline[column].dropna())
        starts = np.append([0.0, 0.0], timeline["time"])[: len(values)]
        if np.isfinite(values).all() and np.ptp(values) > _NOTABLE_MOVE * values.max():
            rounded = [round(x) if isinstance(first, int) else float(f"{x:.3g}") for x in values]
            if len((course := Course.of(f"policy.{key}", starts, np.array(rounded))).values) > 1:
                yield course


def _deadline(scenario: Scenario, assessment: Assessment) -> str:
    """Return by when a plan must be revised: before its first trouble, or the market's change."""
    times = [each.start for each in assessment.spells if each.lasting]
    times += [each.first.time for each in assessment.failed if each.first]
    planned = {each.key for each in planned_courses(scenario)}
    times = times or [each.start for each in scenario.changes if each.key not in planned]
    return f" before {when(min(times))}" if times and min(times) > 0 else ""


def _outcome_over_time(spec: RunSpec, summary: RunFields, result: str) -> str:
    if _is_cut_short(summary):
        return (
            f"the run was cut short at {when(summary['run']['reached'] or 0.0)}, so there is no "
            f"{metric_label(spec.objective)} for the whole of it"
        )
    words = f"over {lasting(spec.horizon)} it averages {result}"
    if told := summary.get("growth"):
        words += (
            f", and users go from {told['first_users']:,} to {growth_story.about(told['users'])}"
        )
        if other := told["without_measures"]:
            words += f" (to {growth_story.about(other['users'])} without {_measures(told)})"
    if recruits := summary.get("recruitment"):
        words += f", and providers {'' if told else 'go '}from {recruits['first_providers']:,}"
        words += f" to {growth_story.about(recruits['ready'])}"
    return words


def _measures(told: GrowthEntry) -> str:
    names = list(dict.fromkeys(f"the {key_label(x, owner=False)}" for x in told["measures"]))
    return f"the planned change in {series(names, 2)}"


def _shrinking(told: GrowthEntry | None) -> list[str]:
    """Return a clause if a market ends with far fewer users than it had."""
    if not (told and told["users"] < _SHRUNK * told["peak_users"]):
        return []
    peak, last = map(growth_story.about, (told["peak_users"], told["users"]))
    return [f"users fall from {peak} to {last}"]


def _steady_strain(spec: RunSpec, means: risks.Figures) -> tuple[list[str], bool]:
    """Return clauses on service far worse than planned and on a full load; and if it is worse."""
    if spec.scenario.actual is spec.scenario.market:
        return risks.full_load(means), False  # a fall contradicts theory, as the assessment says
    planned = risks.planned_service(spec.scenario, spec.plan.policy)
    names = list(risks.fallen_service(planned, means))[:1]
    fallen = [risks.fall_in_words(x, planned[x][0], means[x] or 0.0) for x in names]
    return fallen + risks.full_load(means), bool(fallen)


def _strain_over_time(
    spec: RunSpec, assessment: Assessment, timeline: pd.DataFrame
) -> tuple[list[str], bool]:
    """Return the same clauses for a market that moves, and whether service ends that poor."""
    planned = risks.planned_service(spec.scenario, spec.plan.policy)
    if places := [each.place for each in assessment.spells]:  # long waits then go without saying
        planned = {name: each for name, each in planned.items() if each[1]}
    clauses = risks.fall_over_time(planned, timeline) + risks.full_load_over_time(timeline, places)
    return clauses, bool(risks.fall_over_time(planned, timeline.tail(1)))


def _ends(spec: RunSpec, timeline: pd.DataFrame) -> tuple[float, float]:
    """Return the objective's mean in the first quarter of the run, and in the last.

    Where changes repeat, whole cycles are compared, lest a closed weekend pass for a collapse.
    """
    cycles = [x.cycle for x in spec.scenario.changes if x.cycle and x.shape != "random"]
    length = spec.horizon / 4
    if cycles:
        length = max(length // max(cycles), 1) * max(cycles)
    earned, periods = timeline[spec.objective], max(round(length / spec.period), 1)
    return earned[:periods].mean(), earned[-periods:].mean()


def _decline(spec: RunSpec, timeline: pd.DataFrame) -> list[str]:
    """Return a clause if a moving market earns almost nothing at its end, beside its start."""
    first, last = _ends(spec, timeline)
    if spec.minimises or not (first > 0 and last < _COLLAPSED * first):
        return []
    name = metric_label(spec.objective)
    return [f"the {name} falls from {objective_in_words(first)} to {objective_in_words(last)}"]


def _has_income(spec: RunSpec) -> bool:
    """Return whether anything adds to the objective. A help desk has only costs, and no loss."""
    layout = spec.first_layout
    terms = layout.metrics[layout.columns[spec.objective]].top.terms
    gains = [(counter, rows) for counter, rows, weight in terms if weight > 0]
    priced = {at for at, stream in enumerate(layout.streams) if not stream.is_free}
    return any(counter != "paid" or priced.intersection(rows) for counter, rows in gains)


def _loss(spec: RunSpec, means: risks.Figures, timeline: pd.DataFrame) -> list[str]:
    """Return a clause if the market makes a loss, unless it is a launch that has begun to earn."""
    if spec.minimises or not (means[spec.objective] or 0.0) < 0 or not _has_income(spec):
        return []
    turns = grows(spec.scenario) and _ends(spec, timeline)[1] > 0
    return [] if turns else ["it does not cover its costs"]


def _unsettled(assessment: Assessment) -> list[str]:
    """Return a clause on the most missed of the promises that are neither kept nor broken."""
    if not (unsettled := assessment.unsettled):
        return []
    return [unsettled[0].clause() + f" ({len(unsettled):,} are not settled)" * bool(unsettled[1:])]


def _cost_of_growth(scenario: Scenario, summary: RunFields) -> Iterator[str]:
    """Yield clauses on growth that may fail, and on changes that do not pay."""
    told = summary.get("growth")
    if not (told and scenario.growth) or math.isnan(told["users"]):
        return
    if growth_story.has_target(told, scenario.growth) and told["take_off"] < 1:
        yield f"it fails to take off in {1 - told['take_off']:.0%} of the replications"
    yield from growth_story.stalled_by_service(told)
    if other := told["without_measures"]:
        cost = (other["cumulative_profit"] or 0.0) - (told["cumulative_profit"] or 0.0)
        won = told["users"] - other["users"]
        if cost > 0:
            verdict = (
                f"weigh that against {number(round(won))} more users" if won > 0 else "drop it"
            )
            yield f"{_measures(told)} costs {money(cost)} in all, so {verdict}"
        elif won < -0.05 * other["users"]:
            yield f"{_measures(told)} loses {number(round(-won))} users, for {money(-cost)} in all"


def _cash_needed(summary: RunFields) -> Iterator[str]:
    """Yield a clause on the cash that a market needs to grow, on either side."""
    if not (told := summary.get("growth") or summary.get("recruitment")) or _is_cut_short(summary):
        return
    event = summary["milestones"]["break_even"]
    if cash := growth_story.notable_cash(told, event, summary["run"]["horizon"]):
        back = f"pays back at {when(event['time'])}" if event else "has not paid back by the end"
        yield f"it needs {money(cash)} in cash, and {back}"
