"""The facilities that online customers can be sent to."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from agents.floor.station import Station


class Group:
    """The members of a dispatch group that are available now, in a list with no gaps."""

    def __init__(self) -> None:
        self.available: list[Station] = []

    def add(self, station: Station) -> None:
        station.place = len(self.available)
        self.available.append(station)

    def discard(self, station: Station) -> None:
        last = self.available.pop()
        if last is not station:
            self.available[station.place] = last
            last.place = station.place
