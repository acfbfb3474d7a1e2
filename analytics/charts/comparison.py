"""Simulation against prediction, for many metrics on one scale."""

import pandas as pd

from analytics.charts.plot import Axis, Look, Plot, Series
from analytics.charts.theme import BLUE, GREY, PREDICTED, RED

_VERDICTS: dict[str, tuple[Look, str]] = {
    "agrees": ("dot", BLUE),
    "differs": ("diamond", RED),
    "inconclusive": ("square", GREY),
}


def gaps(frame: pd.DataFrame) -> pd.DataFrame:
    """Return each figure and its interval as a relative difference from the prediction.

    A prediction that the run cannot tell from zero has no relative difference, and is left out.
    """
    numbers = frame[["mean", "ci_low", "ci_high", "predicted"]].astype(float)
    size = numbers.pop("predicted").abs()
    reach = (numbers["ci_high"] - numbers["ci_low"]).fillna(0.0) / 2
    shares = numbers.sub(frame["predicted"].astype(float), axis=0).div(size, axis=0)
    return frame.assign(**shares)[(size > reach) & shares["mean"].notna()]


def gap_plot(frame: pd.DataFrame, second_theory: str = "") -> Plot:
    """Return a row for each metric of a frame from `gaps`.

    Args:
        frame: Also has the columns metric, verdict, note, and second: whether a row is
            compared with the second theory.
        second_theory: The name of that theory, for the legend.
    """
    first = frame[~frame["second"]]
    groups = [
        (verdict.capitalize(), first[first["verdict"] == verdict], *style)
        for verdict, style in _VERDICTS.items()
    ]
    groups.append((f"By {second_theory}", frame[frame["second"]], "ring", GREY))
    series = [Series("", "marker", [0.0], colour=PREDICTED)]
    for name, rows, look, colour in groups:
        series += [
            Series("", "span", rows["ci_low"], rows["metric"], colour, rows["ci_high"]),
            Series(name, look, rows["mean"], rows["metric"], colour, notes=rows["note"].tolist()),
        ]
    widest = 1.15 * max(frame[["mean", "ci_low", "ci_high"]].abs().max().max(), 0.005)
    ticks = [0.0]
    while widest > 0.1 and (tick := 10.0 ** (len(ticks) // 2 - 2)) < widest:
        ticks = [-tick, *ticks, tick]
    axis = Axis(
        "Simulated, against predicted",
        (-widest, widest),
        percent=True,
        ticks=sorted(ticks) if ticks[1:] else (),
    )
    return Plot(series, axis, list(dict.fromkeys(frame["metric"])))
