"""Logs that invite a silent misreading: odd hours, zeros, placeholders, rounding and outcomes."""

import numpy as np
import pandas as pd
import pytest
from log_support import dated, desk, fitted, path_of, poisson, saved, warned

import market

RATE = "streams.customers.arrival_rate"


def counts(found):
    return {fate: count for fate, count in found["counts"].items() if count}


def every(minutes, count):
    return pd.Timestamp("2024-06-17 10:00") + pd.to_timedelta(
        minutes * 60 * np.arange(count) + np.arange(count) ** 2, unit="s"
    )


def test_hours_that_begin_at_a_quarter_past_are_found_to_the_minute():
    day = np.repeat([0, 80, 0, 80, 0], [37, 13, 3, 18, 25])  # 9:15 to 12:30, and 13:15 to 17:45
    log = pd.DataFrame({"arrival": poisson(np.random.default_rng(1), np.tile(day, 5), 900)})
    result = market.fit(dated(log))
    found = result.to_dict()
    assert found["open_arrival_rate"] == pytest.approx(len(log) / (5 * 7.75 * 3600), rel=0.003)
    assert found["arrival_scv"] == pytest.approx(1, abs=0.1)
    assert warned(found, "from 12:30 to 13:15, from 17:45 to 9:15")
    quarters = path_of(result.scenario, RATE, 900 * np.arange(0.5, 96))
    assert np.array_equal(quarters > 0, day > 0)


def test_sessions_of_observation_give_the_rate_while_someone_watched():
    rng, sessions = (
        np.random.default_rng(1),
        [(0, 622, 83), (1, 797, 94), (2, 648, 71), (2, 757, 44)],
    )
    times = [
        86400 * day + 60 * at + poisson(rng, [120] * length, 60) for day, at, length in sessions
    ]
    found = fitted(dated(pd.DataFrame({"arrival": np.concatenate(times)})))
    assert found["open_arrival_rate"] == pytest.approx(found["rows_used"] / (292 * 60), rel=0.03)


def test_the_gaps_between_appointments_are_no_closures():
    slots = np.add.outer(86400 * np.arange(20), 9 * 3600 + 1200 * np.arange(24)).ravel()
    found = fitted(dated(pd.DataFrame({"arrival": slots + np.resize([3, 17, 41], 480)})))
    assert found["open_arrival_rate"] == pytest.approx(3 / 3600, rel=0.05)


def test_one_who_gives_up_at_once_has_given_up():
    log = {"arrival": every(7, 6), "wait_s": [20, 0, 20, 50, 0, 30]}
    log |= {"talk_s": [90, None, 80, None, None, 70]}
    log |= {"outcome": ["ok", "hangup", "ok", "hangup", "hangup", "ok"]}
    found = fitted(pd.DataFrame(log))
    assert counts(found) == {"served": 3, "abandoned": 3}
    assert found["patience_mean"] == (20 + 20 + 50 + 30) / 3


@pytest.mark.parametrize("flags", [{}, {"wait": "held"}, {"start": "start"}, {"end": "end"}])
@pytest.mark.parametrize("never", ["0:00:00", "2024-06-17 00:00:00", "1900-01-01 00:00:00"])
def test_a_placeholder_is_no_time_whichever_columns_are_named(tmp_path, flags, never):
    day = "2024-06-17 " * (" " in never)
    rows = [
        ["2024-06-17 14:00:00", 15, f"{day}14:00:15", f"{day}14:01:45", "answered"],
        ["2024-06-17 14:04:10", 25, never, never, "hung up"],
        ["2024-06-17 14:09:30", 15, f"{day}14:09:45", f"{day}14:11:15", "answered"],
        ["2024-06-17 14:15:00", 15, f"{day}14:15:15", f"{day}14:16:45", "answered"],
    ]
    path = saved(tmp_path, [["arrival", "held", "start", "end", "result"], *rows])
    found = fitted(path, **flags)
    assert (counts(found), found["service_mean"]) == ({"served": 3, "abandoned": 1}, 90)


def test_zeros_among_plain_numbers_are_placeholders_too():
    log = {"arrival": [5, 9, 14, 20], "start": [6, 0, 15, 21], "end": [8, 0, 17, 23]}
    found = fitted(pd.DataFrame(log | {"status": ["done", "cancelled", "done", "done"]}))
    assert (counts(found), found["service_mean"]) == ({"served": 3, "abandoned": 1}, 2)


def test_midnight_that_stands_for_no_arrival_is_said():
    clocks = np.where(np.arange(40) % 4, every(7, 40).strftime("%H:%M:%S"), "0:00:00")
    found = fitted(pd.DataFrame({"date": "2024-06-17", "arrival": clocks}))
    assert found["rows_used"] == 30 and warned(found, "0:00:00 stands 10 times")


@pytest.mark.parametrize("with_arrival", [False, True])
def test_exact_lengths_beat_times_that_are_rounded(with_arrival):
    begun, lengths = every(45, 14), np.resize([610, 1175, 845], 14)
    times = {"Start": begun, "End": begun + pd.to_timedelta(lengths, unit="s")}
    times |= {"Arrived": begun - pd.Timedelta(seconds=40)} if with_arrival else {}
    log = pd.DataFrame(times).apply(lambda column: column.dt.floor("min"))
    found = fitted(log.assign(Duration=lengths, **{"Wait": 40} if with_arrival else {}))
    assert (found["rows_used"], found["service_mean"]) == (14, pytest.approx(lengths.mean()))
    assert found["observed_wait"] == (40 if with_arrival else None)


def test_a_start_a_second_before_the_arrival_is_no_wait():
    log = pd.DataFrame({"arrival": every(7, 8)})
    log["start"] = log["arrival"] + pd.to_timedelta(np.resize([-1, 10], 8), unit="s")
    found = fitted(log.assign(end=log["start"] + pd.Timedelta(seconds=60)))
    assert (found["rows_used"], found["observed_wait"]) == (8, 5)


@pytest.mark.parametrize("flags", [{}, {"abandoned": "Answered (Y/N)=N"}])
def test_losses_with_no_logged_patience_are_in_the_scenario(flags):
    rng = np.random.default_rng(1)
    calls = desk(rng, poisson(rng, [40] * 8), 2, 200, patience=150)
    answered = calls["start"].notna()
    log = {
        "Time": dated(calls)["arrival"],
        "Answered (Y/N)": np.where(answered, "Y", "N"),
        "Speed of answer in seconds": calls["start"] - calls["arrival"],
        "AvgTalkDuration": pd.to_timedelta(calls["end"] - calls["start"], unit="s"),
    }
    result = market.fit(pd.DataFrame(log), **flags)
    run = market.run(market.load(result.scenario, {"run.max_customers": 100_000}), workers=1)
    lost = run.metrics.loc["abandonment.customers", "mean"]
    assert lost == pytest.approx(1 - answered.mean(), abs=0.03)
    assert result.to_dict()["patience_mean"] is None


@pytest.mark.parametrize(
    ("fate", "values"),
    [
        ("served", ["Trip Completed", "Delivered", "Resolved", "AGENT", "Dropped off", "Success"]),
        ("abandoned", ["Canceled by Customer", "NO ANSWER", "Missed", "not answered", "LWBS"]),
        ("turned_away", ["No Cars Available", "Driver not found", "BUSY", "Declined"]),
        ("left_out", ["Undelivered", "Not completed", "Failed", "Blue"]),
    ],
)
def test_the_usual_words_are_known_and_no_other_is_taken_for_served(fate, values):
    log = pd.DataFrame({"Requested at": every(7, len(values) + 2)})
    log["Drop-off time"] = log["Requested at"] + pd.Timedelta(minutes=5)
    found = fitted(log.assign(**{"Booking Status": [*values, "finished", "finished"]}))
    assert found["counts"][fate] == len(values) + 2 * (fate == "served")
    assert {each["value"] for each in found["outcomes"]} == {*values, "finished"}
    assert warned(found, "is not known", "--served", "--turned-away") == (fate == "left_out")


def test_flags_give_the_meaning_of_other_words_and_add_to_the_known_ones():
    log = pd.DataFrame({"arrival": every(7, 8), "status": np.resize(["A", "B", "C", "Missed"], 8)})
    named = fitted(log, served="status=a", abandoned="status=b", turned_away="status=c")
    assert counts(named) == {"served": 2, "abandoned": 4, "turned_away": 2}
    assert fitted(log, abandoned="status=b", turned_away="status=c")["counts"] == named["counts"]
    readings = {each["value"]: (each["read_as"], each["by"]) for each in named["outcomes"]}
    assert (readings["C"], readings["Missed"]) == (
        ("turned away", "a flag"),
        ("gave up", "its word"),
    )


def test_a_few_hang_ups_with_a_length_of_service_are_still_hang_ups():
    log = {"arrival": every(7, 6), "wait": 10, "talk": [60, 60, 0, 0, 0, 4]}
    found = fitted(pd.DataFrame(log | {"outcome": ["agent"] * 2 + ["hang"] * 4}))
    assert (counts(found), found["service_mean"]) == ({"served": 2, "abandoned": 4}, 60)


@pytest.mark.parametrize("as_moment", [False, True])
def test_a_resolution_time_is_a_moment_or_the_whole_stay(as_moment):
    log = pd.DataFrame({"Created": every(30, 6)})
    log["Resolution time"] = log["Created"] + pd.Timedelta(hours=2) if as_moment else "2:00:00"
    found = fitted(log)
    assert found["service_mean"] == 7200 and warned(found, "whole stay")


def test_the_start_of_service_is_not_taken_for_the_arrival_beside_a_wait():
    with pytest.raises(market.InputError, match=r"ser_start is the start of service.*--arrival"):
        fitted(pd.DataFrame({"ser_start": every(7, 6), "q_time": 5}))


@pytest.mark.parametrize("decimals", [0, 1, 2])
@pytest.mark.parametrize("unit", ["seconds", "minutes"])
def test_the_rounding_of_plain_numbers_is_no_cycle(decimals, unit):
    times = np.random.default_rng(0).exponential(2, 400).cumsum().round(decimals)
    result = market.fit(pd.DataFrame({"Arrival (min)": times}), time_unit=unit)
    per_minute = result.to_dict()["open_arrival_rate"] * (60 if unit == "seconds" else 1)
    assert per_minute == pytest.approx(399 / np.ptp(times), rel=0.01)
    assert not result.scenario.changes


def test_a_no_outweighs_a_length_of_call():
    log = {"arrival": every(7, 10), "wait": 20, "Call Duration": 80, "Answered": list("YYYYN") * 2}
    assert counts(fitted(pd.DataFrame(log))) == {"served": 8, "abandoned": 2}


@pytest.mark.parametrize(
    ("header", "spell"),
    [("Duration (min)", lambda s: np.ceil(s / 60)), ("Duration", lambda s: (s / 60).round(1))],
)
def test_exact_times_beat_a_duration_that_is_rounded_or_in_another_unit(header, spell):
    lengths, begun = np.resize([611.0, 1175, 845], 15), every(45, 15)
    log = {
        "Start": begun,
        "End": begun + pd.to_timedelta(lengths, unit="s"),
        header: spell(lengths),
    }
    found = fitted(pd.DataFrame(log))
    assert (found["service_mean"], found["observed_wait"]) == (pytest.approx(877), None)


def test_times_to_respond_and_to_resolve_are_lengths_from_the_arrival():
    log = {"Created": every(50, 8), "First Response Time": "0:20:00", "Resolution Time": "2:00:00"}
    found = fitted(pd.DataFrame(log))
    assert (found["observed_wait"], found["service_mean"]) == pytest.approx((1200, 6000))


def test_clocks_with_a_dot_are_refused():
    with pytest.raises(market.InputError, match="Write them as 10:05"):
        fitted(pd.DataFrame({"Date": "2024-06-17", "Arrival": [9.05, 9.47, 10.12, 10.58]}))


@pytest.mark.parametrize("lost", ["NO ANSWER", "Abandoned", "Missed"])
def test_the_time_that_a_lost_call_rang_does_not_make_it_served(lost):
    log = {"calldate": every(7, 6), "duration": [90, 25, 110, 31, 100, 28]}
    found = fitted(pd.DataFrame(log | {"disposition": ["ANSWERED", lost] * 3}))
    assert (counts(found), found["service_mean"]) == ({"served": 3, "abandoned": 3}, 100)


def test_a_hang_up_that_ends_a_conversation_is_served():
    log = {"arrival": every(7, 6), "wait": 10, "talk": [90, 80, 110, 120, 100, 100]}
    found = fitted(pd.DataFrame(log | {"outcome": ["Completed", "Caller hangup"] * 3}))
    assert counts(found) == {"served": 6} and warned(found, "a word for a loss")


@pytest.mark.parametrize("outcome", [{"Result": ["ok", "hung up"]}, {"Answered": ["Y", "N"]}])
def test_a_duration_that_includes_the_wait_is_no_service(outcome):
    log = {"arrival": every(7, 6), "Wait": [10, 25, 20, 40, 0, 28]}
    log |= {"Duration": [100, 25, 130, 40, 100, 28]}
    found = fitted(pd.DataFrame(log | {name: cells * 3 for name, cells in outcome.items()}))
    assert (counts(found), found["service_mean"]) == ({"served": 3, "abandoned": 3}, 100)
    assert found["patience_mean"] == 123 / 3 and warned(found, "whole stay")


def test_the_flag_that_is_advised_for_an_unknown_word_agrees_with_its_times():
    log = {"arrival": every(7, 6), "wait": 20, "talk": [90, 0] * 3, "status": ["ok", "X9"] * 3}
    assert warned(fitted(pd.DataFrame(log)), 'with --abandoned "status=X9"')


@pytest.mark.parametrize("header", ["Drop timestamp", "Discharge time", "billsec"])
def test_everyday_headers_give_the_service(header):
    log = pd.DataFrame({"Requested at": every(7, 6)})
    log[header] = 300 if header == "billsec" else log["Requested at"] + pd.Timedelta(minutes=5)
    assert fitted(log)["service_mean"] == 300


def test_time_on_hold_is_pointed_out_and_can_be_added_to_the_talk():
    log = pd.DataFrame({"arrival": every(7, 6), "Wait": 5, "Talk": 90, "Hold": [None, 20] * 3})
    assert warned(fitted(log), '--duration "Talk+Hold"')
    assert fitted(log, duration="Talk+Hold")["service_mean"] == 100


@pytest.mark.parametrize(("work", "overloaded"), [(90, True), (50, False)])
def test_a_queue_that_keeps_growing_is_said(work, overloaded):
    came = 60.0 * np.arange(40)
    starts = max(work, 60) * np.arange(40.0)
    found = fitted(pd.DataFrame({"arrival": came, "start": starts, "end": starts + work}))
    assert warned(found, "overloaded", "keep 1.5 servers busy") == overloaded
