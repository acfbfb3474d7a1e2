"""The rows that a fit left out: in its summary, as a table, and on its page."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from market.commands.fit.summary import LeftOut
from market.readers.table import rows_in_words
from market.render.page import Table

_ROWS_LISTED = 100  # for each reason, in the summary; the table has them all


def left_out_entries(left_out: Mapping[str, np.ndarray]) -> list[LeftOut]:
    """Return the summary's entry for each reason, from the row numbers by reason."""
    return [
        {"reason": reason, "count": len(rows), "rows": rows[:_ROWS_LISTED].tolist()}
        for reason, rows in left_out.items()
    ]


def left_out_table(left_out: Mapping[str, np.ndarray]) -> pd.DataFrame:
    """Return every row that was left out, with its reason."""
    sizes = [len(rows) for rows in left_out.values()]
    reasons = pd.Categorical.from_codes(np.repeat(np.arange(len(sizes)), sizes), list(left_out))
    rows = np.concatenate([np.arange(0), *left_out.values()])
    return pd.DataFrame({"row": rows, "reason": reasons})


def left_out_blocks(entries: list[LeftOut]) -> list[Table]:
    """Return the page's table of them, if there are any."""
    rows = [
        {"left out, as": each["reason"], "count": each["count"]}
        | {"which": rows_in_words(each["rows"], each["count"])}
        for each in entries
    ]
    return [Table.of("Rows left out", rows)] if rows else []
