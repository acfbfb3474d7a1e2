"""The input to a kind's pictures."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Generic

import numpy as np
import pandas as pd

from analytics.charts.plot import Series
from analytics.charts.theme import INK
from analytics.errors import InputError
from market.kinds import find_kind
from market.kinds.base import Held, Market
from market.render.page import Figure


@dataclass(frozen=True)
class Subject(Generic[Market, Held]):
    """A policy in a world, and what is known of how it fared.

    Attributes:
        planned: The world as the planner believed it, to which the details belong.
        held: What the scenario holds of the policy.
        metrics: The entries of a run in a steady state; otherwise empty.
        timeline: The timeline of a run that moves.
        final_policy: The decisions at the end of such a run.
    """

    world: Market
    planned: Market
    held: Held
    policy: Mapping[str, Any]
    details: Mapping[str, Any]
    metrics: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    timeline: pd.DataFrame | None = None
    final_policy: Mapping[str, object] = field(default_factory=dict)

    def figure(self, metric: str) -> float | None:
        """Return a metric's simulated figure, if there is one."""
        return self.metrics.get(metric, {}).get("mean")

    def simulated(self, x: float | None, metric: str) -> list[Series]:
        """Return a metric's simulated figure and its interval, as a point above ``x``."""
        if x is None or self.figure(metric) is None:
            return []
        entry = self.metrics[metric]
        return [
            Series("", "whisker", [x], [entry["ci_low"]], INK, [entry["ci_high"]]),
            Series("Simulated", "dot", [x], [entry["mean"]], INK),
        ]


def pictures_of(kind: str, subject: Subject) -> list[Figure]:
    """Return a kind's pictures, up to the first that theory cannot draw for this market."""
    figures: list[Figure] = []
    with contextlib.suppress(InputError, ArithmeticError), np.errstate(all="ignore"):
        figures.extend(find_kind(kind).pictures(subject))
    return figures
