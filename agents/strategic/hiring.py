"""Hiring. A new post opens after the hiring delay, and an old one closes at once."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from policies.adaptive.replanning import HeldNow
from policies.adaptive.state import NetworkState

if TYPE_CHECKING:
    from agents.strategic.platform_operator import PlatformOperator

_RAISE = 1.05  # the factor on the payout for each period with unfilled posts


@dataclass
class Staffer:
    """An operator's posts for servers, which are filled as soon as they open.

    Attributes:
        key: The decision that holds their number.
        wanted: How many the operator wants.
        delay: The periods that a new post takes to open.
        room: The most that there can be.
    """

    key: str
    wanted: int
    delay: int
    room: int

    def __post_init__(self) -> None:
        self._why = "it keeps to its plan"
        self._recent_targets = deque([self.wanted] * (self.delay + 1), maxlen=self.delay + 1)

    def reachable(self, servers: int) -> int:
        return min(servers, self.room)

    def want(self, servers: int, why: str) -> None:
        self.wanted, self._why = self.reachable(servers), why

    def lacking(self, operator: PlatformOperator) -> int:
        """Return how many more servers it wants than it has."""
        return max(self.wanted - int(operator.current(self.key)), 0)

    def _reason(self, before: int, after: int) -> str:
        return (
            f"{'recruits' if after > before else 'releases'} {abs(after - before):,}: {self._why}"
        )

    def _openings(self) -> int:
        """Let a period pass, and return the posts that have been wanted for the whole delay."""
        self._recent_targets.append(self.wanted)
        return min(self._recent_targets)

    def fill_posts(self, operator: PlatformOperator) -> None:
        self._staff(operator, self._openings())

    def _staff(self, operator: PlatformOperator, servers: int) -> None:
        operator.decide(self.key, servers, self._reason(operator.current(self.key), servers))


@dataclass
class Recruiter(Staffer):
    """Posts for the providers of a network.

    Attributes:
        add_provider: Brings the provider of that number into the model.
        persuades: Whether providers choose, so that a post may stay empty. It then approaches
            more of them, up to twice as many as it has posts.
        bids: Whether it may also raise the payout, by a twentieth each period.
        held: Returns what the operator may not decide. A size among it applies at once.
    """

    add_provider: Callable[[int], object]
    persuades: bool
    bids: bool
    held: HeldNow

    def lacking(self, operator: PlatformOperator) -> int:
        return 0 if self.key in self.held() else super().lacking(operator)

    def _openings(self) -> int:
        return self.held().get(self.key, super()._openings())

    def fill_posts(self, operator: PlatformOperator) -> None:
        state = operator.shared_state(NetworkState)
        unfilled, openings = state.openings - len(state.members), self._openings()
        places, members, premium = state.places, state.members[:openings], state.premium
        if self.persuades and openings != state.openings and self.key not in self.held():
            # Providers log their own joining, which would leave the operator's part untold.
            step = "opens" if openings > state.openings else "closes"
            why = f"{step} {abs(openings - state.openings):,}: {self._why}"
            operator.announce("posts", state.openings, openings, why)
        if not self.persuades:
            members = tuple(range(openings))
        elif unfilled > 0 and len(members) < openings:
            places = max(places, min(places + unfilled, 2 * openings, self.room))
            payout = _RAISE * operator.current("payout")
            if self.bids and payout < operator.terms().online_price:
                premium *= _RAISE
                operator.decide("payout", payout, f"posts left unfilled: {unfilled}")
        places = max(places, openings)
        for number in range(state.places, places):
            self.add_provider(number)
        before = state.openings, state.places, state.members, state.premium
        if (openings, places, members, premium) != before:
            operator.set_shared_state(
                replace(state, openings=openings, places=places, members=members, premium=premium)
            )
        self._staff(operator, len(members))
