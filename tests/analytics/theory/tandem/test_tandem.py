from dataclasses import astuple, replace
from math import inf

import numpy as np
import pytest
from scipy.sparse import dok_array
from scipy.sparse.linalg import spsolve

from analytics.theory.tandem import (
    MAX_BATCH,
    REGIMES,
    TandemMarket,
    evaluate,
    flow,
)
from market.commands.reproduce.tandem.chain import matrix_geometric_flow

MARKET = TandemMarket(first_rate=1, second_rate=1, value=30, waiting_cost=1, switching_cost=10)


def moves(market, regime, batch, join_rate, state):
    first, second, stage = state
    if first < 120:
        yield (first + 1, second, stage), join_rate
    if stage == 2:
        yield (first, second - 1, 2 if second > 1 else 1), market.second_rate
    elif first:
        switch = second + 1 == batch or (regime == "limited" and first == 1)
        yield (first - 1, second + 1, 2 if switch else 1), market.first_rate


def truncated_chain(market, regime, batch, join_rate):
    """Both sojourns and the switch rate, from every state that the rules reach."""
    states, balance = [(0, 0, 1)], dok_array((2000, 2000))
    for source, state in enumerate(states):
        for target, rate in moves(market, regime, batch, join_rate, state):
            if target not in states:
                states.append(target)
            balance[states.index(target), source] += rate
            balance[source, source] -= rate
    balance = balance.tolil()[: len(states), : len(states)]
    balance[0, :] = 1
    law = spsolve(balance.tocsc(), np.eye(1, len(states))[0])
    first, second, stage = np.array(states).T
    switches = market.second_rate * law[(stage == 2) & (second == 1)].sum()
    return law @ first / join_rate, law @ second / join_rate, switches


@pytest.mark.parametrize("regime", REGIMES)
@pytest.mark.parametrize("batch", [1, 2, 5])
def test_flow_matches_a_chain_built_from_the_rules(regime, batch):
    rng = np.random.default_rng(batch)
    market = replace(MARKET, second_rate=10 ** rng.uniform(-1, 1))
    join_rate = rng.uniform(0.2, 0.75) * market.capacity
    state = flow(market, regime, batch, join_rate)
    expected = truncated_chain(market, regime, batch, join_rate)
    assert (state.first_sojourn, state.second_sojourn, state.switch_rate) == pytest.approx(expected)


@pytest.mark.parametrize("regime", REGIMES)
def test_flow_matches_the_matrix_geometric_method(regime):
    rng = np.random.default_rng(0)
    for batch in [1, 2, 3, *rng.integers(4, 30, 12).tolist(), 90]:
        market = replace(MARKET, first_rate=10 ** rng.uniform(-2, 2))
        for load in (0.001, rng.uniform(), 0.999):
            policy = regime, batch, load * market.capacity
            expected = astuple(matrix_geometric_flow(market, *policy))
            assert astuple(flow(market, *policy)) == pytest.approx(expected, rel=1e-8)


def test_profit_and_utility_of_batch_one_by_hand():
    result = evaluate(MARKET, "exact", 1, price=20, join_rate=0.25)
    assert (result.first_sojourn, result.second_sojourn, result.utilization) == (2.5, 1, 0.5)
    assert (result.profit, result.customer_utility, result.overload) == (2.5, 6.5, None)


def test_batch_one_is_exact_for_other_service_times():
    steady = replace(MARKET, service_scv=0)
    assert evaluate(steady, "limited", 1, 20, 0.25).sojourn == 3  # M/D/1 at load 1/2


@pytest.mark.parametrize("regime", REGIMES)
def test_the_largest_batch_fills_as_the_load_nears_one(regime):
    state = flow(MARKET, regime, MAX_BATCH, 0.5 * (1 - 1e-11))
    assert state.mean_batch == pytest.approx(MAX_BATCH, rel=1e-5)
    assert state.second_sojourn == pytest.approx(MAX_BATCH, rel=1e-5)


def test_a_lone_customer_waits_for_ever_only_under_exact():
    assert flow(MARKET, "exact", 3, 0).sojourn == inf
    assert flow(MARKET, "limited", 3, 0).sojourn == 2


def test_overload_names_the_condition():
    result = evaluate(MARKET, "limited", 4, price=10, join_rate=0.5)
    assert (result.sojourn, result.customer_utility, result.utilization) == (inf, -inf, 1)
    assert "can take only" in result.overload


def test_no_more_join_than_there_are():
    assert evaluate(replace(MARKET, potential_rate=0.2), "exact", 2, 10, 0.9).join_rate == 0.2
