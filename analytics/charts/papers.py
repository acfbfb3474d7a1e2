"""The stored form of the papers' figures: one table row for each point."""

from collections.abc import Sequence
from itertools import zip_longest

import pandas as pd

from analytics.charts.plot import Series

POINT_COLUMNS = ["figure", "series", "name", "look", "colour", "x", "y", "end", "note"]


def to_rows(figure: str, series: Sequence[Series]) -> list[tuple[object, ...]]:
    """Return a row of `POINT_COLUMNS` for every point."""
    return [
        (figure, number, each.name, each.look, each.colour, *point)
        for number, each in enumerate(series)
        for point in zip_longest(each.x, each.y, each.end, each.notes)
    ]


def from_rows(points: pd.DataFrame) -> list[Series]:
    """Return the series of one figure's rows."""
    series = []
    for _, rows in points.groupby("series"):
        given = {key: rows[key].tolist() for key in ("x", "y", "end") if rows[key].notna().any()}
        notes = rows["note"].tolist() if rows["note"].notna().any() else []
        name, look, colour = rows.iloc[0][["name", "look", "colour"]]
        series.append(Series(name, look, colour=colour, notes=notes, **given))
    return series
