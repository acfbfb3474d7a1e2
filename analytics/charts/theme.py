"""The one look of every chart.

A chart is a single view or layers of them, never a concatenation or a facet, so that a page can
fit it to any width. Its data are in long form under fixed column names: users' names are values,
and so stay text.
"""

from __future__ import annotations

from typing import Any

# Okabe and Ito's colours, which readers with any common colour blindness can tell apart.
BLUE, ORANGE, GREEN, RED = "#0072B2", "#E69F00", "#009E73", "#D55E00"
PURPLE, SKY, YELLOW, GREY = "#CC79A7", "#56B4E9", "#F0E442", "#6B7280"
PALETTE = [BLUE, ORANGE, GREEN, RED, PURPLE, SKY, GREY, YELLOW]
SIMULATED, PREDICTED, INK = BLUE, ORANGE, "#1F2937"

WIDTH, HEIGHT = 520, 240
_FONT = "Helvetica, Arial, 'Liberation Sans', 'DejaVu Sans', sans-serif"


def styled(chart: Any, height: int = HEIGHT) -> Any:
    """Return a finished chart: in the theme, and of the usual size. Call it last."""
    return (
        chart.properties(width=WIDTH, height=height)
        .configure(font=_FONT, background="white")
        .configure_view(stroke=None)
        .configure_axis(
            gridColor="#E5E7EB",
            domainColor=GREY,
            tickColor=GREY,
            labelColor=INK,
            titleColor=INK,
            labelFontSize=11,
            titleFontSize=12,
            titleFontWeight="normal",
            labelLimit=160,
        )
        .configure_legend(orient="top", title=None, labelFontSize=11, labelLimit=200)
        .configure_range(
            category=PALETTE, ramp={"scheme": "cividis"}, heatmap={"scheme": "cividis"}
        )
        .configure_mark(color=BLUE)
    )
