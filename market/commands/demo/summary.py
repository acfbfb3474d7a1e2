"""What ``demo`` stores in ``summary.json``."""

from collections.abc import Mapping
from typing import TypedDict

from market.commands.run.summary import RunSummary
from market.results.result import Summary


class DemoRun(RunSummary):
    """One of the demonstration's runs."""

    scenario: Mapping[str, object]


EngineComparison = TypedDict(
    "EngineComparison", {"market": str, "on agents": int, "compiled": int, "largest gap": float}
)


class DemoSummary(Summary):
    """The result of ``demo``."""

    engines: list[EngineComparison]
    runs: dict[str, DemoRun]
    growth: DemoRun | None
