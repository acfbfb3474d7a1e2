from dataclasses import replace

import pytest

from analytics.theory.tandem import TandemMarket
from market.papers.tandem.chain import matrix_geometric_flow

MARKET = TandemMarket(first_rate=1, second_rate=1, value=30, waiting_cost=1, switching_cost=10)


def test_the_matrix_geometric_method_refuses_what_rounding_would_spoil():
    with pytest.raises(ValueError, match="load 1,"):
        matrix_geometric_flow(MARKET, "exact", 2, 0.5)
    with pytest.raises(ValueError, match=r"ratio 1e\+06"):
        matrix_geometric_flow(replace(MARKET, first_rate=1e6), "exact", 2, 0.3)
