"""The chart of the candidate policies of an optimization."""

import altair as alt
import numpy as np
import pandas as pd

from analytics.charts.theme import BLUE, GREY, ORANGE, RED, styled

_ROLES = {"theory": "Theory's", "best": "The search's best", "tried": "Tried"}
_BREAKS = "Misses a promise"


def candidate_chart(tried: pd.DataFrame, decision: str, title: str) -> alt.TopLevelMixin:
    """Draw each policy's figure against one of its decisions.

    Args:
        tried: role, keeps_promises, mean, ci_low, ci_high, and the decision's value, x.
        decision: The title of the horizontal axis.
        title: The title of the vertical axis.
    """
    breaks = ~tried["keeps_promises"] & (tried["role"] == "tried")
    role = tried["role"].map(_ROLES).mask(breaks, _BREAKS)
    points = tried[["x", "mean", "ci_low", "ci_high"]].assign(role=role)
    points = points.replace([np.inf, -np.inf], np.nan).dropna(subset=["x", "mean"]).iloc[::-1]
    loose = alt.Scale(zero=False, padding=12)
    x = alt.X("x:N", title=decision, axis=alt.Axis(labelAngle=0))
    if points["x"].dtype.kind in "if":
        whole = bool((points["x"] % 1 == 0).all())
        x = alt.X("x:Q", title=decision, scale=loose, axis=alt.Axis(tickMinStep=1 if whole else 0))
    colours = dict(zip([*_ROLES.values(), _BREAKS], (ORANGE, BLUE, GREY, RED), strict=True))
    colours = {name: colour for name, colour in colours.items() if name in set(role)}
    scale = alt.Scale(domain=list(colours), range=list(colours.values()))
    base = alt.Chart(points).encode(
        x=x, color=alt.Color("role:N", scale=scale, legend=alt.Legend(columns=2))
    )
    marked = alt.FieldOneOfPredicate(field="role", oneOf=[_ROLES["theory"], _ROLES["best"]])
    dots = base.mark_circle(opacity=0.9).encode(
        y=alt.Y("mean:Q", title=title, scale=loose),
        size=alt.condition(marked, alt.value(130), alt.value(40)),
        tooltip=[
            alt.Tooltip("role:N", title="Policy"),
            alt.Tooltip("x:N", title=decision),
            alt.Tooltip("mean:Q", title=title, format=".5~g"),
        ],
    )
    return styled(base.mark_rule().encode(y="ci_low:Q", y2="ci_high:Q") + dots)
