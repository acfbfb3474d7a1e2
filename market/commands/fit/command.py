"""Fitting a log, from the file to the scenario."""

import math
import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import cast

import numpy as np
import pandas as pd

from analytics.errors import InputError
from analytics.fitting.pattern import Pattern
from market.base import limits
from market.base.atomic import create_file
from market.base.messages import blame
from market.base.units import SECONDS
from market.commands.fit.checking.check import by_hour, check_model, judged
from market.commands.fit.checking.holdout import backtest, split
from market.commands.fit.drafting.scenarios import draftable_kind, scenario_text
from market.commands.fit.estimating.model import FittedModel
from market.commands.fit.estimating.reports import study_report
from market.commands.fit.estimating.rows import Study, study_rows
from market.commands.fit.growth.command import Reader, fit_growth, read_growth
from market.commands.fit.growth.draft import KIND
from market.commands.fit.left_out import left_out_entries, left_out_table
from market.commands.fit.reading.columns import Columns
from market.commands.fit.reading.customers import read_log
from market.commands.fit.reading.forms import find_columns
from market.commands.fit.reading.labels import printable
from market.commands.fit.reading.report_rows import read_report
from market.commands.fit.request import Conditions, Request, conditions, unit_named
from market.commands.fit.result import Fit
from market.commands.fit.sentences import in_words
from market.commands.fit.summary import Backtest, FitSummary, LogStaff
from market.readers.dates import stated_order
from market.readers.reader import read_table
from market.readers.table import RawTable
from market.readers.typed import read_frame
from market.readers.units import SECONDS_IN
from market.scenario.scenario import EXAMPLES, Scenario, load, renamed
from market.schema.document import parse

_SAMPLES = [EXAMPLES / f"sample-{name}.csv" for name in ("log", "history")]
_GROWTH_FLAGS = ("--users", "--signups", "--user", "--scale")
_COMPARISON = ("replay_wait", "theory_wait", "adjusted_theory_wait", "utilization")


class _Default(str):
    """A default that can be told from the same word when a caller gives it."""


_SECONDS = _Default("seconds")


def fit(
    log: str | os.PathLike[str] | pd.DataFrame,
    *,
    arrival: str | None = None,
    start: str | None = None,
    end: str | None = None,
    duration: str | None = None,
    wait: str | None = None,
    abandoned: Conditions = None,
    class_: str | None = None,
    where: Conditions = None,
    servers: int | None = None,
    sheet: str | None = None,
    date_format: str | None = None,
    time_unit: str | None = _SECONDS,
    log_unit: str | None = None,
    kind: str = "marketplace",
    output: str | os.PathLike[str] | None = None,
    served: Conditions = None,
    turned_away: Conditions = None,
    served_by: str | None = None,
    case: str | None = None,
    activity: str | None = None,
    lifecycle: str | None = None,
    count: str | None = None,
    holdout: float | None = None,
    growth: bool = False,
    users: str | None = None,
    signups: str | None = None,
    user: str | None = None,
    scale: int | None = None,
) -> Fit:
    """Estimate a market from a log, draft its scenario, and check that against the log.

    The log has a row for each customer, for each step of a case, or for each interval of time.
    Obvious columns need not be named. ``"DATE+CLOCK"`` joins two, and ``""`` does without one.
    With ``growth``, it is a history by day, week or month, or a log of orders with user ids.

    Args:
        log: A CSV, TSV, workbook or Parquet file, a data frame, ``"sample-log"`` or
            ``"sample-history"``.
        arrival: The column of arrival times; with ``growth``, of the dates.
        start: The column of the times at which service began.
        end: The column of the times at which customers left.
        duration: The column of the lengths of service.
        wait: The column of the lengths of the wait.
        abandoned: Who gave up: ``"COL=VALUE"``, a list of such, or ``{"COL": value or values}``.
        class_: The column that divides customers into classes.
        where: The rows to keep, written likewise.
        servers: Replay the log with so many servers.
        sheet: The sheet of a workbook.
        date_format: ``dmy``, ``mdy``, ``ymd``, or a pattern such as ``%d/%m/%Y``.
        time_unit: The unit of the results and the scenario: seconds, or with ``growth`` days.
        log_unit: The unit of bare numbers whose header states none; by default ``time_unit``.
        kind: The kind of scenario.
        output: A new file to write the commented scenario to.
        served: Who was served, written as for ``abandoned``.
        turned_away: Who was turned away, likewise.
        served_by: The column that says who served; in an interval report, how many.
        case: In an event log, the column that says whose step a row is.
        activity: Likewise, which step it is. Each is a class.
        lifecycle: Likewise, whether the row is a step's start or its end.
        count: In an interval report or a history, the column of the numbers who came.
        holdout: The last share of the log's time, on which the fit to the rest is tested.
        growth: Fit ``[growth]``, forecast the orders, and back-test that.
        users: In a history, the column of the active users.
        signups: Likewise, of the new users.
        user: In a log of orders, the column that says whose each is.
        scale: With ``growth``, the real users for each one in the scenario. By default it is the
            least power of ten at which runs are quick.

    Raises:
        InputError: With a message that names the file, the row or flag, and the cure.
    """
    given = {"arrival": arrival, "start": start, "end": end, "duration": duration, "wait": wait}
    given |= {"class": class_, "served_by": served_by, "count": count}
    given |= {"case": case, "activity": activity, "lifecycle": lifecycle}
    given |= {"users": users, "signups": signups, "user": user}
    units = SECONDS if growth else SECONDS_IN
    if not time_unit or time_unit is _SECONDS:
        time_unit = "days" if growth else "seconds"
    outcomes = {"--abandoned": abandoned, "--served": served, "--turned-away": turned_away}
    request = Request(
        {role: str(name) for role, name in given.items() if name is not None},
        {flag: conditions(flag, tests) for flag, tests in outcomes.items()},
        conditions("--where", where),
        date_format,
        unit_named("--time-unit", time_unit, units),
        log_unit and unit_named("--log-unit", log_unit, units),
    )
    kind = draftable_kind(kind)
    _check_flags(request, growth, kind, servers, scale)
    if servers is not None:
        if servers not in range(1, limits.SERVERS + 1):
            raise InputError(f"--servers: it must be a whole number from 1 to {limits.SERVERS:,}.")
        servers = int(servers)
    if holdout is not None and not (isinstance(holdout, int | float) and 0 < holdout < 1):
        raise InputError("--holdout: it must be a share between 0 and 1, such as 0.25.")
    if date_format:
        stated_order(date_format)
    source = "a data frame" if isinstance(log, pd.DataFrame) else printable(Path(log).name)
    if isinstance(log, str) and not Path(log).exists():
        log = next((each for each in _SAMPLES if log in (each.stem, each.name)), log)
    read = partial(_read, log, sheet, request)
    with blame("" if isinstance(log, pd.DataFrame) else str(log)):
        if growth:
            data = read_growth(read, request)
            result = fit_growth(data, source, request.time_unit, holdout, scale and int(scale))
        else:
            result = _fit(
                read, request, _Drafter(kind, source, request.time_unit), servers, holdout
            )
    if output is not None:
        create_file(Path(output), result.to_toml().encode())
    return result


def _check_flags(
    request: Request, growth: bool, kind: str, servers: int | None, scale: int | None
) -> None:
    """Refuse a flag that belongs to a fit of growth in any other fit, and the reverse."""
    flags = [f"--{role.replace('_', '-')}" for role in request.named]
    flags += [flag for flag, tests in request.outcomes.items() if tests]
    flags += ["--servers"] * (servers is not None) + ["--scale"] * (scale is not None)
    for flag in flags:
        if flag not in ("--arrival", "--count") and (flag in _GROWTH_FLAGS) != bool(growth):
            cure = (
                "--growth does not use it. Remove it" if growth else "it needs --growth. Add that"
            )
            raise InputError(f"{flag}: {cure}.")
    if growth and kind != KIND:
        raise InputError(f"--kind: --growth drafts a {KIND}. Copy its [growth] into your {kind}.")
    if scale is not None and not (isinstance(scale, int | float) and scale >= 1 and scale % 1 == 0):
        raise InputError("--scale: it must be a whole number, 1 or more.")


def _read(
    log: str | os.PathLike[str] | pd.DataFrame,
    sheet: str | None,
    request: Request,
    find: Callable[[RawTable, Request], Columns],
) -> tuple[RawTable, Columns]:
    columns = Columns()

    def choose(head: RawTable) -> list[str]:
        nonlocal columns
        columns = find(head, request)
        return columns.needed

    if isinstance(log, pd.DataFrame):
        table = read_frame(log, choose)
    else:
        table = read_table(log, sheet=sheet, choose=choose)
    return table, columns


@dataclass(frozen=True)
class _Drafter:
    """Writes the scenario of a fitted model, and loads it."""

    kind: str
    source: str
    unit: str

    def text(self, model: FittedModel) -> str:
        return scenario_text(self.kind, model, self.source, self.unit)

    def load(self, model: FittedModel) -> Scenario:
        text = self.text(model)
        try:
            return renamed(load(parse(text)), Path(self.source).stem)
        except InputError as error:
            raise InputError(
                f"its figures make no scenario ({error}) Try another --time-unit."
            ) from None


def _fit(
    read: Reader,
    request: Request,
    drafter: _Drafter,
    servers: int | None,
    holdout: float | None,
) -> Fit:
    table, columns = read(find_columns)
    if "count" in columns.roles:
        if holdout:
            raise InputError(
                "--holdout: an interval report has no arrivals to replay. Remove it, or add "
                "--growth to test a forecast."
            )
        report = read_report(table, columns, request)
        found, left_out = study_report(report, request, servers), report.left_out
    else:
        log = read_log(table, columns, request)
        del table
        if holdout:
            log, later = split(log, holdout)
        found, left_out = study_rows(log, request, servers, drafter.kind), log.left_out
    model, check, hours = check_model(found, drafter.load, drafter.kind, drafter.unit)
    summary = _summary(found, model, drafter, columns, left_out, servers)
    summary["check"] = check
    tables = {"left_out": left_out_table(left_out), "check_hours": hours, "roster": _roster(model)}
    if holdout:
        if check["verdict"] == "unchecked":
            raise InputError(
                f"--holdout: there is nothing to test, as {check['reason']}. Remove it."
            )
        tested = backtest(model, log, later, drafter.load)
        summary["backtest"] = cast(Backtest, judged(tested, model) | {"share": holdout})
        tables["backtest_hours"] = by_hour(tested, model)
    summary.update(in_words(summary))
    shown = {name: each for name, each in tables.items() if each is not None}
    return Fit(drafter.load(model), summary, found.tables | shown)


def _summary(
    found: Study,
    model: FittedModel,
    drafter: _Drafter,
    columns: Columns,
    left_out: dict[str, np.ndarray],
    servers: int | None,
) -> FitSummary:
    fields = {
        "log": drafter.source,
        "time_unit": drafter.unit,
        "start": model.start,
        "columns": {role: "+".join(names) for role, names in columns.roles.items()},
        **model.whole.to_dict(),
        "servers": servers,
        **dict.fromkeys(_COMPARISON, math.nan),
        "classes": {
            each.name: each.to_dict() | {"replay_wait": found.replay_waits.get(each.name, math.nan)}
            for each in found.parts
        },
        "staffing": {name: _staffing(model, name) for name in model.staff},
        "routing": {name: each.onward for name, each in model.links.items()},
        "day_to_day": model.timetable.day_to_day,
        "assumptions": [],
        **found.fields,
        "left_out": left_out_entries(left_out),
        "warnings": found.warnings,
        "kind": drafter.kind,
        "scenario": drafter.text(model),
    }
    return cast(FitSummary, fields)


def _staffing(model: FittedModel, facility: str) -> LogStaff:
    staff, (roster, available) = model.staff[facility], model.capacity(facility)
    return {
        "least": int(roster.values[roster.values > 0].min()),
        "most": int(roster.values.max()),
        "mean": float(roster.values[roster.values > 0].mean()),
        "source": staff.source,
        "estimated": staff.estimated,
        "wrap_up": staff.wrap_up,
        "time_away": staff.time_away,
        "availability": available,
    }


def _roster(model: FittedModel) -> pd.DataFrame | None:
    """Return each facility's servers from each time on, through the longest cycle."""
    rosters = {name: model.capacity(name)[0] for name in model.staff}
    if not any(each.varies for each in rosters.values()):
        return None
    cycle, parts = max(each.cycle for each in rosters.values() if each.varies), []
    for name, roster in rosters.items():
        repeats = round(cycle / roster.cycle) if roster.varies else 1
        times, servers = Pattern(np.tile(roster.values, repeats).astype(int), cycle).table()
        columns = {"facility": name, "time": [*times, cycle], "servers": [*servers, servers[-1]]}
        parts.append(pd.DataFrame(columns))
    return pd.concat(parts, ignore_index=True)
