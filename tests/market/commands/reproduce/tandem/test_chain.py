from dataclasses import replace

import numpy as np
import pytest

from analytics.theory.tandem import TandemMarket
from market.commands.reproduce.tandem.chain import matrix_geometric_flow, steady_state

MARKET = TandemMarket(first_rate=1, second_rate=1, value=30, waiting_cost=1, switching_cost=10)


@pytest.mark.parametrize("load", [0.01, 0.5, 0.9999])
def test_batch_one_is_erlang_service_and_gives_pollaczek_khinchine(load):
    found = matrix_geometric_flow(MARKET, "exact", 1, load / 2)
    assert found.utilization == pytest.approx(load)
    assert found.join_rate * found.sojourn == pytest.approx(load + 0.75 * load**2 / (1 - load))


def test_an_overloaded_chain_is_refused():
    with pytest.raises(ValueError, match="no steady state"):
        steady_state(1.2 * np.eye(1), np.zeros((1, 1)), np.eye(1), np.eye(1))


def test_the_matrix_geometric_method_refuses_what_rounding_would_spoil():
    with pytest.raises(ValueError, match="load 1,"):
        matrix_geometric_flow(MARKET, "exact", 2, 0.5)
    with pytest.raises(ValueError, match=r"ratio 1e\+06"):
        matrix_geometric_flow(replace(MARKET, first_rate=1e6), "exact", 2, 0.3)
