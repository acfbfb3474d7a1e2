"""Evaluating one policy in one market: predict, check for overload, simulate, and judge."""

import math
from dataclasses import replace

from market.base.progress import Progress
from market.kinds.base import Plan
from market.kinds.forecast import Forecast
from market.model.run_spec import RunSpec, prepare
from market.scenario.scenario import Scenario
from market.simulation.assessment import Assessment
from market.simulation.budget import Budget
from market.simulation.outcome import Outcome
from market.simulation.rounds import simulate
from market.simulation.stability import stability
from policies.adaptive.state import Policy

_CORRECTIONS = 3


def evaluate(
    scenario: Scenario,
    policy: Plan | Policy | None = None,
    budget: Budget | None = None,
    *,
    workers: int | None = 1,
    progress: Progress | None = None,
) -> Outcome:
    """Return what a policy does in a market, whether that is steady or moves.

    Args:
        scenario: The market, with any of the user's own code. Its actual world is simulated.
        policy: None to solve the scenario. Customers respond to a `Plan` as they would to the
            solved one. A `Policy` already includes their response, and is used as it is.
        budget: How much to simulate; by default what ``[run]`` asks for.
        workers: How many cores to use; None for all, where that pays. It changes no figure.
        progress: Where to show the steps; by default nowhere.

    Raises:
        InputError: If the scenario cannot be solved or simulated.
    """
    budget, progress = budget or Budget(), progress or Progress()
    spec = prepare(scenario, plan=policy)
    theory = _steady_state(spec, budget.full_theory)
    verdict = stability(spec, theory)
    by_theory = Outcome(spec, budget, theory, Assessment(verdict.overload, verdict.doubt))
    if verdict.overload and budget.drop_overloaded:
        return by_theory
    if budget.needed is not None and budget.needed <= by_theory.exact.keys():
        return by_theory
    return simulate(by_theory, workers, progress)


def _steady_state(spec: RunSpec, full: bool) -> Forecast:
    """Return theory's steady state. It has no figures if the market moves or the user has rules."""
    own_rules = spec.custom.in_words if spec.custom.on_floor else None
    if spec.moves:
        return Forecast(outside=own_rules)
    theory = spec.kind.predict(spec.scenario.actual, spec.policy, quick=not full)
    return theory.set_aside(own_rules) if own_rules else theory


def corrected(outcome: Outcome, informed: bool = False) -> Outcome:
    """Simulate again until the customers' response agrees with the delays that they really meet.

    Theory works out who joins from its own delays, which may be only approximate. An ``informed``
    planner sees the simulated figures too, and revises the decisions that are not fixed. Under the
    user's own rules theory has no delays to correct.
    """
    spec = outcome.spec
    if not outcome.simulated or spec.moves or spec.custom:
        return outcome
    fixed = spec.scenario.policy if informed else None
    for _ in range(_CORRECTIONS):
        if outcome.overload:
            break
        policy = spec.kind.correct(spec.scenario.actual, outcome.policy, outcome.estimates, fixed)
        if all(_is_close(value, outcome.policy[key]) for key, value in policy.items()):
            break
        outcome = simulate(replace(outcome, spec=replace(spec, policy=policy)), 1, Progress())
    return outcome


def _is_close(new: object, old: object) -> bool:
    if isinstance(new, float) and isinstance(old, int | float):
        return math.isclose(new, old, rel_tol=0.005)
    return new == old
