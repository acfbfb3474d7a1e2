import math

import pytest
from kind_support import Example, confirmed
from pytest import approx

ADMISSION = Example("admission", horizon=2000)
DISCOUNTED = {"discount_rate": 1}
LATE = DISCOUNTED | {"pay_at": "departure"}
LONG_RUN = {"profit", "acceptance", "mean_in_system", "utilization", "wait"}


@pytest.mark.parametrize(
    ("changes", "limit", "speeds", "profit", "slow_limit", "slow_profit"),
    [
        ({"reward": 0.5}, 2, [4, 4], 1.512821, 2, 1.512821),
        ({}, 6, [8, *[12] * 5], 13.191293, 3, 7.022167),
        ({"reward": 5}, 15, [8, *[12] * 4, *[16] * 10], 42.875474, 3, None),
        (DISCOUNTED, 14, [4, *[8] * 4, *[12] * 9], 16.035941, 11, 13.003950),
        (LATE, 6, [8, *[12] * 5], 11.415945, 3, None),
        (DISCOUNTED | {"reward": 5}, 32, [4, *[8] * 4, *[12] * 7, *[16] * 20], 46.029337, 26, None),
    ],
)
def test_the_papers_example(changes, limit, speeds, profit, slow_limit, slow_profit):
    found = ADMISSION.solve(changes)
    assert found["policy"] == {"admit_below": limit, "speeds": speeds}
    assert found["predictions"][found["objective"]] == approx(profit, abs=5e-7)
    assert found["details"]["slow_admit_below"] == slow_limit
    if slow_profit:
        assert found["details"]["flexibility_value"] == approx(profit - slow_profit, abs=1e-6)


@pytest.mark.parametrize(
    ("reward", "useless"),
    [(0.5, [8, 12, 16]), (0.51, [12, 16]), (1, [12, 16]), (1.01, [16]), (2, [16]), (2.01, [])],
)
def test_the_marginal_costs_are_a_half_one_and_two(reward, useless):
    assert ADMISSION.solve({"reward": reward})["details"]["useless_speeds"] == useless


def test_the_critical_rewards_are_where_the_policy_changes():
    details = ADMISSION.solve(DISCOUNTED)["details"]
    for shift in (-1e-6, 1e-6):
        near = ADMISSION.solve(
            DISCOUNTED | {"reward": details["critical_reward_for_speed"] + shift}
        )
        assert (max(near["policy"]["speeds"]) > 4) == (shift > 0)
        near = ADMISSION.solve(
            DISCOUNTED | {"reward": details["critical_reward_for_admission"] + shift}
        )
        assert (near["policy"]["admit_below"] > near["details"]["slow_admit_below"]) == (shift > 0)


def test_flexibility_is_worth_more_with_a_longer_queue():
    by_state = ADMISSION.solve(DISCOUNTED)["details"]["flexibility_by_state"]
    assert by_state[0] == approx(16.035941 - 13.003950, abs=1e-6)
    assert by_state == sorted(set(by_state))


@pytest.mark.parametrize(
    ("changes", "held", "limit"),
    [
        (DISCOUNTED, {}, 14),
        (LATE, {}, 6),
        (DISCOUNTED | {"holding_exponent": 1}, {}, "inf"),
        (LATE, {"admit_below": 3, "speeds": [4]}, 3),
    ],
    ids=["at admission", "at departure", "linear cost", "held"],
)
def test_simulation_confirms_discounted_profit(changes, held, limit):
    result = ADMISSION.run(changes, longer=14 / ADMISSION.horizon, replications=300, **held)
    assert result["policy"]["admit_below"] == limit
    assert confirmed(result) == {"discounted_profit"}


@pytest.mark.parametrize(
    ("changes", "held"),
    [
        ({}, {}),
        ({"reward": 5, "pay_at": "departure"}, {}),
        ({"holding_exponent": 1, "holding_base": 1.5}, {}),
        ({}, {"admit_below": math.inf}),
        ({}, {"speeds": [8]}),
        ({}, {"admit_below": 3, "speeds": [16, 4]}),
    ],
    ids=["example", "at departure", "exponential cost", "no limit", "one speed", "slowing down"],
)
def test_simulation_confirms_each_variant(changes, held):
    assert confirmed(ADMISSION.run(changes, **held)) >= LONG_RUN


def test_a_policy_keeps_its_gears_in_a_slower_world():
    result = ADMISSION.run(actual={"service_rates": [3, 6, 9, 12]})
    weights = [1, *(10 / 6 * (10 / 9) ** more for more in range(6))]
    assert result["metrics"]["acceptance"]["predicted"] == approx(1 - weights[-1] / sum(weights))
    assert confirmed(result) >= LONG_RUN
