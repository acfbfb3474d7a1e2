"""The tandem's picture: the utility of joining, its equilibria, and how learners moved."""

from collections.abc import Iterator

import numpy as np

from analytics.charts.plot import Axis, Plot, Series
from analytics.charts.theme import BLUE, GREEN, GREY, INK, ORANGE, RED
from analytics.charts.timeline import thinned
from analytics.theory.tandem.equilibria import equilibria, joining_utility
from market.base.units import when
from market.kinds.figures import Subject
from market.kinds.tandem.schema import Held, Market
from market.render.page import Figure

_POINTS, _SLOW_POINTS, _LARGE_BATCH = 60, 16, 100


def pictures(subject: Subject[Market, Held]) -> Iterator[Figure]:
    """Yield a joiner's utility against the rate at which the others join."""
    market, policy = subject.world.theory, subject.policy
    rule = policy["regime"], policy["batch"], policy["price"]
    found = equilibria(market, *rule)
    points = _SLOW_POINTS if policy["batch"] > _LARGE_BATCH else _POINTS
    # The curve bends most near its two ends, so the rates lie closest there.
    spread = market.capacity * (1 - np.cos(np.linspace(0, np.pi, points + 2)[1:-1])) / 2
    rates = sorted({*spread.tolist(), *(each.join_rate for each in found if each.join_rate)})
    utility = {rate: joining_utility(market, *rule, rate) for rate in rates}
    peak = max(utility.values())
    reach = max(abs(peak), 0.1 * market.value) or 1.0
    low, high = min(peak, 0.0) - 1.5 * reach, max(peak, 0.0) + 0.4 * reach
    if (seen := subject.figure("customer_utility")) is not None and np.isfinite(seen):
        low, high = min(low, seen - 0.2 * reach), max(high, seen + 0.2 * reach)
    series = [
        Series("", "level", y=[0.0], colour=GREY),
        Series("Utility of joining", "line", rates, list(utility.values()), ORANGE),
        *_path(subject, low, high),
    ]
    for stable in (True, False):
        at = [each.join_rate for each in found if each.stable == stable]
        heights = [utility.get(rate, 0.0) for rate in at]
        if stable:
            series.append(Series("Stable equilibrium", "diamond", at, heights, GREEN))
        else:
            series.append(Series("Tipping point", "ring", at, heights, RED))
    if (rate := subject.figure("join_rate")) is not None and rate <= market.capacity:
        series += subject.simulated(rate, "customer_utility")
    rate_axis = Axis("Joining rate (customers per time)", (0, market.capacity))
    plot = Plot(series, rate_axis, Axis("Net benefit per customer (money)", (low, high)))
    note = "More join where the curve is above zero, and fewer where it is below."
    if subject.timeline is not None:
        note += " The curve is that of the opening price and market."
    yield Figure("utility", "What joining is worth, and where it settles", plot.draw, note)


def _path(subject: Subject[Market, Held], low: float, high: float) -> list[Series]:
    """Return the periods of a market that moves. One that is off the scale lies on its edge."""
    if subject.timeline is None:
        return []
    seen = thinned(subject.timeline[["time", "join_rate", "customer_utility"]]).dropna()
    rates = seen["join_rate"].clip(upper=subject.world.theory.capacity).tolist()
    utility = seen["customer_utility"].clip(low, high).tolist()
    times = [f"at {when(time)}" for time in seen["time"]]
    if not times:
        return []
    return [
        Series("The joiners' path", "path", rates, utility, BLUE, notes=times),
        Series("", "ring", rates[:1], utility[:1], INK, labels=["start"]),
        Series("", "dot", rates[-1:], utility[-1:], INK, labels=["end"], side="below"),
    ]
