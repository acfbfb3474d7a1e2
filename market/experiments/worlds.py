"""Worlds: draws of a scenario's uncertain inputs, and a plan that is held fixed in each."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TypedDict

import numpy as np
from scipy.stats import qmc, rankdata

from analytics.distributions import Floats
from analytics.errors import InputError
from market.experiments.caveats import demand_is_fixed
from market.experiments.factors import Factor, find_factors, perturb
from market.kinds.base import Plan
from market.kinds.variables import DecisionVariable
from market.model.internal_metrics import CROWD
from market.model.own_code import any_engine, custom_of, overruled
from market.model.run_spec import RunSpec, prepare
from market.model.sizing import KERNEL_SECONDS, first_size, python_seconds
from market.scenario.policy import opening_plan, policy_in_force
from market.scenario.scenario import (
    Scenario,
    decision_of,
    kind_of,
    load,
    moves,
    parameters_of,
    promises_of,
    with_code_of,
    written,
)
from market.schema.document import get_key
from market.simulation.budget import Budget, RunLength
from market.simulation.evaluation import corrected, evaluate
from market.simulation.outcome import Outcome
from policies.adaptive.state import Policy

USUAL_WORLDS, _FEWEST_WORLDS = 128, 32
_SECONDS = 30.0  # the estimated work of all whole runs, above which fewer are drawn
_FOR_PROMISES = 4  # the fewest replications of a whole run that give a promise's interval any use
_MOST_REPLICATIONS = 32


class World(TypedDict):
    """One draw of the uncertain inputs, and of the customers.

    It holds each factor's quantile and not its value, so that it suits any scenario. In a world
    with a high churn, each scenario has a churn as high in its own range.
    """

    quantiles: dict[str, float]
    seed: int


def draw_worlds(factors: Sequence[Factor], count: int, seed: int) -> list[World]:
    """Return worlds spread evenly over the factors' ranges, by a scrambled Sobol sequence.

    The factors may be those of several scenarios: two on one axis share their quantile. Each world
    has a seed of its own, so that the luck of the simulation averages out over the worlds.
    """
    names = list(dict.fromkeys(each.axis for each in factors))
    points = qmc.Sobol(len(names), rng=seed).random_base2(math.ceil(math.log2(count)))[:count]
    points += 2.0**-31  # half a step of the sequence, since a quantile of 0 may have no value
    seeds = np.random.default_rng([seed, 1]).integers(2**53, size=count)
    return [
        {"quantiles": dict(zip(names, point, strict=True)), "seed": own}
        for point, own in zip(points.tolist(), seeds.tolist(), strict=True)
    ]


@dataclass(frozen=True)
class HeldPlan:
    """A plan that was made for the stated inputs, and the inputs that may differ. See `hold_plan`.

    Attributes:
        scenario: The baseline, which is the actual market. If it moves, its horizon is fixed.
        earns: Whether the plan is meant to earn something, and not only to keep a cost down.
        replications: Of one whole run, at an effort of 1. None if the market is steady.
        seconds: A rough cost of simulating one whole run at that effort; 0 if it is steady.
    """

    scenario: Scenario
    plan: Plan
    factors: list[Factor]
    earns: bool
    replications: int | None = None
    seconds: float = 0.0

    @property
    def count(self) -> int:
        """How many worlds to draw. Unless ``[stress]`` says, there are fewer of slow runs."""
        count = USUAL_WORLDS
        while count > _FEWEST_WORLDS and count * self.seconds > _SECONDS:
            count //= 2
        return self.scenario.stress.worlds or count

    def values(self, world: World) -> dict[str, float]:
        """Return the value of each factor that a world draws."""
        drawn = world["quantiles"]
        return {x.name: x.quantile(drawn[x.axis]) for x in self.factors if x.axis in drawn}

    def at(self, values: Mapping[str, float]) -> tuple[Scenario, Policy]:
        """Return the scenario with those factors' values, and the plan with customers' response."""
        scenario, policy = perturb(self.scenario, self.factors, values), self.plan.policy
        for name, value in values.items():
            if decision := decision_of(name):
                policy = kind_of(scenario).amend(scenario.market, policy, decision, value)
        if moves(scenario):
            return scenario, policy_in_force(scenario, replace(self.plan, policy=policy))
        return scenario, with_response(scenario, policy)

    def length(self, scenario: Scenario, policy: Policy, seed: int, effort: int = 1) -> RunLength:
        """Return how long to simulate in one world: about ``effort`` times ``stress.customers``."""
        if self.replications and scenario.run.horizon:
            return RunLength(scenario.run.horizon, effort * self.replications, seed)
        length = RunLength.of(scenario, policy, effort * scenario.stress.customers)
        return replace(length, seed=seed)

    def evaluate(self, world: World, effort: int = 1, length: RunLength | None = None) -> Outcome:
        """Return the plan's simulated outcome in a world.

        A steady market that is overloaded is not simulated. One that moves goes on to its horizon.

        Args:
            world: From `draw_worlds`. One with no quantiles is the baseline.
            effort: As for `length`.
            length: One to use in its place, so that two scenarios' outcomes can be paired.
        """
        scenario, policy = self.at(self.values(world))
        length = length or self.length(scenario, policy, world["seed"], effort)
        return corrected(evaluate(scenario, policy, budget=world_budget(scenario, length)))


def world_budget(
    scenario: Scenario, length: RunLength, needed: frozenset[str] | None = None
) -> Budget:
    """Return the budget for one of many worlds. A whole run goes on after an overload."""
    return replace(Budget.for_search(length, needed), drop_overloaded=not moves(scenario))


def own_quantiles(factor: Factor, worlds: Sequence[World]) -> Floats:
    """Return where a factor's value in each world lies in its own distribution, from 0 to 1."""
    quantiles = np.array([each["quantiles"][factor.axis] for each in worlds])
    if factor.draws:
        return draw_quantiles(factor)[(quantiles * len(factor.draws)).astype(int)]
    return quantiles


def draw_quantiles(factor: Factor) -> Floats:
    """Return where each of a factor's joint draws lies among them, from 0 to 1."""
    return (rankdata(factor.draws) - 0.5) / len(factor.draws)


def hold_plan(scenario: Scenario, plan: Plan | None = None, *, behaviour: bool = False) -> HeldPlan:
    """Return a scenario's plan, ready to be evaluated in other worlds.

    Args:
        scenario: The market, steady or moving.
        plan: By default, the one that is solved for ``[market]``.
        behaviour: Whether the customers' behaviour is among the factors, if ``[stress]`` allows it.

    Raises:
        InputError: If a range cannot be used, or nothing varies. With ``behaviour``, also if a
            steady market is overloaded as it stands.
    """
    plan = plan or opening_plan(scenario)
    spec = prepare(scenario, plan=plan)
    earns = has_income(spec) or bool(plan.reason and not spec.minimises)
    if not moves(scenario):
        world = with_free_decisions(actual_world(scenario), plan.policy)
        policy = with_response(world, plan.policy)
        stay = measure(world, policy)[1] if behaviour else None
        return HeldPlan(world, plan, find_factors(world, policy, stay), earns)
    spec = first_size(spec, unstable=False).spec
    fixed = {"run.horizon": spec.horizon, "run.period": spec.period, **any_engine(scenario)}
    world = load(scenario, fixed)
    stay = 0.0 if behaviour and world.stress.behaviour else None
    factors = find_factors(actual_world(world), spec.policy, stay)
    fewest = _FOR_PROMISES if promises_of(world, world.actual, spec.policy) else 1
    wanted = round(world.stress.customers / max(spec.customers, 1))
    replications = min(max(wanted, fewest), _MOST_REPLICATIONS)
    seconds = replications * (python_seconds(spec) + KERNEL_SECONDS * spec.customers)
    return HeldPlan(world, plan, factors, earns, replications, seconds)


def has_income(spec: RunSpec) -> bool:
    """Return whether money comes in, now or by a later price, so that the result can be a loss."""
    layout = spec.first_layout
    paid = any(
        weight > 0 and (counter != "paid" or not all(layout.streams[at].is_free for at in rows))
        for counter, rows, weight in layout.metrics[layout.columns[spec.objective]].top.terms
    )
    repriced = any(each.key.endswith(("price", "commission")) for each in spec.scenario.changes)
    return not spec.minimises and (paid or repriced)


def percentiles(figures: Sequence[float]) -> dict[str, float | None]:
    """Return ``p10``, ``p50`` and ``p90``.

    Give a world that has no figure as infinitely bad. A percentile among those is None.
    """
    with np.errstate(invalid="ignore"):
        found = np.quantile(figures, [0.1, 0.5, 0.9]).tolist()
    names = ("p10", "p50", "p90")
    return {name: x if math.isfinite(x) else None for name, x in zip(names, found, strict=True)}


def outcome_figures(outcome: Outcome) -> dict[str, float]:
    """Return the objective; with growth also ``users``, ``cumulative_profit`` and ``cash_needed``.

    There is none if a steady market is overloaded, or a whole run was cut short.
    """
    spec = outcome.spec
    if outcome.sample.overloads if spec.moves else outcome.overload:
        return {}
    names = (spec.objective, "users", "cumulative_profit")
    figures = {name: outcome.figures[name] for name in names if name in outcome.figures}
    if "cumulative_profit" in figures:  # whose path starts at zero
        figures["cash_needed"] = abs(float(outcome.sample.course.total("cumulative_profit").min()))
    return figures


def actual_world(scenario: Scenario) -> Scenario:
    """Return the scenario with ``[actual]`` as its market, to be run on the compiled engine."""
    document = scenario.to_dict() | {"market": scenario.actual.model_dump(exclude_none=True)}
    world = load(document, {"actual": None, **any_engine(scenario)})
    return with_code_of(world, scenario)


def with_response(world: Scenario, policy: Policy) -> Policy:
    """Return ``policy`` with the customers' response to it in ``world``.

    In a steady market the response is worked out again even if the scenario fixes it, unless
    it is fixed for the user's own rules.
    """
    kind = kind_of(world)
    if not moves(world):
        held = world.policy if custom_of(world).on_floor else kind.held()
        return kind.respond(world.actual, policy, held)
    policy = kind.begin(world.market, world.policy, policy, world.adapt)
    return kind.respond(world.actual, policy, world.policy)


def with_free_decisions(world: Scenario, policy: Policy) -> Scenario:
    """Return ``world``; or, if it fixes every decision, the same with all of them left open."""
    if free_variables(world, policy) or rule_variables(world, policy):
        return world
    variables = kind_of(world).decision_variables(world.actual, policy)
    return load(world, {each.key: None for each in variables})


def with_overruled_fixed(world: Scenario, policy: Policy) -> Scenario:
    """Return ``world`` with the decisions that rules overrule fixed, so that none is solved."""
    idle = overruled(world, policy)
    for each in kind_of(world).decision_variables(world.actual, policy) if idle else ():
        with suppress(InputError):  # as when a change sets it
            world = load(world, {each.key: each.value} if each.decision in idle else None)
    return world


def free_variables(world: Scenario, policy: Policy) -> list[DecisionVariable]:
    """Return the decisions that ``world`` leaves open, at their values in ``policy``."""
    variables, document = kind_of(world).decision_variables(world.actual, policy), written(world)
    idle = overruled(world, policy)
    return [x for x in variables if get_key(document, x.key) is None and x.decision not in idle]


def rule_variables(world: Scenario, policy: Policy) -> list[DecisionVariable]:
    """Return the parameters of the user's rules, but for prices that no customer answers."""
    return [
        DecisionVariable(key, key, value)
        for key, value in parameters_of(world).items()
        if math.isfinite(value)
        if not (key.startswith("rules.price.") and demand_is_fixed(world, policy))
    ]


def hindsight_policy(world: Scenario) -> Policy | None:
    """Return the best policy that theory has for ``world``, or None if its solver has none."""
    kind = kind_of(world)
    try:
        opened = load(world, kind.hindsight_settings(world.actual))
        return with_response(world, kind.hindsight_plan(opened.actual, opened.policy).policy)
    except InputError:
        return None


def measure(world: Scenario, policy: Policy) -> tuple[Outcome, float]:
    """Return the simulated outcome of a plan, and the mean time that a customer stays.

    Raises:
        InputError: If the plan is overloaded.
    """
    length = RunLength.of(world, policy, 4 * world.stress.customers)
    outcome = corrected(evaluate(world, policy, budget=Budget.for_search(length)))
    if outcome.overload:
        raise InputError(
            f"the plan is overloaded before any input is varied: {outcome.overload.rstrip('.')}. "
            "Make it stable first; market optimize can look for a policy that is."
        )
    streams = kind_of(world).lay_out(world.actual, policy).streams
    rate = sum(each.rate * (each.joining.probability if each.joining else 1) for each in streams)
    return outcome, outcome.figures[CROWD] / rate if rate else 0.0
