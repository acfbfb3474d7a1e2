"""What one policy does in one world: by exact theory where there is any, or else by simulation."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import numpy as np

from analytics.estimation import estimate_ratios
from market.base.messages import blame
from market.kinds.base import Plan, Policy
from market.model.run_spec import RunSpec, bounded
from market.model.sizing import first_size, with_horizon
from market.scenario.scenario import Scenario, kind_of, load, moves
from market.schema.growth import GLOSSARY
from market.schema.promises import Promise
from market.simulation.assessment import Assessment, assess, exact_figures
from market.simulation.promises import relative_miss
from market.simulation.replication import replicate
from market.simulation.sample import Sample
from market.simulation.stability import Stability, stability

_WARM_UP = 2  # of the twenty batches: always the same, so that two policies stay paired
_CORRECTIONS = 3
_RETRIES_EACH = 50
_WORST = 1e300  # the cost of an objective that has no figure, such as the wait where none is served
_TRANSIENT_REPLICATIONS = 8, 400


def actual_world(scenario: Scenario, *, steady: bool) -> Scenario:
    """Return the scenario with its actual world as its only one; if ``steady``, also at rest."""
    document = scenario.to_dict() | {"market": scenario.actual.model_dump(exclude_none=True)}
    dropped = ["actual", *(("changes", "adapt", "growth") if steady else ())]
    if steady and scenario.growth:
        promises = document.get("promises", ())
        document["promises"] = [
            p for p in promises if p["metric"].partition(".")[0] not in GLOSSARY
        ]
    document = {name: section for name, section in document.items() if name not in dropped}
    with blame("with [[changes]] set aside" if steady and scenario.changes else ""):
        return load(document)


@dataclass(frozen=True)
class RunLength:
    """The horizon, replications and seed that all policies share in one world.

    Attributes:
        settles: Whether the forward equations, where exact, judge a moving market's promises.
    """

    horizon: float
    replications: int
    seed: int
    settles: bool = False

    @classmethod
    def of(cls, world: Scenario, policy: Policy, customers: float) -> RunLength:
        """Return a length for about ``customers``: one long run, or many if it is transient."""
        spec, seed = _spec(world, policy), world.run.seed
        if not spec.transient:
            return cls(customers / (spec.first_layout.arrival_rate or 1.0), 1, seed)
        spec = first_size(spec, unstable=False).spec
        replications = np.clip(customers / max(spec.customers, 1), *_TRANSIENT_REPLICATIONS)
        return cls(spec.horizon, int(replications), seed)


@dataclass(frozen=True)
class Trial:
    """The figures of one policy in one world.

    Attributes:
        policy: The policy, with the customers' response to it.
        score: The objective, with the sign that makes more better.
        margins: The half-width of each simulated figure's 95% interval.
        units: The score's numerator and denominator in each batch or replication, for pairing.
        expected: All of theory's figures, the approximate ones too.
        doubt: Why it could not be told whether it is overloaded.
        assessment: The judgement of its simulation.
        reported: The simulated metrics that a result shows.
    """

    policy: Policy
    score: float = -math.inf
    figures: dict[str, float] = field(default_factory=dict)
    margins: dict[str, float] = field(default_factory=dict)
    units: list[list[float]] = field(default_factory=list)
    unstable: str | None = None
    expected: dict[str, float] = field(default_factory=dict)
    doubt: str | None = None
    assessment: Assessment = field(default_factory=Assessment)
    reported: tuple[str, ...] = ()

    def miss(self, promise: Promise, doubt: float) -> float:
        """Return by what share of its limit a promise is missed; at most zero if it is kept.

        It is infinite if the market is overloaded or there is no figure.
        ``doubt`` is 1 to give the policy the benefit of the interval, and -1 to deny it.
        """
        if self.unstable:
            return math.inf
        figure = self.figures.get(promise.metric, math.nan)
        return relative_miss(promise, figure, doubt * self.margins.get(promise.metric, 0.0))


def _spec(world: Scenario, policy: Policy) -> RunSpec:
    return RunSpec(world, Plan(policy), policy, "compiled")


def with_response(world: Scenario, policy: Policy) -> Policy:
    """Return ``policy`` with the customers' response to it in ``world``, even if that was held."""
    kind = kind_of(world)
    if moves(world):
        policy = kind.begin(world.market, world.policy, policy, world.adapt)
    return kind.respond(world.actual, policy, world.policy if moves(world) else kind.held())


def by_theory(world: Scenario, policy: Policy) -> Trial:
    """Return whether it is overloaded or else theory's exact figures.

    Where theory cannot tell overload, work and capacity or a simulated probe do.
    """
    kind = kind_of(world)
    if moves(world):
        return Trial(policy)
    forecast = kind.predict(world.actual, policy, quick=True)
    at_rest = stability(_spec(world, policy), forecast)
    if at_rest.overload:
        return Trial(policy, unstable=at_rest.overload)
    exact = forecast.exact
    expected = {name: each.value for name, each in forecast.predictions.items()}
    objective = kind.objective(world.actual)
    if objective not in exact:
        return Trial(policy, figures=exact, expected=expected, doubt=at_rest.doubt)
    score = exact[objective] * (-1 if kind.minimises(world.actual) else 1)
    return Trial(policy, score, exact, expected=expected)


def by_simulation(
    world: Scenario, policy: Policy, length: RunLength, informed: bool = False
) -> Trial:
    """Simulate a policy, and again if customers or an ``informed`` planner would then move."""
    kind = kind_of(world)
    trial = _simulate(world, policy, length)
    held = world.policy if informed else None
    for _ in range(0 if moves(world) else _CORRECTIONS):
        corrected = kind.correct(world.actual, trial.policy, trial.figures, held)
        if all(_close(value, trial.policy[key]) for key, value in corrected.items()):
            break
        trial = _simulate(world, corrected, length)
    return trial


def _close(new: object, old: object) -> bool:
    if isinstance(new, float) and isinstance(old, int | float):
        return math.isclose(new, old, rel_tol=0.005)
    return new == old


def _simulate(world: Scenario, policy: Policy, length: RunLength) -> Trial:
    period = world.run.period if moves(world) else length.horizon
    run = world.run.model_copy(update={"seed": length.seed, "period": period})
    spec = with_horizon(_spec(replace(world, run=run), policy), length.horizon)
    retries = int(1e6 + _RETRIES_EACH * spec.customers)
    spec = bounded(spec, replace(spec.bounds, retries=retries))
    sample = Sample(spec)
    for number in range(length.replications):
        sample.add(replicate(spec, number))
        if sample.overloads:
            break
    batches = sample.batches
    units = batches.sum(axis=1) if spec.transient else batches[0, _WARM_UP:]
    found = estimate_ratios(units[:, 0], units[:, 1])
    exact = exact_figures(sample, {}) if length.settles else {}
    assessment = assess(sample, found, Stability(), exact)
    if assessment.overload:
        return Trial(policy, unstable=assessment.overload, assessment=assessment)
    names = [metric.name for metric in spec.first_layout.metrics]
    at, sign = names.index(spec.kind.objective(world.actual)), -1 if spec.minimises else 1
    return Trial(
        policy,
        float(np.nan_to_num(sign * found.mean[at], nan=-_WORST)),
        dict(zip(names, found.mean.tolist(), strict=True)),
        dict(zip(names, found.half_width.tolist(), strict=True)),
        (units[:, :, at] * [sign, 1]).tolist(),
        assessment=assessment,
        reported=tuple(metric.name for metric in spec.first_layout.reported),
    )
