import math
from dataclasses import astuple, replace

import numpy as np
import pytest

from analytics.errors import InputError
from analytics.theory.admission import AdmissionMarket, AdmissionPolicy, evaluate

MARKET = AdmissionMarket(1, (2, 4), (1, 5), reward=10, holding_cost=3)


def test_two_places_by_hand():
    # Time is shared 8 : 4 : 1 between 0, 1 and 2 present.
    result = evaluate(MARKET, AdmissionPolicy(2, (2, 4)))
    assert result.acceptance == pytest.approx(12 / 13)
    assert result.utilization == pytest.approx(5 / 13)
    assert result.mean_in_system == pytest.approx(6 / 13)
    assert result.mean_wait == pytest.approx(1 / 12)
    assert result.profit == pytest.approx((10 * 12 - 3 * 6 - (8 + 4 + 5)) / 13)
    assert result.discounted_profit is None


def test_a_closed_system_pays_for_the_slowest_speed_and_the_empty_holding_cost():
    market = replace(MARKET, holding_base=2, discount_rate=0.5)
    result = evaluate(market, AdmissionPolicy(0, ()))
    assert astuple(result) == (-4, 0, 0, 0, None, -8, None)


@pytest.mark.parametrize("load", [0.5, 1 - 2**-30])
def test_no_limit_and_one_speed_is_the_plain_queue(load):
    result = evaluate(replace(MARKET, arrival_rate=2 * load), AdmissionPolicy(math.inf, (2,)))
    assert result.mean_in_system == pytest.approx(load / (1 - load))
    assert result.mean_wait == pytest.approx(load / (2 - 2 * load))
    assert result.profit == pytest.approx(20 * load - 1 - 3 * load / (1 - load))


@pytest.mark.parametrize("pay_at", ["admission", "departure"])
@pytest.mark.parametrize("limit", [1, 6, math.inf])
@pytest.mark.parametrize("holding", [{}, {"holding_exponent": 1.7}, {"holding_base": 1.05}])
def test_discounted_profit_matches_a_dense_solve(pay_at, limit, holding):
    market = replace(MARKET, arrival_rate=3, discount_rate=0.7, pay_at=pay_at, **holding)
    size = min(limit, 150)
    down = np.array([0, 4, 2, 4] + [2] * size)[: size + 1]
    up = 3 * (np.arange(size + 1) < size)
    generator = np.diag(up[:-1], 1) + np.diag(down[1:], -1) - np.diag(up + down)
    flow = 10 * (up if pay_at == "admission" else down) - np.where(down == 4, 5, 1)
    flow = flow - market.holding.at(np.arange(size + 1))
    expected = np.linalg.solve(0.7 * np.eye(size + 1) - generator, flow)[0]
    result = evaluate(market, AdmissionPolicy(limit, (4, 2, 4, 2)))
    assert result.discounted_profit == pytest.approx(expected, rel=1e-10)
    assert (result.instability is not None) == math.isinf(limit)


def test_an_overloaded_queue_names_its_condition():
    result = evaluate(replace(MARKET, arrival_rate=4), AdmissionPolicy(math.inf, (4,)))
    assert "at a rate of 4, and the speed" in result.instability
    assert (result.profit, result.mean_in_system) == (-math.inf, math.inf)


@pytest.mark.parametrize(
    ("changes", "key"),
    [
        ({"service_rates": (4, 2)}, "service_rates"),
        ({"service_rates": (2, 2)}, "service_rates"),
        ({"service_costs": (1,)}, "service_costs"),
        ({"service_costs": (5, 1)}, "service_costs"),
        ({"service_rates": (1, 2, 3), "service_costs": (0, 5, 6)}, "service_costs"),
        ({"holding_exponent": 0.5}, "holding_exponent"),
        ({"holding_base": 0.9}, "holding_base"),
        ({"holding_base": 2, "holding_exponent": 2}, "holding_base"),
    ],
)
def test_markets_outside_the_model_are_refused(changes, key):
    with pytest.raises(InputError, match=rf"^market\.{key}: "):
        replace(MARKET, **changes)


def test_linear_service_costs_are_convex_despite_rounding():
    market = replace(MARKET, service_rates=(1, 2, 3, 4), service_costs=(0.1, 0.2, 0.3, 0.4))
    assert market.marginal_costs == pytest.approx([0.1] * 3)


@pytest.mark.parametrize(
    ("limit", "speeds", "key"),
    [
        (2, (3,), "speeds"),
        (2, (), "speeds"),
        (1.5, (2,), "admit_below"),
        (10**9, (2,), "admit_below"),
        (2000, (2,), "admit_below"),
    ],
)
def test_unusable_policies_are_refused(limit, speeds, key):
    with pytest.raises(InputError, match=rf"^policy\.{key}: "):
        evaluate(replace(MARKET, holding_base=2), AdmissionPolicy(limit, speeds))
