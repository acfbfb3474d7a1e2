"""CSV in which users' text stays text when a spreadsheet opens it."""

import re

import pandas as pd

_FORMULA = re.compile(r"\s*[=+\-@\t\r]")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?")


def to_csv(table: pd.DataFrame) -> bytes:
    """Return a table as UTF-8, with the byte order mark that Excel needs if it is not all ASCII."""
    guarded = table.rename(columns=_guarded)
    for at, (_, column) in enumerate(table.items()):
        if column.dtype.kind == "O":  # text, categories or mixed values
            guarded.isetitem(at, pd.Series(map(_guarded, column.tolist()), table.index, object))
    content = guarded.to_csv(index=False, lineterminator="\n")
    return content.encode("ascii" if content.isascii() else "utf-8-sig")


def _guarded(value: object) -> object:
    """Return a cell, with an apostrophe in front if a spreadsheet would run it as a formula."""
    if not isinstance(value, str):
        return value
    if _FORMULA.match(value) and not _NUMBER.fullmatch(value):
        value = f"'{value}"
    # Before Python 3.13 a lone carriage return is not quoted, so it would begin an unguarded row.
    return value.replace("\r\n", "\n").replace("\r", "\n")
