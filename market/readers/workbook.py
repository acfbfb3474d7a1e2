"""The sheets of Excel and OpenDocument workbooks."""

import zipfile
import zlib
from collections.abc import Iterator
from contextlib import suppress
from datetime import timedelta
from itertools import islice
from typing import BinaryIO

from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook

from analytics.errors import InputError
from market.base.messages import suggest
from market.readers.grid import assemble
from market.readers.header import HEAD_ROWS, Row, value_columns
from market.readers.table import Chooser, RawTable
from market.readers.xlsx import check_archive, with_large_numbers_unformatted

# What calamine and zipfile raise for a file that is damaged, encrypted or packed in another way.
_UNREADABLE = (
    CalamineError, zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, UnicodeError,
)  # fmt: skip


def read_workbook(file: BinaryIO, sheet: str | None, choose: Chooser | None) -> RawTable:
    """Return the table on the named sheet, or else on the fullest."""
    try:
        if zipfile.is_zipfile(file):
            check_archive(file)
            with suppress(OverflowError):
                return _read(file, sheet, choose)
            file = with_large_numbers_unformatted(file)
        return _read(file, sheet, choose)
    except OverflowError:
        raise InputError(
            "a cell is formatted as a time, and its number is too large to be one. Format it as a "
            "number, or save the workbook as xlsx or CSV."
        ) from None
    except _UNREADABLE as error:
        raise InputError(
            f"it cannot be read as a workbook ({error}). If it is an archive, unpack it; "
            "otherwise save it again as xlsx with no password, or as CSV."
        ) from None


def _read(file: BinaryIO, sheet: str | None, choose: Chooser | None) -> RawTable:
    file.seek(0)
    book = CalamineWorkbook.from_filelike(file)
    if not book.sheet_names:
        raise CalamineError("it has no sheet")
    found, notes = _fullest(book) if sheet is None else (_named(book, sheet), [])
    table = assemble(_rows(found), "", choose)
    table.notes[:0] = notes
    return table


def _named(book: CalamineWorkbook, wanted: str) -> CalamineSheet:
    for name in sorted(book.sheet_names, key=lambda each: each != wanted):
        if name.strip().casefold() == wanted.strip().casefold():
            return book.get_sheet_by_name(name)
    raise InputError(f'--sheet: there is no sheet "{wanted}". {suggest(wanted, book.sheet_names)}')


def _fullest(book: CalamineWorkbook) -> tuple[CalamineSheet, list[str]]:
    def fullness(sheet: CalamineSheet) -> tuple[bool, int]:
        return bool(value_columns(list(islice(_rows(sheet), HEAD_ROWS)))), sheet.height

    found = max(map(book.get_sheet_by_name, book.sheet_names), key=fullness)
    others = ", ".join(name for name in book.sheet_names if name != found.name)
    note = f'The sheet "{found.name}" was read, as the fullest. --sheet picks another: {others}.'
    return found, [note] if others else []


def _rows(sheet: CalamineSheet) -> Iterator[Row]:
    for number, values in enumerate(sheet.iter_rows() if sheet.height else (), 1):
        cells = [value if type(value) is str else _as_text(value) for value in values]
        if any(map(str.strip, cells)):
            yield number, cells


def _as_text(value: object) -> str:
    """Return a typed cell as text that can be read only one way."""
    if isinstance(value, float):
        text = repr(value).removesuffix(".0")
        return f"{text}0" if text[-4:-3] == "." and "e" not in text else text
    if isinstance(value, timedelta):
        minutes, seconds = divmod(abs(value.total_seconds()), 60)
        sign = "-" * (value < timedelta())
        return f"{sign}{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    return str(value)
