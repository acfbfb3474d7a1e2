"""Two policies that have met the same customers, side by side."""

import math
from dataclasses import dataclass

import numpy as np

from analytics.estimation import divide, t_quantile
from market.base.units import objective_in_words
from market.base.wording import as_clause
from market.dashboard.alerts import alerts
from market.dashboard.watch import Watch

POLICIES = ("Policy A", "Policy B")
BATCHES = 10
_LEAST_PERIODS = 2 * BATCHES


@dataclass(frozen=True)
class Difference:
    """One metric under both policies, since the start or, in a steady market, the last move.

    Attributes:
        half_width: Of the 95% interval of ``second - first``; NaN where there is none.
    """

    metric: str
    first: float
    second: float
    half_width: float


def settled(*watches: Watch) -> bool:
    """Return whether only the user moves anything, so that the periods since then are alike."""
    return all(watch.steady for watch in watches)


def differences(first: Watch, second: Watch) -> list[Difference]:
    """Return every metric that both follow. A steady market's intervals are by paired batches."""
    steady, found = settled(first, second), []
    since = max(first.periods_before_change, second.periods_before_change)
    periods = slice(since, min(first.periods, second.periods))
    paired = steady and periods.stop - since >= _LEAST_PERIODS
    figures = [each.figures if steady else each.model.metrics for each in (first, second)]
    for name in (each for each in first.names if each in second.names):
        half_width = math.nan
        if paired:
            gaps = _batches(second, name, periods) - _batches(first, name, periods)
            half_width = float(t_quantile(BATCHES) * gaps.std(ddof=1) / math.sqrt(BATCHES))
        found.append(Difference(name, figures[0][name], figures[1][name], half_width))
    return found


def _batches(watch: Watch, name: str, periods: slice) -> np.ndarray:
    starts = np.linspace(0, periods.stop - periods.start, BATCHES + 1).astype(int)[:-1]
    sums = watch.period_sums().ratios[periods, :, watch.model.layout.columns[name]]
    grown = np.add.reduceat(sums, starts)
    return divide(grown[:, 0], grown[:, 1])


def leader(first: Watch, second: Watch, found: list[Difference]) -> str:
    """Return which of two running policies is ahead so far, and what goes wrong under each."""
    spec = first.model.spec
    own = next((each for each in found if each.metric == spec.objective), None)
    if own is None or math.isnan(gain := spec.sign * (own.second - own.first)):
        return ""
    lead = f"{POLICIES[gain > 0]} is ahead by {objective_in_words(abs(gain))} so far"
    if not gain:
        lead = "The two policies have done exactly as well so far"
    elif not abs(gain) > own.half_width:  # which is so too if there is no interval
        lead += ", which may be chance"
    troubles = [
        f"under {name}, {as_clause(alert)}"
        for name, watch in zip(POLICIES, (first, second), strict=True)
        for alert in list(alerts(watch, with_notes=False))[:1]
    ]
    return f"{lead}; but {'; '.join(troubles)}." if troubles else f"{lead}."
