"""Guards for xlsx files on which calamine would run out of memory or overflow."""

import io
import re
import zipfile
from typing import BinaryIO

from analytics.errors import InputError
from market.readers import sizes

_SHEETS = "xl/worksheets/"
_STATED_EXTENT = re.compile(rb'<dimension ref="[A-Z]+\d+:([A-Z]+)(\d+)"')
_FILLED_CELL = re.compile(rb'<(?:\w+:)?c [^>]*?\br="([A-Z]+)(\d+)"[^>]*(?<!/)>\s*<(?!/)')
# The style of a cell whose number is a million or more: as days, that is thousands of years.
_STYLE_OF_A_LARGE_NUMBER = re.compile(
    rb' s="\d+"(?=[^<>]*>(?:<f[^<]*(?:</f>)?)?<v>-?(?:\d{7}|[\d.]+[Ee]\+?\d))'
)


def check_archive(file: BinaryIO) -> None:
    """Refuse a file that is too large when unpacked, or that has a sheet with too many cells."""
    with zipfile.ZipFile(file) as archive:
        members = archive.infolist()
        unpacked = sum(member.file_size for member in members)
        sizes.check_size(unpacked, sizes.UNPACKED_BYTES, "bytes when unpacked")
        for member in members:
            if member.filename.startswith(_SHEETS):
                with archive.open(member) as part:
                    stated = _STATED_EXTENT.search(part.read(4096))
                if not stated or _cells_up_to(stated[1], int(stated[2])) > sizes.SHEET_CELLS:
                    _check_filled_cells(archive.read(member))


def _cells_up_to(column: bytes, row: int) -> int:
    return row * sum((letter - ord("A") + 1) * 26**at for at, letter in enumerate(column[::-1]))


def _check_filled_cells(sheet: bytes) -> None:
    """Refuse a sheet by the cells that hold something. Its stated extent counts formatted ones."""
    last_rows = {cell[1]: cell[2] for cell in _FILLED_CELL.finditer(sheet)}
    if not last_rows:
        return
    column = max(last_rows, key=lambda letters: (len(letters), letters))
    row = max(map(int, last_rows.values()))
    if _cells_up_to(column, row) > sizes.SHEET_CELLS:
        raise InputError(
            f"it has more than {sizes.SHEET_CELLS:,} cells on a sheet, which is the limit: they "
            f"reach column {column.decode()} and row {row:,}. Delete any stray cell out there, or "
            "save the sheet as CSV."
        )


def with_large_numbers_unformatted(file: BinaryIO) -> BinaryIO:
    """Return a copy in which a number that is too large to be a time is not formatted as one."""
    copy = io.BytesIO()
    with zipfile.ZipFile(file) as archive, zipfile.ZipFile(copy, "w") as plain:
        for name in dict.fromkeys(archive.namelist()):
            content = archive.read(name)
            if name.startswith(_SHEETS):
                content = _STYLE_OF_A_LARGE_NUMBER.sub(b"", content)
            plain.writestr(name, content)
    return copy
