"""What each part of a budget does, on an M/M/1 queue whose mean wait is rho / (mu - lambda)."""

import pytest
from scenario_support import desk

import market
from analytics.estimation import paired_difference
from market.simulation.budget import Budget, RunLength
from market.simulation.evaluation import evaluate

LENGTH = RunLength(horizon=40_000, replications=1, seed=1)
WAIT = frozenset(["wait.calls"])


def queue(rate, stream=None, **sections):
    return market.load(desk(rate, stream, {"servers": 1, "service_rate": 1}, **sections))


def test_exact_theory_stands_in_only_where_the_budget_allows_it():
    by_theory = evaluate(queue(0.5), budget=Budget.for_search(LENGTH, WAIT))
    assert not by_theory.simulated
    assert by_theory.figures["wait.calls"] == pytest.approx(1.0)
    simulated = evaluate(queue(0.5), budget=Budget.for_search(LENGTH))
    assert abs(simulated.estimates["wait.calls"] - 1.0) < 2 * simulated.margins["wait.calls"]
    assert simulated.margin("wait.calls") == 0


def test_a_search_does_not_simulate_an_overloaded_policy_but_a_run_does():
    dropped, run = evaluate(queue(1.5), budget=Budget.for_search(LENGTH)), evaluate(queue(1.5))
    assert dropped.overload
    assert dropped.overload == run.overload
    assert (dropped.simulated, run.simulated) == (False, True)


def test_a_fixed_length_replaces_the_runs_own_settings():
    first, second = (
        evaluate(queue(0.5, run=run), budget=Budget(LENGTH)).paired.score_units
        for run in ({"seed": 5, "replications": 3}, {"seed": 6, "precision": 0.001})
    )
    assert paired_difference(first, second) == {"mean": 0, "ci_low": 0, "ci_high": 0}


def test_replications_that_settle_a_promise_leave_the_paired_ones_alone():
    scenario = queue(
        0.4,
        changes=[{"key": "streams.calls.arrival_rate", "shape": "step", "start": 1, "to": 0.5}],
        promises=[{"metric": "wait.calls", "at_most": 1.0}],  # just what it is
        run={"period": 2000, "max_customers": 30_000},
    )
    length = RunLength(horizon=2000, replications=8, seed=1)
    quick, settled = (
        evaluate(scenario, budget=Budget(length, exact_promises=False, settle=settle))
        for settle in (False, True)
    )
    assert quick.sample.replications == 8 < settled.sample.replications
    assert settled.paired.score_units.tolist() == quick.paired.score_units.tolist()
