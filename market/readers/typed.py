"""Parquet files and data frames, whose columns have types already."""

from json import JSONDecodeError
from typing import BinaryIO

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from analytics.errors import InputError
from market.readers import sizes
from market.readers.header import column_names
from market.readers.table import PREVIEW_ROWS, Chooser, RawTable, tidy


def read_frame(frame: pd.DataFrame, choose: Chooser | None = None) -> RawTable:
    """Return a data frame as a table whose first row is 1. A named or timed index is a column."""
    sizes.check_size(len(frame), sizes.ROWS, "rows")
    if any(frame.index.names) or isinstance(frame.index, pd.DatetimeIndex):
        frame = frame.reset_index(allow_duplicates=True)
    frame = frame.set_axis(column_names(list(map(str, frame.columns))), axis="columns")
    if choose is not None:
        frame = frame[list(choose(_table(frame.head(PREVIEW_ROWS))))]
    return _table(frame)


def _table(frame: pd.DataFrame) -> RawTable:
    frame = frame.set_axis(pd.RangeIndex(1, len(frame) + 1, name="row")).dropna(how="all")
    typed = ((name, frame[name].infer_objects()) for name in frame)
    columns = {name: each if each.dtype.kind in "iufMm" else tidy(each) for name, each in typed}
    table = RawTable(pd.DataFrame(columns, frame.index, copy=False))
    table.settle_mark(",")
    return table


def read_parquet(file: BinaryIO, choose: Chooser | None) -> RawTable:
    """Return the table in a Parquet file."""
    try:
        source = pq.ParquetFile(file)
        facts = source.metadata
        sizes.check_size(facts.num_rows, sizes.ROWS, "rows")
        sizes.check_size(facts.num_columns, sizes.COLUMNS, "columns")
        unpacked = sum(facts.row_group(at).total_byte_size for at in range(facts.num_row_groups))
        sizes.check_size(unpacked, sizes.UNPACKED_BYTES, "bytes when unpacked")
        stored = source.schema_arrow.names
        names = dict(zip(column_names(stored), stored, strict=True))
        if choose is not None:
            head = next(source.iter_batches(PREVIEW_ROWS), source.schema_arrow.empty_table())
            chosen = choose(read_frame(head.to_pandas(ignore_metadata=True)))
            names = {name: names[name] for name in chosen}
        frame = source.read(list(names.values())).to_pandas(ignore_metadata=True)
    except (pa.ArrowException, OSError, UnicodeError, JSONDecodeError) as error:
        raise InputError(f"it cannot be read as Parquet ({error}). Export it again.") from None
    return read_frame(frame)
