"""A plan that is held, and the judgement on it in one bent world."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

from analytics.errors import InputError
from market.experiments.batches import Outcome
from market.experiments.factors import Factor, bend, find_factors
from market.experiments.trial import Effort, Trial, answered, as_it_is, by_simulation, by_theory
from market.kinds.base import Plan, Policy, shown
from market.scenario.document import get_key
from market.scenario.promises import Promise
from market.scenario.scenario import Scenario, kind_of, load, promises_of, written
from market.simulation.stage import CROWD

SLACK = 0.01  # of a promise's limit, by which it may be missed
_WORSE_SERVICE = 1.25


@dataclass(frozen=True)
class Study:
    """What all the cases of a stress test share.

    Attributes:
        world: The actual world at rest, holding whatever the best policy must keep.
        stand_ins: Promises for a market that makes none.
        size: The planned result, or a floor under it, against which regret is measured.
    """

    world: Scenario
    plan: Plan
    factors: list[Factor]
    stand_ins: list[Promise]
    size: float

    def promised(self, world: Scenario, policy: Policy) -> list[Promise]:
        """Return the promises that hold in a world."""
        return promises_of(world, world.actual, policy) or self.stand_ins


def unpinned(world: Scenario, policy: Policy) -> Scenario:
    """Return ``world``; but if it holds every lever, without them, or nothing could do better."""
    keys = [lever.key for lever in kind_of(world).levers(world.actual, policy)]
    document = written(world)
    if any(get_key(document, key) is None for key in keys):
        return world
    return load(world, dict.fromkeys(keys))


def measure(world: Scenario, policy: Policy) -> tuple[Trial, float]:
    """Return a simulation of the plan, and the mean time that a customer stays."""
    effort = Effort.of(world, policy, 4 * world.stress.customers)
    trial = by_theory(world, policy)[0]
    if not trial.unstable:
        simulated = by_simulation(world, policy, effort)
        trial = replace(simulated, figures=simulated.figures | trial.figures)
    if trial.unstable:
        raise InputError(
            f"the plan is overloaded before anything is bent: {trial.unstable.rstrip('.')}. "
            "Make it stable first; market optimize can look for a policy that is."
        )
    streams = kind_of(world).lay_out(world.actual, policy).streams
    rate = sum(each.rate * (each.joining.probability if each.joining else 1) for each in streams)
    return trial, trial.figures[CROWD] / rate if rate else 0.0


def prepare_study(scenario: Scenario, plan: Plan) -> Study:
    """Return the study of a scenario's plan."""
    kind = kind_of(scenario)
    world = unpinned(as_it_is(scenario, steady=True), plan.policy)
    base, stay = measure(world, answered(world, plan.policy))
    factors, spread = find_factors(world, base.policy, stay), world.stress.spread or 0.2
    factors += [
        Factor(
            f"policy.{each.decision}",
            each.value,
            each.value * (1 - spread),
            each.value * (1 + spread),
            {},
            "decision",
        )
        for each in kind.levers(world.actual, plan.policy)[:10]
        if isinstance(each.value, int | float) and 0 < each.value < math.inf
    ]
    promises = []
    if not promises_of(world, world.actual, base.policy):
        promises = _stand_ins(kind.service_metrics(world.actual), base.figures)
    objective = kind.objective(world.actual)
    metrics = {each.name: each for each in kind.lay_out(world.actual, base.policy).metrics}
    size = abs(base.figures[objective]) or metrics[objective].scale or 1.0
    return Study(world, plan, factors, promises, size)


def _stand_ins(metrics: dict[str, bool], figures: dict[str, float]) -> list[Promise]:
    """Return promises that service is at most a quarter worse than planned."""
    return [
        Promise(metric=name, at_least=figure / _WORSE_SERVICE)
        if more_is_better
        else Promise(metric=name, at_most=figure * _WORSE_SERVICE)
        for name, more_is_better in metrics.items()
        if (figure := figures[name]) > 0
    ]


def situation(study: Study, values: Mapping[str, float]) -> tuple[Scenario, Policy]:
    """Return the world with some factors at other values, and the plan as it is lived there."""
    world = bend(study.world, study.factors, values)
    slips = {name[7:]: value for name, value in values.items() if name.startswith("policy.")}
    return world, answered(world, study.plan.policy | slips)


def rival_policy(world: Scenario) -> Policy | None:
    """Return the best policy that theory has for ``world``, if it has one."""
    try:
        return answered(world, kind_of(world).rival(world.actual, world.policy).policy)
    except InputError:
        return None


def judge(study: Study, values: dict[str, float]) -> Outcome:
    """Set the plan against the best policy for one world, on the same customers."""
    world, policy = situation(study, values)
    kind = kind_of(world)
    held, exact = by_theory(world, policy)
    if held.unstable:
        return _overloaded(held.unstable)
    expected, rival = held.expected, rival_policy(world) or policy
    best, rival_exact = by_theory(world, rival)
    if not (exact := exact and rival_exact):
        effort = Effort.of(world, policy, world.stress.customers)
        held = by_simulation(world, policy, effort)
        if held.unstable:
            return _overloaded(held.unstable)
        same = shown(rival) == shown(held.policy)
        best = held if same or best.unstable else by_simulation(world, rival, effort, informed=True)
    regret, result = max(best.score - held.score, 0.0), held.figures[kind.objective(world.actual)]
    promises = study.promised(world, policy)
    # Theory's figures, where it has them, keep noise out of a verdict that hangs on small sums.
    figures = held.figures | expected
    return {
        "status": "ok",
        "result": result,
        "regret": regret,
        "loss": min(
            regret / max(study.size, abs(result + regret) if held.score >= 0 else abs(result)), 1.0
        ),
        "broken": [
            [at, each.metric] for at, each in enumerate(promises) if held.miss(each, 1) > SLACK
        ],
        "audit": kind.audit(world.actual, policy, figures),
        "basis": "exact" if exact else "simulated",
    }


def _overloaded(why: str) -> Outcome:
    return {"status": "unstable", "reason": why, "loss": 1.0, "broken": [], "audit": {}}
