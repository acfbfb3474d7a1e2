"""The cases of a search for a policy, and what is kept of each."""

from collections.abc import Mapping
from typing import TypedDict

from market.experiments.cases import CaseOutcome

# A candidate policy: settings that fix some decisions, the others being solved; or a name.
Proposal = str | dict[str, object]


class CandidateCase(TypedDict):
    """A candidate policy, and where and for how long to simulate it."""

    proposal: Proposal
    world: dict[str, float]  # the value of each perturbed factor
    customers: float
    seed: int
    final: bool  # whether it is to confirm, and so is simulated even where theory is exact


class CandidateOutcome(CaseOutcome, total=False):
    """A candidate policy in one world. An unstable one has its ``policy`` and ``decisions`` too."""

    policy: Mapping[str, object]
    decisions: dict[str, object]  # the policy's, by key, as they would be set in the stated world
    parameters: dict[str, float]  # of the user's own rules
    instruction: str
    score: float
    exact_score: float | None
    units: list[list[float]]  # none, if it was not simulated
    replications: int
    figures: dict[str, float]
    margins: dict[str, float]
    doubt: str | None
    promises: list[str]
    broken: list[str]
    unclear: list[str]
    narrow: list[str]
    waived: list[str]  # broken too, but no candidate keeps them
    misses: dict[str, float]  # of each promise that is not shown to be kept, as a share of it
    peaks: str | None
    losses: list[str]
    warnings: list[str]
    as_stated: "CandidateOutcome"  # the same, if the verdicts above include a hard world's
