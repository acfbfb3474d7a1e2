"""What ``solve`` stores in ``summary.json``."""

from collections.abc import Mapping, Sequence
from typing import TypedDict

from market.results.answers import Answer


class PlanFields(TypedDict):
    """The policy, as ``solve`` and ``run`` both report it."""

    kind: str
    policy: Mapping[str, object]
    instruction: str
    objective: str
    unstable: str | None  # why there is no steady state
    details: dict[str, object]
    warnings: list[str]


class PlanSummary(PlanFields, Answer):
    """What the pages of ``solve`` and ``run`` both read."""

    tables: Mapping[str, Sequence[Mapping[str, object]]]  # the kind's own tables, by title


class SolveSummary(PlanSummary):
    """The result of ``solve``."""

    predictions: dict[str, float]
    basis: dict[str, str]
    alternative: str | None  # the name of a second theory
    alternatives: dict[str, float]  # its predictions
