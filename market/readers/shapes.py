"""Grouping a column's cells by their shape, such as ``9/99/9999 9:99 pm``.

A million times have only a few shapes. So each shape is parsed once, and the digits of all its
cells are picked out together. A parser that takes one cell at a time, such as dateutil, is far
slower, and guesses the order of day and month anew in each cell. Arrow's string functions take
three times as long as working on its bytes.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from analytics.distributions import Floats
from market.readers.numbers import normalized

Span = tuple[int, int]

_TO_SHAPE = np.frombuffer(bytes.maketrans(b"012345678", b"9" * 9).lower(), np.uint8)
_LONGEST = 100  # characters; a longer cell is not a time


@dataclass(frozen=True)
class Shape:
    """The cells that differ only in their digits.

    Attributes:
        text: Their common text in lower case, with 9 for every digit.
        rows: Their indices in the column.
    """

    text: str
    rows: NDArray[np.intp]
    _starts: NDArray[np.int64]
    _bytes: NDArray[np.uint8]

    def number(self, span: Span) -> Floats:
        """Return the number that each cell has in a span of `text`; 0 if the span is empty."""
        first = len(self.text[: span[0]].encode())
        value, scale = np.zeros(len(self.rows)), 1.0
        for at, letter in enumerate(self.text[span[0] : span[1]]):
            if letter == "9":
                value = value * 10 + (self._bytes[self._starts + first + at] - ord("0"))
            else:
                scale = 10.0 ** (span[1] - span[0] - at - 1)
        return value / scale


def shapes(cells: pd.Series) -> Iterator[Shape]:
    """Yield the shapes of those cells that have digits and are short enough to be a time."""
    cells = normalized(cells, "NFKC")
    array = pa.chunked_array(pa.array(cells)).cast(pa.large_string()).combine_chunks()
    if not len(array):
        return
    _, offsets, data = array.buffers()
    starts = np.frombuffer(offsets, np.int64)[array.offset :]
    content = np.frombuffer(data, np.uint8)
    buffers = [None, offsets, pa.py_buffer(_TO_SHAPE[content])]
    coded = pa.Array.from_buffers(array.type, len(array), buffers, 0, array.offset)
    coded = coded.dictionary_encode()
    codes = coded.indices.to_numpy()
    order, ends = np.argsort(codes, kind="stable"), np.bincount(codes).cumsum().tolist()
    for text, first, last in zip(coded.dictionary.to_pylist(), [0, *ends], ends, strict=False):
        if "9" in text and len(text) <= _LONGEST:
            rows = order[first:last]
            yield Shape(text.lower(), rows, starts[rows], content)
