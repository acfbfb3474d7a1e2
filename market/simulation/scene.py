"""A layout as the map draws it: streams grouped into sources, and facilities into places."""

from typing import TypedDict

import numpy as np

from agents.strategic.platform_operator import PlatformOperator
from analytics.distributions import Floats
from market.model.core import ModelCore
from market.simulation.exits import Exits
from policies.layout import Facility, Layout

MOST_NODES = 24  # of each sort; the rest are drawn as one


class Links(TypedDict):
    """How sources and places are joined from a time on.

    Attributes:
        uses: The places of each source.
        onward: A source, the one to which it sends its served, and their share.
        apart: For each facility, 1 if it is a provider who is no member.
        reasons: For each source, why its customers are ``balked`` and ``rejected``.
    """

    time: float
    uses: list[list[int]]
    onward: list[tuple[int, int, float]]
    overflow: list[tuple[int, int]]
    apart: str
    reasons: list[dict[str, str]]


def _place_name(facility: Facility) -> str:
    return facility.name.rstrip("0123456789 ") + "s" if facility.provider else facility.name


def _grouped(names: list[str], rest: str) -> tuple[list[str], list[int]]:
    """Return the distinct names, with one for all beyond the limit, and the place of each name."""
    ranks = {name: min(at, MOST_NODES - 1) for at, name in enumerate(dict.fromkeys(names))}
    shown = list(ranks)[:MOST_NODES]
    if (more := len(ranks) - MOST_NODES) > 0:
        shown[-1] = f"{more + 1:,} more {rest}"
    return shown, [ranks[name] for name in names]


class Scene:
    """The sources and places of one layout. Rows that are added later do not move earlier ones.

    Attributes:
        source_of: The source of each stream, and ``place_of`` the place of each facility.
        apart: For each facility, whether it is a provider who is no member of its network.
    """

    def __init__(self, layout: Layout) -> None:
        self.layout, streams, facilities = layout, layout.streams, layout.facilities
        self.sources, self.source_of = _grouped([x.label or x.name for x in streams], "streams")
        self.places, self.place_of = _grouped(list(map(_place_name, facilities)), "facilities")
        self.apart = np.array([each.provider and each.group is None for each in facilities])
        self.exits = Exits(layout, self.source_of)

    def shows(self, layout: Layout) -> bool:
        """Return whether a layout has these very streams and facilities."""
        return layout.streams is self.layout.streams and layout.facilities is self.layout.facilities

    def links(self, time: float, before: Links | None) -> Links:
        """Return the links. A group that has no member just now keeps its place from ``before``."""
        facilities, source_of = self.layout.facilities, self.source_of
        uses: list[dict[int, None]] = [{} for _ in self.sources]
        onward: dict[tuple[int, int], float] = {}
        overflow: dict[tuple[int, int], None] = {}
        for source, stream in zip(source_of, self.layout.streams, strict=True):
            own = stream.facilities or [
                at for at, each in enumerate(facilities) if each.group == stream.group
            ]
            if not own and before and source < len(before["uses"]):
                uses[source] |= dict.fromkeys(before["uses"][source])
            uses[source] |= dict.fromkeys(self.place_of[at] for at in own)
            if stream.onward:
                for to, chance in zip(stream.onward.streams, stream.onward.chances, strict=True):
                    onward[source, source_of[to]] = chance
            if stream.overflow is not None:
                overflow[source, source_of[stream.overflow]] = None
        return {
            "time": time,
            "uses": list(map(list, uses)),
            "onward": [(*pair, chance) for pair, chance in onward.items() if chance],
            "overflow": list(overflow),
            "apart": "".join("01"[each] for each in self.apart.tolist()).rstrip("0"),
            "reasons": self.exits.reasons,
        }

    def shifts(self, start: float, end: float) -> list[float]:
        """Return the times strictly between two at which a roster changes."""
        times = [each.roster.times for each in self.layout.facilities if each.roster]
        return sorted({t for each in times for t in each[(start < each) & (each < end)].tolist()})

    def servers(self, time: float) -> list[int]:
        """Return the servers that each place has been given, as the log of decisions has them."""
        given = [x.roster.at(time) if x.roster else x.servers for x in self.layout.facilities]
        return [round(each) for each in np.bincount(self.place_of, given * ~self.apart).tolist()]

    def recruits(self, model: ModelCore) -> Floats:
        """Return how many more servers than it has the operator of each place wants."""
        lacking = np.zeros(len(self.places))
        for agent in model.strategists:
            if isinstance(agent, PlatformOperator) and agent.recruiter:
                at = agent.view.first_facility
                if agent.facility:
                    at = [each.name for each in self.layout.facilities].index(agent.facility)
                lacking[self.place_of[at]] += agent.recruiter.lacking(agent)
        return lacking
