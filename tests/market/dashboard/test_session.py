import gc
import math
import tomllib
import weakref

import pytest

import market
from market.dashboard.floor import Floor
from market.dashboard.pairing import differences
from market.dashboard.session import Desk
from market.scenario.scenario import written


def desk_of(example, settings=None):
    scenario = market.load(example, settings)
    return Desk(scenario.name, written(scenario))


def play(desk, periods, pace="Normal"):
    while desk.watches[0].periods < periods and not desk.finished:
        desk.advance(desk.frame_end(pace), math.inf)
    return desk.watches[0]


def test_the_pace_does_not_change_the_path():
    settings = {"run.period": 0.5}
    plain = market.MarketModel(market.load("network", settings))
    for _ in range(10):
        plain.step()

    for pace in ("Slow", "Normal", "Fast"):
        assert play(desk_of("network", settings), 10, pace).figures == pytest.approx(plain.metrics)


def test_a_slider_moves_the_market_the_prediction_and_the_average():
    desk = desk_of("network", {"policy.servers": 10})
    play(desk, 5)
    desk.turn("online_rate", 20.0)

    last = play(desk, 25).history("utilization").iloc[-1]

    assert last["predicted"] == pytest.approx((7 + 20 / 10) / 10)
    assert last["average"] == pytest.approx(0.9, abs=0.04)  # 3 standard errors of 9,000 jobs


def test_customers_answer_a_price_that_is_above_the_value():
    desk = desk_of("tandem")
    play(desk, 1)
    desk.turn("policy.price", 31.0)

    watch = play(desk, 3)

    assert [(each.agent, each.after) for each in watch.model.log] == [
        ("user", 31),
        ("customers", 0),
    ]
    assert list(Floor(watch.model).crowds[0].endings) == ["balked"]


@pytest.mark.parametrize(
    "example", ["network", "pooling", "tandem", "admission", "surplus", "marketplace"]
)
def test_every_slider_goes_to_both_ends_and_the_floor_shows_everyone(example):
    desk = desk_of(example)
    for dial in desk.dials:
        for value in (dial.values[0], dial.values[-1], dial.start):
            desk.turn(dial.key, value)
            desk.advance(desk.frame_end("Slow"), math.inf)
            assert desk.notice == ""
    model = play(desk, 1).model
    view = Floor(model)

    queued = sum(line.count for place in view.places for line in place.lines)
    served = sum(each is not None for place in view.places for each in place.servers)
    orbiting = sum(crowd.orbit or 0 for crowd in view.crowds)
    assert queued + served + orbiting == model.floor.floor.present


def test_coalitions_show_as_the_firms_at_each_facility():
    firms = [
        {"name": "Quick", "arrival_rate": 20, "delay_cost": 1000},
        {"name": "Bulk", "arrival_rate": 20, "delay_cost": 10, "work": 50},
    ]
    scenario = {"kind": "pooling", "market": {"capacity_cost": 30, "firms": firms}}
    watch = play(desk_of(scenario, {"adapt.firms": "choose", "run.period": 5}), 3)

    sharers = [[each.name for each in place.sharers] for place in Floor(watch.model).places]

    assert sharers == [["Quick"], ["Bulk"]]


def test_two_policies_meet_the_same_customers():
    desk = desk_of("network", {"policy.servers": 7, "run.period": 1})
    desk.compare(True)
    desk.edit(desk.rival, {("policy", "payout"): 30})
    model = play(desk, 20).model

    found = {each.metric: each for each in differences(*desk.watches)}

    served = model.floor.entrances[0].admitted / model.now  # and each costs 10 more
    assert found["platform_profit"].first - found["platform_profit"].second == pytest.approx(
        10 * served
    )
    assert (found["own_wait"].first, found["own_wait"].half_width) == (found["own_wait"].second, 0)


def test_each_bad_value_gets_its_own_message_and_the_last_sound_market_runs_on():
    desk = desk_of("pooling")
    rate, cost = ("market", "firms", 1, "arrival_rate"), ("market", "capacity_cost")
    desk.edit(desk.draft, {rate: "abc"})
    desk.edit(desk.draft, {cost: -1})

    assert desk.draft.messages[rate].startswith(
        "market.firms.Centre.arrival_rate: must be a number"
    )
    assert desk.draft.messages[cost].startswith("market.capacity_cost: must be above 0")
    assert play(desk, 1).scenario.market.capacity_cost == 5

    desk.edit(desk.draft, {rate: 25, cost: 6})

    assert desk.draft.messages == {}
    assert market.load(tomllib.loads(desk.scenario_file())).market.firms[1].arrival_rate == 25


def test_a_message_about_another_key_goes_beside_the_field_that_was_edited():
    desk = desk_of("network")
    desk.edit(desk.draft, {("market", "service_shape"): "empirical"})

    assert "service_samples" in desk.draft.messages["market", "service_shape"]


def test_a_bad_file_is_refused_by_name_and_the_open_scenario_stays():
    desk = desk_of("network")
    desk.open_file("mine.toml", b"kind = network")

    assert desk.notice.startswith("mine.toml: this is not valid TOML")
    assert desk.scenario.name == "network"


def test_playing_stops_at_the_horizon_and_reset_frees_the_model():
    desk = desk_of("admission", {"run.horizon": 2.5, "run.period": 1})
    desk.playing = True
    model = weakref.ref(play(desk, 99).model)

    assert (model().now, desk.watches[0].periods, desk.playing) == (2.5, 3, False)

    desk.reset()
    gc.collect()

    assert model() is None


def test_a_crowd_past_the_limit_stops_the_play_and_can_still_be_shown():
    desk = desk_of(
        "admission", {"policy.admit_below": "inf", "policy.speeds": [4], "run.period": 1}
    )
    desk.playing = True
    model = desk.watches[0].model
    model.floor.floor.crowd_limit = 50

    play(desk, 99)

    assert desk.finished and not desk.playing
    assert Floor(model).places[0].lines[0].count == 50
