"""The stored form of every result: what each command writes to ``summary.json``.

A key is ``NotRequired`` if only some results have it, or if a folder from an earlier release may
lack it, so a page must check for it. A float that is NaN is stored, and read back, as null.
"""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, NotRequired, TypedDict, final

from analytics.estimation import Estimate
from market.simulation.entries import Entry, PromiseEntry, Story


class Summary(TypedDict):
    """What every result has: its answer in words, and what to beware of."""

    summary: str
    warnings: list[str]


class ExperimentSummary(Summary):
    """What every experiment has."""

    crashed_cases: NotRequired[int]  # if any did


class PlanFields(TypedDict):
    """The policy, as ``solve`` and ``run`` both report it."""

    kind: str
    policy: Mapping[str, object]
    instruction: str
    objective: str
    unstable: str | None  # why there is no steady state
    details: dict[str, object]
    warnings: list[str]


class PlanSummary(PlanFields):
    """What the pages of ``solve`` and ``run`` both read."""

    summary: str
    tables: Mapping[str, Sequence[Mapping[str, object]]]  # the kind's own, by title


class SolveSummary(PlanSummary):
    """The result of ``solve``."""

    predictions: dict[str, float]
    basis: dict[str, str]
    alternative: str | None  # the name of a second theory
    alternatives: dict[str, float]  # its predictions


class RunFacts(TypedDict):
    """How a simulation was run."""

    seed: int
    horizon: float
    reached: NotRequired[float]
    period: float
    replications: int
    warm_up: float
    precision: float | None
    method: str


class RunFields(PlanFields, Story):
    """A run's summary, before its sentence is written."""

    engine: str
    customers: int
    metrics: dict[str, Entry]
    counts: dict[str, int]
    promises: NotRequired[list[PromiseEntry]]
    run: RunFacts
    interrupted: bool
    shown: list[str]
    percentiles: dict[str, dict[str, str]]  # for each time, its percentiles' metrics by heading
    tables: Mapping[str, Sequence[Mapping[str, object]]]
    final_policy: NotRequired[Mapping[str, object]]  # only in a market that moves
    risk: NotRequired[str]  # the worst that was found, as a clause; empty if nothing was


class RunSummary(RunFields):
    """The result of ``run``."""

    summary: str


class DemoRun(RunSummary):
    """One of the demonstration's runs."""

    scenario: Mapping[str, object]


EngineComparison = TypedDict(
    "EngineComparison", {"market": str, "on agents": int, "compiled": int, "largest gap": float}
)


class DemoSummary(Summary):
    """The result of ``demo``."""

    engines: list[EngineComparison]
    runs: dict[str, DemoRun]
    growth: NotRequired[DemoRun]


class SweepSummary(ExperimentSummary):
    """The result of ``sweep``. The figures are in its table of cases."""

    best_case: NotRequired[int | None]  # counted from 1
    differing: int  # cases in which an exact prediction differs
    kind: str
    objective: str
    keys: list[str]
    counts: dict[str, int]  # cases by status
    interrupted: bool
    shown: list[str]
    metric_names: list[str]
    settings: list[dict[str, object]]


Chance = Literal[
    "chance_of_failure",
    "chance_of_overload",
    "chance_of_broken_promise",
    "chance_of_high_regret",
    "chance_of_collapse",
]


class Share(TypedDict):
    """``count`` of ``worlds``, with Wilson's 95% interval. Of no worlds, the share is None."""

    chance: float | None
    ci_low: float | None
    ci_high: float | None
    count: int
    worlds: int


class PromiseShare(Share):
    """The share of worlds in which a promise is broken."""

    promise: str


class Regret(TypedDict):
    """The distribution of regret over the worlds in which the plan is stable."""

    mean: float | None
    median: float | None
    p90: float | None
    worst: float | None
    worlds: NotRequired[int]  # only within a set


class WorldSet(TypedDict):
    """The figures of one set of drawn worlds."""

    worlds: int
    not_judged: int
    overload_in_doubt: int
    chance_of_failure: Share
    chance_of_overload: Share
    chance_of_broken_promise: Share
    chance_of_high_regret: Share
    chance_of_collapse: Share
    regret: Regret
    promises: list[PromiseShare]  # how often each is broken
    audits: dict[str, Share]  # how often each holds


class PromiseRisk(TypedDict):
    """The chance of breaking a promise, in the set of worlds in which it is highest."""

    promise: str
    chance_broken: float | None
    set: NotRequired[str | None]


class AuditRisk(TypedDict):
    """The chance that a kind's own condition holds, in the set in which it is lowest."""

    as_planned: bool | None
    chance: float | None
    set: NotRequired[str | None]


class WorseFigures(TypedDict):
    """Each figure from the set of worlds in which it is worse."""

    chance_of_failure: NotRequired[float | None]
    chance_of_overload: float | None
    chance_of_broken_promise: float | None
    chance_of_high_regret: float | None
    chance_of_collapse: NotRequired[float | None]
    regret: Regret
    worse_set: NotRequired[dict[str, str | None]]
    promises: list[PromiseRisk]
    audits: dict[str, AuditRisk]


class AsPlanned(TypedDict):
    """The plan's outcome with every factor at its planned value."""

    result: float
    regret: float | None
    basis: str
    loss: NotRequired[float | None]
    rival: NotRequired[str | None]  # where the best policy in hindsight came from
    breaches: NotRequired[list[str]]
    broken_promises: NotRequired[list[str]]


class FactorRange(TypedDict):
    """The range over which a factor was varied."""

    factor: str
    planned: float
    low: float
    high: float


class BreakingPoint(TypedDict):
    """The value at which one factor, on its own, first causes a breach."""

    factor: str
    planned: float
    value: float
    change: float | None
    breach: str
    within_range: bool
    promise: NotRequired[str | None]


class Cliff(TypedDict):
    """A small error that loses everything, and the share that the opposite error loses."""

    factor: str
    change: float
    opposite_loss: float | None


class SobolIndex(TypedDict):
    """A factor's total and first-order shares of a variance, with their 95% margins."""

    factor: str
    total: float
    total_margin: float
    first: float
    first_margin: float


class MovingWorld(TypedDict):
    """A market that moves, in one world. Without a ``result``, ``trouble`` says why."""

    error: str  # none, pace, timing, level or hiring
    by: float
    result: Estimate | None
    failures: list[str]  # overload, and the metrics of broken promises
    unsettled: NotRequired[list[str]]  # the metrics of promises shown neither kept nor broken
    trouble: list[str]
    periods_missed: int  # summed over the promises
    first_trouble: float | None
    saving: Estimate | None  # what adapting gains over holding the policy
    other_trouble: list[str]  # if the one of those two that is not the scenario's fails


class LateHiring(TypedDict):
    """The longest delay that was tried and did no harm, and the next with what it did."""

    tolerated: float
    fails_at: float | None
    why: str | None
    tried: list[MovingWorld]


class MovingStress(TypedDict):
    """The stress test of a market that moves. The first world is as forecast."""

    worlds: list[MovingWorld]
    late_hiring: LateHiring | None
    adapts: bool
    scheduled: bool  # whether [[changes]] set numbers of servers
    no_comparison: str | None
    replications: int


class MovingOnlySummary(ExperimentSummary):
    """The result of ``stress``, if the opening plan cannot be tested at rest."""

    kind: str
    objective: str
    robust: bool
    moving: MovingStress


class StressSummary(ExperimentSummary, WorseFigures):
    """The result of ``stress``."""

    kind: str
    policy: Mapping[str, object]
    instruction: str
    objective: str
    robust: NotRequired[bool]
    planned: AsPlanned
    tolerance: float
    worlds: int
    not_judged: NotRequired[int]
    unsettled: NotRequired[int]  # worlds in which no promise breaks, but one is not shown kept
    regret_reason: NotRequired[str | None]
    sets: NotRequired[dict[str, WorldSet]]
    promises_assumed: bool
    ranges: list[FactorRange]
    breaking_points: list[BreakingPoint]
    cliffs: list[Cliff]
    sensitivity: dict[str, list[SobolIndex]]  # of the "regret" and of the "result"
    moving: NotRequired[MovingStress]


Ground = Literal["gain", "regret", "overload", "promises", "none found", "not confirmed"]


class Rejected(TypedDict):
    """A finalist that failed on fresh seeds."""

    policy: Mapping[str, object]
    gain: Estimate
    reason: NotRequired[str]


class WorstRegret(TypedDict):
    """The worst regret over the stable worlds, and how many others there were."""

    where_it_copes: float
    overloaded_worlds: int


class Advice(TypedDict):
    """The advised policy. The ``paper_`` keys describe the one from which the search began."""

    policy: Mapping[str, object]
    paper_policy: Mapping[str, object]
    gain: Estimate
    exact_gain: NotRequired[float | None]
    ground: Ground
    instruction: str
    settings: dict[str, object]
    challenger: Rejected | None
    rejected: NotRequired[list[Rejected]]
    metrics: dict[str, Estimate]
    paper_metrics: dict[str, Estimate]
    broken_promises: list[str]
    unclear_promises: NotRequired[list[str]]
    narrow_promises: NotRequired[list[str]]
    paper_broken_promises: list[str]
    paper_fault: NotRequired[str | None]
    worst_regret: WorstRegret | None  # only after a robust search
    paper_worst_regret: WorstRegret | None


class OptimizeSummary(ExperimentSummary, Advice):
    """The result of ``optimize``."""

    kind: str
    objective: str
    minimises: bool
    baseline: NotRequired[str]
    robust: bool
    worlds: int
    candidates: int
    seeds: dict[str, int]
    shown: list[str]
    caveats: NotRequired[list[str]]
    kept_settings: NotRequired[dict[str, object]]  # varied keys that are best as they were given


class Yardstick(TypedDict):
    """Another policy on the same customers as a plan. ``gain`` is the plan's, over it."""

    result: Estimate | None
    gain: Estimate | None
    trouble: list[str]
    promises: list[PromiseEntry]


class PlanOverTimeSummary(ExperimentSummary):
    """The result of ``plan``. The schedule is in its table."""

    kind: str
    objective: str
    minimises: bool
    result: Estimate
    promises: list[PromiseEntry]
    trouble: list[str]
    losses: list[str]
    decisions: dict[str, str]  # the role of each
    constant: Yardstick
    constant_policy: dict[str, float]
    operator: Yardstick | None
    hiring_delay: int
    period: float
    steps: int
    seeds: dict[str, int]
    replications: int
    planned_scenario: dict[str, Any]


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
    """The rows of a log that were left out for one reason, and the first of their numbers."""

    reason: str
    count: int
    rows: list[int]


class OutcomeReading(TypedDict):
    """What one value of a log's outcome was taken to mean, and on what ground."""

    column: str
    value: str
    rows: int
    read_as: str
    by: str


class LogStaff(TypedDict):
    """A facility's servers while it is open, as fitted."""

    least: int
    most: int
    mean: NotRequired[float]
    source: str
    estimated: bool
    wrap_up: float
    time_away: float
    availability: float


class Miss(TypedDict):
    """A measure on which a model is too far from its log; at a facility, or else overall."""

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
    """The same on the last share of the log's time, which the fit has not seen."""

    share: float


class FitSummary(Summary, LogFigures):
    """The result of ``fit``. One that was stored by an earlier release lacks the optional keys."""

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
    form: NotRequired[str]  # what a row is: customers, events or intervals
    customers: NotRequired[int]  # from outside
    interval: NotRequired[float]
    interval_count: NotRequired[int]
    start: NotRequired[str | None]
    day_to_day: NotRequired[float]
    journey_time: NotRequired[float]
    outcomes: NotRequired[list[OutcomeReading]]
    staffing: NotRequired[dict[str, LogStaff]]
    routing: NotRequired[dict[str, dict[str, float]]]
    check: NotRequired[ModelCheck]
    backtest: NotRequired[Backtest]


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
