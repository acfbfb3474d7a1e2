"""The outcome of a plan in one world: overload, broken promises, audits and regret."""

from collections.abc import Mapping

from analytics.errors import InputError
from market.commands.stress.cases import WorldOutcome
from market.commands.stress.evaluator import Evaluator
from market.commands.stress.hindsight import find_benchmark
from market.commands.stress.setup import StressSetup, perturbed_case
from market.experiments.worlds import (
    free_variables,
)
from market.scenario.scenario import kind_of
from market.simulation.budget import RunLength
from market.simulation.outcome import Outcome
from market.simulation.promises import loss_warnings

_COLLAPSE_SHARE = 0.01  # the share of the planned result below which a plan has collapsed
_NO_DECISION = (
    "there is no decision to choose, so no other policy to compare the plan with. A facility's "
    "servers become a decision when it has a server_cost"
)


def judge_world(
    setup: StressSetup, values: Mapping[str, float], *, regret: bool = True
) -> WorldOutcome:
    """Return the plan's outcome with some factors at other values. Its ``regret`` is slow."""
    world, policy = perturbed_case(setup, values)
    kind = kind_of(world)
    evaluator = Evaluator(world, RunLength.of(world, policy, world.stress.customers))
    plan = evaluator.evaluate(policy, needed=[each.metric for each in setup.assumed_limits])
    if plan.overload:
        return {"status": "unstable", "reason": plan.overload, "broken": [], "audit": {}}
    promises = plan.promises or setup.assumed_limits
    broken = [(at, each.metric) for at, each in enumerate(promises) if plan.miss(each, 1) > 0]
    predicted = {name: each.value for name, each in plan.theory.predictions.items()}
    outcome: WorldOutcome = {
        "status": "ok",
        "result": plan.figures[plan.spec.objective],
        "broken": broken,
        "unsettled": not broken and any(plan.miss(each, -1) > 0 for each in plan.promises),
        # Theory's figures, where it has them, keep noise out of a verdict that hangs on small sums.
        "audit": kind.audit(world.actual, policy, plan.figures | predicted),
        "basis": "simulated" if plan.simulated else "exact",
        "doubt": plan.doubt,
        "losses": loss_warnings(plan.promises, plan.figures, kind.lay_out(world.actual, policy)),
    }
    return _with_regret(outcome, setup, evaluator, plan) if regret else outcome


def _with_regret(
    outcome: WorldOutcome, setup: StressSetup, evaluator: Evaluator, plan: Outcome
) -> WorldOutcome:
    """Return ``outcome`` with its regret, or with the reason why there is none."""
    if not free_variables(evaluator.world, plan.policy):
        return {**outcome, "reason": _NO_DECISION}
    try:
        benchmark = find_benchmark(evaluator, plan, setup.stay)
    except InputError as error:
        return {**outcome, "reason": str(error)}
    regret, score = max(evaluator.gain(benchmark.outcome, plan), 0.0), plan.score
    size = max(setup.size, score + regret if score >= 0 else -score)
    return {
        **outcome,
        "basis": "simulated" if evaluator.has_simulated else outcome["basis"],
        "regret": regret,
        "loss": min(regret / size, 1.0),
        "rival": benchmark.source,
        "rival_breaks_promises": benchmark.breaks_promises,
    }


def loss_of(outcome: WorldOutcome) -> float | None:
    """Return the regret as a share of the result. An overloaded world loses all of it."""
    return 1.0 if outcome["status"] == "unstable" else outcome.get("loss")


def breaches(setup: StressSetup, outcome: WorldOutcome) -> set[str]:
    """Return the ways in which the plan fails in a world in which it is stable."""
    if outcome["status"] != "ok":
        return set()
    checks = {
        "regret": outcome.get("loss", 0.0) > setup.world.stress.tolerance,
        "promise": bool(outcome["broken"]),
        "collapse": setup.earns and outcome["result"] < _COLLAPSE_SHARE * setup.size,
    }
    checks |= {name: holds is False for name, holds in outcome["audit"].items()}
    return {name for name, failed in checks.items() if failed}
