"""The surplus market's picture: the two waits that priority can trade, and the contract."""

import math
from collections.abc import Iterator

from analytics.charts.plot import Axis, Plot, Series
from analytics.charts.theme import GREEN, GREY, ORANGE, RED
from analytics.theory.surplus import SurplusPolicy, admitted_rate, mean_waits, wait_frontier
from market.base.units import lasting, price
from market.base.wording import number
from market.kinds.figures import Subject
from market.kinds.surplus.schema import Held, Market
from market.render.page import Figure


def pictures(subject: Subject[Market, Held]) -> Iterator[Figure]:
    """Yield the frontier, if capacity is sold and the server is stable."""
    market, policy = subject.world.theory, subject.policy
    terms = ("secondary_rate", "priority_ratio", "price", "promised_wait")
    rate = admitted_rate(market, SurplusPolicy(*(policy[each] for each in terms)))
    frontier = wait_frontier(market, rate)
    primary = [waits.primary for _, waits in frontier]
    secondary = [waits.secondary for _, waits in frontier]
    ratios = [f"priority ratio {number(ratio)}" for ratio, _ in frontier]
    fair, chosen = (mean_waits(market, rate, ratio) for ratio in (1.0, policy["priority_ratio"]))
    contract = f"priority ratio {number(policy['priority_ratio'])}, price {price(policy['price'])}"
    width, limit = primary[-1] - primary[0], market.primary_wait_limit
    seen = subject.figure("primary_wait")
    across = [*primary, *([seen] if seen is not None and math.isfinite(seen) else [])]
    left, right = min(across) - 0.08 * width, max(across) + 0.08 * width
    left = min(left, max(limit, left - width))
    series = [
        Series("Possible waits", "line", primary, secondary, ORANGE, notes=ratios),
        Series(
            "", "dot", primary[:1], secondary[:1], GREY, labels=["primaries first"], side="right"
        ),
        Series(
            "", "dot", primary[-1:], secondary[-1:], GREY, labels=["secondaries first"], side="left"
        ),
        Series("First come, first served", "square", [fair.primary], [fair.secondary], GREY),
        Series(
            "The contract", "ring", [chosen.primary], [chosen.secondary], GREEN, notes=[contract]
        ),
        *subject.simulated(seen, "secondary_wait"),
    ]
    if limit < right:
        series.insert(
            0, Series("Promise broken", "zone", [max(limit, left)], colour=RED, end=[right])
        )
    top = 1.12 * max(secondary[0], subject.metrics.get("secondary_wait", {}).get("ci_high") or 0.0)
    axes = Axis("Primary wait (time)", (left, right)), Axis("Secondary wait (time)", (0, top))
    note = (
        "Priority moves waiting from one class to the other along this line. Primary customers "
        f"were promised a mean wait of {lasting(limit, '')}."
    )
    yield Figure("frontier", "The trade between the two waits", Plot(series, *axes).draw, note)
