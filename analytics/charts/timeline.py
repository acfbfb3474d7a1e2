"""Charts of metrics and decisions over time."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from analytics.charts.plot import Axis, Plot, Series
from analytics.charts.theme import GREEN, INK, PREDICTED, PURPLE, RED, SIMULATED

MOST_POINTS = 250
HEIGHT = 190
TIME_AXIS = Axis("Time", zero=True)
_MOST_MARKS = 60
_HEADROOM = 0.4  # how far a prediction may stretch the axis, against the simulated range


def stride(periods: int) -> int:
    """Return how many periods make one point of a chart."""
    return max(-(-periods // MOST_POINTS), 1)


def thinned(frame: pd.DataFrame) -> pd.DataFrame:
    """Return a timeline with neighbouring periods averaged, if it has too many to draw."""
    values, step = frame.to_numpy(float, na_value=np.nan), stride(len(frame))
    finite = pd.DataFrame(np.where(np.isfinite(values), values, np.nan), columns=frame.columns)
    return finite.groupby(np.arange(len(frame)) // step).mean() if step > 1 else finite


def decision_marks(decisions: Sequence[tuple[float, str]]) -> Series:
    """Return marks along the time axis. Of very many, each mark stands for its neighbours too."""
    span = max((time for time, _ in decisions), default=0.0) or 1.0
    slots: dict[int, list[tuple[float, str]]] = {}
    for time, what in decisions:
        slots.setdefault(round(time / span * _MOST_MARKS), []).append((time, what))
    notes = [
        each[0][1] + (f" (and {len(each) - 1:,} more)" if each[1:] else "")
        for each in slots.values()
    ]
    times = [each[0][0] for each in slots.values()]
    return Series("Decision", "rug", times, colour=INK, notes=notes)


def metric_timeline(
    frame: pd.DataFrame,
    title: str,
    *,
    promised: Sequence[float] = (),
    decisions: Sequence[tuple[float, str]] = (),
) -> Plot:
    """Return one metric by period.

    Args:
        frame: The columns time, mean, low and high, and perhaps predicted.
        title: The metric and its unit.
        promised: Limits that it is meant to keep.
        decisions: When something was decided, and what.
    """
    columns = dict(zip(frame.columns, thinned(frame).to_numpy().T, strict=True))
    time, mean, low, high = (columns[each] for each in ("time", "mean", "low", "high"))
    predicted = columns.get("predicted", np.empty(0))
    series = [
        Series("Simulated", "line" if np.isfinite(mean).sum() > 1 else "dot", time, mean),
        Series("95% band", "band", time, low, SIMULATED, high),
        Series("Predicted", "dashed", time if len(predicted) else (), predicted, PREDICTED),
        Series("Promised", "level", y=promised, colour=RED),
        decision_marks(decisions),
    ]
    seen = np.concatenate([mean, low, high, promised])
    return Plot(series, TIME_AXIS, Axis(title, _limits(seen, predicted)), HEIGHT)


def _limits(seen: np.ndarray, predicted: np.ndarray) -> tuple[float, float] | None:
    """Return axis limits that clip a prediction which diverges near overload, or None."""
    seen, predicted = seen[np.isfinite(seen)], predicted[np.isfinite(predicted)]
    if not (seen.size and predicted.size):
        return None
    usual = np.append(seen, np.median(predicted))
    low, high = usual.min(), usual.max()
    least, most = low - _HEADROOM * (high - low), high + _HEADROOM * (high - low)
    if low == high or least <= predicted.min() <= predicted.max() <= most:
        return None
    margin = 0.04 * (high - low)
    bottom, top = max(min(predicted.min(), low), least), min(max(predicted.max(), high), most)
    return bottom - margin, top + margin


def decision_timeline(
    frame: pd.DataFrame, title: str, decisions: Sequence[tuple[float, str]] = ()
) -> Plot:
    """Return the decision in force, from a frame of each period's start (time) and its value."""
    frame = thinned(frame)
    steps = Series("In force", "steps", frame["time"], frame["value"], GREEN)
    return Plot([steps, decision_marks(decisions)], TIME_AXIS, Axis(title, zero=True), HEIGHT)


def live_timeline(
    frames: Mapping[str, pd.DataFrame], title: str, changes: Sequence[float] = ()
) -> Plot:
    """Return one metric of a market that is being watched, under one policy or under two.

    Args:
        frames: By policy, the columns time, period and predicted; and average, if it has one.
        title: The metric and its unit.
        changes: When something was changed by hand.
    """
    series = [Series("", "marker", changes, colour=INK)]
    for (name, whole), colour in zip(frames.items(), (SIMULATED, PURPLE), strict=False):
        frame, alone = thinned(whole), len(frames) == 1
        time, steady = frame["time"], "average" in frame
        if alone and steady:
            series.append(Series("By period", "thin", time, frame["period"], "#B5D6EA"))
        main = frame["average" if steady else "period"]
        # A prediction that shoots away is left out: an axis with set ends could not follow.
        predicted = frame["predicted"]
        if limits := _limits(frame["period"].to_numpy(), predicted.to_numpy()):
            predicted = predicted.where(predicted.between(*limits))
        called = name if not alone else "Average" if steady else "By period"
        series += [
            Series(called, "line" if len(frame) > 1 else "dot", time, main, colour),
            Series("Predicted", "dashed", time, predicted, PREDICTED if alone else colour),
        ]
    return Plot(series, TIME_AXIS, Axis(title), HEIGHT)
