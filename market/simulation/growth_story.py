"""What became of a market's users: where growth stalled and why, and what the launch took."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from analytics.distributions import Floats
from analytics.ledger import STREAM_COUNTERS
from analytics.theory.growth import USER_COHORTS, State, in_classes, newcomer_within
from market.base.labels import metric_phrase
from market.base.progress import Progress
from market.base.units import when
from market.base.wording import as_sentence
from market.schema.growth import GrowthSettings
from market.schema.recruitment import MARKETING
from market.simulation.course import Course
from market.simulation.entries import Event, GrowthEntry, Launch, Newcomer, RecruitmentEntry, Stall
from market.simulation.mean_field import Outlook
from market.simulation.rounds import fill
from market.simulation.sample import Sample

# Shares of the fastest growth so far: it stalls below the first, and resumes above the second.
_STALLED, _RESUMED = 0.1, 0.35
_STEPS, _WINDOW = 200, 8  # the pace of growth is taken over 8 of a run's 200 even steps
_MOST_STALLS = 3
_AT_ONCE = 0.02  # of the run
_NEARLY_ALL = 0.95
_LEAST_GROWTH = 1.1  # the factor by which users must have risen, for a stall to be one


def measures(sample: Sample) -> list[str]:
    """Return the keys that ``[[changes]]`` set to help growth: prices, staff and marketing."""
    keys = (change.key for change in sample.spec.scenario.changes)
    return list(dict.fromkeys(k for k in keys if k.startswith("policy.") or k in MARKETING))


def without_measures(sample: Sample, workers: int | None, progress: Progress) -> Sample:
    """Return the same replications without the changes of `measures`, to show what they did."""
    scenario, dropped = sample.spec.scenario, measures(sample)
    changes = tuple(each for each in scenario.changes if each.key not in dropped)
    spec = replace(sample.spec, scenario=replace(scenario, changes=changes))
    return fill(Sample(spec), sample.replications, workers, progress)


def series(sample: Sample, metric: str) -> Floats:
    """Return a metric in each period that the run reached; NaN if the market has none such."""
    columns, means = (
        sample.spec.first_layout.columns,
        sample.by_period.mean[: sample.periods_reached],
    )
    return means[:, columns[metric]] if metric in columns else np.full(len(means), math.nan)


def _launch(sample: Sample) -> Launch:
    users, take_off, profit = (
        math.nan if sample.overloads else float(series(sample, name)[-1])
        for name in ("users", "take_off", "cumulative_profit")
    )
    return {"users": users, "take_off": take_off, "cumulative_profit": profit}


def tell(
    sample: Sample,
    growth: GrowthSettings,
    theory: Outlook,
    other: Sample | None,
    value: float | None,
) -> GrowthEntry:
    """Return the summary of a launch.

    ``other`` is the same run without its measures, and ``value`` the profit for each user lost.
    """
    course, cash = sample.course, None
    times, users = course.times, course.total("users")
    if "cumulative_profit" in sample.spec.traced:
        cash = abs(float(course.total("cumulative_profit").min()))  # which starts at zero
    stalls, newcomer = _stalls(course, growth), None
    if growth.differences:
        newcomer, value = (None, None) if sample.overloads else _newcomer(course, growth)
    if (
        theory.stall
        and theory.stall.users > 1.02 * users.max()
        and all(each["resumes"] for each in stalls)
    ):
        settings = _settings(course, growth, times[-1])
        stalls.append(_expected_stall(theory.stall, settings, sample.spec.horizon))
    return {
        **_launch(sample),
        "first_users": growth.users,
        "take_off_users": growth.take_off_users,
        "peak_users": float(users.max()),
        "peak_time": float(times[users.argmax()]),
        "stalls": stalls,
        "critical_mass": theory.critical_mass,
        "cash_needed": cash,
        "lifetime_value": value,
        "newcomer": newcomer,
        "acquisition_cost": growth.acquisition_cost,
        "measures": measures(sample),
        "without_measures": _launch(other) if other else None,
    }


def _newcomer(course: Course, growth: GrowthSettings) -> tuple[Newcomer, float | None]:
    """Return what to expect of a new user who may be of any class, and what it is worth.

    Those who left during the run are the quick ones, so their lifetimes would mislead, and the mean
    lifetime may well be infinite. So it is followed for as long as the run lasts, at the run's mean
    rates, share of bad visits and profit per visit.
    """
    spec, times = course.spec, course.times
    moments = spec.schedule.in_force((times[1:] + times[:-1]) / 2)
    settings = [spec.schedule.growth(values) or growth for values in moments]
    means = [(each.mean_visit_rate, each.mean_churn, each.churn_after_bad) for each in settings]
    visit_rate, churn, after_bad = np.average(means, axis=0, weights=np.diff(times)).tolist()
    rates = replace(
        growth.rates(spec.horizon), visit_rate=visit_rate, churn=churn, churn_after_bad=after_bad
    )
    all_visits = float(course.weight("bad_visits")[-1])
    bad = all_visits and float(course.total("bad_visits")[-1]) / all_visits
    lifetime, visits, retained = newcomer_within(rates, bad, spec.horizon)
    value = None
    if all_visits and "lifetime_value" in spec.traced:
        value = visits * float(course.total("lifetime_value")[-1]) / all_visits
    return {"span": spec.horizon, "lifetime": lifetime, "retained": retained}, value


def _settings(course: Course, growth: GrowthSettings, time: float) -> GrowthSettings:
    return course.spec.schedule.growth(course.spec.schedule.in_force(time)[0]) or growth


def _stalls(course: Course, growth: GrowthSettings) -> list[Stall]:
    """Find where the pace of growth falls to a tenth of its best, and where it picks up again."""
    times = np.linspace(0, course.spec.horizon, _STEPS + 1)
    times = times[times <= course.times[-1]]
    users = np.interp(times, course.times, course.total("users"))
    paces = (users[_WINDOW:] - users[:-_WINDOW]) / (times[_WINDOW:] - times[:-_WINDOW])
    stalls: list[Stall] = []
    best, lowest, since = 0.0, users[0], None
    for at, pace in enumerate([*paces.tolist(), math.inf]):
        if since is None:
            best, lowest = max(best, pace), min(lowest, users[at])
            has_grown = users[at] > _LEAST_GROWTH * lowest + 3 * math.sqrt(lowest + 1)
            if pace < _STALLED * best and has_grown:
                since = at
        elif pace > _RESUMED * best:
            last = at == len(paces)
            if not last and at - since < 2 * _WINDOW:  # so short a pause may well be noise
                since = None
                continue
            stall = _stall(course, growth, times[since : since + _WINDOW + 1], best)
            stall["users"] = float(users[since : None if last else at + 1].max())
            stall["resumes"] = None if last else float(times[at + _WINDOW // 2])
            stalls.append(stall)
            best, lowest, since = pace, users[at], None
    return stalls[:_MOST_STALLS]


def _stall(course: Course, stated: GrowthSettings, window: Floats, pace: float) -> Stall:
    """Return a stall with its cause, judged from the run at the times of ``window``.

    ``pace`` is the fastest growth before it.
    """

    def gained(totals: Floats) -> float:
        return float(np.ptp(np.interp(window, course.times, totals)))

    start, times = float(window[0]), course.times
    users = float(np.interp(window, times, course.total("users")).mean())
    visits = gained(course.weight("bad_visits"))
    bad = visits and gained(course.total("bad_visits")) / visits
    growth = _settings(course, stated, start)
    if user_time := gained(course.total("user_lifetime")):  # visits may come in cycles
        growth = growth.model_copy(update={"visit_rate": visits / user_time})
    left = np.diff(course.weight("user_lifetime"))
    ago = start - (times[1:] + times[:-1]) / 2
    former = float(left[ago > 0] @ np.exp(-growth.return_rate * ago[ago > 0]))
    return {**_explained(users, former, bad, growth, pace), "time": start}


def _expected_stall(state: State, growth: GrowthSettings, horizon: float) -> Stall:
    rates = growth.rates(horizon)
    users, visiting = in_classes(state, rates)[:, 0], rates.visit_rate * rates.classes.visits
    settled = np.maximum(visiting + rates.churn * rates.classes.churn, 1e-300)
    kept = (1 - growth.churn_after_bad) * float(users @ (visiting / settled))
    bad = min(state.other_users / max(kept, 1e-12), 1.0)
    growth = growth.model_copy(update={"visit_rate": float(users @ visiting) / state.users})
    return _explained(state.users, state.former_users, bad, growth, 0.0)


def _explained(
    users: float, former: float, bad: float, growth: GrowthSettings, pace: float
) -> Stall:
    """Return a stall with its cause: bad visits, too few prospects, or churn.

    Bad visits are the cause if the market would grow well without them. The reason then also says
    if few prospects are left, since better service would win few more users.
    """
    prospects = max(1 - (users + former) / growth.population, 0.0)
    told = prospects * growth.word_of_mouth * users
    adoption = prospects * growth.population * growth.marketing + told
    put_off = users * growth.mean_visit_rate * bad * growth.churn_after_bad
    stall: Stall = {"users": users, "time": None, "resumes": None, "cause": "churn", "reason": ""}
    few = [f"only {prospects:.0%} of the population are still prospects"] * (prospects < 0.25)
    if put_off + told * bad > max(_STALLED * pace, 0.25 * adoption):
        reason = " and ".join([f"{bad:.0%} of visits are bad", *few])
        return stall | {"cause": "bad_visits", "reason": reason}
    if few:
        return stall | {"cause": "saturation", "reason": few[0]}
    return stall | {"reason": "churn takes as many users as adopt"}


def balking_warnings(sample: Sample) -> list[str]:
    """Warn where users stay, and recommend the service, though hardly any of them uses it."""
    rows = [at for at, each in enumerate(sample.spec.first_layout.streams) if each.growth]
    counts = dict(zip(STREAM_COUNTERS, sample.streams[rows].sum(axis=0).tolist(), strict=True))
    bad = sample.course.total("bad_visits")[-1] * sample.replications
    share = (counts["balked"] - bad) / max(counts["arrived"], 1)
    if share <= _NEARLY_ALL:
        return []
    return [
        f"{share:.0%} of the users' visits end in a balk that is not due to the wait. That is no "
        "bad visit, so they stay and recommend a service that they hardly use. Check the price."
    ]


def events(told: GrowthEntry) -> list[Event]:
    """Return the stalls within the run, and their ends, as milestones."""
    found: list[Event] = []
    for stall in told["stalls"]:
        if stall["time"] is not None:
            event = f"Growth stalls at about {about(stall['users'])} users, as {stall['reason']}."
            found.append({"time": stall["time"], "until": stall["resumes"], "event": event})
        if stall["resumes"] is not None:
            found.append({"time": stall["resumes"], "event": "Growth resumes."})
    return found


def about(count: float) -> str:
    """Return a number of users to three significant digits."""
    return f"{float(f'{count:.3g}'):,.0f}"


def has_target(told: GrowthEntry, growth: GrowthSettings) -> bool:
    """Return whether taking off is at stake: the scenario says what that is, or it is a launch.

    A launch starts below the critical mass. A mature market has nothing to take off from.
    """
    return bool(growth.take_off or (told["critical_mass"] or 0.0) > told["first_users"])


def in_words(told: GrowthEntry, growth: GrowthSettings) -> str:
    """Return a sentence on the users' path between its ends, or nothing if there is no story."""
    first, last, peak = told["first_users"], told["users"], told["peak_users"]
    if math.isnan(last):
        return f"Users go from {first:,} to at most {about(peak)} before the run is cut short."
    clauses = []
    if peak > 1.1 * max(first, last) + 3:
        clauses.append(f"users peak at {about(peak)} at {when(told['peak_time'])}")
    if growth.take_off:
        clauses.append(f"the market {_takes_off(told['take_off'])} to {growth.take_off:,} users")
    stalls = map(_stall_in_words, told["stalls"][:2])
    clauses += [each for each in stalls if each not in stalled_by_service(told)]
    if told["critical_mass"]:
        clauses.append(
            f"by theory it needs about {about(told['critical_mass'])} users to sustain itself"
        )
    return as_sentence("; ".join(clauses)) if clauses else ""


def notable_cash(
    told: GrowthEntry | RecruitmentEntry, pays_back: Event | None, horizon: float
) -> float | None:
    """Return the cash that growth needs, unless it is only the float of the first moments."""
    return None if pays_back and pays_back["time"] < _AT_ONCE * horizon else told["cash_needed"]


def stalled_by_service(told: GrowthEntry) -> list[str]:
    """Return a clause on the first stall within the run that bad visits cause, if there is one."""
    stalls = (x for x in told["stalls"] if x["cause"] == "bad_visits" and x["time"] is not None)
    return list(map(_stall_in_words, stalls))[:1]


def _takes_off(chance: float) -> str:
    return f"takes off in {chance:.0%} of the replications" if chance else "never takes off"


def _stall_in_words(stall: Stall) -> str:
    level = f"at about {about(stall['users'])} users, as {stall['reason']}"
    if stall["time"] is None:
        return f"theory expects growth to stall later {level}"
    until = "" if stall["resumes"] is None else f" until {when(stall['resumes'], '')}"
    return f"growth stalls from {when(stall['time'])}{until} {level}"


def launch_in_words(figures: Mapping[str, float | None]) -> str:
    """Return a clause on the users at the end and on the cumulative profit, if there are users."""
    if (users := figures.get("users")) is None or math.isnan(users):
        return ""
    profit = figures.get("cumulative_profit")
    earned = "" if profit is None else f" and {metric_phrase('cumulative_profit', profit)}"
    return f", and ends with {about(users)} users{earned}"


def retention_table(sample: Sample) -> pd.DataFrame:
    """Return, for each cohort of users and each later time, the share who are still users."""
    length, rows = sample.spec.horizon / USER_COHORTS, []
    for cohort, (joined, *left) in enumerate(sample.user_cohorts.tolist()):
        start, end = max(cohort - 1, 0) * length, cohort * length
        for step, gone in enumerate(np.cumsum(left).tolist(), 1):
            if joined and step >= cohort and step * length <= sample.reached * (1 + 1e-9):
                rows.append(
                    (start, end, joined / sample.replications, step * length, 1 - gone / joined)
                )
    return pd.DataFrame(
        rows, columns=["joined_from", "joined_until", "users", "time", "retained"], dtype=float
    )
