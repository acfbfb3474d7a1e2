"""Fitting growth, from the file to the scenario."""

from collections.abc import Callable
from pathlib import Path
from typing import cast

import numpy as np

from analytics.errors import InputError
from analytics.threads import one_thread
from market.commands.fit.growth.draft import (
    KIND,
    choose_scale,
    converted,
    scenario_text,
    settings_in,
)
from market.commands.fit.growth.fitted import GrowthData, Reading
from market.commands.fit.growth.history import History
from market.commands.fit.growth.history_columns import find_history_columns
from market.commands.fit.growth.history_rows import read_rows
from market.commands.fit.growth.judging import forecast_table, judge, naive_rates, outlook, trend
from market.commands.fit.growth.order_rows import find_order_columns, read_orders
from market.commands.fit.growth.orders import OrderLog
from market.commands.fit.growth.summary import GrowthSummary
from market.commands.fit.growth.words import in_words
from market.commands.fit.left_out import left_out_entries, left_out_table
from market.commands.fit.reading.columns import Columns
from market.commands.fit.reading.customers import NOT_WANTED
from market.commands.fit.request import Request
from market.commands.fit.result import Fit
from market.commands.fit.summary import FitSummary
from market.readers.table import RawTable, left_out_in_words
from market.readers.units import words
from market.scenario.scenario import load, renamed
from market.schema.document import parse

# Reads the file, given the function that finds its columns.
Reader = Callable[[Callable[[RawTable, Request], Columns]], tuple[RawTable, Columns]]

HOLDOUT = 0.25
_NOUNS = ("trips", "rides", "bookings", "visits", "deliveries", "calls", "jobs", "requests")


def read_growth(read: Reader, request: Request) -> GrowthData:
    """Return a history, or with ``--user`` a log of orders."""
    if request.named.get("user"):
        return OrderLog(*read_orders(*read(find_order_columns), request))
    return History(read_rows(*read(find_history_columns), request))


def fit_growth(
    data: GrowthData, source: str, unit: str, holdout: float | None, scale: int | None
) -> Fit:
    """Back-test a fit, then fit all the data, and draft the scenario."""
    reading, share = data.reading, holdout or HOLDOUT
    with one_thread():
        tested, fitted = data.backtest(share), data.fit()
    left_out = {why: rows for why, rows in reading.left_out.items() if len(rows)}
    dropped = [left_out_in_words(*each) for each in left_out.items() if each[0] != NOT_WANTED]
    summary: GrowthSummary = {
        "log": source,
        "form": reading.form,
        "columns": dict(reading.columns),
        "counted": _noun(reading),
        "rows_used": reading.rows_used,
        "left_out": left_out_entries(left_out),
        "time_unit": unit,
        "trend": trend(fitted.forecast),
        "growth": settings_in(fitted.settings, unit),
        "intervals": {
            key: converted(key, np.quantile(draws, [0.025, 0.975]), unit).tolist()
            for key, draws in fitted.draws.items()
        },
        "unknown": dict(fitted.unknown),
        "stand_ins": list(fitted.stand_ins),
        "forecast": outlook(fitted.forecast, reading.dated),
        "backtest": judge(tested, share, reading.dated),
        "kind": KIND,
        "scale": choose_scale(fitted, scale),
        "scenario": "",
        "warnings": [*reading.notes, *dropped, *fitted.warnings],
        "summary": "",
    }
    if tested.with_new_users:
        summary["backtest_with_new_users"] = judge(tested.with_new_users, share, reading.dated)
    summary["scenario"] = scenario_text(fitted, summary)
    scaled = [
        f"To keep its runs quick, each user in the scenario stands for {summary['scale']:,}."
    ] * (summary["scale"] > 1)
    summary.update(in_words(summary, [*fitted.findings, *scaled]))
    backtest = forecast_table(tested, reading.dated)
    naive = naive_rates(tested)[summary["backtest"]["naive"]] * tested.days[tested.known :]
    tables = {
        "forecast": forecast_table(fitted.forecast, reading.dated),
        "backtest": backtest.assign(naive=np.append(np.full(tested.known, np.nan), naive)),
        "left_out": left_out_table(left_out),
    }
    try:
        scenario = renamed(load(parse(summary["scenario"])), Path(source).stem)
    except InputError as error:
        raise InputError(f"its figures make no scenario ({error}) Try --time-unit days.") from None
    return Fit(scenario, cast(FitSummary, summary), tables | dict(fitted.tables))


def _noun(reading: Reading) -> str:
    """Return what the orders are called: by their header, if that has a word such as trips."""
    headed = words(reading.columns.get("count", ""))
    return next((noun for noun in _NOUNS if noun in headed), "orders")
