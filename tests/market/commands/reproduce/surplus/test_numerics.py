from dataclasses import replace

from analytics.theory.surplus import SurplusMarket
from market.commands.reproduce.study import Study
from market.commands.reproduce.surplus.figures import conjecture
from market.commands.reproduce.surplus.numerics import limit_trends

PAPER = SurplusMarket(8, 10, 6, 100, 0.2, 0.1)


def test_table_2():
    rows = limit_trends(PAPER) | limit_trends(replace(PAPER, wait_sensitivity=600))
    found = {name: tuple(trends.values()) for name, trends in rows.items()}
    flat, up, down = ("constant", "linear"), "increases", "decreases"
    assert found["I-"] == (flat, (up, "linear"), (down, "concave"), (up, "convex"), (up, "concave"))
    assert found["I"] == ((up, "convex"), flat, (up, "linear"), (down, "linear"), (up, "linear"))
    for name in ("I+", "J-"):
        assert [trend[0] for trend in found[name]] == ["constant", up, down, up, up]
        assert found[name][-1] == (up, "concave")
    assert found["J"] == (flat,) * 5


def test_the_conjecture_survives_a_direct_search():
    conjecture(study := Study("surplus", ""))
    assert study.checks[-1].verdict == "agrees"
    rows = study.blocks[0]["rows"]
    assert len(rows) == 12
    assert all(float(static) < float(best) for _, _, best, static, _ in rows)
