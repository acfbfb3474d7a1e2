"""CSV in which users' text stays text when a spreadsheet opens it."""

import re

import numpy as np
import pandas as pd

_FORMULA = re.compile(r"\s*[=+\-@\t\r]")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?")
_ROWS_AT_ONCE = 10_000


def as_text(value: object) -> object:
    """Return text that a spreadsheet would take for a formula with an apostrophe in front."""
    risky = isinstance(value, str) and _FORMULA.match(value) and not _NUMBER.fullmatch(value)
    return f"'{value}" if risky else value


def to_csv(table: pd.DataFrame) -> bytes:
    """Return a table as UTF-8, with the mark that Excel needs if any letter is not ASCII."""
    blank = '""' if len(table.columns) == 1 else ""  # an empty line would be no row
    parts = [",".join(_cell(name) or blank for name in table.columns)]
    for first in range(0, len(table), _ROWS_AT_ONCE):
        columns = [_cells(each) for _, each in table.iloc[first : first + _ROWS_AT_ONCE].items()]
        parts.append("\n".join([",".join(row) or blank for row in zip(*columns, strict=True)]))
    content = "\n".join([*parts, ""])
    return content.encode("ascii" if content.isascii() else "utf-8-sig")


def _cells(column: pd.Series) -> list[str]:
    """Return a column as ``DataFrame.to_csv`` writes it, but format each distinct value once."""
    if column.dtype == np.float64:
        return [repr(each) if each == each else "" for each in column.tolist()]
    if column.dtype == object:  # 1, 1.0 and True are equal, but are not written alike
        pairs = zip(column.tolist(), column.isna().tolist(), strict=True)
        return ["" if missing else _cell(each) for each, missing in pairs]
    codes, distinct = pd.factorize(column.array)
    values = distinct.astype(str) if column.dtype.kind in "fmM" else distinct
    cells = [*map(str if column.dtype.kind in "biu" else _cell, values.tolist()), ""]
    return [cells[code] for code in codes.tolist()]  # the code of a missing value is -1


def _cell(value: object) -> str:
    words = str(as_text(value))
    if "," in words or '"' in words or "\n" in words or "\r" in words:
        return '"' + words.replace('"', '""') + '"'
    return words
