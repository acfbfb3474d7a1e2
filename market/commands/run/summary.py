"""What ``run`` stores in ``summary.json``."""

from collections.abc import Mapping, Sequence
from typing import NotRequired, TypedDict

from market.commands.solve.summary import PlanFields
from market.results.answers import Answer
from market.simulation.entries import Entry, PromiseEntry, Story


class RunFacts(TypedDict):
    """How a simulation was run."""

    seed: int
    horizon: float
    reached: float | None  # before the horizon, if an overload cut the run short
    period: float
    replications: int
    warm_up: float
    precision: float | None
    method: str


class RunFields(PlanFields, Story):
    """The figures of a run, from which its sentences are written."""

    engine: str
    customers: int
    metrics: dict[str, Entry]
    counts: dict[str, int]
    promises: list[PromiseEntry]
    run: RunFacts
    interrupted: bool
    shown: list[str]
    percentiles: dict[str, dict[str, str]]  # for each wait, as in {"90th": "wait_p90"}
    tables: Mapping[str, Sequence[Mapping[str, object]]]
    final_policy: NotRequired[Mapping[str, object]]  # only in a market that moves


class RunSummary(RunFields, Answer):
    """The result of ``run``."""

    risk: str | None  # the worst that was found, as a clause: empty if nothing, None if unknown
