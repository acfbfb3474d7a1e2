"""The stress test of a market that moves, against the times at which demand passes capacity."""

import numpy as np
import pytest
from scenario_support import desk, marketplace

import market
from market.commands.stress.moving import prepare_moving
from market.commands.stress.moving_page import holds, verdict
from market.commands.stress.moving_worlds import forecast_errors, in_world
from market.model.schedule import ParameterSchedule

RATE, SERVERS = "streams.calls.arrival_rate", "facilities.desk.servers"
RAMP = {"key": RATE, "shape": "ramp", "start": 20, "end": 120, "to": 60}
HIRING = {"key": SERVERS, "shape": "table", "times": [40, 70], "values": [48, 64]}
SETTINGS = {"run": {"horizon": 100, "period": 10}, "stress": {"customers": 1000, "at_rest": False}}


def curve(changes, world, key, times):
    setup = prepare_moving(
        market.load(desk(20, None, {"servers": 33}, changes=changes, **SETTINGS))
    )
    moved = in_world(setup.spec, setup.spec.scenario, world)
    return ParameterSchedule(moved, 100).curve(key, np.array(times, float)).tolist()


@pytest.mark.parametrize(
    ("error", "by", "expected"),
    [
        ("pace", 0.2, [20, 39.2, 53.6]),
        ("pace", -0.2, [20, 32.8, 42.4]),
        ("timing", 15, [22, 42, 54]),
        ("timing", -15, [20, 30, 42]),
        ("level", 0.1, [22, 39.6, 52.8]),
    ],
)
def test_demand_misses_its_forecast_as_is_said(error, by, expected):
    found = curve([RAMP], {"error": error, "by": by}, RATE, [10, 60, 90])
    assert found == pytest.approx(expected, abs=0.05)


def test_late_hiring_delays_each_rise_and_no_release():
    hiring = HIRING | {"times": [40, 70, 90], "values": [48, 64, 50]}
    found = curve([RAMP, hiring], {"error": "hiring", "by": 5}, SERVERS, [44, 46, 74, 76, 91])
    assert found == [33, 48, 48, 64, 50]


def test_a_cycle_comes_earlier_or_later_but_does_not_grow():
    season = {"key": RATE, "shape": "season", "amplitude": 0.5, "cycle": 20}
    spec = prepare_moving(
        market.load(desk(20, None, {"servers": 40}, changes=[season], **SETTINGS))
    ).spec
    assert [(x["error"], x["by"]) for x in forecast_errors(spec)][::2] == [
        ("timing", 1),
        ("level", 0.1),
    ]
    found = curve([season], {"error": "timing", "by": -5}, RATE, [0.01, 10])
    assert found == pytest.approx([10, 30], abs=0.1)


def test_it_finds_the_error_that_overloads_and_how_late_hiring_can_be(tmp_path):
    """Demand reaches 52 at time 100, and 58.4 if it grows 20% faster. It passes 33 at 52.5."""
    hiring = HIRING | {"times": [30, 60], "values": [46, 57]}
    scenario = desk(20, {"deadline": 1}, {"servers": 33}, changes=[RAMP, hiring], **SETTINGS)
    promises = [{"metric": "on_time.calls", "at_least": 0.7}]
    result = market.stress(scenario | {"promises": promises}, workers=1, out=tmp_path)
    moving = result.to_dict()["moving"]
    worlds = {(each["error"], each["by"]): each for each in moving["worlds"]}
    assert "overload" in worlds["pace", 0.2]["failures"]
    assert not any(
        worlds[key]["failures"] for key in (("none", 0), ("pace", -0.2), ("level", -0.1))
    )
    assert result.summary.startswith(
        "It holds if demand is as forecast, but if growth is 20% faster"
    )
    assert (moving["late_hiring"]["tolerated"], moving["late_hiring"]["fails_at"]) == (20, 40)
    assert "nobody in this market plays that role" in moving["no_comparison"]
    assert not result.to_dict()["robust"]
    assert "moving-worlds" in market.read(tmp_path).charts


@pytest.mark.slow
def test_adapting_saves_most_when_demand_outgrows_a_fixed_staff():
    # Demand passes 44 at time 80, or at 70 if it grows a fifth faster. The fluid backlog then
    # averages 0.4 * 20**3 / 600 = 5, or 22. Short periods let the operator see the ramp in time.
    facility, run = {"servers": 44, "server_cost": 1}, {"horizon": 100, "period": 2}
    scenario = desk(20, {"holding_cost": 1}, facility, changes=[RAMP], run=run)
    scenario["stress"] = {"customers": 2000, "samples": 8}
    result = market.stress(scenario, workers=1)
    savings = {(x["error"], x["by"]): x["saving"] for x in result.to_dict()["moving"]["worlds"]}
    assert savings["pace", 0.2]["ci_low"] > savings["none", 0]["ci_high"]
    assert savings["none", 0]["ci_low"] > 0
    assert "A forecasting operator would gain" in result.summary
    assert "At rest, with the opening plan held" in result.summary
    assert len(result.breaking_points)


def test_the_verdict_omits_neither_an_overload_nor_one_side_of_an_error():
    def world(error, by, *failures):
        told = {"trouble": list(failures), "first_trouble": 5.0}
        return {"error": error, "by": by, "failures": list(failures)} | told

    others = [world("level", 0.1, "overload"), world("level", 0.05, "wait")]
    others += [world("timing", 2.0, "wait"), world("timing", -2.0, "wait")]
    told = verdict(world("none", 0.0), others)
    assert "if demand is 10% higher, overload" in told
    assert "earlier by 2" in told and "later by 2" in told


def test_higher_demand_includes_a_flat_stream():
    # 1.1 * (38 + 1 + 0.425 t) passes the capacity of 50 at t = 15.2; the ramp alone never would.
    streams = [
        {"name": name, "facility": "desk", "arrival_rate": rate}
        for name, rate in (("old", 38), ("calls", 1))
    ]
    ramp = {"key": RATE, "shape": "ramp", "end": 20, "to": 9.5}
    facilities = [{"name": "desk", "servers": 50}]
    result = market.stress(marketplace(streams, facilities, changes=[ramp], **SETTINGS), workers=1)
    worlds = {(x["error"], x["by"]): x for x in result.to_dict()["moving"]["worlds"]}
    assert [key for key, each in worlds.items() if each["failures"]] == [("level", 0.1)]
    assert worlds["level", 0.1]["first_trouble"] == pytest.approx(15.2, abs=0.3)


def test_higher_demand_includes_parts_and_users_but_no_link_twice():
    doctors = market.load("network").to_dict()["market"] | {"name": "doctors", "kind": "network"}
    shop = market.load("admission").to_dict()["market"] | {"name": "shop", "kind": "admission"}
    growth = {"key": RATE, "population": 500, "users": 100, "visit_rate": 0.02, "marketing": 0.001}
    scenario = desk(2, {"onward": {"shop": 1}}, {"servers": 20}, growth=growth, **SETTINGS)
    scenario["market"]["parts"] = [doctors, shop]
    spec = prepare_moving(market.load(scenario)).spec
    higher = in_world(spec, spec.scenario, {"error": "level", "by": 0.1})
    assert {each.key: each.factor for each in higher.changes} == dict.fromkeys(
        ["parts.doctors.online_rate", "parts.doctors.own_rate", "growth.visit_rate"], 1.1
    )


def test_a_change_of_capacity_is_not_set_aside():
    slower = {"key": "facilities.desk.service_rate", "shape": "step", "start": 50, "factor": 0.5}
    result = market.stress(desk(20, None, {"servers": 33}, changes=[slower], **SETTINGS), workers=1)
    assert result.summary.startswith("Even if demand is as forecast, desk is overloaded from")


def test_a_promise_that_is_not_settled_is_not_said_to_hold():
    world = {"error": "none", "by": 0.0, "result": {"mean": 1.0}, "failures": [], "trouble": []}
    doubtful = world | {"error": "level", "by": 0.1, "unsettled": ["wait"], "trouble": ["unsure"]}
    assert holds({"worlds": [world]}) and not holds({"worlds": [world, doubtful]})
    assert verdict(world, [doubtful]).endswith("but if demand is 10% higher, unsure")
