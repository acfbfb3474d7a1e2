import gc
import math
import tomllib
import weakref

import pytest

import market
from market.dashboard.floor import FloorView
from market.dashboard.pairing import differences
from market.dashboard.session import Session
from market.scenario.scenario import written


def session_of(example, settings=None):
    scenario = market.load(example, settings)
    return Session(scenario.name, written(scenario))


def play(session, periods, pace="Normal"):
    while session.watches[0].periods < periods and not session.finished:
        session.advance(session.frame_end(pace), math.inf)
    return session.watches[0]


def test_the_pace_does_not_change_the_path():
    settings = {"run.period": 0.5}
    plain = market.MarketModel(market.load("network", settings))
    for _ in range(10):
        plain.step()

    for pace in ("Slow", "Normal", "Fast"):
        assert play(session_of("network", settings), 10, pace).figures == pytest.approx(
            plain.metrics
        )


def test_a_slider_moves_the_market_the_prediction_and_the_average():
    session = session_of("network", {"policy.servers": 10})
    play(session, 5)
    session.turn("online_rate", 20.0)

    last = play(session, 25).history("utilization").iloc[-1]

    assert last["predicted"] == pytest.approx((7 + 20 / 10) / 10)
    assert last["average"] == pytest.approx(0.9, abs=0.04)  # 3 standard errors of 9,000 jobs


def test_customers_answer_a_price_that_is_above_the_value():
    session = session_of("tandem")
    play(session, 1)
    session.turn("policy.price", 31.0)

    watch = play(session, 3)

    assert [(each.agent, each.after) for each in watch.model.log] == [
        ("user", 31),
        ("customers", 0),
    ]
    assert list(FloorView(watch.model).crowds[0].endings) == ["balked"]


@pytest.mark.parametrize(
    "example", ["network", "pooling", "tandem", "admission", "surplus", "marketplace"]
)
def test_every_slider_goes_to_both_ends_and_the_floor_shows_everyone(example):
    session = session_of(example)
    for dial in session.dials:
        for value in (dial.values[0], dial.values[-1], dial.start):
            session.turn(dial.key, value)
            session.advance(session.frame_end("Slow"), math.inf)
            assert session.notice == ""
    model = play(session, 1).model
    view = FloorView(model)

    queued = sum(line.count for place in view.places for line in place.lines)
    served = sum(each is not None for place in view.places for each in place.servers)
    orbiting = sum(crowd.orbit or 0 for crowd in view.crowds)
    assert queued + served + orbiting == model.engine.floor.present


def test_coalitions_show_as_the_firms_at_each_facility():
    firms = [
        {"name": "Quick", "arrival_rate": 20, "delay_cost": 1000},
        {"name": "Bulk", "arrival_rate": 20, "delay_cost": 10, "work": 50},
    ]
    scenario = {"kind": "pooling", "market": {"capacity_cost": 30, "firms": firms}}
    watch = play(session_of(scenario, {"adapt.firms": "choose", "run.period": 5}), 3)

    sharers = [[each.name for each in place.sharers] for place in FloorView(watch.model).places]

    assert sharers == [["Quick"], ["Bulk"]]


def test_two_policies_meet_the_same_customers():
    session = session_of("network", {"policy.servers": 7, "run.period": 1})
    session.compare(True)
    session.edit(session.rival, {("policy", "payout"): 30})
    model = play(session, 20).model

    found = {each.metric: each for each in differences(*session.watches)}

    served = model.engine.entrances[0].admitted / model.now  # and each costs 10 more
    assert found["platform_profit"].first - found["platform_profit"].second == pytest.approx(
        10 * served
    )
    assert (found["own_wait"].first, found["own_wait"].half_width) == (found["own_wait"].second, 0)


def test_each_bad_value_gets_its_own_message_and_the_last_sound_market_runs_on():
    session = session_of("pooling")
    rate, cost = ("market", "firms", 1, "arrival_rate"), ("market", "capacity_cost")
    session.edit(session.draft, {rate: "abc"})
    session.edit(session.draft, {cost: -1})

    assert session.draft.messages[rate].startswith(
        "market.firms.Centre.arrival_rate: must be a number"
    )
    assert session.draft.messages[cost].startswith("market.capacity_cost: must be above 0")
    assert play(session, 1).scenario.market.capacity_cost == 5

    session.edit(session.draft, {rate: 25, cost: 6})

    assert session.draft.messages == {}
    assert market.load(tomllib.loads(session.scenario_file())).market.firms[1].arrival_rate == 25


def test_a_message_about_another_key_goes_beside_the_field_that_was_edited():
    session = session_of("network")
    session.edit(session.draft, {("market", "service_shape"): "empirical"})

    assert "service_samples" in session.draft.messages["market", "service_shape"]


def test_a_bad_file_is_refused_by_name_and_the_open_scenario_stays():
    session = session_of("network")
    session.open_file("mine.toml", b"kind = network")

    assert session.notice.startswith("mine.toml: this is not valid TOML")
    assert session.scenario.name == "network"


def test_playing_stops_at_the_horizon_and_reset_frees_the_model():
    session = session_of("admission", {"run.horizon": 2.5, "run.period": 1})
    session.playing = True
    model = weakref.ref(play(session, 99).model)

    assert (model().now, session.watches[0].periods, session.playing) == (2.5, 3, False)

    session.reset()
    gc.collect()

    assert model() is None


def test_a_crowd_past_the_limit_stops_the_play_and_can_still_be_shown():
    session = session_of(
        "admission", {"policy.admit_below": "inf", "policy.speeds": [4], "run.period": 1}
    )
    session.playing = True
    model = session.watches[0].model
    model.engine.floor.crowd_limit = 50

    play(session, 99)

    assert session.finished and not session.playing
    assert FloorView(model).places[0].lines[0].count == 50
