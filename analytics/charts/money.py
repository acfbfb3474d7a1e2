"""Charts of each party's income and costs."""

from collections.abc import Callable, Mapping
from itertools import accumulate, pairwise
from typing import NamedTuple

import pandas as pd

from analytics.charts.plot import Axis, Plot, Series
from analytics.charts.theme import BLUE, GREEN, INK, ORANGE

_TITLE = "Money per time"


def earnings_plot(parties: pd.DataFrame) -> Plot:
    """Return a row for each party of a frame that has the columns received and paid."""
    names = list(parties.index)
    series = []
    for name, amounts, colour in (
        ("Receives", parties["received"], BLUE),
        ("Pays", -parties["paid"], ORANGE),
    ):
        some = amounts[amounts != 0]
        series.append(Series(name, "bar", [0.0] * len(some), list(some.index), colour, some))
    series.append(Series("Net", "tick", parties["received"] - parties["paid"], names, INK))
    return Plot(series, Axis(_TITLE, zero=True), names)


class _Step(NamedTuple):
    reason: str
    amount: float
    start: float
    end: float


def waterfall_plot(amounts: Mapping[str, float], written: Callable[[float], str]) -> Plot:
    """Return one party's income and costs by reason, each starting where the last one ended."""
    rising = sorted(amounts.items(), key=lambda each: each[1])
    ordered = [each for each in rising[::-1] if each[1] > 0] + [x for x in rising if x[1] < 0]
    ends = [0.0, *accumulate(amount for _, amount in ordered)]
    steps = [_Step(*each, *span) for each, span in zip(ordered, pairwise(ends), strict=True)]
    series = []
    for name, rows, colour in (
        ("Income", [each for each in steps if each.amount > 0], BLUE),
        ("Cost", [each for each in steps if each.amount < 0], ORANGE),
        ("Net", [_Step("Net", ends[-1], 0.0, ends[-1])], GREEN),
    ):
        left, right = ([side(each.start, each.end) for each in rows] for side in (min, max))
        labels = [written(each.amount) for each in rows]
        names = [each.reason for each in rows]
        series.append(Series(name, "bar", left, names, colour, right, labels=labels, side="right"))
    low, high = min(ends), max(ends)
    reasons = [each.reason for each in steps]
    return Plot(series, Axis(_TITLE, (low, high + 0.2 * (high - low))), [*reasons, "Net"])
