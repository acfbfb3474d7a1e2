"""What ``stress`` stores in ``summary.json``."""

from collections.abc import Mapping
from typing import Literal, NotRequired, TypedDict

from analytics.estimation import Estimate
from market.results.result import ExperimentSummary

Chance = Literal[
    "chance_of_failure",
    "chance_of_loss",
    "chance_of_running_out",
    "chance_of_overload",
    "chance_of_broken_promise",
    "chance_of_high_regret",
    "chance_of_collapse",
]
FAN_COLUMNS = ["time", "metric", "p10", "p50", "p90", "noise"]


class Share(TypedDict):
    """``count`` out of ``worlds``, with Wilson's 95% interval. ``chance`` is None if no worlds."""

    chance: float | None
    ci_low: float | None
    ci_high: float | None
    count: int | None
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
    worlds: NotRequired[int | None]  # only within a set


class Spread(TypedDict):
    """A figure's percentiles over the worlds. One that falls among overloaded worlds is None."""

    p10: float | None
    p50: float | None
    p90: float | None
    noise: float | None  # the standard error of one world's figure, as a root mean square


class WorldSet(TypedDict):
    """The figures of one set of worlds. A world is one draw of the uncertain inputs."""

    worlds: int
    not_judged: int | None
    overload_in_doubt: int | None
    unsettled_misses: int | None  # worlds whose figure misses a promise by too little to tell
    screened: int | None  # worlds that approximate theory judged
    outcomes: dict[str, Spread]
    chance_of_failure: Share
    chance_of_loss: Share
    chance_of_running_out: Share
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
    set: str | None


class AuditRisk(TypedDict):
    """The lowest chance among the sets that a kind's condition holds, as that providers stay."""

    as_planned: bool | None
    chance: float | None
    set: str | None


class WorseFigures(TypedDict):
    """Each figure from the set of worlds in which it is worse."""

    chance_of_failure: float | None
    chance_of_loss: float | None
    chance_of_running_out: float | None
    chance_of_overload: float | None
    chance_of_broken_promise: float | None
    chance_of_high_regret: float | None
    chance_of_collapse: float | None
    regret: Regret
    worse_set: dict[str, str | None]
    promises: list[PromiseRisk]
    audits: dict[str, AuditRisk]


class AsPlanned(TypedDict):
    """The plan's outcome with every factor at its planned value."""

    result: float | None
    margin: float | None  # the half-width of its 95% interval; 0 if it is exact
    regret: float | None
    basis: str
    loss: float | None
    rival: str | None  # where the best policy in hindsight came from
    breaches: list[str]
    broken_promises: list[str]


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
    promise: str | None


class Cliff(TypedDict):
    """A small error in a factor with which nothing is earned, and the opposite error's loss."""

    factor: str
    change: float
    opposite_loss: float | None


def is_input(entry: BreakingPoint | Cliff | FactorRange) -> bool:
    """Return whether an entry is about an input of the market, and not a key of the policy."""
    return not entry["factor"].startswith("policy.")


class SobolIndex(TypedDict):
    """A factor's total and first-order shares of a variance, with their 95% margins."""

    factor: str
    total: float
    total_margin: float
    first: float
    first_margin: float


class Condition(TypedDict):
    """A factor lies between two values. A side that is left open is at the end of its range."""

    key: str
    low: float
    high: float


class FailsWhen(TypedDict):
    """The conditions under which one kind of failure is common, scored on fresh worlds."""

    failure: str
    set: str
    conditions: list[Condition]
    coverage: float  # the share of the failing worlds that meet the conditions
    density: float  # the share of the worlds that meet them which fail
    worlds: int
    worlds_inside: int
    failures: int


class Remedy(TypedDict):
    """A better policy that was found with one factor past its breaking point."""

    factor: str
    value: float
    instruction: str


class MovingWorld(TypedDict):
    """A whole run, as planned or with one change. Without a ``result``, ``trouble`` says why."""

    error: str  # none or hiring; in an older folder also pace, timing or level
    by: float
    result: Estimate | None
    failures: list[str]  # overload, and the metrics of broken promises
    unsettled: list[str]  # the metrics of promises shown neither kept nor broken
    trouble: list[str]
    periods_missed: int  # summed over the promises
    first_trouble: float | None
    saving: Estimate | None  # what adapting gains over holding the policy
    other_trouble: list[str]  # what fails with the other operator


class LateHiring(TypedDict):
    """The longest hiring delay that did no harm, and the first that did, with why."""

    tolerated: float
    fails_at: float | None
    why: str | None
    tried: list[MovingWorld]


class Adapting(TypedDict):
    """What an adapting operator gains over a fixed policy in the pilot's worlds."""

    worlds: int
    saving: Estimate
    failures_adapting: int  # worlds that are overloaded or break a promise
    failures_fixed: int


class MovingStress(TypedDict):
    """Late hiring and adapting, in a market that moves. The first world is the baseline."""

    worlds: list[MovingWorld]
    late_hiring: LateHiring | None
    adapting: Adapting | None
    adapts: bool
    scheduled: bool  # whether [[changes]] set numbers of servers
    no_comparison: str | None
    replications: int


class StressSummary(ExperimentSummary, WorseFigures):
    """The result of ``stress``."""

    kind: str
    policy: Mapping[str, object]
    instruction: str
    objective: str
    whole_runs: bool  # whether the worlds are whole runs, and not steady states
    robust: bool | None  # None if the verdict was not recorded
    planned: AsPlanned
    tolerance: float
    worlds: int
    not_judged: int | None
    unsettled: int | None  # worlds in which no promise breaks, but one is not shown kept
    regret_reason: str | None
    sets: dict[str, WorldSet]
    outcomes: dict[str, Spread]  # of the first set
    fails_when: FailsWhen | None
    fails_when_reason: str | None  # why there are no such conditions
    remedy: Remedy | None
    promises_assumed: bool
    ranges: list[FactorRange]
    drawn_together: list[str]  # the factors of [stress.draws]
    breaking_points: list[BreakingPoint]
    cliffs: list[Cliff]
    sensitivity: dict[str, list[SobolIndex]]  # of the "regret" and of the "result"
    moving: NotRequired[MovingStress]
