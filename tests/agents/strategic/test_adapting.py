"""Agents who see only their own experience, against the equilibria that theory finds."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scenario_support import desk, example, run

import market
from agents import OnlineCustomer, OwnCustomer
from analytics.theory import tandem
from analytics.theory.tandem import equilibria as tandem_equilibria
from policies.adaptive.membership import cost_factor
from policies.solvers import tandem as tandem_solver

LEARNING = {"changes": None, "adapt": {"learning_rate": None}}


def late(result, column):
    return result.timeline[column].tail(len(result.timeline) // 4).mean()


@pytest.mark.parametrize(
    ("regime", "start", "end"),
    [
        ("exact", 0.3, 0.4471),
        ("exact", 0.05, 0),
        ("limited", 0.3, 0.4580),
        ("limited", 0.05, 0.4580),
    ],
)
@pytest.mark.slow
def test_joiners_find_the_stable_equilibrium_that_they_start_near(regime, start, end):
    policy = {"regime": regime, "join_rate": start}
    result = run(
        "collapse",
        **LEARNING,
        policy=policy,
        run={"horizon": 100_000, "period": 1000, "replications": 6},
    )
    assert late(result, "join_rate") == pytest.approx(end, rel=0.02, abs=1e-3)


def test_the_learner_never_asks_theory(monkeypatch):
    model = market.MarketModel(example("collapse", **LEARNING, policy={"join_rate": 0.3}))
    for module, name in [
        (tandem, "flow"),
        (tandem_equilibria, "equilibria"),
        (tandem_solver, "solve"),
    ]:
        monkeypatch.setattr(module, name, None)
    for _ in range(15):
        model.step()
    assert model.policy["join_rate"] > 0.38


@pytest.mark.slow
def test_a_thin_spell_ends_an_exact_market_but_not_a_limited_one():
    exact, limited = (
        run("collapse", policy={"regime": regime}, run={"replications": 3})
        for regime in ("exact", "limited")
    )
    assert (
        exact.timeline["join_rate"].iloc[-1] < 0.02 < 0.4 < limited.timeline["join_rate"].iloc[-1]
    )


@pytest.mark.slow
def test_a_replanning_operator_keeps_up_with_fivefold_growth():
    result = run("growth", run={"replications": 3}, adapt={"operator": "replan"})
    best = market.solve(example("network", market={"online_rate": 50})).policy["servers"]
    assert abs(result.timeline["servers"].iloc[-1] - best) <= 1
    told = result.to_dict()
    # Seven servers carry 21, which the logistic curve from 10 to 50 passes at time 323.6.
    assert told["milestones"]["overload_standing_still"]["time"] == pytest.approx(323.6, abs=10)
    assert told["adaptation_gain"]["ci_low"] > 0
    assert result.tables["decisions"]["why"].str.contains("demand is estimated").all()


def test_recruits_come_after_the_hiring_delay_and_are_paid_for():
    result = run("demand-shock", run={"replications": 1, "horizon": 400})
    log = result.tables["decisions"]
    # The shock is seen at 310, and three more periods pass.
    assert log[log["after"].astype(int) > 10]["time"].iloc[0] == 340
    assert result.to_dict()["milestones"]["overload"]["until"] == 340
    assert result.tables["payments"].set_index("reason").loc["changes", "rate"] >= 5 * 25 / 400


def test_an_operator_tells_a_backlog_apart_from_demand():
    # Until recruits come, 12 servers at 4 an hour face 80 an hour.
    step = {"key": "streams.calls.arrival_rate", "shape": "step", "start": 16, "to": 80}
    facility = {"servers": "best", "service_rate": 4, "server_cost": 20}
    settings = {"horizon": 60, "period": 4, "replications": 1}
    adapt = {"operator": "forecast", "hiring_delay": 2}
    scenario = desk(40, {"holding_cost": 1}, facility, changes=[step], adapt=adapt, run=settings)
    reasons = market.run(scenario, workers=1).tables["decisions"]["why"]

    told = reasons.str.extract(r"^recruits \d+: demand is forecast at ([\d.]+).*, with a backlog")
    assert told[0].dropna().astype(float).iloc[-1] == pytest.approx(80, rel=0.2)
    assert reasons.str.startswith("releases").any()


def test_the_operator_finds_out_about_a_world_that_it_was_not_told_of():
    result = run(
        "admission",
        actual={"arrival_rate": 4},
        adapt={"operator": "replan"},
        run={"horizon": 2000, "period": 100, "replications": 2},
    )
    best = market.solve(example("admission", market={"arrival_rate": 4})).policy["admit_below"]
    assert result.timeline["admit_below"].iloc[[0, -1]].tolist() == [6, best]


def test_a_tandem_operator_reprices_for_a_slower_server():
    slower = {"first_rate": 0.8, "second_rate": 0.8}
    result = run(
        "tandem",
        actual=slower,
        adapt={"operator": "replan"},
        run={"horizon": 60_000, "period": 3000, "replications": 2},
    )
    best = market.solve(example("tandem", market=slower)).policy["price"]
    assert late(result, "price") == pytest.approx(best, rel=0.02)


def test_a_facility_is_staffed_for_the_demand_that_comes():
    costs = {"stream": {"holding_cost": 5}, "facility": {"servers": "best", "server_cost": 2}}
    step = {"key": "streams.calls.arrival_rate", "shape": "step", "start": 200, "to": 12}
    result = run(
        desk(
            4,
            **costs,
            changes=[step],
            adapt={"operator": "replan"},
            run={"horizon": 1000, "period": 20, "replications": 2},
        )
    )
    assert late(result, "servers.desk") == pytest.approx(
        market.solve(desk(12, **costs)).policy["servers.desk"], abs=0.5
    )


@pytest.mark.parametrize(("payout", "members"), [(1.5, 0), (7, 7)])
def test_providers_stay_only_if_the_payout_passes_their_bound(payout, members):
    # The bound is 15 * 0.7 / (10 - 7) = 3.5.
    result = run(
        "network",
        policy={"payout": payout, "servers": 7},
        adapt={"providers": "choose"},
        run={"horizon": 500, "period": 50, "replications": 2},
    )
    assert result.timeline["servers"].iloc[-1] == members


def test_the_owner_sells_less_when_primary_demand_grows_and_keeps_its_promise():
    step = {"key": "primary_rate", "shape": "step", "start": 5000, "to": 8.5}
    result = run(
        "surplus",
        changes=[step],
        adapt={"owner": "replan"},
        run={"horizon": 40_000, "period": 1000, "replications": 3},
    )
    best = market.solve(example("surplus", market={"primary_rate": 8.5})).policy
    assert late(result, "secondary_rate") == pytest.approx(best["secondary_rate"], rel=0.15)
    assert late(result, "primary_wait") == pytest.approx(0.7, rel=0.1)


def test_firms_with_core_shares_stay_together():
    result = run(
        "pooling", adapt={"firms": "choose"}, run={"horizon": 200, "period": 20, "replications": 2}
    )
    assert set(result.timeline["coalitions"]) == {1}


def test_with_an_empty_core_the_two_quick_firms_leave_together():
    result = run(
        "breakup",
        changes=None,
        market={"firms.Bulk.work": 19},
        run={"horizon": 150, "replications": 2},
    )
    assert result.to_dict()["final_policy"]["partition"] == [["Quick", "Brisk"], ["Bulk"]]


@pytest.mark.slow
def test_the_flagship_has_every_role_deciding():
    log = run("telemedicine", run={"replications": 1}).tables["decisions"]
    deciders = {name.rstrip(" 0123456789") for name in log["agent"]}
    assert deciders >= {
        "nurses.operator",
        "doctors.platform",
        "doctors.provider",
        "lab.customers",
        "scanner.owner",
        "depot.North",
    }


def test_the_summary_says_when_a_promise_breaks_and_the_market_breaks_even():
    # It loses 10 - 5 a unit of time until 1,000, and then earns 15 - 10: even at 2,000.
    step = {"key": "streams.calls.arrival_rate", "shape": "step", "start": 1000, "to": 15}
    scenario = desk(
        5,
        {"price": 1},
        {"service_rate": 20, "server_cost": 10},
        changes=[step],
        promises=[{"metric": "utilization", "at_most": 0.5}],
        run={"horizon": 3000, "period": 100},
    )
    milestones = run(scenario).to_dict()["milestones"]
    assert milestones["promise_broken"]["time"] == 1000
    assert milestones["break_even"]["time"] == pytest.approx(2000, abs=30)


@settings(max_examples=15, deadline=None, derandomize=True, database=None)
@given(st.lists(st.integers(0, 5), min_size=4, max_size=4), st.integers(0, 99))
@pytest.mark.slow
def test_utilization_is_right_while_servers_come_and_go(crews, seed):
    rota = {
        "key": "facilities.desk.servers",
        "shape": "table",
        "times": [0, 10, 20, 30],
        "values": crews,
    }
    scenario = desk(
        2,
        facility={"servers": 3, "server_cost": 1},
        changes=[rota],
        run={"horizon": 40, "period": 10, "replications": 1, "seed": seed, "records": True},
    )
    result = run(scenario)
    started = result.tables["customers"].dropna(subset="start")
    busy = (started["end"].fillna(40) - started["start"]).sum()
    paid_for = -40 * result.metrics.loc["profit", "mean"]
    # Those who leave finish their work first, so a little more is paid for than the rota says.
    assert paid_for >= max(10 * sum(crews), busy) - 1e-9
    assert np.nan_to_num(result.metrics.loc["utilization", "mean"]) * paid_for == pytest.approx(
        busy
    )


@settings(max_examples=12, deadline=None, derandomize=True, database=None)
@given(st.floats(2, 5), st.sampled_from(["fixed", "replan"]), st.integers(0, 99))
def test_no_customer_or_payment_is_lost_when_providers_leave(payout, operator, seed):
    model = market.MarketModel(
        example(
            "network",
            policy={"payout": payout, "servers": 7},
            adapt={"providers": "choose", "operator": operator, "provider_spread": 0.9},
            run={"horizon": 40, "period": 4, "seed": seed},
        )
    )
    counts = dict.fromkeys(["arrived", "served", "online admitted"], 0)
    while model.running:
        model.step()
        period = model.last_period
        for name in ("arrived", "served"):
            counts[name] += period.count(name, range(len(period.streams)))
        counts["online admitted"] += period.count("admitted", 0)
    present = len(
        model.agents.select(lambda agent: isinstance(agent, OwnCustomer | OnlineCustomer))
    )
    assert counts["arrived"] == counts["served"] + present
    paid = model.payments()
    assert paid["online customers", "platform", "fares"] == pytest.approx(
        80 * counts["online admitted"]
    )
    payouts = sum(amount for (_, _, reason), amount in paid.items() if reason == "payouts")
    assert payouts == pytest.approx(payout * counts["online admitted"])


@pytest.mark.parametrize(
    "name", ["network", "pooling", "tandem", "admission", "surplus", "marketplace", "telemedicine"]
)
def test_what_one_party_pays_another_receives(name):
    agents = run(name, run={"horizon": 140, "replications": 1}).tables["agents"]
    assert agents["paid"].sum() > 0
    assert agents["net"].sum() == pytest.approx(0, abs=1e-9 * agents["paid"].sum())


def test_a_change_that_does_not_repay_its_cost_is_not_made():
    settings = {
        "actual": {"online_rate": 13},
        "run": {"horizon": 200, "period": 20, "replications": 1},
    }
    free, dear = (
        run("network", adapt={"operator": "replan", "change_cost": cost}, **settings)
        for cost in (0, 1e6)
    )
    assert free.timeline["servers"].iloc[-1] > dear.timeline["servers"].iloc[-1] == 7


def test_a_facility_is_staffed_for_the_costs_of_the_day():
    def staffed(cost, **sections):
        return desk(5, {"holding_cost": 5}, {"servers": "best", "server_cost": cost}, **sections)

    step = {"key": "facilities.desk.server_cost", "shape": "step", "start": 100, "to": 50}
    settings = {"horizon": 600, "period": 100, "replications": 1}
    result = run(staffed(0.05, changes=[step], adapt={"operator": "replan"}, run=settings))
    assert (
        result.timeline["servers.desk"].iloc[-1] == market.solve(staffed(50)).policy["servers.desk"]
    )


@pytest.mark.slow
def test_the_gain_in_a_wait_is_the_difference_of_the_two_waits():
    scenario = desk(0.95, {"value": 3, "waiting_cost": 1}, run={"horizon": 10_000, "period": 500})
    still = {"key": "streams.calls.value", "shape": "step", "to": 3}
    fixed, learning = run(scenario, changes=[still]), run(scenario, adapt={"joiners": "learn"})
    difference = fixed.metrics.loc["wait", "mean"] - learning.metrics.loc["wait", "mean"]
    assert learning.to_dict()["adaptation_gain"]["mean"] == pytest.approx(difference)


def test_a_lasting_slight_miss_is_seen_with_few_replications():
    promises = [{"metric": "utilization", "at_most": 0.47}]
    still = {"key": "streams.calls.arrival_rate", "shape": "step", "to": 0.5}
    settings = {"horizon": 100_000, "period": 4000, "replications": 3}
    result = run(desk(0.5, changes=[still], promises=promises, run=settings))
    assert result.to_dict()["milestones"]["promise_broken"]["time"] == 0
    assert any("is broken" in each for each in result.warnings)


def test_each_provider_is_paid_for_its_own_jobs_as_the_network_grows():
    adapt = {"providers": "choose", "provider_spread": 0.2, "hiring_delay": 0}
    model = market.MarketModel(example("growth", adapt=adapt, run={"engine": "compiled"}))
    jobs, queueing = np.zeros((2, 100))
    for _ in range(40):
        model.step()
        period, providers = model.last_period, len(model.last_period.facilities)
        jobs[:providers] += period.column("dispatched")
        queueing[:providers] += period.column("queue_time")[1:]
    paid = model.payments()

    assert providers > 7
    for number in range(providers):
        name, cost = f"provider {number + 1}", 15 * cost_factor(number, 0.2)
        assert paid["platform", name, "payouts"] == pytest.approx(20 * jobs[number])
        assert paid[name, "outside", "waiting"] == pytest.approx(cost * queueing[number])


def test_standing_still_is_cut_short_once_its_orbit_grows_for_good():
    summary = run("growth", run={"replications": 2}, adapt={"operator": "replan"}).to_dict()
    overload = summary["milestones"]["worst_overload_standing_still"]

    # Seven providers have 21 to spare, which the logistic curve passes a little after 320.
    assert 315 < overload["time"] < 330
    assert overload["until"] is None
    assert overload["time"] < summary["adaptation_gain"]["until"] < 1000
