"""What ``plan`` stores in ``summary.json``."""

from typing import Any, NotRequired, TypedDict

from analytics.estimation import Estimate
from market.experiments.confidence import ConfidenceEntry
from market.results.result import ExperimentSummary
from market.simulation.entries import PromiseEntry


class Yardstick(TypedDict):
    """Another policy, simulated on the plan's customers. ``gain`` is how far the plan beats it."""

    result: Estimate | None
    gain: Estimate | None
    trouble: list[str]
    promises: list[PromiseEntry]


class PlanOverTimeSummary(ExperimentSummary):
    """The result of ``plan``. The schedule is in its table."""

    kind: str
    objective: str
    minimises: bool
    result: Estimate
    promises: list[PromiseEntry]
    trouble: list[str]
    losses: list[str]
    decisions: dict[str, str]  # the role of each, such as "servers"
    constant: Yardstick
    constant_policy: dict[str, float]
    operator: Yardstick | None
    confidence: NotRequired[ConfidenceEntry]  # only if it was asked for
    hiring_delay: int
    period: float
    steps: int
    seeds: dict[str, int]
    replications: int
    planned_scenario: dict[str, Any]
