import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scenario_support import desk, example, holds, run

import market
from analytics.verdicts import Prediction
from market.kinds.admission import AdmissionKind
from market.scenario.scenario import examples, moves
from market.simulation import rounds

TWO_SERVERS = {
    "market": {"online_rate": 5, "own_rate": 5, "retry_rate": 10},
    "policy": {"servers": 2},
}
SHORT = {"horizon": 300, "replications": 4}


@pytest.mark.slow
def test_fast_retries_refute_the_papers_service_level():
    result = run("network", **TWO_SERVERS | {"policy": {"servers": 2, "sizing": "paper"}})
    row = result.metrics.loc["service_level"]
    assert holds(result, "service_level", 0.2124)
    assert (row["predicted"], row["basis"], row["verdict"]) == (
        pytest.approx(0.4375),
        "approximate",
        "differs",
    )
    assert result.metrics.loc["own_wait", "verdict"] == "agrees"


def test_a_prediction_that_is_three_percent_wrong_differs(monkeypatch):
    right = AdmissionKind.steady_state

    def wrong(self, world, policy, quick):
        forecast = right(self, world, policy, quick)
        profit = Prediction(1.03 * forecast.predictions["profit"].value)
        return replace(forecast, predictions=forecast.predictions | {"profit": profit})

    monkeypatch.setattr(AdmissionKind, "steady_state", wrong)
    verdicts = run("admission").metrics["verdict"]
    assert (verdicts["profit"], verdicts["acceptance"]) == ("differs", "agrees")


def test_a_class_that_was_hardly_seen_refutes_nothing():
    rare = {"firms.North.arrival_rate": 1e-6, "firms.North.delay_cost": 1e6}
    row = run("pooling", market=rare, run=SHORT).metrics.loc["cost.North"]
    assert (row["basis"], row["verdict"]) == ("exact", "inconclusive")


def test_percentiles_are_those_of_the_single_server_queue():
    # The chance of waiting longer than t is 0.8 exp(-0.2 t).
    result = run(desk(0.8))
    for level in (50, 90, 99):
        assert holds(result, f"wait_p{level}.calls", 5 * math.log(0.8 / (1 - level / 100)))


def test_a_run_goes_on_until_its_precision_and_says_if_the_budget_ends_it():
    row = run(desk(0.8, run={"precision": 0.02})).metrics.loc["wait"]
    assert row["ci_high"] - row["mean"] <= 0.02 * row["mean"]
    stopped = run(desk(0.8, run={"precision": 0.001, "max_customers": 300_000}))
    assert stopped.customers <= 300_000
    assert any("budget of 300,000" in each for each in stopped.warnings)


def test_the_climb_from_empty_is_dropped_as_warm_up():
    # A thousand servers take a few mean services to fill, and a quarter of the run is that long.
    result = run(desk(800, facility={"servers": 1000}, run={"horizon": 20, "replications": 10}))
    assert result.to_dict()["run"]["warm_up"] >= 3
    assert result.metrics.loc["utilization", "mean"] == pytest.approx(0.8, abs=0.01)


def test_the_policy_is_planned_for_market_and_predicted_in_actual():
    result = run("network", actual={"online_rate": 14}, run={"precision": 0.03})
    assert result.policy["servers"] == 7
    assert result.metrics.loc["utilization", "predicted"] == pytest.approx(0.9)
    assert holds(result, "utilization", 0.9)


def test_a_broken_assumption_lowers_the_basis():
    assert (
        run("admission", market={"service_scv": 2}, run=SHORT).metrics.loc["profit", "basis"]
        == "approximate"
    )


@pytest.mark.parametrize("engine", ["agents", "compiled"])
def test_an_overloaded_market_ends_promptly_and_names_the_condition(engine):
    result = run("network", actual={"online_rate": 500}, run={"horizon": 1e9, "engine": engine})
    assert set(result.metrics["verdict"]) == {"unstable"}
    assert "the servers have time to spare for only" in result.summary
    assert result.customers < 300_000


def test_a_market_that_cannot_pay_is_an_answer():
    result = run("tandem", market={"value": 1}, run=SHORT)
    assert result.metrics.loc["profit", "mean"] == 0
    assert result.details["reason"]


def test_the_seed_alone_settles_the_result():
    first, again, other = (run("tandem", run=SHORT | {"seed": seed}).metrics for seed in (5, 5, 6))
    pd.testing.assert_frame_equal(first, again, check_exact=True)
    assert first.loc["profit", "mean"] != other.loc["profit", "mean"]


@pytest.mark.parametrize("horizon", [300, 30_000], ids=["processes", "threads"])
def test_the_number_of_workers_changes_nothing(horizon):
    scenario = example("admission", run={"horizon": horizon, "replications": 5})
    assert market.run(scenario, workers=1).to_dict() == market.run(scenario, workers=2).to_dict()


def test_the_period_does_not_change_the_path():
    coarse, fine = (
        run("network", run=SHORT | {"period": period}).metrics["mean"] for period in (100, 0.7)
    )
    assert fine.tolist() == pytest.approx(coarse.tolist(), rel=1e-9)


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=[pytest.mark.slow] * moves(market.load(name)))
        for name in examples()
    ],
)
def test_both_engines_agree_on_every_example(name):
    horizon = {
        "growth": 300,
        "demand-shock": 360,
        "breakup": 160,
        "collapse": 30_000,
        "telemedicine": 280,
    }
    settings = {"horizon": horizon.get(name, 150), "replications": 1}
    agents, compiled = (
        run(name, run=settings | {"engine": engine}) for engine in ("agents", "compiled")
    )
    assert (agents.engine, compiled.engine) == ("agents", "compiled")
    pd.testing.assert_frame_equal(agents.metrics, compiled.metrics, rtol=1e-9, atol=1e-9)
    for table in agents.tables:
        pd.testing.assert_frame_equal(
            agents.tables[table], compiled.tables[table], rtol=1e-9, atol=1e-9
        )


def test_ctrl_c_keeps_the_replications_that_had_finished(monkeypatch):
    three = run("admission", run=SHORT | {"replications": 3})
    replicate = rounds.replicate

    def interrupted(stage, number):
        if number == 3:
            raise KeyboardInterrupt
        return replicate(stage, number)

    monkeypatch.setattr(rounds, "replicate", interrupted)
    result = run("admission", run=SHORT | {"replications": 50})
    pd.testing.assert_frame_equal(result.metrics, three.metrics)
    assert any("interrupted" in each for each in result.warnings)


def test_records_tell_the_same_story_as_the_counts():
    result = run("marketplace", run=SHORT | {"records": True})
    records, streams = result.tables["customers"], result.tables["streams"].set_index("stream")
    calls = records[records["stream"] == "calls"]
    served = calls[calls["outcome"] == "served"]
    assert (len(calls), len(served)) == tuple(streams.loc["calls", ["arrived", "served"]])
    assert np.nanmean(calls["start"] - calls["arrival"]) == pytest.approx(
        streams.loc["calls", "mean_wait"]
    )


@pytest.mark.parametrize("kind", ["network", "pooling", "tandem", "admission", "surplus"])
def test_customers_of_every_kind_can_give_up(kind):
    result = run(kind, actual={"patience": 0.5}, run=SHORT)
    assert result.metrics.loc["abandonment", "mean"] > 0.01
    exact = result.metrics[result.metrics["basis"] == "exact"]
    assert exact.empty == (kind != "admission")  # whose chain allows for patience
    assert "differs" not in set(exact["verdict"])


@pytest.mark.parametrize("discount_rate", [0, 1])
@pytest.mark.slow
def test_one_who_gives_up_pays_nothing(discount_rate):
    # All who find the server busy give up at once, so it earns like a server with no waiting room.
    free = {
        "holding_cost": 0,
        "service_rates": [10],
        "service_costs": [0],
        "discount_rate": discount_rate,
    }
    metric = "discounted_profit" if discount_rate else "profit"
    lossy = market.solve(example("admission", market=free, policy={"admit_below": 1})).predictions[
        metric
    ]
    assert holds(
        run("admission", market=free | {"patience": 1e-9}, policy={"admit_below": 9}), metric, lossy
    )
