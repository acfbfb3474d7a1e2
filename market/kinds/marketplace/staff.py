"""A marketplace's own facilities: how many servers they need."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial

from analytics.errors import InputError
from analytics.theory.flows import reachable
from market.base import limits
from market.base.units import quantity
from market.base.wording import listed
from market.kinds.base import Plan
from market.kinds.marketplace import forecast
from market.kinds.marketplace.decisions import prices_of
from market.kinds.marketplace.facility_station import FacilityStation
from market.kinds.marketplace.links import closed_loop, routing_of
from market.kinds.marketplace.schema import Market
from market.kinds.marketplace.stations import PartStation, stations_of
from policies.adaptive.state import Policy
from policies.solvers.staffing import best_staffing, branches, linked_groups
from policies.solvers.staffing_network import Network, Staffing

_GIVE_A_NUMBER = "Give a number, and let market optimize improve it."


def open_facilities(market: Market, policy: Mapping[str, object]) -> list[str]:
    """Return the facilities whose number of servers is still to be chosen."""
    return [
        row.name
        for row in market.facilities
        if row.servers == "best" and f"servers.{row.name}" not in policy
    ]


def network_of(market: Market, policy: Policy, count_parts: bool = True) -> Network:
    """Return the marketplace as the staffing search sees it, with a replay's rate as 0."""
    stations = stations_of(market, policy)
    for station in stations.values():
        if isinstance(station, PartStation):
            station.counted = count_parts
    routing = routing_of(market, policy, stations)
    outside = {door: rate if rate >= 0 else 0.0 for door, rate in routing.outside.items()}
    return Network(stations, replace(routing, outside=outside), limits.SERVERS)


def staff(market: Market, policy: Policy, count_parts: bool = True) -> Plan:
    """Return ``policy`` with the best numbers of servers for the facilities that are open.

    Raises:
        InputError: If theory cannot judge one of them, or no number keeps it stable.
    """
    names = open_facilities(market, policy)
    if not names:
        return Plan(policy)
    network = network_of(market, policy, count_parts)
    _check_solvable(market, policy, network, set(names))
    sizes: dict[str, int] = {}
    warnings = []
    groups = [(group, best_staffing(group)) for group in linked_groups(network)]
    for group, best in groups:
        warnings += _check_sizes(group, best)
        sizes |= best.sizes
    policy = policy | {f"servers.{name}": sizes[name] for name in names}
    found = forecast.balance(market, policy)
    for name in names:
        if any(map(math.isnan, network.routing.rates(name, found.inflows))):
            raise _refusal(name, "theory does not know how many customers reach this facility")
    coupled = [name for group, _ in groups for name in group.coupled]
    affected = reachable(coupled, network.routing.after)
    if unknown := [name for name in affected if found.profit.get(name, 0.0) is None]:
        warnings.append(
            f"Theory has no profit for {listed(unknown)}. The servers upstream were chosen as if "
            "all who can be served there are, at no cost of waiting. market optimize checks them "
            "by simulation."
        )
    return Plan(policy, warnings=tuple(warnings))


def losses(market: Market, policy: Policy, closable: list[str]) -> tuple[str | None, str | None]:
    """Return the advice not to open at all, and the advice to close branches. Each may be None.

    A branch may be closed if all its facilities are ``closable``, and have one server each.
    """
    found = forecast.balance(market, policy)
    profits = [each.value if each else math.nan for each in found.profit.values()]
    earns = any(any(prices_of(row, policy)) for row in market.streams) or any(
        each > 0 for each in profits
    )
    if found.unstable or not earns:
        return None, None
    if sum(profits) < 0:
        return "Even the best plan loses money, so it is better not to open.", None
    least = {name for name in closable if policy[f"servers.{name}"] == 1}
    closed, gain = _worth_closing(network_of(market, policy), least) if least else ([], 0.0)
    if not closed:
        return None, None
    return None, (
        f"Better still, close {listed(closed)}, where even one server loses money, for about "
        f"{quantity('profit', gain)} more."
    )


def _worth_closing(network: Network, closable: set[str]) -> tuple[list[str], float]:
    """Return the branches and single facilities that do better with no servers, and the gain."""
    now, left, gain = network.staffed({}), set(closable), 0.0
    closed: list[str] = []
    for names in (*branches(network), *([name] for name in network.stations)):
        if now.inflows and left.issuperset(names):
            part = network.part(reachable(names, network.routing.after), now)
            shut = {
                name: each.held_at(0)
                for name, each in part.stations.items()
                if name in names and isinstance(each, FacilityStation)
            }
            before = part.staffed({}).score
            after = replace(part, stations={**part.stations, **shut}).staffed({}).score
            if after.beats(before):
                left.difference_update(names)
                closed, gain = closed + names, gain + after.objective - before.objective
    return closed, gain


def _refusal(name: str, why: str, cure: str = _GIVE_A_NUMBER) -> InputError:
    return InputError(
        f"market.facilities.{name}.servers: {why}, so there is no best number. {cure}"
    )


def _check_solvable(market: Market, policy: Policy, network: Network, names: set[str]) -> None:
    closed = closed_loop(market, policy)
    for facility in (row for row in market.facilities if row.name in names):
        rows = market.users(facility)
        if any(row.name in closed for row in rows):
            why = f"it is overloaded at any size: {forecast.nobody_leaves(closed)}"
            raise _refusal(facility.name, why, "Lower a chance in onward.")
        if not isinstance(station := network.stations.get(facility.name), FacilityStation):
            raise _refusal(facility.name, "theory cannot size facilities that share customers")
        if not station.is_plain_queue:
            raise _refusal(facility.name, "there is no theory for this facility")


def _check_sizes(network: Network, best: Staffing) -> list[str]:
    """Refuse a size that is overloaded or has no prediction; warn if a neighbour has none."""
    warnings = []
    for name in (name for name, each in network.stations.items() if each.servers is None):
        if not best.inflows:
            raise _refusal(name, "the flows between the facilities could not be balanced")
        size, station = best.sizes[name], network.stations[name]
        outcome = partial(station.outcome, network.routing.rates(name, best.inflows))
        if outcome(size).score.overload and size == network.most:
            why = f"it is overloaded even with {network.most:,} servers, which is the limit"
            raise _refusal(name, why, "Lower its demand, or raise its service_rate.")
        if outcome(size).score.overload or outcome(size).score.objective == -math.inf:
            raise _refusal(name, "there is no theory for this facility")
        if size == network.most:
            warnings.append(f"{name}: {size:,} servers is the limit, and more may be better.")
        if any(outcome(each).score.objective == -math.inf for each in (size - 1 or 1, size + 1)):
            warnings.append(
                f"{name}: theory cannot judge the sizes next to {size}, and one may be better. "
                "market optimize tries them by simulation."
            )
    return warnings
