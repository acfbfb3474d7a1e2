"""What has been paid so far in one replication."""

from collections import Counter
from itertools import groupby

import numpy as np

from analytics.distributions import Floats
from analytics.gauge import value_of, values_by_row
from analytics.ledger import Payment, numbered_party
from policies.layout import Layout

Key = tuple[str, str, str]  # the payer, the payee and the reason
Amount = float | Floats  # an array for numbered parties


class PaymentBook:
    """Totals by payer, payee and reason. Those of numbered parties are kept as one array.

    A payment is read off the counters when it comes into force and when it ends, so one that stays
    as it is costs nothing in between.
    """

    def __init__(self) -> None:
        self._totals: dict[Key, Amount] = {}
        # Each payment in force and how often it is listed, with what it read at the start.
        self._opening: dict[tuple[Payment, int], Amount] = {}

    def revise(self, layout: Layout, reading: Floats) -> None:
        """From this reading of a layout on, let its payments replace those in force."""
        ended, streams = self._opening, len(layout.streams)
        self._opening = {}
        for listed in Counter(layout.payments).items():
            if (opening := ended.pop(listed, None)) is None:
                opening = _amount(listed[0], reading, streams)
                self._totals.setdefault(listed[0][:3], 0.0)
            self._opening[listed] = opening
        _add(self._totals, ended, reading, streams)

    def totals(self, reading: Floats, streams: int) -> Counter[Key]:
        """Return the totals up to a reading, with each numbered party under its own name."""
        totals = dict(self._totals)
        _add(totals, self._opening, reading, streams)
        paid: dict[Key, float] = {}
        for shape, neighbours in groupby(totals, lambda key: np.shape(totals[key])):
            keys = list(neighbours)
            table = np.column_stack([totals[key] for key in keys]).tolist()
            for row, amounts in enumerate(table):
                for (payer, payee, reason), amount in zip(keys, amounts, strict=True):
                    if shape:
                        payer, payee = numbered_party(payer, row), numbered_party(payee, row)
                    paid[payer, payee, reason] = amount
        return Counter(paid)


def _amount(payment: Payment, reading: Floats, streams: int) -> Amount:
    """Return what a payment would come to, had it been in force from the start."""
    if not payment.parties:
        return value_of(payment.amount, reading, streams)
    return values_by_row(payment.amount, reading, streams).reshape(-1, payment.parties).sum(axis=0)


def _add(
    totals: dict[Key, Amount],
    openings: dict[tuple[Payment, int], Amount],
    reading: Floats,
    streams: int,
) -> None:
    """Add to ``totals`` what some payments have come to since their openings."""
    for (payment, times), opening in openings.items():
        key, amount = payment[:3], (_amount(payment, reading, streams) - opening) * times
        if isinstance(amount, np.ndarray):
            earlier = np.atleast_1d(totals[key])  # there were no more parties then
            amount[: len(earlier)] += earlier
            totals[key] = amount
        else:
            totals[key] += amount
