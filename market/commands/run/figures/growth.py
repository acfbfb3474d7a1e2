"""The part of a run's page that is about its users."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial

import pandas as pd

from analytics.charts.plot import Axis, Plot, Series
from analytics.charts.theme import BLUE, GREEN, GREY, INK, ORANGE, PREDICTED, PURPLE, RED, SKY
from analytics.charts.timeline import HEIGHT, TIME_AXIS, metric_timeline, thinned
from market.base.units import lasting, money, when
from market.base.wording import number
from market.commands.run.summary import RunSummary
from market.render.page import Block, Figure, Heading, Table
from market.results.figures.blocks import one_metric
from market.simulation.entries import GrowthEntry

_CAUSES = {
    "new_users.marketing": ("Won by marketing", SKY),
    "new_users.word_of_mouth": ("Won by word of mouth", GREEN),
    "lost_users.churn": ("Lost to churn", GREY),
    "lost_users.bad_visits": ("Lost to bad visits", RED),
}
_AMOUNTS = (
    *("Cost of a user won by marketing", "Cost per new user, however won"),
    *("Cash needed", "Cumulative profit"),
)
_COHORT_COLOURS = (INK, BLUE, GREEN, ORANGE, PURPLE)
_TIMELINES = {
    "users": ("Users", "Users"),
    "cumulative_profit": ("Profit so far", "Money"),
    "bad_visits": ("Visits that are bad", "Share of visits"),
}


def growth_blocks(
    summary: RunSummary, tables: Mapping[str, pd.DataFrame]
) -> tuple[list[Figure], list[Block]]:
    """Return the two opening charts (users, profit so far), and the section on users.

    Both are empty if the scenario has no ``[growth]``.
    """
    if (told := summary.get("growth")) is None:
        return [], []
    note = "The prediction is the mean-field equations, fed by the steady state of each moment."
    charts = list(_timelines(tables["timeline"], tables.get("without_measures")))
    return charts[:2], [
        Heading("Users", note=note),
        *charts[2:],
        _causes(tables["timeline"]),
        *_retention(tables["retention"]),
        *_net_growth(tables.get("net_growth"), told),
        _economics(summary, told),
    ]


def _timelines(timeline: pd.DataFrame, other: pd.DataFrame | None) -> Iterator[Figure]:
    for name, (title, unit) in _TIMELINES.items():
        if name not in timeline or not timeline[name].any():
            continue
        plot = metric_timeline(one_metric(timeline, name), unit)
        if other is not None and name in other:
            rest = thinned(other[["time", name]])
            line = Series("Without the changes", "line", rest["time"], rest[name], GREY)
            plot = replace(plot, series=[line, *plot.series], y=Axis(unit, zero=True))
        yield Figure(f"growth-{name}", title, plot.draw)


def _causes(timeline: pd.DataFrame) -> Figure:
    frame = thinned(timeline[["time", *_CAUSES]])
    series = [
        Series(title, "line", frame["time"], frame[name], colour)
        for name, (title, colour) in _CAUSES.items()
        if frame[name].any()
    ]
    plot = Plot(series, TIME_AXIS, Axis("Users per time", zero=True), HEIGHT)
    return Figure("growth-causes", "New and lost users, by cause", plot.draw)


def _retention(table: pd.DataFrame) -> Iterator[Figure]:
    cohorts = [rows for _, rows in table.groupby("joined_until") if len(rows) > 3]
    if not cohorts or table["retained"].min() == 1:
        return
    series = []
    chosen = cohorts[:: -(-len(cohorts) // len(_COHORT_COLOURS))]
    for rows, colour in zip(chosen, _COHORT_COLOURS, strict=False):
        start, end = rows["joined_from"].iloc[0], rows["joined_until"].iloc[0]
        name = f"Joined {number(start)} to {number(end)}" if end else "The first users"
        ages = [0.0, *(rows["time"] - (start + end) / 2)]
        series.append(Series(name, "line", ages, [1.0, *rows["retained"]], colour))
    plot = Plot(
        series, Axis("Time since adopting"), Axis("Still users", (0, 1), percent=True), HEIGHT
    )
    yield Figure(
        "growth-retention", "Retention by cohort", plot.draw, "`retention.csv` has every cohort."
    )


def _net_growth(table: pd.DataFrame | None, told: GrowthEntry) -> Iterator[Figure]:
    if table is None or not (mass := told["critical_mass"]):
        return
    near = table[table["users"] <= 4 * mass]
    series = [
        Series("", "level", y=[0.0], colour=GREY),
        Series("Predicted", "line", near["users"], near["gain"], PREDICTED),
        Series("Critical mass", "ring", [mass], [0.0], RED),
    ]
    plot = Plot(series, Axis("Users", zero=True), Axis("Users gained per time"), HEIGHT)
    note = "In the market as it stands at the horizon, with no former users."
    yield Figure("growth-critical-mass", "The critical mass", plot.draw, note)


def _economics(summary: RunSummary, told: GrowthEntry) -> Table:
    means = {name: entry["mean"] for name, entry in summary["metrics"].items()}
    value, cost, even = (
        told["lifetime_value"],
        told["acquisition_cost"],
        summary["milestones"]["break_even"],
    )
    lifetime, worth, new = "Mean lifetime of a user", "Lifetime value", told["newcomer"]
    retained = ""
    if new:
        retained = f"New users who stay for over {lasting(new['span'])}"
        span = f" in a new user's first {lasting(new['span'])}"
        lifetime, worth = f"Mean time as a user{span}", f"{worth}{span}"
    rows = {
        "Most users": told["peak_users"],
        lifetime: new["lifetime"] if new else means["user_lifetime"],
        worth: value,
        retained: new and new["retained"],
        "Cost of a user won by marketing": cost or None,
        "Cost per new user, however won": means["cost_per_new_user"] if cost else None,
        "Lifetime value over the cost of marketing": value / cost if value and cost else None,
        "Cash needed": told["cash_needed"],
        "Pays back at": even and even["time"],
        "Cumulative profit": told["cumulative_profit"],
        "Critical mass, by theory": told["critical_mass"],
    }
    forms: dict[str, Callable[[float], str]] = dict.fromkeys((worth, *_AMOUNTS), money)
    forms[lifetime], forms[retained] = partial(lasting, bare=""), "{:.0%}".format
    forms["Pays back at"] = when
    known = {
        name: forms.get(name, number)(each)
        for name, each in rows.items()
        if each is not None and each == each
    }
    return Table.of_pairs("What a user is worth, and what growth takes", known)
