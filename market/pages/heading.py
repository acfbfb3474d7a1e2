"""A heading that only the report shows."""

from __future__ import annotations

from dataclasses import dataclass

from market.results.page import Table


@dataclass(frozen=True)
class Heading(Table):
    """A title and a note over the blocks that follow. Having no rows, the terminal skips it."""

    columns: tuple[str, ...] = ()
    rows: tuple[tuple[str, ...], ...] = ()
