"""The verdicts on a simulated market's overload and promises. Every command uses these."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from statistics import median

from analytics.ledger import STREAM_COUNTERS
from market.base.labels import place_label, promise_in_words
from market.base.units import money, percentage, when
from market.base.wording import as_clause, listed
from market.scenario.scenario import promises_of, varies_at_random
from market.schema.promises import Promise
from market.simulation.entries import CashEntry
from market.simulation.evidence import Findings
from market.simulation.promises import (
    Exact,
    PeriodFigures,
    PromiseVerdict,
    judge_figure,
    judge_periods,
    loss_warnings,
)
from market.simulation.sample import Sample
from market.simulation.spells import Spell, find_spells, worst_spell
from market.simulation.stability import Stability
from market.simulation.transient import exact_periods

_MOST_WARNINGS = 8
_MANY_LOST = 0.1
_GRAVITY = ("broken", "unknown", "unclear")


@dataclass(frozen=True)
class Assessment:
    """What went wrong in a simulated market, if anything.

    Attributes:
        overload: Why it is overloaded: it has no steady state, or a queue that never clears.
        doubt: Why the check for overload was inconclusive.
        spells: In a market that moves, every spell of overload, including peaks that clear.
        promises: The verdicts on the promises of the kind and its parts, then on the scenario's.
        losses: Clauses on the streams that lose many customers.
        warnings: Sentences on the doubt, and on the promises that are not shown to be kept.
        contradiction: A clause on the figures that are clearly worse than theory expected.
        departures: Clauses on the providers, customers or firms who would leave the market.
        cash: How often and when ``growth.cash`` runs out; None if the scenario gives none.
    """

    overload: str | None = None
    doubt: str | None = None
    spells: list[Spell] = field(default_factory=list)
    promises: list[PromiseVerdict] = field(default_factory=list)
    losses: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    contradiction: str | None = None
    departures: list[str] = field(default_factory=list)
    cash: CashEntry | None = None

    @property
    def chance_of_running_out(self) -> float:
        """The share of the replications that run out of cash."""
        return self.cash["chance_of_running_out"] if self.cash else 0.0

    @property
    def failed(self) -> list[PromiseVerdict]:
        """The promises that are broken or have no figure, the gravest and earliest first."""
        found = [each for each in self.promises if each.status in ("broken", "unknown")]
        return sorted(found, key=lambda each: (each.status, each.first.time if each.first else 0))

    @property
    def unsettled(self) -> list[PromiseVerdict]:
        """The promises that are shown to be neither kept nor broken, the most missed first."""
        found = [each for each in self.promises if each.status == "unclear"]
        return sorted(found, key=lambda each: -each.shortfall)


def assess(findings: Findings, stability: Stability, exact: Exact) -> Assessment:
    """Judge a simulation's overload, promises and losses.

    Args:
        findings: Its estimates.
        stability: The verdict on its steady state, which was reached before it was simulated.
        exact: From `exact_figures`. They judge a promise in place of the noisy estimates.
    """
    sample, spec = findings.sample, findings.sample.spec
    promises = promises_of(spec.scenario, spec.scenario.actual, spec.policy)
    figures = dict(zip(spec.first_layout.columns, findings.overall.mean.tolist(), strict=True))
    spells, overload, doubt = [], stability.overload, stability.doubt
    warnings = [f"It may be overloaded: {doubt}."] if doubt else []
    if spec.moves:
        spells = find_spells(sample)
        if spells and (worst := worst_spell(spells)).lasting:
            overload = f"{overload_in_words([worst])}: {worst.reason}"
    elif overload or sample.overloads:
        stopped = f"the crowd or its retries passed the limit by {when(sample.reached)}"
        reason = "the market has no steady state"
        unknown = [PromiseVerdict(each, "unknown", reason=reason) for each in promises]
        return Assessment(overload or stopped, doubt, [], unknown, _losses(sample), warnings)
    else:
        figures |= {name: float(value) for name, value in exact.items()}
    verdicts = judge_promises(findings, exact)
    warnings += _promise_warnings(verdicts) + loss_warnings(promises, figures, spec.first_layout)
    losses = _losses(sample)
    return Assessment(overload, doubt, spells, verdicts, losses, warnings, cash=_cash(sample))


def _cash(sample: Sample) -> CashEntry | None:
    cash, times = sample.spec.scenario.cash, sample.course.ran_out
    if cash is None:
        return None
    return {
        "at_start": cash,
        "chance_of_running_out": len(times) / sample.replications,
        "first_time": min(times, default=None),
        "median_time": median(times) if times else None,
    }


def running_out_in_words(cash: CashEntry | None) -> str:
    """Return a clause on how often and when the cash runs out; "" if it never does."""
    if cash is None or cash["median_time"] is None:
        return ""
    share = cash["chance_of_running_out"]
    often = "every replication" if share == 1 else f"{percentage(share)} of the replications"
    return (
        f"its {money(cash['at_start'])} of cash runs out in {often}, typically at "
        f"{when(cash['median_time'])}"
    )


def exact_figures(sample: Sample, steady: Mapping[str, float]) -> Exact:
    """Return the exact figures by which promises can be judged without noise.

    In a steady market those are the ``steady`` ones. In one that moves they come from the forward
    equations, with a figure for each period.
    """
    spec = sample.spec
    if not spec.moves:
        return steady
    promised = promises_of(spec.scenario, spec.scenario.actual, spec.policy)
    return exact_periods(spec) if promised and not sample.overloads else {}


def judge_promises(findings: Findings, exact: Exact) -> list[PromiseVerdict]:
    """Return the verdict on each promise: in every period if the market moves, else overall."""
    sample, overall, spec = findings.sample, findings.overall, findings.sample.spec
    layout = spec.first_layout
    # With nothing random in it, a run that has no warm-up gives exact figures itself.
    certain = spec.transient and layout.is_certain and not varies_at_random(spec.scenario)
    if spec.moves:
        by_period = sample.by_period
        if certain:
            exact = dict(zip(layout.columns, by_period.mean.T, strict=True))
        cut_short = bool(sample.overloads)
        figures = PeriodFigures(
            layout, spec.period_ends, by_period, sample.cohorts, overall, cut_short, exact
        )
        return judge_periods(_promised(sample), figures)

    def judged(promise: Promise) -> PromiseVerdict:
        if promise.metric in exact:
            return judge_figure(promise, float(exact[promise.metric]))
        at = layout.columns[promise.metric]
        margin = 0.0 if certain else float(overall.half_width[at])
        verdict = judge_figure(promise, float(overall.mean[at]), margin)
        if promise.metric not in findings.unsettled or verdict.status in ("broken", "unknown"):
            return verdict
        reason = "the run has not reached a steady state"
        return replace(verdict, status="unclear", reason=reason, close=False)

    return [judged(each) for each in promises_of(spec.scenario, spec.scenario.actual, spec.policy)]


def _losses(sample: Sample) -> list[str]:
    """Return a clause on the stream that loses the most customers for good, if it loses many."""
    counters = dict(zip(STREAM_COUNTERS, sample.streams.T, strict=True))
    joiners = counters["arrived"] - counters["balked"]
    lost = counters["abandoned"] + counters["rejected"]
    for at, stream in enumerate(sample.spec.first_layout.streams):
        lost[at] *= stream.overflow is None
    at = int((lost * (lost > _MANY_LOST * joiners)).argmax())
    if not lost[at] > _MANY_LOST * joiners[at]:
        return []
    ways = {"give up": counters["abandoned"][at], "are turned away": counters["rejected"][at]}
    how = " or ".join(way for way, many in ways.items() if many)
    return [f"about {lost[at] / joiners[at]:.0%} of {place_label(sample.stream_names[at])} {how}"]


def _promised(sample: Sample) -> list[list[Promise]]:
    """Return the promises in force in each period that the run reached."""
    spec, schedule = sample.spec, sample.spec.schedule
    known: dict[tuple[object, int], list[Promise]] = {}
    promised = []
    in_force = schedule.in_force(spec.period_middles)
    for values, policy in zip(in_force, sample.typical_policies, strict=True):
        key = values, id(policy)
        if key not in known:
            world = schedule.world(values)
            known[key] = promises_of(spec.scenario, world, spec.scheduled(policy, values))
        promised.append(known[key])
    return promised[: max(sample.periods_reached, 1)]


def _promise_warnings(verdicts: list[PromiseVerdict]) -> list[str]:
    """Return a warning for each promise that is not shown to be kept, the gravest first."""
    unkept = [each for status in _GRAVITY for each in verdicts if each.status == status]
    warnings = [each.warning() for each in unkept[:_MOST_WARNINGS]]
    if more := [promise_in_words(each.promise) for each in unkept[_MOST_WARNINGS:]]:
        warnings.append(f"Nor are these promises shown to be kept: {listed(more)}.")
    return warnings


def overload_in_words(spells: list[Spell]) -> str:
    """Return a clause on the worst spell, whether its queue clears, and how many there are."""
    worst = worst_spell(spells)
    span = f"from {when(worst.start)}"
    span += " to the end" if worst.until is None else f" until {when(worst.until, '')}"
    if worst.lasting:
        queue = "never clears"
    elif worst.cleared is None:
        queue = "has not cleared when the run ends"
    else:
        queue = f"clears by about {when(worst.cleared, '')}"
    told = f"{place_label(worst.place)} is overloaded {span}, and its queue {queue}"
    if len(spells) == 1:
        return told
    notes = [f"the worst of {len(spells):,} spells"]
    if spells[0] is not worst:
        notes.append(f"the first begins at {when(spells[0].start, '')}")
    if not worst.lasting and all(each.cleared for each in spells[:-1]):
        notes.append("each is a peak that clears" if worst.cleared else "the others clear")
    if others := list(dict.fromkeys(each.place for each in spells if each.place != worst.place)):
        notes.append(f"some are at {listed(list(map(place_label, others)), 2)}")
    return f"{told} ({'; '.join(notes)})"


def trouble_in_words(assessment: Assessment) -> list[str]:
    """Return a clause on each thing that went wrong, the gravest first. Losses are left out."""
    clauses = list(filter(None, [running_out_in_words(assessment.cash)]))
    clauses += [overload_in_words(assessment.spells)] if assessment.spells else []
    if assessment.doubt:
        clauses.append(f"it may be overloaded, since {assessment.doubt}")
    elif assessment.overload and not assessment.spells:
        return [f"it has no steady state, since {as_clause(assessment.overload)}"]
    clauses += [*filter(None, [assessment.contradiction]), *assessment.departures]
    failed = assessment.failed + assessment.unsettled
    clauses += [each.clause() for each in failed[:3]]
    if failed[3:]:
        clauses.append(f"{len(failed) - 3:,} more of its promises are not shown to be kept")
    return clauses
