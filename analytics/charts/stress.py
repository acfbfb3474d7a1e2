"""Charts of a stress test."""

from collections.abc import Mapping, Sequence
from typing import Any

import altair as alt
import numpy as np
import pandas as pd

from analytics.charts.theme import BLUE, GREY, INK, ORANGE, RED, styled

_BINS = 20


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


def index_chart(indices: pd.DataFrame) -> alt.TopLevelMixin:
    """Draw total Sobol indices with their margins."""
    margin = indices["total_margin"]
    bars = indices.assign(
        low=(indices["total"] - margin).clip(lower=0), high=indices["total"] + margin
    )
    base = alt.Chart(bars).encode(y=alt.Y("factor:N", sort=None, title=None))
    tips = ["factor:N", *(alt.Tooltip(f"{name}:Q", format=".2f") for name in ("total", "first"))]
    return styled(
        base.mark_bar().encode(x=alt.X("total:Q", title="Total Sobol index"), tooltip=tips)
        + base.mark_rule(color=INK).encode(x="low:Q", x2="high:Q")
    )


def curve_chart(
    curve: pd.DataFrame, span: Mapping[str, Any], overloads: Sequence[float], title: str
) -> alt.TopLevelMixin:
    """Draw the plan's result and the best policy's as one factor moves.

    Args:
        curve: value, result and best. The last is NaN where there is no hindsight plan.
        span: The factor's name under ``factor``, and its ``planned``, ``low`` and ``high`` values.
        overloads: The values past which the plan is overloaded.
        title: The title of the vertical axis.
    """
    names = {"result": "The plan", "best": "The best policy"}
    names = {column: name for column, name in names.items() if curve[column].notna().any()}
    reach = 5 * (span["high"] - span["low"])
    near = curve[(curve["value"] - span["planned"]).abs() <= reach]
    lines = near.rename(columns=names).melt("value", list(names.values()), "policy", "figure")
    x = alt.X("value:Q", title=span["factor"], scale=alt.Scale(zero=False, nice=False, padding=8))
    band = pd.DataFrame({"value": [span["low"]], "high": [span["high"]]})
    edges = pd.DataFrame(
        {"value": [each for each in overloads if abs(each - span["planned"]) <= reach]}, dtype=float
    )
    palette = dict(zip(names.values(), (BLUE, ORANGE), strict=False))
    palette |= {"Overload": RED} if len(edges) else {}
    colours = alt.Scale(domain=list(palette), range=list(palette.values()))
    tips = [alt.Tooltip(f"{name}:Q", format=".5~g") for name in ("value", "figure")]
    marks = alt.Chart(lines.dropna()).mark_line(point=alt.OverlayMarkDef(size=18))
    drawn = marks.encode(
        x=x,
        y=alt.Y("figure:Q", title=title, scale=alt.Scale(zero=False)),
        color=alt.Color("policy:N", scale=colours),
        strokeDash=alt.StrokeDash("policy:N", sort=list(names.values()), legend=None),
        tooltip=["policy:N", *tips],
    )
    layers = [alt.Chart(band).mark_rect(color=GREY, opacity=0.12).encode(x=x, x2="high:Q"), drawn]
    if len(edges):
        layers.append(alt.Chart(edges).mark_rule(color=RED, strokeWidth=2).encode(x=x))
    return styled(alt.layer(*layers))
