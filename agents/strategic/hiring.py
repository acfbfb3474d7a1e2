"""An operator's posts. A new one opens after the hiring delay, and an old one closes at once."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from agents.strategic.platform_operator import PlatformOperator


class Staffer:
    """Posts that are filled as soon as they open.

    Args:
        key: The decision that holds their number.
        room: The most that there can be.
    """

    def __init__(self, key: str, wanted: int, delay: int, room: int) -> None:
        self.wanted = wanted
        self._key, self._room, self._why = key, room, ""
        self._wishes = deque([wanted] * (delay + 1), maxlen=delay + 1)

    def reachable(self, servers: int) -> int:
        return min(servers, self._room)

    def want(self, servers: int, why: str) -> None:
        self.wanted, self._why = self.reachable(servers), why

    def _openings(self) -> int:
        """Let a period pass, and return the posts that have been wanted for the whole delay."""
        self._wishes.append(self.wanted)
        return min(self._wishes)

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
        unfilled = operator.current("_openings") - len(operator.current("_members"))
        openings = self._openings()
        places, members = operator.current("_places"), operator.current("_members")[:openings]
        if not self._persuades:
            members = tuple(range(openings))
        elif unfilled > 0 and len(members) < openings:
            places = max(places, min(places + unfilled, 2 * openings, self._room))
            self._bid(operator, unfilled)
        for number in range(operator.current("_places"), max(places, openings)):
            self._add_provider(number)
        operator.decide("_openings", openings, "")
        operator.decide("_places", max(places, openings), "")
        operator.decide("_members", members, "")
        operator.decide("servers", len(members), self._why)

    def _bid(self, operator: PlatformOperator, unfilled: int) -> None:
        payout = 1.05 * operator.current("payout")
        if self._bids and payout < operator.terms().online_price:
            operator.decide("_premium", 1.05 * operator.current("_premium"), "")
            operator.decide("payout", payout, f"posts left unfilled: {unfilled}")
