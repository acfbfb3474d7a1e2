"""The streams by which customers enter a marketplace's rows and parts, and their links."""

from dataclasses import replace

from analytics.caching import cached_by_identity
from analytics.ledger import Metric
from market.kinds.marketplace.accounts import journey_metrics
from market.kinds.marketplace.parts import Links
from market.kinds.marketplace.schema import Market
from policies.layout import Stream
from policies.rules import Referral

STREAMS_WITH_PERCENTILES = 24


class Door:
    """What a marketplace adds to one stream of its layout.

    Attributes:
        stream: The stream's number.
        changes: Its fields that the links set.
        histograms: The name of the histogram of its journeys, if they have one.
    """

    def __init__(self, name: str, stream: int, linked: bool, measured: bool) -> None:
        self._name, self.stream, self._linked, self._measured = name, stream, linked, measured
        self.changes: dict[str, object] = {"journeys": linked} if measured else {}
        self.histograms: tuple[str, ...] = ()
        self._last: tuple[Stream, Stream, list[Metric]] | None = None

    def link(self, row: Stream) -> tuple[Stream, list[Metric]]:
        """Return the stream with its links, and the metrics of its journeys."""
        if (last := self._last) is None or last[0] is not row:
            entered = bool(row.rate or row.replay)
            if last and entered == bool(last[0].rate or last[0].replay):
                metrics = last[2]
            elif self._measured:
                metrics = journey_metrics(self._name, self.stream, self._linked, entered)
            else:
                metrics = []
            last = self._last = row, replace(row, **self.changes), metrics
        return last[1], last[2]


@cached_by_identity(maxsize=4)
def doors_of(world: Market, starts: tuple[int, ...], histograms: int) -> list[Door]:
    """Return the doors, given each part's first stream and how many histograms there are."""
    places = {row.name: at for at, row in enumerate(world.streams)}
    links: dict[int, Links] = dict(enumerate(world.streams))
    for part, start in zip(world.parts, starts, strict=True):
        for at, name in enumerate(part.doors, start):
            places[name], links[at] = at, part
    doors = []
    for name, at in places.items():
        row, own_row, fed = links[at], at < len(world.streams), name in world.fed
        linked = bool(row.targets) or fed
        measured = own_row or (linked and not fed)
        doors.append(door := Door(name, at, linked, measured))
        if row.onward:
            targets = tuple(places[target] for target in row.onward)
            door.changes["onward"] = Referral(targets, tuple(row.onward.values()))
        if row.overflow:
            door.changes["overflow"] = places[row.overflow]
        if fed and not own_row:
            door.changes |= {"rate": 0.0, "demand_key": None}
        if measured and row.targets and len(places) <= STREAMS_WITH_PERCENTILES:
            door.changes["journey_histogram"] = histograms
            door.histograms = (f"journey_time.{name}",)
            histograms += 1
    return doors
