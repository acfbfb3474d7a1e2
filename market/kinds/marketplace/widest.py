"""A marketplace laid out with every mechanism that its varying keys could switch on."""

from __future__ import annotations

from typing import TYPE_CHECKING, TypeVar, get_args

from market.kinds.marketplace.floor import Floor
from market.kinds.marketplace.rows import FacilityRow, StreamRow
from market.schema.usage import Usage
from policies.adaptive.state import Policy
from policies.layout import Facility, Stream
from policies.rules import ENDLESS_ROOM

if TYPE_CHECKING:
    from market.kinds.marketplace.schema import Market

Row = TypeVar("Row", StreamRow, FacilityRow)

# For each key that switches a mechanism on, the value that gives the most other keys an effect.
_SWITCHED_ON = {
    "arrival_rate": 1.0,
    "patience": 1.0,
    "retry_rate": 1.0,
    "deadline": 1.0,
    "routing": "random",
    "admit_below": ENDLESS_ROOM,
    "threshold": 2,
    "batch": 2,
}
_DISCIPLINES = set(get_args(FacilityRow.model_fields["discipline"].annotation))


class Widest:
    """The layout in which each key that ``[[changes]]`` or an experiment varies is switched on.

    A key that has no effect here has none in any case or at any time.

    Attributes:
        places: The facilities that each stream can reach, by its name.
        queueing: The streams that queue at each facility, by its name.
    """

    def __init__(self, market: Market, usage: Usage) -> None:
        self.market, self.usage = market, usage
        self._usages = {
            row.name: usage.within(f"streams.{row.name}", inherited)
            for row, inherited in zip(market.streams, market.inherited("streams"), strict=True)
        }
        self.places: dict[str, list[FacilityRow]] = {row.name: [] for row in market.streams}
        self.queueing: dict[str, list[StreamRow]] = {}
        for facility in market.facilities:
            self.queueing[facility.name] = [row for row in market.users(facility) if row.facility]
            for row in market.users(facility):
                self.places[row.name].append(facility)
        widened = market.model_construct(
            streams=[self._switched_on(row) for row in market.streams],
            facilities=[self._switched_on(row) for row in market.facilities],
        )
        # No need depends on a price. The fewer the servers, the sooner customers wait.
        decisions = {f"price.{row.name}": 0 for row in market.streams}
        decisions |= {f"servers.{name}": size for name, size in (usage.held.servers or {}).items()}
        decisions |= {f"servers.{x.name}": 0 for x in market.facilities if self.servers_vary(x)}
        self._floor = Floor(widened, Policy(decisions))
        self.layout = self._floor.layout

    def _switched_on(self, row: Row) -> Row:
        keys = _SWITCHED_ON.keys() & type(row).model_fields.keys()
        return row.model_copy(update={x: _SWITCHED_ON[x] for x in keys if self.varies(row, x)})

    def stream(self, row: StreamRow) -> Stream:
        return self._floor.streams[row.name]

    def facility(self, row: FacilityRow) -> Facility:
        return self._floor.facilities[row.name]

    def usage_of(self, row: StreamRow | FacilityRow) -> Usage:
        if isinstance(row, StreamRow):
            return self._usages[row.name]
        return self.usage.within(f"facilities.{row.name}")

    def varies(self, row: StreamRow | FacilityRow, key: str) -> bool:
        return self.usage_of(row).varies(key)

    def servers_vary(self, row: FacilityRow) -> bool:
        return self.varies(row, "servers") or self.usage.varies(f"policy.servers.{row.name}")

    def disciplines(self, row: FacilityRow) -> set[str]:
        """Return the disciplines that a facility may have. No one of them is the widest."""
        return _DISCIPLINES if self.varies(row, "discipline") else {row.discipline}
