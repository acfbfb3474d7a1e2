"""The tandem paper under a given switching rule: Figures 7 to 10, 12 and 13."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from analytics.charts.plot import Axis, Series
from analytics.charts.theme import GREEN, GREY, RED
from analytics.theory.tandem import Regime, TandemMarket, evaluate, flow, willingness_to_pay
from analytics.theory.tandem.equilibria import equilibria, joining_utility
from market.commands.reproduce.charts import ZERO, Curve, family, over, simulated
from market.commands.reproduce.checks import Correction, matches
from market.commands.reproduce.study import (
    REPLICATIONS,
    Estimate,
    Study,
    grows,
    rises,
    shrinks,
    steps,
)
from market.commands.reproduce.tandem.chain import matrix_geometric_flow
from market.commands.reproduce.tandem.reference import LimitedChain

BASE = TandemMarket(first_rate=1, second_rate=1, value=30, waiting_cost=1, switching_cost=10)
NAMES: dict[Regime, str] = {"exact": "Exact-N", "limited": "N-Limited"}

_HORIZON = 100_000
_INDIFFERENCE = 1e-12  # Utility within this share of the value is rounding.
_RATE = Axis("Join rate", (0, 0.5))
_NOT_CONVEX = (
    "With batch 2 it is slightly concave in light traffic, by the paper's own method too. The "
    "whole sojourn, on which the equilibria rest, is convex."
)

Demands = dict[int, tuple[list[float], list[float]]]


def paper_market(value: float, switching_cost: float) -> TandemMarket:
    """Return the paper's market, in its units."""
    return replace(BASE, value=value, switching_cost=switching_cost)


def simulate(
    study: Study,
    case: str,
    market: TandemMarket,
    metrics: Sequence[str],
    regime: Regime,
    **held: float,
) -> list[Estimate]:
    """Simulate the best policy with the given decisions fixed."""
    case = f"{NAMES[regime]}, {case}"
    return study.simulate(case, market, metrics, _HORIZON, REPLICATIONS, regime=regime, **held)


def estimate(
    study: Study, metric: str, regime: Regime, market: TandemMarket = BASE, **keys: float
) -> Estimate:
    """Simulate one metric. ``keys`` change the market or fix decisions, and name the case."""
    case = ", ".join(f"{key.replace('_', ' ')} {value:g}" for key, value in keys.items())
    changes = {key: keys.pop(key) for key in vars(market) if key in keys}
    return simulate(study, case, replace(market, **changes), [metric], regime, **keys)[0]


def _convex(values: Sequence[float]) -> bool:
    return bool(np.all(np.diff(values, 2) >= -1e-9))


def sojourns(study: Study) -> None:
    """Figures 7 and 8."""
    study.assume("Batches 1, 2, 3, 5 and 10.")
    rates, batches = steps(0.02, 0.48, 0.01), (1, 2, 3, 5, 10)
    for number, regime in enumerate(NAMES, 7):
        flows = {batch: [flow(BASE, regime, batch, rate) for rate in rates] for batch in batches}
        first, second, total = (
            {
                f"Batch {batch}": [getattr(each, name) for each in row]
                for batch, row in flows.items()
            }
            for name in ("first_sojourn", "second_sojourn", "sojourn")
        )
        seen = [
            simulate(
                study, f"batch {batch}, join rate {rate:g}", BASE, ["sojourn"],
                regime=regime, batch=batch, join_rate=rate, price=10,
            )[0].at(rate)
            for batch in (1, 3, 10)
            for rate in (0.2, 0.4)
        ]  # fmt: skip
        source = f"Figure {number}"
        for part, curves, dots in (
            ("first", first, []),
            ("second", second, []),
            ("both", total, seen),
        ):
            where = "in the system" if dots else f"at the {part} stage"
            series = [*family(over(rates, curves)), *(simulated(dots) if dots else [])]
            time = Axis("Mean time", (0, min(1.05 * max(map(max, curves.values())), 40)))
            title = f"{source}: time {where}, {NAMES[regime]}"
            study.figure(f"figure-{number}-{part}", title, series, _RATE, time)
        trend, word = (shrinks, "falls") if regime == "exact" else (grows, "rises")
        steepens = all(grows(each) and _convex(each) for each in first.values())
        study.claim(source, "Time at the first stage rises, and is convex", steepens)
        batched = list(second.values())[1:]  # with batch 1 it is one service, at any join rate
        study.claim(source, f"Time at the second stage {word}", all(map(trend, batched)))
        statement = "Time at the second stage is convex"
        exceptions = [name for name, each in second.items() if not _convex(each)]
        if regime == "exact":
            study.claim(source, statement, not exceptions)
        else:
            by_chain = [
                matrix_geometric_flow(BASE, regime, 2, rate).second_sojourn for rate in rates
            ]
            evidence = [
                matches("The curves that are not convex", "Batch 2", ", ".join(exceptions)),
                matches("Whether batch 2 is convex by the chain", False, _convex(by_chain)),
            ]
            study.disputed_claim(source, statement, not exceptions, _NOT_CONVEX, evidence)
        study.claim(source, "The whole sojourn is convex", all(map(_convex, total.values())))


def utilities(study: Study) -> None:
    """Figures 9 and 10."""
    study.assume("Figure 10 has the market of Figure 9 at price 10, and potential rate 0.5.")
    published = {
        "exact": {10: "0 stable, positive unstable, positive stable", 29: "0 stable"},
        "limited": {10: "positive stable", 29: "0 stable"},
    }
    for letter, regime in zip("ab", NAMES, strict=True):
        for price, kinds in published[regime].items():
            ours = ", ".join(
                f"{'positive' if each.join_rate else 0} {'stable' if each.stable else 'unstable'}"
                for each in equilibria(BASE, regime, 5, price)
            )
            study.check(f"Figure 9{letter}", f"Equilibria at price {price}", kinds, ours)
        _utility(study, f"9{letter}", regime)
        _responses(study, f"10{letter}", regime)


def _equilibria(regime: Regime, scale: float, rise: float) -> list[Series]:
    """Mark the equilibria at price 10, on the line through the origin with slope ``rise``."""
    found = equilibria(BASE, regime, 5, 10)
    stable, unstable = (
        [scale * each.join_rate for each in found if each.stable == kind] for kind in (True, False)
    )
    return [
        Series("Stable", "diamond", stable, [rise * x for x in stable], GREEN),
        Series("Unstable", "ring", unstable, [rise * x for x in unstable], RED),
    ]


def _utility(study: Study, number: str, regime: Regime) -> None:
    rates = steps(0.02, 0.49, 0.005)
    curves = {
        f"Price {price}": [joining_utility(BASE, regime, 5, price, rate) for rate in rates]
        for price in (10, 29)
    }
    seen = [
        simulate(
            study, f"price {price}, join rate {rate:g}", BASE, ["customer_utility"],
            regime=regime, batch=5, price=price, join_rate=rate,
        )[0].at(rate)
        for price, rates_seen in ((10, (0.1, 0.25, 0.44)), (29, (0.2, 0.35)))
        for rate in rates_seen
    ]  # fmt: skip
    series = [ZERO, *family(over(rates, curves)), *_equilibria(regime, 1, 0), *simulated(seen)]
    title = f"Figure {number}: a joiner's utility, {NAMES[regime]}"
    study.figure(f"figure-{number}", title, series, _RATE, Axis("Utility", (-30, 20)))


def best_response(utility: float) -> float:
    """Return 1 to join, 0 to balk, and 0.5 when indifferent, where any choice is best."""
    return 0.5 if abs(utility) <= _INDIFFERENCE * BASE.value else float(utility > 0)


def _responses(study: Study, number: str, regime: Regime) -> None:
    rates = steps(0, 0.5, 0.002)
    answers = [best_response(joining_utility(BASE, regime, 5, 10, rate)) for rate in rates]
    shares = [rate / BASE.capacity for rate in rates]
    study.figure(
        f"figure-{number}",
        f"Figure {number}: the best response, {NAMES[regime]}",
        [
            Series("", "dotted", [0, 1], [0, 1], GREY),
            *family({"Best response": (shares, answers)}, "steps"),
            *_equilibria(regime, 1 / BASE.capacity, 1),
        ],
        Axis("The others' probability of joining"),
        Axis("One's own best probability"),
    )


def _demand(market: TandemMarket, regime: Regime, batch: int) -> tuple[list[float], list[float]]:
    """Return rising prices from 0, with the stable join rate of each, as far as anyone joins."""
    top = equilibria(market, regime, batch, 0)[-1].join_rate
    if not top:
        return [], []
    rates = (top * np.cos(np.linspace(0, np.pi / 2, 81)[:-1])).tolist()
    prices = [willingness_to_pay(market, regime, batch, rate) for rate in rates]
    end = int(np.argmax(prices)) + 1
    return prices[:end], rates[:end]


def prices(study: Study) -> None:
    """Figures 12 and 13."""
    panels = {"exact": (12, 30, range(3, 7)), "limited": (13, 25, range(3, 11))}
    for regime in NAMES:
        number, dear, peaked = panels[regime]
        demands = {batch: _demand(paper_market(20, 1), regime, batch) for batch in range(1, 11)}
        _demand_figure(study, number, regime, demands)
        _profit_figure(study, f"{number}b", regime, 1, demands)
        found = _profit_figure(study, f"{number}c", regime, dear, demands)
        published, ours = (", ".join(map(str, each)) for each in (peaked, found))
        quantity = "Batches whose profit has a peak in price"
        correction = None
        if regime == "limited":
            correction = _small_peak_correction(paper_market(20, dear), demands[2][1])
        study.check(f"Figure {number}c", quantity, published, ours, correction=correction)


def _small_peak_correction(market: TandemMarket, rates: Sequence[float]) -> Correction:
    """Add batch 2 to Figure 13c's list, if the chain too shows a small peak along these rates."""
    profits = [LimitedChain(market, 2).profit(rate) for rate in rates]
    height = float(np.max(np.maximum.accumulate(profits) - profits))
    return Correction(
        "2, 3, 4, 5, 6, 7, 8, 9, 10",
        "Batch 2 has a peak too, near price 16, but under 0.01 high, which no chart shows.",
        evidence=(matches("Whether the chain has that peak", True, 1e-6 < height < 0.01),),
    )


def _to_zero(prices: list[float], heights: list[float]) -> Curve:
    """Continue a curve past the highest price, where nobody joins."""
    return [*prices, prices[-1] + 1e-3 if prices else 0.0, 20.0], [*heights, 0.0, 0.0]


def _demand_figure(study: Study, number: int, regime: Regime, demands: Demands) -> None:
    curves = {f"N = {batch}": _to_zero(*demand) for batch, demand in demands.items()}
    seen = [
        estimate(study, "join_rate", regime, paper_market(20, 1), batch=3, price=price).at(price)
        for price in (4, 10)
    ]
    title = f"Figure {number}a: join rate by price, {NAMES[regime]}"
    axes = Axis("Price", (0, 20)), Axis("Join rate", zero=True)
    series = [*family(curves), *simulated(seen)]
    study.figure(f"figure-{number}a", title, series, *axes, "Batch 3 is simulated.")
    last = [rates[-1] for batch, (_, rates) in demands.items() if batch > 1 and rates]
    if regime == "exact":
        study.claim("Figure 12a", "Above batch 1, demand falls off a cliff", min(last) > 0.1)
    else:
        study.claim("Figure 13a", "Demand falls to 0 without a jump", max(last) < 0.01)


def _profit_figure(
    study: Study, number: str, regime: Regime, cost: float, demands: Demands
) -> list[int]:
    """Draw profit by price, and return the batches for which it turns down before the end."""
    market = paper_market(20, cost)
    profits = {
        batch: [
            evaluate(market, regime, batch, *point).profit for point in zip(*demand, strict=True)
        ]
        for batch, demand in demands.items()
    }
    curves = {f"N = {batch}": _to_zero(demands[batch][0], row) for batch, row in profits.items()}
    seen = [
        estimate(study, "profit", regime, market, batch=3, price=at, switching_cost=cost).at(at)
        for at in (4, 10)
    ]
    title = f"Figure {number}: profit by price at switching cost {cost}, {NAMES[regime]}"
    series, axes = [*family(curves), *simulated(seen)], (Axis("Price", (0, 20)), Axis("Profit"))
    study.figure(f"figure-{number}", title, series, *axes, "Batch 3 is simulated.")
    return [batch for batch, row in profits.items() if not rises(row)]
