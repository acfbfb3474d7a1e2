"""Parsing numbers with a decimal point or comma, and optional thousands separators."""

from typing import Literal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from analytics.distributions import Floats

TEXT = pd.StringDtype("pyarrow", na_value=np.nan)
_DOUBTFUL = r"[+-]?[1-9]\d{0,2}[.,]\d{3}"  # as in 1,234, where the mark may be either kind
_SPACES = "[ '’]"


def _form(mark: str) -> str:
    """Return the pattern of a number whose decimal mark is ``mark``."""
    between = "," if mark == "." else r"\."
    grouped = rf"[1-9]\d{{0,2}}(?:(?:{between}|{_SPACES})\d{{3}})+"
    return rf"[+-]?(?:(?:\d+|{grouped})(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?"


def is_text(cells: pd.Series) -> bool:
    """Return whether a column holds text, and not the typed values of Parquet or a data frame."""
    return isinstance(cells.dtype, pd.StringDtype)


def normalized(cells: pd.Series, form: Literal["NFC", "NFKC"]) -> pd.Series:
    """Return text in one Unicode form. NFKC also makes wide digits and odd spaces plain."""
    foreign = cells.str.contains(r"[^\x00-\x7f]")
    return cells.mask(foreign, cells[foreign].str.normalize(form)) if foreign.any() else cells


def evident_mark(cells: pd.Series) -> str | None:
    """Return the decimal mark of most of the unambiguous cells, or None."""
    point, comma = (cells.str.fullmatch(_form(mark)) for mark in ".,")
    lead = int((point & ~comma).sum()) - int((comma & ~point).sum())
    if lead:
        return "." if lead > 0 else ","
    if len(grouped := doubtful(cells)) >= 3 and cells.str.fullmatch(r"[1-9]\d\d").any():
        return "," if "." in grouped.iloc[0] else "."  # beside 987, 1.009 is a thousand and nine
    return None


def doubtful(cells: pd.Series) -> pd.Series:
    """Return the cells, such as 1,234, whose value depends on which mark is the decimal one."""
    return cells[cells.str.fullmatch(_DOUBTFUL)]


def to_numbers(cells: pd.Series, mark: str) -> Floats:
    """Return the cells as floats, with NaN for anything that is not a finite number.

    An ambiguous cell such as 1,234 takes the decimal mark of the rest of its column, or ``mark`` if
    the column shows none.
    """
    values = np.full(len(cells), np.nan)
    if is_text(cells):
        cells = normalized(cells, "NFKC").str.replace("\u2212", "-")
        mark = evident_mark(cells) or mark
        for each in (mark, "," if mark == "." else "."):
            fits = np.isnan(values) & cells.str.fullmatch(_form(each)).to_numpy(dtype=bool)
            plain = cells[fits].str.replace(rf"[^\deE+{each}-]", "", regex=True)
            values[fits] = pc.cast(pa.array(plain.str.replace(",", ".")), pa.float64())
    elif cells.dtype.kind in "iuf":
        values[:] = cells.to_numpy(dtype=float, na_value=np.nan)
    values[np.isinf(values)] = np.nan
    return values
