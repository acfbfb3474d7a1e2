"""A policy that a search tries, and its outcome in one world."""

import math
from dataclasses import dataclass, field, replace

from analytics.errors import InputError
from market.commands.optimize.cases import CandidateCase, CandidateOutcome
from market.experiments.campaigns import Campaign
from market.experiments.caveats import unpriced_wait_warnings
from market.experiments.factors import Factor, perturb
from market.experiments.space import canonical, solved
from market.experiments.worlds import (
    hindsight_policy,
    with_response,
)
from market.kinds.base import Plan
from market.results.actions import action_in_words
from market.scenario.scenario import Scenario, kind_of, parameters_of
from market.schema.promises import Promise
from market.simulation.assessment import overload_in_words
from market.simulation.budget import Budget, RunLength, deciding_metrics
from market.simulation.evaluation import corrected, evaluate
from market.simulation.outcome import Outcome
from market.simulation.promises import PromiseVerdict, judge_figure, loss_warnings

# The named proposals: theory's policy as planned, and its best policy for each world.
PLAN, HINDSIGHT = "plan", "hindsight"

_UNSETTLED, _NO_FIGURE = 1e-9, 1e3  # the least and the most that a promise counts as missed by


@dataclass(frozen=True)
class SearchProblem:
    """What all the cases of a search share.

    Attributes:
        world: The actual world, with the promises to keep.
        plan: Theory's policy for the world as it was believed to be.
        factors: The inputs that are perturbed, in a robust search or for a confidence.
        replications: Of a whole run in a perturbed world, for each ``stress.customers``.
        campaigns: The marketing that is searched.
    """

    world: Scenario
    plan: Plan
    factors: list[Factor]
    replications: int | None = None
    campaigns: list[Campaign] = field(default_factory=list)
    _lengths: dict[str, RunLength] = field(default_factory=dict)

    def length(self, case: CandidateCase) -> RunLength:
        """Return the length of a case. It is sized for the plan, so all candidates share it."""
        if (key := canonical([case["world"], case["customers"]])) not in self._lengths:
            world = perturb(self.world, self.factors, case["world"])
            policy = with_response(world, self.plan.policy)
            length = RunLength.of(world, policy, case["customers"])
            if case["world"] and self.replications:
                most = math.ceil(self.replications * case["customers"] / world.stress.customers)
                length = replace(length, replications=min(length.replications, most))
            self._lengths[key] = length
        return replace(self._lengths[key], seed=case["seed"])


def evaluate_candidate(problem: SearchProblem, case: CandidateCase) -> CandidateOutcome:
    """Find what a candidate does in one world, and judge its promises."""
    proposal, world, policy = case["proposal"], problem.world, problem.plan.policy
    if not isinstance(proposal, str):
        try:
            world, policy = solved(world, proposal)
        except InputError as error:
            return {"status": "refused", "reason": str(error)}
    stated, world = world, perturb(world, problem.factors, case["world"])
    if proposal == HINDSIGHT:
        policy = hindsight_policy(world) or policy
    variables = kind_of(stated).decision_variables(stated.actual, policy)
    decisions = {each.key: each.value for each in variables}
    policy = with_response(world, policy)
    needed = deciding_metrics(world, policy)
    budget = Budget.for_search(problem.length(case), needed)
    if case["final"]:
        budget = replace(budget, needed=None, exact_promises=True)
    outcome = corrected(evaluate(world, policy, budget=budget), informed=proposal == HINDSIGHT)
    if outcome.overload:
        return {
            "status": "unstable",
            "reason": outcome.overload,
            "policy": dict(policy),
            "decisions": decisions,
        }
    verdicts, spells, layout = (
        _verdicts(outcome),
        outcome.assessment.spells,
        outcome.spec.first_layout,
    )
    if outcome.simulated:  # and then even exact figures give way, so that candidates stay paired
        every, shown, score = (
            outcome.estimates,
            list(outcome.findings.metrics),
            outcome.simulated_score,
        )
    else:
        every, shown, score = outcome.exact, sorted(needed), outcome.score
    unclear = [each for each, _ in verdicts if each.status == "unclear"]
    action = action_in_words(world, outcome.policy, campaigns=[x.key for x in problem.campaigns])
    return {
        "status": "ok",
        "policy": dict(outcome.policy),
        "decisions": decisions,
        "parameters": parameters_of(world),
        "instruction": action or "Run the market as it is laid out",
        "score": score,
        "exact_score": outcome.exact_score,
        "units": outcome.paired.score_units.tolist() if outcome.simulated else [],
        "replications": outcome.sample.replications if outcome.simulated else 0,
        "figures": {name: every[name] for name in shown},
        "margins": {name: outcome.margins.get(name, 0.0) for name in shown},
        "doubt": outcome.doubt,
        "promises": [str(each.promise) for each, _ in verdicts],
        "broken": [str(x.promise) for x, _ in verdicts if x.status in ("broken", "unknown")],
        "unclear": [str(each.promise) for each in unclear if each.shortfall],
        "narrow": [str(each.promise) for each in unclear if not each.shortfall],
        "waived": [],
        "misses": {
            str(each.promise): min(max(miss, _UNSETTLED), _NO_FIGURE)
            for each, miss in verdicts
            if each.status != "kept"
        },
        "peaks": overload_in_words(spells) if spells else None,
        "losses": outcome.assessment.losses,
        "warnings": [
            *loss_warnings([each.promise for each, _ in verdicts], every, layout),
            *unpriced_wait_warnings(world, outcome.policy, every),
        ],
    }


def with_hard_world(base: CandidateOutcome, hard: CandidateOutcome) -> CandidateOutcome:
    """Return an outcome whose promises count as kept only if they are in a hard world too."""
    if base["status"] != "ok":
        return base
    if hard["status"] != "ok":
        every = dict.fromkeys(base["promises"], _NO_FIGURE)
        hard = {"status": "ok", "broken": list(every), "unclear": [], "narrow": [], "misses": every}
    misses = base["misses"] | hard["misses"]
    return {
        **base,
        "as_stated": base,
        "broken": list(dict.fromkeys(base["broken"] + hard["broken"])),
        "unclear": list(dict.fromkeys(base["unclear"] + hard["unclear"])),
        "narrow": list(dict.fromkeys(base["narrow"] + hard["narrow"])),
        "misses": {name: max(miss, base["misses"].get(name, 0.0)) for name, miss in misses.items()},
    }


def _verdicts(outcome: Outcome) -> list[tuple[PromiseVerdict, float]]:
    """Return each promise's verdict, and how far it is from being shown to be kept."""
    if outcome.spec.moves:
        verdicts = [(each, each.shortfall) for each in outcome.assessment.promises]
        if cash := outcome.assessment.cash:  # which counts as a promise never to lose more
            solvent = Promise(metric="cumulative_profit", at_least=-cash["at_start"])
            chance = cash["chance_of_running_out"]
            verdicts.append((PromiseVerdict(solvent, "broken" if chance else "kept"), chance))
        return verdicts
    return [
        (judge_figure(x, outcome.figures[x.metric], outcome.margin(x.metric)), outcome.miss(x, -1))
        for x in outcome.promises
    ]
