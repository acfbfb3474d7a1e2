import numpy as np
import pytest
from pytest import approx

from market.commands.reproduce.pooling.markets import (
    sharing_benefit,
    three_firm_market,
    unequal_work_market,
    work_spread_market,
)


@pytest.mark.parametrize("key", ["demand_scale", "capacity_cost"])
def test_benefit_falls_with_demand_and_capacity_cost_and_priority_adds_to_it(key):
    plain, ranked = (
        np.array([sharing_benefit(three_firm_market(discipline=d, **{key: x})) for x in (1, 3, 9)])
        for d in ("fcfs", "preemptive")
    )
    assert np.all(np.diff(plain) < 0) and np.all(np.diff(ranked) < 0)
    assert np.all(ranked > plain)


def test_unequal_work_turns_the_benefit_into_a_loss():
    equal = 1 - (12000 + 2 * np.sqrt(30 * 400_000)) / (12000 + 4 * np.sqrt(30 * 200_000))
    assert sharing_benefit(work_spread_market(0, 1000)) == approx(equal)
    assert sharing_benefit(work_spread_market(0.95, 1000)) < 0


def test_partial_pooling_pays_where_full_pooling_does_not():
    market = unequal_work_market((1000, 1000, 10), (1, 1.5, 19))
    assert sharing_benefit(market) < 0 < sharing_benefit(market, [[0, 1], [2]])
