"""A provider: owns one facility of a network, and decides whether to be a member."""

from collections.abc import Callable
from dataclasses import dataclass

from agents.strategic.strategist import Strategist
from policies.adaptive.membership import MembershipRule
from policies.adaptive.state import NetworkState


@dataclass(eq=False, repr=False)
class Provider(Strategist):
    """Leaves when the payout is clearly too low, and takes an open post when it is high enough.

    It goes on serving its own customers either way, and finishes any online work in hand.

    Args:
        number: Its facility. Its own customers are the stream after that number.
        rule: None if it stays whatever it is paid.
        waiting_cost: Returns what a waiting customer of its own now costs it.
    """

    number: int = 0
    rule: MembershipRule | None = None
    waiting_cost: Callable[[], float] = float

    @property
    def member(self) -> bool:
        return self.shared_state(NetworkState).is_member(self.number, self.current("servers"))

    def step(self) -> None:
        if (rule := self.rule) is None:
            return
        member, state = self.member, self.shared_state(NetworkState)
        rule.observe(self.period, self.number, member)
        payout = self.current("payout")
        least = rule.least_payout(self.waiting_cost(), self.current("threshold"), lenient=member)
        if member and payout < least:
            step = "leaves: it needs a payout of at least"
        elif not member and payout >= least and len(state.members) < state.openings:
            step = "joins: it needs a payout of"
        else:
            return
        needed, offered = (self.model.in_words(each, "money") for each in (least, payout))
        state = state.with_member(self.number, joins=not member)
        self.set_shared_state(state)
        self.decide("servers", len(state.members), f"{step} {needed}, and gets {offered}")
