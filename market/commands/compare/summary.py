"""What ``compare`` stores in ``summary.json``."""

from collections.abc import Mapping
from typing import NotRequired, TypedDict

from analytics.estimation import Estimate
from market.results.result import ExperimentSummary
from market.simulation.entries import PromiseEntry


class OverWorlds(TypedDict, total=False):
    """What ``--stress`` adds to a case. A chance is a share of the worlds."""

    outcomes: dict[str, dict[str, float | None]]  # p10, p50 and p90; None among overloaded worlds
    share_best: float
    mean_regret: float | None  # over the worlds in which it has figures
    mean_gain: Estimate | None  # over the first case, in the worlds where both have figures
    chance_of_overload: float
    chance_of_broken_promise: float | None  # None if it promises nothing
    chance_of_loss: float | None  # None if it has no income
    chance_of_running_out: float | None  # None without growth.cash


class CaseEntry(OverWorlds):
    """One case. Where it has no figure, its ``trouble`` says why."""

    name: str
    status: str  # ok, unstable or failed
    contends: bool  # False if it has a graver fault than some other case
    trouble: list[str]
    instruction: str
    policy: Mapping[str, object]
    settings: dict[str, object]  # its values of the keys on which the cases differ
    metrics: dict[str, Estimate]
    gain: Estimate | None  # in the objective, over the first case; positive if it is better
    differences: dict[str, Estimate]  # in other metrics too: this case less the first
    promises: list[PromiseEntry]


class CompareSummary(ExperimentSummary):
    """The result of ``compare``."""

    best: str | None  # None if no case is shown to win
    cases: list[CaseEntry]
    objective: str
    minimises: bool
    seed: int
    horizon: float
    replications: int
    worlds: NotRequired[int]  # only with --stress, and likewise factors
    factors: NotRequired[list[str]]
