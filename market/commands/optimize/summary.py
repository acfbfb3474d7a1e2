"""What ``optimize`` stores in ``summary.json``."""

from collections.abc import Mapping
from typing import Literal, NotRequired, TypedDict

from analytics.estimation import Estimate
from market.experiments.confidence import ConfidenceEntry
from market.results.result import ExperimentSummary

# Why the advised policy was chosen.
Ground = Literal["gain", "regret", "overload", "promises", "none found", "not confirmed"]


class Rejected(TypedDict):
    """A policy that did well in the search, but not when simulated again from new seeds."""

    policy: Mapping[str, object]
    gain: Estimate
    reason: str | None


class WorstRegret(TypedDict):
    """The worst regret over the stable worlds, and the number of overloaded ones."""

    where_it_copes: float
    overloaded_worlds: int


class Advice(TypedDict):
    """The advised policy. The ``paper_`` keys describe the one from which the search began."""

    policy: Mapping[str, object]
    paper_policy: Mapping[str, object]
    gain: Estimate
    exact_gain: float | None
    ground: Ground
    instruction: str
    settings: dict[str, object]
    challenger: Rejected | None
    rejected: list[Rejected]
    metrics: dict[str, Estimate]
    paper_metrics: dict[str, Estimate]
    broken_promises: list[str]
    unclear_promises: list[str]
    narrow_promises: list[str]
    paper_broken_promises: list[str]
    paper_fault: str | None
    worst_regret: WorstRegret | None  # only after a robust search
    paper_worst_regret: WorstRegret | None


class OptimizeSummary(ExperimentSummary, Advice):
    """The result of ``optimize``."""

    kind: str
    objective: str
    minimises: bool
    baseline: str
    robust: bool
    confidence: NotRequired[ConfidenceEntry]  # only if it was asked for
    worlds: int
    candidates: int
    seeds: dict[str, int]
    shown: list[str]
    caveats: list[str]
    kept_settings: dict[str, object]  # varied keys that are best as they were given
