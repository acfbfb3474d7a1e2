"""How many customers reach each of a marketplace's stations, by the flow equations."""

import math
from typing import NamedTuple

from analytics.errors import InputError
from analytics.theory.flows import Rates, Routing, Sent
from market.kinds.marketplace.facility_station import FacilityStation
from market.kinds.marketplace.links import routing_of
from market.kinds.marketplace.parts import Part
from market.kinds.marketplace.queue_station import QueueStation
from market.kinds.marketplace.schema import Market
from market.kinds.marketplace.stations import AnyStation, PartStation, stations_of
from policies.adaptive.state import Policy


class Flows(NamedTuple):
    """A marketplace's stations and links, with the flow equations solved.

    Attributes:
        inflows: Customers per unit of time at each door; NaN if theory does not know.
    """

    stations: dict[str, AnyStation]
    routing: Routing
    inflows: dict[str, float]

    def rates(self, station: str) -> Rates:
        """Return the inflow at each door of one station."""
        return self.routing.rates(station, self.inflows)


def flows_of(world: Market, policy: Policy, quick: bool = True) -> Flows:
    """Return the flows under a policy that has chosen every number of servers."""
    stations = stations_of(world, policy, quick)
    routing = routing_of(world, policy, stations)
    return Flows(stations, routing, inflows_of(stations, routing))


def inflows_of(stations: dict[str, AnyStation], routing: Routing) -> dict[str, float]:
    """Return the solution of the flow equations, for stations whose sizes are all chosen.

    A facility that takes another's overflow is told of its bursts, unless that is in a loop.
    """
    looping = {name for block in routing.blocks if routing.is_loop(block) for name in block}

    def respond(name: str, rates: Rates, capped: bool) -> Sent:
        station = stations[name]
        sent = station.known_flows(rates, station.servers or 0, capped)
        overflows = [link for link in routing.leaving[name] if link.lost and name not in looping]
        if not (overflows and isinstance(station, FacilityStation)):
            return sent
        if (bursts := station.lost_in_bursts(rates)) is not None:
            for link in overflows:
                place, door = routing.places[link.target]
                if isinstance(target := stations[place], FacilityStation):
                    lost = sent[1][routing.places[link.source][1]]
                    target.overflows[link.source] = door, lost, bursts
        return sent

    return routing.solve(respond)


def expected_times(world: Market, policy: Policy) -> dict[str, float]:
    """Return the time in the system that each stream in equilibrium expects.

    Raises:
        InputError: If theory has no steady-state time for one of them.
    """
    rows = [row for row in world.streams if row.joining == "equilibrium" and row.waiting_cost]
    if not rows:
        return {}
    flows, times = flows_of(world, policy), dict[str, float]()
    stations, routing = flows.stations, flows.routing
    for name in dict.fromkeys(routing.places[row.name][0] for row in rows):
        if isinstance(station := stations[name], QueueStation):
            demands, servers = station.demands(flows.rates(name)), station.servers or 0
            if not servers or station.overload(demands, servers):
                times |= dict.fromkeys(routing.doors[name], math.inf)
            elif figures := station.figures(demands, servers):
                pairs = zip(routing.doors[name], figures.classes, strict=True)
                times |= {door: each.expected_time or 0.0 for door, each in pairs}
    for row in (row for row in rows if row.name not in times):
        raise InputError(
            f"market.streams.{row.name}.joining: theory has no steady-state time for this stream, "
            'so its equilibrium is not known. Use "sees_queue", or "fixed" with adapt.joiners = '
            '"learn".'
        )
    return times


def parts_as_fed(world: Market, policy: Policy, every: bool = False) -> list[Part]:
    """Return the parts, with the demand that others send them in place of their stated one.

    Unless ``every`` is set, that is done only for those whose layout holds an equilibrium.
    """
    parts = {part.name: part for part in world.parts}
    wanted = (
        each
        for each in world.parts
        if every or each.in_equilibrium or policy.state_of(each.name).settles
    )
    if fed := [each for each in wanted if world.fed & set(each.doors)]:
        flows = flows_of(world, policy)
        for part in fed:
            station = PartStation(part, Policy(), world.fed)
            parts[part.name] = station.as_fed(flows.rates(part.name)) or part
    return list(parts.values())
