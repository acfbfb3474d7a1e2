"""What is kept of each case of a sweep."""

from collections.abc import Mapping
from typing import Literal, Required, TypedDict

from market.simulation.entries import Entry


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
