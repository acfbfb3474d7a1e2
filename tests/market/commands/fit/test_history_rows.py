"""A history, as people keep it, is read as one figure for each period."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from log_support import saved

import market
from analytics.errors import InputError
from market.commands.fit.command import _read
from market.commands.fit.growth.command import read_growth
from market.commands.fit.request import Request

COUNTS = [1210, 1190, 1320, 1280, 1405, 1390, 1530, 1480, 1610, 1590, 1700, 1690, 1810, 1795]
MONTHS = pd.date_range("2023-01-01", periods=len(COUNTS), freq="MS")
MONDAYS = pd.date_range("2023-01-02", periods=len(COUNTS), freq="7D")


def read(folder, header, *columns):
    request = Request(time_unit="days")
    path = saved(folder, [header.split(","), *zip(*columns, strict=True)])
    return read_growth(partial(_read, path, None, request), request).rows


def start(rows):
    return str(np.datetime64(int(rows.calendar.start), "D"))


def noted(rows, words):
    return any(words in each for each in [*rows.reading.notes, *rows.reading.left_out])


@pytest.mark.parametrize(
    ("header", "dates", "first", "days"),
    [
        ("month", MONTHS.strftime("%Y-%m"), "2023-01-01", 30),
        ("month", MONTHS.strftime("%Y%m"), "2023-01-01", 30),
        ("month", MONTHS.strftime("%b %Y"), "2023-01-01", 30),
        ("date", (MONTHS + pd.offsets.MonthEnd()).strftime("%d/%m/%Y"), "2023-01-01", 30),
        ("week", MONDAYS.strftime("%G-W%V"), "2023-01-02", 7),
        ("week ending", (MONDAYS + pd.Timedelta(days=6)).strftime("%m/%d/%Y"), "2023-01-02", 7),
        ("quarter", [f"{2023 + x // 4}-Q{x % 4 + 1}" for x in range(14)], "2023-01-01", 91),
    ],
)
def test_periods_in_any_spelling_and_order(tmp_path, header, dates, first, days):
    rows = read(tmp_path, f"{header},orders", dates[::-1], COUNTS[::-1])

    assert rows.frame["count"].tolist() == COUNTS
    assert (start(rows), round(rows.calendar.days)) == (first, days)


def test_a_year_and_a_month_may_be_apart(tmp_path):
    rows = read(tmp_path, "Year,Month,Trips", MONTHS.year, MONTHS.month, COUNTS)

    assert (start(rows), rows.frame["count"].tolist()) == ("2023-01-01", COUNTS)


def test_plain_numbers_count_what_their_header_says(tmp_path):
    rows = read(tmp_path, "week,orders", range(1, 15), COUNTS)

    assert (rows.calendar.days, rows.reading.dated) == (7, False)


def test_users_and_signups_are_found_by_their_headers(tmp_path):
    header = "week,New users,Active users,Completed trips"
    rows = read(tmp_path, header, MONDAYS.date, [7] * 14, [300] * 14, COUNTS)

    assert rows.frame.iloc[0].to_dict() == {"count": 1210, "users": 300, "signups": 7}


def test_cities_are_added_without_their_total(tmp_path):
    counts = np.outer(COUNTS, [1, 2, 3]).ravel()
    cities = ["North", "South", "Total"] * 14
    rows = read(tmp_path, "week,city,orders", MONDAYS.date.repeat(3), cities, counts)

    assert rows.frame["count"].tolist() == [3 * each for each in COUNTS]
    assert noted(rows, "several rows")


@pytest.mark.parametrize("header", ["cumulative orders", "total"])
def test_a_running_total_gives_its_rises(tmp_path, header):
    rows = read(tmp_path, f"week,{header}", MONDAYS.date, 50_000 + np.cumsum(COUNTS))

    assert rows.frame["count"].tolist() == COUNTS[1:]
    assert noted(rows, "read as a running total")


def test_a_missing_week_is_unknown_and_not_zero(tmp_path):
    rows = read(tmp_path, "week,orders", np.delete(MONDAYS.date, 5), np.delete(COUNTS, 5))

    assert rows.frame["count"].isna().tolist() == [week == 5 for week in range(14)]
    assert noted(rows, "taken as unknown")


def test_weeks_that_an_export_cuts_short_are_left_out(tmp_path):
    rows = read(tmp_path, "week,orders", MONDAYS.date, [350, *COUNTS[1:-1], 500])

    assert (start(rows), rows.frame["count"].tolist()) == ("2023-01-09", COUNTS[1:-1])
    assert noted(rows, "start is empty, or seems only part filled") and noted(rows, "end is empty")


def test_the_first_week_of_a_launch_is_kept(tmp_path):
    launch = [50 + 300 * week + 20 * (week % 2) for week in range(14)]

    assert read(tmp_path, "week,orders", MONDAYS.date, launch).frame["count"].tolist() == launch


@pytest.mark.parametrize(
    ("columns", "flags", "message"),
    [
        ({"week": MONDAYS[:5], "orders": COUNTS[:5]}, {}, "too short.* 5 weeks"),
        ({"week": MONDAYS, "orders": COUNTS}, {"holdout": 0.8}, "too short.* less --holdout"),
        ({"week": MONDAYS, "orders": [1] * 14}, {}, "too short.* 14 orders"),
        ({"week": MONDAYS, "orders": 0}, {}, "counts nobody"),
        ({"week": MONDAYS, "a": COUNTS, "b": COUNTS}, {}, "Name it with --count"),
        ({"week": MONDAYS, "orders": "many"}, {"count": "orders"}, '"many" in orders is not a'),
        ({"week": range(202301, 202315), "orders": COUNTS}, {}, "as 2025-W03"),
        ({"week": MONDAYS, "orders": COUNTS}, {"servers": 3}, "--growth does not use it"),
        ({"week": MONDAYS, "orders": COUNTS}, {"growth": False, "users": "x"}, "needs --growth"),
    ],
)
def test_what_cannot_be_fitted_is_refused_with_the_cure(columns, flags, message):
    with pytest.raises(InputError, match=message):
        market.fit(pd.DataFrame(columns), **{"growth": True} | flags)
