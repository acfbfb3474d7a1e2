"""The outcome of a plan in one world: overload, broken promises, audits and regret."""

from collections.abc import Mapping

from analytics.errors import InputError
from market.commands.stress.hindsight import find_benchmark
from market.experiments.evaluation import Evaluation, Evaluator
from market.experiments.outcomes import WorldOutcome
from market.experiments.stress_setup import StressSetup, free_variables, perturbed_case
from market.experiments.trial import RunLength
from market.scenario.scenario import kind_of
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
    trial = plan.trial
    if trial.unstable:
        return {"status": "unstable", "reason": trial.unstable, "broken": [], "audit": {}}
    promises = plan.promises or setup.assumed_limits
    broken = [(at, each.metric) for at, each in enumerate(promises) if trial.miss(each, 1) > 0]
    outcome: WorldOutcome = {
        "status": "ok",
        "result": trial.figures[kind.objective(world.actual)],
        "broken": broken,
        "unsettled": not broken and any(trial.miss(each, -1) > 0 for each in plan.promises),
        # Theory's figures, where it has them, keep noise out of a verdict that hangs on small sums.
        "audit": kind.audit(world.actual, policy, trial.figures | trial.expected),
        "basis": "exact" if plan.simulated_score is None else "simulated",
        "doubt": trial.doubt,
        "losses": loss_warnings(plan.promises, trial.figures, kind.lay_out(world.actual, policy)),
    }
    return _with_regret(outcome, setup, evaluator, plan) if regret else outcome


def _with_regret(
    outcome: WorldOutcome, setup: StressSetup, evaluator: Evaluator, plan: Evaluation
) -> WorldOutcome:
    """Return ``outcome`` with its regret, or with the reason why there is none."""
    if not free_variables(evaluator.world, plan.trial.policy):
        return {**outcome, "reason": _NO_DECISION}
    try:
        benchmark = find_benchmark(evaluator, plan, setup.stay)
    except InputError as error:
        return {**outcome, "reason": str(error)}
    regret, score = max(evaluator.gain(benchmark.evaluation, plan), 0.0), plan.trial.score
    size = max(setup.size, score + regret if score >= 0 else -score)
    return {
        **outcome,
        "basis": "simulated" if evaluator.simulations else outcome["basis"],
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
