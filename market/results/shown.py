"""A result's page as it is shown: under the scenario's title, and with its units on every axis."""

import math
import re
from dataclasses import replace
from typing import Any

import numpy as np

from analytics.charts.plot import Plot, Series, plot_of
from analytics.charts.timeline import TIME_AXIS
from market.base.labels import with_code
from market.base.units import SECONDS, best_unit, current_units, in_units, using
from market.render.page import Block, Chapter, Figure, Page
from market.results.own_rules import made_with
from market.scenario.scenario import Scenario

_DURATION = re.compile(r"^Time$|^Time \(logarithmic\)$|\(time\)$")
_ENDS = {"x": ("span", "bar", "zone"), "y": ("band", "whisker")}  # the looks with an end that way


def plot_in_units(plot: Plot) -> Plot:
    """Return a plot whose axes name their units, with percentages and times that read well."""
    units, over_time = current_units(), plot.x is TIME_AXIS
    plot = _along(_along(plot, "x"), "y")
    if over_time and (start := units.moment(0)):
        since = f"{start.day} {start:%b %Y %H:%M}".removesuffix(" 00:00")
        title = f"{str(units.time_unit).capitalize()} since {since}"
        return replace(plot, x=replace(plot.x, title=title))
    return plot


def _along(plot: Plot, side: str) -> Plot:
    """Return a plot with the axis ``side``, "x" or "y", in its unit."""
    axis, units = getattr(plot, side), current_units()
    if isinstance(axis, list) or not axis.title:
        return plot
    if units.time_unit and axis is not TIME_AXIS and _DURATION.search(axis.title):
        values = np.concatenate([np.array(getattr(each, side), float) for each in plot.series])
        longest = np.abs(axis.limits or values[np.isfinite(values)]).max(initial=0.0)
        name = best_unit(longest, units.time_unit)
        plot = _scaled(plot, side, SECONDS[units.time_unit] / SECONDS[name])
        axis, units = getattr(plot, side), replace(units, time_unit=name)
    share = axis.title.startswith("Share") or "(share" in axis.title
    with using(units):
        named = replace(axis, title=in_units(axis.title), percent=axis.percent or share)
    return replace(plot, **{side: named})


def _scaled(plot: Plot, side: str, scale: float) -> Plot:
    """Return a plot with all its positions along one axis multiplied by ``scale``."""

    def scaled(series: Series) -> Series:
        fields = [side, "end"] if series.look in _ENDS[side] else [side]
        moved: dict[str, Any] = {x: scale * np.array(getattr(series, x), float) for x in fields}
        return replace(series, **moved)

    axis = getattr(plot, side)
    limits = axis.limits and tuple(scale * each for each in axis.limits)
    ticks = [each and 10.0 ** round(math.log10(scale * each)) for each in axis.ticks]
    axis = replace(axis, limits=limits, ticks=ticks)
    return replace(plot, series=list(map(scaled, plot.series)), **{side: axis})


def block_in_units(block: Block) -> Block:
    """Return a block, with its chart in the current units and the keys in its warnings as code."""
    if isinstance(block, Chapter):
        return replace(block, warnings=list(map(with_code, block.warnings)))
    if isinstance(block, Figure) and (plot := plot_of(block.draw)):
        return replace(block, draw=plot_in_units(plot).draw, over_time=plot.x is TIME_AXIS)
    return block


def as_shown(page: Page, scenario: Scenario | None) -> Page:
    """Return a page with the scenario's title and description, and its charts in units."""
    blocks, warnings = list(map(block_in_units, page.blocks)), list(map(with_code, page.warnings))
    page = replace(page, blocks=blocks, warnings=warnings)
    if scenario is None:
        return page
    about = scenario.about
    if about.title and page.title.startswith(f"{scenario.name}: "):
        page = replace(page, title=about.title + page.title.removeprefix(scenario.name))
    description = " ".join(filter(None, [about.description, made_with(scenario.rules)]))
    return replace(page, description=description)
