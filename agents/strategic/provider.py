"""A provider: owns one facility of a network, and decides whether to be a member."""

from __future__ import annotations

from array import array
from bisect import bisect_left
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from agents.strategic.strategist import Strategist
from analytics.ledger import Period
from policies.adaptive.membership import MembershipRule, MembershipRules
from policies.adaptive.state import NetworkState

MANY_PROVIDERS = 48
"""From so many on, arrays are faster than a loop."""

_Wish = tuple[int, bool, float]  # a provider's place, whether it is a member, and its least payout


class _Ungrouping:
    """A provider's attribute that its group stands in for, until other code reads or sets it."""

    def __init__(self, default: object) -> None:
        self._default = default

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, provider: Provider | None, owner: type) -> Any:
        return self._default if provider is None else self._attributes(provider)[self._name]

    def __set__(self, provider: Provider, value: object) -> None:
        self._attributes(provider)[self._name] = value

    @staticmethod
    def _attributes(provider: Provider) -> dict[str, object]:
        if provider.step_group is not None:
            cast(ProviderGroup, provider.step_group).dissolve()
        return provider.__dict__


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
    rule: MembershipRule | None = _Ungrouping(None)  # type: ignore[assignment]
    waiting_cost: Callable[[], float] = _Ungrouping(float)  # type: ignore[assignment]

    @property
    def member(self) -> bool:
        return self.shared_state(NetworkState).is_member(self.number, self.current("servers"))

    def step(self) -> None:
        if self.step_group is not None:
            self.step_group.step([self])
        elif (rule := self.rule) is not None:
            self._choose(rule)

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

    Once they are many, their estimates move to the arrays of ``rules``. If other code reads or sets
    a provider's rule or waiting cost, each takes its estimates back and goes on alone.

    Args:
        rules: Empty at first; None if they stay whatever they are paid.
        waiting_cost: Returns the stated waiting cost that is now in force.
    """

    def __init__(self, rules: MembershipRules | None, waiting_cost: Callable[[], float]) -> None:
        self._rules, self._waiting_cost = rules, waiting_cost
        self._numbers, self._cost_factors = array("q"), array("d")
        self._providers: list[Provider] = []
        self._own_rules: list[MembershipRule] = []
        self._on_arrays, self._dissolved = 0, False

    def add(self, provider: Provider, cost_factor: float) -> None:
        """Take in a provider with a higher number than the others."""
        if not self._dissolved:
            self._own_rules += [rule] if (rule := provider.rule) else []
            provider.step_group = self
            self._providers.append(provider)
            self._numbers.append(provider.number)
            self._cost_factors.append(cost_factor)

    def dissolve(self) -> None:
        """Let the providers step one by one from now on."""
        if self._rules:
            self._rules.hand_back(self._own_rules[: self._on_arrays])
        for provider in self._providers:
            provider.step_group = None
        self._dissolved = True

    def step(self, agents: Sequence[Provider]) -> None:
        """Step providers who were added one after another."""
        if self._rules is None:
            return
        first = agents[0]
        start = bisect_left(self._numbers, first.number)
        rows = slice(start, start + len(agents))
        state, payout = first.shared_state(NetworkState), first.current("payout")
        review = self._review_each if len(self._numbers) < MANY_PROVIDERS else self._review_all
        size, changes, movers = len(state.members), [], []
        for at, member, least in review(
            rows, first.period, state, payout, first.current("threshold")
        ):
            if member or size < state.openings:
                size += -1 if member else 1
                changes.append((agents[at].name, size, _why(member, least, payout)))
                movers.append(agents[at].number)
        if changes:
            first.set_shared_state(state.with_moves(movers))
            first.model.record_decisions(first.view.prefix + "servers", changes)

    def _review_each(
        self, rows: slice, period: Period, state: NetworkState, payout: float, threshold: int
    ) -> Iterable[_Wish]:
        """Take in a period, and yield those who would leave or join."""
        cost, size = self._waiting_cost(), len(state.members)
        each = zip(
            self._numbers[rows], self._cost_factors[rows], self._own_rules[rows], strict=True
        )
        for at, (number, factor, rule) in enumerate(each):
            member = state.is_member(number, size)
            rule.observe(period, number, member)
            least = rule.least_payout(factor * cost, threshold, lenient=member)
            if (payout < least) == member:
                yield at, member, least

    def _review_all(
        self, rows: slice, period: Period, state: NetworkState, payout: float, threshold: int
    ) -> Iterable[_Wish]:
        """Do the same on arrays."""
        assert self._rules is not None
        if new := self._own_rules[self._on_arrays :]:
            self._rules.extend(new)
            self._on_arrays += len(new)
        numbers = np.array(self._numbers[rows])
        members = state.are_members(numbers)
        waiting = self._rules.review(rows, period, numbers, members, threshold)
        costs = np.array(self._cost_factors[rows]) * self._waiting_cost()
        least = np.multiply(costs, waiting, out=waiting, where=waiting < np.inf)
        found = np.flatnonzero((payout < least) == members)
        return zip(found.tolist(), members[found].tolist(), least[found].tolist(), strict=True)


def _why(leaves: bool, least: float, payout: float) -> str:
    if leaves:
        return f"leaves: it needs a payout of at least {least:.3g}, and gets {payout:.3g}"
    return f"joins: it needs a payout of {least:.3g}, and gets {payout:.3g}"
