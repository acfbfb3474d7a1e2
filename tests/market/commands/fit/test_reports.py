"""Interval reports, as demand tables."""

import numpy as np
import pandas as pd
import pytest
from log_support import MONDAY, desk, fitted, path_of, poisson, warned

import market

RATE = "streams.customers.arrival_rate"
STARTS = pd.date_range("2024-06-18 08:30", periods=6, freq="30min")
CALLS, HANDLING = np.array([30, 60, 90, 120, 60, 0]), [100, 200, 200, 250, 200, None]
RANGES = [f"{each:%H:%M}-{each + pd.Timedelta(minutes=30):%H:%M}" for each in STARTS]
FORMS = {
    "plain": {"Interval Start": STARTS, "Calls Offered": CALLS, "Avg Handle Time (s)": HANDLING},
    "ranges": {"Date": "2024-06-18", "Interval": RANGES, "Volume": CALLS, "AHT": HANDLING},
    "lengths as clocks": {
        "Date": "2024-06-18",
        "Interval End": (STARTS + pd.Timedelta(minutes=30)).strftime("%H:%M"),
        "Calls": CALLS,
        "Avg Handle Time": [each and f"0:0{each // 60}:{each % 60:02}" for each in HANDLING],
    },
    "answered and abandoned": {
        "Time": STARTS,
        "Calls Answered": CALLS * 9 // 10,
        "Calls Abandoned": CALLS // 10,
        "AHT": HANDLING,
    },
    "answered and a share": {
        "Time": STARTS,
        "Calls Answered": CALLS * 9 // 10,
        "Abandon Rate": "10%",
        "AHT": HANDLING,
    },
    "handling in parts": {
        "Time": STARTS,
        "ACD Calls": CALLS * 9 // 10,
        "Aban Calls": CALLS // 10,
        "Avg ACD Time": np.array(HANDLING, float) - 30,
        "Avg ACW Time": 30,
    },
    "totals": {
        "Time": STARTS,
        "Number of calls": CALLS,
        "Total handle time": np.array(HANDLING, float) * CALLS,
    },
}


@pytest.mark.parametrize("form", FORMS)
def test_a_report_becomes_a_table_of_demand(form):
    result = market.fit(pd.DataFrame(FORMS[form]))
    found = result.to_dict()
    assert (found["form"], found["customers"], found["rows_used"]) == ("intervals", 360, 6)
    assert found["service_mean"] == pytest.approx((3000 + 210 * 200 + 30000) / 360)
    expected = 1800 * path_of(result.scenario, RATE, 1800 * np.arange(0.5, 48))
    assert expected == pytest.approx(np.r_[np.zeros(17), CALLS, np.zeros(25)], rel=1e-3)
    assert result.scenario.about.start == "2024-06-18"
    assert "360 customers in 6 intervals of 30 minutes" in result.summary


def test_a_report_with_other_headers_is_refused_with_the_flag_that_reads_it():
    report = pd.DataFrame({"Zeit": STARTS, "Eingehend": CALLS})
    with pytest.raises(market.InputError, match=r'interval report.*--count "Eingehend"'):
        fitted(report)
    assert fitted(report, count="eingehend")["arrival_rate"] == pytest.approx(360 / 10800)
    assert fitted(report, count="")["customers"] == 6


def test_days_are_averaged_and_a_missing_day_is_not_an_empty_one():
    days = [
        pd.DataFrame({"Date": f"2024-06-{day}", "Hour": range(9, 13), "Orders": orders})
        for day, orders in ((17, 10), (18, 20), (20, 60))
    ]
    result = market.fit(pd.concat(days, ignore_index=True), time_unit="hours")
    assert path_of(result.scenario, RATE, [8.5, 9.5, 12.5, 13.5]) == pytest.approx([0, 30, 30, 0])


def test_an_hour_is_no_unit_and_a_small_percentage_is_one():
    report = {"Date": "2024-06-17", "Hour": range(9, 14), "Calls": 200, "AHT": 30, "Abandon %": 0.5}
    found = fitted(pd.DataFrame(report))
    assert (found["service_mean"], found["counts"]["abandoned"]) == (30, 5)
    assert warned(found, "read as percentages")


def test_bad_rows_and_repeated_times_are_said():
    report = pd.DataFrame(FORMS["plain"]).astype({"Calls Offered": object})
    report.loc[1, "Calls Offered"] = "many"
    found = fitted(pd.concat([report, report[:1]], ignore_index=True))
    assert warned(found, "the count is blank", "row 2") and warned(found, "counts were added")
    with pytest.raises(market.InputError, match="equally long intervals"):
        fitted(pd.DataFrame({"arrival": [0, 3, 10, 11, 30], "n": 4}), count="n")


def test_a_report_with_waits_and_staff_is_checked_and_gives_the_patience_that_it_hides():
    rng, roster = np.random.default_rng(1), np.repeat([0, 4, 6, 0], [8, 4, 4, 8])
    calls = desk(rng, poisson(rng, np.tile(17 * roster, 6)), roster, 200, patience=300)
    hours = calls.assign(talk=calls["end"] - calls["start"], wait=calls["start"] - calls["arrival"])
    hours = hours.groupby((calls["arrival"] // 3600).astype(int))
    report = pd.DataFrame({"Calls": hours.size(), "Answered": hours["start"].count()})
    report = report.assign(AHT=hours["talk"].mean(), ASA=hours["wait"].mean())
    report = report.assign(
        Agents=roster[report.index % 24], Period=MONDAY + pd.to_timedelta(report.index, unit="h")
    )
    result = market.fit(report.reset_index(drop=True))
    check = result.to_dict()["check"]
    assert check["observed_wait"] == pytest.approx((calls["start"] - calls["arrival"]).mean())
    assert check["verdict"] == "reproduces"
    assert result.scenario.market.streams[0].patience == pytest.approx(300, rel=0.2)
    staff = path_of(result.scenario, "facilities.service.servers", 3600 * np.arange(0.5, 24))
    assert staff.tolist() == roster.tolist()


def test_the_longest_wait_is_not_the_mean_one():
    assert fitted(pd.DataFrame(FORMS["plain"] | {"Max Wait": "0:05:00"}))["observed_wait"] is None


def test_a_count_of_the_answered_alone_is_said_to_be_one():
    found = fitted(pd.DataFrame({"Time": STARTS, "Handled": CALLS}), count="Handled")
    assert warned(found, "leaves out any who gave up")


def test_names_in_the_place_of_a_number_on_duty_are_refused():
    with pytest.raises(market.InputError, match=r"--served-by.*Team has none"):
        fitted(pd.DataFrame(FORMS["plain"] | {"Team": "red"}), served_by="Team")


MONTHS = pd.date_range("2023-11-01", periods=6, freq="MS")
ORDERS = [250, 340, 460, 550, 680, 720]


@pytest.mark.parametrize(
    ("labels", "interval"),
    [
        ({"month": MONTHS}, "months"),
        ({"date": MONTHS + pd.offsets.MonthEnd()}, "months"),
        *(({"Month": MONTHS.strftime(x)}, "months") for x in ("%Y-%m", "%b-%y", "%B %Y", "%Y%m")),
        ({"Month": pd.date_range("2024-01", periods=6, freq="MS").strftime("%d/%m/%Y")}, "months"),
        ({"month": (MONTHS - pd.Timestamp("1899-12-30")).days}, "months"),
        ({"Date": MONTHS.strftime("%m/%d/%Y")}, "months"),
        ({"Year": MONTHS.year, "Month": MONTHS.month}, "months"),
        ({"Year": MONTHS.year, "Month": MONTHS.month_name()}, "months"),
        ({"Quarter": pd.period_range("2023Q3", periods=6, freq="Q").astype(str)}, "quarters"),
        ({"Week": ["2024-W51", "2024-W52", *(f"2025-W0{n}" for n in range(1, 5))]}, "weeks"),
        ({"Year": range(2019, 2025)}, "years"),
        ({"Year": 2024, "Month": 2, "Day": range(10, 16)}, "days"),
    ],
)
def test_a_report_may_be_by_the_calendar(labels, interval):
    found = fitted(pd.DataFrame(labels | {"orders": ORDERS, "registered": 70}), time_unit="days")
    days = {"days": 6, "weeks": 42, "months": 182, "quarters": 550, "years": 2192}[interval]
    assert f"3,000 customers in 6 {interval} came" in found["summary"]
    assert found["arrival_rate"] == pytest.approx(3000 / days, rel=0.005)


def test_a_count_is_never_taken_for_the_time_of_arrival():
    uneven = MONDAY + pd.to_timedelta([0, 3, 10, 11, 30, 47], unit="D")
    found = fitted(pd.DataFrame({"date": uneven, "orders": ORDERS}))
    assert found["columns"] == {"arrival": "date"} and warned(found, '--count "orders"')
    with pytest.raises(market.InputError, match=r'interval report.*--count "registrations"'):
        fitted(pd.DataFrame({"month": MONTHS.strftime("%Y-%m"), "registrations": ORDERS}))
    with pytest.raises(market.InputError, match="no column is plainly the time of arrival"):
        fitted(pd.DataFrame({"month": range(1, 7), "orders": ORDERS}))


def test_rows_of_one_time_are_one_interval_with_all_their_staff_and_no_totals():
    teams = {"a": (30, 2), "b": (50, 3), "all": (80, 5)}
    rows = [(at, team, *teams[team]) for at in STARTS for team in teams]
    found = fitted(pd.DataFrame(rows, columns=["Interval", "Team", "Calls", "Agents"]))
    assert "480 customers in 6 intervals of 30 minutes" in found["summary"]
    assert found["staffing"]["service"]["most"] == 5


@pytest.mark.parametrize("agents", [[12.5] * 6, [1.4] * 5 + [2], [3, 4.5, 7.25, 7.25, 2, 3]])
def test_parts_of_agents_are_kept_on_average(agents):
    result = market.fit(pd.DataFrame({"Interval": STARTS, "Calls": 9, "Agents": agents}))
    staff = path_of(result.scenario, "facilities.service.servers", 1800 * np.arange(0.5, 48))
    assert staff.sum() == pytest.approx(sum(agents))
    assert np.abs(staff[17:23] - agents).max() < 1
    assert result.to_dict()["staffing"]["service"]["mean"] == pytest.approx(np.mean(agents))


@pytest.mark.parametrize("deviation", [0, 0.3])
def test_the_interval_of_the_rate_allows_for_days_that_differ(deviation):
    rng = np.random.default_rng(1)
    levels = 1 + deviation * rng.uniform(-1.7, 1.7, 42)
    calls = rng.poisson(100 * np.repeat(levels, 4))
    hours = MONDAY + pd.to_timedelta(np.add.outer(24 * np.arange(42), range(9, 13)).ravel(), "h")
    found = fitted(pd.DataFrame({"Interval": hours, "Calls": calls}))
    daily = calls.reshape(42, 4).sum(axis=1)
    students = 2.02 * daily.std(ddof=1) / np.sqrt(42) / daily.mean()
    high = found["intervals"]["arrival_rate"][1] / found["arrival_rate"]
    assert np.log(high) == pytest.approx(max(students, 1.96 / np.sqrt(calls.sum())), rel=0.15)
    assert found["day_to_day"] == pytest.approx(levels.std(), abs=0.04)


@pytest.mark.parametrize(
    ("staff", "lacks"), [({}, "neither staff nor hours"), ({"Agents": 4}, "no")]
)
def test_a_daily_report_is_not_checked_and_nothing_is_tuned(staff, lacks):
    report = {"Date": pd.date_range(MONDAY, periods=14), "Calls": 200, "Abandoned": 20, "AHT": 160}
    found = fitted(pd.DataFrame(report | staff))
    assert found["check"]["verdict"] == "unchecked" and f"shows {lacks}" in found["check"]["reason"]
    assert "tuned" not in found["scenario"]


@pytest.mark.slow
def test_a_miss_by_a_stand_in_staff_is_no_verdict_on_the_model():
    # Even one server, the fewest that tuning can try, would clear such short calls at once.
    report = {"Interval": STARTS, "Calls": 60, "Abandoned": 30, "AHT": 1, "ASA": 600}
    check = fitted(pd.DataFrame(report))["check"]
    assert check["verdict"] == "unchecked" and "does not show the staff" in check["reason"]
