"""Estimating a rate that is usually constant and sometimes changes."""

import math
from collections.abc import Sequence

import numpy as np

from analytics.distributions import Floats

_PRIOR_EVENTS = 100.0
_SURPRISE_SQUARED = 3.0**2  # standard errors
_WORTH_SAYING = 0.01
_NO_TIME = 1e-300  # in place of 0, so that no events in it are a rate of 0


class Tracker:
    """A rate of events, averaged over all the time since it was last seen to change.

    It keeps a long average and an exponentially weighted recent one. When the two differ by more
    than chance allows, it forgets the long one. So it grows precise while the world stands still
    and is quick when it moves.

    Attributes:
        announced: The estimate, updated only when it has moved enough to be worth acting on.
    """

    def __init__(self, belief: float, smoothing: float) -> None:
        self._keep = 1 - smoothing
        self._events, self._time = 0.0, _NO_TIME
        if belief:
            self._events, self._time = _PRIOR_EVENTS, _PRIOR_EVENTS / belief
        self._recent_events = self._recent_time = 0.0
        self.announced = belief

    @property
    def rate(self) -> float:
        return self._events / self._time

    @property
    def error(self) -> float:
        """The standard error as a share of the rate, were the events Poisson."""
        return 1 / math.sqrt(self._events) if self._events > 1 else 1.0

    @property
    def state(self) -> tuple[float, ...]:
        """The long events and time, the recent events and time, and what is announced."""
        return self._events, self._time, self._recent_events, self._recent_time, self.announced

    @state.setter
    def state(self, state: tuple[float, ...]) -> None:
        self._events, self._time, self._recent_events, self._recent_time, self.announced = state

    def observe(self, events: float, time: float) -> None:
        """Take in ``events`` that were counted during ``time``."""
        if time <= 0:
            return
        keep = self._keep
        self._recent_events = keep * self._recent_events + events
        self._recent_time = keep * self._recent_time + time
        expected = self._events / self._time * self._recent_time
        surprise = self._recent_events - expected
        if surprise * surprise > _SURPRISE_SQUARED * (expected + 1) / (1 + keep):
            self._events, self._time = self._recent_events, self._recent_time
            self._weigh_latest(events, time)
        else:
            self._events += events
            self._time += time
        rate, announced = self._events / self._time, self.announced
        moved = abs(rate - announced)
        if moved > _WORTH_SAYING * announced and moved > self.error / 2 * announced:
            self.announced = max(rate, 1e-3 * announced)

    def _weigh_latest(self, events: float, time: float) -> None:
        """After a sudden change even the recent average is stale, so keep only the last period."""
        expected = self.rate * time
        if (events - expected) ** 2 > _SURPRISE_SQUARED * (expected + 1):
            self._events = self._recent_events = events
            self._time = self._recent_time = time


class Trackers:
    """Rows of ``width`` rates, each estimated exactly as by a `Tracker`, but on arrays."""

    def __init__(self, width: int, smoothing: float) -> None:
        self._keep = 1 - smoothing
        self._state = np.empty((5, 0, width))

    def extend(self, rows: Sequence[Sequence[Tracker]]) -> None:
        """Add rows that go on from where those trackers are."""
        added = np.array([[each.state for each in row] for row in rows], float)
        self._state = np.concatenate([self._state, added.transpose(2, 0, 1)], axis=1)

    def hand_back(self, rows: Sequence[Sequence[Tracker]]) -> None:
        """Let the trackers from which the rows began go on from where the rows are."""
        for row, states in zip(rows, self._state.transpose(1, 2, 0).tolist(), strict=True):
            for tracker, state in zip(row, states, strict=True):
                tracker.state = tuple(state)

    def observe(self, rows: slice, events: Floats, time: Floats) -> tuple[Floats, Floats, Floats]:
        """Take in ``events`` where ``time`` is above 0.

        Returns:
            The rates of those rows, their errors, and what is announced.
        """
        long_events, long_time, recent_events, recent_time, announced = self._state[:, rows]
        seen = time > 0
        events, time = events * seen, time * seen
        np.copyto(recent_events, self._keep * recent_events + events, where=seen)
        np.copyto(recent_time, self._keep * recent_time + time, where=seen)
        expected = long_events / long_time * recent_time
        long_events += events
        long_time += time
        allowed = _SURPRISE_SQUARED * (expected + 1) / (1 + self._keep)
        changed = seen & ((recent_events - expected) ** 2 > allowed)
        if np.count_nonzero(changed):
            expected = recent_events / np.maximum(recent_time, _NO_TIME) * time
            sudden = changed & ((events - expected) ** 2 > _SURPRISE_SQUARED * (expected + 1))
            np.copyto(recent_events, events, where=sudden)
            np.copyto(recent_time, time, where=sudden)
            np.copyto(long_events, recent_events, where=changed)
            np.copyto(long_time, recent_time, where=changed)
        rates, errors = long_events / long_time, 1 / np.sqrt(np.maximum(long_events, 1.0))
        moved = np.abs(rates - announced) > np.maximum(errors / 2, _WORTH_SAYING) * announced
        np.copyto(announced, np.maximum(rates, 1e-3 * announced), where=seen & moved)
        return rates, errors, announced
