"""How an operator replans each kind of facility from its own estimates.

A planner starts from the market as it was believed to be. It replaces the rates by what it has
observed, and takes the prices and costs that it pays or charges from ``terms``, since it
knows those. It keeps to whatever is held. With a ``foresight`` it plans for a forecast of demand,
and one who sets servers then also has a ``keeper`` of the promises.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any, Protocol, TypeVar

import numpy as np

from analytics.ledger import Period
from analytics.records import replaced
from analytics.theory import admission, tandem
from analytics.theory.flows import Rates
from analytics.theory.network import MAX_SERVERS, NetworkMarket, Overload
from analytics.theory.network.prediction import evaluate_network
from analytics.theory.queues import Demand
from analytics.theory.tandem.equilibria import settled_join_rate
from policies.adaptive.forecasting import Forecaster, Foresight
from policies.adaptive.keeping import Figures, PromiseKeeper, backlog_rate
from policies.adaptive.state import AgentState, NetworkState
from policies.adaptive.tracker import Tracker
from policies.solvers import admission as admission_solver
from policies.solvers import tandem as tandem_solver
from policies.solvers.network import NetworkPlan, profit_curve, solve_network
from policies.solvers.staffing import Network, Station
from policies.solvers.staffing_search import best_staffing

Belief = TypeVar("Belief", NetworkMarket, tandem.TandemMarket, admission.AdmissionMarket)
Current = Callable[[str], Any]


@dataclass(frozen=True)
class Proposal:
    """A better policy.

    Attributes:
        gain: The profit per unit of time that it is expected to add.
        servers: The size of network that is wanted, if that is one of the decisions.
        needed: The size that promises call for, whatever a change costs.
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


def demand_estimate(
    belief: float, smoothing: float, foresight: Foresight | None
) -> Tracker | Forecaster:
    """Return what an operator estimates a demand by."""
    return Forecaster(belief, foresight) if foresight else Tracker(belief, smoothing)


def _why(what: str, rate: float, foresight: Foresight | None) -> str:
    return f"{what} is {'forecast' if foresight else 'estimated'} at {rate:.3g}"


def _revised(belief: Belief, terms: object, *keys: str, **estimates: Any) -> Belief:
    """Return a market with some keys as in ``terms``, and others as they are estimated."""
    for key in keys:
        estimates[key] = getattr(terms, key)
    return replaced(belief, **estimates)


def _scaled(rates: float | Sequence[float], factor: float) -> float | list[float]:
    return rates * factor if isinstance(rates, float) else np.multiply(rates, factor).tolist()


@dataclass
class NetworkPlanner:
    """Sizes the network for the demand that it sees, and pays what members need."""

    belief: NetworkMarket
    held: Mapping[str, Any]
    smoothing: float
    foresight: Foresight | None = None
    keeper: PromiseKeeper | None = None

    def __post_init__(self) -> None:
        self._planned_for = self.belief
        self._demand = demand_estimate(self.belief.online_rate, self.smoothing, self.foresight)
        self._usual_orbit, self._best_size = math.inf, 1
        self._members: tuple[int, ...] = ()
        # Members' load and speed are tracked as multiples of what was believed.
        self._load, self._speed = Tracker(1.0, self.smoothing), Tracker(1.0, self.smoothing)

    def review(
        self, period: Period, current: Current, state: AgentState, terms: object
    ) -> Proposal | None:
        network = state.expect(NetworkState)
        self._observe(period, network.members)
        cushion = backlog = 0.0
        if self.keeper:
            self.keeper.observe(period)
            cushion, orbit = self.keeper.cushion, period.count("orbit_time", 0) / period.length
            backlog = backlog_rate(orbit, self._usual_orbit, period.length)
        own, speed = self._load.announced, self._speed.announced
        market = _revised(
            self.belief,
            terms,
            *("online_price", "server_cost", "rejection_cost"),
            online_rate=self._demand.announced * (1 + cushion) + backlog,
            own_rate=_scaled(self.belief.own_rate, own),
            service_rate=_scaled(self.belief.service_rate, speed),
        )
        if market == self._planned_for:
            return None
        self._planned_for = market
        plan = solve_network(market, near=self._best_size, **self.held)
        self._best_size = plan.servers
        if plan.profit is None and market.candidates is None:
            return None  # no size is stable: the members are swamped by their own customers
        floor = 0
        if self.keeper and "servers" not in self.held and plan.profit is not None:
            floor = self._least_size(self.keeper, market, plan)
            if floor > plan.servers:
                plan = solve_network(market, servers=floor, **self.held)
            floor *= bool(self.keeper.limits)
        sizing = self.held.get("sizing", "retry")
        now = profit_curve(market, [network.openings], sizing, plan.payout, plan.threshold)
        gain = plan.profit - now[0] if now and plan.profit is not None else np.inf
        payout = plan.payout if "payout" in self.held else plan.payout * network.premium
        changes = {}
        if abs(payout - current("payout")) > 0.05 * payout:
            changes["payout"] = payout
            gain += abs(payout - current("payout")) * market.online_rate
        why = _why("online demand", market.online_rate, self.foresight)
        return Proposal(changes, float(gain), why, plan.servers, floor)

    def _least_size(self, keeper: PromiseKeeper, market: NetworkMarket, plan: NetworkPlan) -> int:
        """Return the size that keeps the promises at the high forecast; and note its orbit."""
        assert isinstance(self._demand, Forecaster)
        margin = self._demand.high - self._demand.announced

        def figures(rate: float, servers: int) -> Figures | None:
            high = replaced(market, online_rate=rate)
            found = evaluate_network(high, servers, plan.payout, plan.threshold, fast=True)
            return None if isinstance(found, Overload) else vars(found) | vars(found.retry)

        most = market.candidates or MAX_SERVERS
        size = keeper.least(partial(figures, market.online_rate + margin), plan.servers, most)
        usual = figures(self._demand.announced, max(size, plan.servers))
        self._usual_orbit = usual["orbit_size"] if usual else 0.0
        return size

    def _observe(self, period: Period, members: tuple[int, ...]) -> None:
        self._demand.observe(period.count("arrived", 0), period.length)
        if not members:
            return
        if members != self._members:
            self._members, self._rows = members, np.array(members)
            own, speeds = self.belief.rates(max(members) + 1)
            self._own_rate, self._speeds = float(own[self._rows].sum()), speeds[self._rows]
        rows = self._rows
        arrived, completed = period.column("arrived")[1:][rows], period.column("completed")[rows]
        self._load.observe(sum(arrived.tolist()), self._own_rate * period.length)
        busy = float(self._speeds @ period.column("busy_time")[rows])
        self._speed.observe(sum(completed.tolist()), busy)


@dataclass
class StaffingPlanner:
    """Finds a facility's best number of servers for the demand and the work that it sees.

    Its terms are the network of the facility and the stations downstream, at the prices in force.
    It expects the open ones among those to be staffed for what it sends them.

    Attributes:
        name: The facility.
        belief: What each of its streams was expected to ask of it.
        streams: Those streams' numbers.
        key: The decision that holds the number.
        figures: Returns theory's metrics for a station, its inflows and its servers, with the mean
            number present of each stream under its place among them; None if it is overloaded.
    """

    name: str
    belief: list[Demand]
    streams: list[int]
    key: str
    smoothing: float
    terms: Network
    foresight: Foresight | None = None
    keeper: PromiseKeeper | None = None
    figures: Callable[[Station, Rates, int], Figures | None] = lambda *_: {}

    def __post_init__(self) -> None:
        self._rates = [demand_estimate(x.rate, self.smoothing, self.foresight) for x in self.belief]
        self._present, self._usual = np.zeros(len(self.belief)), [math.inf] * len(self.belief)
        self._work_ratio = Tracker(1.0, self.smoothing)  # believed work over the work that came
        self._planned_for = tuple(each.rate for each in self.belief), 1.0

    def review(
        self, period: Period, current: Current, state: AgentState, terms: Any
    ) -> Proposal | None:
        arrived = [period.count("arrived", stream) for stream in self.streams]
        for stream, tracker, each in zip(self.streams, self._rates, self.belief, strict=True):
            balked = 0.0 if each.choice.weighs else period.count("balked", stream)
            tracker.observe(period.count("arrived", stream) - balked, period.length)
        works = [each.work for each in self.belief]
        if sum(arrived):
            excess = period.count("work", self.streams) / float(np.dot(arrived, works))
            self._work_ratio.observe(sum(arrived), sum(arrived) * excess)
        rates = tuple(each.announced for each in self._rates)
        if self.keeper:
            rates = self._with_reserves(self.keeper, rates, period)
        work_ratio = self._work_ratio.announced
        if terms is self.terms and (rates, work_ratio) == self._planned_for:
            return None
        self.terms, self._planned_for = terms, (rates, work_ratio)
        station = terms.stations[self.name].observed(1 / work_ratio)
        outside = dict(zip(terms.routing.doors[self.name], rates, strict=True))
        network = replace(
            terms,
            stations=terms.stations | {self.name: station},
            routing=replace(terms.routing, outside=terms.routing.outside | outside),
        )
        best = best_staffing(network)
        if not best.inflows:
            return None
        size = best.sizes[self.name]
        own = station.outcome(rates, size).score
        if own.overload or own.profit == -np.inf:
            return None
        floor = 0
        if self.keeper:
            floor = self._least_size(self.keeper, station, rates, size)
            if floor > size:
                size, held = floor, network.stations | {self.name: station.held_at(floor)}
                best = best_staffing(replace(network, stations=held))
            floor *= bool(self.keeper.limits)
        held = network.stations | {self.name: station.held_at(current(self.key))}
        now = best_staffing(replace(network, stations=held)) if size != current(self.key) else best
        relieved = now.score.overload > best.score.overload
        gain = np.inf if relieved else best.score.profit - now.score.profit
        return Proposal({}, gain, _why("demand", sum(rates), self.foresight), size, floor)

    def _with_reserves(self, keeper: PromiseKeeper, rates: Rates, period: Period) -> Rates:
        """Add the cushion to each rate, and what would clear the backlog of those who wait on."""
        keeper.observe(period)
        self._present += [period.count("present", stream) for stream in self.streams]
        rows = zip(rates, self.belief, self._present.tolist(), self._usual, strict=True)
        return tuple(
            rate * (1 + keeper.cushion)
            + backlog_rate(present, usual, period.length) * math.exp(-period.length / each.patience)
            for rate, each, present, usual in rows
        )

    def _least_size(self, keeper: PromiseKeeper, station: Station, rates: Rates, best: int) -> int:
        """Return the size that keeps the promises at the high forecast; and note its crowd."""
        forecasts = [each for each in self._rates if isinstance(each, Forecaster)]
        high = tuple(
            r + each.high - each.announced for r, each in zip(rates, forecasts, strict=True)
        )
        size = best
        if keeper.limits:
            size = keeper.least(partial(self.figures, station, high), best, self.terms.most)
        usual = self.figures(station, tuple(each.announced for each in forecasts), size) or {}
        self._usual = [usual.get(str(at), math.inf) for at in range(len(rates))]
        return size


@dataclass
class TandemPlanner:
    """Resets regime, batch and price for the potential demand and the speed that it sees."""

    belief: tandem.TandemMarket
    held: Mapping[str, Any]
    smoothing: float
    foresight: Foresight | None = None

    def __post_init__(self) -> None:
        self.belief = tandem.TabulatedMarket(**asdict(self.belief))
        self._planned_for: tandem.TandemMarket = self.belief
        potential = self.belief.potential_rate or 0.0
        self._potential = demand_estimate(potential, self.smoothing, self.foresight)
        self._speed = Tracker(1.0, self.smoothing)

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
        if self._same_problem(market):
            return None
        self._planned_for = market
        plan = tandem_solver.solve(market, **self.held)
        if not plan.join_rate:
            return None
        rule = current("regime"), current("batch"), current("price")
        now = tandem.evaluate(market, *rule, settled_join_rate(market, *rule))
        changes = {"regime": plan.regime, "batch": plan.batch, "price": plan.price}
        why = (
            f"capacity is estimated at {market.capacity:.3g} and potential demand at "
            f"{self._potential.announced:.3g}"
        )
        return Proposal(changes, plan.performance.profit - now.profit, why)

    def _same_problem(self, market: tandem.TandemMarket) -> bool:
        """Whether only the potential demand differs, and is ample either way."""
        old = self._planned_for
        ample = min(each.potential_rate or np.inf for each in (old, market)) >= market.capacity
        return market == (replaced(old, potential_rate=market.potential_rate) if ample else old)


@dataclass
class AdmissionPlanner:
    """Resets the admission limit and the speeds for the demand that it sees."""

    belief: admission.AdmissionMarket
    held: Mapping[str, Any]
    smoothing: float
    foresight: Foresight | None = None

    def __post_init__(self) -> None:
        self._planned_for = self.belief
        self._demand = demand_estimate(self.belief.arrival_rate, self.smoothing, self.foresight)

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
        if market == self._planned_for:
            return None
        self._planned_for = market
        now = admission.AdmissionPolicy(current("admit_below"), tuple(current("speeds")))
        best = admission_solver.solve(market, near=now.speeds, **self.held)
        if (best.admit_below, best.speeds) == (now.admit_below, now.speeds):
            return None
        gain = (
            admission.evaluate(market, best).objective - admission.evaluate(market, now).objective
        )
        return Proposal(
            {"admit_below": best.admit_below, "speeds": list(best.speeds)},
            gain * (market.discount_rate or 1.0),
            _why("demand", market.arrival_rate, self.foresight),
        )
