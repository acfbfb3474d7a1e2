"""What a visitor has done, as one list of events, and the state that follows from it.

Nothing else changes a scenario by hand. Undoing drops the last event and applies the others again,
and so does a restart of the server, which reads the list from JSON.
"""

import copy
import json
import secrets
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import BaseModel, Field

from market.base.plain_data import strict
from market.dashboard.draft import Draft, Edit
from market.schema.document import Document

MOST_EVENTS = 200
_MOST_CHARACTERS = 16_000_000  # of the events as JSON; one file that was opened can have half


class Move(NamedTuple):
    """A live control, set to a value from a simulated time on."""

    time: float
    key: str
    value: int | float


def with_move(moves: list[Move], move: Move) -> list[Move]:
    """Return moves in order of time, with one that replaces its control's from then on."""
    kept = [each for each in moves if each.key != move.key or each.time < move.time]
    return sorted([*kept, move], key=lambda each: each.time)


class State(BaseModel):
    """What the events so far amount to.

    Attributes:
        opening: Tells each opening of a scenario from all others.
        document: The scenario as it was opened.
        data: Its draft, with the edits since.
        rival: While two policies are compared, the edits that make the second out of the first.
        moves: In order of time. Their keys are the draft's references, which outlast renames.
    """

    opening: str = ""
    name: str = ""
    document: Document = Field(default_factory=dict)
    data: Any = None
    rival: list[Edit] | None = None
    moves: list[Move] = Field(default_factory=list)


class Opened(BaseModel):
    """An example, a file, a fitted log or a new market has replaced the scenario."""

    type: Literal["opened"] = "opened"
    words: str
    name: str
    document: Document
    opening: str = Field(default_factory=lambda: secrets.token_hex(6))

    def apply(self, state: State) -> None:
        state.opening, state.name, state.document = self.opening, self.name, self.document
        state.data, state.rival, state.moves = Draft.of(self.document).data, None, []


class Edited(BaseModel):
    """The scenario, or with ``rival`` the second policy, was edited.

    Attributes:
        withdrawn: Moves that no longer apply.
        answer: The answer whose decisions these are, if they come from one.
    """

    type: Literal["edited"] = "edited"
    words: str
    edits: list[Edit] = Field(default_factory=list)
    rival: bool = False
    withdrawn: list[Move] = Field(default_factory=list)
    answer: str = ""

    def apply(self, state: State) -> None:
        if not self.rival:
            state.data = edited(Draft(state.data), self.edits).data
        elif state.rival is not None:
            state.rival = state.rival + self.edits
        state.moves = [each for each in state.moves if each not in self.withdrawn]


class Moved(BaseModel):
    """A live control was moved."""

    type: Literal["moved"] = "moved"
    words: str
    move: Move

    def apply(self, state: State) -> None:
        state.moves = with_move(state.moves, self.move)


class Compared(BaseModel):
    """A comparison of two policies was begun or ended."""

    type: Literal["compared"] = "compared"
    words: str
    on: bool

    def apply(self, state: State) -> None:
        state.rival = [] if self.on else None


Event = Annotated[Opened | Edited | Moved | Compared, Field(discriminator="type")]


class History(BaseModel):
    """The events, oldest first.

    Attributes:
        start: The state before them. Events that no longer fit in the list are merged into it.
    """

    format: Literal[1] = 1
    start: State
    events: list[Event] = Field(default_factory=list)

    @classmethod
    def of(cls, name: str, document: Document) -> Self:
        """Return the history of a visitor who has done nothing yet."""
        Opened(words="", name=name, document=document).apply(start := State())
        return cls(start=start)

    @classmethod
    def from_json(cls, text: str) -> Self:
        """Read what `to_json` wrote.

        Raises:
            ValueError: If the text is anything else.
        """
        return cls.model_validate(json.loads(text))

    def to_json(self) -> str:
        return _as_json(self)

    def add(self, event: Event) -> None:
        """Append an event, and merge the oldest into ``start`` if the list is then too long."""
        self.events.append(event)
        sizes = [len(_as_json(each)) for each in self.events]
        while len(sizes) > MOST_EVENTS or sum(sizes[:-1]) > _MOST_CHARACTERS:
            self.events.pop(0).apply(self.start)
            del sizes[0]

    def states(self) -> list[State]:
        """Return the state at the start, and after each event."""
        states = [self.start.model_copy()]
        for event in self.events:
            states.append(states[-1].model_copy())  # an event replaces fields, and mutates none
            event.apply(states[-1])
        return states


def edited(draft: Draft, edits: list[Edit]) -> Draft:
    """Apply edits to a draft, and return it."""
    for edit in edits:
        draft.apply(copy.deepcopy(edit))
    return draft


def _as_json(model: BaseModel) -> str:
    return json.dumps(model.model_dump(), default=strict)  # pydantic's own writes inf as null
