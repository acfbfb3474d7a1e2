from dataclasses import replace

import pytest

from analytics.theory.tandem import TandemMarket
from market.commands.reproduce.tandem.comparison import compare_regimes
from policies.solvers.tandem import solve

MARKET = TandemMarket(first_rate=1, second_rate=1, value=30, waiting_cost=1, switching_cost=10)


def test_costly_switching_favours_exact():
    costly = replace(MARKET, switching_cost=40)
    assert (solve(MARKET).regime, solve(costly).regime) == ("limited", "exact")
    assert compare_regimes(costly).advantage == pytest.approx(3.44887 - 1.88519, abs=1e-5)


@pytest.mark.parametrize(
    ("value", "cost", "region"),
    [
        (30, 0.9, "tie"),
        (30, 10, "limited"),
        (30, 40, "exact"),
        (30, 80, "only_exact"),
        (30, 100, "neither"),
        (8, 6.05, "only_limited"),
    ],
)
def test_the_segments_of_figure_16(value, cost, region):
    assert compare_regimes(replace(MARKET, value=value, switching_cost=cost)).region == region
