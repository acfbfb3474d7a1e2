"""Reading each customer's stated outcome, from the log's labels and the user's flags."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from analytics.fitting.arrays import Mask
from market.base.wording import listed
from market.commands.fit.reading import vocabulary as known
from market.commands.fit.reading.fates import Fate, Marks
from market.commands.fit.reading.labels import BLANK, is_yes_or_no, meaning, meets, printable, unmet
from market.commands.fit.request import Condition
from market.commands.fit.summary import OutcomeReading
from market.readers.table import RawTable
from market.readers.units import words

Codes = NDArray[np.int8]

FLAGS = {"--served": Fate.SERVED, "--turned-away": Fate.TURNED_AWAY, "--abandoned": Fate.ABANDONED}
YES_OR_NO = {  # by the role of a column: its headers, and what a yes and a no mean
    "served": (known.SERVED_COLUMN, Fate.SERVED, Fate.ABANDONED),
    "abandoned": (known.GAVE_UP_COLUMN, Fate.ABANDONED, None),
    "turned_away": (known.TURNED_AWAY_COLUMN, Fate.TURNED_AWAY, None),
}
_SILENT, _UNKNOWN = -1, -2  # the cell says nothing; or something that is not understood
_WORDS = (
    (known.TURNED_AWAY, Fate.TURNED_AWAY),
    (known.GAVE_UP, Fate.ABANDONED),
    (known.PRESENT, Fate.WAITING),
    (known.DOUBTFUL, _UNKNOWN),
    (known.SERVED, Fate.SERVED),
)
_MOST_LISTED = 30
_IN_WORDS = ("served", "in service", "waiting", "gave up", "turned away", "left out")


def read_word(value: str) -> int:
    """Return the `Fate` that a label stands for; negative if it is blank or not understood."""
    if not meaning(value):
        return _SILENT
    text = " ".join(words(value))
    return next((fate for stems, fate in _WORDS if re.search(rf"\b({stems})", text)), _UNKNOWN)


def _is_never_served(value: str) -> bool:
    return bool(re.search(rf"\b({known.NEVER_SERVED})", " ".join(words(value))))


@dataclass
class Outcomes:
    """The stated outcome of each row.

    Attributes:
        said: A `Fate`, or a number below zero where none is stated or understood.
        flagged: The rows whose outcome a flag gave.
        cells: The columns that were read.
    """

    said: Codes
    flagged: Mask
    cells: dict[str, pd.Series]
    by_a_blank: bool

    def doubt_blanks(self) -> None:
        """Treat a blank outcome as unknown, if served customers have a label of their own."""
        if ((self.said == Fate.SERVED) & ~self.flagged).any():
            self.said[self.said == _SILENT] = _UNKNOWN

    def marks(self, shows_service: Mask) -> Marks:
        """Return the stated outcomes as masks.

        A label such as "hang up" may mean a loss or the end of a call. It counts as served if most
        of its rows show a service.
        """
        said, seldom_served = self.said.copy(), np.zeros(len(self.said), bool)
        for cells in (x for x in self.cells.values() if not is_yes_or_no(x)):
            usual = pd.Series(shows_service).groupby(cells.array).transform("mean").to_numpy() > 0.5
            seldom_served |= ~usual
            usual &= ~cells.isin(list(filter(_is_never_served, cells.unique()))).to_numpy()
            said[usual & shows_service & (said >= Fate.ABANDONED) & ~self.flagged] = Fate.SERVED
        return Marks(
            said == Fate.ABANDONED,
            said == Fate.TURNED_AWAY,
            said == Fate.WAITING,
            said == _UNKNOWN,
            (said == _UNKNOWN) & seldom_served & shows_service.any(),
            self.by_a_blank,
        )

    def readings(self, fates: Codes) -> list[OutcomeReading]:
        """Return how each label was read, and whether by its word, its times or a flag."""
        found: list[OutcomeReading] = []
        for column, cells in self.cells.items():
            codes, values = pd.factorize(cells)
            sizes = np.bincount(codes)
            for at in np.argsort(-sizes, kind="stable")[:_MOST_LISTED]:
                rows = codes == at
                fate = int(np.bincount(fates[rows]).argmax())
                said = self.said[rows & (fates == fate)][0]
                as_said = fate == said or (fate, said) == (Fate.IN_SERVICE, Fate.WAITING)
                by = "its word" if as_said else "its times"
                found.append(
                    {
                        "column": column,
                        "value": printable(values[at]) or BLANK,
                        "rows": int(sizes[at]),
                        "read_as": _IN_WORDS[fate],
                        "by": "a flag" if self.flagged[rows].all() else by,
                    }
                )
        return found

    def warnings(self, by_times: bool, marks: Marks, fates: Codes) -> list[str]:
        """Return warnings on the words that the times overruled, and those not understood."""
        unknown, found = self.said == _UNKNOWN, []
        overruled = (self.said >= Fate.ABANDONED) & ~(marks.gave_up | marks.turned_away)
        if overruled.any():
            found.append(
                f"{overruled.sum():,} rows have a word for a loss, but their times show a service, "
                "so they count as served. If they were lost, say so with --abandoned."
            )
        if not unknown.any():
            return found
        column, cells = next(iter(self.cells.items()))
        commonest = cells[unknown].value_counts().index[:1000]
        values = [printable(each) for each in commonest]
        lost = np.mean(fates[(cells == commonest[0]).to_numpy()] == Fate.ABANDONED) > 0.5
        flag, other = ("--abandoned", "--served") if lost else ("--served", "--abandoned")
        named = listed([each or BLANK for each in values], 8)
        result = "were judged by their times" if by_times else "count only as arrivals"
        return [
            *found,
            f"The meaning of {named} in {column} is not known, so {unknown.sum():,} "
            f'rows {result}. Give it with {flag} "{column}={values[0]}", or likewise with '
            f"{other} or --turned-away.",
        ]


def read_outcomes(
    table: RawTable,
    roles: dict[str, tuple[str, ...]],
    flags: dict[str, tuple[Condition, ...]],
    kept: NDArray[np.intp],
    notes: list[str],
) -> Outcomes:
    """Return the outcomes of the ``kept`` rows. Flags overrule what the columns say."""
    said, flagged = np.full(len(kept), _SILENT, np.int8), np.zeros(len(kept), bool)
    cells = {}
    for role in (each for each in ("outcome", *YES_OR_NO) if each in roles):
        column = cells[roles[role][0]] = table.text(roles[role][0]).iloc[kept]
        codes, values = pd.factorize(column)
        read = np.array([_read(role, each) for each in values], np.int8)[codes]
        said = np.where((read != _SILENT) & (said <= Fate.SERVED), read, said).astype(np.int8)
    for flag, fate in FLAGS.items():
        for condition in flags.get(flag, ()):
            if not (passes := meets(table, condition)).any():
                notes.append(unmet(flag, table, condition))
            said[passes[kept]], flagged = fate, flagged | passes[kept]
    unknown = said == _UNKNOWN
    others = cells and flagged.any() and not (said == Fate.SERVED).any()
    if others and next(iter(cells.values()))[unknown].nunique() == 1:  # the flags named the rest
        said[unknown], flagged = Fate.SERVED, flagged | unknown
    return Outcomes(said, flagged, cells, any("" in x.values for x in flags.get("--abandoned", ())))


def _read(role: str, value: str) -> int:
    if role == "outcome":
        return read_word(value)
    _, yes, no = YES_OR_NO[role]
    fate = {"yes": yes, "no": no}.get(meaning(value))
    return _SILENT if fate is None else fate
