"""Charts of a stress test."""

from collections.abc import Sequence

import altair as alt
import numpy as np
import pandas as pd

from analytics.charts.plot import Axis, Plot, Series
from analytics.charts.theme import BLUE, GREY, INK, ORANGE, RED, styled
from analytics.charts.timeline import TIME_AXIS

_BINS = 20
_NINTH_DECILE = 1.2816  # of the standard normal distribution


def loss_chart(loss: pd.Series, status: pd.Series, tolerance: float) -> alt.TopLevelMixin:
    """Draw a histogram of relative regret. An overloaded case counts as a total loss."""
    status, loss = status[loss.notna()], loss.dropna()
    reach = min(max(1.05 * loss.max(), 1.25 * tolerance), 1.0)
    width = reach / _BINS
    bins = np.minimum(loss // width, _BINS - 1) * width
    worlds = pd.DataFrame(
        {"start": bins, "world": status.map({"ok": "Stable", "unstable": "Overloaded"})}
    ).dropna()
    bars = (worlds.value_counts(sort=False) / len(worlds)).reset_index(name="share")
    bars = bars.assign(end=bars["start"] + width, top=bars.groupby("start")["share"].cumsum())
    bars["bottom"] = bars["top"] - bars["share"]
    axis, scale = alt.Axis(format="%", tickCount=6), alt.Scale(domain=[0, reach])
    colours = alt.Scale(domain=["Stable", "Overloaded"], range=[BLUE, RED])
    tips = [alt.Tooltip(f"{name}:Q", format=".0%") for name in ("start", "end", "share")]
    columns = alt.Chart(bars).encode(
        x=alt.X("start:Q", title="Regret (share of the result)", axis=axis, scale=scale),
        x2="end:Q",
        y=alt.Y("top:Q", title="Share of worlds", axis=alt.Axis(format="%")),
        y2="bottom:Q",
        color=alt.Color("world:N", scale=colours),
        tooltip=["world:N", *tips],
    )
    limit = alt.Chart(pd.DataFrame({"start": [min(tolerance, 1)]})).encode(x="start:Q")
    return styled(columns.mark_rect(stroke="white") + limit.mark_rule(color=INK, strokeDash=[4, 3]))


def index_plot(indices: pd.DataFrame) -> Plot:
    """Return total Sobol indices with their margins."""
    total, margin, names = indices["total"], indices["total_margin"], list(indices["factor"])
    series = [
        Series("", "bar", 0 * total, names, end=total),
        Series("", "span", (total - margin).clip(lower=0), names, INK, total + margin),
    ]
    return Plot(series, Axis("Share of the variance", zero=True), names)


def fan_plot(fan: pd.DataFrame, axis: Axis) -> Plot:
    """Return a figure's percentiles over time, and those that noise alone would give.

    Args:
        fan: time, p10, p50, p90, and the standard error of one world's figure under noise.
        axis: The vertical axis.
    """
    time, median, noise = fan["time"], fan["p50"], _NINTH_DECILE * fan["noise"]
    series = [
        Series("P10 to P90", "band", time, fan["p10"], end=fan["p90"]),
        Series("Noise alone", "band", time, median - noise, INK, median + noise),
        Series("Median", "line", time, median),
    ]
    if fan["p10"].min() < 0:
        series.append(Series("", "level", y=[0.0], colour=INK))
    return Plot(series, TIME_AXIS, axis)


def box_plot(
    dots: pd.DataFrame,
    widths: tuple[float, float],
    heights: tuple[float, float] | None,
    x: Axis,
    y: Axis,
) -> Plot:
    """Return worlds at ``x`` and ``y`` by whether each ``fails``, over a box or a strip."""
    left, right = widths
    region = Series("The conditions", "zone", [left], colour=ORANGE, end=[right])
    if heights:
        low, high = heights
        corners = [left, right, right, left], [low, low, high, high]
        region = Series("The conditions", "shape", *corners, ORANGE)
    holds, fails = dots[~dots["fails"]], dots[dots["fails"]]
    series = [
        region,
        Series("Holds", "dot", holds["x"], holds["y"]),
        Series("Fails", "square", fails["x"], fails["y"], RED),
    ]
    unknown = dots[dots["y"].isna()]  # overloaded, and so with no result
    return Plot([*series, Series("Overloaded", "rug", unknown["x"], colour=RED)], x, y)


def curve_plot(
    curve: pd.DataFrame, span: tuple[float, float], overloads: Sequence[float], x: Axis, y: Axis
) -> Plot:
    """Return the plan's result and the best policy's as one factor moves.

    Args:
        curve: value, plan and best. The last is NaN where no other policy was tried.
        span: The factor's range.
        overloads: The values past which the plan is overloaded.
        x: The horizontal axis.
        y: The vertical axis.
    """
    best = curve.dropna(subset="best")
    series = [
        Series("Its range", "zone", span[:1], colour=GREY, end=span[1:]),
        Series("The best policy", "dashed", best["value"], best["best"], ORANGE),
        Series("The plan", "line", curve["value"], curve["plan"]),
        Series("Overload", "marker", overloads, colour=RED),
    ]
    return Plot(series, x, y)
