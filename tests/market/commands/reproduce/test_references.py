"""The independent methods, on cases that can be worked by hand."""

from math import sqrt

import pytest

from analytics.theory.admission import AdmissionMarket
from analytics.theory.network import NetworkMarket
from analytics.theory.pooling.market import Firm, PoolingMarket
from analytics.theory.surplus import SurplusMarket
from analytics.theory.tandem import TandemMarket
from market.commands.reproduce.admission.reference import admission_optimum
from market.commands.reproduce.network.reference import network_size
from market.commands.reproduce.pooling.reference import preemptive_cost
from market.commands.reproduce.surplus.reference import DynamicInterval
from market.commands.reproduce.tandem.reference import LimitedChain


def test_the_network_size_is_the_papers():
    markets = [NetworkMarket(10, speed / 2, speed, 1, 80, 50, 15, 10, 1) for speed in (18, 19)]
    assert list(map(network_size, markets)) == [3, 2]  # Section 6.3


@pytest.mark.parametrize(("limit", "cost"), [(None, 2 * 9 + 2 * sqrt(2 * 8 * 9)), (0.1, 38 + 7.2)])
def test_one_firm_costs_what_the_square_root_rule_or_its_limit_gives(limit, cost):
    firm = Firm("only", 9, 8, max_mean_delay=limit)
    market = PoolingMarket(2, (firm,), "preemptive", "mean_delay" if limit else "none")
    assert preemptive_cost(market) == pytest.approx(cost)


def test_the_chain_with_batch_1_has_the_optimum_of_an_mg1_queue():
    # Profit is r (30 - 10 - 2 - 3r / (1 - 2r)), which is highest where (1 - 2r)^2 = 1 / 13.
    chain = LimitedChain(TandemMarket(1, 1, 30, 1, 10), 1)
    assert chain.best_join_rate() == pytest.approx((1 - 1 / sqrt(13)) / 2)


def test_value_iteration_with_room_for_one():
    # v0 = v1 + 2 - v0 and v1 = -2 + 2 (v0 - v1), with all rates per unit of the discount rate.
    best = admission_optimum(AdmissionMarket(1, (2,), (0,), 2, 2, 3, discount_rate=1))
    assert (best.admit_below, best.uses_faster) == (1, False)
    assert best.values[:2] == pytest.approx([1, 0], abs=1e-9)


def test_equal_priority_gives_both_surplus_classes_the_mm1_wait():
    interval = DynamicInterval(SurplusMarket(3, 5, 1, 20, 0.5, 2), rate=1)
    assert interval.priority_ratio(0.8) == pytest.approx(1)
    assert interval.contract(0.8) == pytest.approx(
        {"Price": 34.8, "Promised wait": 0.8, "Revenue": 34.8}
    )
