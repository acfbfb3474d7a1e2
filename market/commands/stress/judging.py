"""The outcome of a plan in one world: its figures, the ways in which it fails, and its regret."""

import math

import numpy as np
import pandas as pd

from analytics.errors import InputError
from market.base.wording import capital
from market.commands.stress.cases import WorldCase, WorldOutcome
from market.commands.stress.evaluator import Evaluator
from market.commands.stress.hindsight import best_whole_run, find_benchmark
from market.commands.stress.setup import StressSetup
from market.commands.stress.variants import with_late_hiring, with_other_operator
from market.experiments.cases import simulated_case
from market.experiments.worlds import outcome_figures
from market.model.run_spec import RunSpec
from market.results.decisions import policy_clauses
from market.simulation.evaluation import evaluate
from market.simulation.outcome import Outcome
from market.simulation.promises import loss_warnings

_COLLAPSE_SHARE = 0.01  # the share of the planned result below which a plan has collapsed
_MOST_TIMES = 200  # of a fan


def judge_world(
    setup: StressSetup, case: WorldCase, evaluator: type[Evaluator] = Evaluator
) -> WorldOutcome:
    """Return the plan's outcome in one world, whether the market is steady or moves."""
    world, policy = setup.held.at(case["values"])
    if "delay" in case:
        world = with_late_hiring(setup.spec, case["delay"])
    judge = evaluator(world, setup.held.length(world, policy, case["seed"], case["effort"]))
    plan = judge.evaluate(policy, needed=[each.metric for each in setup.limits])
    outcome: WorldOutcome = {"status": "ok", "broken": [], "audit": {}, "effort": case["effort"]}
    if plan.overload:
        outcome |= {"status": "unstable", "reason": plan.overload}
    outcome["running_out"] = plan.assessment.chance_of_running_out
    if setup.moves:
        outcome["run"] = simulated_case(plan)
    if not (figures := outcome_figures(plan)):
        return outcome
    columns = plan.spec.first_layout.columns
    simulated = [name for name in figures if name in columns and name not in plan.exact]
    outcome |= {
        "result": figures[plan.spec.objective],
        "margin": plan.margin(plan.spec.objective),
        "figures": figures,
        "errors": {name: float(plan.findings.overall.error[columns[name]]) for name in simulated},
        "basis": "simulated" if plan.simulated else "exact",
        "doubt": plan.doubt,
        "losses": loss_warnings(plan.promises, plan.figures, plan.spec.first_layout),
    }
    outcome = (_over_time if setup.moves else _in_steady_state)(outcome, setup, plan)
    return _with_regret(outcome, setup, judge, plan) if case["regret"] else outcome


def _in_steady_state(outcome: WorldOutcome, setup: StressSetup, plan: Outcome) -> WorldOutcome:
    """Return ``outcome`` with the verdicts on promises and audits."""
    limits = plan.promises or setup.limits
    broken = [(at, each.metric) for at, each in enumerate(limits) if plan.miss(each, 1) > 0]
    # Theory's figures, where it has them, keep noise out of a verdict that hangs on small sums.
    predicted = {name: each.value for name, each in plan.theory.predictions.items()}
    world = plan.spec.scenario.actual
    return {
        **outcome,
        "broken": broken,
        "unsettled": not broken and any(plan.miss(each, -1) > 0 for each in plan.promises),
        "missed": not broken and any(plan.miss(each, 0) > 0 for each in plan.promises),
        "clearances": {f"promise {at}": -plan.miss(each, 0) for at, each in enumerate(limits)},
        "audit": plan.spec.kind.audit(world, plan.policy, plan.figures | predicted),
    }


def _over_time(outcome: WorldOutcome, setup: StressSetup, plan: Outcome) -> WorldOutcome:
    """Return ``outcome`` with the verdicts on promises in every period, and the run's paths."""
    assessment, by_period = plan.assessment, plan.sample.by_period
    verdicts = enumerate(assessment.promises)
    broken = [(at, each.promise.metric) for at, each in verdicts if each in assessment.failed]
    periods, paths, errors = fan_periods(setup.spec), {}, {}
    for name in outcome["errors"]:
        at = plan.spec.first_layout.columns[name]
        # A level is read at the end of its period, and a rate is averaged since the last reading.
        span = math.ceil(len(by_period.mean) / len(periods)) if name == plan.spec.objective else 1
        both = pd.DataFrame([by_period.mean[:, at], by_period.error[:, at] ** 2 / span]).T
        mean, variance = both.rolling(span, min_periods=1).mean().to_numpy()[periods].T
        paths[name], errors[name] = mean.tolist(), np.sqrt(variance.clip(0)).tolist()
    return {
        **outcome,
        "broken": broken,
        "unsettled": not broken and bool(assessment.unsettled),
        "missed": not broken and any(each.shortfall for each in assessment.unsettled),
        "paths": paths,
        "path_errors": errors,
    }


def fan_periods(spec: RunSpec) -> np.ndarray:
    """Return the numbers of the periods that a fan shows: all, or evenly spaced up to the last."""
    count = len(spec.period_ends)
    return np.arange(count - 1, -1, -math.ceil(count / _MOST_TIMES))[::-1]


def _with_regret(
    outcome: WorldOutcome, setup: StressSetup, judge: Evaluator, plan: Outcome
) -> WorldOutcome:
    """Return ``outcome`` with its regret, or with the reason why there is none."""
    try:
        other = None
        if setup.moves and setup.why_no_other is None:
            other = evaluate(with_other_operator(plan.spec), budget=plan.budget)
            outcome = {**outcome, "other_run": simulated_case(other)}
        if plan.overload:
            return outcome
        if setup.moves:
            benchmark = best_whole_run(judge, plan, other)
        else:
            benchmark = find_benchmark(judge, plan, setup.stay)
    except InputError as error:
        return {**outcome, "reason": outcome.get("reason", str(error))}
    regret, score = max(judge.gain(benchmark.outcome, plan), 0.0), plan.score
    size = max(setup.size, score + regret if score >= 0 else -score)
    return {
        **outcome,
        "basis": "simulated" if judge.has_simulated else outcome["basis"],
        "regret": regret,
        "loss": min(regret / size, 1.0),
        "rival": benchmark.source,
        "rival_instruction": _instruction(benchmark.outcome.spec, plan.spec),
        "rival_breaks_promises": not setup.moves and benchmark.breaks_promises,
    }


def _instruction(better: RunSpec, plan: RunSpec) -> str:
    """Return what to do otherwise than in the plan; "" if the words for both are the same."""
    new, old = (policy_clauses(each.scenario, each.policy, brief=False) for each in (better, plan))
    return capital("; ".join(each for each in new if each not in old))


def loss_of(outcome: WorldOutcome) -> float | None:
    """Return the regret as a share of the result. An overloaded world loses all of it."""
    return 1.0 if outcome["status"] == "unstable" else outcome.get("loss")


def breaches(setup: StressSetup, outcome: WorldOutcome) -> set[str]:
    """Return the ways in which the plan fails in a world.

    Regret is no failure of a whole run, since it is known in only some of the worlds.
    """
    result = outcome.get("result", math.inf) if setup.held.earns else math.inf
    checks = {
        "overload": outcome["status"] == "unstable",
        "running_out": outcome.get("running_out", 0.0) >= 0.5,
        "loss": result < 0,
        "collapse": result < _COLLAPSE_SHARE * setup.size,
        "promise": bool(outcome.get("broken")),
        "regret": not setup.moves and outcome.get("loss", 0) > setup.spec.scenario.stress.tolerance,
    }
    checks |= {name: holds is False for name, holds in outcome.get("audit", {}).items()}
    return {name for name, failed in checks.items() if failed}


def fails_by(setup: StressSetup, outcome: WorldOutcome, breach: str) -> bool:
    """Return whether a world fails in one way. With no result, it misses every limit."""
    if "result" not in outcome and breach not in ("running_out", "loss", "collapse"):
        return outcome["status"] == "unstable"
    return breach in breaches(setup, outcome)
