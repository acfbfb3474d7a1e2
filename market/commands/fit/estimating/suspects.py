"""Warnings about outliers, duplicate rows and gaps in a log."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.special import gammainc

from analytics.fitting.influence import influential_outliers
from analytics.fitting.intervals import scv_of
from market.base.wording import listed, number
from market.commands.fit.estimating.demand import Demand
from market.commands.fit.estimating.estimates import services
from market.commands.fit.reading.customers import Log
from market.commands.fit.reading.fates import Fate
from market.readers.table import rows_in_words
from market.readers.units import WEEKDAYS

_ADVICE = "Check for a slip, and mend or remove it."
_CHANCE = 0.01  # of so many repeated rows, below which they are flagged


def suspects(log: Log, demand: Demand, unit: str) -> list[str]:
    """Return warnings on outliers, repeated rows and gaps. Those rows are still used."""
    found = [*_stray_arrivals(log.frame, demand), *_repeats(log.frame), *_gaps(demand, unit)]
    parts = [("", log.frame)]
    if len(log.classes) > 1:
        parts += [(f" of {log.classes[at]}", own) for at, own in log.frame.groupby("group")]
    named: set[int] = set()
    for whose, frame in parts:
        found += _long_services(frame, whose, unit, named)
        found += _long_waits(frame, whose, unit, named)
    return found


def _new_outliers(values: pd.Series, moments: int, named: set[int]) -> pd.Series:
    """Return the influential outliers, unless all are ``named`` already; and add them to those."""
    found = values.iloc[influential_outliers(values.to_numpy(), moments=moments)]
    if named.issuperset(found.index):
        return found[:0]
    named.update(found.index)
    return found


def _flag(frame: pd.DataFrame, found: pd.Series, thing: str, unit: str) -> str:
    rows, values = rows_in_words(frame["row"][found.index]), listed(list(map(number, found)), 5)
    return f"The {thing} in {rows} ({values} {unit}) is far beyond all others."


def _long_services(frame: pd.DataFrame, whose: str, unit: str, named: set[int]) -> Iterator[str]:
    values = services(frame)
    if len(found := _new_outliers(values, 2, named)):
        rest = values.drop(found.index)
        scvs = [number(scv_of(each.to_numpy()).value) for each in (rest, values)]
        yield (
            f"{_flag(frame, found, 'service', unit)} Without it, the mean service{whose} would be "
            f"{number(rest.mean())}, not {number(values.mean())}, and its SCV {scvs[0]}, not "
            f"{scvs[1]}. {_ADVICE}"
        )


def _long_waits(frame: pd.DataFrame, whose: str, unit: str, named: set[int]) -> Iterator[str]:
    values = frame["wait"].dropna()
    if len(found := _new_outliers(values, 1, named)):
        gave_up = bool((frame["fate"] == Fate.ABANDONED).any())
        everyone = ", counting those who gave up," * gave_up
        yield (
            f"{_flag(frame, found, 'wait', unit)} Without it, the mean wait{whose}{everyone} would "
            f"be {number(values.drop(found.index).mean())}, not {number(values.mean())}"
            f"{', and the patience shorter in proportion' * gave_up}. {_ADVICE}"
        )


def _stray_arrivals(frame: pd.DataFrame, demand: Demand) -> Iterator[str]:
    if len(places := demand.strays):
        rest = np.delete(demand.times, places)
        rows = rows_in_words(frame["row"][frame["entry"]].iloc[places])
        rate = (len(rest) - 1) / (rest[-1] - rest[0])
        yield (
            f"The arrival in {rows} lies far from all others. "
            f"Without it, the arrival rate would be {number(rate)}, "
            f"not {number(demand.rate)}. {_ADVICE}"
        )


def _repeats(frame: pd.DataFrame) -> Iterator[str]:
    """Name the rows that repeat another, unless rounding would make as many alike by chance."""
    keys = ["replication", "arrival", "wait", "service"]
    spans = frame.loc[frame["service"] > 0, ["row", *keys]].fillna(0)
    spans[keys[2:]] = (spans[keys[2:]] / spans["service"].mean()).round(6)
    tied = spans[spans.duplicated(keys[:2], keep=False)].sort_values("row")
    rows = tied["row"][tied.duplicated(keys)]
    if rows.empty:
        return
    distinct = spans[~spans["row"].isin(rows)]
    same_service = _pairs(distinct, ["service"]) / max(math.comb(len(distinct), 2), 1)
    by_chance = _pairs(tied, keys[:3]) * same_service * distinct.duplicated(keys[:2]).any()
    if gammainc(len(rows), by_chance) < _CHANCE:
        yield (
            f"The times in {rows_in_words(rows)} repeat those of another row. They were "
            "kept; if the export holds customers twice, remove the repeats."
        )


def _pairs(frame: pd.DataFrame, columns: list[str]) -> float:
    """Return how many pairs of rows are the same in these columns."""
    sizes = frame.value_counts(columns, sort=False)
    return float((sizes * (sizes - 1)).sum() / 2)


def _gaps(demand: Demand, unit: str) -> Iterator[str]:
    if demand.step:
        yield (
            f"Arrivals are rounded to {number(demand.step)} {unit}, and many share a time. They "
            "were spread at random within that step, so any shorter burst is unseen."
        )
    if demand.calendar is None or demand.open_share == 1:
        return
    closed = demand.calendar.opening.never
    shuts, opens = (
        np.flatnonzero(np.diff(closed * 1, prepend=closed[-1]) == turn) * (24 * 60 // len(closed))
        for turn in (1, -1)
    )
    pairs = [(at, min(opens, key=lambda each: (each - at) % (24 * 60))) for at in shuts]
    when = [f"from {a // 60}:{a % 60:02} to {b // 60}:{b % 60:02}" for a, b in pairs]
    weekdays = np.flatnonzero(demand.calendar.closed.get("weekday", []))
    when = (when + [f"on {WEEKDAYS[day]}s" for day in weekdays]) * demand.on_a_clock
    never = f" (never {listed(when, 8)})" if when else ""
    yield (
        f"Nobody came in {1 - demand.open_share:.1%} of the log's span{never}, which was taken as "
        f"closed or unrecorded. The arrival rate is {number(demand.rate)} over the whole span "
        f"and {number(demand.rate / demand.open_share)} while open; the scenario has the second."
    )
