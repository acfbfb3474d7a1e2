"""The charts of a fitted log."""

from itertools import islice

import pandas as pd

from analytics.charts.plot import Axis, Plot, Series
from analytics.charts.theme import GREY, INK, ORANGE, PALETTE, SKY

_MOST_CLASSES = 4
_SOURCES = {"observed": ("Observed", SKY), "replayed": ("Replayed", INK)}


def _by_class(table: pd.DataFrame) -> list[tuple[str, pd.DataFrame, str]]:
    """Return the largest classes, each with its name, if there are several, and its colour."""
    classes = list(islice(table.groupby("class", sort=False), _MOST_CLASSES))
    return [
        (str(name) * (len(classes) > 1), rows, colour)
        for (name, rows), colour in zip(classes, PALETTE, strict=False)
    ]


def _rate_axis(unit: str) -> Axis:
    return Axis(f"Arrivals per {unit[:-1]}", zero=True)


def hour_plot(hours: pd.DataFrame, unit: str) -> Plot:
    """Return the arrival rate in each hour of the day, with its interval."""
    series = []
    for name, rows, colour in _by_class(hours):
        rows = rows.set_index("hour").reindex(range(rows["hour"].min(), rows["hour"].max() + 1))
        middles = rows.index + 0.5
        series += [
            Series("", "whisker", middles, rows["low"], colour, end=rows["high"]),
            Series("", "thin", middles, rows["rate"], colour),
            Series(name, "dot", middles, rows["rate"], colour),
        ]
    ends = (hours["hour"].min(), hours["hour"].max() + 1)
    return Plot(series, Axis("Hour of the day", ends, whole=True), _rate_axis(unit))


def weekday_plot(weekdays: pd.DataFrame, names: tuple[str, ...], unit: str) -> Plot:
    """Return the arrival rate on each weekday, with its interval."""
    series = []
    for name, rows, colour in _by_class(weekdays):
        days = [names[day] for day in rows["weekday"]]
        series += [
            Series("", "span", rows["low"], days, colour, end=rows["high"]),
            Series(name, "dot", rows["rate"], days, colour),
        ]
    return Plot(series, _rate_axis(unit), [names[day] for day in sorted(set(weekdays["weekday"]))])


def course_plot(course: pd.DataFrame, unit: str, since: tuple[str, float]) -> Plot:
    """Return the arrival rate through the log. ``since`` is the axis's unit, and its length."""
    series = [Series("", "line", course["time"] / since[1], course["arrival_rate"])]
    return Plot(series, _since_axis(since), _rate_axis(unit))


def _since_axis(since: tuple[str, float]) -> Axis:
    return Axis(f"{since[0].capitalize()} since the first arrival", zero=True)


def service_plot(service: pd.DataFrame, unit: str) -> Plot:
    """Return the distribution of service times, beside the best family and the exponential."""
    series = []
    for name, rows, colour in _by_class(service):
        series += [
            Series("Exponential", "dotted", rows["time"], rows["exponential"], GREY),
            Series(name or "Observed", "line", rows["time"], rows["observed"], colour),
        ]
        if rows["family"].iloc[0] != "exponential":
            series.append(Series("Best family", "dashed", rows["time"], rows["fitted"], INK))
    shares = Axis("Services within it", (0, 1), percent=True)
    return Plot(series, Axis(f"Length of service ({unit})", zero=True), shares)


def patience_plot(patience: pd.DataFrame, unit: str) -> Plot:
    """Return the share who would still be waiting after each time."""
    series = []
    for name, rows, colour in _by_class(patience):
        series += [
            Series(name or "Observed", "steps", rows["time"], rows["observed"], colour),
            Series("Fitted", "dashed", rows["time"], rows["fitted"], INK),
        ]
    shares = Axis("Would still wait", (0, 1), percent=True)
    return Plot(series, Axis(f"Wait ({unit})", zero=True), shares)


def mean_wait_plot(means: dict[str, float], labels: list[str], unit: str) -> Plot:
    """Return mean waits as bars: the log's, the replay's, and theory's."""
    colours = dict(_SOURCES.values())
    series = [
        Series("", "bar", [0], [name], colours.get(name, ORANGE), [mean], (), [label], "right")
        for (name, mean), label in zip(means.items(), labels, strict=True)
    ]
    end = 1.4 * max(means.values()) or 1  # with room for the label on a narrow screen
    return Plot(series, Axis(f"Mean wait ({unit})", (0, end)), [*means])


def _compared(table: pd.DataFrame) -> list[tuple[str, pd.Series, str, bool]]:
    """Return the observed and replayed columns: name, values, colour, and whether to dash it."""
    present = [
        (name, table[key], colour) for key, (name, colour) in _SOURCES.items() if key in table
    ]
    return [(*each, bool(at)) for at, each in enumerate(present)]


def wait_share_plot(waits: pd.DataFrame, unit: str) -> Plot:
    """Return the share who were served within each wait."""
    series = [
        Series(name, "dashed" if second else "line", times, waits["share"], colour)
        for name, times, colour, second in _compared(waits)
    ]
    shares = Axis("Served customers within it", (0, 1), percent=True)
    return Plot(series, Axis(f"Wait ({unit})", zero=True), shares)


def wait_course_plot(course: pd.DataFrame, unit: str, since: tuple[str, float]) -> Plot:
    """Return the mean wait through the log."""
    series = [
        Series(name, "dashed" if second else "line", course["time"] / since[1], means, colour)
        for name, means, colour, second in _compared(course)
    ]
    return Plot(series, _since_axis(since), Axis(f"Mean wait ({unit})", zero=True))


def check_plot(hours: pd.DataFrame, measure: str, unit: str) -> Plot:
    """Return a measure in each hour of the day, as observed and as simulated."""
    ends = (hours["hour"].min(), hours["hour"].max() + 1)
    rows = hours.set_index("hour").reindex(range(*ends))
    middles, customers = rows.index + 0.5, rows["customers"].fillna(0)
    notes = [f"{each:,.0f} customers" for each in customers]
    series = [
        Series("Simulated", "line", middles, rows[f"simulated_{measure}"], INK),
        Series("Observed", "dot", middles, rows[f"observed_{measure}"], SKY, notes=notes),
    ]
    axis = Axis("Share of customers", zero=True, percent=True)
    if measure == "wait":
        axis = Axis(f"Mean wait ({unit})", zero=True)
    return Plot(series, Axis("Hour of the day", ends, whole=True), axis)


def roster_plot(roster: pd.DataFrame, unit: str, hour: float | None) -> Plot:
    """Return the servers through a cycle: in hours or days, if ``hour`` gives the length of one."""
    title, length = f"Time ({unit})", 1.0
    if hour:
        weekly = roster["time"].max() > 25 * hour
        title, length = ("Days from Monday", 24 * hour) if weekly else ("Hour of the day", hour)
    series = [
        Series(name, "steps", rows["time"] / length, rows["servers"], colour)
        for name, rows, colour in _by_class(roster.rename(columns={"facility": "class"}))
    ]
    times = Axis(title, (0, roster["time"].max() / length))
    return Plot(series, times, Axis("Servers", zero=True, whole=True))
