"""Logs as other systems export them: their headers, identifiers, outcomes, dates and rounding."""

from datetime import datetime, timedelta

import numpy as np
import openpyxl
import pandas as pd
import pytest
from log_support import MONDAY, dated, desk, fitted, poisson, saved, truth, visits, warned

import market


def counts(found):
    return {fate: count for fate, count in found["counts"].items() if count}


def times(count, minutes=50):
    steps = np.arange(count)
    return MONDAY + pd.to_timedelta(60 * minutes * steps + steps**2 % 601 + 1, unit="s")


def steps_of(cases, activities=(7, 8, 9)):
    return {
        "case": np.repeat(cases, 3),
        "activity": list(activities) * len(cases),
        "time": times(3 * len(cases)),
    }


@pytest.mark.parametrize(
    "headers",
    [
        ("CaseID", "ActivityID", "CompleteTimestamp"),
        ("CASEID", "ACTIVITYCODE", "TIMESTAMP"),
        ("TicketID", "Event Type", "Timestamp"),
    ],
)
def test_an_event_log_may_number_its_activities(headers):
    found = fitted(pd.DataFrame(steps_of(range(12))).set_axis(headers, axis=1))
    assert found["customers"] == 12
    assert found["routing"] == {"7": {"8": 1}, "8": {"9": 1}, "9": {}}


def test_names_of_activities_come_before_their_codes_and_the_number_of_a_row():
    log = pd.DataFrame(steps_of(range(12), "abc") | {"Activity ID": [1, 2, 3] * 12})
    assert set(fitted(log.assign(EventID=range(36)))["classes"]) == {"a", "b", "c"}


def test_numbered_steps_under_another_header_are_not_taken_for_customers():
    log = pd.DataFrame(steps_of(range(12))).set_axis(["Order no", "Phase", "Time"], axis=1)
    with pytest.raises(market.InputError, match='--case "Order no" --activity "Phase"'):
        fitted(log)


@pytest.mark.parametrize(
    ("cases", "customers"),
    [
        (["MA", "NA", "NB", "OA"], 4),
        (["NAM", "NAN", "NAT", "NB"], 4),
        (["101", "NA", "103", "104"], 3),
    ],
)
def test_a_word_for_nothing_is_a_case_if_the_others_are_written_alike(cases, customers):
    assert fitted(pd.DataFrame(steps_of(cases)))["customers"] == customers


@pytest.mark.parametrize(
    ("word", "header"), [("Did not wait", "Departure status"), ("Code 5", "Status")]
)
def test_those_who_left_as_they_were_called_have_given_up(word, header):
    log = pd.DataFrame({"Arrived": times(10), header: [*["Discharged"] * 4, word] * 2})
    log["Seen"] = log["Arrived"] + timedelta(minutes=10)
    log["Departed"] = log["Seen"] + pd.to_timedelta([30, 30, 30, 30, 0] * 2, unit="min")
    found = fitted(log)
    assert (counts(found), found["service_mean"]) == ({"served": 8, "abandoned": 2}, 1800)
    assert found["patience_mean"] == 10 * 600 / 2


@pytest.mark.parametrize(
    ("header", "word", "lengths"),
    [
        ("status", "Open", {}),
        ("Ticket State", "In Progress", {"wait": 60}),
        ("status", "Reopened", {"duration": [90, 0, 0] * 3}),
        ("Ticket State", "Awaiting customer", {"duration": [90, 20, 500] * 3}),
    ],
)
def test_an_open_ticket_is_not_served_whatever_times_it_has(header, word, lengths):
    log = pd.DataFrame({"created": times(9), header: ["Resolved", word, word] * 3} | lengths)
    found = fitted(log)
    assert found["counts"]["served"] == 3
    assert found["counts"]["waiting"] + found["counts"]["in_service"] == 6
    assert found["service_mean"] == (90 if "duration" in lengths else None)
    assert "3 have been served and 6 are still open" in found["summary"]


@pytest.mark.parametrize(
    ("header", "service"),
    [
        ("Actual AHT", 240),
        ("Inbound AHT", 240),
        ("AHTSec", 240),
        ("tripduration", 240),
        ("Agent handle time (min)", 14400),
        ("Forecast AHT", None),
        ("Service Level 20 sec", None),
        ("Avg hold duration", None),
    ],
)
def test_a_length_is_found_with_other_words_in_its_header(header, service):
    report = {"Interval": ["09:00", "09:30", "10:00", "10:30"], "Volume": 40, header: 240}
    assert fitted(pd.DataFrame(report))["service_mean"] == service


def test_a_blank_status_or_a_service_of_no_length_is_not_served_in_silence():
    blank = fitted(pd.DataFrame({"created": times(8), "status": ["Closed", ""] * 4}))
    assert counts(blank) == {"served": 4, "left_out": 4} and warned(blank, '--served "status="')
    instant = fitted(pd.DataFrame({"created": times(8), "duration": [900, 0] * 4}))
    assert warned(instant, "4 services take no time", "--abandoned")


def test_the_length_of_the_queue_is_no_wait():
    assert fitted(pd.DataFrame({"arrival": times(6), "Queue length": 3}))["observed_wait"] is None


MARCH = visits("2025-03-02 04:00", count=60, gap=40_000)


def swapped(moment):
    return moment.replace(month=moment.day, day=moment.month)


@pytest.mark.parametrize(
    ("later", "shuffled"),
    [("%d-%m-%Y %H:%M:%S", False), ("%m/%d/%Y %H:%M:%S", True), (None, False), (None, True)],
)
def test_dates_that_a_spreadsheet_swapped_are_swapped_back(tmp_path, later, shuffled):
    book = openpyxl.Workbook()
    book.active.append(["Created", "Closed"])
    for at in np.random.default_rng(1).permutation(60) if shuffled else range(60):
        book.active.append(
            [
                swapped(each) if each.day <= 12 else each.strftime(later) if later else each
                for each in MARCH[at][1:]
            ]
        )
    book.save(tmp_path / "log.xlsx")
    found = fitted(tmp_path / "log.xlsx")
    assert found["service_mean"] == pytest.approx(truth(MARCH)["service_mean"])
    assert found["span"] == pytest.approx((MARCH[-1].start - MARCH[0].start).total_seconds())
    assert warned(found, "day and month swapped")


@pytest.mark.parametrize(
    "spell",
    [
        lambda moment: f"{moment:%d/%m/%Y %H:%M:%S}",
        lambda moment: (moment - datetime(1899, 12, 30)) / timedelta(days=1),
    ],
)
def test_swapped_dates_are_known_after_the_sheet_is_saved_as_text(tmp_path, spell):
    rows = [
        [spell(swapped(x.start)) if x.start.day <= 12 else f"{x.start:%d-%m-%Y %H:%M:%S}"]
        for x in MARCH
    ]
    found = fitted(saved(tmp_path, [["Created"], *rows]))
    assert found["span"] == pytest.approx((MARCH[-1].start - MARCH[0].start).total_seconds())


def test_sound_dates_are_not_swapped_though_some_are_text(tmp_path):
    rows = [[f"{x.start:%d/%m/%Y %H:%M}" if x.start.day > 12 else x.start] for x in MARCH]
    found = fitted(saved(tmp_path, [["Created"], *rows]))
    assert found["span"] < 31 * 86400 and not warned(found, "swapped")


def test_an_hour_or_a_minute_is_not_the_arrival_beside_the_whole_time():
    came = times(40)
    parts = {"Start hour": came.hour, "Start minute": came.minute}
    rate = 39 / (came[-1] - came[0]).total_seconds()
    assert fitted(pd.DataFrame(parts | {"Logged": came}))["arrival_rate"] == pytest.approx(rate)
    by_date = fitted(pd.DataFrame(parts | {"Start date": came.strftime("%Y-%m-%d")}))
    assert by_date["arrival_rate"] == pytest.approx(rate, rel=0.05)
    odd = pd.DataFrame(parts | {"Start date": came.strftime("day %j of %Y, %H:%M")})
    with pytest.raises(market.InputError, match=r"in Start date cannot be read.*--date-format"):
        fitted(odd)
    assert fitted(odd, date_format="day %j of %Y, %H:%M")["rows_used"] == 40


@pytest.mark.parametrize("step", [1, 60])
def test_rounding_invents_no_servers_outliers_or_repeats(step):
    rng = np.random.default_rng(1)
    log = desk(rng, poisson(rng, [22] * 20), 1, 80)
    lengths = {"wait_s": log["start"] - log["arrival"], "duration_s": log["end"] - log["start"]}
    rounded = {name: (each / step).round() * step for name, each in lengths.items()}
    found = fitted(dated(log[["arrival"]] // 60 * 60).assign(**rounded))
    staff = found["staffing"]["service"]
    assert (staff["most"], staff["wrap_up"]) == (1, 0)
    for false_alarm in ("far beyond", "repeat those", "not in order"):
        assert not warned(found, false_alarm)


def test_dates_with_no_clock_show_no_overlap_of_services():
    log = {"Date": times(200).normalize(), "wait_s": 30, "duration_s": np.resize([100, 200], 200)}
    staff = fitted(pd.DataFrame(log))["staffing"]["service"]
    assert (staff["most"], staff["estimated"]) == (1, False)
