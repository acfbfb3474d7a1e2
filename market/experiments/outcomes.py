"""The cases of each experiment, and their outcomes. All are plain data, stored as JSON to resume.

Only ``status`` is in every outcome. One that is not ``ok`` has a ``reason`` in place of figures.
"""

from collections.abc import Mapping
from typing import Literal, Required, TypedDict

from market.simulation.entries import Entry

# A candidate policy: the settings that hold its decisions, the rest being solved; or a name.
Proposal = str | dict[str, object]


class Outcome(TypedDict, total=False):
    """How a case ended."""

    status: Required[Literal["ok", "unstable", "refused", "failed", "not run"]]
    reason: str


class SweepOutcome(TypedDict, total=False):
    """One case of a sweep. An unstable one has figures too."""

    status: Required[Literal["ok", "unstable", "failed", "not run"]]
    reason: str | None
    broken_promises: str
    advisable: bool
    trouble: list[str]
    warnings: list[str]
    customers: int
    policy: Mapping[str, object]
    metrics: dict[str, Entry]


class WorldOutcome(Outcome, total=False):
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


class ScanOutcome(Outcome, total=False):
    """What a scan found."""

    curve: list[CurvePoint]
    points: dict[str, float]  # where each breach begins
    broken: list[tuple[int, str]]  # the promises that break first


class CandidateCase(TypedDict):
    """A candidate policy, and where and for how long to simulate it."""

    proposal: Proposal
    world: dict[str, float]  # the value of each perturbed factor
    customers: float
    seed: int
    final: bool  # whether it is to confirm, and so is simulated even where theory is exact


class CandidateOutcome(Outcome, total=False):
    """A candidate policy in one world. An unstable one has its ``policy`` too."""

    policy: Mapping[str, object]
    instruction: str
    score: float
    exact_score: float | None
    units: list[list[float]]  # none, if it was not simulated
    replications: int
    figures: dict[str, float]
    margins: dict[str, float]
    doubt: str | None
    broken: list[str]
    unclear: list[str]
    narrow: list[str]
    waived: list[str]  # broken too, but no candidate keeps them
    misses: dict[str, float]  # of each promise that is not shown to be kept, as a share of it
    peaks: str | None
    losses: list[str]
    warnings: list[str]
