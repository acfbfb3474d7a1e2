"""One clean log in many forms: each gives the clean figures, or a message with the cause."""

import random
from datetime import UTC, datetime, timedelta, timezone
from zoneinfo import ZoneInfo

import pandas as pd
import pytest
from log_support import HEADER, as_csv, figures, fitted, frame, saved, spelt, truth, visits, warned

from market import InputError

CLEAN = pytest.approx(truth(visits()), rel=1e-9)


def seconds(later, earlier):
    return int((later - earlier).total_seconds())


def lengths(header, spell):
    rows = [
        [
            each.arrival,
            spell(seconds(each.start, each.arrival)),
            spell(seconds(each.end, each.start)),
        ]
        for each in visits()
    ]
    return [header, *rows]


def shuffled(rows):
    return [rows[0], *random.Random(1).sample(rows[1:], len(rows) - 1)]


def in_any_zone(moment):
    zone = timezone(timedelta(minutes=30 * (moment.second % 20 - 10)))
    return moment.replace(tzinfo=UTC).astimezone(zone).isoformat()


def unpadded(moment):
    return f"{moment.month}/{moment.day}/{moment:%y} {moment.hour}:{moment.minute}:{moment.second}"


def with_a_date(header, date="%d.%m.%Y", clock="%H:%M:%S"):
    rows = [[each.arrival.strftime(date), *(m.strftime(clock) for m in each)] for each in visits()]
    return [header, *shuffled([header, *rows])[1:]]


FORMS = {
    "ISO": spelt(),
    "unsorted": shuffled(spelt()),
    "day first": spelt("%d/%m/%Y %H:%M:%S"),
    "month first with a 12-hour clock": spelt("%m/%d/%Y %I:%M:%S %p"),
    "unpadded": spelt(unpadded),
    "offsets": spelt(in_any_zone),
    "a clock with no date": spelt("%H:%M:%S"),
    "a clock with no date, latest first": [HEADER, *spelt("%I:%M:%S %p")[:0:-1]],
    "a clock with no date, unsorted": shuffled(spelt("%H:%M:%S")),
    "a date beside the clocks": with_a_date(["Date", "Arrival Time", "Start Time", "End Time"]),
    "a packed date": with_a_date(["date", "arrival", "ser_start", "ser_exit"], "%y%m%d"),
    "Unix seconds": spelt(lambda m: m.replace(tzinfo=UTC).timestamp()),
    "Unix milliseconds": spelt(lambda m: int(1000 * m.replace(tzinfo=UTC).timestamp())),
    "day numbers": spelt(lambda m: f"{(m - datetime(1899, 12, 30)) / timedelta(1):.10f}"),
    "plain seconds": spelt(lambda m: seconds(m, visits()[0].arrival)),
    "a blank header": [["", "start", "end"], *spelt()[1:]],
    "other headers": [["CALL_STARTED", "callAnswered", "Call ended"], *spelt()[1:]],
    "lengths as numbers": lengths(["Arrived", "Wait", "Duration"], str),
    "lengths in minutes": lengths(["Arrived", "Wait (min)", "service_minutes"], lambda s: s / 60),
    "lengths as mm:ss": lengths(
        ["Arrived", "Wait", "Talk time"], lambda s: f"{s // 60}:{s % 60:02}"
    ),
    "lengths as h:mm:ss": lengths(["Arrived", "Wait", "Duration"], lambda s: timedelta(seconds=s)),
    "a German spreadsheet": (
        "Bericht März;;\r\n;;\r\n"
        + as_csv(lengths(["Ankunft", "Wartezeit", "Dauer"], lambda s: f"{s},0"), ";")
    ).encode("cp1252"),
    "Unicode text": as_csv(spelt(), "\t").encode("utf-16"),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_figures_with_no_flags(tmp_path, form):
    assert figures(fitted(saved(tmp_path, FORMS[form]))) == CLEAN


def test_a_clean_log_gets_no_warning(tmp_path):
    assert fitted(saved(tmp_path, spelt()))["warnings"] == []


def test_typed_tables(tmp_path):
    log = frame()
    zoned = log.apply(lambda column: column.dt.tz_localize("Asia/Tokyo"))
    spans = log[["arrival"]].assign(wait=log.start - log.arrival, duration=log.end - log.start)
    log.to_excel(tmp_path / "log.xlsx", index=False, startrow=2, startcol=1)
    zoned.to_parquet(tmp_path / "log.parquet")
    for source in (log, spans.set_index("arrival"), *sorted(tmp_path.iterdir())):
        assert figures(fitted(source)) == CLEAN


def test_two_columns_are_joined_and_named_in_any_case(tmp_path):
    path = saved(tmp_path, with_a_date(["Tag", "A", "B", "C"]))
    assert figures(fitted(path, arrival="tag+a", start="TAG + b", end="c")) == CLEAN


def test_summer_time_moves_the_clock_and_not_the_figures(tmp_path):
    log = visits("2024-03-30 22:00")
    rows = spelt(lambda m: m.replace(tzinfo=UTC).astimezone(ZoneInfo("Europe/Berlin")), log)
    found = fitted(saved(tmp_path, rows))
    assert figures(found) == pytest.approx(truth(log))
    assert 2 not in [row["hour"] for row in found["hours"]]


def test_a_clock_with_no_am_or_pm_runs_through_noon(tmp_path):
    log = visits("2024-03-14 08:00")
    found = fitted(saved(tmp_path, spelt("%I:%M:%S", log)))
    assert figures(found) == pytest.approx(truth(log))
    assert warned(found, "before 8:00", "afternoon")


def test_ambiguous_dates_need_the_flag(tmp_path):
    log = visits("2024-02-01 09:00", 20) + visits("2024-02-02 09:00", 20)
    path = saved(tmp_path, spelt("%d/%m/%Y %H:%M:%S", log))
    with pytest.raises(InputError, match=r"log\.csv: the dates are ambiguous.*--date-format"):
        fitted(path)
    assert figures(fitted(path, date_format="%d/%m/%Y")) == pytest.approx(truth(log))


def test_a_pattern_reads_what_nothing_else_can(tmp_path):
    path = saved(tmp_path, spelt("%Y day %j %H-%M-%S"))
    with pytest.raises(InputError, match=r'row 2: "2024 day 074 .* in arrival .*--date-format'):
        fitted(path, arrival="arrival")
    flags = dict(zip(HEADER, HEADER, strict=True))
    assert figures(fitted(path, date_format="%Y day %j %H-%M-%S", **flags)) == CLEAN


def test_bare_numbers_are_in_the_time_unit_unless_another_is_named(tmp_path):
    path, mean = (
        saved(tmp_path, lengths(["arrival", "wait", "duration"], str)),
        CLEAN.expected["service_mean"],
    )
    as_minutes = fitted(path, time_unit="minutes")
    assert as_minutes["service_mean"] == pytest.approx(mean)
    assert warned(as_minutes, "wait, duration", "minutes", "--log-unit")
    converted = fitted(path, time_unit="minutes", log_unit="seconds")
    assert converted["service_mean"] == pytest.approx(mean / 60)
    assert converted["arrival_rate"] == pytest.approx(60 * CLEAN.expected["arrival_rate"])


@pytest.mark.parametrize(
    ("columns", "flags", "message"),
    [
        (["a", "b", "c"], {}, "several columns could be the time of arrival.*--arrival"),
        (HEADER, {"end": "ends"}, '--end: there is no column "ends". Did you mean end'),
        (HEADER, {"start": "end", "end": "start"}, "ends before it starts.*each other's place"),
        (HEADER, {"duration": "end"}, "cannot be read as a length of time"),
        (HEADER, {"where": "end=never"}, "--where: no row has end=never"),
        (HEADER, {"where": "end"}, "write it as COL=VALUE"),
        (HEADER, {"class_": "end"}, "more than 100 values"),
        (HEADER, {"servers": 0}, "--servers"),
        (HEADER, {"kind": "tandom"}, "--kind tandom: it cannot be fitted. Did you mean tandem"),
        (HEADER, {"kind": "?"}, "Choose from: marketplace, network, pooling, tandem, admission"),
        (HEADER, {"time_unit": "fortnights"}, "--time-unit"),
        (HEADER, {"date_format": "european"}, "--date-format"),
        (HEADER, {"sheet": "Data"}, "--sheet: this is no workbook"),
    ],
)
def test_a_wrong_flag_is_named(tmp_path, columns, flags, message):
    with pytest.raises(InputError, match=message):
        fitted(saved(tmp_path, [columns, *spelt()[1:]]), **flags)


@pytest.mark.parametrize("rows", [0, 1])
def test_a_log_needs_two_rows(rows):
    with pytest.raises(InputError, match=r"no rows|two different times"):
        fitted(pd.DataFrame({"arrival": [1.0] * rows}))


def test_a_date_at_the_top_of_each_day_is_carried_down():
    log = frame().astype(str)
    dates = log["arrival"].str[:10]
    sheet = log.apply(lambda column: column.str[11:]).assign(date=dates.mask(dates.duplicated()))
    assert figures(fitted(sheet)) == CLEAN
