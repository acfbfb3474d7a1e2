"""The tandem paper's comparison of the regimes: Figures 15 and 16, and its two fitted borders."""

from collections.abc import Sequence
from itertools import groupby

from scipy.optimize import bisect, brentq

from analytics.charts.plot import Axis, Series
from analytics.charts.theme import BLUE, GREEN, GREY, INK, PURPLE, RED, YELLOW
from market.commands.reproduce.charts import ZERO, family, over, simulated
from market.commands.reproduce.study import Study, grows, steps
from market.commands.reproduce.tandem.comparison import (
    RegimeComparison,
    compare_regimes,
    regime_map,
)
from market.commands.reproduce.tandem.rules import BASE, NAMES, estimate, paper_market
from policies.solvers.tandem import solve

_SEGMENTS = {
    "tie": ("A: the same", GREY),
    "limited": ("B: N-Limited wins", GREEN),
    "exact": ("C: Exact-N wins", PURPLE),
    "only_exact": ("D: only Exact-N pays", RED),
    "neither": ("E: neither pays", YELLOW),
    "only_limited": ("F: only N-Limited pays", BLUE),
}
_FIT = 0.1


def _line(value: float) -> float:
    """Return (44), above which Exact-N wins."""
    return 0.24 * value + 8.49


def _parabola(value: float) -> float:
    """Return (45), above which nothing pays."""
    return 0.14 * value**2 - 0.79 * value + 3.24


def _bound(value: float) -> float:
    """Return (43)."""
    return value**2 - 3 * value + 2


def advantage(study: Study) -> None:
    """Figure 15."""
    study.assume("Values 15, 20, 25 and 30.")
    costs = [0.5, 1, 2, *steps(3, 21, 1.5), *steps(24, 105, 3)]
    rows = {value: regime_map(BASE, [value], costs) for value in (15, 20, 25, 30)}
    curves = {f"Value {value}": [each.advantage for each in row] for value, row in rows.items()}
    seen = []
    for value, cost in ((30, 6), (30, 30), (30, 48), (20, 21)):
        exact, limited = (
            estimate(study, "profit", regime, value=value, switching_cost=cost) for regime in NAMES
        )
        seen.append((exact - limited).at(cost))
    study.figure(
        "figure-15",
        "Figure 15: how much more Exact-N earns",
        [ZERO, *family(over(costs, curves)), *simulated(seen)],
        Axis("Switching cost"),
        Axis("Difference in profit"),
    )
    order = "".join(_SEGMENTS[name][0][0] for name, _ in groupby(each.region for each in rows[30]))
    study.check("Figure 15", "The segments at value 30, as the cost rises", "ABCDE", order)
    lopsided = all(max(each) > -min(each) for each in curves.values())
    study.claim("Figure 15", "Exact-N's largest lead exceeds N-Limited's", lopsided)
    study.claim(
        "Figure 15", "Exact-N's largest lead grows with the value", grows(map(max, curves.values()))
    )


def regions(study: Study) -> None:
    """Figure 16, with (43) to (45)."""
    study.assume(f"(44) and (45) are offered as rough fits, so they are held to {_FIT:.0%}.")
    whole = regime_map(BASE, steps(10, 150, 10), [0.5, *steps(5, 45, 8), *steps(60, 150, 15)])
    corner = regime_map(BASE, steps(3, 14, 0.5), [0.5, *steps(1.25, 14, 0.75)])
    _draw(study, "figure-16", "Figure 16: which regime wins", whole, 155)
    _draw(study, "figure-16-corner", "Figure 16: its lower left corner", corner, 14.5)
    only = [each.market for each in corner if each.region == "only_limited"]
    inside = [6 <= each.value <= 10 and 4 <= each.switching_cost <= 9 for each in only]
    study.claim(
        "Figure 16",
        "Where only N-Limited pays lies mostly in values 6 to 10 and costs 4 to 9",
        sum(inside) > len(inside) / 2,
    )
    paying = [each.market for each in (*whole, *corner) if each.region != "neither"]
    below = all(each.switching_cost < _bound(each.value) for each in paying)
    study.claim("Proposition 3", "Nothing pays above the bound (43)", below)
    for value in (20, 50, 100, 150):
        cost = brentq(
            lambda x, v=value: compare_regimes(paper_market(v, x)).advantage, 4, value, xtol=0.01
        )
        quantity = f"Switching cost from which Exact-N wins at value {value}"
        study.check("(44)", quantity, _line(value), round(cost, 1), _FIT * _line(value))
    for value in (10, 20, 30):
        cost = bisect(
            lambda x, v=value: 1 if solve(paper_market(v, x)).reason else -1, 0, value**2, xtol=0.05
        )
        quantity = f"Switching cost from which nothing pays at value {value}"
        study.check("(45)", quantity, _parabola(value), round(cost, 1), _FIT * _parabola(value))


def _draw(
    study: Study, name: str, title: str, cells: Sequence[RegimeComparison], reach: float
) -> None:
    series = []
    for region, (label, colour) in _SEGMENTS.items():
        found = [each for each in cells if each.region == region]
        x, y = [each.market.value for each in found], [each.market.switching_cost for each in found]
        notes = [f"Exact-N earns {each.advantage:+.3g}" for each in found]
        series.append(Series(label, "square", x, y, colour, notes=notes))
    values = [2 + (reach - 2) * step / 120 for step in range(121)]
    wide = [value for value in values if value > 10]
    series += [
        Series("The fits (44) and (45)", "thin", wide, [_line(each) for each in wide], INK),
        Series("", "thin", values, [_parabola(each) for each in values], INK),
        Series("The bound (43)", "dashed", values, [_bound(each) for each in values], INK),
    ]
    axes = Axis("Value", (0, reach)), Axis("Switching cost", (0, reach))
    study.figure(
        name, title, series, *axes, "Each square is solved under both regimes.", height=340
    )
