"""The keys of a marketplace that have no effect: on the simulated market, or on its plan."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

from analytics.theory.flows import reachable
from market.kinds.marketplace.needs import FACILITY_NEEDS, NO_OUTSIDE_ARRIVALS, STREAM_NEEDS, Widest
from market.schema.fields import CUSTOMER_KEYS
from market.schema.usage import Unused, Usage, by_key

if TYPE_CHECKING:
    from market.kinds.marketplace.parts import Part
    from market.kinds.marketplace.schema import Market

_MOVED_ROW = re.compile(r"(streams|facilities|parts)(\.[^.]+|\..+\.(name|kind|facility|group))?")
_LINK = re.compile(r".+\.(overflow|onward(\..+)?)")
_PAID_WHILE_IDLE = ("name", "servers", "server_cost", "speed_costs", "group")

_NOBODY_COMES = "nobody comes to the stream. Give it an arrival_rate, or send customers on to it."
_NO_USERS = (
    "no stream uses the facility, though its costs are still paid. Name it as a stream's facility, "
    "or remove it."
)


def unused_keys(market: Market, usage: Usage) -> Iterator[Unused]:
    """Yield the marketplace's unused keys; none if an experiment moves or replaces its rows."""
    if any(_MOVED_ROW.fullmatch(key) for key in usage.varying):
        return
    widest = Widest(market, usage)
    found = by_key([*_of_streams(widest), *_of_facilities(widest), *_of_parts(market, usage)])
    yield from found.values()
    yield from _of_inherited_keys(market, found)
    yield from _of_operators(market, usage, found)


def _links_vary(usage: Usage) -> bool:
    return any(_LINK.fullmatch(key) for key in usage.varying)


def _of_streams(widest: Widest) -> Iterator[Unused]:
    market = widest.market
    after = {row.name: row.targets for row in market.streams}
    after |= {door: part.targets for part in market.parts for door in part.doors}
    entered = [each.name for each in widest.layout.streams if each.rate or each.replay]
    entered += [door for part in market.parts for door in part.doors]
    reached = set(after if _links_vary(widest.usage) else reachable(entered, after))
    for row in market.streams:
        key = f"streams.{row.name}"
        if row.name not in reached:
            yield Unused(key, _NOBODY_COMES)
            names = type(row).model_fields.keys() - {"arrival_rate"}
            yield from (Unused(f"{key}.{name}", _NOBODY_COMES) for name in names)
        for need in STREAM_NEEDS:
            yield from (each.under(key, f"{each.key}.{row.name}") for each in need(widest, row))


def _of_facilities(widest: Widest) -> Iterator[Unused]:
    for row in widest.market.facilities:
        key = f"facilities.{row.name}"
        if not widest.market.users(row):
            yield Unused(key, _NO_USERS)
            names = type(row).model_fields.keys() - _PAID_WHILE_IDLE
            yield from (Unused(f"{key}.{name}", _NO_USERS) for name in names)
        for need in FACILITY_NEEDS:
            yield from (each.under(key, f"{each.key}.{row.name}") for each in need(widest, row))


def _of_parts(market: Market, usage: Usage) -> Iterator[Unused]:
    for part, inherited in zip(market.parts, market.inherited("parts"), strict=True):
        key = f"parts.{part.name}"
        for each in _of_part(market, part, _part_usage(part, usage.within(key, inherited))):
            yield each.under(key, f"metric.{part.metric(each.key.removeprefix('metric.'))}")


def _of_part(market: Market, part: Part, usage: Usage) -> Iterator[Unused]:
    yield from part.unused_keys(usage)
    if not (part.turns_away or part.patience or usage.varies("patience")):
        yield Unused(
            "overflow", "nobody leaves the part unserved. Give it a patience, or remove this."
        )
    for name in type(part.policy).model_fields:
        if not part.responds_to(f"policy.{name}"):
            yield Unused(
                f"policy.{name}",
                "a part's policy is read from [market] alone. Set it there.",
                planned=True,
            )
    if _links_vary(usage):
        return
    if market.fed.issuperset(part.doors) and not part.has_second_demand:
        yield Unused("arrival_scv", NO_OUTSIDE_ARRIVALS, planned=True)
    for door, key in part.entrances.items():
        if door in market.fed and not part.responds_to(key):
            yield Unused(
                key,
                "the part's customers come from the links to it, and its own rate is only "
                "what it plans for. Change the demand where they first arrive.",
                planned=True,
            )


def _of_inherited_keys(market: Market, found: dict[str, Unused]) -> Iterator[Unused]:
    """Yield each key of the whole market that no row inherits, or that none of its heirs uses."""
    rows = {
        f"{table}.{row.name}": inherited
        for table in ("streams", "parts")
        for row, inherited in zip(getattr(market, table), market.inherited(table), strict=True)
    }
    for name in CUSTOMER_KEYS:
        heirs = [found.get(f"{row}.{name}") for row, inherited in rows.items() if name in inherited]
        if not heirs:
            reason = "every stream and part has its own. Set it there, or remove theirs."
            yield Unused(name, reason, only_if_set=True)
        elif all(heirs):
            yield replace(max(filter(None, heirs), key=lambda each: each.planned), key=name)


def _of_operators(market: Market, usage: Usage, found: dict[str, Unused]) -> Iterator[Unused]:
    """Yield each of the operators' keys of ``[adapt]`` that neither a facility nor a part uses."""
    if _solves_servers(market, usage):
        return
    operated = [part.name for part in market.parts if "operator" in part.rules.roles]
    for name in ("adapt.operator", "adapt.change_cost", "adapt.hiring_delay"):
        if all(f"parts.{part}.{name}" in found for part in operated):
            yield Unused(
                name,
                found[f"parts.{operated[0]}.{name}"].reason
                if operated
                else "no operator has a number of servers to decide. Set a facility's servers to "
                '"best", and leave it out of policy.servers.',
            )


def _solves_servers(market: Market, usage: Usage) -> bool:
    return any(name not in (usage.held.servers or ()) for name in market.open_rows.values())


def plans_from(market: Market, key: str, usage: Usage) -> bool:
    """Return whether some decision is worked out from a key."""
    for part in market.parts:
        own = key.removeprefix(f"parts.{part.name}.")
        if own != key and (
            own.startswith("policy.") or part.plans_from(own, _part_usage(part, usage))
        ):
            return True
    if any(
        row.price == "best" and row.name not in (usage.held.price or ()) for row in market.streams
    ):
        return True
    if "joiners" in usage.roles and key.endswith((".join_probability", ".value")):
        return True
    held, open_rows = usage.held.servers or (), market.open_rows
    any_solved = _solves_servers(market, usage)
    if key in CUSTOMER_KEYS:
        parts = (part.plans_from(key, _part_usage(part, usage)) for part in market.parts)
        return any_solved or any(parts)
    rows = (key[:at] for at, letter in enumerate(key) if letter == ".")
    return bool(any_solved and market.fed) or any(
        row in open_rows and open_rows[row] not in held for row in rows
    )


def _part_usage(part: Part, usage: Usage) -> Usage:
    return replace(usage, held=part.policy, roles=usage.roles.intersection(part.rules.roles))
