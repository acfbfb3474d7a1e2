"""The coalitions' costs from one pass, against solving each coalition as a market of its own."""

import numpy as np
import pytest

from analytics.games.game import all_coalitions
from analytics.theory.pooling.market import Firm, PoolingMarket
from policies.solvers.pooling.plan import best_plan, coalition_costs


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
    coalitions = all_coalitions(3)[1:]
    own = [best_plan(market.among(np.flatnonzero(row))).total_cost for row in coalitions]
    assert coalition_costs(market, coalitions) == pytest.approx(own, rel=1e-12)
