"""The decisions that a search may move."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

Role = Literal["servers", "capacity", "price", "marketing"]


@dataclass(frozen=True)
class DecisionVariable:
    """A decision that the planner makes directly; not one that follows, such as a payout.

    Attributes:
        decision: Its key in a policy.
        key: The scenario key that holds it.
        value: Its current value.
        options: Other values that are worth trying, such as those next to a list.
        utilization: If it is a facility's number of servers, the metric of their utilization.
        role: What it is to a plan over time, which moves only those that have one: ``servers`` who
            are hired, other ``capacity``, a ``price`` or pay that the simulated market answers, or
            ``marketing``.
        most: The most that a plan can make it.
        part: The part of the market that it belongs to, as the names of metrics have it.
    """

    decision: str
    key: str
    value: Any
    options: tuple[object, ...] = ()
    utilization: str | None = None
    part: str | None = None
    role: Role | None = None
    most: float = math.inf

    @property
    def whole(self) -> bool:
        """Whether it is a whole number."""
        return isinstance(self.value, int)

    def cast(self, value: float) -> float:
        """Return a number as the decision holds it."""
        return round(value) if self.whole else float(value)

    @classmethod
    def of(
        cls,
        policy: Mapping[str, object],
        decision: str,
        options: tuple[object, ...] = (),
        role: Role | None = None,
    ) -> DecisionVariable:
        return cls(decision, f"policy.{decision}", policy[decision], options, role=role)
