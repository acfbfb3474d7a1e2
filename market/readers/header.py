"""Finding the header among a table's first rows."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence

Row = tuple[int, list[str]]  # its number in the file, and its cells

HEAD_ROWS = 200
# What exports write into a cell that has no value, in lower case.
NOTHING = (
    "", "-", "--", "–", "—", ".", "?", "n/a", "na", "#n/a", "nan", "nat", "null", "none",
    r"\n",
)  # fmt: skip
_CLOCK = re.compile(r"\d:\d\d")
_UNIT = re.compile(
    r"[(\[]?(-|%|[mµu]?s|secs?|seconds?|mins?|minutes?|h|hrs?|hours?|d|days?|[hms]+(:[hms]+)+)[)\]]?",
    re.IGNORECASE,
)
_OTHER_UNIT = re.compile(
    r"\([^\d]*\)|\[[^\d\[\]\"']*\]|(1|\D*) ?/ ?\D{1,12}|"
    r"(.* )?per \D+|[$€£¥]|eur|usd|gbp|count|number",
    re.IGNORECASE,
)


def is_value(cell: str) -> bool:
    """Return whether a cell looks like a number, a date or a clock time."""
    cell = cell.strip()[:60]
    digits, letters = sum(map(str.isdigit, cell)), sum(map(str.isalpha, cell))
    return digits > letters or bool(_CLOCK.search(cell)) or (cell[:1].isdigit() and letters <= 3)


def _is_word(cell: str) -> bool:
    return cell.strip().lower() not in NOTHING and not is_value(cell)


def filled(cells: Sequence[str]) -> int:
    """Return how many cells are not blank."""
    return sum(bool(cell.strip()) for cell in cells)


def value_columns(head: Sequence[Row]) -> set[int]:
    """Return the indices of the columns that mostly hold numbers, dates or times.

    Only the second half of the rows counts, which is clear of titles and the header.
    """
    lead: Counter[int] = Counter()
    for _, cells in head[(len(head) + 1) // 2 :]:
        for place, cell in enumerate(cells):
            lead[place] += is_value(cell) - _is_word(cell)
    return {place for place, count in lead.items() if count > 0}


def find_header(head: Sequence[Row]) -> int | None:
    """Return the index of the header among rows that are not blank; None if there is none.

    The header is the first row with the most words above the columns of values. A title has fewer.
    Above a single column, a title is told by a leading # or by a blank row after it.
    """
    values = value_columns(head)

    def score(cells: list[str]) -> tuple[int, int, bool]:
        words = [place for place, cell in enumerate(cells) if _is_word(cell)]
        width = len(words) - sum(map(is_value, cells)) if values else filled(cells)
        return len(values.intersection(words)), width, not cells[0].startswith("#")

    scores = [score(cells) for _, cells in head]
    at = scores.index(max(scores))
    if not values:
        return at
    while scores[at + 1 : at + 2] == [scores[at]] and head[at + 1][0] > head[at][0] + 1:
        at += 1
    return at if scores[at][0] else None


def is_units(cells: Sequence[str]) -> bool:
    """Return whether a row holds units, such as (min) or 1/h, and no values."""
    given = [cell.strip() for cell in cells if cell.strip()]
    units = [each for each in given if _UNIT.fullmatch(each) or _OTHER_UNIT.fullmatch(each)]
    words = [each for each in given if each not in units]
    return not words or (bool({*units} - {"-"}) and not any(map(is_value, words)))


def column_names(cells: Sequence[str]) -> list[str]:
    """Return a name for each column: ``column 3`` for a blank one, ``Time (2)`` for a repeat."""
    names: dict[str, None] = {}
    for place, cell in enumerate(cells, 1):
        typed = re.sub(r"^'(?=[=+\-@])", "", " ".join(cell.replace("\ufeff", "").split()))
        name = stem = unicodedata.normalize("NFC", typed) or f"column {place}"
        repeat = 1
        while name in names:
            repeat += 1
            name = f"{stem} ({repeat})"
        names[name] = None
    return list(names)
