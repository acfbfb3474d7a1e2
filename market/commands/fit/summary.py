"""What ``fit`` stores in ``summary.json``."""

from collections.abc import Sequence
from typing import NotRequired, TypedDict

from market.results.result import Summary


class LogFigures(TypedDict):
    """The estimates for one class of customers, or for all."""

    rows_used: int
    arrival_rate: float
    open_arrival_rate: float
    arrival_scv: float
    service_mean: float
    service_scv: float
    observed_wait: float
    patience_mean: float
    gap_scv: float
    service_shape: str | None
    patience_scv: float
    intervals: dict[str, Sequence[float]]
    counts: dict[str, int]
    replay_wait: float


class LeftOut(TypedDict):
    """The rows of a log that were left out for one reason. ``rows`` lists only the first few."""

    reason: str
    count: int
    rows: list[int]


class OutcomeReading(TypedDict):
    """How one value of a log's outcome column was read, and why."""

    column: str
    value: str
    rows: int
    read_as: str
    by: str


class LogStaff(TypedDict):
    """A facility's servers while it is open, as fitted."""

    least: int
    most: int
    mean: float | None
    source: str
    estimated: bool
    wrap_up: float
    time_away: float
    availability: float


class Miss(TypedDict):
    """A measure on which a model is too far from its log. ``facility`` is empty for the total."""

    measure: str
    facility: str
    observed: float
    simulated: float


class ModelCheck(TypedDict, total=False):
    """A drafted scenario's simulation, against its log. If unchecked, it has only the reason."""

    verdict: str  # reproduces, differs, unclear or unchecked
    reason: str
    deadline: float
    observed_wait: float
    simulated_wait: float
    observed_abandonment: float
    simulated_abandonment: float
    observed_on_time: float
    simulated_on_time: float
    observed_journey_time: float
    simulated_journey_time: float
    misses: list[Miss]
    tuned: list[str]
    untuned_wait: float
    untuned_abandonment: float


class Backtest(ModelCheck):
    """The same check on the last ``share`` of the log's time, which the fit has not seen."""

    share: float


class FitSummary(Summary, LogFigures):
    """The result of ``fit``."""

    log: str
    time_unit: str
    columns: dict[str, str]
    span: float
    servers: int | None
    theory_wait: float
    adjusted_theory_wait: float
    utilization: float
    classes: dict[str, LogFigures]
    assumptions: list[dict[str, str]]
    left_out: list[LeftOut]
    kind: str
    scenario: str  # as TOML
    form: str  # what a row is: customers, events or intervals
    customers: int  # arrivals from outside, not counting moves between steps
    interval: NotRequired[float]  # this and the count, only for an interval report
    interval_count: NotRequired[int | None]
    start: str | None
    day_to_day: float
    journey_time: NotRequired[float]  # this and the outcomes, only for the other forms
    outcomes: NotRequired[list[OutcomeReading]]
    staffing: dict[str, LogStaff]
    routing: dict[str, dict[str, float]]
    check: ModelCheck | None
    backtest: NotRequired[Backtest]  # only with --holdout
