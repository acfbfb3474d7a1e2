"""The cases of a stress test, and what is kept of each."""

from collections.abc import Mapping
from typing import NotRequired, TypedDict

from market.experiments.cases import CaseOutcome, SimulatedCase


class WorldCase(TypedDict):
    """One world, and how closely to look at it."""

    values: dict[str, float]  # of the factors that are not as planned
    seed: int
    effort: int  # as for `HeldPlan.length`
    regret: bool  # whether to seek a better policy too, which is slow
    delay: NotRequired[float]  # by which hiring is late


class WorldOutcome(CaseOutcome, total=False):
    """The plan in one world. If it is ``ok``, ``reason`` says why it has no regret.

    It has no ``result`` if a steady market is overloaded, or a whole run was cut short.
    """

    result: float
    margin: float  # the half-width of its 95% interval
    figures: dict[str, float]  # from `outcome_figures`
    paths: dict[str, list[float]]  # of a whole run, at the times of the fan
    errors: dict[str, float]  # the standard errors of the figures; NaN with one replication
    path_errors: dict[str, list[float]]
    effort: int
    broken: list[tuple[int, str]]  # the position and the metric of each broken promise
    unsettled: bool  # whether none is broken, but one is not shown to be kept either
    missed: bool  # whether the figure of such a promise is on the wrong side of its limit
    running_out: float  # the share of the replications that run out of cash
    clearances: dict[str, float]  # how far each verdict is from changing, as a share
    audit: Mapping[str, bool | None]
    basis: str  # exact, simulated or approximate
    doubt: str | None  # why it may be overloaded
    losses: list[str]  # warnings of lost customers
    regret: float
    loss: float  # the regret as a share of the result
    rival: str  # where the best policy in hindsight came from
    rival_instruction: str
    rival_breaks_promises: bool
    run: SimulatedCase  # of a whole run
    other_run: SimulatedCase  # the same customers, with or without an operator who adapts


class CurvePoint(WorldOutcome):
    """The outcome at one value of a factor."""

    value: float


class ScanCase(TypedDict):
    """One factor, moved to one side of its planned value."""

    factor: str
    upward: bool
    sought: list[str]  # the breaches to look for
    thorough: bool  # whether to look for them beyond the factor's range


class ScanOutcome(CaseOutcome, total=False):
    """What a scan found."""

    curve: list[CurvePoint]
    points: dict[str, float]  # where each breach begins
    broken: list[tuple[int, str]]  # the promises that break first
