"""What the two engines have in common: their contract, and how a layout takes over."""

from __future__ import annotations

from abc import ABC, abstractmethod
from concurrent.futures import CancelledError
from dataclasses import dataclass
from threading import Event

import numpy as np

from analytics.distributions import Floats
from analytics.histogram import BINS
from analytics.ledger import RECORD_FIELDS
from market.engines.sources import (
    Arrivals,
    Seed,
    Source,
    arrival_source,
    new_sources,
    order_source,
)
from policies.layout import Facility, Layout, Stream


@dataclass(frozen=True)
class Bounds:
    """What one replication may use.

    Attributes:
        crowd: It stops as overloaded when more customers than this are present.
        retries: It also stops when they have retried more often than this.
        records: How many customers, from the first on, get a record.
        cancelled: Set by another thread to make it give up.
    """

    crowd: int = 100_000
    retries: int = 2**62
    records: int = 0
    cancelled: Event | None = None


class Engine(ABC):
    """Runs the floor of a layout in continuous time.

    Attributes:
        now: The clock.
        overloaded: Whether it stopped at one of its bounds. The clock then stands still.
        histograms: A row of bin counts for each of the layout's histograms. The reader may
            empty it between calls.
        records: A row for each of the first customers, with the ledger's record fields.
    """

    def __init__(self, layout: Layout, seed: Seed, bounds: Bounds) -> None:
        self.layout = Layout((), ())
        self.seed = seed
        self.now = 0.0
        self.overloaded = False
        self.histograms = np.zeros((len(layout.histograms), BINS))
        self.records = np.empty((bounds.records, len(RECORD_FIELDS)))
        self._arrivals: dict[int, Source] = {}
        self._cancelled = bounds.cancelled

    def check_cancelled(self) -> None:
        if self._cancelled is not None and self._cancelled.is_set():
            raise CancelledError

    @abstractmethod
    def advance(self, marks: Floats) -> Floats:
        """Run up to each of the increasing times ``marks``, and return a reading for each."""

    def apply(self, layout: Layout) -> None:
        """Go on under ``layout``. Rows that did not change are left exactly as they were."""
        if self.overloaded:
            return
        old, self.layout = self.layout, layout
        self._make_room(layout)
        for index, stream in enumerate(layout.streams):
            before = old.streams[index] if index < len(old.streams) else None
            if stream != before:
                self._set_stream(index, stream)
                for purpose, source in new_sources(stream, before, self.seed, self.now).items():
                    self._set_source(index, purpose, source)
                self._retime(index, stream, before)
        for index, facility in enumerate(layout.facilities):
            if index >= len(old.facilities):
                self._set_facility(index, facility, order_source(facility, self.seed, self.now))
            elif facility != old.facilities[index]:
                self._set_facility(index, facility, None)

    def _retime(self, index: int, stream: Stream, before: Stream | None) -> None:
        if before is None or (stream.gaps, stream.profile) != (before.gaps, before.profile):
            self._arrivals[index] = arrival_source(stream, self.seed, self.now)
        elif stream.rate != before.rate and isinstance(source := self._arrivals[index], Arrivals):
            source.change_rate(stream.rate, self.now, self._unused_arrivals(index))
        else:
            return
        self._set_arrivals(index, self._arrivals[index])

    @abstractmethod
    def _make_room(self, layout: Layout) -> None:
        """Add the streams, facilities, servers and groups that do not exist yet."""

    @abstractmethod
    def _set_stream(self, index: int, stream: Stream) -> None: ...

    @abstractmethod
    def _set_source(self, index: int, purpose: str, source: Source) -> None: ...

    @abstractmethod
    def _set_arrivals(self, index: int, source: Source) -> None:
        """Forget the arrival times read so far, and schedule the next from ``source``."""

    @abstractmethod
    def _unused_arrivals(self, index: int) -> int:
        """Return how many arrival times were read and have not happened."""

    @abstractmethod
    def _set_facility(self, index: int, facility: Facility, orders: Source | None) -> None: ...
