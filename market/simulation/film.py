"""The data for the animated map of one replication: mean flows by frame, and traced events."""

import math
from contextlib import closing
from functools import cache
from itertools import product
from typing import TypedDict

import numpy as np

from analytics.charts.theme import PALETTE
from analytics.distributions import Floats
from analytics.events import EVENTS
from analytics.ledger import Period, split_reading, widen_reading
from analytics.threads import one_thread
from market.base.units import decision_in_words, using
from market.base.wording import text
from market.model.core import Decision
from market.model.market_model import MarketModel, Replica
from market.model.run_spec import RunSpec
from market.scenario.scenario import units_of
from policies.layout import Facility, Layout, Stream

MOST_NODES = 24  # of each sort; the rest are drawn as one
MOST_EVENTS = 30_000  # in all windows together
_WINDOWS, _FRAMES, _MOST_MARKS = 6, 168, 200
_EVENTS_PER_VISIT = 5
_STEADY_CUSTOMERS = (1_200, 5_000)  # six for each server, within these
_MEMBERSHIP_LETTERS = 300_000  # facilities times frames


class Source(TypedDict):
    """A stream, or several that share a label."""

    name: str
    colour: str
    retries: bool


class Place(TypedDict):
    """A facility; or ``several``, such as a network's providers."""

    name: str
    several: bool
    servers: int


class Links(TypedDict):
    """How sources and places are joined from a time on.

    Attributes:
        uses: The places of each source.
        onward: A source, the one to which it sends its served, and their share.
        apart: For each facility, 1 if it is a provider who is no member.
    """

    time: float
    uses: list[list[int]]
    onward: list[tuple[int, int, float]]
    overflow: list[tuple[int, int]]
    apart: str


class Frame(TypedDict):
    """Means over the stretch that ends at ``time``.

    Attributes:
        sources: The rates of those who joined, were served and were lost; and the numbers who
            waited and who were about to retry.
        places: The servers who were busy, and who were on duty.
    """

    time: float
    sources: list[list[float]]
    places: list[list[float]]


class Window(TypedDict):
    """A stretch of the trace: its rows one after another, with times since the ``start``."""

    start: float
    end: float
    events: list[float]


class Mark(TypedDict):
    """A decision, or trouble that lasts ``until`` some time."""

    time: float
    until: float | None
    sort: str
    words: str


class Film(TypedDict):
    """All that the map draws. ``streams`` and ``facilities`` give the source or place of each."""

    start: float
    end: float
    steady: bool
    events: tuple[str, ...]
    sources: list[Source]
    places: list[Place]
    streams: list[int]
    facilities: list[int]
    links: list[Links]
    frames: list[Frame]
    busiest: float
    windows: list[Window]
    marks: list[Mark]


@cache
def _colours(count: int) -> list[str]:
    """Return the palette's colours, and then each time the one that is furthest from all before."""
    chosen = [list(bytes.fromhex(each[1:])) for each in PALETTE[:-1]]  # the last is too pale
    options = np.array([x for x in product(range(0, 256, 32), repeat=3) if sum(x) < 520])
    while len(chosen) < count:
        gaps = np.linalg.norm(options[:, None] - chosen, axis=2).min(axis=1)
        chosen.append(options[gaps.argmax()].tolist())
    return ["#" + bytes(each).hex() for each in chosen]


def _source_name(stream: Stream) -> str:
    return stream.label or stream.name


def _place_name(facility: Facility) -> str:
    return facility.name.rstrip("0123456789 ") + "s" if facility.provider else facility.name


def _in_words(decision: Decision) -> str:
    key, after = decision.decision, decision.after
    value = decision_in_words(key, after) if isinstance(after, int | float) else text(after, 4)
    return f"{decision.agent} set {key.replace('_', ' ')} to {value}: {decision.why}"


def _grouped(names: list[str], rest: str) -> tuple[list[str], list[int]]:
    """Return the distinct names, with one for all beyond the limit, and the place of each name."""
    ranks = {name: min(at, MOST_NODES - 1) for at, name in enumerate(dict.fromkeys(names))}
    shown = list(ranks)[:MOST_NODES]
    if (more := len(ranks) - MOST_NODES) > 0:
        shown[-1] = f"{more + 1:,} more {rest}"
    return shown, [ranks[name] for name in names]


class Camera:
    """Records frames and windows of events from a model as it runs.

    Streams and facilities that are added during the run do not move the earlier ones on the map.
    """

    def __init__(self, model: MarketModel) -> None:
        self._model, self._reading, self._width = model, model.reading, len(model.layout.streams)
        self._layout: Layout | None = None
        self._opened = self._most = 0.0
        self._busiest = 0.0
        self.links: list[Links] = []
        self.frames: list[Frame] = []
        self.windows: list[Window] = []
        self._look()

    def _look(self) -> None:
        """Record how sources and places are linked, if the layout has changed that."""
        if (layout := self._model.layout) is self._layout:
            return
        self._layout, streams, facilities = layout, layout.streams, layout.facilities
        self._sources, self._of_stream = _grouped(list(map(_source_name, streams)), "streams")
        self._places, self._of_facility = _grouped(list(map(_place_name, facilities)), "facilities")
        uses: list[dict[int, None]] = [{} for _ in self._sources]
        onward: dict[tuple[int, int], float] = {}
        overflow: dict[tuple[int, int], None] = {}
        for source, stream in zip(self._of_stream, streams, strict=True):
            own = stream.facilities or [
                at for at, each in enumerate(facilities) if each.group == stream.group
            ]
            if not own and (before := self.links[-1]["uses"][source:] if self.links else []):
                uses[source] |= dict.fromkeys(before[0])  # its group has no member just now
            uses[source] |= dict.fromkeys(self._of_facility[at] for at in own)
            if stream.onward:
                for to, chance in zip(stream.onward.streams, stream.onward.chances, strict=True):
                    onward[source, self._of_stream[to]] = chance
            if stream.overflow is not None:
                overflow[source, self._of_stream[stream.overflow]] = None
        apart = "".join("01"[each.provider and each.group is None] for each in facilities)
        links: Links = {
            "time": self._model.now,
            "uses": list(map(list, uses)),
            "onward": [(*pair, chance) for pair, chance in onward.items() if chance],
            "overflow": list(overflow),
            "apart": apart.rstrip("0"),
        }
        if not self.links or links != self.links[-1] | {"time": links["time"]}:
            self.links.append(links)

    def take_frame(self) -> None:
        """Record the mean flows since the last frame."""
        self._look()
        model, streams, facilities = self._model, len(self._of_stream), len(self._of_facility)
        before = self._reading
        if len(before) < len(model.reading):
            before = widen_reading(before, self._width, streams, facilities)
        grown = Period(before[0], model.now, *split_reading(model.reading - before, streams), {})
        self._reading, self._width = model.reading, streams

        def means(groups: list[int], *columns: Floats) -> list[list[float]]:
            numbers = np.array(groups)
            sums = np.maximum([np.bincount(numbers, each) for each in columns], 0)
            rates = (sums.T / (grown.length or math.inf)).tolist()
            return [[float(f"{each:.3g}") for each in own] for own in rates]

        of = grown.column
        lost, waiting = of("abandoned") + of("rejected"), (of("queue_time"), of("orbit_time"))
        sources = means(self._of_stream, of("admitted"), of("served"), lost, *waiting)
        places = means(self._of_facility, of("busy_time"), of("staffed_time"))
        self._busiest = max(self._busiest, *(max(each[:3]) for each in sources))
        self.frames.append({"time": model.now, "sources": sources, "places": places})

    def open_window(self, events: int) -> None:
        """Start to trace the present state and about so many events, unless the state is huge."""
        self.close_window()
        model = self._model
        counters = Period(0, 0, *split_reading(model.reading, len(model.layout.streams)), {})
        present = counters.count("present", range(len(model.layout.streams)))
        opening = present + sum(each.most_servers for each in model.layout.facilities)
        if opening < MOST_EVENTS / 2:
            self._opened, self._most = model.now, min(opening + events, MOST_EVENTS)
            model.engine.start_trace(int(self._most))

    def close_window(self) -> bool:
        """Store the open trace, if any, and return whether it is complete up to the present."""
        if not self._most:
            return False
        events: Floats = self._model.engine.end_trace()
        end, full, self._most = self._model.now, len(events) >= self._most, 0
        if full:  # the events of its last moment may be incomplete
            events = events[events[:, 0] < events[-1, 0]]
            end = float(events[:, 0].max(initial=self._opened))
        flat = events.astype(int).ravel().tolist()
        digits = 7 - math.floor(math.log10(end - self._opened or 1.0))
        flat[:: events.shape[1]] = (events[:, 0] - self._opened).round(digits).tolist()
        if len(events) or not full:
            self.windows.append({"start": self._opened, "end": end, "events": flat})
        return not full

    def film(self, start: float) -> Film:
        """Return all that has been recorded, from ``start`` until now."""
        self._look()
        model, layout = self._model, self._model.layout
        retrying = {
            at for at, x in zip(self._of_stream, layout.streams, strict=True) if x.retry_rate
        }
        sizes = np.bincount(self._of_facility)
        providers = {
            at for at, x in zip(self._of_facility, layout.facilities, strict=True) if x.provider
        }
        staff = [[own[1] for own in each["places"]] for each in self.frames]
        log = model.log[:: max(-(-len(model.log) // _MOST_MARKS), 1)]
        return {
            "start": start,
            "end": model.now,
            "steady": not model.spec.moves,
            "events": EVENTS,
            "sources": [
                {
                    "name": name,
                    "colour": _colours(len(self._sources))[at],
                    "retries": at in retrying,
                }
                for at, name in enumerate(self._sources)
            ],
            "places": [
                {
                    "name": name,
                    "several": bool(sizes[at] > 1 or at in providers),
                    "servers": math.ceil(max((x[at] for x in staff if at < len(x)), default=1)),
                }
                for at, name in enumerate(self._places)
            ],
            "streams": self._of_stream,
            "facilities": self._of_facility,
            "links": self.links,
            "frames": self.frames,
            "busiest": self._busiest or 1.0,
            "windows": self.windows,
            "marks": [
                {"time": each.time, "until": None, "sort": "decision", "words": _in_words(each)}
                for each in log
            ],
        }


@one_thread()
def film_of(spec: RunSpec) -> Film:
    """Return the first replication: all of a market that moves, and the start of a steady one."""
    layout, end = spec.first_layout, spec.horizon
    asked = [each for each in (spec.scenario.run.trace or ())[:1] if each < end]
    if not spec.moves:
        wanted = np.clip(6 * sum(x.most_servers for x in layout.facilities), *_STEADY_CUSTOMERS)
        end *= min(float(wanted / max(spec.customers, 1)), 1.0)
        end = min(end + sum(asked), spec.horizon)
    count = int(np.clip(_MEMBERSHIP_LETTERS / len(layout.facilities), 2 * _WINDOWS, _FRAMES))
    times = np.linspace(0, end, count + 1)
    few = _EVENTS_PER_VISIT * spec.customers * end / spec.horizon <= MOST_EVENTS
    starts = {0.0, *asked, *([] if few else times[: -1 : -(-count // _WINDOWS)].tolist())}
    with closing(Replica(spec, 0)) as model, using(units_of(spec.scenario)):
        camera, frames = Camera(model), set(times[1:].tolist())
        for time in sorted(starts | frames):
            if time:
                model.advance(np.array([time]))
            if time in frames:
                camera.take_frame()
            if model.engine.overloaded:
                break
            if time in starts:
                camera.close_window()
                kept = sum(len(each["events"]) for each in camera.windows) // 6
                if kept < MOST_EVENTS:
                    camera.open_window(MOST_EVENTS // len(starts))
        camera.close_window()
        if not camera.frames:
            camera.take_frame()
        camera.windows = [each for each in camera.windows if each["end"] > each["start"]]
        return camera.film(0.0)
