"""The findings of a stress test as clauses, for its sentences and its tables."""

import math

from analytics.estimation import Estimate
from market.base.labels import promise_in_words
from market.base.units import lasting, with_unit
from market.commands.stress.summary import (
    BreakingPoint,
    Condition,
    MovingWorld,
    Share,
    SobolIndex,
    StressSummary,
)
from market.experiments.factors import HEAVY_TAILS, SCALED, factor_term
from market.kinds import find_kind

_BREACHES = {
    "loss": "it loses money",
    "running_out": "it runs out of cash",
    "overload": "it is overloaded",
    "collapse": "it earns next to nothing",
}
# How an older folder's worlds differ from the forecast, above it and below it.
_FORECAST_ERRORS = {
    "pace": ("growth is {:.0%} faster", "growth is {:.0%} slower"),
    "level": ("demand is {:.0%} higher", "demand is {:.0%} lower"),
}


def percent(share: float | None) -> str:
    """Return a percentage that is 0% or 100% only if the share is exactly that."""
    if share is None:
        return "–"
    return f"{share:.2%}" if 0 < min(share, 1 - share) <= 0.005 else f"{share:.0%}"


def margin(share: Share) -> str:
    """Return the interval of a share of the worlds."""
    return f"{percent(share['ci_low'])} to {percent(share['ci_high'])}"


def planned_result(summary: StressSummary) -> Estimate:
    """Return the baseline's result with its interval, which has no width if it is not known."""
    mean, reach = summary["planned"]["result"], summary["planned"]["margin"] or 0.0
    mean = math.nan if mean is None else mean
    return {"mean": mean, "ci_low": mean - reach, "ci_high": mean + reach}


def breach(summary: StressSummary, kind: str, promise: str | None = None) -> str:
    """Return a way to fail as a clause, naming the ``promise`` if it is known."""
    if kind == "regret":
        return f"another policy would do over {100 * summary['tolerance']:g}% better"
    if kind != "promise":
        return _BREACHES.get(kind) or find_kind(summary["kind"]).audits[kind][1]
    if not summary["promises_assumed"]:
        if not promise and len(summary["promises"]) == 1:
            promise = summary["promises"][0]["promise"]
        return (
            f"it breaks its promise of {promise_in_words(promise)}"
            if promise
            else "it breaks a promise"
        )
    if not promise:
        return "service is over a quarter worse than planned"
    worse = promise_in_words(promise).replace("at least ", "under ").replace("at most ", "over ")
    return f"service worsens to {worse}"


def value_of(factor: str, value: float) -> str:
    """Return a factor's value with its unit."""
    if factor == HEAVY_TAILS:
        return "yes" if value >= 0.5 else "no"
    if factor.endswith(SCALED):
        return f"{value:.0%} of the stated"
    return with_unit(factor_term(factor), value, 3)


def supposing(factor: str, value: float, change: float | None = None) -> str:
    """Return "the price is 11% lower, at $8", as it follows an "if"."""
    if factor == HEAVY_TAILS:
        return "service times have a heavy tail"
    subject = f"the {factor_term(factor).name} is"
    if not change:
        return f"{subject} {value_of(factor, value)}"
    size = f"{abs(change):.0%}" if abs(change) >= 0.1 else f"{abs(change):.1%}"
    size = "slightly" if size == "0.0%" else size
    told = f"{subject} {size} {'higher' if change > 0 else 'lower'}"
    return told if factor.endswith(SCALED) else f"{told} ({value_of(factor, value)})"


def breaking_point(summary: StressSummary, point: BreakingPoint) -> str:
    """Return "if the price is 11% lower, it loses money"."""
    condition = supposing(point["factor"], point["value"], point["change"])
    return f"if {condition}, {breach(summary, point['breach'], point['promise'])}"


def distinct_points(summary: StressSummary) -> list[BreakingPoint]:
    """Return the breaking points, but for a collapse that is the last step before a loss."""

    def side(point: BreakingPoint) -> tuple[str, bool]:
        return point["factor"], point["value"] > point["planned"]

    points = summary["breaking_points"]
    losing = {side(each) for each in points if each["breach"] == "loss"}
    return [each for each in points if each["breach"] != "collapse" or side(each) not in losing]


def condition(summary: StressSummary, found: Condition) -> str:
    """Return "the churn is over 0.01 per day", without a side that is the end of the range."""
    key, low, high = found["key"], found["low"], found["high"]
    span = next(each for each in summary["ranges"] if each["factor"] == key)
    if key == HEAVY_TAILS:
        return f"service times have a {'heavy' if low else 'light'} tail"
    sides = [f"over {value_of(key, low)}"] * (low != span["low"])
    sides += [f"under {value_of(key, high)}"] * (high != span["high"])
    return f"the {factor_term(key).name} is {' but '.join(sides)}"


def moving_world(world: MovingWorld) -> str:
    """Return how a run differs from the plan, as in "hiring is late by 2 days"."""
    error, by = world["error"], world["by"]
    if error == "none":
        return "all is as planned"
    if error == "hiring":
        return f"hiring is late by {lasting(by, '')}"
    if error == "timing":
        return f"demand moves {'earlier' if by > 0 else 'later'} by {lasting(abs(by))}"
    return _FORECAST_ERRORS[error][by < 0].format(abs(by))


def leading_indices(summary: StressSummary) -> tuple[str, list[SobolIndex]]:
    """Return "regret" and its Sobol indices that are not zero; or else those of the "result"."""
    found = {of: [x for x in rows if x["total"]] for of, rows in summary["sensitivity"].items()}
    return ("regret", found["regret"]) if found["regret"] else ("result", found["result"])
