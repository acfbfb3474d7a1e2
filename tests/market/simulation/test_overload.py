"""Overload with and without theory, at rest and in spells. The times are worked out by hand."""

import math

import pytest
from scenario_support import desk, marketplace, run

import market

DEMAND = "streams.calls.arrival_rate"
SHORT = {"horizon": 200, "replications": 2}


def spells(scenario, **sections):
    return run(scenario, **sections).to_dict()["overloads"]["spells"]


def day(key, times, values):
    return {"key": key, "shape": "table", "times": times, "values": values, "cycle": 24}


@pytest.mark.parametrize(("rate", "overloaded"), [(4.1, True), (3.6, False)])
def test_retrying_customers_overload_a_full_house(rate, overloaded):
    # Six servers, but room for four.
    scenario = desk(rate, {"retry_rate": 0.5}, {"servers": 6, "admit_below": 4}, run=SHORT)
    assert bool(run(scenario).to_dict()["unstable"]) == overloaded
    assert bool(market.solve(scenario).to_dict()["unstable"]) == overloaded


@pytest.mark.parametrize(("rate", "overloaded"), [(1.15, True), (1.0, False)])
def test_a_group_has_only_what_its_own_customers_leave(rate, overloaded):
    streams = [
        {"name": "online", "arrival_rate": rate, "group": "all", "retry_rate": 1},
        {"name": "own", "arrival_rate": 0.9, "facility": "left"},
    ]
    facilities = [{"name": name, "group": "all"} for name in ("left", "right")]
    assert (
        bool(run(marketplace(streams, facilities, run=SHORT)).to_dict()["unstable"]) == overloaded
    )


def mail_behind_calls(mail_rate, **sections):
    """Calls interrupt mail, and leave at once if another call is in service.

    They take the server half the time, by Erlang B, which leaves 0.5 for mail.
    """
    streams = [
        {"name": "calls", "arrival_rate": 1, "patience": 1e-6, "service_scv": 0.5},
        {"name": "mail", "arrival_rate": mail_rate, "priority": 2},
    ]
    facility = {"name": "desk", "discipline": "preemptive"}
    return marketplace([each | {"facility": "desk"} for each in streams], [facility], **sections)


@pytest.mark.parametrize(("rate", "overloaded"), [(0.52, True), (0.46, False)])
def test_where_no_load_can_tell_the_simulated_trend_does(rate, overloaded):
    told = run(mail_behind_calls(rate, run=SHORT)).to_dict()
    assert ("queue keeps growing" in (told["unstable"] or "")) == overloaded
    assert "may be overloaded" not in told["summary"]


def test_classes_that_starve_each_other_are_overloaded_below_full_load():
    # Lu and Kumar's line: each station has load 0.7, but the two favoured steps sum to 1.2.
    steps = [("one", 0.1, 2), ("two", 0.6, 1), ("two", 0.1, 2), ("one", 0.6, 1)]
    streams = [
        {"name": f"step {at}", "facility": place, "work": work, "priority": rank}
        | ({"onward": {f"step {at + 1}": 1}} if at < 3 else {})
        for at, (place, work, rank) in enumerate(steps)
    ]
    streams[0]["arrival_rate"] = 1
    facilities = [{"name": name, "discipline": "preemptive"} for name in ("one", "two")]
    assert "overloaded" in run(marketplace(streams, facilities, run=SHORT)).summary


@pytest.mark.parametrize("period", [2, 48])
def test_a_daily_peak_clears_whatever_the_period(period):
    # 8 (1 + sin / 2) passes 10 where the sine passes a half: from 2 to 10 of every 24.
    season = {"key": DEMAND, "shape": "season", "amplitude": 0.5, "cycle": 24}
    settings = {"horizon": 246, "period": period, "replications": 1}
    result = run(desk(8, facility={"servers": 10}, changes=[season], run=settings))
    found = result.to_dict()["overloads"]["spells"]
    assert [each["start"] for each in found] == pytest.approx(range(2, 246, 24), abs=0.02)
    assert found[0]["until"] == pytest.approx(10, abs=0.02)
    assert found[0]["backlog"] == pytest.approx(48 * math.sqrt(3) / math.pi - 16, abs=0.01)
    assert found[-1]["until"] is None
    assert not any(each["lasting"] for each in found)
    assert "the worst of 11 spells; each is a peak that clears" in result.summary


def test_peaks_between_which_the_queue_never_empties_last():
    # A day brings 8 * 20 + 16 * 6 = 256, and 240 can be served.
    scenario = desk(6, facility={"servers": 10}, changes=[day(DEMAND, [0, 4, 12], [6, 20, 6])])
    (spell,) = spells(scenario, run={"horizon": 120, "replications": 1})
    assert (spell["start"], spell["until"], spell["lasting"]) == (4, None, True)


def test_growth_for_good_is_told_although_a_rush_came_first():
    changes = [
        {"key": DEMAND, "shape": "ramp", "end": 100, "to": 30},
        {"key": DEMAND, "shape": "shock", "start": 10, "end": 12, "to": 28},
    ]
    result = run(desk(10, facility={"servers": 22}, changes=changes, run={"horizon": 100}))
    rush, growth = result.to_dict()["overloads"]["spells"]
    assert (rush["start"], rush["until"], rush["backlog"]) == pytest.approx((10, 12, 12))
    assert (growth["start"], growth["lasting"]) == (pytest.approx(60, abs=0.02), True)
    assert "from time 60 to the end, and its queue never clears (the worst of 2" in result.summary


def test_closed_hours_without_arrivals_are_no_overload():
    changes = [day(DEMAND, [0, 6], [2, 0]), day("facilities.desk.servers", [0, 7], [4, 0])]
    assert not spells(desk(2, facility={"servers": 4}, changes=changes, run=SHORT))


def test_what_a_closed_front_desk_releases_can_overload_the_back():
    # Both work from 0 to 8. The front then passes on all 24 * 2 of the day, and the back does 40.
    streams = [
        {"name": "calls", "arrival_rate": 2, "facility": "desk", "onward": {"files": 1}},
        {"name": "files", "facility": "back"},
    ]
    crews = {"desk": 12, "back": 5}
    changes = [day(f"facilities.{name}.servers", [0, 8], [crew, 0]) for name, crew in crews.items()]
    facilities = [{"name": name, "servers": crew} for name, crew in crews.items()]
    found = spells(marketplace(streams, facilities, changes=changes, run={"horizon": 240}))
    assert [(each["place"], each["start"]) for each in found if each["lasting"]] == [("back", 24)]


@pytest.mark.parametrize(("crew", "lasting"), [(26, False), (22, True)])
@pytest.mark.slow
def test_only_those_who_get_past_a_busy_front_desk_load_the_back(crew, lasting):
    # The desk can serve only 8 of the 20 who ring, so 8 hours of the back must do 24 * 8 a day.
    streams = [
        {"name": "calls", "arrival_rate": 20, "facility": "desk", "patience": 0.5},
        {"name": "files", "facility": "back"},
    ]
    streams[0]["onward"] = {"files": 1}
    facilities = [{"name": "desk", "servers": 8}, {"name": "back", "servers": crew}]
    hours = [day("facilities.back.servers", [0, 8], [crew, 0])]
    found = spells(marketplace(streams, facilities, changes=hours, run={"horizon": 240}))
    assert (found[0]["place"], found[0]["start"]) == ("back", 8)
    assert [each["lasting"] for each in found] == ([True] if lasting else [False] * 10)


@pytest.mark.parametrize(("rate", "lasting"), [(0.7, [True]), (0.4, [])])
def test_growth_behind_impatient_customers_is_found_from_the_trend(rate, lasting):
    step = {"key": "streams.mail.arrival_rate", "shape": "step", "start": 2000, "to": rate}
    found = spells(mail_behind_calls(0.2, changes=[step], run={"horizon": 5000, "replications": 4}))
    assert [each["lasting"] for each in found] == lasting
    assert all(each["start"] == pytest.approx(2000, abs=100) for each in found)


def test_a_busy_neighbour_neither_hides_a_growing_queue_nor_takes_the_blame():
    step = {"key": "streams.mail.arrival_rate", "shape": "step", "start": 500, "to": 0.9}
    scenario = mail_behind_calls(0.2, changes=[step], run={"horizon": 1500, "replications": 1})
    scenario["market"]["streams"] += [
        {"name": "bulk", "facility": "hall", "arrival_rate": 100},
        {"name": "rush", "facility": "hall", "arrival_rate": 50, "patience": 1e-6},
    ]
    scenario["market"]["facilities"].append({"name": "hall", "servers": 130})
    assert [(each["place"], each["lasting"]) for each in spells(scenario)] == [("desk", True)]


def test_peaks_behind_impatient_customers_are_found_within_a_period():
    # Mail has half of a server of speed 20. For 4 hours a day 18 come, which is less than 20.
    scenario = mail_behind_calls(2, changes=[day("streams.mail.arrival_rate", [0, 4], [18, 2])])
    scenario["market"]["streams"][0]["arrival_rate"] = 20
    scenario["market"]["facilities"][0]["service_rate"] = 20
    found = spells(scenario, run={"horizon": 242, "period": 121, "replications": 1})
    assert [each["start"] for each in found[:10]] == pytest.approx(range(0, 240, 24), abs=1)
    assert not any(each["lasting"] for each in found)


@pytest.mark.parametrize(("servers", "lasting"), [(10, True), (11, False)])
def test_a_day_whose_work_equals_its_capacity_never_clears(servers, lasting):
    season = {"key": DEMAND, "shape": "season", "amplitude": 0.5, "cycle": 24}
    scenario = desk(10, facility={"servers": servers}, changes=[season])
    assert spells(scenario, run={"horizon": 96, "replications": 1})[-1]["lasting"] == lasting


@pytest.mark.parametrize(
    "change",
    [
        day("facilities.desk.servers", [0, 8], [20, 0]),
        {"key": DEMAND, "shape": "shock", "start": 10, "end": 15, "to": 30},
    ],
)
def test_a_spell_that_the_schedule_ends_after_the_horizon_does_not_last(change):
    scenario = desk(4, facility={"servers": 20}, changes=[change], run={"horizon": 12})
    assert [(each["until"], each["lasting"]) for each in spells(scenario)] == [(None, False)]


@pytest.mark.slow
def test_a_long_overload_is_followed_to_its_end():
    # The crowd grows by 3,000 a unit of time, so it averages 75,000 over 50.
    step = {"key": DEMAND, "shape": "step", "to": 4000}
    scenario = desk(500, {"holding_cost": 1}, {"service_rate": 1000}, changes=[step])
    result = run(scenario, run={"horizon": 50, "replications": 1})
    assert result.metrics.loc["profit", "mean"] == pytest.approx(-75_000, rel=0.02)


def test_a_run_cut_short_claims_nothing_about_the_rest():
    # A million are waiting by about time 10.5.
    step = {"key": DEMAND, "shape": "step", "start": 0.5, "to": 101_000}
    scenario = desk(
        500,
        {"price": 1},
        {"service_rate": 1000},
        changes=[step],
        promises=[{"metric": "utilization", "at_least": 0.1}],
        run={"horizon": 20, "period": 1, "replications": 1},
    )
    result = run(scenario)
    told = result.to_dict()
    assert told["run"]["reached"] == pytest.approx(10.5, abs=0.1)
    assert result.metrics["mean"].isna().all()
    assert "cut short" in told["metrics"]["profit"]["reason"]
    assert result.timeline["profit"].notna().tolist() == [True] * 10 + [False] * 10
    assert (told["milestones"]["break_even"], told["promises"][0]["status"]) == (None, "unknown")
    assert "Over 20" not in result.summary
    assert "cut short at time 10.5" in result.to_html()


def test_the_gain_is_not_told_if_the_market_overloads_when_nobody_adapts():
    # Theory staffs 4 arrivals with 7 servers, which the ramp from 4 to 16 passes at time 100.
    costs = {"stream": {"holding_cost": 5}, "facility": {"servers": "best", "server_cost": 1}}
    ramp = {"key": DEMAND, "shape": "ramp", "end": 400, "to": 16}
    settings = {"horizon": 400, "period": 20, "replications": 2}
    result = run(desk(4, **costs, changes=[ramp], adapt={"operator": "replan"}, run=settings))
    assert result.policy == {"servers.desk": 7}
    assert "If nobody adapted, it would be overloaded from time 100" in result.summary
    assert "Adapting gains" not in result.summary
    assert result.to_dict()["adaptation_gain"]["standing_still_overloaded"]
