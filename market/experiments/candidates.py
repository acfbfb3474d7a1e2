"""A policy that a search tries, and how it fares in one world."""

from __future__ import annotations

from dataclasses import asdict, dataclass, replace
from typing import Any

from market.experiments.batches import Outcome
from market.experiments.factors import Factor, bend
from market.experiments.study import rival_policy
from market.experiments.trial import Effort, Trial, answered, by_simulation, by_theory
from market.kinds.base import Plan, Policy, shown
from market.scenario.scenario import Scenario, kind_of, load, promises_of

# A candidate is the settings that hold its decisions, the rest being solved; or one of these.
PLAN, RIVAL = "plan", "rival"
Candidate = str | dict[str, Any]

_ROUNDING = 1e-7


@dataclass(frozen=True)
class Contest:
    """What all the cases of a search share.

    Attributes:
        world: The actual world, with the promises to keep.
        plan: Theory's policy for the world as it was believed to be.
        factors: How the world can be bent, in a robust search.
    """

    world: Scenario
    plan: Plan
    factors: list[Factor]


def policy_of(contest: Contest, candidate: Candidate) -> tuple[Scenario, Policy]:
    """Return a candidate's scenario and its whole policy."""
    if isinstance(candidate, str):
        return contest.world, contest.plan.policy
    world = load(contest.world, candidate)
    return world, kind_of(world).solve(world.actual, world.policy).policy


def compete(contest: Contest, case: dict[str, Any]) -> Outcome:
    """Simulate the ``candidate`` in the ``world`` with so many ``customers``, from the ``seed``."""
    candidate = case["candidate"]
    world, policy = policy_of(contest, candidate)
    world = bend(world, contest.factors, case["world"])
    plain = bend(contest.world, contest.factors, case["world"])
    effort = Effort.of(plain, answered(plain, contest.plan.policy), case["customers"])
    if candidate == RIVAL:
        policy = rival_policy(world) or policy
    policy = answered(world, policy)
    trial = exact = by_theory(world, policy)[0]
    if not exact.unstable:
        trial = by_simulation(world, policy, replace(effort, seed=case["seed"]), candidate == RIVAL)
    if trial.unstable:
        return {"status": "unstable", "reason": trial.unstable, "policy": shown(policy)}
    kind = kind_of(world)
    # Exact theory settles a promise where it can, so that noise lets no policy past a limit.
    known = replace(
        trial,
        figures=trial.figures | exact.figures,
        margins=trial.margins | dict.fromkeys(exact.figures, 0.0),
    )
    promises = promises_of(world, world.actual, trial.policy)
    broken = [str(each) for each in promises if known.miss(each, 1) > _ROUNDING]
    return {
        "status": "ok",
        "policy": shown(trial.policy),
        "instruction": kind.describe(trial.policy),
        "levers": [asdict(each) for each in kind.levers(world.actual, trial.policy)],
        "score": trial.score,
        "exact_score": exact.score if kind.objective(world.actual) in exact.figures else None,
        "units": trial.units,
        "figures": trial.figures,
        "margins": trial.margins,
        "broken": broken,
        "shortfall": _shortfall(known, promises, 1 if candidate == PLAN and not broken else -1),
    }


def _shortfall(trial: Trial, promises: list[Any], doubt: int) -> float:
    """Return by how much promises are missed. Only a plan not proved wrong is given the doubt."""
    return sum(max(trial.miss(each, doubt) - _ROUNDING, 0.0) for each in promises)
