import gc
import math
import tomllib
import weakref

import numpy as np
import pytest
from session_support import play, session_of, set_key

import market
from analytics import events
from market.base.units import using
from market.dashboard.caution import Caution
from market.dashboard.pairing import differences, leader
from market.dashboard.panels import _log_line
from market.scenario.scenario import units_of


def shown(watch):
    """The customers who are on the map when its last frame ends."""
    present = set()
    for _, event, customer, *_ in np.reshape(watch.film["windows"][0]["events"], (-1, 6)):
        if customer >= 0:
            (present.discard if events.ARRIVED < event < events.MOVED else present.add)(customer)
    return present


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
    session.move("online_rate", 20.0)

    last = play(session, 25).history("utilization").iloc[-1]

    assert last["predicted"] == pytest.approx((7 + 20 / 10) / 10)
    assert last["average"] == pytest.approx(0.9, abs=0.04)  # 3 standard errors of 9,000 jobs


def test_customers_answer_a_price_that_is_above_the_value():
    session = session_of("tandem")
    play(session, 1)
    session.move("policy.price", 31.0)

    watch = play(session, 3)

    assert [(each.agent, each.after) for each in watch.model.log] == [
        ("user", 31),
        ("customers", 0),
    ]
    assert watch.film["frames"][-1]["sources"][0][0] == 0  # nobody joins


@pytest.mark.parametrize(
    "example", ["network", "pooling", "tandem", "admission", "surplus", "marketplace"]
)
def test_every_slider_goes_to_both_ends_and_the_map_shows_everyone(example):
    session = session_of(example)
    for dial in session.dials:
        for value in (*dial.ends(dial.start), dial.start):
            session.move(dial.key, value)
            session.advance(session.frame_end("Slow"), math.inf)
            assert session.notice == ""
            watch = session.watches[0]
            assert len(shown(watch)) == watch.model.engine.floor.present
    assert len(shown(play(session, 1))) == watch.model.engine.floor.present


def test_coalitions_show_as_the_firms_at_each_facility():
    firms = [
        {"name": "Quick", "arrival_rate": 20, "delay_cost": 1000},
        {"name": "Bulk", "arrival_rate": 20, "delay_cost": 10, "work": 50},
    ]
    scenario = {"kind": "pooling", "market": {"capacity_cost": 30, "firms": firms}}
    watch = play(session_of(scenario, {"adapt.firms": "choose", "run.period": 5}), 3)

    assert [each["name"] for each in watch.film["sources"]] == ["Quick", "Bulk"]
    assert watch.film["links"][-1]["uses"] == [[0], [1]]


def test_two_policies_meet_the_same_customers():
    session = session_of("network", {"policy.servers": 7, "run.period": 1})
    session.compare(True)
    set_key(session, "policy.payout", 30, rival=True)
    model = play(session, 20).model

    found = {each.metric: each for each in differences(*session.watches)}

    served = model.engine.entrances[0].admitted / model.now  # and each costs 10 more
    assert found["platform_profit"].first - found["platform_profit"].second == pytest.approx(
        10 * served
    )
    assert (found["own_wait"].first, found["own_wait"].half_width) == (found["own_wait"].second, 0)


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
    assert len(shown(session.watches[0])) == 51


def test_a_slider_follows_demand_that_moves_and_the_log_says_from_where():
    ramp = {"key": "online_rate", "shape": "ramp", "end": 10, "to": 50}
    session = session_of("network", {"changes": [ramp], "run.horizon": 20, "run.period": 1})
    watch, dial = play(session, 9), session.dials[0]
    assert (dial.reading(watch), dial.step, dial.ends(46)) == (46, 0.5, (1, 75))
    session.move(dial.key, 46.5)
    assert (watch.model.log[-1].before, dial.reading(watch)) == (pytest.approx(46), 46.5)


def test_the_download_has_the_moves_of_the_sliders():
    session = session_of("network", {"run.period": 1})
    play(session, 3)
    session.move("online_rate", 20.0)
    session.move("policy.servers", 11)
    saved = market.load(tomllib.loads(session.scenario_file()), {"run.replications": 3})
    run = market.run(saved, workers=1)
    assert run.timeline["servers"][:5].tolist() == [7, 7, 7, 11, 11]
    demand = saved.changes[0]
    assert (demand.key, demand.start, demand.to) == ("online_rate", 3, 20)


def test_the_better_of_two_policies_is_named():
    session = session_of("network", {"policy.servers": 7, "run.period": 1})
    session.compare(True)
    set_key(session, "policy.payout", 30, rival=True)
    play(session, 20)
    words = leader(*session.watches, differences(*session.watches))
    assert words.startswith("Policy A is ahead") and "chance" not in words


@pytest.mark.slow
def test_which_wins_compares_the_policies_and_can_use_the_worlds():
    session = session_of("network", {"policy.servers": 7, "run.horizon": 100})
    session.compare(True)
    set_key(session, "policy.payout", 30, rival=True)
    session.quick, session.caution = True, Caution(stress=True)
    session.begin("compare").job._listener.join()
    found = session.job.result.to_dict()
    assert found["best"] == "Policy A"
    assert found["cases"][1]["gain"]["mean"] == pytest.approx(-10 * 10, rel=0.04)  # 10 customers
    first = found["cases"][0]  # it pays less, so it wins unless both are overloaded, and tie
    assert first["share_best"] == pytest.approx(1 - first["chance_of_overload"] / 2)
    session.job.discard()


@pytest.mark.slow
def test_a_job_reports_its_result_or_its_fault_and_can_be_cancelled():
    session = session_of("admission", {"run.horizon": 20, "run.engine": "agents"})
    session.begin("run")
    session.job._listener.join()
    assert session.job.answer.startswith("Admit while fewer than 6")
    assert session.job.result.customers == market.run(session.scenario, workers=1).customers
    session.begin("plan")
    session.job._listener.join()
    assert session.job.state == "failed" and "nothing in this market moves" in session.job.answer
    session.begin("stress")
    session.job.cancel()
    session.job._listener.join()
    assert (session.job.state, session.job.result) == ("cancelled", None)
    session.drop_answers()


def test_the_log_reads_in_the_scenarios_units():
    session = session_of("network", {"run.period": 1})
    watch = play(session, 3)
    session.move("policy.payout", 22.5)
    with using(units_of(session.scenario, page=True)):
        line = _log_line(watch.model.log[-1])

    assert line == ("hour 3", "user", "payout", "$20", "$22.50", "changed by hand")


def test_a_chart_has_the_better_theory_as_its_tile_does():
    watch = play(session_of("network", {"run.period": 1, "policy.sizing": "paper"}), 1)
    solved = market.solve(market.load("network", {"policy.sizing": "paper"}))

    drawn = watch.history("platform_profit")["predicted"].iloc[-1]
    assert f"theory expects a platform profit of ${drawn:.0f} per hour" in solved._shown().lead
    assert drawn < solved.to_dict()["predictions"]["platform_profit"] - 5
