"""Size limits for tables."""

from analytics.errors import InputError

FILE_BYTES = 512 * 2**20
UNPACKED_BYTES = 2**30  # of a workbook or a Parquet file
ROWS = 5_000_000
COLUMNS = 2_000
SHEET_CELLS = 20_000_000  # in the rectangle that a sheet uses


def check_size(count: int, limit: int, things: str) -> None:
    """Refuse a table that has more of something than the limit."""
    if count > limit:
        raise InputError(
            f"it has more than {limit:,} {things}, which is the limit. Use a part of it."
        )
