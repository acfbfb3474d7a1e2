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
        # The payments in force under each key, and what they read at their start.
        self._open: dict[Key, tuple[list[Payment], Amount]] = {}

    def revise(self, layout: Layout, reading: Floats) -> None:
        """From this reading of a layout on, let its payments replace those in force."""
        streams, listed = len(layout.streams), dict[Key, list[Payment]]()
        for payment in layout.payments:
            listed.setdefault(payment[:3], []).append(payment)
        for key in [key for key, (old, _) in self._open.items() if listed.get(key) != old]:
            self._totals[key] = self._total(key, reading, streams)
            del self._open[key]
        for key, payments in listed.items():
            if key not in self._open:
                self._open[key] = payments, _amount(payments, reading, streams)
                self._totals.setdefault(key, 0.0)

    def _total(self, key: Key, reading: Floats, streams: int) -> Amount:
        if key not in self._open:
            return self._totals[key]
        payments, opening = self._open[key]
        amount = _amount(payments, reading, streams) - opening
        if isinstance(amount, np.ndarray):
            earlier = np.atleast_1d(self._totals[key])  # there were no more parties then
            amount[: len(earlier)] += earlier
            return amount
        return self._totals[key] + amount

    def sums(self, reading: Floats, streams: int) -> dict[Key, float]:
        """Return the totals up to a reading, with numbered parties taken together."""
        return {key: float(np.sum(self._total(key, reading, streams))) for key in self._totals}

    def totals(self, reading: Floats, streams: int) -> Counter[Key]:
        """Return the totals up to a reading, with each numbered party under its own name."""
        totals = {key: self._total(key, reading, streams) for key in self._totals}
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


def _amount(payments: list[Payment], reading: Floats, streams: int) -> Amount:
    """Return what payments would come to, had they been in force from the start."""
    amount: Amount = 0.0
    for payment in payments:
        if payment.parties:
            by_row = values_by_row(payment.amount, reading, streams)
            amount += by_row.reshape(-1, payment.parties).sum(axis=0)
        else:
            amount += value_of(payment.amount, reading, streams)
    return amount
