"""Event logs in each form, and the product's own records, as linked streams."""

import numpy as np
import pandas as pd
import pytest
from log_support import dated, fitted, path_of, warned

import market

# Three cases, in minutes. The second has no test, and the third waits 2 and then 4.
STEPS = pd.DataFrame(
    [
        ("a", "See", 0, 5), ("a", "Test", 5, 15), ("a", "Pay", 15, 16),
        ("b", "See", 30, 37), ("b", "Pay", 37, 38),
        ("c", "See", 60, 63), ("c", "Test", 65, 71), ("c", "Pay", 75, 76),
    ],
    columns=["Case ID", "Activity", "start", "end"],
)  # fmt: skip
STEPS = dated(STEPS.assign(start=60 * STEPS["start"], end=60 * STEPS["end"]))
LIFECYCLE = pd.concat(
    STEPS.assign(time=STEPS[column], transition=word)
    for column, word in (("start", "START"), ("end", "complete"))
).drop(columns=["start", "end"])
XES = ["case:concept:name", "concept:name", "time:timestamp", "lifecycle:transition"]
FORMS = {
    "two times": STEPS,
    "newest first": STEPS[::-1],
    "a start and a length": STEPS.assign(duration=STEPS["end"] - STEPS["start"]).drop(
        columns="end"
    ),
    "start and complete rows": LIFECYCLE.sample(frac=1, random_state=1).set_axis(XES, axis=1),
    "rows spelt in two ways": LIFECYCLE.assign(
        Activity=[*STEPS["Activity"], *STEPS["Activity"].str.upper()]
    ),
}
ROUTES = {"See": {"Test": 2 / 3, "Pay": 1 / 3}, "Test": {"Pay": 1}, "Pay": {}}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_steps_their_routes_and_the_journey(form):
    result = market.fit(FORMS[form], time_unit="minutes")
    found = result.to_dict()
    assert (found["form"], found["customers"], found["arrival_rate"]) == ("events", 3, 1 / 30)
    means = {name: each["service_mean"] for name, each in found["classes"].items()}
    assert means == {"See": 5, "Test": 8, "Pay": 1}
    waits = {name: each["observed_wait"] for name, each in found["classes"].items()}
    assert waits == {"See": None, "Test": 1, "Pay": pytest.approx(4 / 3)}
    assert found["routing"] == ROUTES
    assert found["journey_time"] == pytest.approx((16 + 8 + 16) / 3)
    rates = {each.name: each.arrival_rate for each in result.scenario.market.streams}
    assert rates == {"See": pytest.approx(1 / 30, rel=1e-5), "Test": 0, "Pay": 0}


def test_with_one_time_a_step_lasts_until_the_next():
    log = STEPS.drop(columns="end").rename(columns={"start": "Timestamp"})
    found = fitted(log, time_unit="minutes")
    assert found["classes"]["Test"]["service_mean"] == 10 and found["routing"] == ROUTES
    assert found["check"]["simulated_journey_time"] == pytest.approx((15 + 7 + 15) / 3, rel=0.1)
    assert warned(found, "one time", "cannot show how many servers")


def test_an_event_log_with_other_headers_is_refused_with_the_flags_that_read_it():
    log = STEPS.set_axis(["Order no", "What", "start", "end"], axis=1)
    with pytest.raises(market.InputError, match='--case "Order no" --activity "What"'):
        fitted(log)
    with pytest.raises(market.InputError, match=r"--case: .* also needs its activity"):
        fitted(log, case="Order no")
    assert fitted(log, case="Order no", activity="What")["customers"] == 3
    assert fitted(log, case="")["customers"] == 8


def test_customers_who_call_again_are_no_event_log():
    rng = np.random.default_rng(1)
    log = {"customer id": rng.integers(40, size=200), "task": rng.choice(list("abc"), 200)}
    found = fitted(pd.DataFrame(log | {"arrival": rng.random(200)}))
    assert found["customers"] == 200 and warned(found, '--case "customer id"')


def test_activities_that_the_same_people_do_share_a_facility():
    log = STEPS.assign(resource=STEPS["Activity"].map({"See": "Kim", "Test": "Lab", "Pay": "Kim"}))
    assert set(fitted(log)["staffing"]) == {"Pay and See", "Test"}


def clinic(cycle):
    streams = [
        {"name": "triage", "arrival_rate": 6, "work": 0.25, "onward": {"consult": 0.7}},
        {"name": "consult", "work": 0.7, "onward": {"lab": 0.4, "triage": 0.05}},
        {"name": "lab", "work": 0.6},
    ]
    shifts = {"triage": ([0, 1 / 2], [2, 3]), "consult": ([0, 1 / 4, 3 / 4], [3, 6, 4])}
    changes = [
        {"key": f"facilities.{name}.servers", "shape": "table", "cycle": cycle}
        | {"times": [cycle * each for each in shares], "values": servers}
        for name, (shares, servers) in shifts.items()
    ]
    tables = {
        "streams": [each | {"facility": each["name"]} for each in streams],
        "facilities": [{"name": each["name"], "servers": 2} for each in streams],
    }
    return {"kind": "marketplace", "market": tables, "changes": changes}


@pytest.mark.parametrize(
    ("cycle", "horizon", "replications"),
    [(24, 2400, 2), pytest.param(60, 300, 16, marks=pytest.mark.slow)],
)
def test_the_products_own_records_give_back_rates_routes_roster_and_journey(
    cycle, horizon, replications
):
    run = {"horizon": horizon, "replications": replications}
    truth = market.load(clinic(cycle) | {"run": run})
    records = market.run(market.load(truth, {"run.records": True}), workers=1).tables["customers"]
    draft = market.fit(records).scenario
    streams = {each.name: each for each in draft.market.streams}
    for real in truth.market.streams:
        assert streams[real.name].arrival_rate == pytest.approx(real.arrival_rate, rel=0.05)
        assert streams[real.name].work == pytest.approx(real.work, rel=0.05)
        assert streams[real.name].onward == pytest.approx(real.onward, abs=0.015)
    times = np.arange(0.25, 2 * cycle, 0.5)
    for key in (each.key for each in truth.changes):
        assert np.array_equal(path_of(draft, key, times), path_of(truth, key, times))
    longer = market.load(truth, {"run.replications": 10 * replications})
    journeys = [
        market.run(x, workers=1).metrics.loc["journey_time.triage", "mean"] for x in (draft, longer)
    ]
    assert journeys[0] == pytest.approx(journeys[1], rel=0.05)


def test_a_case_is_the_same_in_full_width_digits():
    times = pd.Timestamp("2024-06-17 10:00") + pd.to_timedelta([0, 3, 10, 14, 31, 33], unit="min")
    log = {"Case ID": ["A1", "A\uff11", "A2", "A2", "A3", "A3"], "Activity": ["In", "Out"] * 3}
    assert fitted(pd.DataFrame(log | {"Timestamp": times}))["customers"] == 3


def two_steps(cases):
    """Return the case, the activity and the minute of arrival of two steps for each case."""
    minutes = np.repeat(20 * np.arange(cases) + np.arange(cases) ** 2 % 7, 2)
    came = pd.Timestamp("2024-06-17 10:00") + pd.to_timedelta(minutes, unit="min")
    return np.repeat(np.arange(cases), 2), ["Desk", "Room"] * cases, came


def test_steps_that_are_rounded_to_one_arrival_keep_their_order():
    cases, steps, came = two_steps(6)
    log = pd.DataFrame({"Case": cases, "Activity": steps, "Arrival": came, "Start": came})
    log["End"] = came + pd.to_timedelta([0, 9] * 6, unit="min")
    found = fitted(log.sort_values(["Case", "Activity"], ascending=[True, False]))
    assert found["routing"] == {"Desk": {"Room": 1}, "Room": {}}


def test_an_event_log_is_known_by_its_rows_whatever_its_headers():
    cases, steps, came = two_steps(12)
    log = {"Vorgang": cases, "Schritt": steps, "Zeit": came + pd.to_timedelta([0, 4] * 12, "min")}
    with pytest.raises(market.InputError, match='--case "Vorgang" --activity "Schritt"'):
        fitted(pd.DataFrame(log))
