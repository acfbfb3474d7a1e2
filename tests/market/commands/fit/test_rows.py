"""What becomes of each row: served, gone, still there, left out or suspected."""

from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from log_support import fitted, frame, saved, spelt, truth, visits, warned

# One server. The third gives up after 2; at time 12 the fifth is in service and the sixth waits.
STORY = """arrival,start,end,ending
0,0,4,ok
1,4,6,ok
2,,4,Hung up
5,6,9,ok
8,9,,
9,,,
"""


@pytest.mark.parametrize("abandoned", [None, "ENDING=hung up", {"ending": ["Hung up"]}, "start="])
def test_one_who_still_waits_has_not_abandoned(tmp_path, abandoned):
    found = fitted(saved(tmp_path, STORY), abandoned=abandoned, servers=1)
    counts = {fate: count for fate, count in found["counts"].items() if count}
    assert counts == {"served": 3, "in_service": 1, "waiting": 1, "abandoned": 1}
    assert found["service_mean"] == 3
    assert found["observed_wait"] == found["replay_wait"] == (0 + 3 + 1 + 1) / 4
    assert found["patience_mean"] == 0 + 3 + 2 + 1 + 1


def test_a_switchboard_export_with_zeros_for_what_never_happened(tmp_path):
    text = """date\tq_start\tq_time\toutcome\tser_start\tser_exit\tser_time
990131\t23:58:00\t60\tAGENT\t23:59:00\t0:01:00\t120
990131\t23:59:00\t30\tHANG\t0:00:00\t0:00:00\t0
990201\t0:00:30\t30\tAGENT\t0:01:00\t0:02:00\t60
990201\t0:01:00\t5\tPHANTOM\t0:00:00\t0:00:00\t0
"""
    shared = {"arrival": "date+q_start", "wait": "q_time", "where": "outcome!=phantom"}
    for flags in ({"duration": "ser_time"}, {"start": "date+ser_start", "end": "date+ser_exit"}):
        found = fitted(saved(tmp_path, text), abandoned="outcome=HANG", **shared, **flags)
        assert (found["arrival_rate"], found["service_mean"]) == (2 / 150, 90)
        assert (found["observed_wait"], found["patience_mean"]) == (45, 120)


def test_a_flag_that_no_row_meets_is_reported():
    found = fitted(frame().assign(ending="ok"), abandoned="ending=gone")
    assert found["patience_mean"] is None
    assert warned(found, "--abandoned: no row has ending=gone", "ok")


def test_rows_left_out_are_counted_by_reason_with_their_numbers(tmp_path):
    rows = spelt()
    rows[3][0], rows[5][0], rows[7][2], rows[9][2] = "", "soon", "#VALUE!", ""
    rows[11][1:], rows[13][:2] = rows[11][:0:-1], [rows[13][2], rows[13][0]]
    found = fitted(saved(tmp_path, rows))
    assert {each["reason"]: each["rows"] for each in found["left_out"]} == {
        "the arrival is blank": [4],
        "the arrival cannot be read": [6],
        "the end cannot be read": [8],
        "the length of service is missing": [10],
        "service ends before it starts": [12],
        "service starts before the arrival": [14],
    }
    sound = [each for at, each in enumerate(visits(), 1) if at not in range(3, 15, 2)]
    assert found["rows_used"] == len(sound)
    assert found["service_mean"] == pytest.approx(truth(sound)["service_mean"])
    assert warned(found, "the end cannot be read: row 8")


def test_a_mistyped_hour_is_flagged_with_its_row_and_its_effect():
    log = frame(visits(count=1000))
    log.loc[400, "end"] += timedelta(hours=1)
    without = truth(visits(count=1000)[:400] + visits(count=1000)[401:])
    found = fitted(log)
    assert warned(
        found, "row 401", f"{without['service_mean']:.4g}", f"{without['service_scv']:.4g}"
    )
    assert found["rows_used"] == 1000


def test_a_mistyped_year_is_flagged_and_spares_the_scenario():
    log = frame()
    log.loc[50] += timedelta(days=365)
    found = fitted(log)
    assert warned(found, "The arrival in row 51", "arrival rate would be")
    assert found["open_arrival_rate"] == pytest.approx(truth(visits())["arrival_rate"], rel=1e-6)


def test_a_row_that_is_there_twice_is_pointed_out():
    assert warned(fitted(frame(visits() + visits()[5:6])), "row 121", "repeat")


def test_classes_are_one_in_any_letter_case_and_where_keeps_some():
    log = frame().assign(desk=np.resize(["Sales", "Sales", "SALES ", "Help"], 120))
    found = fitted(log, class_="desk")
    assert {name: each["rows_used"] for name, each in found["classes"].items()} == {
        "Sales": 90,
        "Help": 30,
    }
    assert warned(found, "Sales = SALES")
    assert fitted(log, where="desk=help")["service_mean"] == pytest.approx(
        truth(visits()[3::4])["service_mean"]
    )


def test_a_stay_with_no_start_is_not_passed_off_as_service():
    found = fitted(frame()[["arrival", "end"]])
    assert found["observed_wait"] is None
    assert warned(found, "whole stay was taken for service")


def test_arrivals_alone_give_a_rate_and_a_marked_stand_in():
    found = fitted(pd.DataFrame({"when": frame()["arrival"]}), servers=2)
    assert found["arrival_rate"] == pytest.approx(truth(visits())["arrival_rate"])
    assert found["service_mean"] is found["replay_wait"] is None
    assert "SET THIS: the mean service time" in found["scenario"]


def test_a_mistyped_start_is_flagged_as_a_wait():
    log = frame()
    log.loc[60, ["start", "end"]] += timedelta(hours=10)
    assert warned(fitted(log), "The wait in row 61", "mean wait would be")


def test_a_word_for_the_outcome_does_not_undo_a_service_that_the_times_show():
    found = fitted(frame().assign(status=np.resize(["hangup", "rejected", "waiting"], 120)))
    assert found["counts"]["served"] == 120


def test_one_who_gave_up_may_have_any_word_for_its_start(tmp_path):
    found = fitted(saved(tmp_path, STORY.replace("2,,4", "2,never,4")), abandoned="ending=hung up")
    assert (found["counts"]["abandoned"], found["left_out"]) == (1, [])


def test_an_empty_name_does_without_an_obvious_column():
    found = fitted(frame().assign(stream=range(120)), start="", end="", class_="")
    assert found["columns"] == {"arrival": "arrival"}
