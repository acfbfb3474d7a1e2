"""Growth by users, against the Bass curve, separately integrated equations and hand figures."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scenario_support import desk, example, holds

import market
from agents import User

GROWTH = {
    "population": 50_000,
    "users": 500,
    "visit_rate": 0.02,
    "marketing": 0.0005,
    "word_of_mouth": 0.03,
    "churn": 0.002,
    "churn_after_bad": 0.4,
    "return_rate": 0.002,
}
BASS = {"population": 5000, "visit_rate": 0.01, "marketing": 0.01, "word_of_mouth": 0.1}


def grown(growth, servers=None, horizon=100, stream=None, replications=5, **sections):
    facility = {"servers": servers, "admit_below": servers} if servers else {"servers": 100}
    run = {"horizon": horizon, "period": 10, "replications": replications}
    return desk(1, stream, facility | {"service_rate": 10}, growth=growth, run=run, **sections)


def run(scenario, **more):
    return market.run(scenario, workers=1, **more)


@pytest.mark.parametrize(
    ("servers", "expected"), [(20, {100: 14_309, 200: 23_805, 500: 13_527}), (60, {200: 35_065})]
)
def test_users_follow_the_mean_field(servers, expected):
    result = run(grown(GROWTH, servers, 500, replications=10))
    timeline = result.timeline.set_index("time").loc[list(expected)]
    assert timeline.users_predicted.tolist() == pytest.approx(list(expected.values()), rel=1e-4)
    assert timeline.users.tolist() == pytest.approx(list(expected.values()), rel=0.03)
    assert result.to_dict()["growth"]["stalls"][0]["cause"] == "bad_visits"


def test_with_no_churn_and_no_congestion_it_is_the_bass_curve():
    result = run(grown(BASS))
    fading = np.exp(-0.11 * result.timeline.time)
    bass = (5000 * (1 - fading) / (1 + 10 * fading)).tolist()
    assert result.timeline.users_predicted.tolist() == pytest.approx(bass, rel=1e-5)
    assert result.timeline.users.tolist() == pytest.approx(bass, rel=0.04)
    assert result.to_dict()["growth"]["stalls"][0]["cause"] == "saturation"


def test_retention_lifetime_value_and_cash_follow_from_a_constant_churn():
    growth = {"population": 10**6, "visit_rate": 0.1, "marketing": 1e-4, "churn": 0.05}
    result = run(grown(growth | {"acquisition_cost": 4}, stream={"price": 3}))
    told, cohorts = result.to_dict()["growth"], result.tables["retention"]
    assert holds(result, "user_lifetime", 20)
    assert told["lifetime_value"] == pytest.approx(20 * 0.1 * 3, rel=0.02)
    last = cohorts[cohorts.time == 100]
    ages = 100 - (last.joined_from + last.joined_until) / 2
    assert last.retained.tolist() == pytest.approx(np.exp(-0.05 * ages).tolist(), abs=0.03)
    # 100 adopt at a cost of 400, and 2,000 (1 - exp(-t / 20)) users pay 0.3 each.
    assert told["cash_needed"] == pytest.approx(8000 - 4000 * np.log(3), rel=0.05)
    assert told["stalls"][0]["cause"] == "churn"
    assert told["stalls"][0]["users"] == pytest.approx(2000, rel=0.05)


def test_a_stall_after_the_horizon_is_theorys():
    growth = {"population": 3000, "visit_rate": 0.01, "marketing": 0.01, "churn": 0.02}
    (stall,) = run(grown(growth | {"return_rate": 1e3}, horizon=30)).to_dict()["growth"]["stalls"]
    assert (stall["time"], stall["users"]) == (None, pytest.approx(1000, rel=0.03))


def test_a_campaign_is_a_change_and_the_run_tells_what_it_did():
    growth = {"population": 4000, "users": 100, "visit_rate": 0.01}
    campaign = [{"key": "growth.marketing", "shape": "shock", "start": 20, "end": 40, "to": 0.02}]
    result = run(grown(growth, changes=campaign))
    expected = 4000 - 3900 * np.exp(-0.4)
    assert result.timeline.users_predicted.iloc[-1] == pytest.approx(expected)
    assert holds(result, "users", expected)
    assert "from time 20 until time 40, then stop" in result.summary
    assert "(to 100 without the planned change in the marketing rate)" in result.summary
    assert result.metrics.loc["take_off", "ci_low"] == pytest.approx(5 / (5 + 1.96**2))


@pytest.mark.slow
def test_sweep_and_optimize_compare_launches():
    growth = {"population": 2000, "users": 10, "visit_rate": 0.01, "acquisition_cost": 9}
    scenario = grown(growth | {"marketing": 1e-5}, stream={"price": 1}, stress={"customers": 1000})
    vary = {"growth.marketing": [1e-5, 0.003, 0.01]}
    table = market.sweep(scenario, vary, workers=1).table
    assert table.take_off.tolist() == [0, 1, 1]
    assert table.cumulative_profit.tolist() == pytest.approx((100 * table.profit).tolist())
    advice = market.optimize(scenario, vary=vary, require=["take_off>=0.995"], workers=1)
    assert advice.to_dict()["settings"] == {"growth.marketing": 0.003}
    assert "users and a cumulative profit of" in advice.summary
    chance = advice.to_dict()["metrics"]["take_off"]
    assert chance["ci_low"] == pytest.approx(400 / (400 + 1.96**2))  # Wilson's, for 400 of 400
    assert any("at the limit of a chance of take-off" in each for each in advice.warnings)


@pytest.mark.slow
def test_optimize_names_the_varied_key_when_it_is_best_as_given():
    growth = {"population": 500, "visit_rate": 0.01, "marketing": 0.001, "acquisition_cost": 9}
    scenario = grown(growth, stream={"price": 1}, stress={"customers": 1000})
    advice = market.optimize(scenario, vary={"growth.marketing": [0.001, 0.01]}, workers=1)
    assert "with a marketing rate of 0.001" in advice.summary


def test_users_who_only_balk_are_warned_of():
    stream = {"joining": "sees_queue", "value": 1, "price": 2, "waiting_cost": 1}
    result = run(grown(BASS, stream=stream, horizon=30))
    assert any("100% of the users' visits end in a balk" in each for each in result.warnings)


def test_fast_early_growth_has_a_predicted_profit():
    growth = {"population": 5000, "visit_rate": 0.1, "marketing": 0.01}
    timeline = run(grown(growth, stream={"price": 1})).timeline
    visits = 500 * (100 - (1 - np.exp(-1)) / 0.01)
    assert timeline.cumulative_profit_predicted.iloc[-1] == pytest.approx(visits, rel=0.005)


def test_the_users_prediction_ends_where_a_backlog_would_mislead_it():
    growth = BASS | {"visit_rate": 0.4, "population": 100, "churn_after_bad": 0.001}
    scenario = grown(growth, stream={"deadline": 1})
    scenario["market"]["facilities"][0]["servers"] = 2
    result = run(scenario)
    assert any("an overload leaves a backlog" in each for each in result.warnings)
    # Half of the population fill both servers, which takes the Bass curve 22.6 units of time.
    assert result.timeline.users_predicted.notna().tolist() == [True] * 2 + [False] * 8


def test_a_whole_population_of_users_has_taken_off():
    growth = {"population": 300, "users": 300, "visit_rate": 0.1, "churn": 1e-4}
    assert run(grown(growth)).to_dict()["growth"]["take_off"] == 1


def test_users_can_overload_a_queue():
    scenario = grown(BASS | {"visit_rate": 0.4, "population": 100, "word_of_mouth": 0}, horizon=400)
    scenario["market"]["facilities"][0]["servers"] = 2
    (spell,) = run(scenario).to_dict()["overloads"]["spells"]
    assert spell["lasting"]
    assert spell["start"] == pytest.approx(
        100 * np.log(2), abs=12
    )  # half of them fill both servers


def test_a_users_own_class_decides_and_the_stepped_model_takes_changes():
    class Forgiving(User):
        def leaves(self, uniform, now):
            return False

    scenario = grown(
        {"population": 900, "users": 300, "visit_rate": 0.1, "churn_after_bad": 1}, 1, 20
    )
    assert run(scenario).metrics.loc["users", "mean"] < 200
    assert run(scenario, agents=[Forgiving]).metrics.loc["users", "mean"] == 300
    model = market.MarketModel(scenario, agents=[Forgiving])
    model.change("growth.marketing", 5)
    model.step()
    assert (
        model.users
        == len(model.agents_by_type[Forgiving])
        == model.last_period.metrics["users"]
        == 900
    )
    with pytest.raises(market.InputError, match="users bring this demand"):
        model.change("streams.calls.arrival_rate", 2)


DEMANDS = {
    "network": (None, 10),
    "pooling": ("firms.North.arrival_rate", 1),
    "admission": (None, 5),
    "surplus": (None, 2),
    "platform": (None, 50),
    "marketplace": (None, 10),
}


@settings(max_examples=12, derandomize=True, deadline=None, database=None)
@given(st.sampled_from(sorted(DEMANDS)), st.integers(0, 10**6))
def test_users_customers_and_money_are_conserved_in_any_kind(kind, seed):
    rng, (key, rate) = np.random.default_rng(seed), DEMANDS[kind]
    names = (
        "marketing",
        "word_of_mouth",
        "churn",
        "churn_after_bad",
        "return_rate",
        "acquisition_cost",
    )
    growth = dict(zip(names, (rng.random(6) * [0.01, 0.2, 0.05, 1, 0.1, 5]).tolist(), strict=True))
    growth |= {"key": key, "population": 300, "users": 100, "visit_rate": rate / 200}
    size = {"horizon": 20, "period": 10, "replications": 1, "seed": seed, "precision": None}
    result = run(example(kind, growth=growth, run=size))
    means, told = result.metrics["mean"], result.to_dict()
    won, lost = (20 * means.filter(like=stem).sum() for stem in ("new_users.", "lost_users."))
    assert means["users"] == pytest.approx(100 + won - lost)
    streams = result.tables["streams"]
    assert (
        streams.arrived
        == streams[["served", "balked", "rejected", "abandoned", "present"]].sum(axis=1)
    ).all()
    parties, payments = result.tables["agents"].set_index("agent"), result.tables["payments"]
    assert parties.net.sum() == pytest.approx(0, abs=1e-6)
    spent = payments.rate[payments.reason == "acquisition"].sum()
    assert spent == pytest.approx(growth["acquisition_cost"] * means["new_users.marketing"])
    if kind != "pooling":  # whose objective is the firms' cost
        operator = {"network": "platform", "platform": "platform", "surplus": "owner"}.get(
            kind, "operator"
        )
        assert parties.net[operator] == pytest.approx(means[told["objective"]])
        assert means["cumulative_profit"] == pytest.approx(20 * parties.net[operator])


@pytest.mark.slow
def test_the_examples_tell_their_stories():
    launch = market.run("launch").to_dict()["growth"]
    assert launch["take_off"] > 0.8 > 0.2 > launch["without_measures"]["take_off"]
    assert launch["without_measures"]["users"] < launch["first_users"] < launch["critical_mass"]
    first, *_ = market.run(market.load("stall", {"run.replications": 5})).to_dict()["growth"][
        "stalls"
    ]
    assert (first["cause"], first["resumes"]) == ("bad_visits", pytest.approx(300, abs=15))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"growth.users": 6000}, "growth.users: it is above the population"),
        ({"growth.marketing": 0}, "growth.users: nobody would ever be a user"),
        ({"growth.population": 10**8}, "growth.population: must be at most"),
        ({"growth.population": 2 * 10**6, "run.engine": "agents"}, "the agents engine holds up to"),
        ({"growth.key": "calls"}, "growth.key: users cannot bring .*streams.calls.arrival_rate"),
        ({"growth.visit_rate": None}, "growth.visit_rate: this key is missing"),
        (
            {"changes": [{"key": "streams.calls.arrival_rate", "shape": "step", "to": 2}]},
            "users bring streams.calls.arrival_rate",
        ),
    ],
)
def test_bad_input_gets_one_clear_message(settings, message):
    with pytest.raises(market.InputError, match=message):
        run(market.load(grown(BASS), settings))


def test_keys_that_users_leave_without_effect_are_named():
    settings = {
        "actual.streams.calls.arrival_rate": 2,
        "growth.return_rate": 1,
        "growth.churn_after_bad": 0,
    }
    warnings = market.solve(market.load(grown(BASS), settings)).warnings
    assert {each.split()[0] for each in warnings} == {
        "actual.streams.calls.arrival_rate",
        "growth.return_rate",
    }
    assert (
        "no visit can be bad" in run(grown(BASS | {"churn_after_bad": 0.5}, horizon=10)).warnings[0]
    )


@pytest.mark.slow
def test_no_later_stall_is_read_off_one_phase_of_a_season():
    season = {"key": "growth.visit_rate", "shape": "season", "amplitude": 0.5, "cycle": 40}
    for change, expected in ((season, []), (season | {"end": 20}, [None])):
        told = run(grown(BASS, horizon=30, changes=[change])).to_dict()["growth"]
        assert [each["time"] for each in told["stalls"]] == expected


def test_a_stall_names_few_prospects_beside_bad_visits():
    told = run(grown(GROWTH, 60, 250, replications=2)).to_dict()["growth"]
    # Of 50,000, some 35,000 are users by then, and churn alone has taken about 7,000 more.
    assert "of visits are bad and only" in told["stalls"][0]["reason"]


def test_a_market_that_never_earns_or_spends_needs_no_cash():
    unheard_of = grown(BASS | {"marketing": 1e-12}, horizon=20, stream={"price": 3})
    assert str(run(unheard_of).to_dict()["growth"]["cash_needed"]) == "0.0"


def test_users_visit_at_random_whatever_the_stated_variability():
    result = run(grown(GROWTH, 20, stream={"arrival_scv": 3}, replications=2))
    assert result.timeline.users_predicted.iloc[-1] == pytest.approx(14_309, rel=1e-4)
