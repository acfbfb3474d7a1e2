"""What all strategic agents share: they watch a period, and may then change a decision."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from mesa.agent import Agent
from mesa.model import Model

from analytics.ledger import Period
from policies.adaptive.state import AgentState, State


@dataclass(frozen=True)
class PartView:
    """The part of a marketplace that an agent acts in: its name ("" for none), and first rows."""

    part: str = ""
    first_stream: int = 0
    first_facility: int = 0

    @cached_property
    def prefix(self) -> str:
        """What the names of its decisions and agents begin with."""
        return self.part and f"{self.part}."


@dataclass(eq=False, repr=False)
class Strategist(Agent):
    """An agent that acts between periods. Left as it is, it keeps to the plan.

    A subclass overrides `step`, reads `period`, and calls `decide`.
    """

    view = PartView()

    model: Model
    name: str = ""

    def __post_init__(self) -> None:
        Agent.__init__(self, self.model)
        self.name = self.name or type(self).__name__

    @property
    def period(self) -> Period:
        """What has happened since the agents last decided."""
        period: Period = self.model.observed
        view = self.view
        if not view.part:
            return period
        own = period.streams[view.first_stream :], period.facilities[view.first_facility :]
        return Period(period.start, period.end, *own, period.metrics)

    def begin_part_of_cycle(self) -> None:
        """Act as another part of a repeating day or week begins, where providers choose hours."""

    def current(self, key: str) -> Any:
        """Return a decision that is in force."""
        return self.model.decision(self.view.prefix + key)

    def decide(self, key: str, value: object, why: str) -> None:
        """Change one decision from now on, and say why in the log."""
        self.model.record_decision(self.name, self.view.prefix + key, value, why)

    def shared_state(self, schema: type[State]) -> State:
        """Return the state that the agents of its market share."""
        return self.model.current_policy.state_of(self.view.part).expect(schema)

    def set_shared_state(self, state: AgentState) -> None:
        """Replace that state. Unlike a decision, this is not logged."""
        self.model.set_state(self.view.part, state)
