from dataclasses import astuple, replace

from analytics.theory.surplus import SurplusMarket
from market.papers.surplus.numerics import check_conjecture, limit_trends

PAPER = SurplusMarket(8, 10, 6, 100, 0.2, 0.1)
QUICK = replace(PAPER, wait_sensitivity=10, primary_wait_limit=0.7)


def test_table_2():
    rows = limit_trends(PAPER) | limit_trends(replace(PAPER, wait_sensitivity=600))
    found = {name: tuple(map(astuple, trends.values())) for name, trends in rows.items()}
    flat, up, down = ("constant", "linear"), "increases", "decreases"
    assert found["I-"] == (flat, (up, "linear"), (down, "concave"), (up, "convex"), (up, "concave"))
    assert found["I"] == ((up, "convex"), flat, (up, "linear"), (down, "linear"), (up, "linear"))
    for name in ("I+", "J-"):
        assert [trend[0] for trend in found[name]] == ["constant", up, down, up, up]
        assert found[name][-1] == (up, "concave")
    assert found["J"] == (flat,) * 5


def test_the_conjecture_survives_a_direct_search():
    cases = check_conjecture(PAPER, points=3) + check_conjecture(QUICK, points=3)
    assert [case.holds for case in cases] == [True] * 6
    assert all(case.secondary_first_revenue < case.revenue for case in cases)
