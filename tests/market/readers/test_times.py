from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pytest

from analytics.errors import InputError
from market.readers.dates import day_numbers, find_order, stated_order
from market.readers.durations import read_durations
from market.readers.numbers import TEXT
from market.readers.stamps import read_stamps


def column(*cells):
    return pd.Series(cells, dtype=TEXT)


def instant(cell):
    stamps = read_stamps(column(cell))
    day = day_numbers(stamps, find_order([stamps])[0])
    return (86400 * day + np.nan_to_num(stamps.clock) - np.nan_to_num(stamps.offset))[0]


@pytest.mark.parametrize(
    "cell",
    [
        "2024-01-31 14:05:00",
        "2024-01-31T14:05Z",
        "2024-01-31T14:05:00.000000000",
        "2024-01-31 14:05:00,000",
        "2024-01-31T19:35:00+05:30",
        "2024-01-31 09:05:00 -0500",
        "2024-02-01 00:05:00+10",
        "2024-01-31 09:05:00 EST",
        "2024/1/31 14:5:0",
        "31/01/2024 14:05",
        "31.01.2024 14.05",
        "31.01.2024, 14:05 Uhr",
        "1/31/2024 2:05 PM",
        "1/31/2024 2:05:00\u202fp.m.",
        "31-JAN-24 02.05.00.000000 PM",
        "Jan 31 2024  2:05PM",
        "Wednesday, January 31st, 2024 at 2:05 pm",
        "Wed, 31 Jan 2024 14:05:00 GMT",
        "Wed Jan 31 14:05:00 UTC 2024",
        "31 janv. 2024 14h05",
        "[31/Jan/2024:07:05:00 -0700]",
        "20240131T140500Z",
        "20240131140500",
        "2024年1月31日 14:05",
        "14:05 31/01/2024",
        "Wed Jan 31 2024 15:05:00 GMT+0100 (CET)",
        "Wed Jan 31 2024 15:05:00 GMT+0100 (heure normale d’Europe centrale)",
        "Wed Jan 31 2024 11:05:00 GMT-0300 (-03)",
        "2024-01-31T15:05:00+01:00[Europe/Paris]",
        "2024-01-31 09:05:00 -05:00 America/New_York",
        "2024-01-31 14:05:00 AWST",
        "Mittwoch, 31. Januar 2024 um 14:05",
        "mer. 31 janv. 2024 à 14:05",
    ],
)
def test_one_instant_in_many_spellings(cell):
    assert instant(cell) == datetime(2024, 1, 31, 14, 5, tzinfo=UTC).timestamp()


@pytest.mark.parametrize(
    "cell",
    ["2024-02-30 10:00", "2024-01-31 25:00", "2024-01-31 10:61", "2024-01-31 13:00 AM", "x 12", ""],
)
def test_an_impossible_moment_is_not_read(cell):
    assert np.isnan(instant(cell))


def test_twelve_oclock():
    clocks = read_stamps(column("12:00 AM", "12:30 am", "12:00 PM", "8 pm", "24:00")).clock
    assert (clocks / 3600).tolist() == [0, 0.5, 12, 20, 24]


@pytest.mark.parametrize(
    ("cell", "seconds"),
    [
        ("5:30", 330), ("75:00", 4500), (":07", 7), ("0:01.5", 1.5), ("1:02:03", 3723),
        ("1 day, 0:00:01", 86401), ("0 days 00:01:02.5", 62.5), ("1.00:00:01", 86401),
        ("2-00:00:00", 172800), ("-0:10", -10), ("1h 5m 3s", 3903), ("1,5 min", 90),
        ("250ms", 0.25), ("PT1M30S", 90), ("P1DT1S", 86401), ("5:75", np.nan), ("3 km", np.nan),
    ],
)  # fmt: skip
def test_lengths_of_time(cell, seconds):
    np.testing.assert_equal(read_durations(column(cell)), [seconds])


def order_of(*cells):
    return find_order([read_stamps(column(*cells))])


def test_one_day_past_the_twelfth_settles_the_order():
    assert order_of("01/02/2024", "13/02/2024") == ("dmy", [])
    assert order_of("01/02/2024", "01/13/2024") == ("mdy", [])
    assert order_of("24-01-30", "24-01-31", "24-02-01") == ("ymd", [])


def test_dates_that_read_both_ways_are_an_error_that_names_the_flag():
    with pytest.raises(InputError, match=r"ambiguous.*2024-02-01 to 2024-02-03.*--date-format dmy"):
        order_of("01/02/2024 09:00", "02/02/2024 09:00", "03/02/2024 09:00")


def test_a_log_that_runs_through_midnight_shows_its_order_and_a_slip_does_not_undo_it():
    night = ["04/07/2020 23:50", "04/08/2020 00:10"] * 50
    for cells in (night, [*night, "13/04/2020 10:00"]):
        order, (warning,) = order_of(*cells)
        assert order == "mdy"
        assert "--date-format" in warning


def test_dates_in_two_orders_are_an_error():
    with pytest.raises(InputError, match="others only"):
        order_of("13/01/2024", "14/01/2024", "01/15/2024", "01/16/2024")


@pytest.mark.parametrize(
    ("text", "order"),
    [("%d/%m/%Y %H:%M", "dmy"), ("%H:%M %m/%d/%y", "mdy"), ("MM/DD/YYYY hh:mm", "mdy"),
     ("day-first", "dmy"), ("YMD", "ymd"), ("%y%m%d", "ymd")],
)  # fmt: skip
def test_the_flag_takes_patterns_and_words(text, order):
    assert stated_order(text) == order
