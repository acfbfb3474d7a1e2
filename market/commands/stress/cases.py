"""The cases of a stress test in steady state, and what is kept of each."""

from collections.abc import Mapping
from typing import TypedDict

from market.experiments.cases import CaseOutcome


class WorldOutcome(CaseOutcome, total=False):
    """The plan in one world of a stress test. If it is ``ok``, ``reason`` says why no regret."""

    result: float
    broken: list[tuple[int, str]]  # the position and the metric of each broken promise
    unsettled: bool  # whether none is broken, but one is not shown to be kept either
    audit: Mapping[str, bool | None]
    basis: str
    doubt: str | None  # why it may be overloaded
    losses: list[str]  # warnings of lost customers
    regret: float
    loss: float  # the regret as a share of the result
    rival: str  # where the best policy in hindsight came from
    rival_breaks_promises: bool


class CurvePoint(WorldOutcome):
    """The outcome at one value of a factor."""

    value: float


class ScanCase(TypedDict):
    """One factor, moved to one side of its planned value."""

    factor: str
    upward: bool
    sought: list[str]  # the breaches to look for, besides overload
    thorough: bool  # whether to look for them beyond the factor's range


class ScanOutcome(CaseOutcome, total=False):
    """What a scan found."""

    curve: list[CurvePoint]
    points: dict[str, float]  # where each breach begins
    broken: list[tuple[int, str]]  # the promises that break first
