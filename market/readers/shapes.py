"""Grouping a column's cells by their shape, such as ``9/99/9999 9:99 pm``.

A million times have only a few shapes. So each shape is parsed once, and the numbers of all its
cells are sliced out together. A parser that takes one cell at a time, such as dateutil, needs
minutes for that many, and guesses the order of day and month anew in each cell.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from analytics.distributions import Floats
from market.readers.numbers import normalized

Span = tuple[int, int]

_LONGEST = 100  # characters; a longer cell is not a time


@dataclass(frozen=True)
class Shape:
    """Cells that differ only in their digits.

    Attributes:
        text: Their common text in lower case, with 9 for every digit.
        rows: Their positions in the column.
    """

    text: str
    rows: NDArray[np.intp]
    cells: pa.Array

    def number(self, span: Span) -> Floats:
        """Return the number that each cell has in a span of `text`; 0 if the span is empty."""
        if span[0] == span[1]:
            return np.zeros(len(self.rows))
        digits = pc.utf8_slice_codeunits(self.cells, *span)
        if decimal_mark := self.text[slice(*span)].strip("9"):
            digits = pc.replace_substring(digits, decimal_mark, ".")
        return np.asarray(pc.cast(digits, pa.float64()))


def shapes(cells: pd.Series) -> Iterator[Shape]:
    """Yield the shapes of those cells that have digits and are short enough to be a time."""
    array = pa.chunked_array(pa.array(normalized(cells, "NFKC"))).combine_chunks()
    masked = pc.utf8_lower(array)
    for digit in "012345678":
        masked = pc.replace_substring(masked, digit, "9")
    texts = masked.to_pandas()
    for text, rows in texts.groupby(texts, sort=False).indices.items():
        if "9" in text and len(text) <= _LONGEST:
            yield Shape(text, rows, array.take(rows))
