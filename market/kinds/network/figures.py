"""The network's picture: profit against its size."""

from collections.abc import Iterator

import numpy as np

from analytics.charts.plot import Axis, Plot, Series
from analytics.charts.theme import BLUE, GREEN, ORANGE, RED
from analytics.theory.network import stable_sizes
from market.kinds.figures import Subject
from market.kinds.network.schema import Held, Market
from market.render.page import Figure
from policies.solvers.network import Sizing, profit_curve

_POINTS, _SLOW_POINTS = 24, 8


def pictures(subject: Subject[Market, Held]) -> Iterator[Figure]:
    """Yield the profit curve by both theories, if the network is stable at several sizes."""
    market, policy = subject.world.theory, subject.policy
    chosen, stable = policy["servers"], stable_sizes(market)
    if len(stable) < 2 or subject.details.get("outside_theory"):
        return
    sizes = _sizes(subject, stable)
    curves = [_profits(subject, sizes, "retry")]
    series = [Series("Retry-aware theory", "dashed", sizes, curves[0], BLUE)]
    if not market.patience:
        curves += [_profits(subject, sizes, "paper")]
        series.insert(0, Series("The paper's formula", "line", sizes, curves[1], ORANGE))
    left = max(min(chosen or stable[0], stable[0] - 1) - 0.5, 0)
    if stable[0] > 1:
        series.append(Series("Overloaded", "zone", [left], colour=RED, end=[stable[0] - 0.5]))
    if chosen:
        series.append(Series("The plan", "marker", [chosen], colour=GREEN))
        series += subject.simulated(chosen, "platform_profit")
    profits = Axis("Platform profit (money per time)", _limits(subject, sizes, *curves))
    plot = Plot(series, Axis("Servers", (left, max(sizes[-1], chosen) + 0.5), whole=True), profits)
    note = "Too few servers turn online customers away, and too many cost more than they save."
    yield Figure("profit-by-size", "Profit against the size of the network", plot.draw, note)


def _profits(subject: Subject[Market, Held], sizes: list[int], theory: Sizing) -> list[float]:
    world, threshold = subject.world, subject.policy["threshold"]
    curve = profit_curve(world.theory, sizes, theory, subject.held.payout, threshold)
    return [profit - world.fixed_cost for profit in curve]


def _sizes(subject: Subject[Market, Held], stable: range) -> list[int]:
    """Return stable sizes from the least to well past the best, those that were chosen included."""
    named = [subject.details.get(f"{sizing}_servers") for sizing in ("paper", "retry")]
    marked = [size for size in (subject.policy["servers"], *named) if size and size in stable]
    top = max(marked, default=stable[0])
    last = min(top + max(top - stable[0], 6, stable[0] // 10), stable[-1])
    slow = subject.policy["threshold"] > 1 and not subject.world.theory.identical(last)
    spread = np.linspace(stable[0], last, _SLOW_POINTS if slow else _POINTS).round()
    return sorted({*map(int, spread), *marked})


def _limits(
    subject: Subject[Market, Held], sizes: list[int], *curves: list[float]
) -> tuple[float, float] | None:
    """Leave out the steep losses near overload, which would flatten the peak."""
    shown = [subject.figure("platform_profit")]
    for profits in curves:
        peak = int(np.argmax(profits))
        shown += profits[peak:]
        shown += [
            at for size, at in zip(sizes, profits, strict=True) if size == subject.policy["servers"]
        ]
    known = [each for each in shown if each is not None and np.isfinite(each)]
    low, high = min(known, default=0.0), max(known, default=0.0)
    if low == high:
        return None
    floor = max(low - 1.5 * (high - low), min(low, *map(min, curves)))
    return floor - 0.05 * (high - floor), high + 0.1 * (high - floor)
