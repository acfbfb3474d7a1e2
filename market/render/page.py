"""A result's presentation as plain data, from which the terminal and the report are both made."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from market.base.glossary import undeclared
from market.base.labels import decision_label
from market.base.units import decision_in_words
from market.base.wording import capital, text
from market.render.opening import Opening, opening_text

_MOST_ROWS = 60


@dataclass(frozen=True)
class Table:
    """Rows of finished text.

    Attributes:
        figures: The columns that hold numbers, and are set to the right.
        brief: Whether the terminal shows it too.
    """

    title: str
    columns: tuple[str, ...]
    rows: tuple[tuple[str, ...], ...]
    figures: frozenset[str] = frozenset()
    note: str = ""
    brief: bool = True

    @classmethod
    def of(
        cls,
        title: str,
        records: Sequence[Mapping[str, object]],
        *,
        figures: Sequence[str] = (),
        note: str = "",
        brief: bool = True,
    ) -> Table:
        """Return plain records as a table, cut short if there are very many."""
        keys = list(records[0]) if records else []
        numeric = [key for key in keys if any(type(row[key]) in (int, float) for row in records)]
        if len(records) > _MOST_ROWS:
            note += f" The first {_MOST_ROWS} of {len(records):,} rows; the stored files have all."
        return cls(
            title,
            tuple(_heading(key) for key in keys),
            tuple(tuple(text(row[key]) for key in keys) for row in records[:_MOST_ROWS]),
            frozenset(map(_heading, (*numeric, *figures))),
            note.strip(),
            brief,
        )

    @classmethod
    def of_pairs(cls, title: str, pairs: Mapping[str, object], *, brief: bool = True) -> Table:
        """Return a table of names and values."""
        records = [{"name": name, "value": text(value)} for name, value in pairs.items()]
        return cls.of(title, records, brief=brief)

    @classmethod
    def of_policy(cls, policy: Mapping[str, object]) -> Table:
        """Return a table of decisions, in the current units."""
        rows = {capital(decision_label(k)): decision_in_words(k, x, 6) for k, x in policy.items()}
        return cls.of_pairs("Policy", rows)


@dataclass(frozen=True)
class Heading(Table):
    """A title and a note over the blocks that follow. Having no rows, the terminal skips it.

    If it is ``folded``, the report shows those blocks on a click, and the terminal leaves them out.
    """

    columns: tuple[str, ...] = ()
    rows: tuple[tuple[str, ...], ...] = ()
    folded: bool = False


def _heading(key: str) -> str:
    """Return a column's name as a heading. A record's field is put in words."""
    return capital(undeclared(key).label if key.isidentifier() else key)


@dataclass(frozen=True)
class Figure:
    """A chart, drawn only when it is asked for.

    Attributes:
        name: Its key in a result's ``charts``, and the stem of its file when exported.
        draw: Returns the Altair chart.
        over_time: Whether it has the run's time across, and so can follow the replay.
    """

    name: str
    title: str
    draw: Callable[[], Any]
    note: str = ""
    over_time: bool = False


@dataclass(frozen=True)
class Replay:
    """The moving map. ``film`` returns its data, or None if there are none."""

    film: Callable[[], Mapping[str, object] | None]
    note: str = ""


@dataclass(frozen=True)
class Chapter:
    """A heading with an answer of its own, under which the blocks that follow belong."""

    title: str
    answer: str = ""
    warnings: Sequence[str] = ()


Block = Table | Figure | Replay | Chapter


def folded(blocks: Sequence[Block]) -> list[Block]:
    """Return blocks that begin with a heading, with a fold for each heading."""
    return [replace(each, folded=True) if isinstance(each, Heading) else each for each in blocks]


@dataclass(frozen=True)
class Page:
    """A whole result: the answer in words first, then its tables and charts in order.

    Attributes:
        headlines: The few figures that bear on the answer.
        opening: The sentences with which the ``answer`` begins, if they are known apart from it.
    """

    title: str
    answer: str
    warnings: Sequence[str] = ()
    blocks: Sequence[Block] = ()
    headlines: Mapping[str, str] = field(default_factory=dict)
    description: str = ""
    opening: Opening | None = None

    @property
    def lead(self) -> str:
        """The opening as one paragraph; without one, the whole answer."""
        return opening_text(self.opening) if self.opening else self.answer

    @property
    def findings(self) -> str:
        """The rest of the answer."""
        return self.answer.removeprefix(self.lead).strip()
