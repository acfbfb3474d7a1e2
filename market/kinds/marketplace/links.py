"""The links between a marketplace's stations, as the flow equations take them."""

import math
from collections import defaultdict
from dataclasses import replace
from typing import Any

from analytics.theory.flows import Link, Routing, connected_sets, reachable, reverse
from market.kinds.marketplace.decisions import join_probability
from market.kinds.marketplace.floor import Floor
from market.kinds.marketplace.parts import Links
from market.kinds.marketplace.queue_station import QueueStation
from market.kinds.marketplace.schema import Market
from market.kinds.marketplace.stations import AnyStation, PartStation
from policies.adaptive.state import Policy
from policies.mechanisms import can_be_lost

_ALL = 1 - 1e-12  # chances that add up to this send every customer on


def routing_of(world: Market, policy: Policy, stations: dict[str, AnyStation]) -> Routing:
    """Return the links between the stations. A replay's rate is unknown."""
    doors: dict[str, tuple[str, ...]] = {}
    for name, station in stations.items():
        if isinstance(station, PartStation):
            doors[name] = tuple(station.part.doors)
        else:
            rows = station.rows if isinstance(station, QueueStation) else [station.row]
            doors[name] = tuple(row.name for row in rows)
    outside = {
        row.name: math.nan if row.arrival_times else row.arrival_rate for row in world.streams
    }
    senders: dict[str, Links] = {row.name: row for row in world.streams}
    for part in world.parts:
        outside |= dict.fromkeys(part.doors, 0.0)  # its own demand is in its own forecast
        senders |= dict.fromkeys(part.doors, part)
    links = [
        Link(door, target, share)
        for door, row in senders.items()
        for target, share in row.onward.items()
        if share
    ]
    links += [Link(door, row.overflow, lost=True) for door, row in senders.items() if row.overflow]
    linear = frozenset(
        name
        for name, each in stations.items()
        if isinstance(each, QueueStation) and all(each.always_served)
    )
    routing = Routing(doors, outside, tuple(links), linear)
    closed = {routing.places[door][0] for door in closed_loop(world, policy)}
    return replace(routing, linear=linear - closed) if closed else routing


def closed_loop(world: Market, policy: Policy) -> list[str]:
    """Return the streams that customers reach, and from which there is no way out."""
    if all(sum(row.onward.values()) < _ALL for row in world.streams):
        return []
    floor = Floor(world, policy)
    after: dict[str, list[str]] = {}
    exits, entrances = [], []
    for row in world.streams:
        joining = join_probability(row, policy)
        loses = can_be_lost(floor.streams[row.name], floor.layout)
        targets = [target for target, share in row.onward.items() if share]
        if loses and row.overflow:
            targets.append(row.overflow)
        after[row.name] = targets if joining else []
        leaves = sum(row.onward.values()) < _ALL or (loses and not row.overflow)
        if joining < 1 or row.weighs or leaves:
            exits.append(row.name)
        if row.arrival_rate:
            entrances.append(row.name)
    for part in world.parts:  # whether one loses customers is left to its own theory
        after |= {door: list(part.onward) for door in part.doors}
        exits += part.doors
        entrances += [door for door in part.doors if door not in world.fed]
    free = set(reachable(exits, reverse(after)))
    return [door for door in reachable(entrances, after) if door not in free]


def separate_markets(market: Market) -> list[Market]:
    """Return each set of rows that links, facilities and groups tie together."""
    ties: list[tuple[str, str]] = []
    for stream in market.streams:
        ties += [(f"streams.{stream.name}", f"streams.{target}") for target in stream.targets]
    for facility in market.facilities:
        users = market.users(facility)
        ties += [(f"facilities.{facility.name}", f"streams.{each.name}") for each in users]
    for part in market.parts:
        ties += [(f"parts.{part.name}", f"streams.{x}") for x in (*part.doors, *part.targets)]
    rows = {
        f"{table}.{row.name}": (table, row)
        for table in ("streams", "facilities", "parts")
        for row in getattr(market, table)
    }
    first_of = {key: keys[0] for keys in connected_sets(rows, ties) for key in keys}
    tables: defaultdict[str, dict[str, Any]] = defaultdict(lambda: defaultdict(list))
    for key, (table, row) in rows.items():
        tables[first_of[key]][table].append(row)
    return [Market.model_construct(None, **each) for each in tables.values()]
