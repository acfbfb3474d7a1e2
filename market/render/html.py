"""A page as one HTML file that needs no network."""

import base64
import functools
import hashlib
import os
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from importlib import resources
from pathlib import Path
from typing import Any

import altair as alt
import jinja2
from altair.utils.schemapi import debug_mode

from analytics.charts.layers import layered
from analytics.charts.plot import plot_of
from market.base.labels import as_html
from market.base.plain_data import compact_json
from market.render.bundle import vega_bundle
from market.render.page import Chapter, Figure, Heading, Page, Replay, Table

_VERDICTS = {
    **dict.fromkeys(("agrees", "holds"), "good"),
    **dict.fromkeys(("differs", "unstable", "broken", "missed"), "bad"),
    **dict.fromkeys(("inconclusive", "explained"), "unsure"),
}
_THIRD_WIDTH, _HALF_WIDTH = 46, 64  # letters of a table that fit in so much of a row
_OPEN_ROWS = 12  # a longer table that the terminal leaves out starts folded
# How the template begins, in this and every earlier release.
_OPENING = re.compile(
    rb'\s*<!doctype html>\s*<html lang="en">\s*<head>\s*<meta charset="utf-8">\s*'
    rb'<meta http-equiv="Content-Security-Policy" content="default-src \'none\'; script-src [^;]+; '
    rb"style-src 'unsafe-inline'; img-src data: blob:;"
)


@dataclass
class _Section:
    """The blocks under one heading, or those before the first."""

    head: Chapter | Heading | None = None
    blocks: list[Table | Figure | Replay] = field(default_factory=list)


def render(page: Page) -> str:
    """Return a page as HTML, with its styles, its scripts and its charts' data inside it."""
    sections = _sections(page)
    # A page of chapters lists those alone, and its headings rank below them.
    chaptered = any(isinstance(each.head, Chapter) for each in sections)
    drawn = any(isinstance(block, Figure) for block in page.blocks)
    scripts, style = [vega_bundle(), _asset("report.js")] if drawn else [], _asset("report.css")
    if any(isinstance(block, Replay) for each in sections for block in each.blocks):
        scripts.append(replay_script() + _asset("replay/in_report.js"))
        style += replay_style()
    return report_template().render(
        page=page,
        sections=sections,
        listed=Chapter if chaptered else Heading,
        style=style,
        scripts=scripts,
        allowed=" ".join(map(_fingerprint, scripts)) or "'none'",
    )


def is_report(path: Path) -> bool:
    """Return whether a file is a page that `render` made."""
    if not (path.is_file() and os.access(path, os.R_OK)):
        return False
    with path.open("rb") as file:
        return bool(_OPENING.match(file.read(2000)))


def _sections(page: Page) -> list[_Section]:
    sections = [_Section()]
    for block in page.blocks:
        if isinstance(block, Chapter | Heading):
            sections.append(_Section(block))
        elif isinstance(block, Figure) or (
            block.film() if isinstance(block, Replay) else block.rows
        ):
            sections[-1].blocks.append(block)
    return [each for each in sections if each.blocks or isinstance(each.head, Chapter)]


def replay_script() -> str:
    """Return the code of the moving map, which a report and the dashboard share."""
    return _replay_files(".js")


def replay_style() -> str:
    """Return the styles of the moving map."""
    return _replay_files(".css")


def _replay_files(suffix: str) -> str:
    """Return the player's file of a sort, which the others build on, and then all of those."""
    files = resources.files(__package__).joinpath("replay").iterdir()
    first, last = f"player{suffix}", f"in_report{suffix}"
    others = sorted({each.name for each in files if each.name.endswith(suffix)} - {first, last})
    return "".join(_asset(f"replay/{name}") for name in (first, *others))


def _embedded(block: Figure | Replay) -> str:
    """Return a chart or a film as JSON in which nothing can end the element that holds it."""
    spec = block.film() if isinstance(block, Replay) else specification(block.draw)
    return compact_json(spec).decode().replace("<", "\\u003c")


def _size(table: Table) -> str:
    """Return a table's CSS class: slim for a third of the page's width, half, or wide."""
    widths = [max(map(len, cells)) for cells in zip(table.columns, *table.rows, strict=False)]
    letters = sum(widths) + 3 * len(widths)
    if letters <= _THIRD_WIDTH:
        return "slim"
    return "wide" if letters > _HALF_WIDTH and len(widths) > 2 else "half"


def _fingerprint(script: str) -> str:
    """Return the hash by which the page's content security policy allows a script."""
    return f"'sha256-{base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()}'"


def _asset(name: str) -> str:
    return resources.files(__package__).joinpath(name).read_text(encoding="utf-8")


@functools.cache
def report_template() -> jinja2.Template:
    """Return the compiled template of a report."""
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"as_html": as_html, "embedded": _embedded, "size": _size}
    environment.tests |= {
        "a": isinstance,
        "folded": lambda table: not table.brief and len(table.rows) > _OPEN_ROWS,
    }
    names = {"Chapter": Chapter, "Figure": Figure, "Replay": Replay, "verdicts": _VERDICTS}
    return environment.from_string(_asset("report.html"), names)


def specification(draw: Callable[[], Any]) -> dict[str, Any]:
    """Return the chart that ``draw`` makes as Vega-Lite, with its data inline.

    A `Plot` writes its own Vega-Lite. For any other chart, Altair's checks against its schema are
    skipped, as they take far longer than the drawing.
    """
    if plot := plot_of(draw):
        return layered(plot)
    with debug_mode(False), alt.data_transformers.enable("default", max_rows=None):
        return dict(draw().to_dict(validate=False))
