"""What one replication has counted so far, through all the layouts that it has had."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from analytics.distributions import Floats
from analytics.ledger import Period, reading_width, split_reading, widen_reading
from market.model.change_costs import ChangeCosts
from market.model.payment_book import PaymentBook
from market.model.run_spec import RunSpec
from policies.layout import Layout


class Mark(NamedTuple):
    """A moment's reading of the engine, its sums, and how many streams there were."""

    reading: Floats
    sums: Floats
    streams: int


class Meter:
    """Turns an engine's readings into the sums of the metrics, and into payments.

    What happens counts by the layout that is in force at the time.

    Attributes:
        reading: The engine's latest counters.
        sums: Every metric's numerator, and then every metric's denominator, up to that reading.
    """

    def __init__(self, spec: RunSpec) -> None:
        self._spec, self._layout = spec, spec.first_layout
        layout = self._layout
        self.reading = np.zeros(reading_width(len(layout.streams), len(layout.facilities)))
        self.sums = np.zeros(2 * len(layout.metrics))
        self._settled = self.mark()  # when the layout came into force
        self._change_costs = ChangeCosts(spec)
        self._book = PaymentBook()
        self._book.revise(layout, self.reading)

    def mark(self) -> Mark:
        """Return the present moment, for `since`."""
        return Mark(self.reading, self.sums, len(self._layout.streams))

    def read(self, readings: Floats) -> Floats:
        """Take the engine's next readings, and return the sums at each."""
        costs, settled = self._change_costs, self._settled
        sums = settled.sums + self._layout.gauge(readings - settled.reading)
        if costs:
            sums += costs.charges(readings[:, 0]) - costs.charges(settled.reading[:1])
        self.reading, self.sums = readings[-1].copy(), sums[-1]
        return sums

    def follow(self, layout: Layout) -> None:
        """Count by another layout from now on."""
        before, self._layout = self.mark(), layout
        self.reading = self._widened(before)
        self._settled = self.mark()
        self._book.revise(layout, self.reading)

    def _widened(self, mark: Mark) -> Floats:
        """Return a mark's reading, with zeros for the rows that were added since."""
        shape = len(self._layout.streams), len(self._layout.facilities)
        if reading_width(*shape) == len(mark.reading):
            return mark.reading
        return widen_reading(mark.reading, mark.streams, *shape)

    def ratios(self, sums: Floats) -> dict[str, float]:
        """Return every metric from a difference of ``sums``."""
        return self._spec.first_layout.figures(*sums.reshape(2, -1).tolist())

    def since(self, mark: Mark) -> Period:
        """Return what has happened since a mark."""
        grown = self.reading - self._widened(mark)
        streams, facilities = split_reading(grown, len(self._layout.streams))
        metrics = self.ratios(self.sums - mark.sums * ~self._spec.first_layout.levels)
        return Period(mark.reading.item(0), self.reading.item(0), streams, facilities, metrics)

    def payments(self, by_party: bool = True) -> Counter[tuple[str, str, str]]:
        """Return the payments until now, by payer, payee and reason.

        Unless ``by_party``, numbered parties such as a network's providers count as one.
        """
        read = self._book.totals if by_party else self._book.sums
        paid = Counter(read(self.reading, len(self._layout.streams)))
        if spent := self._change_costs.spent(self.reading[:1])[0]:
            paid[self._spec.kind.operator, "outside", "changes"] = spent
        return paid
