"""Telling the three forms of log apart: customers, events, and interval reports."""

import numpy as np
import pandas as pd

from analytics.errors import InputError
from market.base.messages import suggest
from market.commands.fit.reading import vocabulary as known
from market.commands.fit.reading.columns import Columns, named_columns
from market.commands.fit.reading.finder import Finder
from market.commands.fit.reading.label_columns import find_labels
from market.commands.fit.reading.periods import date_parts, even_grid, with_interval_starts
from market.commands.fit.reading.times import read_times
from market.commands.fit.reading.vocabulary import header_words
from market.commands.fit.request import Request
from market.readers.table import RawTable
from market.readers.units import DAY, MINUTE, words

_MOST_ACTIVITIES = 50
_FEWEST_CASES, _FEWEST_UNTITLED_CASES = 3, 10
_FIRST_COLUMNS = 10  # among which a case is sought whatever its header


def find_columns(head: RawTable, request: Request) -> Columns:
    """Return the columns of a log, given its first rows. A report has the role ``count``."""
    columns = named_columns(head, request)
    if report := _report_columns(head, named_columns(head, request), request):
        return report
    finder = Finder(head, columns, request)
    _find_events(finder, columns)
    if {"case", "arrival"}.isdisjoint(columns.roles) and "count" not in finder.absent:
        _refuse_unnamed_history(Finder(with_interval_starts(head, {}), columns, request), request)
    finder.find_arrival()
    finder.find_times(set(columns.roles))
    finder.join_dates()
    find_labels(finder, columns)
    if "duration" not in request.named and (held := finder.other_handling_times("hold")):
        talk = columns.roles["duration"][0]
        columns.notes.append(
            f"{held[0]} was not counted as service. If {talk} leaves it out, use --duration "
            f'"{talk}+{held[0]}".'
        )
    if "case" not in columns.roles and "count" not in finder.absent:
        columns.notes += [
            f'Each row was read as one customer. If {name} counts them, add --count "{name}".'
            for name in _counts(finder, known.COUNT)[:1]
            if finder.holds(columns.roles["arrival"][-1]) == "date"
        ]
    if "case" not in columns.roles and "case" not in finder.absent:
        _refuse_unnamed_events(finder)
        if "count" not in finder.absent:
            _refuse_unnamed_report(finder, columns, request)
    return columns


def _find_events(finder: Finder, columns: Columns) -> None:
    """Find the case and the activity, if the flags or the headers say that there are both."""
    roles = finder.roles
    named = [role for role in ("case", "activity", "lifecycle") if role in roles]
    own = len(finder.titled(known.OWN_RECORDS)) == len(known.OWN_RECORDS)
    activities = finder.titled(("stream",)) if own else _activities(finder)
    cases = finder.titled(("customer",)) if own else finder.labelled(known.CASE)
    cases = [name for name in cases if not {"type", "label"} & set(words(name))]
    cases = sorted(cases, key=lambda name: -finder.head.text(name).nunique())[:1]
    plain = bool(cases)  # a header says "case" in so many words
    cases = cases or [x for x in _identifiers(finder) if _repeats(finder.head, x)]
    if "class" in roles and "case" in named and "activity" not in named:
        roles["activity"] = roles.pop("class")
    if not named and (finder.absent & {"case", "activity"} or "class" in roles):
        return
    if not named and not (len(cases) == len(activities) == 1):
        return
    if not (named or own or _repeats(finder.head, cases[0])):
        return
    if not (named or plain):
        if not _look_like_steps(finder.head.text(cases[0]), finder.head.text(activities[0])):
            columns.notes.append(
                f"Each row was read as a customer, though {cases[0]} repeats. If rows are the "
                f'steps of cases, add --case "{cases[0]}".'
            )
            return
        columns.notes.append(
            f'Rows with one {cases[0]} were read as steps of a case. If not, add --case "".'
        )
    for role, found in (("case", cases), ("activity", activities)):
        finder.take(role, found, quiet=True)
        if role not in roles:
            raise InputError(
                f"--{named[0]}: an event log also needs its {role}. Name the column with --{role}. "
                + suggest("", found or finder.free)
            )
    if "class" in roles:
        raise InputError("--class: in an event log, each activity is a class. Remove the flag.")
    finder.take("lifecycle", finder.titled(known.LIFECYCLE) or _starts_and_ends(finder), quiet=True)


def _activities(finder: Finder) -> list[str]:
    """Return the likeliest column of activities. An Event ID that numbers the rows is none."""
    found = finder.labelled(known.ACTIVITY)
    if len(found) > 1:
        found = [name for name in found if name not in finder.titled(known.LIFECYCLE)]
    repeating = [name for name in found if _repeats(finder.head, name)]
    return (repeating or [name for name in found if finder.holds(name) != "number"])[:1]


def _starts_and_ends(finder: Finder) -> list[str]:
    """Return the columns whose values are start and complete, whatever their headers."""
    texts = {name: finder.head.text(name).str.lower() for name in finder.free}
    return [
        name
        for name, cells in texts.items()
        if min(cells.str.match(each).mean() for each in ("start|begin", "complet|end|finish")) > 0.3
    ]


def _identifiers(finder: Finder) -> list[str]:
    """Return the free columns whose headers suggest the ID of a case, such as Ticket no."""
    return [
        name
        for name in finder.free
        if set(words(name)) & set(known.CASE_WORDS)
        and name not in finder.titled(known.SERVED_BY) + finder.labelled(known.ACTIVITY)
        and finder.holds(name) in ("number", "other")
    ]


def _repeats(head: RawTable, name: str) -> bool:
    """Return whether a column has at least a fifth more cells than distinct values."""
    cells = head.text(name)[~head.blank(name)]
    return bool(len(cells) > 1.2 * cells.nunique())


def _look_like_steps(cases: pd.Series, labels: pd.Series) -> bool:
    """Return whether the labels look like the steps of a process.

    They do if nearly all cases begin, or end, with one label that is much rarer in other rows.
    """
    ends = (
        labels[~cases.duplicated(keep=x)].value_counts(normalize=True) for x in ("first", "last")
    )
    return any(x.iloc[0] > 0.8 and (labels == x.index[0]).mean() < x.iloc[0] - 0.2 for x in ends)


def _refuse_unnamed_events(finder: Finder) -> None:
    """Refuse what looks like an event log, lest each of its steps be counted as a customer."""
    head = finder.head
    # Numbers may be the codes of activities, unless they number a customer's visits, or the hours.
    counters = {*known.CASE_WORDS, *known.CALENDAR} - {"id"}
    coded = [
        x for x in finder.free if finder.holds(x) == "number" and counters.isdisjoint(words(x))
    ]
    texts = {x: head.text(x) for x in head.frame if finder.holds(x) == "other" or x in coded}
    labels = {name: each for name, each in texts.items() if 1 < each.nunique() <= _MOST_ACTIVITIES}
    titled = _identifiers(finder)
    others = [x for x in finder.free[:_FIRST_COLUMNS] if finder.holds(x) in ("number", "other")]
    for case in dict.fromkeys(titled + others):
        ids = head.text(case)
        fewest = _FEWEST_CASES if case in titled else _FEWEST_UNTITLED_CASES
        if not fewest <= ids.nunique() <= len(ids) / 1.8:
            continue
        for name, cells in labels.items():
            once = (cells.groupby(ids).nunique().sum() / len(ids)) > 0.9
            paired = case in titled and _starts_and_ends(finder)
            if (once or paired) and _look_like_steps(ids, cells):
                raise InputError(
                    f"it looks like an event log, with a row for each step. Read it with --case "
                    f'"{case}" --activity "{name}", or as a row for each customer with --case "".'
                )


def _counts(finder: Finder, heads: tuple[str, ...]) -> list[str]:
    """Return the free columns of numbers whose header has one of ``heads`` and little else."""
    others = {*heads, *known.COUNT, *known.COUNT_FILLER}
    if heads != known.COUNT:
        others |= {*known.MEAN, *known.SHARE, "on", "duty", "logged", "in", "scheduled"}
    return [
        name
        for name in finder.free
        if set(header_words(name)) & set(heads) and set(header_words(name)) <= others
        if finder.holds(name) == "number" or finder.head.text(name).str.endswith("%").any()
    ]


def _report_columns(head: RawTable, columns: Columns, request: Request) -> Columns | None:
    """Return the columns of an interval report; None if the table is none."""
    finder, named = Finder(head, columns, request), "count" in columns.roles
    if named and (other := {"case", "activity", "lifecycle", "start"}.intersection(request.named)):
        raise InputError(f"--{min(other)}: an interval report has no such column. Remove the flag.")
    counts = _counts(finder, known.COUNT)
    if not counts and _counts(finder, known.ABANDONED_COUNT):
        counts = [x for x in _counts(finder, known.ANSWERED_COUNT) if head.numbers(x).max() > 1][:1]
    offered = [name for name in counts if {"offered", "received"} & set(words(name))]
    if not named and (not counts or "count" in finder.absent or "case" in columns.roles):
        return None
    finder.roles.setdefault("count", ((offered or counts or [""])[0],))
    dated = any(finder.holds(name) in ("date", "stamp") for name in head.frame)
    if not dated and "arrival" not in columns.roles:
        columns.roles |= {part: (name,) for part, name in date_parts(head).items()}
    finder = Finder(with_interval_starts(head, columns.roles), columns, request)
    if "year" in columns.roles and not any(finder.holds(x) == "clock" for x in head.frame):
        columns.roles["arrival"] = columns.roles["year"]
    try:
        finder.find_arrival()
        finder.join_dates()
        _join_hours(finder)
        if not (named or _width(finder.head, columns, request)):
            return None
    except InputError:
        if named:
            raise
        return None
    if not named and len(offered or counts) > 1:
        raise InputError(
            f"it is an interval report, and any of {', '.join(offered or counts)} could be the "
            "number who came. Name one with --count."
        )
    finder.find_lengths(with_duration=True)
    if "duration" not in request.named and (rest := finder.other_handling_times("hold", "wrap")):
        finder.roles["duration"] += tuple(rest)
    finder.take("abandoned", _counts(finder, known.ABANDONED_COUNT)[:1])
    finder.take("served", _counts(finder, known.ANSWERED_COUNT)[:1])
    finder.take("served_by", _counts(finder, known.STAFF_COUNT))
    finder.take("class", finder.titled(known.CLASS), quiet=True)
    return columns


def _join_hours(finder: Finder) -> None:
    """Join a column of dates to one of hours or intervals, whichever was found."""
    name, *joined = finder.roles["arrival"]
    if joined:
        return
    if finder.holds(name) == "date":
        others = finder.called((), ("number", "clock"), known.INTERVAL)
        finder.roles["arrival"] = (name, *others[:1])
    elif dates := [each for each in finder.free if finder.holds(each) == "date"]:
        finder.roles["arrival"] = (*dates[:1] * (finder.holds(name) != "stamp"), name)


def _width(head: RawTable, columns: Columns, request: Request) -> float:
    """Return the length of a report's intervals; 0 if the arrivals are not evenly spaced."""
    times = read_times(head, Columns({"arrival": columns.roles["arrival"]}), request)
    came = times.values["arrival"] + (0 if times.shifts is None else times.shifts)
    day = None if times.shifts is None else DAY / request.seconds
    width = even_grid(came[np.isfinite(came)], day)[1]
    return width if times.shifts is None or width * request.seconds > MINUTE - 1e-6 else 0.0


def _refuse_unnamed_report(finder: Finder, columns: Columns, request: Request) -> None:
    """Refuse what looks like an interval report, lest each row be counted as one customer.

    Its rows are evenly spaced in time, and hold averages or nothing but numbers.
    """
    times = [name for role in ("wait", "duration") for name in columns.roles.get(role, ())]
    means = any({*known.MEAN, "aht", "asa"} & set(words(name)) for name in times)
    numbers = [name for name in finder.free if finder.holds(name) == "number"]
    numbers = [name for name in numbers if name not in _identifiers(finder)]
    arrival = columns.roles["arrival"][-1]
    bare = set(columns.roles) == {"arrival"} and finder.holds(arrival) != "number"
    if not (numbers and (means or bare or set(words(arrival)) & set(known.INTERVAL))):
        return
    cells = pd.concat([finder.head.text(name) for name in columns.roles["arrival"]], axis=1)
    if not cells.duplicated().any() and _width(finder.head, columns, request):
        raise _unnamed_report(numbers)


def _refuse_unnamed_history(finder: Finder, request: Request) -> None:
    """Refuse a row for each day, week or month, if no column is known to be the count."""
    timed = [x for x in finder.free if finder.holds(x) in ("date", "stamp", "clock", "length")]
    if len(timed) != 1 or finder.holds(timed[0]) != "date" or _repeats(finder.head, timed[0]):
        return
    lengths = finder.called(known.WAIT + known.DURATION, ("number",))
    numbers = [x for x in finder.free if finder.holds(x) == "number"]
    numbers = [x for x in numbers if x not in _identifiers(finder)]
    if numbers and not lengths and _width(finder.head, Columns({"arrival": (timed[0],)}), request):
        raise _unnamed_report(numbers)


def _unnamed_report(numbers: list[str]) -> InputError:
    return InputError(
        "it looks like an interval report, with a row for each stretch of time. Name the number "
        f'who came, as in --count "{numbers[0]}", or read a row for each customer with --count "".'
    )
