"""A policy that a search tries, and its outcome in one world."""

from dataclasses import asdict, dataclass, replace

from market.experiments.caveats import unpriced_wait_warnings
from market.experiments.factors import Factor, perturb
from market.experiments.outcomes import CandidateCase, CandidateOutcome, Proposal
from market.experiments.stress_setup import hindsight_policy
from market.experiments.trial import RunLength, Trial, by_simulation, by_theory, with_response
from market.kinds.base import Plan, Policy
from market.scenario.scenario import Scenario, kind_of, load, moves, promises_of
from market.simulation.assessment import overload_in_words
from market.simulation.promises import PromiseVerdict, judge_figure, loss_warnings, relative_miss

# The named proposals: theory's policy as planned, and its best policy for each world.
PLAN, HINDSIGHT = "plan", "rival"

_NO_FIGURE, _IN_DOUBT = 1e6, 1e7  # shortfalls that rank behind any that is measured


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


def policy_of(problem: SearchProblem, proposal: Proposal) -> tuple[Scenario, Policy]:
    """Return a candidate's scenario and its whole policy."""
    if isinstance(proposal, str):
        return problem.world, problem.plan.policy
    world = load(problem.world, proposal)
    return world, kind_of(world).solve(world.actual, world.policy).policy


def evaluate_candidate(problem: SearchProblem, case: CandidateCase) -> CandidateOutcome:
    """Simulate a candidate in one world, and judge its promises."""
    proposal = case["proposal"]
    world, policy = policy_of(problem, proposal)
    world = perturb(world, problem.factors, case["world"])
    plain = perturb(problem.world, problem.factors, case["world"])
    length = RunLength.of(plain, with_response(plain, problem.plan.policy), case["customers"])
    length = replace(length, seed=case["seed"])
    if proposal == HINDSIGHT:
        policy = hindsight_policy(world) or policy
    policy = with_response(world, policy)
    trial = exact = by_theory(world, policy)
    if not exact.unstable:
        trial = by_simulation(world, policy, length, informed=proposal == HINDSIGHT)
    if trial.unstable:
        return {"status": "unstable", "reason": trial.unstable, "policy": dict(policy)}
    kind = kind_of(world)
    verdicts, shortfall = _promises(world, trial, exact.figures)
    broken = [str(each.promise) for each in verdicts if each.status in ("broken", "unknown")]
    if proposal == PLAN and not broken:  # the plan alone has the benefit of the doubt
        shortfall = 0.0
    spells, layout = trial.assessment.spells, kind.lay_out(world.actual, trial.policy)
    return {
        "status": "ok",
        "policy": dict(trial.policy),
        "instruction": kind.describe(trial.policy),
        "variables": [asdict(each) for each in kind.decision_variables(world.actual, trial.policy)],
        "score": trial.score,
        "exact_score": exact.score if kind.objective(world.actual) in exact.figures else None,
        "units": trial.units,
        "replications": length.replications,
        "figures": {name: trial.figures[name] for name in trial.reported},
        "margins": trial.margins,
        "doubt": exact.doubt,
        "broken": broken,
        "unclear": [str(x.promise) for x in verdicts if x.status == "unclear" and x.shortfall],
        "narrow": [str(x.promise) for x in verdicts if x.status == "unclear" and not x.shortfall],
        "moves": moves(world),
        "shortfall": min(shortfall, _NO_FIGURE) + _IN_DOUBT * bool(exact.doubt),
        "peaks": overload_in_words(spells) if spells else None,
        "losses": trial.assessment.losses,
        "warnings": [
            *loss_warnings([each.promise for each in verdicts], trial.figures, layout),
            *unpriced_wait_warnings(world, trial.policy, trial.figures),
        ],
    }


def _promises(
    world: Scenario, trial: Trial, exact: dict[str, float]
) -> tuple[list[PromiseVerdict], float]:
    """Return the verdicts, and by how much the promises are not shown to be kept.

    At rest, exact theory settles a promise where it can, and elsewhere the whole interval must
    keep it. In a market that moves, the figure of every period must.
    """
    if moves(world):
        verdicts = trial.assessment.promises
        return verdicts, sum(each.shortfall for each in verdicts)
    figures, margins = trial.figures | exact, trial.margins | dict.fromkeys(exact, 0.0)
    found = [
        (each, figures[each.metric], margins[each.metric])
        for each in promises_of(world, world.actual, trial.policy)
    ]
    misses = [relative_miss(each, figure, -margin) for each, figure, margin in found]
    return [judge_figure(*each) for each in found], sum(max(each, 0.0) for each in misses)
