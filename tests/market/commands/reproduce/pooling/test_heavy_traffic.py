import numpy as np
import pytest
from pytest import approx

from analytics.theory.pooling.market import Firm, PoolingMarket
from market.commands.reproduce.pooling.heavy_traffic import heavy_traffic


def test_heavy_traffic_by_hand():
    # The firms' variabilities are 1 and 7, so the pool's is 4. The delay weights sum to 9.
    firms = (Firm("a", 1, 2, arrival_scv=0), Firm("b", 1, 7, arrival_scv=12))
    result = heavy_traffic(PoolingMarket(4, firms, service_scv=2))
    assert result.total_cost == approx(32)
    assert result.alone_costs == approx((4 + 2 * np.sqrt(8), 32))
    assert result.shares == approx((4 + 24 * 2 / 9, 4 + 24 * 7 / 9))
    with pytest.raises(ValueError, match="need fcfs"):
        heavy_traffic(PoolingMarket(4, firms, "preemptive"))
