"""The keys of a marketplace."""

from collections.abc import Callable, Collection, Iterable, Iterator
from functools import cached_property
from typing import Self

from pydantic import PrivateAttr, SerializeAsAny, model_serializer, model_validator

from analytics.errors import InputError
from market.base import limits
from market.base.messages import suggest
from market.kinds.marketplace import unused
from market.kinds.marketplace.parts import Part, read_part
from market.kinds.marketplace.rows import FacilityRow, Prices, Servers, StreamRow
from market.schema.document import Document
from market.schema.fields import (
    CUSTOMER_KEYS,
    Name,
    Section,
    Variability,
    key,
    unique_names,
)
from market.schema.usage import Unused, Usage


def _read_parts(rows: object) -> object:
    return [read_part(row) for row in rows] if isinstance(rows, list) else rows


class Market(Variability):
    """Your own streams and facilities, and any of the other kinds as parts, freely linked."""

    streams: list[StreamRow] = key(
        "One table for each class of customers.",
        [],
        label="streams",
        link="of",
        max_length=limits.ROWS,
    )
    facilities: list[FacilityRow] = key(
        "One table for each facility.", [], label="facilities", link="at", max_length=limits.ROWS
    )
    parts: list[SerializeAsAny[Part]] = key(
        "One table for each market that is solved as its kind is.",
        [],
        label="parts",
        link="at",
        max_length=50,
    )

    _inherited: dict[str, list[set[str]]] = PrivateAttr(default_factory=dict)

    @model_validator(mode="wrap")
    @classmethod
    def _prepare(cls, values: object, validate: Callable[[object], Self]) -> Self:
        """Hand the market's variability down to its rows, and read each part by its kind."""
        if not isinstance(values, dict):
            return validate(values)
        values, inherited = dict(values), {}
        for table in ("streams", "parts"):
            if isinstance(rows := values.get(table, []), list):
                inherited[table] = [_left_to_market(row) for row in rows]
                values[table] = [
                    {name: values[name] for name in names & set(values)} | row if names else row
                    for row, names in zip(rows, inherited[table], strict=True)
                ]
        market = validate(values | {"parts": _read_parts(values["parts"])})
        market._inherited = inherited
        return market

    @model_serializer(mode="wrap")
    def _as_written(self, dump: Callable[[Self], Document]) -> Document:
        """Leave out what rows inherit, so that they go on following the market's keys."""
        document = dump(self)
        for table, rows in self._inherited.items():
            for row, names in zip(document.get(table, ()), rows, strict=False):
                for name in names:
                    row.pop(name, None)
        return document

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not (self.streams or self.parts):
            raise InputError("streams: there are no customers. Add a [[market.streams]] table.")
        parts = [part.name for part in self.parts]
        unique_names("streams", [row.name for row in self.streams] + parts)
        unique_names("facilities", [row.name for row in self.facilities] + parts)
        if sum(row.servers for row in self.facilities if row.servers != "best") > limits.SERVERS:
            raise InputError(
                f"facilities: they have over {limits.SERVERS:,} servers, which is the limit."
            )
        names = dict.fromkeys(row.name for row in self.facilities)
        for stream in self.streams:
            _check_destination(stream, self.groups if stream.group else names)
        for facility in self.facilities:
            users = sorted(stream.name for stream in self.users(facility))
            if any(sorted(order) != users for order in facility.orders or ()):
                raise InputError(
                    f"facilities.{facility.name}.orders: each must name, once, {', '.join(users)}."
                )
        self._check_links()
        return self

    def _check_links(self) -> None:
        doors = [stream.name for stream in self.streams if stream.arrival_times is None]
        doors += [door for part in self.parts for door in part.doors]
        overflows: dict[str, str | None] = {}
        for table, rows in (("streams", self.streams), ("parts", self.parts)):
            for row in rows:
                for target in row.targets:
                    if target not in doors:
                        raise InputError(
                            f'{table}.{row.name}: nobody can be sent to "{target}". '
                            f"{suggest(target, doors)}"
                        )
                overflows |= dict.fromkeys(getattr(row, "doors", [row.name]), row.overflow)
        for start in overflows:
            at: str | None = start
            for _ in overflows:
                at = overflows.get(at or "")
            if at is not None:
                raise InputError(
                    f'streams: the overflow from "{start}" goes round in a circle. Break it.'
                )

    def check_demand(self, raised: Iterable[str]) -> None:
        """Refuse a stream whose rate was left out, or a rate of 0 where all are."""
        keys = set(raised)
        empty = [
            row
            for row in self.streams
            if not (row.arrival_rate or row.arrival_times)
            and f"streams.{row.name}.arrival_rate" not in keys
        ]
        deserted = len(empty) == len(self.streams) and not self.parts
        for row in empty:
            if row.name not in self.fed and (
                deserted or "arrival_rate" not in row.model_fields_set
            ):
                raise InputError(
                    f"streams.{row.name}.arrival_rate: nobody would come. Give a rate above 0, or "
                    "a change with to or values; a factor leaves 0 as it is."
                )

    def unused_keys(self, usage: Usage) -> Iterator[Unused]:
        return unused.unused_keys(self, usage)

    def plans_from(self, key: str, usage: Usage) -> bool:
        return unused.plans_from(self, key, usage)

    def responds_to(self, key: str) -> bool:
        return any(
            part.responds_to(own)
            for part in self.parts
            if (own := key.removeprefix(f"parts.{part.name}.")) != key or key in CUSTOMER_KEYS
        )

    def inherited(self, table: str) -> list[frozenset[str]]:
        """Return, for each row of ``streams`` or ``parts``, the keys that it takes from here."""
        return [frozenset(names) for names in self._inherited[table]]

    def users(self, facility: FacilityRow) -> list[StreamRow]:
        """Return the streams that can reach a facility, in the order of its lanes."""
        return self._users.get(("facility", facility.name), []) + self._users.get(
            ("group", facility.group), []
        )

    @cached_property
    def _users(self) -> dict[tuple[str, str | None], list[StreamRow]]:
        users: dict[tuple[str, str | None], list[StreamRow]] = {}
        for stream in self.streams:
            for name in stream.facilities or [stream.group or ""]:
                users.setdefault(("group" if stream.group else "facility", name), []).append(stream)
        return users

    @cached_property
    def open_rows(self) -> dict[str, str]:
        """For each facility with servers = "best", its name by its key and those of its streams."""
        return {
            key: row.name
            for row in self.facilities
            if row.servers == "best"
            for key in (f"facilities.{row.name}", *(f"streams.{s.name}" for s in self.users(row)))
        }

    @property
    def in_equilibrium(self) -> bool:
        own = any(row.joining == "equilibrium" for row in self.streams)
        return own or any(part.in_equilibrium for part in self.parts)

    @cached_property
    def groups(self) -> list[str]:
        return list(dict.fromkeys(row.group for row in self.facilities if row.group))

    @cached_property
    def fed(self) -> frozenset[str]:
        """The streams to which others send customers."""
        return frozenset(target for row in (*self.streams, *self.parts) for target in row.targets)


def _check_destination(stream: StreamRow, known: Collection[str]) -> None:
    field = "group" if stream.group else "facility"
    for wanted in stream.facilities or [stream.group or ""]:
        if wanted not in known:
            cure = suggest(wanted, known) if known else "Add it under [[market.facilities]]."
            raise InputError(
                f'streams.{stream.name}.{field}: there is no {field} "{wanted}". {cure}'
            )
    if stream.routed and stream.routing is None:
        raise InputError(
            f"streams.{stream.name}.routing: say how customers take one of the facilities. Choose "
            "from: random, shortest, shared."
        )


def _left_to_market(row: object) -> set[str]:
    """Return the keys that a row inherits. Those of service go together, or not at all."""
    if not isinstance(row, dict):
        return set()
    service = {name for name in CUSTOMER_KEYS if name.startswith("service")}
    return set(CUSTOMER_KEYS) - set(row) - (service if service & set(row) else set())


class Held(Section):
    """A marketplace's decisions. Each part has a policy table of its own."""

    servers: dict[Name, Servers] | None = key(
        "Servers by facility, in place of what [market] says.",
        None,
        label="number of servers",
        unit="servers",
        link="at",
    )
    price: dict[Name, Prices] | None = key(
        "Prices by stream, likewise.", None, label="price", unit="money", link="of"
    )
