"""The optimal size and payout of a cooperative service network: Hosseini and Tan's (13)."""

import heapq
from bisect import bisect_left
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Literal

import numpy as np

from analytics.errors import InputError
from analytics.theory.network import MAX_SERVERS, NetworkMarket, find_overload, stable_sizes
from analytics.theory.network.impatience import busy_periods, impatient_access
from analytics.theory.network.members import payout_bounds
from analytics.theory.network.prediction import platform_profit
from analytics.theory.network.retrial import paper_rejections, retry_access, retry_rejections

Sizing = Literal["paper", "retry"]

NEGLIGIBLE_REJECTIONS = 1e-9
"""Failed attempts per customer that count as none, so that free servers give a finite size."""

_TIE = 1e-10  # relative; the smaller network wins


@dataclass(frozen=True)
class NetworkPlan:
    """A policy for the network, and the verdict on it.

    Attributes:
        servers: The size of the network.
        payout: What a server gets for each online customer.
        threshold: A server is available while idle with fewer own customers waiting than this.
        payout_bound: The least payout at which joining pays for all; None if unstable.
        profit: The platform's profit by the prediction used for sizing; None if unstable.
        feasible: Whether the network is stable with a payout bound below the online price.
        reason: Why the policy is unstable, infeasible, refused or unprofitable; else None.
        paper_servers: The best size by the paper's formula; None if the size was not solved, or
            if it was solved for customers who give up.
        retry_servers: The best size by the retry-aware approximation; None likewise.
    """

    servers: int
    payout: float
    threshold: int
    payout_bound: float | None
    profit: float | None
    feasible: bool
    reason: str | None
    paper_servers: int | None = None
    retry_servers: int | None = None


def solve_network(
    market: NetworkMarket,
    *,
    servers: int | None = None,
    payout: float | None = None,
    threshold: int | None = None,
    sizing: Sizing = "retry",
    near: int | None = None,
) -> NetworkPlan:
    """Find the most profitable policy, holding whatever is given.

    The threshold is 1 (Proposition 4.2) and the payout is the members' bound (Proposition 5.1).
    Under a held payout, sizes at which every member gains by joining come first. With `near`, such
    as an operator's last answer, the search starts from that size and solves only the given sizing.

    Raises:
        InputError: If the size is, or would have to be, beyond the limit or the candidates.
    """
    market = _as_seen(market, sizing)
    problem = _Problem(market, payout, 1 if threshold is None else threshold)
    if servers is not None:
        return problem.plan(servers, sizing)
    if not (sizes := stable_sizes(market)):
        if market.candidates is None and np.less(market.own_rate, market.service_rate):
            raise _too_large()
        return problem.plan(market.candidates or 1, sizing)
    sizes = problem.accepted(sizes)
    both = near is None and not market.patience
    if market.patience and not (near or market.candidates):  # start from the servers kept busy
        near = int(market.online_rate * busy_periods(*market.rates(1), market.patience).length[0])
        if near >= MAX_SERVERS:
            raise _too_large()
    wanted: tuple[Sizing, ...] = ("paper", "retry") if both else (sizing,)
    best = {each: problem.best(sizes, each, near or 0) for each in wanted}
    if best[sizing] == MAX_SERVERS and market.candidates is None:
        raise _too_large()
    plan = problem.plan(best[sizing], sizing)
    return replace(plan, paper_servers=best.get("paper"), retry_servers=best.get("retry"))


def profit_curve(
    market: NetworkMarket,
    sizes: Iterable[int],
    sizing: str,
    payout: float | None,
    threshold: int = 1,
) -> list[float]:
    """Return the platform's profit at each stable one of `sizes`, by a fast prediction.

    Without a payout, each size pays its own bound.
    """
    market = _as_seen(market, sizing)
    problem, stable = _Problem(market, payout, threshold), stable_sizes(market)
    return [problem.profit(size, sizing) for size in sizes if size in stable]


def _as_seen(market: NetworkMarket, sizing: str) -> NetworkMarket:
    """Return the market as a sizing takes it. In the paper nobody gives up."""
    return replace(market, patience=None) if market.patience and sizing == "paper" else market


class _Problem:
    """The platform's costs as functions of the network's size."""

    def __init__(self, market: NetworkMarket, payout: float | None, threshold: int) -> None:
        self.market, self.held_payout, self.threshold = market, payout, threshold
        self._bounds: dict[int, float] = {}
        self._access: dict[tuple[int, str], tuple[float, float]] = {}
        self._one_bound = threshold == 1 and not market.candidates

    def access(self, servers: int, sizing: str) -> tuple[float, float]:
        """Return the failed attempts per online customer, and the share of them who are served."""
        if (key := (servers, sizing)) not in self._access:
            if self.market.patience:
                found = impatient_access(self.market, servers)
                self._access[key] = found.rejections, found.served
            else:
                predict = paper_rejections if sizing == "paper" else retry_rejections
                self._access[key] = predict(self.market, servers), 1.0
        return self._access[key]

    def bound(self, servers: int) -> float:
        if self._one_bound:  # it is the same at every size
            servers = 1
        if servers not in self._bounds:
            self._bounds[servers] = self._bound(servers)
        return self._bounds[servers]

    def _bound(self, servers: int) -> float:
        if self.threshold > 1 and not self.market.identical(servers):
            predict = impatient_access if self.market.patience else retry_access
            online_rates = predict(self.market, servers).online_rates
        else:  # the shares are equal, or play no part
            distinct = servers if self.market.candidates else 1
            online_rates = np.full(distinct, self.market.online_rate / servers)
        return float(payout_bounds(self.market, online_rates, self.threshold).max())

    def payout(self, servers: int) -> float:
        return self.bound(servers) if self.held_payout is None else self.held_payout

    def profit(self, servers: int, sizing: str) -> float:
        access = self.access(servers, sizing)
        return platform_profit(self.market, servers, self.payout(servers), *access)

    def refused(self, servers: int) -> bool:
        """Whether some member would lose by joining."""
        return self.payout(servers) < self.bound(servers) * (1 - _TIE)

    def accepted(self, sizes: range) -> range:
        """Return the sizes at which every member would join; all ``sizes`` if there are none.

        The payout bound never falls with the size, so those are the first sizes.
        """
        if self.held_payout is None or self._one_bound:
            return sizes
        return sizes[: bisect_left(sizes, True, key=self.refused)] or sizes

    def best(self, sizes: range, sizing: Sizing, near: int) -> int:
        market = self.market

        def rising(servers: int) -> float:
            raised = self.payout(servers) - least_payout
            return market.server_cost * servers + market.online_rate * raised

        def falling(servers: int) -> float:
            rejections, served = self.access(servers, sizing)
            refused = max(rejections - NEGLIGIBLE_REJECTIONS, 0) * market.rejection_cost
            lost = max(1 - served - NEGLIGIBLE_REJECTIONS, 0) * max(margin, 0)
            return market.online_rate * (refused + lost)

        least_payout = self.payout(sizes[0])
        margin = market.online_price - least_payout
        if market.identical(sizes[-1]):
            return _turning_point(sizes, lambda size: rising(size) + falling(size), near)
        return _cheapest(sizes, rising, falling)

    def plan(self, servers: int, sizing: Sizing) -> NetworkPlan:
        price = self.market.online_price
        if overload := find_overload(self.market, servers):
            unstable = f"The network is unstable: {overload.condition}."
            payout = self._unstable_payout(servers)
            return NetworkPlan(servers, payout, self.threshold, None, None, False, unstable)
        bound, payout = self.bound(servers), self.payout(servers)
        profit = self.profit(servers, sizing)
        reason = None
        if bound >= price:
            reason = f"Servers need a payout of {bound:g}, and the online price is only {price:g}."
        elif self.refused(servers):
            reason = f"Servers would not join: they need a payout of {bound:g}, not {payout:g}."
        elif profit <= 0:
            reason = f"Payouts, servers and rejections leave the platform a profit of {profit:g}."
        return NetworkPlan(servers, payout, self.threshold, bound, profit, bound < price, reason)

    def _unstable_payout(self, servers: int) -> float:
        """Return the held payout, else the bound at full load, else the whole online price."""
        if self.held_payout is not None:
            return self.held_payout
        own, speed = self.market.rates(servers)
        if np.any(own >= speed):
            return self.market.online_price
        return float(payout_bounds(self.market, speed - own, self.threshold).max())


def _turning_point(sizes: range, cost: Callable[[int], float], near: int) -> int:
    """Return the smallest size that minimises a cost with one minimum (Proposition 5.2)."""

    def enough(size: int) -> bool:
        return size == sizes[-1] or cost(size) <= cost(size + 1) * (1 + _TIE)

    low = high = min(max(near, sizes[0]), sizes[-1])  # small sizes are the quickest to evaluate
    step = 1
    while not enough(high):
        low, high, step = high + 1, min(high + step, sizes[-1]), 2 * step
    while low > sizes[0] and enough(low - 1):
        low, high, step = max(low - step, sizes[0]), low - 1, 2 * step
    return low + bisect_left(range(low, high), True, key=enough)


def _cheapest(sizes: range, rising: Callable[[int], float], falling: Callable[[int], float]) -> int:
    """Return the smallest size that minimises a rising plus a falling cost, by branch and bound.

    The sum need not have a single minimum: one costly candidate raises everyone's payout.
    """
    costs: dict[int, float] = {}

    def visit(size: int) -> None:
        costs[size] = rising(size) + falling(size)

    # Double the step until no larger size can be cheaper, then split the spans that still can.
    for power in range(len(sizes).bit_length() + 1):
        visit(last := sizes[: 2**power][-1])
        if rising(last) >= min(costs.values()):
            break
    spans = [(rising(low) + falling(high), low, high) for low, high in pairwise(costs)]
    heapq.heapify(spans)
    while spans and spans[0][0] <= min(costs.values()) * (1 + _TIE):
        _, low, high = heapq.heappop(spans)
        if high - low > 1 and falling(high) < falling(low):
            visit(middle := (low + high) // 2)
            heapq.heappush(spans, (rising(low) + falling(middle), low, middle))
            heapq.heappush(spans, (rising(middle) + falling(high), middle, high))
    least = min(costs.values())
    return min(size for size, cost in costs.items() if cost <= least * (1 + _TIE))


def _too_large() -> InputError:
    return InputError(
        f"market.online_rate: the network would need {MAX_SERVERS} servers or more, which is the "
        "limit. Lower the online rate or the servers' own load, or hold policy.servers."
    )
