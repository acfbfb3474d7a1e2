"""The outcome of a plan in one world: overload, broken promises, audits and regret."""

from __future__ import annotations

from collections.abc import Mapping

from analytics.errors import InputError
from market.experiments.evaluation import Evaluation, Evaluator
from market.experiments.hindsight import find_rival
from market.experiments.outcomes import WorldOutcome
from market.experiments.study import Study, free_variables, situation
from market.experiments.trial import Effort
from market.scenario.scenario import kind_of
from market.simulation.promises import loss_warnings

_NOTHING = 0.01  # the share of the planned result below which a plan has collapsed
_NO_DECISION = (
    "there is no decision to choose, so no other policy to compare the plan with. A facility's "
    "servers become a decision when it has a server_cost"
)


def judge_world(study: Study, values: Mapping[str, float], *, regret: bool = True) -> WorldOutcome:
    """Return how the plan fares with some factors at other values; without ``regret``, sooner."""
    world, policy = situation(study, values)
    kind = kind_of(world)
    evaluator = Evaluator(world, Effort.of(world, policy, world.stress.customers))
    plan = evaluator.evaluate(policy, needed=[each.metric for each in study.stand_ins])
    trial = plan.trial
    if trial.unstable:
        return {"status": "unstable", "reason": trial.unstable, "broken": [], "audit": {}}
    promises = plan.promises or study.stand_ins
    outcome: WorldOutcome = {
        "status": "ok",
        "result": trial.figures[kind.objective(world.actual)],
        "broken": [
            (at, each.metric) for at, each in enumerate(promises) if trial.miss(each, 1) > 0
        ],
        # Theory's figures, where it has them, keep noise out of a verdict that hangs on small sums.
        "audit": kind.audit(world.actual, policy, trial.figures | trial.expected),
        "basis": "exact" if plan.simulated_score is None else "simulated",
        "doubt": trial.doubt,
        "losses": loss_warnings(plan.promises, trial.figures),
    }
    return _with_regret(outcome, study, evaluator, plan) if regret else outcome


def _with_regret(
    outcome: WorldOutcome, study: Study, evaluator: Evaluator, plan: Evaluation
) -> WorldOutcome:
    """Return ``outcome`` with its regret, or with the reason why there is none."""
    if not free_variables(evaluator.world, plan.trial.policy):
        return {**outcome, "reason": _NO_DECISION}
    try:
        rival = find_rival(evaluator, plan, study.stay)
    except InputError as error:
        return {**outcome, "reason": str(error)}
    regret, score = max(evaluator.gain(rival.evaluation, plan), 0.0), plan.trial.score
    size = max(study.size, score + regret if score >= 0 else -score)
    return {
        **outcome,
        "basis": "simulated" if evaluator.simulations else outcome["basis"],
        "regret": regret,
        "loss": min(regret / size, 1.0),
        "rival": rival.source,
        "rival_breaks_promises": rival.breaks_promises,
    }


def loss_of(outcome: WorldOutcome) -> float | None:
    """Return the regret as a share of the result. An overloaded world loses all of it."""
    return 1.0 if outcome["status"] == "unstable" else outcome.get("loss")


def breaches(study: Study, outcome: WorldOutcome) -> set[str]:
    """Return the ways in which the plan fails in a world in which it is stable."""
    if outcome["status"] != "ok":
        return set()
    checks = {
        "regret": outcome.get("loss", 0.0) > study.world.stress.tolerance,
        "promise": bool(outcome["broken"]),
        "collapse": study.earns and outcome["result"] < _NOTHING * study.size,
    }
    checks |= {name: holds is False for name, holds in outcome["audit"].items()}
    return {name for name, failed in checks.items() if failed}
