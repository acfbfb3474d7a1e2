"""The plan and the game from one pass, against solving each coalition as a market of its own."""

import numpy as np
import pytest

from analytics.theory.pooling.market import Firm, PoolingMarket
from policies.solvers.pooling.plan import best_plan, plan_and_table


@pytest.mark.parametrize(
    ("keys", "promise"),
    [
        ({"service_scv": 3.0}, {}),
        ({"service_scv": 0.0}, {}),
        ({"arrival_scv": 0.4}, {}),
        ({"service_level": "mean_delay"}, {"max_mean_delay": 0.05}),
        ({"service_level": "wait", "deadline": 0.1}, {"target": 0.95}),
    ],
)
def test_each_cost_is_that_of_the_coalitions_own_plan(keys, promise):
    firms = (Firm("a", 2, 9, work=0.3), Firm("b", 11, 0.5, **promise), Firm("c", 0.1, 70, work=4))
    market = PoolingMarket(2.5, firms, **keys)
    plan, table = plan_and_table(market)
    own = [best_plan(market.among(np.flatnonzero(row))) for row in table.coalitions[1:]]
    assert table.costs == pytest.approx([0, *(each.total_cost for each in own)], rel=1e-12)
    assert plan.capacity == pytest.approx(own[-1].capacity, rel=1e-12)
