"""What ``reproduce`` stores in ``summary.json``."""

from typing import Any, TypedDict, final

from market.results.result import Summary


class PaperCounts(TypedDict):
    """How one paper's figures compared with ours."""

    citation: str
    checks: dict[str, int]  # by verdict
    exact_predictions: dict[str, int]
    charts: int
    customers: int


@final
class StoredTable(TypedDict):
    """A table of finished text."""

    title: str
    note: str
    columns: list[str]
    rows: list[list[str]]


@final
class StoredFigure(TypedDict):
    """A chart whose data are in the table of points."""

    figure: str
    title: str
    note: str
    x: dict[str, Any]  # the fields of an Axis
    y: dict[str, Any]
    height: int


class PaperSection(TypedDict):
    """One section of a paper's chapter."""

    paper: str
    study: str
    assumed: list[str]
    blocks: list[StoredFigure | StoredTable]


class ReproduceSummary(Summary):
    """The result of ``reproduce``."""

    papers: dict[str, PaperCounts]
    outline: list[PaperSection]
