"""A wrong figure, in the paper's table or in our code, must be missed and not excused."""

from dataclasses import replace

import pytest

from market.commands.reproduce.admission import figures as admission
from market.commands.reproduce.network import sizes as network_sizes
from market.commands.reproduce.pooling import benefits as pooling_benefits
from market.commands.reproduce.pooling import errors as pooling_errors
from market.commands.reproduce.study import Estimate, Study
from market.commands.reproduce.surplus import figures as surplus_figures
from market.commands.reproduce.surplus import tables as surplus_tables
from market.commands.reproduce.tandem import optima as tandem_optima
from market.commands.reproduce.tandem import rules as tandem_rules


@pytest.fixture(autouse=True)
def no_simulation(monkeypatch):
    """These checks compare no simulated figure, so the charts' dots are not worth their time."""

    def simulate(self, case, market, metrics, *size, **held):
        return [Estimate(1.0, 0.0)] * len(metrics)

    monkeypatch.setattr(Study, "simulate", simulate)


def checks(work):
    work(study := Study("paper", "study"))
    return study.checks


def verdicts(work, quantity):
    return [each.verdict for each in checks(work) if quantity in each.quantity]


def missed(work):
    return [each.quantity for each in checks(work) if each.verdict == "differs"]


def distort(monkeypatch, module, name, change):
    """Pass each result of a function through ``change``."""
    function = getattr(module, name)
    monkeypatch.setattr(module, name, lambda *args, **keys: change(function(*args, **keys)))


@pytest.mark.parametrize(
    ("means", "expected"),
    [
        ((1.783, 2.239, 2.954), ["explained", "agrees", "explained"]),
        ((1.782, 2.240, 2.955), ["differs"] * 3),
        ((2.954, 2.239, 1.783), ["differs", "agrees", "differs"]),
    ],
)
def test_the_tandem_table_is_held_to_its_last_digit(monkeypatch, means, expected):
    monkeypatch.setattr(tandem_optima, "TABLE_1", {10: ((2, 3, 3), (5, 5, 5), means)})
    assert verdicts(tandem_optima._table, "Mean") == expected


def test_a_tandem_solver_just_off_the_optimum_is_not_excused(monkeypatch):
    def nudge(cell):
        found = cell.limited.performance
        found = replace(found, mean_batch=found.mean_batch + 1e-4)
        return replace(cell, limited=replace(cell.limited, performance=found))

    monkeypatch.setattr(tandem_optima, "TABLE_1", {10: tandem_optima.TABLE_1[10]})
    distort(monkeypatch, tandem_optima, "regime_map", lambda cells: list(map(nudge, cells)))
    assert verdicts(tandem_optima._table, "Mean") == ["differs", "agrees", "differs"]


def test_a_bend_in_another_curve_is_not_the_known_one(monkeypatch):
    def bend(found):
        bump = 0.01 * (found.join_rate == 0.3)
        return replace(found, second_sojourn=found.second_sojourn + bump)

    statement = "Time at the second stage is convex"
    assert verdicts(tandem_rules.sojourns, statement) == ["agrees", "explained"]
    distort(monkeypatch, tandem_rules, "flow", bend)
    assert verdicts(tandem_rules.sojourns, statement) == ["differs", "differs"]


@pytest.mark.parametrize(
    ("wrong", "expected"),
    [
        ({}, ["explained", "agrees", "explained"]),
        ({(4, 4): -1}, ["differs", "differs", "differs"]),
        ({(4, 1): 1, (4, 4): -1}, ["differs", "agrees", "differs"]),  # the two cancel in the tally
    ],
)
def test_figure_4_gains_no_allowance_from_wrong_sizes(monkeypatch, wrong, expected):
    def best(self, market):
        right = network_sizes._sizes(market)[1]
        return right + wrong.get((market.own_rate, market.rejection_cost), 0), True

    sizes = {}

    def remembered(market, solve=network_sizes._sizes):
        return sizes.get(market) or sizes.setdefault(market, solve(market))

    monkeypatch.setattr(network_sizes, "_sizes", remembered)
    monkeypatch.setattr(network_sizes, "_count_gaps", lambda markets, rate: {"Retry rate": rate})
    monkeypatch.setattr(network_sizes._Simulator, "best", best)
    assert verdicts(network_sizes.accuracy, "Cases in which") == expected


def test_a_network_service_level_is_held_to_its_last_digit(monkeypatch):
    table = {"right": {(5, 16, 6): 0.68}, "wrong": {(5, 16, 6): 0.69}}
    monkeypatch.setattr(network_sizes, "SERVICE_LEVELS", table)
    assert verdicts(network_sizes._check_service_levels, "Service") == ["agrees", "differs"]


@pytest.mark.parametrize(
    ("row", "expected"),
    [
        ((0.23, 1.898, 477.85, 25.32, 906.96), []),
        ((0.23, 1.898, 477.86, 25.32, 906.96), ["Price at limit 6"]),
        ((0.23, 1.898, 477.85, 25.33, 906.96), ["Promised wait at limit 6"]),
        ((0.23, 1.898, 477.85, 25.32, 906.97), ["Revenue at limit 6"]),
    ],
)
def test_rounding_excuses_only_the_surplus_figures_that_it_gives(monkeypatch, row, expected):
    monkeypatch.setitem(surplus_tables.TABLE_1, 6, row)
    assert missed(surplus_tables.example) == expected


def test_a_surplus_interval_that_ends_slightly_late_is_missed(monkeypatch):
    def late(marks):
        return replace(marks, dynamic_until=marks.dynamic_until + 1e-3)

    distort(monkeypatch, surplus_tables, "landmarks", late)
    assert missed(surplus_tables.example) == ["The upper end of I"]


def test_an_overstated_revenue_does_not_confirm_the_conjecture(monkeypatch):
    def overstate(best):
        return replace(best, policy=replace(best.policy, price=1.01 * best.policy.price))

    distort(monkeypatch, surplus_figures, "solve", overstate)
    assert verdicts(surplus_figures.conjecture, "In I-") == ["differs"]


def test_wrong_pooling_costs_do_not_pass_for_the_counterexamples(monkeypatch):
    assert verdicts(pooling_errors.priority, "") == ["explained"] * 3

    def dearer(plan):
        return replace(plan, outcome=replace(plan.outcome, total_cost=1.001 * plan.total_cost))

    distort(monkeypatch, pooling_errors, "best_plan", dearer)
    assert verdicts(pooling_errors.priority, "") == ["differs"] * 3


def test_a_wrong_saving_is_no_evidence_of_the_dip(monkeypatch):
    assert pooling_benefits._priority_saving(capacity_cost=10).verdict == "agrees"
    distort(monkeypatch, pooling_benefits, "sharing_benefit", lambda saving: saving + 1e-4)
    assert pooling_benefits._priority_saving(capacity_cost=10).verdict == "differs"


def test_not_any_limit_above_20_is_excused(monkeypatch):
    def one_more(policy):
        return replace(policy, admit_below=33) if policy.admit_below == 32 else policy

    assert verdicts(admission.errors, "20 states") == ["explained"]
    distort(monkeypatch, admission, "solve", one_more)
    assert verdicts(admission.errors, "20 states") == ["differs"]


def test_admission_figures_that_are_ordered_but_wrong_are_missed():
    market = admission.CRITERIA["Paid at departure"]
    rewards, gains = admission.critical_rewards(market), admission.flexibility_by_state(market)
    assert admission._confirmed(market, rewards)
    assert not admission._confirmed(market, replace(rewards, admission=rewards.admission + 0.01))
    assert admission._rises_with_the_queue(market, gains)
    assert not admission._rises_with_the_queue(market, [1.001 * each for each in gains])
