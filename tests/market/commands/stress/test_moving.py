"""The stress test of a market that moves, against fluid limits and the mean-field equation."""

import numpy as np
import pytest
from raw_key_support import words_of
from scenario_support import desk
from scipy.integrate import solve_ivp

import market
from audit.checks.words import raw_keys
from market.commands.stress import screening
from market.commands.stress.setup import prepare_stress
from market.commands.stress.variants import with_late_hiring
from market.model.schedule import ParameterSchedule

RATE, SERVERS = "streams.calls.arrival_rate", "facilities.desk.servers"
RAMP = {"key": RATE, "shape": "ramp", "start": 20, "end": 120, "to": 60}
HIRING = {"key": SERVERS, "shape": "table", "times": [40, 70], "values": [48, 64]}
RUN = {"horizon": 100, "period": 10}
GROWTH = {"population": 30_000, "users": 500, "marketing": 0.0005, "visit_rate": 0.02}
GROWTH |= {"churn": 0.01, "word_of_mouth": 0.04}
UNCERTAIN = {"growth.churn": [0.004, 0.016], "growth.word_of_mouth": [0.02, 0.06]}


def stress(scenario, ranges, out=None, **settings):
    only = {"spread": 0, "samples": 8, "customers": 1000, "ranges": ranges} | settings
    return market.stress(scenario | {"stress": only}, workers=1, out=out)


def growing(**growth):
    ample = {"servers": 30, "service_rate": 100}
    scenario = desk(10, {"price": 4}, ample, growth=GROWTH | growth)
    scenario["market"]["fixed_cost"] = 550
    return scenario | {"run": {"horizon": 200}}


def mean_field(churn, word_of_mouth):
    """The final users, the cumulative profit and the cash needed of `growing`."""

    def slopes(_, state):
        users, prospects, _ = state
        adopting = prospects * (0.0005 + word_of_mouth * users / 30_000)
        return adopting - churn * users, -adopting, 0.08 * users - 550

    path = solve_ivp(slopes, (0, 200), [500, 29_500, 0], t_eval=range(201), rtol=1e-8).y
    return path[0, -1], path[2, -1], -path[2].min()


@pytest.mark.slow
def test_the_range_of_a_growing_market_is_that_of_the_mean_field():
    """The figures are the mean field's, over 4,096 worlds."""
    result = stress(growing(), UNCERTAIN, samples=None, customers=50_000)
    told, fan = result.to_dict(), result.tables["fan"]
    users = [told["outcomes"]["users"][each] for each in ("p10", "p50", "p90")]
    assert users == pytest.approx([6137, 9728, 15_966], rel=0.05)
    assert told["chance_of_loss"] == pytest.approx(0.396, abs=0.05)
    last = fan[fan["metric"] == "users"].iloc[-1]
    assert last[["time", "p10", "p50", "p90"]].tolist() == pytest.approx([200, *users])
    assert last["noise"] < 0.03 * users[1]
    assert told["fails_when"]["failure"] == "loss"
    assert told["fails_when"]["conditions"][0]["key"] == "growth.word_of_mouth"


def test_losing_money_and_running_out_of_cash_are_failures(tmp_path):
    ranges = {"growth.word_of_mouth": [0.02, 0.06]}
    result = stress(growing(cash=28_000), ranges, tmp_path)
    told, worlds = result.to_dict(), result.tables["worlds"]
    _, profit, needed = np.transpose([mean_field(0.01, x) for x in worlds["growth.word_of_mouth"]])
    assert told["chance_of_loss"] == pytest.approx(np.mean(profit < 0), abs=1 / 16)
    assert told["chance_of_running_out"] == pytest.approx(np.mean(needed > 28_000), abs=1.5 / 16)
    assert told["chance_of_failure"] >= told["chance_of_running_out"] > 0
    assert result.summary.startswith("Do not rely on this plan, since it loses money in")
    fan = result.tables["fan"].set_index(["metric", "time"])["p50"]
    assert fan["cash"].tolist() == pytest.approx((28_000 + fan["cumulative_profit"]).tolist())
    stored = market.read(tmp_path)
    assert stored.to_dict() == told
    assert {"fan users", "fan profit", "fan cash"} <= stored.charts.keys()
    assert raw_keys(words_of(stored)) == []


@pytest.mark.slow
def test_the_mean_field_screens_worlds_once_it_is_checked(monkeypatch):
    monkeypatch.setattr(screening, "_MEAN_FIELD_SECONDS", 0)  # or so small a market is simulated
    result = stress(growing(), UNCERTAIN, samples=16, customers=50_000)
    worlds = result.tables["worlds"]
    screened = worlds[worlds["basis"] == "approximate"]
    assert set(worlds["basis"][:8]) == {"simulated"}
    assert len(screened) == result.to_dict()["sets"]["as_planned"]["screened"] > 12
    expected = np.array([mean_field(*each) for each in screened[list(UNCERTAIN)].to_numpy()])
    found = screened[["users", "cumulative_profit", "cash_needed"]].to_numpy()
    assert found == pytest.approx(expected, rel=0.005, abs=20)


def test_theory_is_trusted_only_if_it_agrees_and_only_far_from_a_verdict():
    setup = prepare_stress(market.load(growing())).sized(100)

    def outcome(result):
        return {"status": "ok", "result": result, "figures": {"profit": result}, "errors": {}}

    def checked(factor):
        tried = [({}, outcome(x), outcome(factor * x)) for x in range(10, 90, 10)]
        return screening.check_theory(setup, tried)

    assert checked(1.1) is None
    errors = checked(1.01)  # at most 0.8 off
    assert [screening.is_clear(setup, {}, outcome(x), errors) for x in (-2, 1, 2)] == [1, 0, 1]


@pytest.mark.slow
def test_noise_is_told_apart_from_the_spread_between_worlds():
    # Nobody joins, so the final users are binomial: 500 stay with the chance exp(-2).
    scenario = growing(marketing=0, word_of_mouth=0)
    result = stress(scenario, {"streams.calls.price": [3.99, 4.01]}, samples=16)
    deviation = (500 * np.exp(-2) * (1 - np.exp(-2))) ** 0.5
    users = result.to_dict()["outcomes"]["users"]
    assert users["p90"] - users["p10"] < 0.75 * 2.563 * deviation  # since it took more replications
    assert users["noise"] == pytest.approx(deviation / 2, rel=0.3)
    assert any("noise makes up" in each for each in result.warnings)


@pytest.mark.slow
def test_a_launch_that_may_lose_money_leads_with_that():
    """No promise breaks and no queue grows, which once made such a plan robust."""
    platform = {"request_rate": 300, "providers": 40, "service_rate": 60, "queue": False}
    platform |= {"value": {"shape": "uniform", "low": 30, "high": 100}, "fixed_cost": 5000}
    platform |= {"reservation": {"shape": "uniform", "low": 300, "high": 2000}}
    growth = {"population": 2000, "users": 60, "visit_rate": 2, "marketing": 0.004}
    growth |= {"word_of_mouth": 0.2, "churn": 0.07, "churn_after_bad": 0.2}
    scenario = {"kind": "platform", "market": platform, "growth": growth}
    scenario |= {"policy": {"price": 42, "commission": 0.25}, "adapt": {"providers": "choose"}}
    result = stress(scenario | {"run": {"horizon": 36, "period": 1}}, {}, spread=0.3)
    told, worlds = result.to_dict(), result.tables["worlds"]
    assert worlds["growth.churn"].nunique() == 16
    assert 0 < told["chance_of_loss"] == (worlds["cumulative_profit"] < 0).mean()
    assert f"since it loses money in {told['chance_of_loss']:.0%}" in result.summary.split(";")[0]
    assert not told["robust"]
    assert "Keep the plan" not in result.to_html()


def test_a_world_varies_how_providers_are_recruited_also_where_there_are_no_users():
    recruiting = {"signed_up": 4, "marketing": 0.002, "onboarding": 10}
    scenario = market.load("two-sided", {"growth": None, "market.request_rate": 30})
    ranges = {"growth.cash": [100, 300], "growth.providers.churn": [0.01, 0.02]}
    settings = {"growth": {"providers": recruiting, "cash": 200}, "stress.ranges": ranges}
    held = prepare_stress(market.load(scenario, settings)).held
    ends = {x.name: [x.low, x.high] for x in held.factors if x.name.startswith("growth.")}
    assert ends == ranges | {
        "growth.providers.marketing": pytest.approx([0.0016, 0.0024]),
        "growth.providers.onboarding": [8, 12],
    }
    world, _ = held.at({name: high for name, (_, high) in ends.items()})
    assert (world.cash, world.recruitment.churn, world.recruitment.onboarding) == (300, 0.02, 12)


def test_late_hiring_delays_each_rise_and_no_release():
    hiring = HIRING | {"times": [40, 70, 90], "values": [48, 64, 50]}
    scenario = desk(20, None, {"servers": 33}, changes=[RAMP, hiring], run=RUN)
    late = with_late_hiring(prepare_stress(market.load(scenario)).spec, 5)
    found = ParameterSchedule(late, 100).curve(SERVERS, np.array([44.0, 46, 74, 76, 91]))
    assert found.tolist() == [33, 48, 48, 64, 50]


@pytest.mark.slow
def test_it_finds_the_growth_that_overloads_and_how_late_hiring_can_be():
    """Demand ends at 20 + 0.8 (to - 20), which is 57 for 66.25. As planned it passes 33 at 52.5."""
    hiring = HIRING | {"times": [30, 60], "values": [46, 57]}
    scenario = desk(20, {"deadline": 1}, {"servers": 33}, changes=[RAMP, hiring], run=RUN)
    result = stress(scenario, {"changes.0.to": [50, 80]})
    told = result.to_dict()
    (overload,) = (x["value"] for x in told["breaking_points"] if x["breach"] == "overload")
    assert overload == pytest.approx(66.25, rel=0.04)
    assert told["chance_of_overload"] == pytest.approx((80 - 66.25) / 30, abs=1.5 / 16)
    assert (told["chance_of_loss"], told["robust"]) == (None, False)
    promised = scenario | {"promises": [{"metric": "on_time.calls", "at_least": 0.7}]}
    moving = stress(promised, {"changes.0.to": [59, 60]}).to_dict()["moving"]
    assert (moving["late_hiring"]["tolerated"], moving["late_hiring"]["fails_at"]) == (20, 40)
    assert "nobody in this market plays that role" in moving["no_comparison"]


@pytest.mark.slow
def test_adapting_saves_most_when_demand_outgrows_a_fixed_staff():
    # Demand passes 44 at time 80, or at 60 if it heads for 80. The fluid backlog then averages
    # 0.4 * 20**3 / 600 = 5, or 64. Short periods let the operator see the ramp in time.
    facility, run = {"servers": 44, "server_cost": 1}, {"horizon": 100, "period": 2}
    scenario = desk(20, {"holding_cost": 1}, facility, changes=[RAMP], run=run)
    result = stress(scenario, {"changes.0.to": [75, 85]}, customers=2000)
    moving = result.to_dict()["moving"]
    planned, faster = moving["worlds"][0]["saving"], moving["adapting"]["saving"]
    assert faster["ci_low"] > planned["ci_high"] > planned["ci_low"] > 0
    assert "An operator who forecasts would gain" in result.summary


def test_a_plan_that_fails_as_it_stands_is_said_to_and_an_old_key_still_opens():
    slower = {"key": "facilities.desk.service_rate", "shape": "step", "start": 50, "factor": 0.5}
    scenario = desk(20, None, {"servers": 33}, changes=[slower], run=RUN)
    result = stress(scenario, {RATE: [19, 21]}, at_rest=True)
    assert "overloaded in 100%" in result.summary.split(". ")[0]
    assert "even with every input as planned" in result.summary.split(". ")[0]
    assert any("at_rest` has no effect" in each for each in result.warnings)
