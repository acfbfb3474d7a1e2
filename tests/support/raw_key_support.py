"""The words that a reader sees of a result."""

import io
from html.parser import HTMLParser

from rich.console import Console

from market.render import terminal
from market.render.html import specification
from market.render.page import Figure

_CHART_WORDS = ("title", "text", "note", "label", "series", "role", "domain", "x", "y")


class _Visible(HTMLParser):
    def __init__(self):
        super().__init__()
        self.lines, self._hidden = [], 0

    def handle_starttag(self, tag, attrs):
        self._hidden += tag in ("script", "style", "code")
        self.lines += [value for name, value in attrs if name in ("title", "aria-label") and value]

    def handle_endtag(self, tag):
        self._hidden -= tag in ("script", "style", "code")

    def handle_data(self, data):
        if not self._hidden and data.strip():
            # Backticks that reach a page as text are not code.
            self.lines.append(" ".join(data.replace("`", "'").split()))


def visible(html):
    """Return the pieces of text in some HTML, but for its code."""
    parser = _Visible()
    parser.feed(html)
    return parser.lines


def chart_words(spec, shown=False):
    """Return the titles, legends, labels and tooltips of a Vega-Lite chart."""
    if isinstance(spec, dict):
        return [x for key, each in spec.items() for x in chart_words(each, key in _CHART_WORDS)]
    if isinstance(spec, list):
        return [x for each in spec for x in chart_words(each, shown)]
    return [spec] if shown and isinstance(spec, str) else []


def words_of(result):
    """Return all that a result shows: its report, its charts, its map, and the terminal's text."""
    page, screen = result._shown(), io.StringIO()
    terminal.show(page, Console(file=screen, width=10_000))
    charts = [specification(each.draw) for each in page.blocks if isinstance(each, Figure)]
    drawn = chart_words([charts, result._film])
    return [*visible(result.to_html()), *drawn, *screen.getvalue().splitlines()]
