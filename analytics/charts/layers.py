"""A `Plot` as layers of Vega-Lite marks."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from analytics.charts.theme import CONFIG, INK, ROOM, WIDTH

if TYPE_CHECKING:
    from analytics.charts.plot import Axis, Plot, Series

Spec = dict[str, object]  # a part of a Vega-Lite specification
Row = dict[str, Any]  # one data point; the look decides which fields are numbers

_DASH = [5, 5]
_LINE: Spec = {"type": "line", "strokeWidth": 2, "strokeJoin": "round", "strokeCap": "round"}
_POINT: Spec = {"type": "point", "filled": True, "size": 90, "opacity": 1}
_MARKS: dict[str, Spec] = {
    "line": _LINE,
    "thin": _LINE | {"strokeWidth": 1.2},
    "dashed": _LINE | {"strokeDash": _DASH},
    "dotted": _LINE | {"strokeDash": [0.5, 5], "strokeWidth": 2.5},
    "steps": _LINE | {"interpolate": "step-after"},
    "dashed steps": _LINE | {"interpolate": "step-after", "strokeDash": _DASH},
    "path": _LINE | {"strokeWidth": 1.2, "opacity": 0.8},
    "dot": _POINT,
    "ring": _POINT | {"filled": False, "size": 130, "strokeWidth": 2},
    "diamond": _POINT | {"shape": "diamond", "size": 230},
    "square": _POINT | {"shape": "square"},
    "tick": {"type": "tick", "thickness": 3, "size": 18, "opacity": 1},
    "band": {"type": "area", "opacity": 0.2},
    "whisker": {"type": "rule", "strokeWidth": 2, "clip": True},
    "span": {"type": "rule", "strokeWidth": 2},
    "bar": {"type": "bar", "height": {"band": 0.62}},
    "shape": {"type": "line", "interpolate": "linear-closed", "filled": True, "fillOpacity": 0.22},
    "level": {"type": "rule", "strokeDash": [2, 3], "strokeWidth": 1.5},
    "marker": {"type": "rule", "strokeDash": [2, 3], "strokeWidth": 1.5},
    "zone": {"type": "rect", "opacity": 0.13},
    "rug": _POINT | {"shape": "triangle-up", "size": 45, "y": "height", "yOffset": -4},
    "arrow": {"type": "rule", "strokeWidth": 1.5},
}
_SYMBOLS = {
    **dict.fromkeys(("dot", "ring"), "circle"),
    **dict.fromkeys(("square", "band", "bar", "shape", "zone"), "square"),
    "diamond": "diamond",
    "tick": "M0,-1V1",
    "rug": "triangle-up",
    "dashed": "M-1.4,0h1m0.8,0h1",
    "dashed steps": "M-1.4,0h1m0.8,0h1",
    **dict.fromkeys(("level", "dotted"), "M-1.4,0h0.4m0.8,0h0.4m0.8,0h0.4"),
    "marker": "M0,-1.2v0.4m0,0.6v0.4m0,0.6v0.4",
}
_SIDES: dict[str, Spec] = {
    "on": {},
    "above": {"dy": -14},
    "below": {"dy": 15},
    "left": {"dx": -8, "align": "right"},
    "right": {"dx": 10, "align": "left"},
}
_HEADING = (
    "90 + 180 / PI * atan2(scale('y', datum.y2) - scale('y', datum.y), "
    "scale('x', datum.x2) - scale('x', datum.x))"
)
_ROW_HEIGHT = 28
_LETTER, _SYMBOL = 5.3, 26  # pixels that a legend needs for each


class _Layer(NamedTuple):
    rows: list[Row]
    mark: Mapping[str, Any]
    encoding: Mapping[str, Any]


def layered(plot: Plot) -> dict[str, Any]:
    """Return the finished chart's specification, with a named dataset for each layer."""
    drawn = [(series, points) for series in plot.series if (points := _rows(series))]
    layers = [layer for series, rows in drawn for layer in _layers(series, rows, plot)]
    rows = plot.y if isinstance(plot.y, list) else []
    indent = min(_LETTER * max(map(len, rows)) + 15, 150) if rows else 45  # what the axis takes
    layers += _legend([series for series, _ in drawn], round(indent))
    height = _ROW_HEIGHT * max(len(rows), 3) if rows else plot.height
    return {
        "config": CONFIG,
        "width": WIDTH,
        "height": height,
        "layer": [
            {"data": {"name": f"layer{at}"}, "mark": each.mark, "encoding": each.encoding}
            for at, each in enumerate(layers)
        ],
        "datasets": {f"layer{at}": each.rows for at, each in enumerate(layers)},
    }


def _plain(value: Any) -> float | str | None:
    """Return a value as JSON can hold it, and with no more digits than a screen can use."""
    if isinstance(value, str):
        return value
    finite = hasattr(value, "__float__") and math.isfinite(value)
    return float(f"{value:.7g}") if finite else None


def _rows(series: Series) -> list[Row]:
    """Return a series' points, or none if no point is complete. An incomplete one is a gap."""
    places: dict[str, Collection[object]] = {"x": series.x, "y": series.y}
    if series.look == "arrow":
        places |= dict(zip(("x2", "y2"), zip(*series.end, strict=True), strict=False))
    else:
        places["y2" if series.look in ("band", "whisker") else "x2"] = series.end
    columns = places | {"note": series.notes, "label": series.labels}
    if series.look in ("path", "shape"):
        columns["order"] = range(len(series.x))
    given = {name: map(_plain, values) for name, values in columns.items() if len(values)}
    rows = [dict(zip(given, row, strict=True)) for row in zip(*given.values(), strict=True)]
    complete = [row for row in rows if None not in row.values()]
    return rows if complete and _MARKS[series.look]["type"] in ("line", "area") else complete


def _position(field: str, axis: Axis | list[str]) -> Spec:
    if isinstance(axis, list):
        guide: Spec = {"title": None, "ticks": False, "domain": False, "labelPadding": 8}
        return {"field": field, "type": "nominal", "scale": {"domain": axis}, "axis": guide}
    scale: Spec = {"zero": axis.zero, "nice": field == "y"}
    guide = {"title": axis.title, "tickCount": 6 if field == "x" else 5, "labelSeparation": 6}
    if axis.limits:
        scale = {"domain": [float(each) for each in axis.limits], "nice": False, "zero": False}
    if axis.whole:
        guide |= {"tickMinStep": 1, "labelExpr": "datum.value % 1 ? '' : format(datum.value, ',')"}
    if axis.percent:
        guide["format"] = ",~%"
    if axis.ticks:
        scale |= {"type": "symlog", "constant": min(each for each in axis.ticks if each > 0)}
        guide |= {"values": list(axis.ticks), "tickCount": 99, "labelOverlap": "greedy"}
        guide.setdefault("format", ",.12~g")
    shown = guide if axis.title else None
    return {"field": field, "type": "quantitative", "scale": scale, "axis": shown}


def _tooltip(row: Row, axes: dict[str, Axis | list[str]]) -> list[Spec]:
    lines: list[Spec] = []
    for field in ("x", "x2", "y", "y2"):
        axis = axes[field[0]]
        if field not in row:
            continue
        if isinstance(axis, list):
            lines.insert(0, {"field": field, "type": "nominal", "title": "For"})
        elif axis.title:
            title = "Up to" if field in ("x2", "y2") else axis.title
            style = ".3~%" if axis.percent else ",.6~g"
            lines.append({"field": field, "type": "quantitative", "title": title, "format": style})
    if "note" in row:
        lines.append({"field": "note", "type": "nominal", "title": "Note"})
    return lines


def _layers(series: Series, rows: list[Row], plot: Plot) -> list[_Layer]:
    axes, first = {"x": plot.x, "y": plot.y}, rows[0]
    places = {field: _position(field, axis) for field, axis in axes.items() if field in first}
    ends: Spec = {field: {"field": field} for field in ("x2", "y2") if field in first}
    encoding: Spec = {**places, **ends}
    if "order" in first:
        encoding["order"] = {"field": "order", "type": "quantitative"}
    if tooltip := _tooltip(first, axes):
        encoding["tooltip"] = tooltip
    mark = _MARKS[series.look] | {"color": series.colour}
    if mark["type"] in ("line", "area") and not isinstance(plot.y, list):
        mark["clip"] = bool(plot.x.limits or plot.y.limits)
    layers = [_Layer(rows, mark, encoding)]
    if series.look == "arrow":
        head = _POINT | {"shape": "triangle-up", "size": 70, "color": series.colour}
        tips = {field: place | {"field": f"{field}2"} for field, place in places.items()}
        layers.append(_Layer(rows, head | {"angle": {"expr": _HEADING}}, tips))
    if series.labels:
        if series.look == "bar":
            places["x"] = places["x"] | {"field": "x2"}
        layers += _labels(series, rows, places)
    return layers


def _labels(series: Series, rows: list[Row], places: dict[str, Spec]) -> list[_Layer]:
    """Return the labels over a white outline, which keeps them legible where they cross a line."""
    if series.look == "arrow":
        rows = [
            row | {"x": (row["x"] + row["x2"]) / 2, "y": (row["y"] + row["y2"]) / 2} for row in rows
        ]
    text = {"type": "text", "color": INK, "fontSize": 11, "limit": 130} | _SIDES[series.side]
    encoding = places | {"text": {"field": "label", "type": "nominal"}}
    outline = {"stroke": "white", "strokeWidth": 5, "strokeJoin": "round", "aria": False}
    return [_Layer(rows, text | outline, encoding), _Layer(rows, text, encoding)]


def _legend(drawn: list[Series], indent: float) -> list[_Layer]:
    """Return a layer with no marks, whose legend shows each name in its own look."""
    named: dict[str, Series] = {}
    for series in drawn:
        if series.name:
            named.setdefault(series.name, series)
    if not named:
        return []
    looks = [series.look for series in named.values()]
    widths = [_SYMBOL + min(_LETTER * len(name), 200) for name in named]
    room = f"({ROOM} - {indent})"
    in_one_row = 1.1 * sum(widths)  # the widths are estimates, and a long row would be cut off
    columns = f"{room} > {in_one_row:.0f} ? 0 : max(1, floor({room} / {max(widths):.0f}))"
    pale = [0.25 if look in ("band", "shape", "zone") else 1 for look in looks]
    colours = [series.colour for series in named.values()]
    fills = ["white" if each.look == "ring" else each.colour for each in named.values()]
    ranges: Spec = {
        "stroke": colours,
        "fill": fills,
        "shape": [_SYMBOLS.get(look, "M-1.4,0H1.4") for look in looks],
        "opacity": pale,
    }
    legend = {"columns": {"expr": columns}, "symbolStrokeWidth": 2, "symbolSize": 70}
    encoding = {
        channel: {
            "field": "name",
            "type": "nominal" if channel != "opacity" else "ordinal",
            "scale": {"type": "ordinal", "domain": list(named), "range": values},
            "legend": legend,
        }
        for channel, values in ranges.items()
    }
    return [_Layer([], {"type": "point"}, encoding)]
