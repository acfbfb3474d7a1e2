"""A table as read, before its columns are interpreted."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from itertools import islice

import pandas as pd

from market.readers.header import NOTHING
from market.readers.numbers import TEXT, doubtful, evident_mark, is_text, normalized, to_numbers

PREVIEW_ROWS = 20_000
_ROWS_NAMED = 5


def rows_in_words(numbers: Collection[int], count: int | None = None) -> str:
    """Return ``row 7``, or ``rows 7, 9 and 12 more`` out of ``count``."""
    count = count or len(numbers)
    first = [str(number) for number in islice(numbers, _ROWS_NAMED)]
    more = f" and {count - len(first):,} more" if count > len(first) else ""
    return f"row{'s' * (count > 1)} {', '.join(first)}{more}"


def left_out_in_words(reason: str, numbers: Collection[int]) -> str:
    """Return the warning that some rows were left out, with their numbers and the reason."""
    count = "1 row was" if len(numbers) == 1 else f"{len(numbers):,} rows were"
    return f"{count} left out, as {reason}: {rows_in_words(numbers)}."


def tidy(cells: pd.Series) -> pd.Series:
    """Return text trimmed, in one Unicode form, and with no apostrophe guarding a formula."""
    cells = cells.astype(TEXT).fillna("")
    if cells.str.contains(r"[^ -&(-~]").any():
        cells = cells.str.replace("[\\x00\ufeff\u200b\u200e\u200f]", "", regex=True)
        cells = normalized(cells.str.replace(r"^'(\s*[=+\-@])", r"\1", regex=True), "NFC")
    return cells.str.strip()


def _spelling(names: pd.Index) -> pd.Index:
    """Return names with A for each capital and a for each small letter."""
    return names.str.replace("[A-Z]", "A", regex=True).str.replace("[a-z]", "a", regex=True)


@dataclass
class RawTable:
    """Cells under their headers.

    Attributes:
        frame: The cells as trimmed text, which is empty where they are blank. Numbers and times
            from Parquet or a data frame keep their type. The index is the row's number.
        notes: What had to be assumed in reading.
        left_out: The numbers of the rows that are no part of the table, by reason.
        units: What a row of units under the header says of each column.
        mark: The decimal mark to assume where neither a number nor its column shows it.
    """

    frame: pd.DataFrame
    notes: list[str] = field(default_factory=list)
    left_out: dict[str, list[int]] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    mark: str = "."

    @property
    def warnings(self) -> list[str]:
        """What was assumed, and what was left out."""
        return self.notes + [left_out_in_words(*each) for each in self.left_out.items()]

    def numbers(self, column: str) -> pd.Series:
        """Return a column as floats, with NaN where a cell is blank or no number."""
        return pd.Series(to_numbers(self.frame[column], self.mark), self.frame.index, name=column)

    def text(self, column: str) -> pd.Series:
        """Return a column as text, whatever its type."""
        cells = self.frame[column]
        if is_text(cells):
            return cells
        return tidy(cells).str.replace(r"^(-?\d+)\.0$", r"\1", regex=True)

    def blank(self, column: str) -> pd.Series:
        """Return where a column is empty, or has a word for that, such as NULL."""
        cells = self.frame[column]
        return cells.str.lower().isin(NOTHING) if is_text(cells) else cells.isna()

    def nameless(self, column: str) -> pd.Series:
        """Return where a column of names or IDs is blank.

        NA may be a real name. It is kept if other names have the same pattern of letters, as MA and
        NB do, and it has at most twice the rows of the commonest.
        """
        cells, blank = self.frame[column], self.blank(column)
        if not is_text(cells) or blank.all() or not (cells[blank] != "").any():
            return blank
        sizes = cells[~blank].value_counts()
        spellings = set(_spelling(sizes.index))
        doubted = cells[blank].value_counts()
        names = doubted.index[
            doubted.index.str.isalpha()
            & _spelling(doubted.index).isin(spellings)
            & (doubted <= 2 * sizes.max())
        ]
        return blank & ~cells.isin(names)

    def settle_mark(self, separator: str) -> None:
        """Find the file's decimal mark, and say so if it has to be assumed."""
        head = self.frame.head(PREVIEW_ROWS)
        columns = [head[name] for name in head if is_text(head[name])]
        unsure = [cells for cells in columns if len(doubtful(cells)) and not evident_mark(cells)]
        if not unsure:
            return
        marks = set(map(evident_mark, columns)) - {None}
        if len(marks) == 1:
            self.mark = str(marks.pop())
            return
        found = doubtful(unsure[0])
        has_comma = "," in found.iloc[0]
        self.mark = "," if has_comma and separator != "," else "."
        if has_comma or separator == ";":
            self.notes.append(
                f'"{found.iloc[0]}" in row {found.index[0]} of {found.name} was read as '
                f"{to_numbers(found.head(1), self.mark)[0]:g}, though the file does not show its "
                "decimal mark. If that is wrong, save it with no marks between thousands and with "
                "a decimal point."
            )


# Given a table's first rows, it names the columns that are worth holding in memory.
Chooser = Callable[[RawTable], Sequence[str]]
