"""What the cases of a stress test share: the plan, the factors and the limits on service."""

import math
from dataclasses import dataclass, replace

from analytics.errors import InputError
from market.commands.stress.variants import with_other_operator
from market.experiments.factors import Factor
from market.experiments.worlds import HeldPlan, hold_plan, measure
from market.model.own_code import overruled
from market.model.run_spec import RunSpec, prepare
from market.model.sizing import with_horizon
from market.scenario.scenario import Scenario, promises_of
from market.schema.promises import Promise
from market.simulation.promises import loss_warnings

_WORSE_SERVICE = 1.25
_SHORTEST_LIMIT = 0.01  # of the mean stay: no assumed limit on a wait is shorter


@dataclass(frozen=True)
class StressSetup:
    """What all the cases of a stress test share.

    Attributes:
        held: The plan and its factors. In a steady market its decisions are among them.
        spec: The baseline's run.
        limits: The promises; if ``assumed``, limits on service for a steady market that has none.
        size: The size of the planned objective, never zero. Regret is measured as a share of it.
        stay: The mean time that a customer spends in a steady market, as planned.
        losses: Warnings of promises that ignore the customers whom the plan already loses.
        why_no_other: Why a moving market cannot be tried `with_other_operator`, if it cannot.
    """

    held: HeldPlan
    spec: RunSpec
    limits: list[Promise]
    assumed: bool = False
    size: float = 1.0
    stay: float = 0.0
    losses: tuple[str, ...] = ()
    why_no_other: str | None = None

    @property
    def moves(self) -> bool:
        """Whether a world is a whole run."""
        return self.spec.moves

    @property
    def inputs(self) -> list[Factor]:
        """The factors that the worlds draw."""
        return [each for each in self.held.factors if each.effect != "decision"]

    @property
    def stated(self) -> list[str]:
        """The names of the factors whose ranges the user gave."""
        return [each.name for each in self.held.factors if each.stated and not each.draws]

    def sized(self, result: float) -> "StressSetup":
        """Return it with the size of a planned result."""
        layout = self.spec.first_layout
        scale = layout.metrics[layout.columns[self.spec.objective]].scale
        return replace(self, size=abs(result) or scale or 1.0)


def prepare_stress(scenario: Scenario) -> StressSetup:
    """Return the setup for a stress test of a scenario's plan. A moving one is not yet `sized`."""
    held = hold_plan(scenario, behaviour=True)
    world, policy = held.at({})
    spec = prepare(world, plan=policy)
    promises = promises_of(world, world.actual, policy)
    if spec.moves:
        setup = StressSetup(held, with_horizon(spec, world.run.horizon or 1.0), promises)
        try:
            with_other_operator(setup.spec)
        except InputError as error:
            return replace(setup, why_no_other=str(error))
        return setup
    base, stay = measure(world, policy)
    factors, spread = {each.name: each for each in held.factors}, world.stress.spread or 0.2
    idle = overruled(world, policy)
    variables = spec.kind.decision_variables(world.actual, held.plan.policy)
    for each in [each for each in variables if each.decision not in idle][:10]:
        if isinstance(each.value, int | float) and 0 < each.value < math.inf:
            name, ends = (
                f"policy.{each.decision}",
                [each.value * (1 + x) for x in (-spread, spread)],
            )
            factors.setdefault(name, Factor(name, each.value, ends[0], ends[1], {}, "decision"))
    service = {} if promises else spec.kind.service_metrics(world.actual)
    assumed = _assumed_limits(service, base.figures, stay)
    losses = tuple(loss_warnings(promises, base.figures, spec.first_layout))
    held = replace(held, factors=list(factors.values()))
    setup = StressSetup(held, spec, promises or assumed, bool(assumed), stay=stay, losses=losses)
    return setup.sized(base.figures[spec.objective])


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
