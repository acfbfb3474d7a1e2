"""The planners with which an operator solves a network, tandem or admission market again.

A planner starts from the market as it was believed to be. It replaces the rates by its estimates,
and reads the prices and costs now in force from ``terms``, since an operator knows those. Decisions
that the scenario holds keep their current values. It solves again only when one of these has
changed.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Protocol, TypeVar

import numpy as np

from analytics.ledger import Period
from analytics.theory import admission, tandem
from analytics.theory.network import MAX_SERVERS, NetworkMarket, Overload
from analytics.theory.network.prediction import evaluate_network
from analytics.theory.tandem.equilibria import settled_join_rate
from policies.adaptive.estimation import Estimation
from policies.adaptive.keeping import Figures, PromiseKeeper, backlog
from policies.adaptive.state import AgentState, NetworkState
from policies.solvers import admission as admission_solver
from policies.solvers import tandem as tandem_solver
from policies.solvers.network import NetworkPlan, profit_curve, solve_network

Belief = TypeVar("Belief", NetworkMarket, tandem.TandemMarket, admission.AdmissionMarket)
Current = Callable[[str], Any]
HeldNow = Callable[[], Mapping[str, Any]]  # the decisions that an agent may not take, as they stand

_TANDEM_DECISIONS = ("regime", "batch", "price")


@dataclass(frozen=True)
class Proposal:
    """A change of policy that a planner suggests, and that the operator adopts if it pays.

    Attributes:
        changes: The new decisions, apart from the number of servers.
        gain: The profit per unit of time that it is expected to add.
        servers: The best number of servers; None if the operator does not decide that.
        needed: The fewest servers that keep the promises. These are hired whatever that costs.
    """

    changes: Mapping[str, object]
    gain: float
    why: str
    servers: int | None = None
    needed: int = 0


class Planner(Protocol):
    """The source of an operator's proposals."""

    def review(
        self, period: Period, current: Current, state: AgentState, terms: Any
    ) -> Proposal | None:
        """Take in a period, and return a proposal if the estimates have moved."""


def _revised(belief: Belief, terms: object, *keys: str, **estimates: Any) -> Belief:
    """Return the believed market with ``keys`` copied from ``terms``, and with the estimates."""
    for key in keys:
        estimates[key] = getattr(terms, key)
    return replace(belief, **estimates)


def _scaled(rates: float | Sequence[float], factor: float) -> float | list[float]:
    return rates * factor if isinstance(rates, float) else np.multiply(rates, factor).tolist()


@dataclass
class NetworkPlanner:
    """Sizes the network for the demand that it sees, and pays what members need."""

    belief: NetworkMarket
    held: HeldNow
    estimation: Estimation
    keeper: PromiseKeeper

    def __post_init__(self) -> None:
        # One who forecasts always plans after the first period, to staff for its promises.
        self._planned_for = None if self.estimation.forecasts else (self.belief, self.held())
        self._demand = self.estimation.of_demand(self.belief.online_rate)
        self._usual_orbit, self._best_size = math.inf, 1
        self._load, self._speed = self.estimation.of_factor(), self.estimation.of_factor()

    def review(
        self, period: Period, current: Current, state: AgentState, terms: object
    ) -> Proposal | None:
        network = state.expect(NetworkState)
        self._observe(period, network.members)
        self.keeper.observe(period)
        orbit = period.count("orbit_time", 0) / period.length
        clearing = float(backlog(orbit, self._usual_orbit)) / period.length
        own, speed = self._load.announced, self._speed.announced
        market = _revised(
            self.belief,
            terms,
            *("online_price", "server_cost", "rejection_cost"),
            online_rate=self._demand.announced * (1 + self.keeper.cushion) + clearing,
            own_rate=_scaled(self.belief.own_rate, own),
            service_rate=_scaled(self.belief.service_rate, speed),
        )
        held = self.held()
        if (market, held) == self._planned_for:
            return None
        self._planned_for = market, held
        plan = solve_network(market, near=self._best_size, **held)
        self._best_size = plan.servers
        if plan.profit is None and market.candidates is None:
            return None  # no size is stable: the members are swamped by their own customers
        floor = 0
        if self.estimation.forecasts and "servers" not in held and plan.profit is not None:
            floor = self._least_size(market, plan)
            if floor > plan.servers:
                plan = solve_network(market, servers=floor, **held)
            floor *= bool(self.keeper.limits)
        sizing = held.get("sizing", "retry")
        now = profit_curve(market, [network.openings], sizing, plan.payout, plan.threshold)
        gain = plan.profit - now[0] if now and plan.profit is not None else np.inf
        payout, changes = plan.payout * network.premium, {}
        if "payout" not in held and abs(payout - current("payout")) > 0.05 * payout:
            changes["payout"] = payout
            gain += abs(payout - current("payout")) * market.online_rate
        why = self.estimation.reason(
            "online demand", self._demand.announced, clearing * period.length
        )
        return Proposal(
            changes, float(gain), why, None if "servers" in held else plan.servers, floor
        )

    def _least_size(self, market: NetworkMarket, plan: NetworkPlan) -> int:
        """Return the fewest servers that keep the promises if demand is at its high forecast.

        It also records the mean orbit that theory predicts, above which the orbit is a backlog.
        """
        margin = self._demand.high - self._demand.announced

        def figures(rate: float, servers: int) -> Figures | None:
            high = replace(market, online_rate=rate)
            found = evaluate_network(high, servers, plan.payout, plan.threshold, fast=True)
            return None if isinstance(found, Overload) else vars(found) | vars(found.retry)

        most = market.candidates or MAX_SERVERS
        load = (market.online_rate + margin) / float(np.min(market.service_rate))
        at_high = partial(figures, market.online_rate + margin)
        size = self.keeper.least(at_high, plan.servers, load, most)
        usual = figures(self._demand.announced, max(size, plan.servers))
        self._usual_orbit = usual["orbit_size"] if usual else 0.0
        return size

    def _observe(self, period: Period, members: tuple[int, ...]) -> None:
        self._demand.observe(period.count("arrived", 0), period.length)
        if not members:
            return
        rows = np.array(members)
        own, speeds = (rates[rows] for rates in self.belief.rates(max(members) + 1))
        arrived, completed = period.column("arrived")[1:][rows], period.column("completed")[rows]
        self._load.observe(sum(arrived.tolist()), float(own.sum()) * period.length)
        busy = float(speeds @ period.column("busy_time")[rows])
        self._speed.observe(sum(completed.tolist()), busy)


@dataclass
class TandemPlanner:
    """Resets regime, batch and price for the potential demand and the speed that it sees."""

    belief: tandem.TandemMarket
    held: HeldNow
    estimation: Estimation

    def __post_init__(self) -> None:
        self._planned_for, self._held_then = self.belief, self.held()
        potential = self.belief.potential_rate or 0.0
        self._potential = self.estimation.of_demand(potential)
        self._speed = self.estimation.of_factor()

    def review(
        self, period: Period, current: Current, state: AgentState, terms: object
    ) -> Proposal | None:
        belief = self.belief
        self._potential.observe(period.count("arrived", 0), period.length)
        self._speed.observe(
            period.count("completed", 0), period.count("busy_time", 0) * belief.capacity
        )
        speed = self._speed.announced
        market = _revised(
            belief,
            terms,
            "switching_cost",
            first_rate=belief.first_rate * speed,
            second_rate=belief.second_rate * speed,
            potential_rate=belief.potential_rate and self._potential.announced,
        )
        held = self.held()
        if self._same_problem(market) and held == self._held_then:
            return None
        self._planned_for, self._held_then = market, held
        plan = tandem_solver.solve(market, **held)
        if not plan.join_rate:
            return None
        regime, batch, price = (held.get(key, current(key)) for key in _TANDEM_DECISIONS)
        rule = regime, batch, price
        now = tandem.evaluate(market, *rule, settled_join_rate(market, *rule))
        changes = {key: getattr(plan, key) for key in _TANDEM_DECISIONS if key not in held}
        why = (
            f"capacity is estimated at {market.capacity:.3g} and potential demand at "
            f"{self._potential.announced:.3g} per unit of time"
        )
        return Proposal(changes, plan.performance.profit - now.profit, why)

    def _same_problem(self, market: tandem.TandemMarket) -> bool:
        """Return whether the last plan still fits this market.

        It does if nothing has changed, or only a potential demand that exceeds the capacity anyway.
        """
        old = self._planned_for
        ample = min(each.potential_rate or np.inf for each in (old, market)) >= market.capacity
        return market == (replace(old, potential_rate=market.potential_rate) if ample else old)


@dataclass
class AdmissionPlanner:
    """Resets the admission limit and the speeds for the demand that it sees."""

    belief: admission.AdmissionMarket
    held: HeldNow
    estimation: Estimation

    def __post_init__(self) -> None:
        self._planned_for = self.belief, self.held()
        self._demand = self.estimation.of_demand(self.belief.arrival_rate)

    def review(
        self, period: Period, current: Current, state: AgentState, terms: Any
    ) -> Proposal | None:
        self._demand.observe(period.count("arrived", 0), period.length)
        market = _revised(
            self.belief,
            terms,
            *("reward", "holding_cost"),
            arrival_rate=self._demand.announced,
            service_costs=tuple(terms.service_costs),
        )
        held = self.held()
        if (market, held) == self._planned_for:
            return None
        self._planned_for = market, held
        limit, speeds = (held.get(key, current(key)) for key in ("admit_below", "speeds"))
        now = admission.AdmissionPolicy(limit, tuple(speeds))
        best = admission_solver.solve(market, near=now.speeds, **held)
        if (best.admit_below, best.speeds) == (now.admit_below, now.speeds):
            return None
        gain = (
            admission.evaluate(market, best).objective - admission.evaluate(market, now).objective
        )
        changes = {"admit_below": best.admit_below, "speeds": list(best.speeds)}
        return Proposal(
            {key: value for key, value in changes.items() if key not in held},
            gain * (market.discount_rate or 1.0),
            self.estimation.reason("demand", market.arrival_rate),
        )
