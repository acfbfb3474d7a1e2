"""The data of the moving map."""

import numpy as np
import pytest
from scenario_support import desk, marketplace

import market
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
