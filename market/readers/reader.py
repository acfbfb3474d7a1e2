"""Reading a table file, whose format is detected from its content."""

import io
import os
from pathlib import Path

from analytics.errors import InputError
from market.base.messages import blame
from market.base.text import read_bytes
from market.readers import sizes
from market.readers.delimited import read_delimited
from market.readers.table import Chooser, RawTable
from market.readers.typed import read_parquet
from market.readers.workbook import read_workbook

_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_COMPRESSED = (b"\x1f\x8b", b"BZh9", b"\xfd7zX", b"\x28\xb5\x2f\xfd", b"7z\xbc\xaf")


def read_table(
    path: str | os.PathLike[str], *, sheet: str | None = None, choose: Chooser | None = None
) -> RawTable:
    """Return the table in a CSV, TSV, workbook or Parquet file.

    Args:
        path: The file.
        sheet: A workbook's sheet; by default the fullest.
        choose: Names the columns to keep, given the first rows. By default all are kept.

    Raises:
        InputError: With a message that names the file, the row and the cure.
    """
    with blame(str(path)):
        content = read_bytes(Path(path), sizes.FILE_BYTES)
        if content.startswith(_WORKBOOKS):
            return read_workbook(io.BytesIO(content), sheet, choose)
        if sheet is not None:
            raise InputError("--sheet: this is no workbook, and has no sheets. Remove the flag.")
        if content.startswith(_COMPRESSED):
            raise InputError("it is compressed. Unpack it first.")
        if content.startswith(b"PAR1"):
            return read_parquet(io.BytesIO(content), choose)
        return read_delimited(content, choose)
