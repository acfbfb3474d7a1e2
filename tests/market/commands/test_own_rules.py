"""A user's rules and agents in every command, against M/M/1/K worked by hand."""

import sys
import threading
from types import ModuleType

import numpy as np
import pytest
from scenario_support import cli, desk

import market
from agents import Strategist
from market.base.scheduler import pickled

RUN = {"horizon": 1500, "replications": 5}
# Naor's queue: each customer who is served pays 6, and each who is present costs 1.
SHOP = {
    "kind": "admission",
    "market": {"arrival_rate": 1, "service_rates": [1], "service_costs": [0], "reward": 8}
    | {"holding_cost": 1},
    "run": RUN,
    "stress": {"customers": 1500, "samples": 8, "behaviour": False},
}


def admit(present, limit=8):
    return present < limit


marked = market.rule(admit)


def profit(limit):
    """At a load of 1, each number present from 0 to the limit is as likely."""
    return 8 * limit / (limit + 1) - limit / 2  # which is highest at 3


def covers(row, value, mean="value"):
    return abs(row[mean] - value) <= row["ci_high"] - row["ci_low"]


@pytest.mark.parametrize("rule", [pytest.param(admit, marks=pytest.mark.slow), marked])
def test_a_sweep_varies_a_parameter(rule):
    vary = {"rules.admission.limit": [1, 3, 6]}
    result = market.sweep(SHOP, vary, policies={"admission": rule}, workers=1)
    rows = result.tidy().query("metric == 'profit'").to_dict("records")
    assert [covers(row, profit(row["rules.admission.limit"])) for row in rows] == [True] * 3
    assert all(np.isnan(row["predicted"]) for row in rows)
    assert "a limit of 3 for your admission rule" in result.summary


@pytest.mark.parametrize(
    ("key", "message"),
    [
        ("limit", "Did you mean rules.admission.limit"),
        ("admit.limit", "Did you mean rules.admission.limit"),
        ("rules.admission.limt", "no such parameter. Did you mean limit"),
    ],
)
def test_a_parameter_that_is_misnamed_is_refused(key, message):
    with pytest.raises(market.InputError, match=message):
        market.sweep(SHOP, {key: [1, 2]}, policies={"admission": admit})


@pytest.mark.slow
def test_optimize_tunes_the_rule_and_not_the_decision_that_it_replaces():
    result = market.optimize(SHOP, policies={"admission": marked}, workers=1)
    assert result.settings["rules.admission.limit"] == 3
    assert covers(result.gain, profit(3) - profit(8), "mean")
    assert result.summary.startswith('Use your admission rule "admit" (limit 3)')
    assert "policy.admit_below" not in result.tables["candidates"]


def test_compare_sets_rules_beside_the_optimum():
    rules = [{"admission": marked.with_parameters(limit=limit)} for limit in (3, 8)]
    built_in, same, worse = market.compare(SHOP, policies=rules, workers=1).to_dict()["cases"]
    assert [built_in["name"], same["name"]] == ["built-in policy", "admit (limit 3)"]
    assert same["gain"] == {"mean": 0, "ci_low": 0, "ci_high": 0}
    assert covers(worse["gain"], profit(8) - profit(3), "mean")


def test_versions_of_one_scenario_are_named_after_their_rules():
    result = market.compare(SHOP, market.load(SHOP, policies={"admission": marked}), workers=1)
    assert result.table["name"].tolist() == ["built-in policy", "admit"]


def test_rows_that_set_parameters_share_the_built_in_case():
    rows = [{"name": "tight", "rules.admission.limit": 1}, {"rules.admission.limit": 3}]
    result = market.compare(SHOP, cases=rows, policies={"admission": marked}, workers=1)
    names = ["built-in policy", "tight", "a limit of 3 for your admission rule"]
    assert result.table["name"].tolist() == names
    assert result.table["gain"].iloc[1] < result.table["gain"].iloc[2] == 0


def test_a_side_that_a_rule_makes_learn_also_learns_in_the_built_in_case():
    short = {"run.horizon": 4, "run.period": 2, "policy.providers": 12}
    policies = {"price": lambda present, now: 0.8 + 0.01 * now}
    result = market.compare(market.load("platform", short), policies=policies, workers=1)
    assert result.scenario.adapt.joiners == "learn" and not result.scenario.rules
    assert result.table["status"].tolist() == ["ok", "ok"]
    assert any("goes by what it experiences" in each for each in result.warnings)


@pytest.mark.slow
def test_stress_simulates_the_rule_and_counts_regret_from_the_optimum():
    scenario = market.load(SHOP, {"stress.customers": 20_000})
    result = market.stress(scenario, policies={"admission": marked}, workers=1)
    planned = result.to_dict()["planned"]
    assert set(result.tables["worlds"]["basis"]) == {"simulated"}
    assert abs(planned["result"] - profit(8)) < 2 * planned["margin"]
    assert abs(planned["regret"] - (profit(3) - profit(8))) < 2 * planned["margin"] + 0.1


@pytest.mark.slow
def test_a_plan_is_made_for_the_rule_and_carries_it():
    ramp = {"key": "streams.calls.arrival_rate", "shape": "ramp", "end": 40, "factor": 2}
    facility = {"servers": "best", "server_cost": 1}
    run = {"horizon": 40, "period": 20}
    scenario = desk(10, {"price": 5, "patience": 1}, facility, changes=[ramp], run=run)
    policies = {"admission": marked.with_parameters(limit=2)}
    result = market.plan(market.load(scenario, {"stress.customers": 2000}), policies=policies)
    assert result.schedule["servers.desk"].tolist() == [2, 2]  # a third would never have work
    assert market.run(result.planned_scenario).metrics.loc["throughput.calls", "mean"] < 2


def test_a_strategist_plays_in_every_case():
    class Doubler(Strategist):
        def step(self):
            self.decide("price.calls", 2, "it can")

    scenario = desk(5, {"price": 1}, {"servers": 20}, run={"horizon": 40, "period": 20})
    built_in, own = market.compare(scenario, agents=[Doubler], workers=1).to_dict()["cases"]
    assert own["name"] == "Doubler"
    assert covers(own["gain"], 2.5, "mean")  # 5 customers pay 1 more for half of the time
    assert covers(built_in["metrics"]["profit"], 5, "mean")


@pytest.mark.slow
def test_a_folder_records_its_rule_and_neither_resumes_nor_runs_without_it(tmp_path):
    def up_to(limit):
        return lambda present: present < limit

    def sweep(policies):
        scenario = market.load(SHOP, {"run.horizon": 20})
        return market.sweep(scenario, {"run.seed": [1, 2]}, out=tmp_path, policies=policies)

    (rule,) = sweep({"admission": up_to(3)}).scenario.rules
    assert rule.fingerprint in (tmp_path / "report.html").read_text("utf-8")
    assert sweep({"admission": up_to(3)}).folder == tmp_path
    for other in ({"admission": up_to(4)}, None):
        with pytest.raises(market.InputError, match=r"cannot resume there: rules\.admission"):
            sweep(other)
    stored = market.read(tmp_path).scenario
    for command in (market.run, market.stress, market.solve, market.MarketModel):
        with pytest.raises(market.InputError, match="your own code"):
            command(stored)
    assert "never stored" in cli("run", tmp_path / "scenario.toml").err
    with pytest.raises(market.InputError, match="never stored"):
        market.run(stored, policies={"score": lambda work, waited, stream: waited})
    changed = market.run(stored, policies={"admission": up_to(4)})
    assert any("another fingerprint" in each for each in changed.warnings)


def test_a_stored_scenario_repeats_its_result_with_the_same_code(tmp_path):
    settings = {"rules.admission.limit": 2, "run.horizon": 50}
    first = market.run(market.load(SHOP, settings, policies={"admission": admit}), out=tmp_path)
    again = market.run(tmp_path / "scenario.toml", policies={"admission": admit})
    assert again.metrics.equals(first.metrics)
    assert again.warnings == first.warnings


@pytest.mark.slow
def test_a_cluster_gets_the_users_module_with_the_work(monkeypatch):
    distributed = pytest.importorskip("distributed")
    mine = ModuleType("mine")
    mine.__file__ = "/nowhere/mine.py"
    exec("LIMIT = 2\ndef admit(present, more=0): return present < LIMIT + more", vars(mine))
    monkeypatch.setitem(sys.modules, "mine", mine)
    scenario = market.load(SHOP, {"run.horizon": 50}, policies={"admission": mine.admit})
    vary = {"rules.admission.more": [0, 1]}
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp://"}
    with distributed.LocalCluster(n_workers=1, processes=False, **local) as cluster:
        there = market.sweep(scenario, vary, scheduler=cluster.scheduler_address)
    assert there.table.equals(market.sweep(scenario, vary, workers=1).table)
    sent = pickled(mine.admit)
    assert b"LIMIT" in sent  # and not only the function's name


@pytest.mark.slow
def test_workers_change_no_figure_of_a_marked_rule():
    vary = {"rules.admission.limit": [1, 2, 3, 4]}
    one, two = (market.sweep(SHOP, vary, policies={"admission": marked}, workers=n) for n in (1, 2))
    assert one.table.equals(two.table)


def test_code_that_cannot_be_sent_is_refused_with_the_cure():
    lock = threading.Lock()
    policies = {"admission": lambda present: not lock.locked() and present < 3}
    with pytest.raises(market.InputError, match=r"cannot be sent.*workers=1"):
        market.sweep(SHOP, {"run.seed": [1, 2]}, policies=policies, workers=2)
