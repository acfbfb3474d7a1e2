"""A metric against a setting, over the cases of a sweep."""

import altair as alt
import numpy as np
import pandas as pd

from analytics.charts.theme import PREDICTED, SIMULATED, styled

_MOST_POINTS = 1000


def response_chart(
    points: pd.DataFrame, setting: str, metric: str, *, joined: bool
) -> alt.TopLevelMixin:
    """Draw simulated figures with their intervals, and their predictions.

    Args:
        points: case, x, series, mean, ci_low, ci_high and predicted.
        setting: The title of the horizontal axis.
        metric: The title of the vertical axis.
        joined: Whether the points of a series differ in x alone, and so lie on a line.
    """
    points = points.replace([np.inf, -np.inf], np.nan).dropna(subset=["x", "mean"])
    if len(points) > _MOST_POINTS:
        points = points.sample(_MOST_POINTS, random_state=0).sort_index()
    numeric, loose = points["x"].dtype.kind in "if", alt.Scale(zero=False, padding=10)
    if numeric:
        ticks = alt.Axis(tickMinStep=1) if points["x"].dtype.kind == "i" else alt.Axis()
        x = alt.X("x:Q", title=setting, scale=loose, axis=ticks)
    else:
        x = alt.X("x:N", title=setting, sort=None, axis=alt.Axis(labelAngle=0))
    several = points["series"].nunique() > 1
    series = alt.Color("series:N", sort=None, legend=alt.Legend(columns=2))
    base = alt.Chart().encode(x=x, color=series if several else alt.value(SIMULATED))
    theory = base.mark_point(shape="cross", size=25)
    if joined and numeric:
        theory = base.mark_line(strokeDash=[5, 3])
    figures = {"mean": metric, "ci_low": "95% from", "ci_high": "Up to", "predicted": "Predicted"}
    tips = [alt.Tooltip("case:Q", title="Case"), alt.Tooltip("x:N", title=setting)]
    tips += [alt.Tooltip(f"{x}:Q", title=title, format=".5~g") for x, title in figures.items()]
    layers = (
        theory.encode(y="predicted:Q", color=series if several else alt.value(PREDICTED)),
        base.mark_rule().encode(y="ci_low:Q", y2="ci_high:Q"),
        base.mark_point(size=45, opacity=1, strokeWidth=1.5, filled=not several).encode(
            y=alt.Y("mean:Q", title=metric, scale=loose), tooltip=tips
        ),
    )
    return styled(alt.layer(*layers, data=points))
