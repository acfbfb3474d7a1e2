"""Hiring. A new post opens after the hiring delay, and an old one closes at once."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

from policies.adaptive.state import NetworkState

if TYPE_CHECKING:
    from agents.strategic.platform_operator import PlatformOperator

_RAISE = 1.05  # the factor on the payout for each period with unfilled posts


class Staffer:
    """Posts that are filled as soon as they open.

    Args:
        key: The decision that holds their number.
        room: The most that there can be.
    """

    def __init__(self, key: str, wanted: int, delay: int, room: int) -> None:
        self.wanted = wanted
        self._key, self._room, self._why = key, room, ""
        self._recent_targets = deque([wanted] * (delay + 1), maxlen=delay + 1)

    def reachable(self, servers: int) -> int:
        return min(servers, self._room)

    def want(self, servers: int, why: str) -> None:
        self.wanted, self._why = self.reachable(servers), why

    def _openings(self) -> int:
        """Let a period pass, and return the posts that have been wanted for the whole delay."""
        self._recent_targets.append(self.wanted)
        return min(self._recent_targets)

    def fill_posts(self, operator: PlatformOperator) -> None:
        operator.decide(self._key, self._openings(), self._why)


class Recruiter(Staffer):
    """Posts for the providers of a network.

    Args:
        add_provider: Brings the provider of that number into the model.
        persuades: Whether providers choose, so that a post may stay empty. It then approaches
            more of them, up to twice as many as it has posts.
        bids: Whether it may also raise the payout, by a twentieth each period.
    """

    def __init__(
        self,
        wanted: int,
        delay: int,
        room: int,
        add_provider: Callable[[int], object],
        *,
        persuades: bool,
        bids: bool,
    ) -> None:
        super().__init__("servers", wanted, delay, room)
        self._add_provider = add_provider
        self._persuades, self._bids = persuades, bids

    def fill_posts(self, operator: PlatformOperator) -> None:
        state = operator.shared_state(NetworkState)
        unfilled, openings = state.openings - len(state.members), self._openings()
        places, members, premium = state.places, state.members[:openings], state.premium
        if not self._persuades:
            members = tuple(range(openings))
        elif unfilled > 0 and len(members) < openings:
            places = max(places, min(places + unfilled, 2 * openings, self._room))
            payout = _RAISE * operator.current("payout")
            if self._bids and payout < operator.terms().online_price:
                premium *= _RAISE
                operator.decide("payout", payout, f"posts left unfilled: {unfilled}")
        places = max(places, openings)
        for number in range(state.places, places):
            self._add_provider(number)
        operator.set_shared_state(
            replace(state, openings=openings, places=places, members=members, premium=premium)
        )
        operator.decide("servers", len(members), self._why)
