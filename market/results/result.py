"""The base class of every command's result."""

import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property
from html import escape
from pathlib import Path
from typing import Any, ClassVar, Generic, NotRequired, TypeVar

import pandas as pd

from market.base.interrupts import interruptible
from market.base.plain_data import strict
from market.base.progress import current_progress
from market.base.units import Units, using
from market.render import html
from market.render.page import Figure, Page
from market.results.answers import Answer
from market.results.folder import write_folder
from market.results.report_file import add_report
from market.results.shown import as_shown
from market.results.tidy import tidy_table
from market.scenario.scenario import Scenario, units_of


class Summary(Answer):
    """What every ``summary.json`` holds. Each command's ``summary.py`` adds its own keys.

    A float that is NaN is stored, and read back, as null.
    """

    warnings: list[str]


class ExperimentSummary(Summary):
    """The summary of a command that runs many cases."""

    crashed_cases: NotRequired[int]  # only if any did


Stored = TypeVar("Stored", bound=Summary, covariant=True)


class Result(ABC, Generic[Stored]):
    """The outcome of a command. It shows itself in a notebook.

    Attributes:
        scenario: What it came from, if that was one scenario.
        tables: Its data frames by name, which are also the tables of its folder.
        folder: Where it is stored, if it is.
    """

    _command: ClassVar[str]  # its name in the registry
    _json_tables: ClassVar[tuple[str, ...]] = ()  # the tables that --json prints too

    def __init__(
        self,
        scenario: Scenario | None,
        summary: Stored,
        tables: Mapping[str, pd.DataFrame] | None = None,
    ) -> None:
        self.scenario = scenario
        self.tables = dict(tables or {})
        self.folder: Path | None = None
        self._summary = summary
        self._filming: Callable[[], Mapping[str, object]] | None = None

    @property
    def summary(self) -> str:
        """What the result means, in plain words."""
        return str(self._summary["summary"])

    @property
    def warnings(self) -> list[str]:
        """What to beware of."""
        return list(self._summary["warnings"])

    @property
    def charts(self) -> dict[str, Any]:
        """Its Altair charts by name. Each can ``save`` itself as PNG, SVG or HTML."""
        return {each.name: each.draw() for each in self._shown().blocks if isinstance(each, Figure)}

    def to_dict(self) -> dict[str, Any]:
        """Return what ``--json`` prints."""
        tables = {name: self.tables[name].to_dict("records") for name in self._json_tables}
        folder = {"folder": str(self.folder)} if self.folder else {}
        return dict(strict({**self._summary, **tables, **folder}))

    def tidy(self) -> pd.DataFrame:
        """Return its main figures as a long table, with a row for each metric of each case.

        The first columns say which case, world or period a row is about. Then come ``metric``,
        ``value``, ``ci_low``, ``ci_high`` and ``predicted``.
        """
        return tidy_table(self)

    def to_html(self) -> str:
        """Return the report: one page that needs no network."""
        with using(self._units()):
            return html.render(self._shown())

    def save(self, folder: str | os.PathLike[str] | None = None) -> Path:
        """Store it, with its report, in a new folder: by default one under ``runs/out``.

        If only the report fails, the folder is kept and the ``market`` logger gets a warning.
        """
        self.folder = write_folder(self, None if folder is None else Path(folder))
        add_report(self, self.folder)
        return self.folder

    @abstractmethod
    def _page(self) -> Page:
        """Return the tables and charts from which the report and the terminal's text are made."""

    def _units(self) -> Units:
        return units_of(self.scenario, page=True) if self.scenario else Units()

    def _shown(self) -> Page:
        """Return the page in the scenario's units."""
        with using(self._units()):
            words: Answer = self._summary
            page = replace(self._page(), opening=words.get("opening"))
            return as_shown(page, self.scenario)

    @cached_property
    def _film(self) -> Mapping[str, object] | None:
        """The data of the report's replay. Making them takes a replication, so it is put off."""
        try:
            with interruptible():
                return self._filming() if self._filming else None
        except Exception as error:  # the result itself must still be stored
            current_progress().note(f"The report has no replay ({type(error).__name__}: {error}).")
            return None

    def _repr_html_(self) -> str:
        page = escape(self.to_html())
        frame = 'sandbox="allow-scripts allow-downloads" width="100%" height="720" style="border:0"'
        return f'<iframe {frame} srcdoc="{page}"></iframe>'

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.summary}>"
