"""A run's figures beside theory, and its waits."""

from collections.abc import Mapping

import pandas as pd

from analytics.charts.comparison import gap_plot, gaps
from analytics.charts.waits import MOST_WAITS, wait_plot
from market.base.units import quantity
from market.render.page import Figure
from market.results.figures.naming import metric_heading
from market.simulation.entries import Entry

_MOST_METRICS = 16


def gap_figures(entries: Mapping[str, Entry]) -> list[Figure]:
    """Return how far each metric is from its prediction, if any has one."""
    rows, theory = [], ""
    for name, entry in entries.items():
        other = entry.get("alternative", {})
        theory = other.get("theory", theory)
        for second, each in enumerate((entry, other)):
            if each.get("verdict") and each["predicted"] is not None:
                note = (
                    f"{quantity(name, entry['mean'])} against {quantity(name, each['predicted'])}"
                )
                row = {**entry, **each, "metric": metric_heading(name), "second": bool(second)}
                rows.append(row | {"note": f"{note} ({each['basis']})"})
    if not rows or (frame := gaps(pd.DataFrame(rows))).empty:
        return []
    ranked = frame.sort_values("verdict", key=lambda each: each != "differs", kind="stable")
    names = ranked["metric"].unique()
    note = (
        "The dotted line is the prediction, and each bar a 95% interval. Verdicts allow for the "
        "number of metrics, so a bar may just miss the line and still agree."
    )
    if len(names) > _MOST_METRICS:
        note += f" {_MOST_METRICS} of {len(names):,} metrics, with any that differ chosen first."
    plot = gap_plot(frame[frame["metric"].isin(names[:_MOST_METRICS])], theory)
    if getattr(plot.x, "ticks", ()):
        note += " Beyond 1% the scale is logarithmic."
    return [Figure("comparison", "How far the simulation is from theory", plot.draw, note)]


def wait_figures(waits: pd.DataFrame) -> list[Figure]:
    """Return the distributions of the first few waits, if anyone was served."""
    names = waits["metric"].unique()
    if not len(names):
        return []
    note = f"The first {MOST_WAITS} of {len(names):,}." if len(names) > MOST_WAITS else ""
    plot = wait_plot(waits.assign(metric=waits["metric"].map(metric_heading)))
    return [Figure("waits", "The share of customers within each time", plot.draw, note)]
