"""From the rows of a text file or a sheet to a table."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import chain, islice

import numpy as np
import pandas as pd
import pyarrow as pa

from analytics.errors import InputError
from market.readers import sizes
from market.readers.header import HEAD_ROWS, Row, column_names, filled, find_header, is_units
from market.readers.numbers import TEXT
from market.readers.table import PREVIEW_ROWS, Chooser, RawTable, rows_in_words, tidy

_TOO_LONG = "there are more cells than headers"
_TOTALS = ("total", "totals", "grand total", "sum", "average", "mean", "summe", "gesamt")
_BATCH_CELLS = 500_000


def assemble(rows: Iterator[Row], separator: str, choose: Chooser | None) -> RawTable:
    """Return the table in the rows of a text file or a sheet, none of which is blank.

    Rows are read in batches, and only the columns that ``choose`` names are kept in memory.
    """
    head = list(islice(rows, HEAD_ROWS))
    if not head:
        raise InputError("it is empty. It needs a header, and rows under it.")
    sizes.check_size(max(len(cells) for _, cells in head), sizes.COLUMNS, "columns")
    table = RawTable(pd.DataFrame())
    header, body = _split(head, table)
    names = column_names(header)
    if len(body) > 1 and is_units(body[0][1]):
        table.units = dict(zip(names, map(str.strip, body[0][1]), strict=False))
        table.notes.append(f"Row {body.pop(0)[0]} was read as the units of the columns.")
    left_out: dict[str, list[int]] = defaultdict(list)
    records = _records(chain(body, rows), header, left_out)
    places = dict(zip(names, range(len(names)), strict=True))
    size = min(PREVIEW_ROWS, _BATCH_CELLS // len(names))
    table.frame = _frame(islice(records, size), places)
    _check_lengths(left_out.get(_TOO_LONG, []), len(table.frame))
    table.settle_mark(separator)
    if choose is not None:
        places = {name: places[name] for name in choose(table)}
    parts = [table.frame[list(places)]]
    while len(parts[-1]) == size:
        parts.append(_frame(islice(records, size), places))
        sizes.check_size(sum(map(len, parts)), sizes.ROWS, "rows")
    table.frame, table.left_out = pd.concat(parts), dict(left_out)
    if choose is None:
        unused = [name for name, at in places.items() if not header[at].strip()]
        table.frame = table.frame.drop(columns=[n for n in unused if (table.frame[n] == "").all()])
    return table


def _split(head: list[Row], table: RawTable) -> tuple[list[str], list[Row]]:
    """Return the header's cells and the rows under it, and note what stands above it."""
    at = find_header(head)
    if at is None:
        table.notes.append('It has no header, so its columns are called "column 1" and so on.')
        return [""] * max(len(cells) for _, cells in head), head
    if titles := [number for number, cells in head[:at] if not cells[0].startswith("#")]:
        table.notes.append(
            f"The header is row {head[at][0]}; {rows_in_words(titles)} above it went unread."
        )
    return head[at][1], head[at + 1 :]


def _records(
    rows: Iterator[Row], header: list[str], left_out: dict[str, list[int]]
) -> Iterator[Row]:
    """Yield the data rows, padded to the header's width, and record the others in ``left_out``.

    It runs one row behind its input, since the last row may hold totals.
    """
    width, held = len(header), None
    for row in rows:
        number, cells = row
        if len(cells) != width:
            if filled(cells[width:]):
                left_out[_TOO_LONG].append(number)
                continue
            if cells[0].startswith("#") and len(cells) == 1:
                continue
            row = number, (cells + [""] * width)[:width]
        if cells[-1] == header[-1] and [cells[0].lstrip("\ufeff"), *cells[1:]] == header:
            left_out["the header is repeated"].append(number)
            continue
        if held:
            yield held
        held = row
    if held and _is_total(held[1]):
        left_out["it holds totals"].append(held[0])
    elif held:
        yield held


def _is_total(cells: list[str]) -> bool:
    """Return whether a row is a label such as Total, followed by figures."""
    first, *others = (cell.strip(" :").lower() for cell in cells if cell.strip())
    return first in _TOTALS and bool(others) and not any(map(str.isalpha, others))


def _check_lengths(too_long: list[int], sound: int) -> None:
    """Refuse a table in which so many rows overrun the header that the rest cannot be trusted."""
    if len(too_long) > sound / 4:
        raise InputError(
            f"{rows_in_words(too_long)}: {_TOO_LONG}. Give every column a header, and put quotes "
            "around any cell that holds the separator, as a decimal comma does."
        )


def _frame(rows: Iterator[Row], places: dict[str, int]) -> pd.DataFrame:
    """Return the columns at ``places`` as text, indexed by row number.

    The cells go into one flat list, since a list for each row would slow the garbage collector.
    """
    numbers: list[int] = []
    cells: list[str] = []
    width = 1
    for number, row in rows:
        numbers.append(number)
        cells += row
        width = len(row)
    columns = {
        name: tidy(pd.Series(pa.array(cells[place::width], pa.large_string()), dtype=TEXT)).array
        for name, place in places.items()
    }
    return pd.DataFrame(columns, pd.Index(np.array(numbers, np.int64), name="row"))
