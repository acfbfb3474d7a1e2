"""What the cases of a stress test share: the plan, the factors and the limits on service."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from market.experiments.factors import Factor, find_factors, perturb
from market.experiments.worlds import (
    actual_world,
    measure,
    with_free_decisions,
    with_response,
)
from market.kinds.base import Plan
from market.scenario.scenario import Scenario, kind_of, promises_of
from market.schema.promises import Promise
from market.simulation.promises import loss_warnings
from policies.adaptive.state import Policy

_WORSE_SERVICE = 1.25
_SHORTEST_LIMIT = 0.01  # of the mean stay: no assumed limit on a wait is shorter


@dataclass(frozen=True)
class StressSetup:
    """What all the cases of a stress test share.

    Attributes:
        world: The actual market in steady state, with the decisions that the scenario fixes.
        assumed_limits: The limits on service that are assumed for a market that promises none.
        size: The size of the planned objective, never zero. Regret is measured as a share of it.
        stay: The mean time that a customer spends in the market, as planned.
        earns: Whether the plan is meant to earn something, and not only to keep a cost down.
        losses: Warnings of promises that ignore the customers whom the plan already loses.
    """

    world: Scenario
    plan: Plan
    factors: list[Factor]
    assumed_limits: list[Promise]
    size: float
    stay: float
    earns: bool
    losses: list[str]


def prepare_stress(scenario: Scenario, plan: Plan) -> StressSetup:
    """Return the setup for a stress test of a scenario's plan."""
    kind = kind_of(scenario)
    world = with_free_decisions(actual_world(scenario, steady=True), plan.policy)
    base, stay = measure(world, with_response(world, plan.policy))
    factors, spread = find_factors(world, base.policy, stay), world.stress.spread or 0.2
    for each in kind.decision_variables(world.actual, plan.policy)[:10]:
        if isinstance(each.value, int | float) and 0 < each.value < math.inf:
            low, high = each.value * (1 - spread), each.value * (1 + spread)
            factors.append(Factor(f"policy.{each.decision}", each.value, low, high, {}, "decision"))
    promises = promises_of(world, world.actual, base.policy)
    service = {} if promises else kind.service_metrics(world.actual)
    assumed = _assumed_limits(service, base.figures, stay)
    layout = kind.lay_out(world.actual, base.policy)
    objective = layout.metrics[layout.columns[kind.objective(world.actual)]]
    size = abs(base.figures[objective.name]) or objective.scale or 1.0
    income = any(
        weight > 0
        and (counter != "paid" or any(any(layout.streams[at].price.amounts) for at in rows))
        for counter, rows, weight in objective.top.terms
    )
    earns = not kind.minimises(world.actual) and (income or bool(plan.reason))
    losses = loss_warnings(promises, base.figures, layout)
    return StressSetup(world, plan, factors, assumed, size, stay, earns, losses)


def _assumed_limits(
    metrics: dict[str, bool], figures: dict[str, float], stay: float
) -> list[Promise]:
    """Return limits by which service is at most a quarter worse than planned."""
    return [
        Promise(metric=name, at_least=figure / _WORSE_SERVICE)
        if more_is_better
        else Promise(metric=name, at_most=max(figure * _WORSE_SERVICE, _SHORTEST_LIMIT * stay))
        for name, more_is_better in metrics.items()
        if (figure := figures[name]) > 0 or (figure == 0 and not more_is_better)
    ]


def perturbed_case(setup: StressSetup, values: Mapping[str, float]) -> tuple[Scenario, Policy]:
    """Return the world with some factors at other values, and the plan with customers' response."""
    world = perturb(setup.world, setup.factors, values)
    errors = {
        name.removeprefix("policy."): value
        for name, value in values.items()
        if name.startswith("policy.")
    }
    return world, with_response(world, setup.plan.policy | errors)
