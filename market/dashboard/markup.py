"""HTML and Markdown for the page, in which users' names stay text."""

import functools
import re
from importlib import resources
from typing import Any

import jinja2

from market.base.labels import as_html
from market.base.wording import number

_PLAIN = re.compile(r"[^\W_]+(?:[ ,()]+[^\W_]+)*\)?")


def literal(words: str) -> str:
    """Return Markdown that shows ``words`` as they are: in a code span, unless they are plain.

    Backslashes would not do, since Streamlit finds links and emoji after it has removed them.
    """
    if _PLAIN.fullmatch(words) and not words[0].isdigit():
        return words
    fence = "`" * (max(map(len, re.findall("`+", words)), default=0) + 1)
    return f"{fence} {' '.join(words.split())} {fence}"


@functools.cache
def asset(name: str) -> str:
    """Return the text of a file of this package."""
    return resources.files(__package__).joinpath(name).read_text(encoding="utf-8")


def style() -> str:
    """Return the page's style element."""
    return f"<style>{asset('dashboard.css')}</style>"


@functools.cache
def pieces() -> Any:
    """Return the macros of ``pieces.html``, each of which gives HTML with its text escaped."""
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"number": number, "as_html": as_html}
    return environment.from_string(asset("pieces.html")).module
