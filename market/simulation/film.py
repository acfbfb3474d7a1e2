"""The data for the animated map of one replication: mean flows by frame, and traced events."""

import math
from collections import Counter
from contextlib import closing
from functools import cache
from itertools import product
from typing import TypedDict

import numpy as np

from analytics.charts.theme import PALETTE
from analytics.events import EVENTS
from analytics.ledger import Period, split_reading
from analytics.threads import one_thread
from market.base.labels import place_label
from market.base.units import using
from market.model.market_model import MarketModel, Replica
from market.model.run_spec import RunSpec
from market.scenario.scenario import units_of
from market.simulation.loops.recorder import LoopRecorder
from market.simulation.recorder import MOST_EVENTS, Clip, Recorder, flattened
from market.simulation.scene import MOST_NODES, Links, Scene

_WINDOWS, _FRAMES = 6, 168
_EVENTS_PER_VISIT = 5
_STEADY_CUSTOMERS = (1_200, 5_000)  # six for each server, within these
_MEMBERSHIP_LETTERS = 300_000  # facilities times frames
_LEAD_CUSTOMERS = 20_000  # who are traced before a window, for the stories of those who stay
_LAST_STORIES = 6  # times that the clock runs on after a film, each twice as far, for them to end
_SHOT_EVENTS = 120  # in a live frame with more, single customers cannot be followed
_SHOTS_REMEMBERED = 4  # a browser that misses a few live frames still gets the end of a story

Left = dict[str, list[int]]  # for each reason, how many of each source have left since time 0
Staff = tuple[float, list[int], list[int]]  # from a time on, each place's servers and recruits


class Source(TypedDict):
    """A stream, or several that share a label. Its ``short`` name leaves out its part."""

    name: str
    short: str
    colour: str
    retries: bool


class Place(TypedDict):
    """A facility; or ``several``, such as a network's providers."""

    name: str
    several: bool
    servers: int


class Frame(TypedDict):
    """Means over the stretch that ends at ``time``.

    Attributes:
        sources: The rates of those who joined, were served and were lost; and the numbers who
            waited and who were about to retry.
        places: The servers who were busy, and who were on duty; the providers outside the
            network, who are not among those; and the servers who were being recruited.
        left: As it stands at ``time``.
    """

    time: float
    sources: list[list[float]]
    places: list[list[float]]
    left: Left


class Window(TypedDict):
    """A stretch of the trace: its rows one after another, with times since the ``start``.

    Attributes:
        left: As it stands at the start.
    """

    start: float
    end: float
    events: list[float]
    left: Left
    staff: list[Staff]


class Film(TypedDict):
    """All that the map draws. ``streams`` and ``facilities`` give the source or place of each.

    Attributes:
        stories: Like a window's events, but since the film's start: all those of each customer
            who was present when a window opened or closed.
    """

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
    stories: list[float]


@cache
def _colours(count: int) -> list[str]:
    """Return the palette's colours, and then each time the one that is furthest from all before."""
    chosen = [list(bytes.fromhex(each[1:])) for each in PALETTE[:-1]]  # the last is too pale
    options = np.array([x for x in product(range(0, 256, 32), repeat=3) if sum(x) < 520])
    while len(chosen) < count:
        gaps = np.linalg.norm(options[:, None] - chosen, axis=2).min(axis=1)
        chosen.append(options[gaps.argmax()].tolist())
    return ["#" + bytes(each).hex() for each in chosen]


def _rounded(means: np.ndarray) -> list[list[float]]:
    return [[float(f"{each:.3g}") for each in own] for own in np.maximum(means, 0).tolist()]


class Camera:
    """Records frames, and windows of events, from a model as it runs."""

    def __init__(self, model: MarketModel) -> None:
        self._model, self._scene = model, Scene(model.layout)
        self.recorder, self._units = Recorder(model), units_of(model.spec.scenario)
        self._links = [self._scene.links(model.now, None)]
        self._frames: list[Frame] = []
        self._openings: dict[Clip, tuple[Left, list[Staff]]] = {}
        self._left = Counter[tuple[str, int]]()
        self._source_sums, self._place_sums = np.zeros((MOST_NODES, 5)), np.zeros((MOST_NODES, 4))
        self._counters = split_reading(model.reading, len(model.layout.streams))
        self._recruits = self._scene.recruits(model)
        self._looked = self._framed = model.now
        self._busiest = 0.0
        model.before_running.append(self._look)

    def _look(self) -> None:
        """Count what has happened under the last layout, and take up the one now in force."""
        model, scene = self._model, self._scene
        counters = split_reading(model.reading, len(model.layout.streams))
        streams, facilities = (
            now[: len(before)] - before
            for now, before in zip(counters, self._counters, strict=True)
        )
        self._count(Period(self._looked, model.now, streams, facilities, {}))
        if self.recorder.open:
            for time in scene.shifts(self._looked, model.now):
                self._note_staff(self.recorder.open, time)
        if not scene.shows(model.layout):
            self._scene = Scene(model.layout)
        self._counters, self._looked = counters, model.now
        self._recruits = self._scene.recruits(model)
        if self.recorder.open:
            self._note_staff(self.recorder.open, model.now)
            if self._scene is not scene:
                self._note_links()

    def _count(self, period: Period) -> None:
        scene, of = self._scene, period.column
        lost = of("abandoned") + of("rejected")
        flows = of("admitted"), of("served"), lost, of("queue_time"), of("orbit_time")
        np.add.at(self._source_sums, scene.source_of, np.column_stack(flows))
        staffed, member = of("staffed_time"), ~scene.apart
        work = of("busy_time") * member, staffed * member, staffed * scene.apart
        np.add.at(self._place_sums[:, :3], scene.place_of, np.column_stack(work))
        self._place_sums[: len(scene.places), 3] += self._recruits * period.length
        self._left += scene.exits.count(period)

    def _note_links(self) -> None:
        links = self._scene.links(self._model.now, self._links[-1])
        if links != self._links[-1] | {"time": links["time"]}:
            self._links.append(links)

    def _note_staff(self, clip: Clip, time: float) -> None:
        _, staff = self._openings[clip]
        now = time, self._scene.servers(time), self._recruits.astype(int).tolist()
        if not staff or staff[-1][1:] != now[1:]:
            staff.append(now)

    def _left_so_far(self) -> Left:
        sources = range(len(self._scene.sources))
        return {why: [self._left[why, at] for at in sources] for why, _ in sorted(self._left)}

    def catch_up(self) -> None:
        """Take in the counters and the events up to the present."""
        self._look()
        self._note_links()
        self.recorder.collect()

    def take_frame(self) -> None:
        """Straight after `catch_up`, record the mean flows since the last frame."""
        now, scene = self._model.now, self._scene
        length = (now - self._framed) or math.inf
        sources = _rounded(self._source_sums[: len(scene.sources)] / length)
        places = _rounded(self._place_sums[: len(scene.places)] / length)
        self._source_sums[:], self._place_sums[:], self._framed = 0, 0, now
        self._busiest = max(self._busiest, *(max(each[:3]) for each in sources))
        left = self._left_so_far()
        self._frames.append({"time": now, "sources": sources, "places": places, "left": left})

    def open_window(self, events: int) -> Clip | None:
        """Straight after `catch_up`, begin a window of the present and about so many events."""
        if clip := self.recorder.open_clip(events):
            self._openings[clip] = self._left_so_far(), []
            self._note_staff(clip, clip.start)
        return clip

    def take_shot(self) -> tuple[Film, bool]:
        """Return the film since the last shot, for a live map, and whether it has every event.

        If there are too many, its window shows only who is present at the end.
        """
        began, recorder = self._framed, self.recorder
        clip = recorder.open
        self.catch_up()
        self.take_frame()
        recorder.close_clip()
        traced = bool(clip and clip.complete)
        if not traced:
            recorder.clips = [each for each in recorder.clips if each is not clip]
            clip = self.open_window(0)
        with using(self._units):
            film = self.film(began, [clip] if clip else [])
        self._frames, self._links = [], self._links[-1:]
        recorder.clips = recorder.clips[-_SHOTS_REMEMBERED:]
        self._openings = {each: self._openings[each] for each in recorder.clips}
        self.open_window(_SHOT_EVENTS)
        return film, traced

    def _window(self, clip: Clip) -> Window:
        left, staff = self._openings[clip]
        return {
            "start": clip.start,
            "end": clip.end,
            "events": flattened(clip.events, clip.start, clip.end - clip.start),
            "left": left,
            "staff": [each for each in staff if each[0] <= clip.end],
        }

    def stories(self, start: float) -> list[float]:
        """Return the film's ``stories``, with times as exact as those of its shortest window."""
        spans = [each.end - each.start for each in self.recorder.clips]
        return flattened(self.recorder.stories(), start, min(filter(None, spans), default=0.0))

    def film(self, start: float, clips: list[Clip]) -> Film:
        """Return what has been recorded since ``start``, with a window for each clip."""
        model, scene, layout = self._model, self._scene, self._model.layout
        retrying = {
            at for at, x in zip(scene.source_of, layout.streams, strict=True) if x.retry_rate
        }
        sizes = np.bincount(scene.place_of)
        providers = {
            at for at, x in zip(scene.place_of, layout.facilities, strict=True) if x.provider
        }
        staff = [[own[1] + own[2] for own in each["places"]] for each in self._frames]
        return {
            "start": start,
            "end": model.now,
            "steady": not model.spec.moves,
            "events": EVENTS,
            "sources": [
                {
                    "name": place_label(name),
                    "short": place_label(name, owner=False),
                    "colour": _colours(len(scene.sources))[at],
                    "retries": at in retrying,
                }
                for at, name in enumerate(scene.sources)
            ],
            "places": [
                {
                    "name": place_label(name),
                    "several": bool(sizes[at] > 1 or at in providers),
                    "servers": math.ceil(max((x[at] for x in staff if at < len(x)), default=1)),
                }
                for at, name in enumerate(scene.places)
            ],
            "streams": scene.source_of,
            "facilities": scene.place_of,
            "links": self._links,
            "frames": self._frames,
            "busiest": self._busiest or 1.0,
            "windows": list(map(self._window, clips)),
            "stories": self.stories(start),
        }


@one_thread()
def film_of(spec: RunSpec) -> dict[str, object]:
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
    lead = _LEAD_CUSTOMERS * spec.horizon / max(spec.customers, 1)
    leads = {start: max(start - lead, 0.0) for start in starts}
    with closing(Replica(spec, 0)) as model, using(units_of(spec.scenario)):
        camera, frames = Camera(model), set(times[1:].tolist())
        recorder, loops = camera.recorder, LoopRecorder(model)
        for time in sorted({*starts, *frames, *leads.values()}):
            if time:
                model.advance(np.array([time]))
            camera.catch_up()
            if time in frames or model.engine.overloaded:
                camera.take_frame()
                loops.take()
            if model.engine.overloaded:
                break
            if time in starts:
                recorder.close_clip()
                if sum(len(each.events) for each in recorder.clips) < MOST_EVENTS:
                    camera.open_window(MOST_EVENTS // len(starts))
            if not any(early <= time < start for start, early in leads.items()):
                recorder.rest()
        recorder.close_clip()
        film = camera.film(0.0, [each for each in recorder.clips if each.end > each.start])
        shown = loops.shown()
        for further in (times[1] * 2.0 ** np.arange(1, _LAST_STORIES + 1)).tolist():
            if recorder.is_following and model.now < spec.horizon and not model.engine.overloaded:
                model.advance(np.array([min(end + further, spec.horizon)]))
                camera.catch_up()
        return {**film, **shown, "stories": camera.stories(0.0)}
