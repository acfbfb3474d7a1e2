"""Windows of a running model's trace, and the whole stories of the customers who are in them.

A customer who is present when a window opens came earlier, and one who is present when it closes
leaves later. So the trace runs on between windows, and the events of those customers are kept.
"""

import math
from dataclasses import dataclass

import numpy as np

from analytics.distributions import Floats
from analytics.events import ARRIVED, MOVED, TRACE_FIELDS
from analytics.ledger import STREAM_COUNTERS, split_reading
from market.model.core import ModelCore

MOST_EVENTS = 30_000  # in all windows together
_MOST_PRESENT = _MOST_STORY_EVENTS = MOST_EVENTS // 2
_ROOM = 500_000  # events between two calls of `collect`
_TIME, _EVENT, _CUSTOMER = map(TRACE_FIELDS.index, ("time", "event", "customer"))
_NO_EVENTS = np.empty((0, len(TRACE_FIELDS)))


@dataclass(eq=False)
class Clip:
    """A stretch of the trace. It begins with an event for everyone who is present.

    Attributes:
        most: The events at which it is full.
        followed: The customers who were present at its start or, once it is closed, its end.
        complete: False if it had to end before it was closed.
    """

    start: float
    end: float
    events: Floats
    most: int
    followed: Floats
    complete: bool = True


def flattened(events: Floats, start: float, span: float) -> list[float]:
    """Return events one after another, with times since ``start`` rounded to suit a ``span``."""
    flat: list[float] = events.astype(int).ravel().tolist()
    digits = 7 - math.floor(math.log10(span or 1.0))
    flat[:: len(TRACE_FIELDS)] = (events[:, _TIME] - start).round(digits).tolist()
    return flat


def _of_customers(events: Floats) -> Floats:
    return events[events[:, _CUSTOMER] >= 0]


def _before_last_moment(events: Floats) -> Floats:
    """Return a trace that was cut short without its last moment, which may lack events."""
    return events[events[:, _TIME] < events[-1, _TIME]]


def _unfinished(events: Floats) -> Floats:
    """Return the customers whose last event is not the end of a visit."""
    backwards = _of_customers(events)[::-1]
    last = backwards[np.unique(backwards[:, _CUSTOMER], return_index=True)[1]]
    return last[(last[:, _EVENT] == ARRIVED) | (last[:, _EVENT] >= MOVED), _CUSTOMER]


class Recorder:
    """Traces a model from now on, unless it rests or the floor is too crowded to be drawn.

    Attributes:
        clips: Those that are kept, in order. The last may be open.
        open: The one that is being recorded, if any.
    """

    def __init__(self, model: ModelCore) -> None:
        self._model = model
        self.clips: list[Clip] = []
        self.open: Clip | None = None
        self._log = _NO_EVENTS  # of those who are present or followed
        self._opening: Floats | None = None  # of the running trace
        self.collect()

    def collect(self) -> None:
        """Take in the events since the last call, and go on tracing."""
        events, complete = _NO_EVENTS, False
        if self._opening is not None:
            traced = self._model.engine.end_trace()
            complete, events = len(traced) < _ROOM, traced[len(self._opening) :]
            events = events if complete else _before_last_moment(events)
        if self.open:
            self._extend(self.open, events, complete)
        self._opening = self._start_trace()
        present = _of_customers(_NO_EVENTS if self._opening is None else self._opening)
        log = np.vstack([self._log, events])
        log = log[np.isin(log[:, _CUSTOMER], np.append(present[:, _CUSTOMER], self._followed()))]
        if not complete or len(log) > _ROOM:  # a story with a gap starts again from the present
            log = np.vstack([log[~np.isin(log[:, _CUSTOMER], _unfinished(log))], present])
        self._log = log

    def rest(self) -> None:
        """Stop tracing until the next `collect`, unless a clip or a story is under way."""
        if self._opening is not None and not (self.open or self.is_following):
            self._model.engine.end_trace()
            self._opening = None

    @property
    def is_following(self) -> bool:
        """Whether a customer of some clip was still present at the last `collect`."""
        return bool(np.isin(_unfinished(self._log), self._followed()).any())

    def open_clip(self, events: int) -> Clip | None:
        """Straight after `collect`, begin a clip of about so many events, if there is a trace."""
        self.close_clip()
        if (opening := self._opening) is not None:
            now, most = self._model.now, min(len(opening) + events, MOST_EVENTS)
            self.open = Clip(now, now, opening, most, _of_customers(opening)[:, _CUSTOMER])
            self.clips.append(self.open)
        return self.open

    def close_clip(self) -> None:
        """End the open clip, if any, with what has been collected."""
        if clip := self.open:
            clip.followed = np.union1d(clip.followed, _unfinished(clip.events))
        self.open = None

    def stories(self) -> Floats:
        """Return every event of the followed customers. If there are too many, the longest go."""
        log = self._log[np.isin(self._log[:, _CUSTOMER], self._followed())]
        customers, lengths = np.unique(log[:, _CUSTOMER], return_counts=True)
        order = np.argsort(lengths, kind="stable")
        told = customers[order][lengths[order].cumsum() <= _MOST_STORY_EVENTS]
        return log[np.isin(log[:, _CUSTOMER], told)]

    def _followed(self) -> Floats:
        return np.concatenate([np.empty(0), *(each.followed for each in self.clips)])

    def _extend(self, clip: Clip, events: Floats, complete: bool) -> None:
        if len(events) > (room := clip.most - len(clip.events)):
            events, complete = _before_last_moment(events[: room + 1]), False
        clip.events, clip.end = np.vstack([clip.events, events]), self._model.now
        if not complete:
            clip.end, clip.complete = float(clip.events[:, _TIME].max(initial=clip.start)), False
            self.close_clip()

    def _start_trace(self) -> Floats | None:
        layout = self._model.layout
        streams, _ = split_reading(self._model.reading, len(layout.streams))
        present = streams[:, STREAM_COUNTERS.index("present")].sum()
        if present + sum(each.most_servers for each in layout.facilities) >= _MOST_PRESENT:
            return None
        return self._model.engine.start_trace(_ROOM)
