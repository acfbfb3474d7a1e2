"""Categorical columns: classes, outcomes, and the tests of ``--where`` and ``--abandoned``."""

import re
import unicodedata

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from analytics.errors import InputError
from analytics.fitting.arrays import Mask
from market.base import limits
from market.base.wording import listed
from market.commands.fit.reading import vocabulary as known
from market.commands.fit.request import Condition
from market.readers.header import NOTHING
from market.readers.table import RawTable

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
    """Return "yes", "no", "" for a blank, or else the label in its normalized form."""
    key = _key(text)
    return "yes" if key in known.YES else "no" if key in known.NO else "" if key in NOTHING else key


def is_yes_or_no(cells: pd.Series) -> bool:
    """Return whether a column holds nothing but blanks and words such as true, no or 1."""
    return all(meaning(value) in ("yes", "no", "") for value in cells.unique())


def meets(table: RawTable, condition: Condition) -> Mask:
    """Return the rows that meet a condition. In a yes-or-no column, 1, true and yes are equal."""
    cells = table.text(condition.column)
    read = meaning if is_yes_or_no(cells) or not any(condition.values) else _key
    wanted = set(map(read, condition.values))
    codes, values = pd.factorize(cells)
    return np.array([(read(value) in wanted) != condition.negated for value in values], bool)[codes]


def unmet(flag: str, table: RawTable, condition: Condition) -> str:
    """Return the sentence for a condition that no row meets."""
    values = table.text(condition.column).value_counts().index[:100]
    test = f"{condition.column}{'!' * condition.negated}={', '.join(condition.values)}"
    return f"{flag}: no row has {test}. Its values are {listed([v or BLANK for v in values], 8)}."


def classes(
    cells: pd.Series, flag: str = "--class"
) -> tuple[NDArray[np.intp], list[str], list[str]]:
    """Return each row's class, the names from the largest down, and a note on merged spellings."""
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
