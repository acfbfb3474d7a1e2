"""A chart as plain data: some series on two axes."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Literal

import altair as alt

from analytics.charts.layers import layered
from analytics.charts.theme import BLUE, HEIGHT, styled

Look = Literal[
    "line", "thin", "dashed", "dotted", "steps", "dashed steps", "path",  # through the points
    "dot", "ring", "diamond", "square", "tick",  # at each point
    "band", "whisker",  # from y up to end
    "span", "bar",  # from x across to end
    "shape",  # the polygon that has the points for corners
    "level", "marker", "zone", "rug",  # right across at y; and at x, from x to end, and under x
    "arrow",  # from each point to the one in end
]  # fmt: skip


@dataclass(frozen=True)
class Series:
    """Points that share a look and an entry in the legend.

    Attributes:
        name: Its entry in the legend; none if empty. Series of one name share one entry.
        y: Numbers, or the names of the plot's rows.
        notes: What each point's tooltip adds.
        labels: What is written next to each point, on the ``side`` given.
    """

    name: str
    look: Look
    x: Collection[float | None] = ()
    y: Collection[float | str] = ()
    colour: str = BLUE
    end: Collection[float | tuple[float, float]] = ()
    notes: Sequence[str] = ()
    labels: Sequence[str] = ()
    side: Literal["above", "below", "left", "right", "on"] = "above"


@dataclass(frozen=True)
class Axis:
    """A numerical axis. Its title is the program's wording, never a user's.

    Attributes:
        title: None hides the axis.
        limits: Its ends, if they are not to follow from the data. Marks are cut off there.
        zero: Whether it reaches zero.
        whole: Whether it counts something.
        percent: Whether shares are written as percentages.
        ticks: If given, the scale is linear up to the least positive one and logarithmic beyond.
    """

    title: str | None = None
    limits: tuple[float, float] | None = None
    zero: bool = False
    whole: bool = False
    percent: bool = False
    ticks: Sequence[float] = ()


@dataclass(frozen=True)
class Plot:
    """Series, drawn in order, against two axes or against one axis and a list of rows."""

    series: Sequence[Series]
    x: Axis
    y: Axis | list[str]
    height: int = HEIGHT

    def draw(self) -> alt.TopLevelMixin:
        """Return the Altair chart."""
        spec = layered(self)
        layers = [
            alt.Chart(
                {"values": spec["datasets"][each["data"]["name"]]},
                mark=alt.MarkDef(**each["mark"]),
                encoding=alt.FacetedEncoding(**each["encoding"]),
            )
            for each in spec["layer"]
        ]
        return styled(alt.LayerChart(layer=layers), spec["height"])


def plot_of(draw: object) -> Plot | None:
    """Return the plot whose ``draw`` method this is, or None for any other way to draw."""
    owner = getattr(draw, "__self__", None)
    return owner if isinstance(owner, Plot) else None
