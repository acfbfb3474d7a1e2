"""The tandem paper's best policies: Table 1, and Figures 14 and 17 to 20."""

import math

import numpy as np
from scipy.stats import linregress

from analytics.charts.plot import Axis
from analytics.theory.tandem import Regime
from market.commands.reproduce.charts import family, over, simulated
from market.commands.reproduce.checks import PRECISION, Correction, Digits, matches
from market.commands.reproduce.study import Study, grows, rises, shrinks, steps
from market.commands.reproduce.tandem.comparison import regime_map
from market.commands.reproduce.tandem.reference import LimitedChain
from market.commands.reproduce.tandem.rules import BASE, NAMES, estimate, paper_market, simulate
from market.kinds.tandem.schema import Held
from market.schema.fields import term_of
from policies.solvers.tandem import TandemPlan, solve

VALUES = (15, 30, 100)
# By switching cost: the best exact batch, the best limited batch and its mean, each at the three
# values. None is an empty cell, where nothing pays.
TABLE_1: dict[float, tuple[tuple[float | None, ...], ...]] = {
    3: ((1, 2, 2), (3, 3, 3), (1.664, 1.925, 2.296)),
    10: ((2, 3, 3), (5, 5, 5), (1.783, 2.239, 2.954)),
    20: ((3, 4, 4), (None, 7, 6), (None, 2.438, 3.190)),
    30: ((None, 4, 5), (None, 8, 8), (None, 2.594, 3.513)),
    40: ((None, 5, 5), (None, 9, 9), (None, 2.768, 3.677)),
    50: ((None, 5, 6), (None, 10, 10), (None, 2.946, 3.835)),
    60: ((None, 6, 6), (None, None, 11), (None, None, 3.988)),
    70: ((None, 6, 7), (None, None, 12), (None, None, 4.135)),
    80: ((None, 7, 7), (None, None, 13), (None, None, 4.274)),
    90: ((None, 7, 8), (None, None, 14), (None, None, 4.412)),
    100: ((None, None, 8), (None, None, 14), (None, None, 4.510)),
}
# The printed mean batches that are more than half a unit of their last digit from the optimum's.
_OFF_THE_OPTIMUM = {
    1.783,
    2.954,
    2.594,
    2.768,
    3.677,
    2.946,
    3.835,
    3.988,
    4.135,
    4.274,
    4.412,
    4.510,
}
_SAME_PROFIT = 1e-5  # relative
_PARTS = ("Best Exact-N batch", "Best N-Limited batch", "Mean N-Limited batch")
_COSTS = (1, 10, 30, 50)


def batches(study: Study) -> None:
    """Table 1 and Figure 14."""
    _table(study)
    rows = []
    for value, published in zip(VALUES, TABLE_1[10][2], strict=True):
        seen = estimate(study, "mean_batch", "limited", value=value, switching_cost=10)
        rows.append({"Value": value, "Published": published, "Simulated": seen})
    study.table("Table 1: the mean batch at switching cost 10, simulated", rows)
    for letter, cost in zip("abc", (10, 50, 100), strict=True):
        _profit_by_batch(study, f"14{letter}", cost)


def _table(study: Study) -> None:
    cells = {cost: regime_map(BASE, VALUES, [cost]) for cost in TABLE_1}
    for part, name in enumerate(_PARTS):
        rows = []
        for cost, published in TABLE_1.items():
            row: dict[str, float | str] = {"Switching cost": cost}
            for value, cell, theirs in zip(VALUES, cells[cost], published[part], strict=True):
                plan = cell.limited if part else cell.exact
                quantity = f"{name} at value {value}, switching cost {cost}"
                if name != _PARTS[-1]:
                    ours = None if plan.reason else plan.batch
                    check = study.check("Table 1", quantity, theirs, ours)
                else:
                    mean = None if plan.reason else plan.performance.mean_batch
                    correction = _off_the_optimum(LimitedChain(cell.market, plan.batch), theirs)
                    check = study.check_printed(
                        "Table 1", quantity, theirs, mean, Digits(3), correction
                    )
                row[f"Value {value}"] = check.cell
            rows.append(row)
        study.table(
            f"Table 1: {name[0].lower()}{name[1:]}",
            rows,
            "Published / ours. A dash means that nothing pays.",
        )


def _off_the_optimum(chain: LimitedChain, published: float | None) -> Correction | None:
    """Return the mean batch at the chain's optimum, for a printed one that is known to miss it."""
    if published is None or published not in _OFF_THE_OPTIMUM:
        return None
    best = chain.best_join_rate()
    profit, right = chain.profit(best), chain.mean_batch(best)
    theirs = chain.profit(chain.join_rate_with(published))
    flat = matches("The profit at the printed mean batch", profit, theirs, _SAME_PROFIT * profit)
    reason = (
        "The printed mean is that of a join rate just off the optimum, where profit is flat: it "
        f"earns the same to {_SAME_PROFIT:.3%}. The corrected mean is at the optimum of the "
        "paper's own matrix-geometric method."
    )
    return Correction(right, reason, PRECISION * right, (flat,))


def _profit_by_batch(study: Study, number: str, cost: float) -> None:
    market, sizes = paper_market(50, cost), range(1, 26)
    profits = {
        name: [solve(market, regime=regime, batch=size).performance.profit for size in sizes]
        for regime, name in NAMES.items()
    }
    seen = [
        estimate(study, "profit", regime, market, batch=size, switching_cost=cost).at(size)
        for regime in NAMES
        for size in (6, 14)
    ]
    series = [*family(over(sizes, profits)), *simulated(seen)]
    title = f"Figure {number}: best profit by batch at switching cost {cost}"
    study.figure(
        f"figure-{number}", title, series, Axis("Batch", whole=True), Axis("Profit", zero=True)
    )
    exact, limited = profits.values()
    peaks = [int(np.argmax(each)) for each in (exact, limited)]
    study.claim(f"Figure {number}", "The best N-Limited batch is no smaller", rises(peaks))
    gentler = max(limited) - limited[-1] < max(exact) - exact[-1]
    study.claim(f"Figure {number}", "Too large a batch costs N-Limited less", gentler)


def prices(study: Study) -> None:
    """Figures 17 to 20."""
    study.assume(
        "Switching costs 1, 10, 30 and 50, and values up to 60. The slope of the price depends on "
        "that range, since it nears 1 as the value grows."
    )
    values = sorted({*steps(5, 60, 1), 33.5})
    for number, regime in enumerate(NAMES, 17):
        plans = {
            cost: {value: solve(paper_market(value, cost), regime=regime) for value in values}
            for cost in _COSTS
        }
        _draw(study, number, regime, plans)
        paying = [
            [(value, plan.price) for value, plan in row.items() if not plan.reason]
            for row in plans.values()
        ]
        slopes = [round(linregress(*np.transpose(points)).slope, 2) for points in paying]
        steady = 0.85 <= min(slopes) <= max(slopes) <= 0.9
        study.claim(f"Figure {number}", "The price has a slope of 0.85 to 0.9 in the value", steady)
        trend, word = (shrinks, "falls") if regime == "exact" else (grows, "rises")
        moves = trend(row[50].join_rate for row in plans.values())
        study.claim(
            f"Figure {number + 2}",
            f"At value 50 the join rate {word} with the switching cost",
            moves,
        )
    before, after = (solve(paper_market(value, 50), regime="exact") for value in (33, 33.5))
    study.check("Figure 17", "Best batch at value 33, switching cost 50", 5, before.batch)
    study.check("Figure 17", "Best batch at value 33.5, switching cost 50", 6, after.batch)
    study.claim("Figure 17", "The price drops between the two", after.price < before.price)


def _draw(
    study: Study, number: int, regime: Regime, plans: dict[int, dict[float, TandemPlan]]
) -> None:
    fair, joined = [], []
    for cost, value in ((1, 15), (10, 30), (30, 45), (50, 55)):
        case, metrics = f"value {value}, switching cost {cost}", ["customer_utility", "join_rate"]
        utility, rate = simulate(study, case, paper_market(value, cost), metrics, regime=regime)
        fair.append(utility.scaled(1, plans[cost][value].price).at(value))
        joined.append(rate.at(value))
    notes = {
        "price": "A dot is the price at which the simulated customers would just break even.",
        "join_rate": "",
    }
    for shift, (key, note), seen in zip((0, 2), notes.items(), (fair, joined), strict=True):
        curves = {
            f"Switching cost {cost}": (
                list(row),
                [math.nan if plan.reason else getattr(plan, key) for plan in row.values()],
            )
            for cost, row in plans.items()
        }
        what = term_of(Held, key).label
        title = f"Figure {number + shift}: the best {what}, {NAMES[regime]}"
        series = [*family(curves), *simulated(seen)]
        study.figure(
            f"figure-{number + shift}", title, series, Axis("Value"), Axis(what.capitalize()), note
        )
