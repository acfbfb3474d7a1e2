"""The parts of a run's summary that the simulation supplies, as they are stored."""

from typing import Literal, NotRequired, TypedDict

from analytics.estimation import Estimate
from analytics.verdicts import Basis, Verdict


class Comparison(TypedDict):
    """A prediction, and what the simulation says of it."""

    predicted: float | None
    basis: Basis
    verdict: Verdict | None


class Alternative(Comparison):
    """The same for a second theory."""

    theory: str


class Entry(Estimate, Comparison):
    """A metric's estimate with its 95% interval, beside its prediction."""

    alternative: NotRequired[Alternative]
    reason: NotRequired[str]  # why there is no estimate


class MissEntry(TypedDict):
    """The start of a period that misses a promise, its figure, and the limit that held in it."""

    time: float
    figure: float
    limit: float


class PromiseEntry(TypedDict):
    """A `PromiseVerdict`. Only a market that moves has the last three."""

    promise: str
    metric: str
    status: str
    figure: float
    reason: str | None
    first_break: NotRequired[MissEntry | None]
    worst_period: NotRequired[MissEntry | None]
    periods_missed: NotRequired[int]


class Event(TypedDict):
    """A milestone of a run that moves."""

    time: float
    event: str
    until: NotRequired[float | None]
    promise: NotRequired[str]


class Overloads(TypedDict):
    """How many spells of overload there are, and the fields of each `Spell` that is listed."""

    count: int
    spells: list[dict[str, str | float | None]]


class AdaptationGain(Estimate):
    """The paired difference from a run with no change of policy, up to the time ``until``."""

    until: float
    standing_still_overloaded: NotRequired[bool]


class Stall(TypedDict):
    """Where growth stops. ``time`` is None if that is theory's, for after the horizon."""

    users: float
    time: float | None
    cause: Literal["bad_visits", "saturation", "churn"]
    reason: str
    resumes: float | None


class Launch(TypedDict):
    """How a growing market ends."""

    users: float
    take_off: float
    cumulative_profit: float | None


class Newcomer(TypedDict):
    """What to expect of a new user, where users differ, within a span as long as the run."""

    span: float
    lifetime: float  # its time as a user within that span
    retained: float  # the chance that it is still a user at the end


class GrowthEntry(Launch):
    """The story of a market that grows by users."""

    first_users: int
    take_off_users: int
    peak_users: float
    peak_time: float
    stalls: list[Stall]
    critical_mass: float | None
    cash_needed: float | None  # the most that the mean replication is ever behind
    lifetime_value: float | None  # within the span of ``newcomer``, if there is one
    newcomer: Newcomer | None
    acquisition_cost: float
    measures: list[str]  # the keys of [policy] and [growth] that [[changes]] move
    without_measures: Launch | None


class ShortSide(TypedDict):
    """A stretch of time in which the same side of the market holds growth back."""

    side: Literal["providers", "demand"]
    start: float
    until: float
    not_working: float  # the share of the ready providers' time in which they chose not to work


class RecruitmentEntry(TypedDict):
    """The funnel of providers who are recruited: totals and final levels, as means."""

    first_providers: int
    signed_by_marketing: float
    signed_by_word_of_mouth: float
    onboarding: float
    quit: float
    ready: float
    spent: float
    cash_needed: float
    short_sides: list[ShortSide]


class CashEntry(TypedDict):
    """How ``growth.cash`` lasts. The times are of the replications that run out, if any do."""

    at_start: float
    chance_of_running_out: float  # the share of the replications
    first_time: float | None
    median_time: float | None


class PeriodCounts(TypedDict):
    """The verdicts on a metric's predictions of one basis, in numbers of periods."""

    metric: str
    basis: str
    method: str
    agrees: int
    differs: int
    inconclusive: int
    first_difference: float | None  # the end of that period


REFUTED = "the simulation shows that the approximation does not apply"


class Unpredicted(TypedDict):
    """Why some metrics have no prediction in so many periods. ``first`` is the end of the first."""

    reason: str
    metrics: list[str]
    periods: int
    figures: int  # over all its periods and metrics
    first: float


class Story(TypedDict):
    """What only a run that moves adds to its summary."""

    milestones: NotRequired[dict[str, Event | None]]
    overloads: NotRequired[Overloads]
    adaptation_gain: NotRequired[AdaptationGain | None]
    story: NotRequired[list[Event]]
    growth: NotRequired[GrowthEntry]
    recruitment: NotRequired[RecruitmentEntry]
    cash: NotRequired[CashEntry]  # only if growth.cash is given
    period_verdicts: NotRequired[list[PeriodCounts]]
    unpredicted: NotRequired[list[Unpredicted]]
