"""A policy: the decisions in force, and apart from them the state that its agents work with."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar

State = TypeVar("State", bound="AgentState")


@dataclass(frozen=True, kw_only=True)
class AgentState:
    """What a kind and its agents remember. It is never logged, shown or stored.

    Attributes:
        spending: What operators pay per unit of time for their latest changes, by the name of
            the facility; under "" for the operator of a whole market.
        settles: Whether customers join as in the equilibrium of the moment, and not as planned.
    """

    spending: Mapping[str, float] = field(default_factory=dict)
    settles: bool = False

    def expect(self, schema: type[State]) -> State:
        """Return this state, which must be of the class ``schema``."""
        if not isinstance(self, schema):
            raise TypeError(f"expected {schema.__name__}, but found {type(self).__name__}")
        return self


@dataclass(frozen=True, kw_only=True)
class NetworkState(AgentState):
    """Who is in a network, and on what terms.

    Attributes:
        sizing: The theory by which it is sized and predicted.
        opening_size: The servers with which it opens if the market moves.
        moving: Whether the market moves. Online customers then come even if there is no member.
        members: The providers who are members of a market that moves, in order of joining.
        openings: How many members the operator wants now.
        places: How many providers there are, members or not.
        room: How many providers a marketplace reserves rows for.
        premium: The factor by which the operator has raised the payout to fill its openings.
        spread: How much the providers' waiting costs differ.
    """

    sizing: str
    opening_size: int
    moving: bool = False
    members: tuple[int, ...] = ()
    openings: int = 0
    places: int = 1
    room: int = 0
    premium: float = 1.0
    spread: float = 0.0

    def members_at(self, servers: int) -> tuple[int, ...]:
        """Return the members if there are ``servers``: the recorded ones, or else the first."""
        return self.members if len(self.members) == servers else tuple(range(servers))

    def is_member(self, provider: int, servers: int) -> bool:
        """Return whether a provider is among the `members_at` that size, without a search."""
        if len(self.members) != servers:
            return provider < servers
        return provider in self._member_set

    def with_member(self, provider: int, joins: bool) -> NetworkState:
        """Return the state after a provider has joined, or left."""
        others = tuple(each for each in self.members if each != provider)
        return replace(self, members=(*others, provider) if joins else others)

    @cached_property
    def _member_set(self) -> frozenset[int]:
        return frozenset(self.members)


@dataclass(frozen=True, kw_only=True)
class MarketplaceState(AgentState):
    """The state of each part, by its name."""

    parts: Mapping[str, AgentState] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Policy(Mapping[str, Any]):
    """A read-only mapping of the decisions by name. ``policy | changes`` keeps the state."""

    decisions: Mapping[str, object] = field(default_factory=dict)
    state: AgentState = field(default_factory=AgentState)

    def __getitem__(self, key: str) -> Any:
        return self.decisions[key]

    def __contains__(self, key: object) -> bool:
        return key in self.decisions

    def __iter__(self) -> Iterator[str]:
        return iter(self.decisions)

    def __len__(self) -> int:
        return len(self.decisions)

    def __or__(self, changes: Mapping[str, object]) -> Policy:
        return Policy({**self.decisions, **changes}, self.state)

    def __eq__(self, other: object) -> bool:
        if isinstance(other, Policy):
            return (self.decisions, self.state) == (other.decisions, other.state)
        return self.decisions == other

    def with_state(self, state: AgentState) -> Policy:
        return Policy(self.decisions, state)

    def state_of(self, part: str) -> AgentState:
        """Return the state of a part of a marketplace, or for "" of the whole market."""
        return self.state.expect(MarketplaceState).parts[part] if part else self.state

    def part(self, name: str) -> Policy:
        """Return the policy of a part of a marketplace, or for "" the whole policy."""
        return Policy(part_decisions(self.decisions, name), self.state_of(name)) if name else self

    def with_state_of(self, part: str, state: AgentState) -> Policy:
        """Return the policy with ``state`` as that of a part, or for "" of the whole market."""
        if part:
            whole = self.state.expect(MarketplaceState)
            same = state is whole.parts.get(part)
            state = whole if same else replace(whole, parts={**whole.parts, part: state})
        return Policy(self.decisions, state)

    def with_part(self, name: str, own: Policy) -> Policy:
        """Return the policy with the decisions and the state of ``own`` in place of a part's."""
        prefix = f"{name}."
        dropped = {prefix + key for key in part_decisions(self.decisions, name) if key not in own}
        kept = {key: value for key, value in self.decisions.items() if key not in dropped}
        kept |= {prefix + key: value for key, value in own.decisions.items()}
        return Policy(kept, self.state).with_state_of(name, own.state)


def part_decisions(decisions: Mapping[str, object], part: str) -> dict[str, object]:
    """Return a part's decisions out of a marketplace's, without the prefix ``PART.``."""
    prefix = f"{part}."
    return {key.removeprefix(prefix): x for key, x in decisions.items() if key.startswith(prefix)}
