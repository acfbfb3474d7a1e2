"""The theme that all charts share.

A chart is a single view or layers of them, never a concatenation or a facet, so that a page can
fit it to any width. Its data are in long form under fixed column names: users' names are values,
and so stay text.
"""

import copy

import altair as alt

# Okabe and Ito's colours, which readers with any common colour blindness can tell apart.
BLUE, ORANGE, GREEN, RED = "#0072B2", "#E69F00", "#009E73", "#D55E00"
PURPLE, SKY, YELLOW, GREY = "#CC79A7", "#56B4E9", "#F0E442", "#6B7280"
PALETTE = [BLUE, ORANGE, GREEN, RED, PURPLE, SKY, GREY, YELLOW]
SIMULATED, PREDICTED, INK = BLUE, ORANGE, "#1F2937"

WIDTH, HEIGHT = 520, 240
# A Vega expression for the width that a chart has on its page, with its labels.
ROOM = f"(containerSize()[0] || {WIDTH + 60})"
_FONT = "Helvetica, Arial, 'Liberation Sans', 'DejaVu Sans', sans-serif"
CONFIG = {
    "font": _FONT,
    "background": "white",
    "view": {"stroke": None},
    "axis": {
        "gridColor": "#EBEDF1",
        "domainColor": "#B6BCC6",
        "tickColor": "#B6BCC6",
        "labelColor": INK,
        "titleColor": "#4B5563",
        "labelFontSize": 11,
        "titleFontSize": 12,
        "titleFontWeight": "normal",
        "titlePadding": 8,
        "labelLimit": {"expr": f"min(220, 0.38 * {ROOM})"},
    },
    "axisXDiscrete": {"labelOverlap": "greedy", "labelSeparation": 6},
    "legend": {
        "orient": "top",
        "title": None,
        "offset": 10,
        "labelColor": INK,
        "labelFontSize": 11,
        "labelLimit": 200,
        "columns": {"expr": f"max(1, floor({ROOM} / 160))"},
    },
    "range": {"category": PALETTE, "ramp": {"scheme": "cividis"}, "heatmap": {"scheme": "cividis"}},
    "mark": {"color": BLUE},
}


def styled(chart: alt.TopLevelMixin, height: int = HEIGHT) -> alt.TopLevelMixin:
    """Return a finished chart: in the theme, and of the usual size. Call it last."""
    finished = chart.configure(**copy.deepcopy(CONFIG))  # type: ignore[arg-type]
    finished.width, finished.height = WIDTH, height
    return finished
