"""Chart series that the papers' figures share."""

from collections.abc import Collection, Iterable, Mapping, Sequence

from analytics.charts.plot import Look, Series
from analytics.charts.theme import BLUE, GREEN, GREY, INK, ORANGE, PURPLE, RED, SKY

_FEW = (BLUE, ORANGE, GREEN, RED, PURPLE, SKY, GREY)
# Ten steps of viridis, for curves that differ in one ordered parameter.
_MANY = (
    "#440154", "#482475", "#414487", "#355F8D", "#2A788E",
    "#21918C", "#22A884", "#44BF70", "#7AD151", "#BDDF26",
)  # fmt: skip

ZERO = Series("", "level", y=[0.0], colour=GREY)

Curve = tuple[Collection[float], Collection[float]]
Point = tuple[float, float, float]  # x, y, and the half-width of the interval of y


def family(curves: Mapping[str, Curve], look: Look = "line") -> list[Series]:
    """Return up to ten named curves, each in its own colour."""
    colours = _FEW if len(curves) <= len(_FEW) else _MANY
    return [
        Series(name, look, x, y, colours[at]) for at, (name, (x, y)) in enumerate(curves.items())
    ]


def over(x: Sequence[float], heights: Mapping[str, Collection[float]]) -> dict[str, Curve]:
    """Return curves that share their ``x``."""
    return {name: (x, y) for name, y in heights.items()}


def simulated(points: Iterable[Point]) -> list[Series]:
    """Return dots with whiskers."""
    x, y, margins = zip(*points, strict=True)
    low, high = (
        [mean + sign * margin for mean, margin in zip(y, margins, strict=True)] for sign in (-1, 1)
    )
    return [Series("", "whisker", x, low, INK, end=high), Series("Simulated", "dot", x, y, INK)]
