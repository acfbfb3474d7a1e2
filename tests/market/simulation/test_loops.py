"""The view of a market's loops: its stocks and flows, theory's picture, and its captions."""

import re
from functools import cache

import numpy as np
import pytest
from scenario_support import desk, example

import market
from analytics.theory.growth import State, follow
from analytics.theory.platform.equilibria import Terms, equilibria
from market.model.market_model import MarketModel
from market.simulation.loops import stocks
from market.simulation.loops.recorder import LoopRecorder
from market.simulation.steady_states import SteadyStates

GROWTH = {"population": 400, "users": 50, "visit_rate": 0.1, "word_of_mouth": 0.1, "churn": 0.01}
SHIFTS = {"key": "facilities.desk.servers", "shape": "table", "cycle": 2}
BUSY_DESK = desk(
    5,
    {"patience": 0.2, "price": 3},
    {"servers": 2, "server_cost": 1},
    growth=GROWTH | {"churn_after_bad": 0.2, "return_rate": 0.1},
    changes=[
        SHIFTS | {"times": [0, 0.5, 1], "values": [2, 5, 3]},
        {"key": "growth.population", "shape": "step", "start": 10, "to": 600},
    ],
    run={"horizon": 21, "period": 7},
)
SCENARIOS = {
    "launch": lambda: example("launch"),
    "desk": lambda: market.load(BUSY_DESK),
    "stall": lambda: example("stall", run={"horizon": 40}, changes=[]),
    "growth": lambda: example("growth", run={"horizon": 40}, adapt={"providers": "choose"}),
    "collapse": lambda: example("collapse", run={"horizon": 2000}, changes=[]),
    "telemedicine": lambda: example("telemedicine", run={"horizon": 42}),
}


def record(scenario, periods=None):
    model = MarketModel(scenario)
    recorder = LoopRecorder(model)
    for _ in model.spec.period_ends[:periods]:
        model.step()
        recorder.take()
    return model, recorder


@cache
def recorded(name):
    return record(SCENARIOS[name](), 32)


def chains_of(name):
    model, recorder = recorded(name)
    return {each.name: each for each in stocks.chains(model, recorder.counts)}


def totals(chain):
    return {each.name: each.totals[-1] for each in chain.flows}


def tipping_users(phase, drift, providers):
    users, rows = np.transpose(phase["drifts"][drift]["line"])
    return np.interp(providers, rows, users)


@pytest.mark.parametrize(
    ("name", "parts"),
    [
        ("launch", ["Users", "Visits", "Providers", "Money"]),
        ("desk", ["Users", "Visits", "Servers", "Money"]),
        ("stall", ["Users", "Visits", "Providers", "Money"]),
        ("growth", ["Visits", "Providers", "Money"]),
        ("collapse", ["Visits", "Money"]),
        pytest.param(
            "telemedicine", ["Users", "Visits", "Providers", "Money"], marks=pytest.mark.slow
        ),
    ],
)
def test_each_stock_changes_by_its_flows_and_the_money_is_the_runs_profit(name, parts):
    model, chains = recorded(name)[0], chains_of(name)

    assert list(chains) == parts
    for chain in chains.values():
        for at, stock in enumerate(chain.stocks):
            net = sum(x.totals * ((x.target == at) - (x.source == at)) for x in chain.flows)
            assert stock.levels - stock.levels[0] == pytest.approx(net, abs=1e-6), stock.name
    profit = model.metrics[model.spec.objective] * model.now
    assert chains["Money"].stocks[0].levels[-1] == pytest.approx(profit)


def test_providers_come_and_go_as_the_log_says():
    model = recorded("launch")[0]
    whys = (each.why for each in model.log if each.decision == "providers")
    joined, left = np.sum([list(map(int, re.findall(r"\d+", x)[:2])) for x in whys], axis=0)

    assert totals(chains_of("launch")["Providers"]) == {"Join": joined, "Leave": left}
    assert left > 0


def test_shifts_between_two_rows_are_counted():
    # Ten whole cycles of 2, 5, 3 and back to 2. The run then ends with 5.
    assert totals(chains_of("desk")["Servers"]) == {"Join": 11 * 3, "Leave": 10 * 3}


def test_the_launch_starts_on_the_growing_side_only_with_the_bonus():
    phase = recorded("launch")[1].shown()["loops"]["phase"]
    first, second = phase["epochs"]

    assert (first["time"], second["time"]) == (0, 90)
    assert tipping_users(phase, first["drift"], 1) < 100 < tipping_users(phase, second["drift"], 1)
    assert first["final"] == second["drift"]
    assert first["final_name"] == "Tipping line without the bonus"


def test_the_full_equations_part_at_the_tipping_line():
    """They follow content users too, and ask for the equilibrium at each demand, with no table."""
    adapt, policy = {"providers": "fixed", "joiners": "fixed"}, {"providers": None}
    model, recorder = record(example("launch", changes=[], adapt=adapt, policy=policy), 0)
    spec, growth = model.spec, model.growth
    line = tipping_users(recorder.shown()["loops"]["phase"], 0, 1)
    steady = SteadyStates(spec, growth).under(spec.schedule.values_at(0), spec.policy)
    below, above = (
        follow(State(line * x), growth.rates(1), steady.bad_share, 0, np.array([600]))[0].users
        for x in (0.93, 1.07)
    )

    assert below < line and above > 5000


@pytest.mark.slow
@pytest.mark.parametrize("providers", [1, 6])
def test_simulated_launches_part_at_the_tipping_line(providers):
    phase = recorded("launch")[1].shown()["loops"]["phase"]
    line = tipping_users(phase, phase["epochs"][1]["drift"], providers)

    def chance(users):
        growth, run = {"users": round(users), "take_off": 3000}, {"horizon": 200}
        scenario = example("launch", changes=[], growth=growth, run=run)
        scenario = market.load(scenario, {"policy.providers": providers})
        return market.run(scenario, workers=1).metrics["mean"]["take_off"]

    assert chance(line / 1.5) < 0.5 < chance(line * 1.5)


def test_where_demand_is_given_providers_tip_as_their_equilibria_say():
    keys = {"request_rate": 400, "value": 20, "providers": 40, "reservation": 140}
    scenario = {
        "kind": "platform",
        "market": keys | {"service_rate": 30, "queue": False},
        "policy": {"price": 10, "commission": 0.25, "providers": 10},
        "adapt": {"providers": "choose"},
        "run": {"horizon": 10, "period": 1},
    }
    # A lone provider is an Erlang loss system. It earns 7.5 * 30 x / (30 + x), which is 140 at:
    alone = 30 * 140 / (225 - 140)
    phase = record(scenario, 0)[1].shown()["loops"]["phase"]
    world = market.load(scenario, {"market.request_rate": 0.97 * alone}).actual

    assert tipping_users(phase, 0, 1) == pytest.approx(alone, rel=0.02)
    assert equilibria(world.theory, Terms((10,), commission=0.25))[-1].providers == 0


def test_where_theory_has_no_picture_it_says_so():
    phase = recorded("collapse")[1].shown()["loops"]["phase"]

    assert phase["drifts"] == []
    assert phase["epochs"][0]["note"].startswith("Theory draws no drift and no tipping line")
    assert len(phase["across"]["path"]) == 5


def test_a_change_by_hand_changes_the_picture_at_once():
    model, recorder = record(example("launch", changes=[]), 0)
    without = tipping_users(recorder.shown(whole=False)["loops"]["phase"], 0, 1)
    model.change("policy.bonus", 80)
    shown = recorder.shown(whole=False)

    assert tipping_users(shown["loops"]["phase"], 0, 1) < 100 < without
    assert [each["words"] for each in shown["marks"]] == ["You set the bonus to $80 per day."]


def test_captions_tell_the_launch_in_a_few_plain_sentences():
    model, recorder = recorded("launch")
    marks = {each["words"]: each["time"] for each in recorder.shown()["marks"]}
    users = model.datacollector.get_model_vars_dataframe().set_index("time")["users"]
    tips = "It passes the tipping point: by theory, it now goes on growing without the bonus."

    assert marks["The bonus is $80 per day, until day 90 (5 Apr 2026)."] == 0
    assert marks["The bonus of $80 per day ends."] == 90
    assert marks["It takes off, with 1,500 users."] == users[users >= 1500].index[0]
    assert 0 < marks[tips] < marks["It takes off, with 1,500 users."]
    assert len(marks) <= 8 and not any("wait" in each for each in marks)


def test_a_steady_market_has_no_loops():
    assert record(desk(0.5), 1)[1].shown() == {"marks": [], "loops": None}
