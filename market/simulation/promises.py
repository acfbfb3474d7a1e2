"""Whether promises are kept: by one figure in a steady market, and in every period if it moves.

A promise is kept only if exact theory, or the whole 95% interval of its figure, says so.
"""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from analytics.cohorts import CohortSums
from analytics.distributions import Floats
from analytics.estimation import Estimates, score_band, t_quantile, wilson
from market.base.labels import code, promise_in_words
from market.base.units import (
    figure_of,
    when,
)
from market.base.wording import as_sentence
from market.schema.promises import Promise
from market.simulation.entries import MissEntry, PromiseEntry
from policies.layout import Layout

Status = Literal["kept", "unclear", "broken", "unknown"]
# Theory's exact figures by metric. If the market moves, each is an array of one for each period.
Exact = Mapping[str, float | Floats]

ROUNDING = 1e-7  # of a limit, by which a figure may pass it
_LONGEST_SPELL = 50  # periods that are tested together
_FEW_CUSTOMERS = 30
_NOTABLE_LOSS = 0.01
# A run adds replications until a verdict would stand with an interval so many times as wide. If it
# stopped at the first 95% interval that cleared the limit, each look would add a chance of error.
_WIDER = 1.5


@dataclass(frozen=True)
class Miss:
    """A period whose figure is on the wrong side of the limit that held in it."""

    time: float
    figure: float
    promise: Promise

    def to_dict(self) -> MissEntry:
        return {"time": self.time, "figure": self.figure, "limit": self.promise.limit}

    def __str__(self) -> str:
        return f"{figure_of(self.promise.metric, self.figure)} in the period from {when(self.time)}"


@dataclass(frozen=True)
class PromiseVerdict:
    """Whether one promise was kept, with the evidence.

    Attributes:
        status: ``kept`` or ``broken`` if exact theory or the whole interval says so, ``unclear`` if
            an interval contains the limit, and ``unknown`` if there is no figure.
        figure: The metric over the whole run, or theory's exact figure.
        reason: Why there is no figure, or why more replications would not settle it.
        first: In a market that moves, the period in which it first breaks.
        worst: The period in which it is missed by the most.
        missed: In how many periods it is missed, of the ``periods`` in which it applies.
        limit_moves: Whether its limit differs between periods. ``promise`` is then as it stood
            when it first broke, or else when it was missed by the most.
        close: Whether a figure is so near its limit that more replications may change the status.
        by_period: For each period in which it applies, the miss as a share of the limit, and the
            standard error of that. The miss is 1 if all who came left unserved.
    """

    promise: Promise
    status: Status
    figure: float = math.nan
    reason: str | None = None
    first: Miss | None = None
    worst: Miss | None = None
    missed: int = 0
    periods: int = 0
    limit_moves: bool = False
    close: bool = False
    by_period: Mapping[int, tuple[float, float]] = field(default_factory=dict, compare=False)

    @property
    def shortfall(self) -> float:
        """The worst miss, as a share of the limit: 0 if it is kept, infinite with no figure."""
        if self.status == "unknown":
            return math.inf
        if self.status == "kept" or (self.periods and not self.missed):
            return 0.0
        worst = self.worst or Miss(0.0, self.figure, self.promise)
        return max(relative_miss(worst.promise, worst.figure), 0.0)

    def to_dict(self) -> PromiseEntry:
        entry: PromiseEntry = {
            "promise": str(self.promise),
            "metric": self.promise.metric,
            "status": self.status,
            "figure": self.figure,
            "reason": self.reason,
        }
        if self.periods:
            entry["first_break"] = self.first.to_dict() if self.first else None
            entry["worst_period"] = self.worst.to_dict() if self.worst else None
            entry["periods_missed"] = self.missed
        return entry

    @property
    def _figure(self) -> str:
        return figure_of(self.promise.metric, self.figure)

    def clause(self) -> str:
        """Return the verdict as a short clause, for a first sentence."""
        if self.first:
            promise = promise_in_words(self.first.promise)
            return f"the promise of {promise} first breaks at {when(self.first.time)}"
        told = {
            "broken": f"is broken, with {self._figure}",
            "unknown": "cannot be called kept",
            "unclear": "is not settled" + ", and may be broken" * (self.shortfall > 0),
            "kept": "is kept",
        }
        return f"the promise of {promise_in_words(self.promise)} {told[self.status]}"

    def warning(self) -> str:
        """Return the warning for a promise that is not shown to be kept, with its figures."""
        promise = promise_in_words(self.promise)
        if self.status == "unknown":
            return f"The promise of {promise} cannot be called kept: {self.reason}."
        broken = self.status == "broken"
        outcome = "broken" if broken else "not settled"
        told = f"The promise of {promise} is {outcome}"
        if self.worst is None:
            told += f", with {self._figure} over the run."
        else:
            told += f". It is missed in {self.missed:,} of {self.periods:,} periods, at worst with "
            if self.limit_moves:
                limit = figure_of(self.promise.metric, self.worst.promise.limit)
                told += f"{self.worst}, when its limit was {limit}."
            else:
                told += f"{self.worst}. Over the whole run the figure is {self._figure}."
        if broken:
            return told
        if self.reason:
            return f"{told} {as_sentence(self.reason)}"
        doubt = f"A 95% interval{' of some period' * bool(self.periods)} reaches across the limit"
        return f"{told} {doubt}. Leave more room, or raise run.replications."


def relative_miss(promise: Promise, figure: float, margin: float = 0.0) -> float:
    """Return by what share of its limit a figure misses a promise, after allowing it ``margin``.

    It is at most zero if the promise is kept, and infinite if there is no figure.
    """
    if math.isnan(figure):
        return math.inf
    excess = promise.excess(figure) - float(np.nan_to_num(margin))
    return float(excess) / (abs(promise.limit) or 1.0) - ROUNDING


def judge_figure(promise: Promise, figure: float, margin: float = 0.0) -> PromiseVerdict:
    """Judge a promise in a steady market.

    ``margin`` is the half-width of the figure's 95% interval: zero if the figure is exact, and NaN
    if there is no interval. A miss is then taken as it is, and nothing is shown to be kept.
    """
    if math.isnan(figure):
        return PromiseVerdict(promise, "unknown", reason="nobody was seen whom it is about")

    def status(reach: float) -> Status:
        if relative_miss(promise, figure, reach) > 0:
            return "broken"
        within = not math.isnan(reach) and relative_miss(promise, figure, -reach) <= 0
        return "kept" if within else "unclear"

    return PromiseVerdict(
        promise, status(margin), figure, close=status(_WIDER * margin) == "unclear"
    )


@dataclass(frozen=True)
class PeriodFigures:
    """Every metric of a run that moves.

    Attributes:
        ends: When each period ends.
        by_period: A row for each period and a column for each of the layout's metrics.
        cohorts: What is known of each period's arrivals, in all replications together.
        overall: The same metrics over the whole run.
        cut_short: Whether the run stopped before its horizon.
        exact: Theory's exact figure for each period, by metric; NaN where it has none.
    """

    layout: Layout
    ends: Floats
    by_period: Estimates
    cohorts: CohortSums
    overall: Estimates
    cut_short: bool = False
    exact: Exact = field(default_factory=dict)

    def start(self, period: int) -> float:
        return float(self.ends[period - 1]) if period else 0.0


def judge_periods(
    promised: Sequence[Sequence[Promise]], figures: PeriodFigures
) -> list[PromiseVerdict]:
    """Judge each promise over all periods, given the promises in force in each.

    The 5% chance of a false alarm is divided among all promises and periods (Bonferroni).
    """
    histories: dict[tuple[str, bool, int], dict[int, Promise]] = {}
    for period, promises in enumerate(promised):
        seen: Counter[tuple[str, bool]] = Counter()
        for promise in promises:
            side = promise.metric, promise.at_most is None
            seen[side] += 1
            histories.setdefault((*side, seen[side]), {})[period] = promise
    tail = 0.05 / max(sum(map(len, promised)), 1)
    return [_judge_history(each, figures, tail, len(histories)) for each in histories.values()]


def _judge_history(
    history: dict[int, Promise], figures: PeriodFigures, tail: float, promises: int
) -> PromiseVerdict:
    """Judge one promise, given its form in each period in which it applies.

    ``tail`` is the chance of a false alarm in one period, and ``promises`` how many the run has.
    """
    promise = next(iter(history.values()))
    at = figures.layout.columns[promise.metric]
    if figures.layout.metrics[at].at_end:
        history = dict([max(history.items())])
    periods = list(history)
    values, joiners = figures.by_period.mean[periods, at], figures.cohorts.joiners[periods, at]
    limits = np.array([each.limit for each in history.values()])
    exact = np.broadcast_to(figures.exact.get(promise.metric, np.nan), len(figures.ends))[periods]
    values = np.where(np.isnan(exact), values, exact)
    if promise.at_most is not None and figures.layout.metrics[at].so_far:
        least = figures.cohorts.so_far[periods, at]  # with those who still wait at the end
        values = np.where(least > limits, np.fmax(values, least), values)
    sizes = np.where(limits, np.abs(limits), 1.0)
    side = 1 if promise.at_least is None else -1
    excess = (values - limits) * side - ROUNDING * sizes
    simulated = (values != exact) & ~np.isnan(values)
    errors = np.where(simulated, _errors(figures, at, periods, limits), 0.0)
    missed, overall = np.flatnonzero(excess > 0), float(figures.overall.mean[at])

    def miss(place: int) -> Miss:
        period = periods[place]
        return Miss(figures.start(period), float(values[place]), history[period])

    first = _first_break(excess, errors, figures.by_period.units, tail)
    if first is None and missed.size and not math.isnan(overall):  # many slight misses add up
        usual = float(np.average(limits, weights=joiners if joiners.any() else None))
        margin = figures.overall.error[at] * t_quantile(figures.overall.units, 0.05 / promises)
        first = int(missed[0]) if (overall - usual) * side > margin else None
    reason = _why_unknown(figures, values, at, periods)

    def reaches_limit(widening: float) -> bool:
        low, high = _interval(figures, at, periods, errors, widening)
        inside = ((high if side > 0 else low) - limits) * side <= ROUNDING * sizes
        return bool(missed.size or (simulated & ~inside).any())

    status: Status = "unknown" if reason else "unclear" if reaches_limit(1.0) else "kept"
    broke = None if first is None else miss(first)
    worst = miss(int(missed[(excess / sizes)[missed].argmax()])) if missed.size else None
    blank = np.where((figures.cohorts.gone[periods, at] > 0) | figures.cut_short, 1.0, -1.0)
    shares, spreads = (
        np.where(np.isnan(excess), blank, excess / sizes),
        np.nan_to_num(errors / sizes),
    )
    return PromiseVerdict(
        next((each.promise for each in (broke, worst) if each), promise),
        "broken" if broke else status,
        overall,
        reason=None if broke else reason,
        first=broke,
        worst=worst,
        missed=len(missed),
        periods=len(periods),
        limit_moves=bool(np.ptp(limits)),
        close=not (broke or reason) and reaches_limit(_WIDER),
        by_period=dict(
            zip(periods, zip(shares.tolist(), spreads.tolist(), strict=True), strict=True)
        ),
    )


def _errors(figures: PeriodFigures, at: int, periods: list[int], limits: Floats) -> Floats:
    """Return each period's standard error, with a floor where the period has few customers.

    A few customers who happened to fare alike would otherwise give an error near zero.
    """
    metric, joiners = figures.layout.metrics[at], figures.cohorts.joiners[periods, at]
    spread = np.sqrt(np.clip(limits * (1 - limits), 0, 1)) if metric.fraction else np.abs(limits)
    if metric.of_replications:
        return spread / math.sqrt(figures.by_period.units)
    few = metric.by_arrival & (joiners < _FEW_CUSTOMERS)
    least = few * spread / np.sqrt(np.maximum(joiners, 1))
    return np.maximum(figures.by_period.error[periods, at], least)


def _interval(
    figures: PeriodFigures, at: int, periods: list[int], errors: Floats, widening: float
) -> tuple[Floats, Floats]:
    """Return each period's 95% interval, made so many times as wide. One replication gives NaN.

    It holds both Student's interval and the score interval, which allows for skewed figures. A
    share is also known no better than if each of its customers were an independent trial.
    """
    metric, mean = figures.layout.metrics[at], figures.by_period.mean[periods, at]
    reach = widening * errors * t_quantile(figures.by_period.units)
    bands = [(mean - reach, mean + reach)]
    if not metric.signed:
        half_width = widening * figures.by_period.half_width[periods, at]
        bands.append(score_band(mean, half_width, metric.fraction))
    if metric.fraction and metric.by_arrival:
        trials = np.maximum(figures.cohorts.joiners[periods, at], 1)
        bands.append(wilson(mean, (1.96 * widening) ** 2 / trials))
    lows, highs = zip(*bands, strict=True)
    return np.min(lows, axis=0), np.max(highs, axis=0)


def _why_unknown(figures: PeriodFigures, values: Floats, at: int, periods: list[int]) -> str | None:
    """Return why a promise cannot be judged, or None if it can.

    A period with no figure is harmless if its customers are still waiting when the run ends.
    """
    if figures.cut_short:
        return "the run was cut short"
    undefined = np.isnan(values)
    if (blank := np.flatnonzero(undefined & (figures.cohorts.gone[periods, at] > 0))).size:
        more = f", or in {len(blank) - 1:,} more" if len(blank) > 1 else ""
        time = when(figures.start(periods[blank[0]]))
        return f"nobody was served of those who came in the period from {time}{more}"
    return "nobody was seen whom it is about" if undefined.all() else None


def _first_break(excess: Floats, errors: Floats, units: int, tail: float) -> int | None:
    """Return the start of the first spell of misses that chance does not explain.

    Each miss is tested alone, and with its spell so far, in which two periods count as one. A
    single replication has no error, so its figures are taken as they are.
    """
    start = 0
    for period in np.flatnonzero(excess > 0).tolist():
        start = start if period and excess[period - 1] > 0 else period
        for first in (period, max(start, period + 1 - _LONGEST_SPELL)):
            misses = slice(first, period + 1)
            weight = max((period + 1 - first) // 2, 1)
            margin = t_quantile((units - 1) * weight + 1, tail) * errors[misses].mean()
            if excess[misses].mean() > np.nan_to_num(margin) / weight**0.5:
                return start
    return None


def loss_warnings(
    promises: Iterable[Promise], figures: Mapping[str, float], layout: Layout
) -> list[str]:
    """Warn of promises that count only the served, where others give up or are turned away."""
    counterparts = {
        name: (served.service_level, metric.name)
        for metric in layout.metrics
        if (served := metric.of_served)
        for name in (served.wait, served.sojourn, served.service_level)
    }
    warnings = []
    for promise in (each for each in promises if each.metric in counterparts):
        of_served, of_all = counterparts[promise.metric]
        level, on_time = figures.get(of_served, math.nan), figures.get(of_all, math.nan)
        if not on_time < level * (1 - _NOTABLE_LOSS):
            continue
        share = 1 - on_time / level
        lost = (
            f"The promise of {promise_in_words(promise)} counts only those who are served, and "
            f"{share:.0%} are not"
        )
        if promise.metric == of_served:
            warnings.append(
                f"{lost}: the service level is {level:.1%}, but only {on_time:.1%} of all "
                f"who come are served on time. Promise {code(of_all)} to count everyone."
            )
        else:
            warnings.append(f"{lost}. Add a promise on {code(of_all)} to count everyone.")
    return warnings
