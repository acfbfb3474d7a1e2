"""The agents who run a marketplace's own streams and facilities: joiners and operators."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

from agents.strategic.hiring import Staffer
from agents.strategic.joiners import Joiners, Tastes
from agents.strategic.platform_operator import PlatformOperator
from analytics.ledger import Period
from analytics.theory.flows import Rates, Routing
from market.base import limits
from market.kinds.context import AgentContext
from market.kinds.marketplace import forecast
from market.kinds.marketplace.decisions import prices_of
from market.kinds.marketplace.facility_station import FacilityStation
from market.kinds.marketplace.flows import flows_of
from market.kinds.marketplace.schema import Held, Market
from market.kinds.marketplace.staff import network_of, open_facilities
from market.schema.amounts import random_amount
from policies.adaptive.learning import JoiningLearner
from policies.adaptive.staffing import StaffingPlanner
from policies.adaptive.state import Policy
from policies.adaptive.upstream import DemandWatch, StreamLink
from policies.solvers.staffing import best_staffing, downstream, linked_groups
from policies.solvers.staffing_network import Network, Station

_STREAM_TERMS = ("price", "holding_cost", "rejection_cost", "abandonment_cost")
_FACILITY_TERMS = ("servers", "server_cost", "speed_costs", "switching_cost", "payout")
_Terms = dict[str, list[dict[str, object]]]  # for each row of each table


class _PlanningNetworks:
    """What each operator plans on: its facility and those just downstream, on today's terms.

    The rest of the marketplace is taken to be as planned. Those who come back to the facility are
    among the demand that its operator sees, so the links to it are cut.
    """

    def __init__(self, context: AgentContext[Market, Held], names: list[str]) -> None:
        self._context = context
        self._decided = {f"servers.{name}" for name in names}
        self._opening = context.model.current_policy
        self._checked: Period | None = None
        self._known = _known(context.belief), context.model.dictated
        self._believed = self._networks = self._build(context.belief, self._opening)

    def believed(self, name: str) -> Network:
        """Return an operator's network on the terms of the plan."""
        return self._believed[name]

    def now(self, name: str) -> Network:
        """Return an operator's network, which is the same object until its terms change."""
        context = self._context
        if self._checked is not context.model.observed:  # once for all the operators
            self._checked = context.model.observed
            if (known := (_known(context.terms()), context.model.dictated)) != self._known:
                self._known = known
                self._networks = self._build(*self._revised(*known))
        return self._networks[name]

    def _revised(self, terms: _Terms, dictated: Mapping[str, object]) -> tuple[Market, Policy]:
        """Return the believed market and its policy, with the terms and decisions in force."""
        belief = self._context.belief
        rows = {
            table: [
                row.model_copy(update=_while_open(update))
                for row, update in zip(getattr(belief, table), updates, strict=True)
            ]
            for table, updates in terms.items()
        }
        market = Market.model_construct(None, **rows, parts=belief.parts)
        return market, self._opening | _while_open(dictated)

    def _build(self, market: Market, policy: Policy) -> dict[str, Network]:
        networks = {}
        policy = Policy({k: v for k, v in policy.items() if k not in self._decided}, policy.state)
        for group in linked_groups(network_of(market, policy)):
            best = best_staffing(group) if group.coupled else None
            around = best if best and best.inflows else None
            values = group.values(around, restaffed=True) if around else None
            for name in (name for name, each in group.stations.items() if each.servers is None):
                nearby = downstream(group, name) if name in group.coupled else [name]
                networks[name] = group.part(nearby, around, values, group.routing.doors[name])
        return networks


def _known(market: Market) -> _Terms:
    """Return what operators need not estimate: prices, costs and the given numbers of servers."""
    return {
        table: [{key: getattr(row, key) for key in keys} for row in getattr(market, table)]
        for table, keys in (("streams", _STREAM_TERMS), ("facilities", _FACILITY_TERMS))
    }


def _while_open(values: Mapping[str, object]) -> dict[str, object]:
    """Leave out a number of servers that is 0. A place that is closed will open again."""
    return {key: x for key, x in values.items() if x or "servers" not in key.split(".")}


def _own_metric(station: FacilityStation, hopeless: set[str], metric: str) -> str | None:
    """Return a promised metric's name among `_station_figures`, if the facility bears on it.

    Each facility keeps a promise on the whole market's wait or utilization by itself. One on a
    journey has no figure there, and is kept by observation alone, unless it is ``hopeless``.
    """
    if metric in hopeless:
        return None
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
        own = forecast.stream_predictions(row, demand, each, found, exact_counts=False)
        figures |= {name: prediction.value for name, prediction in own.items()}
        figures |= {} if each.present is None else {str(at): each.present}
        figures["wait"] = max(figures.get("wait", 0.0), each.wait or 0.0)
    return figures


def create_own_agents(context: AgentContext[Market, Held]) -> None:
    """Add joiners for each stream that has a value, and an operator for each open facility."""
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
        _add_operators(context, names)
    if market.streams and not context.model.strategists:
        context.add_agent(PlatformOperator, "operator")


def _add_operators(context: AgentContext[Market, Held], names: list[str]) -> None:
    market, adapt, policy = context.belief, context.adapt, context.model.current_policy
    numbers = {row.name: at for at, row in enumerate(market.streams)}
    networks = _PlanningNetworks(context, names)
    stations, routing, inflows = flows_of(market, policy)
    watch = DemandWatch(len(numbers), _stream_links(routing, numbers), adapt.hiring_delay + 1)
    hopeless = _hopeless_journeys(context, names)
    for name in names:
        key, station, rates = f"servers.{name}", stations[name], routing.rates(name, inflows)
        assert isinstance(station, FacilityStation)
        streams, speed = [numbers[row.name] for row in station.rows], station.facility.speeds[-1]
        demands = station.demands(rates)
        counted = tuple(each.rate for each in demands)
        watch.register(streams, demands, speed)
        watch.expect(streams, counted, station.outcome(rates, policy[key]).sent)
        work = max((row.work for row in station.rows), default=0.0)
        planner = StaffingPlanner(
            name,
            demands,
            streams,
            key,
            networks.believed(name),
            watch,
            context.estimation(station.facility.server_cost, work / speed),
            context.keeper(partial(_own_metric, station, hopeless)),
            _station_figures,
        )
        operator = context.add_agent(
            PlatformOperator,
            f"operator of {name}",
            planner,
            partial(networks.now, name),
            adapt.change_cost,
            Staffer(key, policy[key], adapt.hiring_delay, limits.SERVERS),
        )
        operator.facility = name


def _stream_links(routing: Routing, numbers: Mapping[str, int]) -> list[StreamLink]:
    """Return the links between the marketplace's own streams, by their numbers."""
    return [
        StreamLink(numbers[link.source], numbers[link.target], link.share, link.lost)
        for link in routing.links
        if link.source in numbers and link.target in numbers
    ]


def _hopeless_journeys(context: AgentContext[Market, Held], names: list[str]) -> set[str]:
    """Return the promised metrics of journeys that theory misses even with ample servers."""
    promises = [each for each in context.model.promises if each.metric.startswith("journey_")]
    if not promises:
        return set()
    market, policy = context.belief, context.model.current_policy
    ample = {f"servers.{name}": 3 * policy[f"servers.{name}"] + 20 for name in names}
    figures = forecast.predict(market, policy | ample, True).predictions
    known = (each for each in promises if each.metric in figures)
    return {each.metric for each in known if each.excess(figures[each.metric].value) > 0}
