"""The options of firms that may regroup, worked out from the rates that they announce."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from analytics.theory.pooling.market import PoolingMarket
from analytics.theory.priority import Mixture
from policies.adaptive.state import AgentState
from policies.solvers.pooling import Allocation, GrandCoalition, PoolingSolution
from policies.solvers.pooling.plan import CapacityPlan

Coalition = tuple[int, ...]
Partition = tuple[Coalition, ...]

MAX_CHOOSING_FIRMS = 10
_WORTH_MOVING = 1e-4  # of the cost of those who move


@dataclass(frozen=True)
class Terms:
    """A coalition's plan, the split of its cost, and what each member pays for capacity."""

    plan: CapacityPlan
    allocation: Allocation
    payments: list[float]


@dataclass(frozen=True)
class Pool:
    """One coalition's facility.

    Attributes:
        capacity: Its capacity, as a share of that of all the pools together.
        orders: Priority orders of places in ``members``, with their probabilities.
        bills: The share of its capacity bill that each member pays.
    """

    members: Coalition
    capacity: float
    orders: Mixture
    bills: tuple[float, ...]

    @classmethod
    def of(cls, members: Coalition, solution: Terms | PoolingSolution, all_capacity: float) -> Pool:
        bills = tuple(payment / sum(solution.payments) for payment in solution.payments)
        return cls(members, solution.plan.capacity / all_capacity, solution.plan.orders, bills)


Settlement = tuple[float, dict[str, float], tuple[Pool, ...]]


@dataclass(frozen=True)
class Move:
    """A regrouping that some firms gain by."""

    partition: Partition
    why: str


class Negotiation:
    """What the firms have told each other, and what each grouping would then cost them.

    Firms leave a coalition when on their own they would pay less than their shares. They join
    others only where that lowers the cost of those concerned and nobody would then leave, which
    keeps them from going round in circles when the core is empty.
    """

    def __init__(self, belief: PoolingMarket, allocation: str, capacity: float | None) -> None:
        self._market, self._firms = belief, list(belief.firms)
        self._capacity_cost, self._announced = belief.capacity_cost, False
        self._allocation = allocation
        self._capacity = capacity
        self._solutions: dict[Coalition, Terms] = {}
        self._settlements: dict[Partition, Settlement] = {}

    def announce(self, firm: int, capacity_cost: float, **figures: Any) -> None:
        """Record a firm's latest figures, and the current price of capacity."""
        latest = replace(self._firms[firm], **figures)
        if capacity_cost != self._capacity_cost or latest != self._firms[firm]:
            self._firms[firm], self._capacity_cost, self._announced = latest, capacity_cost, True
            self._solutions, self._settlements = {}, {}

    def hold(self, allocation: str = "auto", capacity: float | None = None) -> None:
        """Record what the firms may not decide, as it now stands."""
        if (allocation, capacity) != (self._allocation, self._capacity):
            self._allocation, self._capacity = allocation, capacity
            self._solutions, self._settlements = {}, {}

    @property
    def market(self) -> PoolingMarket:
        """The market as it has been announced."""
        if self._announced:
            firms, cost = tuple(self._firms), self._capacity_cost
            self._market = replace(self._market, firms=firms, capacity_cost=cost)
            self._announced = False
        return self._market

    def terms(self, members: Coalition) -> Terms:
        """Return a coalition's capacity and shares. A held capacity binds only all together."""
        if members not in self._solutions:
            whole = len(members) == len(self.market.firms)
            held = self._capacity if whole else None
            grand = GrandCoalition(self.market if whole else self.market.among(members), held)
            split, _ = grand.choose(self._allocation)  # type: ignore[arg-type]
            self._solutions[members] = Terms(grand.plan, split, grand.payments(split).tolist())
        return self._solutions[members]

    def best_move(self, firm: int, partition: Partition) -> Move | None:
        """Return what ``firm`` would do to ``partition``, if anything."""
        own = next(members for members in partition if firm in members)
        others = [members for members in partition if members != own]
        check = self.terms(own).allocation.core
        if not (others or check.leavers):
            return None
        leavers = tuple(each for each in own if self.market.names[each] in check.leavers)
        if firm in leavers and check.saving > _WORTH_MOVING * self._cost(own):
            staying = tuple(each for each in own if each not in leavers)
            names = " and ".join(check.leavers)
            why = f"apart, {names} would pay {check.saving:.4g} less per unit of time"
            return Move(_tidy([*others, leavers, staying]), why)
        saving, regrouped = max(self._offers(firm, own, others), default=(0.0, partition))
        if saving > _WORTH_MOVING * self._cost(own):
            why = f"regrouping saves {saving:.4g} per unit of time, and nobody would then leave"
            return Move(regrouped, why)
        return None

    def _offers(
        self, firm: int, own: Coalition, others: list[Coalition]
    ) -> Iterator[tuple[float, Partition]]:
        """Yield the saving from joining each other coalition, alone or with one's own."""
        behind = tuple(each for each in own if each != firm)
        for host in others:
            untouched = [members for members in others if members != host]
            for formed in dict.fromkeys((_tidy([host + own]), _tidy([(*host, firm), behind]))):
                if all(self.terms(members).allocation.core.in_core for members in formed):
                    saving = self._cost(own) + self._cost(host) - sum(map(self._cost, formed))
                    yield saving, _tidy([*untouched, *formed])

    def _cost(self, members: Coalition) -> float:
        return self.terms(members).plan.total_cost

    def settle(self, partition: Partition) -> Settlement:
        """Return the capacity of all the coalitions, each firm's share, and the pools."""
        if partition not in self._settlements:
            agreed = {members: self.terms(members) for members in partition}
            capacity = sum(terms.plan.capacity for terms in agreed.values())
            shares = {
                firm: share
                for members, terms in agreed.items()
                for firm, share in zip(members, terms.allocation.shares, strict=True)
            }
            self._settlements[partition] = (
                capacity,
                {name: shares[firm] for firm, name in enumerate(self.market.names)},
                tuple(Pool.of(members, terms, capacity) for members, terms in agreed.items()),
            )
        return self._settlements[partition]


def _tidy(coalitions: list[Coalition]) -> Partition:
    return tuple(sorted(tuple(sorted(members)) for members in coalitions if members))


@dataclass(frozen=True, kw_only=True)
class PoolingState(AgentState):
    """The coalitions' pools, and whether firms may regroup, so that each needs a facility."""

    pools: tuple[Pool, ...]
    regrouping: bool = False
