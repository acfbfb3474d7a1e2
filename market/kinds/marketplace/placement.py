"""Renames and renumbers a part's rows, so that they follow the rows before it."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache, partial
from typing import NamedTuple, TypeVar

from analytics.ledger import LinearSum, Metric, Payment
from market.kinds.fixed_cost import with_fixed_cost
from market.kinds.marketplace.parts import Part
from policies.adaptive.state import Policy
from policies.layout import Facility, Layout, Stream

Row = TypeVar("Row")

_EMPTY = Layout((), ())


class Offsets(NamedTuple):
    """How many rows of each sort come before a part."""

    streams: int = 0
    facilities: int = 0
    groups: int = 0
    histograms: int = 0

    def after(self, layout: Layout) -> "Offsets":
        """Return the offsets of what follows a layout that begins at these."""
        return Offsets(
            self.streams + len(layout.streams),
            self.facilities + len(layout.facilities),
            self.groups + layout.groups,
            self.histograms + len(layout.histograms),
        )


class Placed(NamedTuple):
    """A part's layout in its place, and what it adds to the marketplace's profit."""

    layout: Layout
    profit: LinearSum


class Placement:
    """The place of one part.

    A part may have thousands of rows, of which few change from one decision to the next. So it
    keeps the rows that it placed last, and places only those that differ.
    """

    def __init__(self, name: str, before: Offsets) -> None:
        self._name, self._before = name, before
        self._last: tuple[Part | None, Policy | None, Layout, Placed]
        self._last = None, None, _EMPTY, Placed(_EMPTY, LinearSum())

    def lay_out(self, part: Part, policy: Policy) -> Placed:
        """Return the part's layout in its place."""
        last_part, last_policy, old, placed = self._last
        if last_part is part and last_policy == policy:
            return placed
        rules, done = part.rules, placed.layout
        new = with_fixed_cost(rules.lay_out(part, policy), rules, part)
        layout = Layout(
            _placed(new.streams, old.streams, done.streams, self._stream),
            _placed(new.facilities, old.facilities, done.facilities, self._facility),
            _placed(new.payments, old.payments, done.payments, self._payment),
            _placed(new.metrics, old.metrics, done.metrics, partial(self._metric, part)),
            _placed(new.histograms, old.histograms, done.histograms, part.metric),
            new.groups,
        )
        objective = [metric.name for metric in new.metrics].index(rules.objective(part))
        earned = layout.metrics[objective].top
        placed = Placed(layout, earned * -1 if rules.minimises(part) else earned)
        self._last = part, policy, new, placed
        return placed

    def _named(self, name: str) -> str:
        return name if name == "outside" else f"{self._name}.{name}"

    def _stream(self, row: Stream) -> Stream:
        return replace(
            row,
            name=self._named(row.name),
            label=row.label and self._named(row.label),
            facility=_moved(row.facility, self._before.facilities),
            group=_moved(row.group, self._before.groups),
            histogram=_moved(row.histogram, self._before.histograms),
            demand_key=row.demand_key and f"parts.{self._name}.{row.demand_key}",
        )

    def _facility(self, row: Facility) -> Facility:
        return replace(
            row, name=self._named(row.name), group=_moved(row.group, self._before.groups)
        )

    def _payment(self, row: Payment) -> Payment:
        amount = row.amount.shifted(self._before.streams, self._before.facilities)
        payer, payee = self._named(row.payer), self._named(row.payee)
        return Payment(payer, payee, row.reason, amount, row.parties)

    def _metric(self, part: Part, row: Metric) -> Metric:
        by = self._before[:2]
        top, bottom = row.top.shifted(*by), (row.bottom or LinearSum()).shifted(*by)
        metric = Metric(part.metric(row.name), top, bottom, *row[3:])
        if row.so_far:
            return metric._replace(so_far=(row.so_far[0].shifted(*by), row.so_far[1].shifted(*by)))
        return metric


placement = lru_cache(maxsize=64)(Placement)


def _moved(row: int | None, by: int) -> int | None:
    return None if row is None else row + by


def _placed(
    rows: tuple[Row, ...],
    old: tuple[Row, ...],
    placed: tuple[Row, ...],
    place: Callable[[Row], Row],
) -> tuple[Row, ...]:
    """Return ``rows`` in their place. One that is as in ``old`` is taken from ``placed``."""
    if rows is old:
        return placed
    kept = [
        done if row is was or row == was else place(row)
        for row, was, done in zip(rows, old, placed, strict=False)
    ]
    return (*kept, *map(place, rows[len(kept) :]))
