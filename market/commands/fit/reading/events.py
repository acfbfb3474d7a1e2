"""Event logs, which have a row for each step of a case: the steps' times, and where each leads."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from analytics.distributions import Floats
from analytics.errors import InputError
from analytics.fitting.arrays import Indices, Mask
from market.base.wording import listed
from market.commands.fit.reading.fates import Fate
from market.commands.fit.reading.labels import meaning, printable

# The moment of a step that each lifecycle value gives.
_TRANSITIONS = {
    "arrival": r"sched|arriv|queue|enqueue|creat|request",
    "start": r"start|begin|began",
    "end": r"complet|end|finish|done|stop",
    "gone": r".*(abort|withdr|cancel|aband)",
}
_NEARLY_ALL = 0.95
_SHARED = 0.2  # of an activity's steps, done by people who also do another
_AT_ONCE = 0.05
_NO_WAITS = "Waits are then part of the steps, and the log cannot show how many servers it takes."


@dataclass(frozen=True)
class Steps:
    """The steps of an event log, in order of case and time.

    Attributes:
        rows: The place in the table of each step's first row.
        times: By role, as for a log with a row for each customer.
        gone: The steps that were withdrawn.
        first_waits: Whether the log shows the wait for a case's first step.
    """

    rows: Indices
    cases: Indices
    times: dict[str, Floats]
    gone: Mask
    first_waits: bool = True


def find_steps(
    rows: Indices,
    cases: Indices,
    times: dict[str, Floats],
    activities: Indices,
    lifecycle: pd.Series | None,
    notes: list[str],
) -> Steps:
    """Return the steps in an event log's rows. Each row's first time is under "arrival"."""
    newest_first = times["arrival"][0] > times["arrival"][-1]
    # Rounding can give two steps one arrival. The first of them is then over sooner.
    ties = [times[role] for role in ("duration", "end", "wait", "start") if role in times]
    order = np.lexsort([-rows if newest_first else rows, *ties, times["arrival"], cases])
    times, gone = {role: each[order] for role, each in times.items()}, np.zeros(len(rows), bool)
    steps = Steps(rows[order], cases[order], times, gone)
    if "start" in times or "wait" in times:
        return steps
    if "duration" in times:
        times["end"] = times["arrival"] + times.pop("duration")
    if "end" in times:
        return _with_waits(steps, np.full(len(rows), np.nan), times["arrival"], times["end"], notes)
    if lifecycle is not None:
        return _paired(steps, activities[order], lifecycle.iloc[order], notes)
    notes.append(
        "Each step has one time, so it was taken to last until the next, and the last to take no "
        f"time. {_NO_WAITS}"
    )
    following = pd.Series(times["arrival"]).groupby(steps.cases).shift(-1).to_numpy()
    times["end"] = np.where(np.isnan(following), times["arrival"], following)
    return steps


def _paired(steps: Steps, activities: Indices, lifecycle: pd.Series, notes: list[str]) -> Steps:
    """Join a step's start row and end row. A case's nth start of an activity takes its nth end."""
    codes, values = pd.factorize(lifecycle)
    read = [
        next((role for role, stems in _TRANSITIONS.items() if re.match(stems, meaning(each))), "")
        for each in values
    ]
    if other := [printable(value) for value, role in zip(values, read, strict=True) if not role]:
        if not {"start", "end"} & set(read):
            raise InputError(
                f"--lifecycle: {lifecycle.name} has {listed(other)}, and neither start nor "
                'complete. Name another column, or do without one by --lifecycle "".'
            )
        notes.append(f"The rows with {listed(other)} in {lifecycle.name} were passed over.")
    roles = np.array(read)[codes]
    events = pd.DataFrame({"case": steps.cases, "activity": activities, "row": steps.rows})
    events = events.assign(
        time=steps.times["arrival"], role=np.where(roles == "gone", "end", roles)
    )
    events = events.assign(gone=roles == "gone")[roles != ""]
    same = events.groupby(["case", "activity", "role"])
    events["turn"] = same.cumcount()
    for role in ("arrival", "start", "end"):
        events[role] = events["time"].where(events["role"] == role)
    joined = events.groupby(["case", "activity", "turn"], sort=False).agg(
        {"row": "first", "gone": "any", "arrival": "first", "start": "first", "end": "first"}
    )
    begins = events[events["role"] == "start"].set_index(["case", "activity", "turn"])["row"]
    rows = begins.reindex(joined.index).fillna(joined["row"]).to_numpy(np.intp)
    found = Steps(rows, joined.index.get_level_values(0).to_numpy(), {}, joined["gone"].to_numpy())
    arrival, start, end = (joined[role].to_numpy() for role in ("arrival", "start", "end"))
    return _with_waits(found, arrival, start, end, notes)


def _with_waits(
    steps: Steps, arrival: Floats, start: Floats, end: Floats, notes: list[str]
) -> Steps:
    """Return steps with arrivals. Where the log has none, it is the end of the step before."""
    before = pd.Series(np.fmax(end, start)).groupby(steps.cases).shift().to_numpy()
    first, tolerance = np.fmin(start, end), 1e-9 * np.nanmax(np.abs(end), initial=0)
    if (early := (before > first + tolerance) & np.isnan(arrival)).any():
        notes.append(
            f"{early.sum():,} steps began before the one before had ended. The scenario takes "
            "steps in turn, so its journeys are longer."
        )
    if np.isnan(start).all():
        notes.append(
            f"Each step has only its end, so it began as the one before ended. {_NO_WAITS}"
        )
        times = {"arrival": np.fmin(arrival, np.fmin(before, end)), "end": end}
        return Steps(steps.rows, steps.cases, times, steps.gone)
    if not (first_waits := bool(np.isfinite(arrival).any())):
        notes.append(
            "A step waits from the end of the one before. The wait for the first is not known."
        )
    if (unbegun := np.isnan(start) & np.isfinite(end) & ~steps.gone).any():
        notes.append(
            f"{unbegun.sum():,} steps have an end and no start, so each was taken to begin as the "
            "one before ended."
        )
    arrival = np.where(np.isnan(arrival), np.fmin(before, first), arrival)
    start = np.where(unbegun, arrival, start)
    times = {"arrival": arrival, "start": start, "end": end}
    return Steps(steps.rows, steps.cases, times, steps.gone, first_waits)


def journeys(frame: pd.DataFrame, cases: Indices) -> dict[str, np.ndarray]:
    """Return the columns that link steps, which are in order of case and time.

    ``entry`` marks a case's first step, and ``next`` is the class of the following one, or -1.
    ``whole`` marks the cases that began early enough to have ended within the log. ``journey`` is
    the time of such a case, at its first step, if its last was served.
    """
    entry = np.diff(cases, prepend=-1) != 0
    last = np.append(entry[1:], True)
    arrivals, fates = frame["arrival"].to_numpy(), frame["fate"].to_numpy()
    ends = arrivals + frame["wait"].fillna(0).to_numpy() + frame["service"].fillna(0).to_numpy()
    lengths = np.maximum.reduceat(ends, np.flatnonzero(entry)) - arrivals[entry]
    closes = pd.Series(ends).groupby(frame["replication"].to_numpy()).transform("max").to_numpy()
    early = closes[entry] - arrivals[entry] >= np.quantile(lengths, _NEARLY_ALL) * (1 - 1e-9)
    whole = (early | (early.mean() < 0.5)) & ~np.isin(fates[last], (Fate.WAITING, Fate.IN_SERVICE))
    journey = np.full(len(cases), np.nan)
    journey[entry] = np.where(whole & (fates[last] == Fate.SERVED), lengths, np.nan)
    return {
        "entry": entry,
        "next": np.where(last, -1, np.roll(frame["group"].to_numpy(), -1)),
        "whole": whole[entry.cumsum() - 1],
        "journey": journey,
    }


def facilities_of_steps(frame: pd.DataFrame, names: list[str]) -> list[str]:
    """Return a facility for each activity. Activities done by the same people share one."""
    done = frame[(frame["server"] >= 0) & (frame["service"] > 0) & frame["wait"].notna()]
    shares = done.groupby("group")["server"].value_counts(normalize=True)
    sharing = shares.groupby("server").transform("size") > 1
    pairs = shares[sharing & (shares.where(sharing).groupby("group").transform("sum") > _SHARED)]
    groups, servers = (pairs.index.get_level_values(at).to_numpy() for at in (0, 1))
    size = len(names) + servers.max(initial=-1) + 1
    graph = coo_array((np.ones(len(pairs)), (groups, len(names) + servers)), (size, size))
    parts = connected_components(graph, directed=False)[1][: len(names)]
    found = list(names)
    for members in (np.flatnonzero(parts == each) for each in set(parts.tolist())):
        if len(members) > 1 and one_at_a_time(done[done["group"].isin(members)]):
            for at in members:
                found[at] = printable(" and ".join(names[each] for each in members))
    return found


def one_at_a_time(served: pd.DataFrame) -> bool:
    """Return whether the named servers seldom had two customers at once, as people would."""
    starts = served["arrival"] + served["wait"]
    turns = served.assign(start=starts).sort_values(["replication", "server", "start"])
    gaps = turns.groupby(["replication", "server"])["start"].diff(-1).abs() / turns["service"]
    return bool((gaps < 0.5).mean() < _AT_ONCE)


@dataclass(frozen=True)
class Links:
    """Where a class's customers go next: ``onward`` if served, by shares; ``overflow`` if lost."""

    onward: dict[str, float]
    overflow: str | None


def find_links(frame: pd.DataFrame, names: list[str]) -> dict[str, Links]:
    """Return each class's routing, estimated from the cases that had time to finish."""
    found = {}
    for group, own in frame.groupby("group"):
        own = own[own["whole"]] if own["whole"].any() else own
        served, lost = (
            own["next"][own["fate"].isin(fates)].value_counts(normalize=True)
            for fates in ([Fate.SERVED], [Fate.ABANDONED, Fate.TURNED_AWAY])
        )
        onward = {names[at]: float(share) for at, share in served.items() if at >= 0}
        overflow = next((names[at] for at in lost.index[lost > 0.5] if at >= 0), None)
        found[names[group]] = Links(onward, overflow)
    return found
