"""The data of the moving map."""

from collections import Counter

import numpy as np
import pandas as pd
import pytest
from scenario_support import desk, example, marketplace

import market
from analytics.events import EVENTS, TRACE_FIELDS
from market.simulation import recorder
from market.simulation.recorder import MOST_EVENTS
from market.simulation.scene import MOST_NODES


def film(scenario):
    return market.run(scenario, workers=1)._film


def test_frames_show_the_offered_load_of_a_large_desk():
    found = film(desk(300, facility={"servers": 400}, run={"horizon": 30, "replications": 2}))
    busy, on_duty = np.mean([each["places"][0][:2] for each in found["frames"][-40:]], axis=0)

    assert on_duty == 400
    assert busy == pytest.approx(300, abs=4 * 300**0.5)
    assert sum(len(each["events"]) for each in found["windows"]) // 6 <= MOST_EVENTS


def test_frames_show_a_closed_facility_without_servers():
    closes = {"key": "facilities.desk.servers", "shape": "step", "start": 50, "to": 0}
    settings = {"changes": [closes], "run": {"horizon": 100, "replications": 2}}
    frames = film(desk(1, {"patience": 1}, {"servers": 3}, **settings))["frames"]

    assert {each["places"][0][1] for each in frames if each["time"] < 50} == {3}
    assert frames[-1]["places"][0] == [0, 0, 0, 0]


def test_facilities_beyond_the_limit_are_drawn_as_one():
    streams = [{"name": f"s{n}", "facility": f"f{n}", "arrival_rate": 0.5} for n in range(30)]
    facilities = [{"name": f"f{n}"} for n in range(30)]
    found = film(marketplace(streams, facilities, run={"horizon": 20, "replications": 2}))

    assert len(found["places"]) == MOST_NODES
    assert found["places"][-1] == {"name": "7 more facilities", "several": True, "servers": 7}


# Patients wait, give up, overflow, balk at a price, loop back, and end at a part that has no links.
CLINIC = marketplace(
    [
        {"name": "calls", "arrival_rate": 6, "facility": "desk", "patience": 0.5}
        | {"onward": {"visits": 0.5, "pharmacy": 0.2}, "overflow": "visits"},
        {"name": "visits", "arrival_rate": 1, "facility": "doctor", "patience": 2}
        | {"onward": {"calls": 0.2}},
        {"name": "tests", "arrival_rate": 2, "facility": "lab", "price": 5}
        | {"joining": "sees_queue", "value": {"shape": "uniform", "low": 0, "high": 10}},
    ],
    [
        {"name": "desk", "servers": 4},
        {"name": "doctor", "servers": 4, "admit_below": 9},
        {"name": "lab", "servers": 2},
    ],
    changes=[{"key": "facilities.desk.servers", "shape": "step", "start": 301, "to": 6}],
    run={"horizon": 1200, "replications": 2, "records": True},
)
CLINIC["market"]["parts"] = [
    {"name": "pharmacy", "kind": "admission", "arrival_rate": 1, "service_rates": [1.5]}
    | {"service_costs": [0], "reward": 3, "holding_cost": 1}
]


@pytest.fixture(scope="module")
def clinic():
    """The clinic's film, and the records of the same replication."""
    result = market.run(CLINIC, workers=1)
    return result._film, result.tables["customers"].query("replication == 1")


def events_of(rows, start):
    """Events with their names and times, and with customers numbered as in the records."""
    table = pd.DataFrame(np.reshape(rows, (-1, len(TRACE_FIELDS))), columns=TRACE_FIELDS)
    names = [EVENTS[int(each)] for each in table["event"]]
    return table.assign(time=table["time"] + start, event=names, customer=table["customer"] + 1)


def totals(left):
    return {reason: sum(by_source) for reason, by_source in left.items()}


def test_those_who_left_are_those_whose_last_visit_has_ended(clinic):
    found, records = clinic
    last = records.groupby("customer").tail(1)
    moments = [(each["start"], each["left"]) for each in found["windows"]]
    moments += [(each["time"], each["left"]) for each in found["frames"][::20]]

    for time, left in moments:
        ended = last[last["end"] <= time]
        assert totals(left) == Counter(ended["outcome"].astype(str).replace("balked", "price"))
    assert set(totals(left)) == {"served", "abandoned", "rejected", "price"}


@pytest.mark.parametrize(
    ("scenario", "reasons"),
    [
        (("tandem", {}), {"wait"}),
        (("platform", {"market.queue": False}), {"price_or_wait", "no_provider"}),
        (("platform", {"market.queue": False, "market.waiting_cost": 0}), {"price", "no_provider"}),
    ],
)
def test_the_reason_for_leaving_follows_from_the_rules(scenario, reasons):
    name, settings = scenario
    found = film(market.load(name, settings | {"run.horizon": 50, "run.replications": 2}))

    assert set(found["frames"][-1]["left"]) == {"served", *reasons}


def test_whoever_is_in_a_window_has_its_story_from_arrival_to_exit(clinic):
    found, records = clinic
    stories, journeys = events_of(found["stories"], 0), records.groupby("customer")
    assert len(found["windows"]) == 6

    for window in found["windows"]:
        seen = events_of(window["events"], window["start"]).query("customer > 0")
        seen = seen[~seen["customer"].isin(stories["customer"])]
        told = pd.concat([seen, stories]).groupby("customer")
        first, last = told.first(), told.last()
        assert set(first["event"]) == {"arrived"}
        assert np.allclose(first["time"], journeys["arrival"].first()[first.index], atol=1e-4)
        assert np.allclose(last["time"], journeys["end"].last()[last.index], atol=1e-4)
        assert list(last["event"]) == list(journeys["outcome"].last()[last.index])


def test_a_story_with_a_gap_does_not_claim_an_arrival(monkeypatch, clinic):
    monkeypatch.setattr(recorder, "_ROOM", 150)  # which every frame overfills
    found, records = film(CLINIC), clinic[1]
    visits = records.groupby("customer").size()
    stories = events_of(found["stories"], 0).groupby("customer")["event"].agg(list)

    assert any(each[0] != "arrived" for each in stories)
    for customer, story in stories.items():
        assert story[0] != "arrived" or story.count("moved") + 1 == visits[customer]


def test_a_network_shows_the_servers_of_its_log_and_those_being_recruited():
    adapt = {"operator": "replan", "providers": "choose", "hiring_delay": 2}
    jump = [{"key": "online_rate", "shape": "shock", "start": 6, "end": 24, "factor": 3}]
    settings = {"horizon": 42, "period": 2, "replications": 1}
    result = market.run(example("network", adapt=adapt, changes=jump, run=settings), workers=1)
    log, found = result.tables["decisions"], result._film
    sizes, posts = (log[log["decision"] == key] for key in ("servers", "posts"))

    def logged(time):
        return int([sizes["before"].iloc[0], *sizes["after"][sizes["time"] <= time]][-1])

    for frame in found["frames"]:  # eight to a period
        assert frame["places"][0][1] == logged(frame["time"] - 0.1)
    staff = [each for window in found["windows"] for each in window["staff"]]
    assert all(servers == [logged(time)] for time, servers, _ in staff)
    assert found["frames"][-1]["places"][0][2] > 0  # those released still serve their own
    opened = posts[posts["why"].str.match(r"opens \d+: online demand is estimated at")].iloc[0]
    delayed = [x for x in found["frames"] if opened["time"] - 4 < x["time"] <= opened["time"]]
    assert all(each["places"][0][3] >= 1 for each in delayed)
    assert set(posts["agent"]) == {"platform"} and posts["why"].str.startswith("closes").any()
