"""The pooling paper's numerical studies: Figures 1 to 5 of Appendix B, and Section 4."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from analytics.charts.plot import Axis
from analytics.theory.pooling.market import Firm, PoolingMarket
from market.commands.reproduce.charts import ZERO, family, over, simulated
from market.commands.reproduce.checks import Check, Correction, matches
from market.commands.reproduce.pooling.markets import (
    sharing_benefit,
    three_firm_market,
    unequal_work_market,
    work_spread_market,
)
from market.commands.reproduce.pooling.reference import preemptive_saving
from market.commands.reproduce.study import Estimate, Study, falls, grows, rises, shrinks, steps
from policies.solvers.pooling import solve
from policies.solvers.pooling.plan import alone_costs

_CUSTOMERS = 150_000  # in each replication
_SAVING = Axis("Cost saved by sharing", zero=True, percent=True)
_NOTE = "The shared facility is simulated, and set against the formula for the firms alone."


def simulate(
    study: Study, case: str, market: PoolingMarket, metrics: Sequence[str], scale: float = 1.0
) -> list[Estimate]:
    """Simulate the best shared facility."""
    return study.simulate(case, market, metrics, round(scale * _CUSTOMERS / market.rates.sum()))


def _saving(study: Study, case: str, market: PoolingMarket) -> Estimate:
    (cost,) = simulate(study, case, market, ["total_cost"])
    return cost.scaled(-1 / float(alone_costs(market).sum()), 1.0)


def _draw(
    study: Study,
    number: int,
    axis: Axis,
    grid: Sequence[float],
    dots: Sequence[float],
    markets: Mapping[str, Callable[[float], PoolingMarket]],
    note: str = "",
) -> list[list[float]]:
    curves = {name: [sharing_benefit(at(x)) for x in grid] for name, at in markets.items()}
    seen = [
        _saving(study, f"Figure {number}, {name}, at {x:g}", at(x)).at(x)
        for name, at in markets.items()
        for x in dots
    ]
    title = f"Figure {number}: the saving by {str(axis.title).lower()}"
    series = [ZERO, *family(over(grid, curves)), *simulated(seen)]
    study.figure(f"figure-{number}", title, series, axis, _SAVING, f"{note} {_NOTE}".strip())
    return list(curves.values())


def _systems(varied: str, tenfold: str) -> dict[str, Callable[[float], PoolingMarket]]:
    """Return the paper's two systems, first come first served and then with priority."""

    def market(x: float, **others: object) -> PoolingMarket:
        return three_firm_market(**{varied: x}, **others)  # type: ignore[arg-type]

    return {
        f"{name}, system {system}": partial(market, discipline=discipline, **{tenfold: scale})
        for name, discipline in (("FCFS", "fcfs"), ("Priority", "preemptive"))
        for system, scale in ((1, 1), (2, 10))
    }


def equal_work(study: Study) -> None:
    """Figures 1 to 3."""
    study.assume("Scales run from 1 to 10, and the capacity cost from 1 to 100.")
    scales, prices = steps(1, 10, 0.5), [1, 2, 3, 5, 7, 10, 15, *steps(20, 100, 10)]
    systems, note = _systems("demand_scale", "limit_scale"), "System 2 has tenfold delay limits."
    demand = _draw(study, 1, Axis("Demand scale"), scales, (1, 4), systems, note)
    systems, note = _systems("delay_cost_scale", "demand_scale"), "System 2 has tenfold demand."
    delay = _draw(study, 2, Axis("Delay cost scale"), scales, (2, 9), systems, note)
    systems = _systems("capacity_cost", "delay_cost_scale")
    note = "System 2 has tenfold delay costs."
    price = _draw(study, 3, Axis("Capacity cost"), prices, (3, 50), systems, note)

    study.claim("Figure 1", "The saving falls as demand grows", all(map(shrinks, demand)))
    stricter = np.greater(demand[::2], demand[1::2]).all()
    study.claim("Figure 1", "Stricter limits make the saving larger", stricter)
    study.claim(
        "Figure 2", "Under FCFS the saving grows with delay costs", all(map(grows, delay[:2]))
    )
    study.claim(
        "Figure 2", "Less demand makes the saving larger", np.greater(delay[::2], delay[1::2]).all()
    )
    _dip(study, delay[2:])
    study.claim(
        "Figure 3",
        "Under FCFS the saving falls with the capacity cost",
        all(map(shrinks, price[:2])),
    )
    study.disputed_claim(
        "Figure 3",
        "Under priority the saving falls with the capacity cost",
        all(map(shrinks, price[2:])),
        "Only the ratio of delay cost to capacity cost matters, so the dip of Figure 2 recurs: in "
        "system 1 the saving is 12.1% at capacity cost 10 and 12.7% at 100.",
        [
            _priority_saving(capacity_cost=cost, delay_cost_scale=scale)
            for cost in (10, 100)
            for scale in (1, 10)
        ],
    )
    plain, ranked = np.split(np.hstack([demand, delay, price]), 2)
    source = "Figures 1 to 3"
    study.claim(source, "Priority saves at least as much as FCFS", (ranked >= plain - 1e-9).all())
    study.claim(source, "Priority adds less than FCFS saves", (ranked - plain < plain).all())


def _priority_saving(**scales: float) -> Check:
    """Compare our saving under priority with that of a linear program."""
    market = three_firm_market(discipline="preemptive", **scales)
    where = ", ".join(f"{key.replace('_', ' ')} {value:g}" for key, value in scales.items())
    return matches(f"The saving at {where}", preemptive_saving(market), sharing_benefit(market))


def _dip(study: Study, curves: Sequence[Sequence[float]]) -> None:
    """Check which of Figure 2's two curves under priority is not monotone."""
    uneven = [at for at, each in enumerate(curves, 1) if not (rises(each) or falls(each))]
    ours = ", ".join(f"system {at}" for at in uneven)
    points = [
        [_priority_saving(delay_cost_scale=scale, demand_scale=demand) for scale in (1, 5, 10)]
        for demand in (1, 10)
    ]
    reason = (
        "The saving does dip, but in the system that the caption calls 1, with the lower demand."
    )
    correction = Correction("system 1", reason, evidence=(*points[0], *points[1]))
    quantity = "Where the saving under priority is not monotone"
    study.check("Figure 2", quantity, "system 2", ours, correction=correction)


def unequal_work(study: Study) -> None:
    """Figures 4 and 5."""
    study.assume(
        "Neither caption gives the delay costs. All firms have the same one: 10, 100 or 1,000 in "
        "Figure 4, and from 10 to 1,000 along the axis of Figure 5, whose groupings are ours too."
    )
    markets = {
        f"Delay cost {cost:,}": partial(work_spread_market, delay_cost=cost)
        for cost in (10, 100, 1000)
    }
    axis = Axis("Variation of the two firms' work")
    curves = _draw(study, 4, axis, steps(0, 0.95, 0.05), (0.2, 0.9), markets)
    crosses = all(falls(each) and each[0] > 0 > each[-1] for each in curves)
    study.claim("Figure 4", "Past a threshold of variation, sharing costs more", crosses)
    steeper = grows(each[0] - each[-1] for each in curves)
    study.claim("Figure 4", "Variation matters more when delay costs are high", steeper)
    _partial_pooling(study)


def _partial_pooling(study: Study) -> None:
    def market(delay_cost: float) -> PoolingMarket:
        return replace(
            unequal_work_market([delay_cost] * 4, (2.5, 2.5, 100, 450)), capacity_cost=50
        )

    groupings = {
        "All four share": [[0, 1, 2, 3]],
        "1 + 2 and 3 + 4": [[0, 1], [2, 3]],
        "Only 1 + 2": [[0, 1], [2], [3]],
    }
    costs, dearest = [10, 25, 50, *steps(100, 1000, 100)], market(1000)
    curves = {
        name: [sharing_benefit(market(cost), groups) for cost in costs]
        for name, groups in groupings.items()
    }
    seen = []
    for name, groups in groupings.items():
        parts = [
            simulate(
                study, f"Figure 5, {name}, group {at}", dearest.among(group), ["total_cost"], 4
            )[0]
            for at, group in enumerate(groups, 1)
        ]
        total = Estimate(sum(each.mean for each in parts), sum(each.margin for each in parts))
        seen.append(total.scaled(-1 / float(alone_costs(dearest).sum()), 1.0).at(1000))
    series = [ZERO, *family(over(costs, curves)), *simulated(seen)]
    study.figure(
        "figure-5", "Figure 5: partial pooling", series, Axis("Delay cost"), _SAVING, _NOTE
    )
    everyone, pairs, _ = curves.values()
    partial_wins = np.greater(pairs, np.maximum(everyone, 0)).all()
    study.claim(
        "Figure 5", "Pooling similar firms beats pooling all, and pooling none", partial_wins
    )


def service_levels(study: Study) -> None:
    """Theorems 4.1 to 4.3, which the paper gives without numbers."""
    study.assume("The paper has no numbers for these theorems, so the two markets are ours.")
    firms = tuple(
        Firm(f"firm{size}", 10 * size, size, target)
        for size, target in ((1, 0.9), (2, 0.8), (3, 0.95))
    )
    market = PoolingMarket(5, firms, service_level="delay", deadline=0.25)
    best = solve(market, allocation="paper")
    metrics = [f"{stem}.{name}" for stem in ("cost", "service_level") for name in market.names]
    seen = simulate(study, "Targets on the delay", market, metrics)
    study.table(
        "The shares of (13) to (15)",
        [
            {
                "Firm": firm.name,
                "Alone": best.alone_costs[at],
                "Share": best.allocation.shares[at],
                "Simulated": seen[at],
                "Target": firm.target,
                "Simulated on time": seen[at + len(firms)],
            }
            for at, firm in enumerate(firms)
        ],
        "Rates 10, 20 and 30, delay costs 1, 2 and 3, capacity cost 5 and deadline 0.25.",
    )
    cheaper = best.plan.total_cost < sum(best.alone_costs)
    study.claim("Theorem 4.1", "With targets on the delay, sharing costs less", cheaper)
    study.claim("Theorem 4.2", "Those shares are in the core", best.allocation.core.in_core)

    pair = (Firm("strict", 1, 0, 0.95), Firm("lax", 50, 0))
    market = PoolingMarket(1, pair, service_level="wait", deadline=0.1)
    best = solve(market)
    (on_time,) = simulate(study, "A target on the wait", market, ["service_level.strict"])
    study.table(
        "A target on the wait empties the core",
        [
            {
                "Shared": best.plan.total_cost,
                "Alone": sum(best.alone_costs),
                "Simulated on time": on_time,
            }
        ],
        "Rates 1 and 50. The first firm wants 95% of waits under 0.1, and capacity costs 1.",
    )
    dearer = best.plan.total_cost > sum(best.alone_costs) and best.core_empty
    study.claim("Theorem 4.3", "With a target on the wait, sharing can cost more", dearer)
