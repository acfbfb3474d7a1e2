"""Estimating a rate that is usually constant and sometimes changes."""

import math

_PRIOR_EVENTS = 100.0
_SURPRISE_SQUARED = 3.0**2  # standard errors
_WORTH_SAYING = 0.01
_NO_TIME = 1e-300  # in place of 0, so that no events in it are a rate of 0


class Tracker:
    """Estimates a rate of events as its average since it was last seen to change.

    It keeps a long average and an exponentially weighted recent one. When the two differ by more
    than chance allows, it forgets the long one. So it grows precise in a steady market, and reacts
    quickly in a moving one.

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
    def high(self) -> float:
        """The rate for which promises must hold. Unlike a `Forecaster`, it adds no margin."""
        return self.announced

    def observe(self, events: float, time: float) -> None:
        """Take in ``events`` that were counted during ``time``."""
        if time <= 0:
            return
        keep = self._keep
        self._recent_events = keep * self._recent_events + events
        self._recent_time = keep * self._recent_time + time
        expected = self.rate * self._recent_time
        surprise = self._recent_events - expected
        if surprise * surprise > _SURPRISE_SQUARED * (expected + 1) / (1 + keep):
            self._events, self._time = self._recent_events, self._recent_time
            self._weigh_latest(events, time)
        else:
            self._events += events
            self._time += time
        rate, announced = self.rate, self.announced
        moved = abs(rate - announced)
        if moved > _WORTH_SAYING * announced and moved > self.error / 2 * announced:
            self.announced = max(rate, 1e-3 * announced)

    def _weigh_latest(self, events: float, time: float) -> None:
        """After a sudden change even the recent average is stale, so keep only the last period."""
        expected = self.rate * time
        if (events - expected) ** 2 > _SURPRISE_SQUARED * (expected + 1):
            self._events = self._recent_events = events
            self._time = self._recent_time = time
