"""Categorical columns: classes, outcomes, and the tests of ``--where`` and ``--abandoned``."""

import re
import unicodedata
from collections.abc import Callable

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from analytics.errors import InputError
from market.base import limits
from market.base.wording import listed
from market.commands.fit import vocabulary as known
from market.commands.fit.request import Condition
from market.readers.header import NOTHING
from market.readers.table import RawTable

Flags = NDArray[np.bool_]

CLASSES = 100
BLANK = "(blank)"


def printable(text: str) -> str:
    """Return text as a scenario's names and comments may hold it: on one line, and not too long."""
    visible = re.sub(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]", " ", text)
    return " ".join(visible.split())[: limits.NAME_LENGTH].strip()


def _key(text: str) -> str:
    """Return a label with its letter case, spacing and final full stop normalized."""
    plain = printable(unicodedata.normalize("NFKC", text)).casefold()
    return re.sub(r"(?<=\d)\.0+$|(?<=\w)\.$", "", plain)


def meaning(text: str) -> str:
    """Return yes, no, nothing for a blank, or else the label in its plain form."""
    key = _key(text)
    return "yes" if key in known.YES else "no" if key in known.NO else "" if key in NOTHING else key


def _test(table: RawTable, column: str, passes: Callable[[str], bool]) -> Flags:
    codes, values = pd.factorize(table.text(column))
    return np.array([passes(value) for value in values], dtype=bool)[codes]


def meets(table: RawTable, condition: Condition) -> Flags:
    """Return the rows that pass. 1, true and yes are one value in a column of nothing else."""
    cells = table.text(condition.column).unique()
    logical = len(cells) < 20 and {*map(meaning, cells)} <= {"yes", "no", ""}
    read = meaning if logical or not any(condition.values) else _key
    wanted = set(map(read, condition.values))
    return _test(table, condition.column, lambda cell: (read(cell) in wanted) != condition.negated)


def unmet(flag: str, table: RawTable, condition: Condition) -> str:
    """Return the sentence for a condition that no row meets."""
    values = table.text(condition.column).value_counts().index[:100]
    test = f"{condition.column}{'!' * condition.negated}={', '.join(condition.values)}"
    return f"{flag}: no row has {test}. Its values are {listed([v or BLANK for v in values], 8)}."


def classes(
    cells: pd.Series, flag: str = "--class"
) -> tuple[NDArray[np.intp], list[str], list[str]]:
    """Return each row's class, their names with the largest first, and which were merged."""
    codes, values = pd.factorize(cells)
    sizes = np.bincount(codes)
    spellings: dict[str, list[int]] = {}
    for at in np.argsort(-sizes, kind="stable"):
        spellings.setdefault(_key(values[at]) or BLANK, []).append(at)
        if len(spellings) > CLASSES:
            raise InputError(
                f"{flag}: {cells.name} has more than {CLASSES} values, which is the limit. Name "
                "another column, or keep some of them with --where."
            )
    largest_first = sorted(spellings, key=lambda key: (-sizes[spellings[key]].sum(), key))
    groups = [spellings[key] for key in largest_first]
    places = np.empty(len(values), np.intp)
    for place, group in enumerate(groups):
        places[group] = place
    names = [printable(values[group[0]]) or BLANK for group in groups]
    merged = [" = ".join(values[group[:3]]) for group in groups if len(group) > 1]
    notes = [f"These were taken for one class each: {listed(merged)}."] if merged else []
    return places[codes], names, notes
