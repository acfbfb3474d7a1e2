"""A policy that a search tries, and its outcome in one world."""

from dataclasses import dataclass, replace

from analytics.errors import InputError
from market.experiments.caveats import unpriced_wait_warnings
from market.experiments.factors import Factor, perturb
from market.experiments.outcomes import CandidateCase, CandidateOutcome
from market.experiments.space import solved
from market.experiments.stress_setup import hindsight_policy
from market.experiments.trial import RunLength, Trial, by_simulation, by_theory, with_response
from market.kinds.base import Plan
from market.scenario.scenario import Scenario, kind_of, moves, promises_of
from market.simulation.assessment import overload_in_words
from market.simulation.promises import PromiseVerdict, judge_figure, loss_warnings, relative_miss

# The named proposals: theory's policy as planned, and its best policy for each world.
PLAN, HINDSIGHT = "plan", "rival"

_UNSETTLED, _NO_FIGURE = 1e-9, 1e3  # the least and the most that a promise counts as missed by


@dataclass(frozen=True)
class SearchProblem:
    """What all the cases of a search share.

    Attributes:
        world: The actual world, with the promises to keep.
        plan: Theory's policy for the world as it was believed to be.
        factors: The inputs that are perturbed, in a robust search.
    """

    world: Scenario
    plan: Plan
    factors: list[Factor]


def evaluate_candidate(problem: SearchProblem, case: CandidateCase) -> CandidateOutcome:
    """Find what a candidate does in one world, and judge its promises."""
    proposal, world, policy = case["proposal"], problem.world, problem.plan.policy
    if not isinstance(proposal, str):
        try:
            world, policy = solved(world, proposal)
        except InputError as error:
            return {"status": "refused", "reason": str(error)}
    world = perturb(world, problem.factors, case["world"])
    if proposal == HINDSIGHT:
        policy = hindsight_policy(world) or policy
    kind, policy, replications = kind_of(world), with_response(world, policy), 0
    trial = exact = by_theory(world, policy)
    needed = {kind.objective(world.actual)}
    needed |= {each.metric for each in promises_of(world, world.actual, policy)}
    if not exact.unstable and (case["final"] or not needed <= exact.figures.keys()):
        plain = perturb(problem.world, problem.factors, case["world"])
        length = RunLength.of(plain, with_response(plain, problem.plan.policy), case["customers"])
        length = replace(length, seed=case["seed"], settles=case["final"])
        trial = by_simulation(world, policy, length, informed=proposal == HINDSIGHT)
        replications = length.replications
    if trial.unstable:
        return {"status": "unstable", "reason": trial.unstable, "policy": dict(policy)}
    verdicts = _verdicts(world, trial, exact.figures)
    spells, layout = trial.assessment.spells, kind.lay_out(world.actual, trial.policy)
    figures = {name: trial.figures[name] for name in trial.reported or needed}
    unclear = [each for each, _ in verdicts if each.status == "unclear"]
    return {
        "status": "ok",
        "policy": dict(trial.policy),
        "instruction": kind.describe(trial.policy),
        "score": trial.score,
        "exact_score": exact.score if kind.objective(world.actual) in exact.figures else None,
        "units": trial.units,
        "replications": replications,
        "figures": figures,
        "margins": {name: trial.margins.get(name, 0.0) for name in figures},
        "doubt": exact.doubt,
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
        "losses": trial.assessment.losses,
        "warnings": [
            *loss_warnings([each.promise for each, _ in verdicts], trial.figures, layout),
            *unpriced_wait_warnings(world, trial.policy, trial.figures),
        ],
    }


def _verdicts(
    world: Scenario, trial: Trial, exact: dict[str, float]
) -> list[tuple[PromiseVerdict, float]]:
    """Return each promise's verdict, and how far it is from being shown to be kept."""
    if moves(world):
        return [(each, each.shortfall) for each in trial.assessment.promises]
    figures, margins = trial.figures | exact, trial.margins | dict.fromkeys(exact, 0.0)
    found = []
    for each in promises_of(world, world.actual, trial.policy):
        figure, margin = figures[each.metric], margins[each.metric]
        found.append((judge_figure(each, figure, margin), relative_miss(each, figure, -margin)))
    return found
