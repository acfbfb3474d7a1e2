import math
from dataclasses import replace

import numpy as np
import pytest

from analytics.errors import InputError
from analytics.theory.surplus import (
    SurplusMarket,
    SurplusPolicy,
    Waits,
    demand,
    evaluate,
    highest_ratio,
    marginal_waiting,
    mean_waits,
    wait_frontier,
)

MARKET = SurplusMarket(5, 10, 0.7, 100, 0.2, 10, service_scv=3)
RESIDUAL_WORK = 8 * (1 + 3) / (2 * 10**2)  # With a secondary rate of 3.


@pytest.mark.parametrize("ratio", [0, 0.3, 1, 4, math.inf])
def test_waits_follow_kleinrocks_recursion(ratio):
    slope, low_load, high_load = (ratio, 0.3, 0.5) if ratio <= 1 else (1 / ratio, 0.5, 0.3)
    low = RESIDUAL_WORK / 0.2 / (1 - high_load * (1 - slope))
    high = RESIDUAL_WORK / 0.2 - low_load * low * (1 - slope)
    waits = mean_waits(MARKET, 3, ratio)
    expected = (high, low) if ratio <= 1 else (low, high)
    assert (waits.primary, waits.secondary) == pytest.approx(expected)


@pytest.mark.parametrize("ratio", [0, 0.3, 1, 4, math.inf])
def test_marginal_waiting_matches_a_central_difference(ratio):
    below, above = (rate * mean_waits(MARKET, rate, ratio).secondary for rate in (2.9999, 3.0001))
    assert marginal_waiting(MARKET, 3, ratio) == pytest.approx((above - below) / 2e-4)


@pytest.mark.parametrize("ratio", [0, 0.3, 1, 4, math.inf])
def test_the_highest_ratio_inverts_the_primary_wait(ratio):
    market = replace(MARKET, primary_wait_limit=mean_waits(MARKET, 3, ratio).primary)
    assert highest_ratio(market, 3) == pytest.approx(ratio)


def test_the_frontier_joins_the_strict_priorities_and_conserves_work():
    ratios, points = zip(*wait_frontier(MARKET, 3), strict=True)
    assert (ratios[0], ratios[-1]) == (0, math.inf)
    work = [0.5 * point.primary + 0.3 * point.secondary for point in points]
    assert work == pytest.approx([0.8 * RESIDUAL_WORK / 0.2] * 41)
    first, last = RESIDUAL_WORK / 0.5, RESIDUAL_WORK / (0.7 * 0.2)
    assert [point.primary for point in points] == pytest.approx(np.linspace(first, last, 41))
    with pytest.raises(InputError, match=r"^policy\.secondary_rate"):
        wait_frontier(MARKET, 5)


def test_other_arrivals_scale_the_waits_and_are_flagged():
    policy = SurplusPolicy(3, 1, 10, 1)
    bursty = evaluate(replace(MARKET, arrival_scv=5), policy)
    assert bursty.primary_wait == pytest.approx(RESIDUAL_WORK / 0.2 * (5 + 3) / (1 + 3))
    assert not bursty.exact
    assert evaluate(MARKET, policy).exact


def test_overload_spares_only_a_class_with_strict_priority():
    assert mean_waits(MARKET, 6, 0) == Waits(2 / 5, math.inf)
    assert mean_waits(MARKET, 6, math.inf) == Waits(math.inf, 2 / 4)
    assert mean_waits(MARKET, 5, 0.5) == Waits(math.inf, math.inf)
    result = evaluate(MARKET, SurplusPolicy(6, 1, 10, 1))
    assert result.utilization == 1
    assert "rate of 11, and the server can serve only 10" in result.instability


def test_no_more_are_admitted_than_want_the_contract():
    assert demand(MARKET, 440, 1) == pytest.approx(2)
    result = evaluate(MARKET, SurplusPolicy(3, 1, 440, 1))
    assert result.revenue == pytest.approx(2 * 440)
    assert result.utilization == pytest.approx(0.7)
    assert evaluate(MARKET, SurplusPolicy(3, 1, 600, 1)).secondary_wait is None
