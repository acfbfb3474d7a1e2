"""Searching by simulation for a better policy, and confirming it on fresh seeds."""

import itertools
import math
import os
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from scipy.stats import qmc

from analytics.errors import InputError
from analytics.estimation import Estimate, wilson
from analytics.threads import one_thread
from market.base.labels import code, key_label, promise_in_words
from market.base.messages import blame
from market.base.wording import listed, series, text
from market.commands.optimize.candidates import HINDSIGHT, PLAN, SearchProblem
from market.commands.optimize.cases import CandidateOutcome
from market.commands.optimize.confirmation import Confirmation, confirm, exact_gain, fault, gain
from market.commands.optimize.contest import MOST_CANDIDATES, Candidate, Contest, regrets
from market.commands.optimize.result import Optimization
from market.commands.optimize.sentences import THEORY, in_words, promises_in_words
from market.commands.optimize.summary import Advice, OptimizeSummary, Rejected, WorstRegret
from market.experiments.campaigns import (
    campaign_warnings,
    campaigns_of,
    with_campaigns,
    without_campaigns,
)
from market.experiments.caveats import prices_without_effect, range_ends
from market.experiments.confidence import ConfidenceEntry, Reliability, check_confidence
from market.experiments.designs import Span, read_axis
from market.experiments.factors import Factor, joint_draw
from market.experiments.requirements import with_requirements
from market.experiments.runner import CaseRunner, conduct
from market.experiments.space import settings_of, solved
from market.experiments.worlds import (
    HeldPlan,
    actual_world,
    hold_plan,
    with_free_decisions,
    with_overruled_fixed,
)
from market.kinds.base import Plan
from market.model.own_code import with_own_code
from market.model.run_spec import prepare
from market.model.sizing import first_size
from market.results.actions import basis_in_words
from market.scenario.accounts import layout_of
from market.scenario.own_code import Policies
from market.scenario.policy import opening_plan, policy_in_force
from market.scenario.scenario import (
    Scenario,
    Source,
    kind_of,
    load,
    moves,
    parameters_of,
    reading_warnings,
    written,
)
from market.schema.document import get_key
from market.schema.ranges import TAIL
from policies.layout import Layout

# In multiples of stress.customers: for one candidate in one world, and for the confirmation.
_SEARCH, _ROBUST_SEARCH, _CONFIRMATION = 20, 1, 8
_CORNERS, _MOVING_CORNERS = 5, 4  # a robust search takes two to this power of the ranges' corners
_FRESH = 0x5EED_0000_0001


def optimize(
    scenario: Source,
    *,
    robust: bool = False,
    confidence: float | None = None,
    require: Sequence[str] = (),
    vary: Mapping[str, object] | None = None,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    agents: Sequence[type] = (),
    policies: Policies | None = None,
) -> Optimization:
    """Search by simulation for the best policy that keeps the promises and what is held.

    Args:
        scenario: Anything that `load` takes.
        robust: Seek the least worst regret over the ranges of ``[stress]``.
        confidence: Keep the promises in this share of the worlds that ``[stress]`` describes.
        require: Further promises, as in ``"own_wait<=0.3"``.
        vary: Further keys to choose, each with its values, as for `sweep`.
        out: The folder that takes each case as it ends. The same call resumes there.
        workers: How many cores to use. It changes no figure.
        scheduler: The address of a Dask scheduler to use instead.
        agents: Your own agents, as for `run`.
        policies: Your own rules, as for `run`. Their parameters are searched too: all, or
            only those that ``vary`` names.

    Raises:
        InputError: If the scenario cannot be used, or there is nothing to choose.
    """
    scenario = with_requirements(with_own_code(scenario, agents, policies), require)
    with blame(scenario), one_thread():
        plan = opening_plan(scenario)
        policy = policy_in_force(scenario, plan)
        if confidence is not None:
            check_confidence(confidence, scenario, policy)
        world = actual_world(scenario)
        if world.recruitment:  # the stop of its marketing must not move the horizon
            horizon = first_size(prepare(world, plan=plan), unstable=False).spec.horizon
            world = load(world, {"run.horizon": horizon})
        campaigns = [x for x in campaigns_of(world) if not (x.free or x.key in (vary or ()))]
        world = world if vary or campaigns else with_free_decisions(world, plan.policy)
        world = with_overruled_fixed(world, plan.policy)
        choices = {key: _values(world, key, given) for key, given in (vary or {}).items()}
    request = {
        "command": "optimize",
        "scenario": scenario.to_dict(),
        "robust": robust,
        "confidence": confidence,
        "vary": choices,
    }
    problem = SearchProblem(world, plan, [], campaigns=campaigns)
    experiment = partial(_optimize, scenario, problem, choices, robust, confidence)
    return conduct(experiment, scenario, request, out, workers, scheduler)


def _values(world: Scenario, key: str, given: object) -> list[object]:
    values = read_axis(key, given)
    if isinstance(values, Span) or len(values) > MOST_CANDIDATES // 3:
        raise InputError(
            f"--vary {key}: give up to {MOST_CANDIDATES // 3} values, as in 5:20:16 or 6,7,8."
        )
    for value in values:
        load(world, {key: value})
    return values


def _extreme_worlds(factors: list[Factor], world: Scenario) -> list[dict[str, float]]:
    """Return the corners of the ranges, with the joint draws that are at an end of some key's."""
    power = _MOVING_CORNERS if moves(world) else _CORNERS
    corners = _corners([each for each in factors if not each.draws], power, world.run.seed)
    places = [
        each.draws.index(end)
        for each in factors
        if each.draws
        for end in np.quantile(each.draws, [TAIL, 1 - TAIL], method="nearest")
    ]
    draws = [joint_draw(factors, at) for at in dict.fromkeys(places)] or [{}]
    if len(corners) * len(draws) <= 2**power:
        return [draw | corner for draw in draws for corner in corners]
    count = max(len(corners), len(draws))
    return [draws[at % len(draws)] | corners[at % len(corners)] for at in range(count)]


def _corners(factors: list[Factor], power: int, seed: int) -> list[dict[str, float]]:
    """Return all the corners of the ranges, or an even sample of them with their opposites."""
    if len(factors) <= power:
        highs = np.array(list(itertools.product((False, True), repeat=len(factors))))
    else:
        half = qmc.Sobol(len(factors), rng=seed).random_base2(power - 1) >= 0.5
        highs = np.concatenate([half, ~half])
    return [
        {each.name: each.end(high) for each, high in zip(factors, row, strict=True)}
        for row in highs
    ]


def _with_worlds(
    problem: SearchProblem, choices: Mapping[str, object], behaviour: bool
) -> tuple[SearchProblem, HeldPlan]:
    """Return the problem with its uncertain inputs, and the plan among those.

    A choice has no range. It keeps its joint draws, which follow the value that is chosen.
    """
    held = hold_plan(problem.world, problem.plan, behaviour=behaviour)
    chosen = {key.removeprefix("market.").removeprefix("actual.") for key in choices}
    uncertain = without_campaigns(held.factors, problem.campaigns)
    if not (factors := [x for x in uncertain if x.draws or chosen.isdisjoint(x.targets)]):
        raise InputError("--vary: it sets all that is uncertain. Give another key a range.")
    world = held.scenario if moves(problem.world) else problem.world
    varied = SearchProblem(world, problem.plan, factors, held.replications, problem.campaigns)
    return varied, replace(held, factors=factors)


def _search(
    runner: CaseRunner,
    problem: SearchProblem,
    choices: dict[str, list[object]],
    robust: bool,
    hard: dict[str, float],
) -> tuple[Contest, Confirmation]:
    """Search and confirm, with the promises to be kept in the ``hard`` world too."""
    world = problem.world
    worlds = [dict[str, float](), *(_extreme_worlds(problem.factors, world) if robust else ())]
    customers = world.stress.customers * (_ROBUST_SEARCH if robust else _SEARCH)
    contest = Contest(runner, problem, worlds, choices, customers, hard)
    if not (choices or contest.space.variables or problem.campaigns):
        cure = "Give a facility a server_cost, or name a key with --vary."
        if contest.fixed:
            cure = f"[[changes]] move {listed(contest.fixed)}. Name another key with --vary."
        raise InputError(f"there is no decision to search. {cure}")
    contest.run()
    customers *= _CONFIRMATION // (2 if robust else 1)
    return contest, confirm(contest, _fresh_seed(world), float(customers))


def _fresh_seed(world: Scenario) -> int:
    return (world.run.seed + _FRESH) % 2**63


def _search_with_confidence(
    runner: CaseRunner,
    baseline: HeldPlan,
    search: Callable[[dict[str, float]], tuple[Contest, Confirmation]],
    confidence: float,
) -> tuple[Contest, Confirmation, ConfidenceEntry]:
    def solve(hard: dict[str, float]) -> tuple[tuple[Contest, Confirmation], HeldPlan]:
        contest, found = search(hard)
        world, policy = contest.problem.world, baseline.plan.policy
        if found.winner.settings:
            world, policy = solved(world, found.winner.settings)
        return (contest, found), replace(baseline, scenario=world, plan=Plan(policy))

    reliability = Reliability(runner, baseline, confidence)
    (contest, found), held = reliability.search(solve)
    return contest, found, reliability.confirm(held)


def _optimize(
    scenario: Scenario,
    problem: SearchProblem,
    choices: dict[str, list[object]],
    robust: bool,
    confidence: float | None,
    runner: CaseRunner,
) -> Optimization:
    kind, kept = kind_of(scenario), None
    with blame(scenario):
        if confidence is not None:
            problem, baseline = _with_worlds(problem, choices, bool(scenario.stress.behaviour))
        if robust:
            problem, _ = _with_worlds(problem, choices, behaviour=True)
        search = partial(_search, runner, problem, choices, robust)
        if confidence is None:
            contest, found = search({})
        else:
            contest, found, kept = _search_with_confidence(runner, baseline, search, confidence)
    world = problem.world
    chosen, layout = _as_stated(found.winner), layout_of(world, problem.plan.policy)
    responds = world.growth or world.adapt.joiners == "learn"
    responds = responds or any(x.joining and x.joining.waiting_cost for x in layout.streams)
    fixed_demand = "" if responds else ", and demand is held fixed however they fare"
    unsettled = chosen["unclear"] + chosen["narrow"]
    summary: OptimizeSummary = {
        **_advice(found, layout),
        "settings": with_campaigns(world, found.winner.settings),
        "kind": scenario.kind,
        "objective": kind.objective(world.actual),
        "minimises": kind.minimises(world.actual),
        "baseline": _baseline(scenario, problem.plan),
        "robust": robust,
        "worlds": len(contest.worlds),
        "candidates": contest.count,
        "seeds": {"search": world.run.seed, "confirmation": _fresh_seed(world)},
        "shown": [each.name for each in layout.metrics if each.shown],
        "caveats": [
            *(f"the promise of {promise_in_words(each)} is not settled" for each in unsettled),
            *filter(None, [chosen["peaks"]]),
            *prices_without_effect(world, choices),
            *(each + fixed_demand for each in chosen["losses"]),
        ],
        "kept_settings": {
            key: given
            for key in choices
            if key not in found.winner.settings
            if (given := get_key(written(world), key)) is not None
        },
        "warnings": [],
        "summary": "",
    }
    if kept:
        summary["confidence"] = kept
    summary["warnings"] = _warnings(scenario, contest, summary) + chosen["warnings"]
    summary["warnings"] += campaign_warnings(world, found.winner.settings)
    searched = [*(each.key for each in contest.space.variables), *choices]
    searched += [each.key for each in problem.campaigns]
    summary.update(in_words(summary, basis_in_words(scenario, summary["policy"], searched)))
    return Optimization(scenario, summary, {"candidates": _table(contest, found, summary)})


def _as_stated(candidate: Candidate) -> CandidateOutcome:
    """Return a candidate's outcome for the stated inputs, without a hard world's verdicts."""
    return candidate.outcomes[0].get("as_stated", candidate.outcomes[0])


def _baseline(scenario: Scenario, plan: Plan) -> str:
    """Return the name, for sentences, of the policy with which the search starts."""
    if parameters_of(scenario):
        return "your rule as it was given"
    if scenario.adapt.operator != "fixed":
        sort = "forecasting" if scenario.adapt.operator == "forecast" else "replanning"
        return f"the {sort} operator's policy"
    variables = kind_of(scenario).decision_variables(scenario.market, plan.policy)
    stated = written(scenario)
    solved = [each.decision for each in variables if get_key(stated, each.key) is None]
    return THEORY if any(each in plan.policy for each in solved) else "the policy as given"


def _advice(found: Confirmation, layout: Layout) -> Advice:
    """Return the advice, and what the fresh seeds showed of it and of the plan."""
    plan, winner = found.plan, found.winner
    old, chosen, adopted = plan.outcomes[0], _as_stated(winner), winner is not plan
    shares = {each.name for each in layout.metrics if each.of_replications}

    def figures(outcome: CandidateOutcome) -> dict[str, Estimate]:
        estimates = {}
        for name, mean in outcome.get("figures", {}).items():
            low, high = mean - outcome["margins"][name], mean + outcome["margins"][name]
            if name in shares:
                weight = np.array(1.96**2 / outcome["replications"])
                low, high = map(float, wilson(np.array(mean), weight))
            estimates[name] = Estimate(mean=mean, ci_low=low, ci_high=high)
        return estimates

    rejected: list[Rejected] = [
        {"policy": each.outcomes[0].get("policy", {}), "gain": gain(plan, each), "reason": why}
        for each, why in found.rejected
    ]
    return {
        "policy": chosen["policy"],
        "paper_policy": old.get("policy", {}),
        "gain": gain(plan, winner) if adopted else Estimate(mean=0.0, ci_low=0.0, ci_high=0.0),
        "exact_gain": exact_gain(plan, winner),
        "ground": found.ground,
        "instruction": chosen["instruction"],
        "settings": winner.settings,
        "challenger": rejected[0] if found.ground == "not confirmed" else None,
        "rejected": rejected,
        "metrics": figures(chosen),
        "paper_metrics": figures(old),
        "broken_promises": chosen["waived"] + chosen["broken"],
        "unclear_promises": chosen["unclear"],
        "narrow_promises": chosen["narrow"],
        "paper_broken_promises": old.get("broken", []),
        "paper_fault": fault(old),
        "worst_regret": _worst(winner, found.best),
        "paper_worst_regret": _worst(plan, found.best),
    }


def _worst(candidate: Candidate, best: list[float]) -> WorstRegret | None:
    if len(best) == 1:
        return None
    found = regrets(candidate, best)
    finite = [each for each in found if each < math.inf]
    return {
        "where_it_copes": max(finite, default=math.nan),
        "overloaded_worlds": len(found) - len(finite),
    }


def _warnings(scenario: Scenario, contest: Contest, summary: OptimizeSummary) -> list[str]:
    # A key of [market] is varied in the actual world, which is the one that is searched.
    varied = [re.sub(r"^market\.", "actual.", key) for key in contest.choices]
    warnings = list(reading_warnings(scenario, varied))
    if summary["broken_promises"]:
        warnings.append(
            "No policy that was tried is confirmed to keep every promise. This one breaks "
            f"the promise of {promises_in_words(summary['broken_promises'])}."
        )
    if at_limit := summary["unclear_promises"] + summary["narrow_promises"]:
        warnings.append(
            f"This policy is at the limit of {promises_in_words(at_limit)}: a 95% interval "
            f"reaches across it. Raise {code('stress.customers')} to tell."
        )
    if contest.exhausted:
        warnings.append(
            f"The search stopped at its limit of {contest.limit} policies. Fix some decisions in "
            f"{code('[policy]')} to search the others more closely."
        )
    if contest.fixed:
        planned = series([f"the {key_label(key)}" for key in contest.fixed])
        warnings.append(f"The search left out {planned}, which the scenario's changes set.")
    fixed = [
        f"the {key_label(key)}"
        for key in summary["settings"]
        if key not in (*contest.choices, "changes") and not key.startswith("rules.")
    ]
    if fixed and scenario.adapt.operator != "fixed":
        warnings.append(
            f"The advice fixes {series(fixed)} throughout, so the operator does not replan it."
        )
    return warnings + range_ends(contest.choices, summary["settings"])


def _keeps_promises(outcome: CandidateOutcome) -> bool:
    return outcome["status"] == "ok" and not (outcome["misses"] or outcome["waived"])


def _table(contest: Contest, found: Confirmation, summary: OptimizeSummary) -> pd.DataFrame:
    """Return a row for each policy of the search, in the order in which they were tried."""
    candidates = [each for each in contest.candidates if each.proposal != HINDSIGHT]
    objective, rows = summary["objective"], []
    for each in candidates:
        base = each.outcomes[0]
        role = "best" if each.proposal == found.winner.proposal else "tried"
        row: dict[str, object] = {"role": "theory" if each.proposal == PLAN else role}
        settings = settings_of(contest.point_of(base)) if "policy" in base else {}
        for key, value in (settings | each.settings).items():
            row[key] = value if isinstance(value, int | float) else text(value, 10**6)
        row["status"] = "unclear" if base.get("doubt") else base["status"]
        mean = base.get("figures", {}).get(objective, math.nan)
        margin = base.get("margins", {}).get(objective, math.nan)
        row |= {"mean": mean, "ci_low": mean - margin, "ci_high": mean + margin}
        confirmed = [x.outcomes[0] for x in found.confirmed if x.proposal == each.proposal]
        row["keeps_promises"] = _keeps_promises(confirmed[0] if confirmed else base)
        if summary["robust"]:
            row["worst_regret"] = max(regrets(each, contest.best_scores), default=math.inf)
        failed = [why for one, why in found.rejected if one.proposal == each.proposal]
        reason = base.get("reason") or fault(base) or ""
        row["reason"] = f"on fresh seeds {failed[0]}" if failed else reason
        rows.append(row)
    return pd.DataFrame(rows)
