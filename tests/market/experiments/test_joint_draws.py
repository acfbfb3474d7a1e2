"""Inputs that are drawn together, in every command that draws worlds."""

import numpy as np
import pytest

import market
from market.experiments.worlds import draw_worlds, hold_plan
from market.scenario.scenario import reading_warnings

RATE, WORK = "streams.calls.arrival_rate", "streams.calls.work"
RATES = np.linspace(2, 8, 32)


def ridge(load=4.0, **settings):
    """Return a desk whose rate and work vary fourfold, while their product is always ``load``."""
    document = {
        "kind": "marketplace",
        "market": {
            "streams": [{"name": "calls", "arrival_rate": 4.0, "work": 1.0, "facility": "desk"}],
            "facilities": [{"name": "desk", "servers": 6, "service_rate": 1.0}],
        },
        "stress": {
            "draws": {RATE: RATES, WORK: {"around": 1.0, "values": load / RATES}},
            **{"spread": 0, "behaviour": False, "samples": 16, "customers": 1000},
        },
    }
    return market.load(document, settings)


def growing(**settings):
    draws = {
        "growth.population": [1000.4, 2000, 4000],
        "growth.marketing": {"around": 0.01, "values": [0.02, 0.01, 0.005]},
    }
    growth = {"population": 2000, "users": 100, "visit_rate": 0.02, "marketing": 0.01}
    more = {"growth": growth | {"churn": 0.1, "acquisition_cost": 1}, "run.horizon": 20}
    return ridge(**more, stress={"draws": draws}, **settings)


def worlds_of(scenario, count=32):
    held = hold_plan(scenario)
    return [held.at(held.values(x))[0] for x in draw_worlds(held.factors, count, seed=1)]


def test_every_world_is_one_of_the_draws_and_each_draw_is_as_likely():
    calls = [each.actual.streams[0] for each in worlds_of(ridge())]
    assert sorted(each.arrival_rate for each in calls) == pytest.approx(RATES)
    assert [each.arrival_rate * each.work for each in calls] == pytest.approx([4] * 32)


def test_draws_follow_an_edit_and_a_change_of_their_key():
    change = {"key": "growth.marketing", "shape": "step", "start": 5, "to": 0.09}
    for world in worlds_of(growing(**{"growth.marketing": 0.03, "changes": [change]}), 8):
        people = world.growth.population
        assert people in (1000, 2000, 4000)
        assert people * world.growth.marketing == pytest.approx(60)
        assert people * world.changes[0].to == pytest.approx(180)


def test_the_users_path_is_not_varied_again_but_costs_are():
    names = {each.name for each in hold_plan(growing()).factors if not each.draws}
    assert {name for name in names if name.startswith("growth.")} == {"growth.acquisition_cost"}


def test_a_range_takes_a_key_out_of_the_draws_and_says_so():
    scenario = ridge(**{f"stress.ranges.{WORK}": [0.5, 0.6]})
    assert all(0.5 <= each.actual.streams[0].work <= 0.6 for each in worlds_of(scenario, 8))
    assert any("its range takes their place" in each for each in reading_warnings(scenario))


@pytest.mark.parametrize(
    ("draws", "words"),
    [
        ({RATE: [1, 2], WORK: [1, 2, 3]}, "stress.draws.streams.calls.work: it has 3 values"),
        ({"streams.calls.wrok": [1, 2]}, 'stress.draws: "streams.calls.wrok" is not a number'),
        ({RATE: [1, -2]}, "stress.draws.streams.calls.arrival_rate: at -2"),
        ({RATE: 3}, "must be a list of values"),
        ({RATE: {"around": 3}}, "values: this key is missing"),
    ],
)
def test_bad_draws_are_refused(draws, words):
    with pytest.raises(market.InputError, match=words):
        hold_plan(ridge(**{"stress.draws": draws}))


def test_stress_stays_on_the_ridge():
    """The load is 4 on 6 servers in every draw. Drawn apart, it would reach 16."""
    result = market.stress(ridge(), workers=1).to_dict()
    assert result["chance_of_overload"] == 0
    assert set(result["drawn_together"]) == {RATE, WORK}
    assert "2 inputs together" in result["summary"]
    overloads = [each for each in result["breaking_points"] if each["breach"] == "overload"]
    assert [each["change"] for each in overloads] == pytest.approx([0.5, 0.5], abs=0.01)
    assert not any(each["within_range"] for each in overloads)
    # Either key tells which draw it is, so each alone explains all of the variance.
    assert [x["total"] for x in result["sensitivity"]["result"]] == pytest.approx([1, 1], abs=0.05)


def test_a_case_takes_the_draws_of_another_and_keeps_its_own_value():
    slower = ridge(**{"title": "slower", f"market.{WORK}": 1.6, "stress.draws": None})
    found = market.compare([ridge(title="usual"), slower], stress=True, workers=1).to_dict()
    usual, overloaded = (each["outcomes"]["wait"] for each in found["cases"])
    assert None not in usual.values()
    assert set(overloaded.values()) == {None}  # its load is 6.4 in every world


@pytest.mark.slow
def test_confidence_plans_for_one_of_the_draws():
    """By Erlang C a load of 4 waits 0.045 services on 7 servers, and 0.015 on 8.

    A service takes at most 2, and over 1.33 in under a fifth of the draws.
    """
    settings = {"market.facilities.desk.server_cost": 1, "market.facilities.desk.servers": None}
    result = market.optimize(ridge(**settings), confidence=0.95, require=["wait<=0.06"], workers=1)
    found = result.to_dict()
    hard = found["confidence"]["hard_world"]
    assert hard[RATE] * hard[WORK] == pytest.approx(4)
    assert found["policy"]["servers.desk"] == 8
