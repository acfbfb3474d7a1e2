"""A log as one row for each customer, with everything that was assumed or left out."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from analytics.distributions import Floats
from analytics.errors import InputError
from analytics.fitting.arrays import Mask
from market.base.wording import listed
from market.commands.fit.reading import vocabulary as known
from market.commands.fit.reading.columns import Columns
from market.commands.fit.reading.events import Steps, facilities_of_steps, find_steps, journeys
from market.commands.fit.reading.fates import Fate, Fates, find_fates, find_spans, tells_service
from market.commands.fit.reading.labels import classes, meets, unmet
from market.commands.fit.reading.outcomes import read_outcomes
from market.commands.fit.reading.precision import agree
from market.commands.fit.reading.times import Times, read_times
from market.commands.fit.request import Condition, Request
from market.commands.fit.summary import OutcomeReading
from market.readers.numbers import is_text
from market.readers.table import RawTable, left_out_in_words, rows_in_words
from market.readers.units import words

ONE_CLASS, ONE_FACILITY = "customers", "service"
NOT_WANTED = "--where rules them out"
_MANY_INSTANT = 0.05  # the share of services of no length, beyond rounding, that gets a warning
_WHOLE_STAY = (
    "The log has no start or wait, so the whole stay was taken for service. If customers waited, "
    "service is overstated: name --start or --wait."
)


@dataclass
class Log:
    """The customers, in order of replication and arrival.

    Attributes:
        frame: Has row, arrival, wait, service, fate, group (the class), server (-1 if unknown),
            replication, shift and entry (from outside). An event log has `events.journeys` too.
        facilities: Where each class is served.
        on_a_clock: Whether times are times of day, and not plain numbers.
        first_day: The date of time 0, in days since the start of 1970, if there are dates.
        left_out: Row numbers by reason.
        blur: By how much two services may seem to overlap though they did not. That happens
            where lengths are added to rounded times.
    """

    frame: pd.DataFrame
    classes: list[str]
    facilities: list[str]
    on_a_clock: bool
    first_day: int | None
    left_out: dict[str, np.ndarray]
    notes: list[str]
    outcomes: list[OutcomeReading]
    blur: float = 0.0

    @property
    def linked(self) -> bool:
        """Whether its rows are the steps of cases."""
        return "next" in self.frame

    def at(self, facility: str) -> pd.DataFrame:
        """Return the rows of one facility."""
        here = (np.array(self.facilities) == facility)[self.frame["group"]]
        return self.frame if here.all() else self.frame[here]


def read_log(table: RawTable, columns: Columns, request: Request) -> Log:
    """Return the customers in a table."""
    times, rows = read_times(table, columns, request), table.frame.index.to_numpy()
    notes = [*table.notes, *columns.notes, *times.notes]
    kept, left_out = usable_rows(table, columns, times)
    values = {role: each[kept] for role, each in times.values.items()}
    runs, steps = _codes(table, columns, "replication").clip(0), None
    if "case" in columns.roles:
        steps = _steps(table, columns, kept, runs, values, notes)
    if steps:
        kept, values = steps.rows, steps.times
    outcomes = read_outcomes(table, columns.roles, columns.outcomes, kept, notes)
    if "outcome" in columns.roles and set(values) == {"arrival"}:
        outcomes.doubt_blanks()
    if _includes_the_wait(values, outcomes.said == Fate.ABANDONED, times.tolerance):
        values["duration"] = values["duration"] - np.nan_to_num(values["wait"])
        notes.append(
            f"For those who gave up, {columns.roles['duration'][0]} equals the wait. So it was "
            "taken for the whole stay, and service for what is left after the wait."
        )
    spans = find_spans(values, times.tolerance)
    marks = outcomes.marks((spans[1] > 0) & tells_service(values))
    if steps:
        marks = replace(marks, gave_up=marks.gave_up | steps.gone)
    if steps or not (outcomes.said == Fate.SERVED).any():
        # Open is then said of the whole case, or of something else, and the times decide.
        marks = replace(marks, present=marks.present & np.isnan(spans[1]))
    unreadable = {role: each[kept] for role, each in times.unreadable.items() if role != "arrival"}
    fates = find_fates(values, spans, unreadable, marks, runs[kept])
    left_out |= {reason: np.sort(rows[kept][each]) for reason, each in fates.faults.items()}
    groups, names, facilities = _classes(table, columns, kept, notes)
    frame = pd.DataFrame(
        {
            "row": rows[kept],
            "arrival": values["arrival"],
            "wait": fates.wait,
            "service": fates.service,
            "fate": fates.fate,
            "group": groups,
            "server": _codes(table, columns, "served_by")[kept],
            "replication": runs[kept],
            "shift": 0.0 if times.shifts is None else times.shifts[kept],
            "entry": True,
        },
        copy=False,
    )
    if steps:
        frame = frame.assign(**journeys(frame, steps.cases))
        if "facility" not in columns.roles:
            facilities = facilities_of_steps(frame, names)
        if not steps.first_waits:
            frame["wait"] = frame["wait"].mask(frame["entry"])
    ties = [values[role] for role in ("end", "wait", "start") if role in values]
    frame = frame.iloc[np.lexsort([*ties, values["arrival"], runs[kept]])].reset_index(drop=True)
    left_out = {reason: numbers for reason, numbers in left_out.items() if len(numbers)}
    notes += outcomes.warnings(tells_service(values), marks, fates.fate) + fates.notes
    notes += [_WHOLE_STAY] * (set(values) == {"arrival", "end"} and not steps)
    notes += [] if steps else _instant_services(frame, times.tolerance)
    notes += _row_warnings(frame, left_out, fates)
    on_a_clock, readings = times.shifts is not None, outcomes.readings(fates.fate)
    blur = times.rounding if {"wait", "duration"} & set(values) else 0.0
    return Log(
        frame, names, facilities, on_a_clock, times.first_day, left_out, notes, readings, blur
    )


def _steps(
    table: RawTable,
    columns: Columns,
    kept: np.ndarray,
    replications: np.ndarray,
    times: dict[str, Floats],
    notes: list[str],
) -> Steps | None:
    """Return the steps in the ``kept`` rows of an event log; None if no case has two rows."""
    ids = replications.astype(np.int64) * len(table.frame) + _codes(table, columns, "case")
    cases, roles = pd.factorize(ids)[0][kept], columns.roles
    names, lifecycle = table.text(roles["activity"][0]).iloc[kept], None
    activities = classes(names, "--activity")[0]
    if "lifecycle" in roles:
        lifecycle = table.text(roles["lifecycle"][0]).iloc[kept]
    elif any(word.startswith(known.END) for word in words(roles["arrival"][-1])):
        lifecycle = pd.Series("complete", names.index)
    if blank := int((names == "").sum()):
        notes.append(f"{blank:,} rows have no activity, and were taken for one of their own.")
    if cases.max() + 1 >= len(cases):
        return None
    return find_steps(kept, cases, times, activities, lifecycle, notes)


def _includes_the_wait(times: dict[str, Floats], gave_up: Mask, tolerance: float) -> bool:
    """Return whether the duration column is really the whole stay, wait included.

    It is if it equals the wait for those who gave up, and is no shorter for the others.
    """
    if not {"wait", "duration"} <= set(times):
        return False
    waits, lengths = times["wait"], times["duration"]
    telling = gave_up & (waits > 2 * tolerance)
    shorter = np.mean(lengths[~gave_up] < waits[~gave_up] - tolerance) if not gave_up.all() else 1
    return agree(lengths[telling], waits[telling], tolerance) and bool(shorter < 0.01)


def usable_rows(
    table: RawTable, columns: Columns, times: Times
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Return the positions of the rows to use, and the row numbers of the others by reason."""
    rows, arrivals = table.frame.index.to_numpy(), times.values["arrival"]
    wanted, unreadable = _wanted(table, columns.where), times.unreadable["arrival"]
    nameless = np.zeros(len(rows), bool)
    if "case" in columns.roles:
        nameless = table.nameless(columns.roles["case"][0]).to_numpy()
        if set(times.values) == {"arrival", "end"}:  # a step with no start takes no time
            np.copyto(arrivals, times.values["end"], where=np.isnan(arrivals) & ~unreadable)
    arrived = np.isfinite(arrivals)
    left_out = {reason: np.array(numbers) for reason, numbers in table.left_out.items()} | {
        NOT_WANTED: rows[~wanted],
        "the arrival is blank": rows[wanted & ~arrived & ~unreadable],
        "the arrival cannot be read": rows[wanted & unreadable],
        "the case is blank": rows[wanted & arrived & nameless],
    }
    kept = np.flatnonzero(wanted & arrived & ~nameless)
    if len(kept) < 2 or not np.ptp(arrivals[kept]):
        raise InputError(
            f"a rate needs arrivals at two different times, and the {len(kept):,} that can be "
            "used have fewer. Check --arrival and --where, or use a longer log."
        )
    return kept, left_out


def _codes(table: RawTable, columns: Columns, role: str) -> np.ndarray:
    """Return a number for each value of a column, and -1 for a blank or if there is no column."""
    if role not in columns.roles:
        return np.full(len(table.frame), -1, np.int32)
    name = columns.roles[role][0]
    cells = table.frame[name]
    if is_text(cells):
        cells = cells.str.normalize("NFKC")
        cells = cells.str.casefold() if role == "served_by" else cells
    return np.asarray(pd.factorize(cells.mask(table.nameless(name)))[0])


def _wanted(table: RawTable, where: tuple[Condition, ...]) -> Mask:
    """Return the rows that meet every ``--where`` condition."""
    wanted = np.ones(len(table.frame), bool)
    for condition in where:
        passes = meets(table, condition)
        if not passes.any():
            raise InputError(unmet("--where", table, condition))
        wanted &= passes
    return wanted


def _classes(
    table: RawTable, columns: Columns, kept: np.ndarray, notes: list[str]
) -> tuple[np.ndarray, list[str], list[str]]:
    """Return each row's class, the classes' names, and the facility of each."""
    groups, names = np.zeros(len(kept), np.intp), [ONE_CLASS]
    for role in {"class", "activity"}.intersection(columns.roles):
        groups, names, merged = classes(table.text(columns.roles[role][0]).iloc[kept], f"--{role}")
        notes += merged
    if "facility" in columns.roles:
        places = pd.DataFrame(
            {"group": groups, "at": table.text(columns.roles["facility"][0]).array[kept]}
        )
        places = places[places["at"] != ""].drop_duplicates().sort_values("group")
        if places["group"].tolist() == list(range(len(names))):
            codes, facilities, _ = classes(places["at"])
            return groups, names, [facilities[code] for code in codes]
        notes.append(
            f"A class goes to several facilities, so {listed(list(places['at'].unique()))} are "
            "fitted as one. --where keeps one of them."
        )
    return groups, names, [ONE_FACILITY] * len(names)


def _instant_services(frame: pd.DataFrame, tolerance: float) -> list[str]:
    """Return a warning if more services take no time than rounding explains."""
    served = frame[frame["fate"] == Fate.SERVED]
    instant, mean = served["service"] == 0, served["service"].mean()
    if not (mean > 0 and instant.mean() > _MANY_INSTANT + 3 * tolerance / mean):
        return []
    return [
        f"{instant.sum():,} services take no time, and count in the mean: "
        f"{rows_in_words(served['row'][instant].sort_values())}. If those customers left unserved, "
        "say which they are with --abandoned."
    ]


def _row_warnings(frame: pd.DataFrame, left_out: dict[str, np.ndarray], fates: Fates) -> list[str]:
    """Return the warnings on rows that were not fully used, or refuse a log that runs backwards."""
    notes = []
    for reason, rows in left_out.items():
        sentence = left_out_in_words(reason, rows)
        if reason in fates.backwards and 2 * len(rows) > len(frame):
            raise InputError(
                f"{sentence} Check that the columns are not in each other's place, and their "
                "unit (--log-unit)."
            )
        if reason != NOT_WANTED:
            notes.append(sentence + " Only the arrival counts." * (reason in fates.faults))
    unfinished = frame["row"][frame["fate"].isin([Fate.WAITING, Fate.IN_SERVICE])]
    if len(unfinished):
        notes.append(
            f"{len(unfinished):,} were taken to be still waiting or in service when the log ends: "
            f"{rows_in_words(unfinished.sort_values())}."
        )
    untimed = frame["row"][(frame["fate"] == Fate.ABANDONED) & frame["wait"].isna()]
    if len(untimed):
        notes.append(
            f"{len(untimed):,} gave up after a wait that the log does not show, so they are "
            "missing from the patience. If a column has it, name that with --wait or --end."
        )
    return notes
