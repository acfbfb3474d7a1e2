"""The agents who run a marketplace's own streams and facilities: joiners and operators."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from analytics.theory.flows import Rates
from market.base import limits
from market.kinds.base import Policy
from market.kinds.marketplace import forecast
from market.kinds.marketplace.decisions import prices_of
from market.kinds.marketplace.facility_station import FacilityStation
from market.kinds.marketplace.links import routing_of
from market.kinds.marketplace.schema import Held, Market
from market.kinds.marketplace.staff import network_of, open_facilities
from market.kinds.marketplace.stations import stations_of
from market.schema.amounts import random_amount
from policies.adaptive.learning import JoiningLearner
from policies.adaptive.replanning import StaffingPlanner
from policies.solvers.staffing import Network, Station
from policies.solvers.staffing_search import best_staffing, downstream, linked_groups

if TYPE_CHECKING:
    from market.kinds.context import AgentContext

_STREAM_MONEY = ("price", "holding_cost", "rejection_cost", "abandonment_cost")
_FACILITY_MONEY = ("server_cost", "speed_costs", "switching_cost", "payout")


class _PlanningNetworks:
    """What each operator plans on: its facility and those just downstream, at today's prices.

    The rest of the marketplace is taken to be as planned. Those who come back to the facility are
    among the demand that its operator sees, so the links to it are cut.
    """

    def __init__(self, context: AgentContext[Market, Held], names: list[str]) -> None:
        self._context = context
        decided = {f"servers.{name}" for name in names}
        policy = context.model.current_policy
        self._policy = Policy({k: v for k, v in policy.items() if k not in decided}, policy.state)
        self._terms, self._money = context.belief, _money(context.belief)
        self._believed = self._networks = self._build(context.belief)

    def believed(self, name: str) -> Network:
        """Return an operator's network at the prices of the plan."""
        return self._believed[name]

    def now(self, name: str) -> Network:
        """Return an operator's network, which is the same object until a price changes."""
        terms, belief = self._context.terms(), self._context.belief
        if terms is not self._terms and (money := _money(terms)) != self._money:
            self._money = money
            rows = {
                table: [
                    row.model_copy(update=update)
                    for row, update in zip(getattr(belief, table), updates, strict=True)
                ]
                for table, updates in money.items()
            }
            self._networks = self._build(Market.model_construct(None, **rows, parts=belief.parts))
        self._terms = terms
        return self._networks[name]

    def _build(self, market: Market) -> dict[str, Network]:
        networks = {}
        for group in linked_groups(network_of(market, self._policy)):
            best = best_staffing(group) if group.coupled else None
            around = best if best and best.inflows else None
            values = group.values(around, restaffed=True) if around else None
            for name in (name for name, each in group.stations.items() if each.servers is None):
                nearby = downstream(group, name) if name in group.coupled else [name]
                networks[name] = group.part(nearby, around, values, group.routing.doors[name])
        return networks


def _money(market: Market) -> dict[str, list[dict[str, object]]]:
    """Return the prices and costs of each stream and each facility."""
    return {
        table: [{key: getattr(row, key) for key in keys} for row in getattr(market, table)]
        for table, keys in (("streams", _STREAM_MONEY), ("facilities", _FACILITY_MONEY))
    }


def _own_metric(station: FacilityStation, metric: str) -> str | None:
    """Return a promised metric's name among `_station_figures`, if the facility bears on it.

    Each facility keeps a promise on the whole market's wait or utilization by itself. One on a
    journey has no figure there, and is kept by observation alone.
    """
    stem, _, party = metric.partition(".")
    own = {station.facility.name} if stem == "utilization" else {row.name for row in station.rows}
    about_service = stem not in ("profit", "throughput", "customer_surplus", "customer_utility")
    shared = metric in ("wait", "utilization") or stem.startswith("journey_")
    return metric if shared or (about_service and party in own) else None


def _station_figures(station: Station, rates: Rates, servers: int) -> dict[str, float] | None:
    """Return one facility's metrics, and each stream's number present under its place."""
    assert isinstance(station, FacilityStation)
    pairs = zip(station.rows, station.demands(rates), strict=True)
    demands = [replace(each, deadline=row.deadline) for row, each in pairs]
    if station.overload(demands, servers):
        return None
    if (found := station.figures(demands, servers)) is None:
        return {}
    figures = dict.fromkeys(
        ("utilization", f"utilization.{station.facility.name}"), found.utilization
    )
    for at, (row, demand, each) in enumerate(
        zip(station.rows, demands, found.classes, strict=True)
    ):
        own = forecast.stream_predictions(row, demand, each, found, sure=False)
        figures |= {name: prediction.value for name, prediction in own.items()}
        figures |= {} if each.present is None else {str(at): each.present}
        figures["wait"] = max(figures.get("wait", 0.0), each.wait or 0.0)
    return figures


def create_own_agents(context: AgentContext[Market, Held]) -> None:
    """Add joiners for each stream that has a value, and an operator for each open facility."""
    from agents.strategic.hiring import Staffer
    from agents.strategic.joiners import Joiners, Tastes
    from agents.strategic.platform_operator import PlatformOperator

    market, adapt = context.belief, context.adapt

    def tastes(at: int) -> Tastes:
        row = context.terms().streams[at]
        price, *others = prices_of(row, context.model.current_policy)
        return Tastes(random_amount(row.value).mean, row.waiting_cost, None if others else price)

    for at, row in enumerate(market.streams):
        if row.learns:
            learner = JoiningLearner(adapt.learning_rate) if adapt.joiners == "learn" else None
            key = f"join_probability.{row.name}"
            context.add_agent(
                Joiners, f"{row.name} customers", learner, partial(tastes, at), at, key
            )
    names = open_facilities(market, {f"servers.{name}": 0 for name in context.held.servers or ()})
    if names and adapt.operator != "fixed":
        numbers = {row.name: at for at, row in enumerate(market.streams)}
        policy = context.model.current_policy
        networks = _PlanningNetworks(context, names)
        stations = stations_of(market, policy)
        routing = routing_of(market, policy, stations)
        inflows = forecast.inflows_of(stations, routing)
        for name in names:
            key, station = f"servers.{name}", stations[name]
            assert isinstance(station, FacilityStation)
            work = max((row.work for row in station.rows), default=0.0)
            planner = StaffingPlanner(
                name,
                station.demands(routing.rates(name, inflows)),
                [numbers[row.name] for row in station.rows],
                key,
                adapt.smoothing,
                networks.believed(name),
                context.foresight(station.facility.server_cost, work / station.facility.speeds[-1]),
                context.keeper(partial(_own_metric, station)),
                _station_figures,
            )
            staffer = Staffer(key, context.policy[key], adapt.hiring_delay, limits.SERVERS)
            operator = context.add_agent(
                PlatformOperator,
                f"operator of {name}",
                planner,
                partial(networks.now, name),
                adapt.change_cost,
                staffer,
            )
            operator.facility = name
    if market.streams and not context.model.strategists:
        context.add_agent(PlatformOperator, "operator")
