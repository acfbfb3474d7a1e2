"""A provider: owns one facility of a network, and decides whether to be a member."""

from array import array
from bisect import bisect_left
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from agents.strategic.strategist import Strategist
from policies.adaptive.membership import MembershipRule, MembershipRules
from policies.adaptive.state import NetworkState


@dataclass(eq=False, repr=False)
class Provider(Strategist):
    """Leaves when the payout is clearly too low, and takes an open post when it is high enough.

    It goes on serving its own customers either way, and finishes any online work in hand.

    Args:
        number: Its facility. Its own customers are the stream after that number.
        rule: None if it stays whatever it is paid, or if a `ProviderGroup` holds its estimates.
        waiting_cost: Returns what a waiting customer of its own now costs it.
    """

    number: int = 0
    rule: MembershipRule | None = None
    waiting_cost: Callable[[], float] = float

    @property
    def member(self) -> bool:
        return self.shared_state(NetworkState).is_member(self.number, self.current("servers"))

    def step(self) -> None:
        if self.step_group is not None:
            self.step_group.step([self])
        elif self.rule is not None:
            self._choose(self.rule)

    def _choose(self, rule: MembershipRule) -> None:
        member, state = self.member, self.shared_state(NetworkState)
        rule.observe(self.period, self.number, member)
        payout = self.current("payout")
        least = rule.least_payout(self.waiting_cost(), self.current("threshold"), lenient=member)
        if payout < least if member else payout >= least and len(state.members) < state.openings:
            self.set_shared_state(state := state.with_member(self.number, joins=not member))
            self.decide("servers", len(state.members), _why(member, least, payout))


class ProviderGroup:
    """The providers of one network, who step together and decide as they would one by one.

    Args:
        rules: Takes the place of each one's own ``rule``.
        waiting_cost: Returns the stated waiting cost that is now in force.
    """

    def __init__(self, rules: MembershipRules, waiting_cost: Callable[[], float]) -> None:
        self._rules, self._waiting_cost = rules, waiting_cost
        self._numbers, self._cost_factors = array("q"), array("d")

    def add(self, provider: Provider, cost_factor: float, *beliefs: float) -> None:
        """Take in a provider with a higher number than the others, and the rates it believes in."""
        provider.step_group = self
        self._numbers.append(provider.number)
        self._cost_factors.append(cost_factor)
        self._rules.add(*beliefs)

    def step(self, agents: Sequence[Provider]) -> None:
        """Step providers who were added one after another."""
        first = agents[0]
        start = bisect_left(self._numbers, first.number)
        rows = slice(start, start + len(agents))
        state, payout = first.shared_state(NetworkState), first.current("payout")
        numbers = np.array(self._numbers[rows])
        members = state.are_members(numbers)
        waiting = self._rules.review(
            rows, first.period, numbers, members, first.current("threshold")
        )
        least = np.array(self._cost_factors[rows]) * self._waiting_cost()
        least = np.multiply(least, waiting, out=waiting, where=waiting < np.inf)
        size, changes, movers = len(state.members), [], []
        for at in np.flatnonzero((payout < least) == members).tolist():
            if (leaves := bool(members[at])) or size < state.openings:
                size += -1 if leaves else 1
                changes.append((agents[at].name, size, _why(leaves, least[at], payout)))
                movers.append(agents[at].number)
        if changes:
            first.set_shared_state(state.with_moves(movers))
            first.model.record_decisions(first.view.prefix + "servers", changes)


def _why(leaves: bool, least: float, payout: float) -> str:
    if leaves:
        return f"leaves: it needs a payout of at least {least:.3g}, and gets {payout:.3g}"
    return f"joins: it needs a payout of {least:.3g}, and gets {payout:.3g}"
