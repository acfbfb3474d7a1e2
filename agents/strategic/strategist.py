"""What all strategic agents share: they watch a period, and may then change a decision."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

from mesa import Agent, Model

from analytics.ledger import Period


@dataclass(frozen=True)
class PartView:
    """The part of a market that an agent looks after: where its decisions and its rows begin."""

    prefix: str = ""
    first_stream: int = 0
    first_facility: int = 0


class Strategist(Agent):
    """An agent that acts between periods. Left as it is, it keeps to the plan.

    A subclass overrides `step`, reads `period`, and calls `decide`.
    """

    view = PartView()

    def __init__(self, model: Model, name: str = "") -> None:
        super().__init__(model)
        self.name = name or type(self).__name__

    @property
    def period(self) -> Period:
        """What happened in the period that has just ended."""
        period: Period = self.model.last_period
        if not self.view.prefix:
            return period
        return replace(
            period,
            streams=period.streams[self.view.first_stream :],
            facilities=period.facilities[self.view.first_facility :],
        )

    def current(self, key: str) -> Any:
        """Return a decision that is in force."""
        return self.model.decision(self.view.prefix + key)

    def decide(self, key: str, value: Any, why: str) -> None:
        """Change one decision from the next period on, and say why in the log."""
        self.model.record_decision(self.name, self.view.prefix + key, value, why)
