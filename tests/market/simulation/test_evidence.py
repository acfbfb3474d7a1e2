"""Evidence decides: promises, runs that have not mixed, and advice that fails its own run."""

import math
from dataclasses import replace

import erlang_support
import pytest
from scenario_support import desk, holds, run

import market
from analytics.verdicts import Prediction
from market.kinds.marketplace import Marketplace
from market.schema.promises import Promise
from market.simulation.promises import judge_figure

DEMAND = "streams.calls.arrival_rate"


def promise_of(result):
    (verdict,) = result.to_dict()["promises"]
    return verdict


@pytest.mark.parametrize(
    ("figure", "margin", "status"),
    [
        (0.85, 0.04, "kept"),
        (0.85, 0.06, "unclear"),
        (0.75, 0.06, "unclear"),
        (0.75, 0.04, "broken"),
        (0.8, 0.0, "kept"),
        (0.99, math.nan, "unclear"),
        (math.nan, 0.0, "unknown"),
    ],
)
def test_only_the_whole_interval_keeps_or_breaks_a_promise(figure, margin, status):
    assert judge_figure(Promise(metric="on_time", at_least=0.8), figure, margin).status == status


@pytest.mark.parametrize(("beyond", "status"), [(0.003, "broken"), (-0.003, "kept")])
def test_exact_theory_settles_a_period_that_the_simulation_cannot(beyond, status):
    on_time = erlang_support.transient(lambda t: 3 if t < 10 else 4, [10, 20, 60], 5, 1, 2, 0.2)
    worst = on_time["on_time"][2]  # which is all but steady
    scenario = desk(
        3,
        {"patience": 2, "deadline": 0.2},
        {"servers": 5},
        changes=[{"key": DEMAND, "shape": "step", "start": 10, "to": 4}],
        promises=[{"metric": "on_time.calls", "at_least": worst + beyond}],
    )
    result = run(scenario, run={"horizon": 40, "period": 10})
    assert promise_of(result)["status"] == status
    assert result.to_dict()["run"]["replications"] == 20


# With constant work at a load of 0.5 the mean wait is 0.5, by Pollaczek and Khinchine.
NEAR_ITS_LIMIT = desk(
    0.4,
    {"service_scv": 0},
    changes=[{"key": DEMAND, "shape": "step", "start": 200, "to": 0.5}],
    promises=[{"metric": "wait.calls", "at_most": 0.54}],
    run={"horizon": 400, "period": 200},
)


def test_a_run_adds_replications_until_a_promise_is_settled():
    result = run(NEAR_ITS_LIMIT)
    assert promise_of(result)["status"] == "kept"
    assert result.to_dict()["run"]["replications"] > 20
    assert result.timeline["wait_high.calls"].max() < 0.54


def test_a_promise_with_room_costs_no_further_replications():
    result = run(NEAR_ITS_LIMIT | {"promises": [{"metric": "wait.calls", "at_most": 1.5}]})
    assert promise_of(result)["status"] == "kept"
    assert result.to_dict()["run"]["replications"] == 20


def test_a_run_of_a_fixed_size_says_first_that_a_promise_is_not_settled():
    result = run(NEAR_ITS_LIMIT, run={"replications": 4})
    assert promise_of(result)["status"] == "unclear"
    assert "is not settled" in result.summary.partition(". ")[0]
    assert "is kept" not in result.summary


def test_a_sweep_words_it_so_too():
    scenario = market.load(NEAR_ITS_LIMIT, {"run.replications": 4})
    result = market.sweep(scenario, {"market.streams.calls.work": [0.1, 1]}, workers=1)
    assert ["not settled" in str(each) for each in result.tables["cases"].reason] == [False, True]


def test_one_replication_keeps_a_promise_only_if_nothing_is_left_to_chance():
    # Two come at once, and one waits for the other: a mean wait of 1.
    logged = desk(None, {"arrival_times": [0, 0], "works": [2, 2]})
    del logged["market"]["streams"][0]["arrival_rate"]
    loose = {"promises": [{"metric": "wait.calls", "at_most": 1.5}]}
    once = {"horizon": 10, "replications": 1}
    assert promise_of(run(logged | loose, run=once))["status"] == "kept"
    scenario = NEAR_ITS_LIMIT | {"promises": [{"metric": "wait.calls", "at_most": 50}]}
    assert promise_of(run(scenario, run={"replications": 1}))["status"] == "unclear"


def erlang_b(load, servers):
    lost = 1.0
    for count in range(1, servers + 1):
        lost = load * lost / (count + load * lost)
    return lost


IN_STEP = desk(120, {"service_scv": 0}, {"servers": 12, "admit_below": 12})


def test_saturated_servers_with_constant_work_are_run_until_their_rhythm_does_not_matter():
    result, served = run(IN_STEP), 120 * (1 - erlang_b(120, 12))
    assert result.metrics["mean"]["throughput.calls"] == pytest.approx(served, rel=0.003)
    assert holds(result, "throughput.calls", served)
    assert "differs" not in set(result.metrics.verdict)


def test_a_short_run_of_them_is_neither_precise_nor_a_refutation():
    result = run(IN_STEP, run={"horizon": 10})
    assert holds(result, "throughput.calls", 120 * (1 - erlang_b(120, 12)))
    assert "differs" not in set(result.metrics.verdict)
    assert any("The run is short" in each for each in result.warnings)


def plant(monkeypatch, **figures):
    """Make the marketplace's theory expect these figures."""
    true = Marketplace.steady_state

    def planted(self, world, policy, quick):
        found = true(world, policy, quick)
        wrong = {name: Prediction(value, "approximate") for name, value in figures.items()}
        return replace(found, predictions=found.predictions | wrong)

    monkeypatch.setattr(Marketplace, "steady_state", planted)


def test_the_first_sentence_says_that_the_run_contradicts_its_theory(monkeypatch):
    plant(monkeypatch, profit=6.0)  # everyone is served, for 0.5 * 10
    result = run(desk(0.5, {"price": 10}), run={"horizon": 5000})
    assert "contradicts theory, with a profit of" in result.summary.partition(". ")[0]


def test_a_queue_far_longer_than_predicted_is_not_blamed_on_a_short_run(monkeypatch):
    plant(monkeypatch, wait=0.5)  # at a load of 0.99 it is on its way to 99
    result = run(desk(0.99), run={"horizon": 1000})
    assert "contradicts theory" in result.summary
    assert any("collapsing" in each for each in result.warnings)
    assert not any("The run is short" in each for each in result.warnings)


def test_a_short_run_that_flatters_the_market_contradicts_nothing():
    result = run(desk(0.99, {"price": 10}), run={"horizon": 20})
    assert "contradicts" not in result.summary
    assert any("The run is short" in each for each in result.warnings)


def test_the_first_sentence_says_who_would_not_stay():
    # South's share was set for half of the jobs. With a thirtieth of those it is better off alone.
    result = run("pooling", actual={"firms.South.arrival_rate": 1}, run={"horizon": 200})
    assert "the shares leave the core" in result.summary.partition(". ")[0]
    assert "leave the core" not in run("pooling", run={"horizon": 200}).summary


def test_an_event_too_rare_to_see_refutes_no_exact_figure_of_a_market_that_moves():
    # At a load of at most 0.4, 17 present have a chance of about 1e-7.
    change = {"key": "streams.calls.arrival_rate", "shape": "step", "start": 50, "factor": 2}
    size = {"horizon": 100, "period": 50, "replications": 8}
    scenario = desk(0.2, facility={"admit_below": 17}, changes=[change], run=size)
    row = market.run(scenario, workers=1).metrics.loc["acceptance.calls"]
    assert (row["mean"], row["basis"], row["verdict"]) == (1, "exact", "agrees")
