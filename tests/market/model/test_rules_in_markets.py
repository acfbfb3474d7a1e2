"""A marked rule in a whole run: against theory, against the built-in policy, and on a platform."""

import numpy as np
import pandas as pd
import pytest
from scenario_support import desk, example, holds
from scipy.integrate import quad

import market

SHORT = {"horizon": 40, "replications": 2, "records": True, "precision": None}
SHOCK = {"key": "request_rate", "shape": "shock", "start": 9, "end": 20, "factor": 2}
slow = pytest.mark.slow
engines = pytest.mark.parametrize("engine", ["compiled", pytest.param("agents", marks=slow)])


@market.rule
def shortest_first(work, waited, stream):
    return -work


@market.rule
def below(present, limit=3):
    return present < limit


@market.rule
def flat(present, now, price=0.5):
    return price


def assert_same_path(ours, theirs):
    assert len(ours.tables["customers"]) > 100
    pd.testing.assert_frame_equal(ours.tables["customers"], theirs.tables["customers"])
    pd.testing.assert_series_equal(ours.metrics["mean"], theirs.metrics["mean"], rtol=1e-12)


def test_shortest_job_first_waits_as_phipps_formula_says():
    def weighted_wait(work):
        load_of_shorter_jobs = 0.8 * (1 - np.exp(-work) * (1 + work))
        return np.exp(-work) * 0.8 / (1 - load_of_shorter_jobs) ** 2

    exact = quad(weighted_wait, 0, np.inf)[0]
    scenario = desk(0.8, run={"horizon": 200_000, "replications": 5})
    result = market.run(scenario, policies={"score": shortest_first}, workers=1)
    assert exact == pytest.approx(1.8822, abs=1e-4)
    assert holds(result, "wait", exact)
    assert result.engine == "compiled"


@engines
@pytest.mark.parametrize("name", ["surge", pytest.param("platform", marks=slow)])
def test_a_rule_of_the_solvers_surge_prices_follows_the_built_in_path(name, engine):
    scenario = example(name, policy={"pricing": "surge"}, run=SHORT | {"engine": engine})
    built_in = market.run(scenario, workers=1)
    prices = built_in.policy["price"]

    @market.rule
    def surge(present, now):
        return prices[min(present, len(prices) - 1)]

    assert len(set(prices)) > 2
    assert_same_path(market.run(scenario, policies={"price": surge}, workers=1), built_in)


@engines
def test_a_rule_of_the_solvers_threshold_follows_the_built_in_path(engine):
    scenario = example("admission", run=SHORT | {"engine": engine})
    built_in = market.run(scenario, workers=1)
    rule = below.with_parameters(limit=built_in.policy["admit_below"])
    assert built_in.metrics.loc["acceptance", "mean"] < 1
    assert_same_path(market.run(scenario, policies={"admission": rule}, workers=1), built_in)


@pytest.mark.parametrize(
    "sections",
    [
        {},
        pytest.param({"adapt": {"joiners": "learn", "providers": "choose"}}, marks=slow),
        pytest.param({"changes": [SHOCK]}, marks=slow),
    ],
    ids=["steady", "adapting", "changing"],
)
def test_both_sides_of_a_platform_answer_the_price_that_is_charged(sections):
    def run(price, policies=None):
        policy = {"price": price, "commission": 0.3}
        scenario = example("platform", policy=policy, run=SHORT | {"period": 10}, **sections)
        return market.run(scenario, policies=policies, workers=1)

    ruled = run(0.2, {"price": flat.with_parameters(price=0.7)})
    assert_same_path(ruled, run(0.7))
    providers = [each.metrics.loc["active_providers", "mean"] for each in (ruled, run(0.2))]
    assert providers[0] > providers[1]


def test_a_platforms_providers_answer_an_admission_rule():
    # With room for one, a provider has 10 / 11 of a job in each unit of time to share with the
    # others (Erlang). At a payout of 1 that keeps three at work, who would each earn 0.3 elsewhere.
    keys = {"request_rate": 10, "value": 5, "providers": 8, "reservation": 0.3, "service_rate": 1}
    scenario = {"kind": "platform", "market": keys, "policy": {"price": 2, "payout": 1}}
    policies = {"admission": below.with_parameters(limit=1)}
    result = market.run(scenario | {"run": {"horizon": 500}}, policies=policies, workers=1)
    assert result.metrics.loc["active_providers", "mean"] == pytest.approx(3)
    assert holds(result, "throughput", 10 / 11)


def test_customers_who_learn_answer_the_price_that_is_charged():
    # They join until 10 - 8 = 1 / (1 - rate), so to a load of 0.5. At no charge it is 0.9.
    run = {"horizon": 40_000, "period": 500, "replications": 2}
    stream = {"value": 10, "waiting_cost": 1, "join_probability": 0.4}
    scenario = desk(2, stream, adapt={"joiners": "learn"}, run=run)
    result = market.run(scenario, policies={"price": flat.with_parameters(price=8)}, workers=1)
    assert result.timeline["utilization"].iloc[40:].mean() == pytest.approx(0.5, abs=0.04)


@slow
@pytest.mark.parametrize(
    ("name", "policies", "learners"),
    [
        ("platform", {"price": flat}, ("fixed", "fixed")),
        ("platform", {"price": market.rule(lambda present, now: now % 1)}, ("learn", "choose")),
        ("platform", {"score": shortest_first}, ("learn", "choose")),
        ("tandem", {"score": shortest_first}, ("learn", "fixed")),
    ],
)
def test_sides_learn_where_no_equilibrium_can_be_worked_out(name, policies, learners):
    result = market.run(example(name, run=SHORT), policies=policies, workers=1)
    adapt = result.scenario.adapt
    assert (adapt.joiners, adapt.providers) == learners
    assert any("No equilibrium" in each for each in result.warnings) == ("learn" in learners)


@slow
def test_a_rule_with_no_source_file_runs_and_its_faults_have_a_line():
    typed = {"market": market, "__name__": "__main__"}
    source = "@market.rule\ndef door(present, most=3):\n    return 1 / (most - present) > 0"
    exec(compile(source, "<stdin>", "exec"), typed)
    scenario = desk(0.8, run={"horizon": 200, "replications": 2})
    result = market.run(scenario, policies={"admission": typed["door"].with_parameters(most=0.5)})
    assert result.metrics.loc["wait", "mean"] == 0
    with pytest.raises(market.InputError, match=r"door \(line 3\) raised ZeroDivisionError"):
        market.run(scenario, policies={"admission": typed["door"]})
