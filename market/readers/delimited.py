"""Reading delimited text, such as CSV and TSV."""

import csv
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain, islice

from analytics.errors import InputError
from market.base.text import open_text
from market.readers.grid import assemble
from market.readers.header import HEAD_ROWS, Row, filled, find_header
from market.readers.table import Chooser, RawTable

_SEPARATORS = "\t;|,"  # the comma last, since it may be a decimal mark
_NO_SEPARATOR = "\x1f"
_LONGEST_LINE = 2**20


def read_delimited(content: bytes, choose: Chooser | None) -> RawTable:
    """Return the table in a text file. It is decoded as it is read, to save memory."""
    with open_text(content) as (text, warnings):
        head = list(islice(iter(lambda: text.readline(_LONGEST_LINE), ""), HEAD_ROWS))
        _check_is_table(head)
        if head and (hint := re.fullmatch(r'"?sep=(.)"?\n', head[0], re.IGNORECASE)):
            separator, head[0] = hint[1], "\n"
        else:
            separator = _find_separator(head)
        table = assemble(_rows(chain(head, text), separator), separator, choose)
    table.notes[:0] = warnings
    return table


def _check_is_table(head: list[str]) -> None:
    if re.match(r'\s*(<[?!a-zA-Z]|\{\s*"|\[\s*[{\[])', "".join(head[:20])):
        raise InputError("it holds HTML, XML or JSON, and not a table. Export the table as CSV.")
    if any(len(line) == _LONGEST_LINE for line in head):
        raise InputError("a line is over a million characters long. Put each row on its own line.")


def _rows(lines: Iterable[str], separator: str) -> Iterator[Row]:
    """Yield the rows that are not blank, each with the line on which it begins.

    Messages name those lines, which the readers of pandas and Arrow do not keep.
    """
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=separator != " ")
    number = 1
    try:
        for cells in reader:
            spans_lines = reader.line_num > number
            if spans_lines and any(_has_unclosed_quote(cell, separator) for cell in cells):
                raise csv.Error
            if cells and (cells[0].strip() or filled(cells)):
                yield number, cells
            number = reader.line_num + 1
    except csv.Error:
        raise InputError(
            f"row {number}: a quote is opened and not closed, or a cell is far too long. Mend it."
        ) from None


def _has_unclosed_quote(cell: str, separator: str) -> bool:
    """Return whether a quoted cell seems to have taken in the rows after it."""
    later = cell.split("\n")[1:-1]
    counts = {line.count(separator) for line in later}
    alike = len(counts) == 1 and (0 not in counts or separator == _NO_SEPARATOR)
    return len(later) > 200 or (alike and all(re.search(r"\d", line) for line in later))


def _find_separator(lines: list[str]) -> str:
    """Return the first separator that divides both the header and the rows under it.

    `csv.Sniffer` will not do: it gives up on titles and ragged rows, and may take a decimal comma
    for the separator.
    """
    headless = []
    for separator in _SEPARATORS:
        head: list[Row] = []
        with suppress(InputError):
            head.extend(_rows(lines, separator))
        if not any(len(cells) > 1 for _, cells in head):
            continue
        at = find_header(head)
        body = head[at or 0 :]
        if 2 * sum(len(cells) > 1 for _, cells in body) < len(body):
            continue
        if at is None:
            headless.append(separator)
        elif len(head[at][1]) > 1:
            return separator
    return headless[0] if headless else _NO_SEPARATOR
