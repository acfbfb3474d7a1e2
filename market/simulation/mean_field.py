"""A growing market's predicted path: the mean-field equations, fed by the kind's own theory.

Everything is worked out on the model's inner steps, and only then averaged over the periods.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np
from scipy.interpolate import pchip_interpolate

from analytics.distributions import Floats
from analytics.estimation import divide
from analytics.ledger import TIME
from analytics.theory import growth as theory
from analytics.theory.growth import State, follow, weighted_users
from market.base.units import when
from market.kinds.forecast import Forecast, predictions
from market.model.run_spec import RunSpec
from market.model.steps import merged
from market.scenario.accounts import LOST, WON
from market.schema.changes import Change
from market.schema.growth import GrowthSettings
from market.simulation import relaxation
from market.simulation.course import Course
from market.simulation.spells import Spell
from market.simulation.steady_states import ByDemand, NoTheoryError, SteadyStates

_MOST_PIECES = 10_000
_CURVE_POINTS = 30
_HORIZONS_AHEAD = 20
_NO_STEADY_STATE = "the market is overloaded, or theory has no steady state for it"
_WIDEST_SPREAD = 0.25  # of the users over the replications, as a share of their mean
_MOST_AT_STAKE = 0.1  # the share of the users that a backlog may win or lose


@dataclass(frozen=True)
class Outlook:
    """What the mean-field equations predict for the users.

    Attributes:
        forecasts: For each period, the predicted users and the kind's predictions at their demand.
        stall: The state in which growth would stop, if the market stayed as it is at the horizon.
        net_growth: Numbers of users, and the net growth rate at each, in that same market.
        critical_mass: The number of users below which that market shrinks.
    """

    forecasts: list[Forecast]
    warnings: list[str]
    stall: State | None = None
    net_growth: tuple[Floats, Floats] | None = None
    critical_mass: float | None = None


@dataclass(frozen=True)
class _Path:
    """The users' predicted path, from zero to as far as theory applies.

    Attributes:
        times: Between two of them, neither the market nor the policy changes.
        states: The `State` at each time.
        weighted_users: At each time, the users weighted by their visits.
        steady: For each piece between two times, the steady states of its market and policy.
        ends_because: Why it ends before the run does, if it does.
    """

    times: Floats
    states: list[State]
    weighted_users: Floats
    steady: list[ByDemand]
    ends_because: str = ""

    def __getitem__(self, field: str) -> Floats:
        return np.array([getattr(each, field) for each in self.states])

    @property
    def users(self) -> Floats:
        return self["content_users"] + self["other_users"]

    def cut(self, pieces: int, why: str) -> "_Path":
        ends = slice(pieces + 1)
        return _Path(
            self.times[ends],
            self.states[ends],
            self.weighted_users[ends],
            self.steady[:pieces],
            why,
        )


def outlook(course: Course, growth: GrowthSettings, spells: Sequence[Spell]) -> Outlook:
    """Return the mean-field prediction for a run, up to where its assumptions fail."""
    spec, steady, warnings = course.spec, SteadyStates(course.spec, growth), []
    path = _follow_run(course, growth, steady, spells)
    last = path.states[-1]
    path, figures = _with_figures(path, spec, spells)
    if path.ends_because:
        warnings.append(
            f"There is no prediction from {when(path.times[-1])} on: {path.ends_because}."
        )
    if growth.churn_after_bad and not (steady.can_be_bad or spec.scenario.changes):
        warnings.append(
            "growth.churn_after_bad has no effect: no visit can be bad, since nobody is turned "
            "away, gives up, minds the wait or has a deadline. Give a patience or a deadline."
        )
    found = Outlook(_by_period(path, figures, course, growth), warnings)
    if course.times[-1] < spec.horizon:
        return found
    try:
        return _looking_ahead(found, spec, None if path.ends_because else last, steady)
    except NoTheoryError:
        return found


def _follow_run(
    course: Course, growth: GrowthSettings, steady: SteadyStates, spells: Sequence[Spell]
) -> _Path:
    """Solve the equations under the run's typical policies, for as long as they apply."""
    spec, schedule = course.spec, course.spec.schedule
    times, rows, pieces = np.zeros(1), [State(growth.users)], list[ByDemand]()
    if len(schedule.knots) > _MOST_PIECES:
        return _Path(
            times, rows, _weighted(rows, spec), pieces, "the market changes too often to follow"
        )
    times = merged(course.times, spec.policy_ends if spec.adapts else times)
    times, why = _as_far_as_it_applies(times[times <= course.times[-1]], course, steady, spells)
    knots = schedule.knots  # between two of which the market is taken as it is halfway
    halfway = ((knots[1:] + knots[:-1]) / 2)[knots.searchsorted((times[1:] + times[:-1]) / 2) - 1]
    policies = course.policies_before((times[1:] + times[:-1]) / 2, predicted=True)
    moments = zip(schedule.at(halfway), policies, strict=True)
    conditions = [(schedule.growth(v) or growth, steady.under(v, policy)) for v, policy in moments]
    for (settings, by_demand), alike in groupby(conditions):
        done, count = len(pieces), len(list(alike))
        rates, ends = settings.rates(spec.horizon), times[done + 1 : done + 1 + count]
        states, failure = _follow_while_known(rows[-1], rates, by_demand, times[done], ends)
        rows += states
        pieces += [by_demand] * len(states)
        if failure:
            why = failure
            break
    return _Path(times[: len(rows)], rows, _weighted(rows, spec), pieces, why)


def _weighted(states: list[State], spec: RunSpec) -> Floats:
    assert spec.scenario.growth is not None
    rates = spec.scenario.growth.rates(spec.horizon)
    return np.array([weighted_users(each, rates) for each in states])


def _follow_while_known(
    state: State, rates: theory.Growth, steady: ByDemand, start: float, ends: Floats
) -> tuple[list[State], str]:
    """Return the state at each of ``ends`` that theory reaches, and why it goes no further."""
    try:
        return follow(state, rates, steady.bad_share, start, ends), ""
    except NoTheoryError as error:
        if len(ends) == 1:
            return [], str(error)
    early, late = np.array_split(ends, 2)
    states, failure = _follow_while_known(state, rates, steady, start, early)
    if failure:
        return states, failure
    later, failure = _follow_while_known(states[-1], rates, steady, early[-1], late)
    return states + later, failure


def _as_far_as_it_applies(
    times: Floats, course: Course, steady: SteadyStates, spells: Sequence[Spell]
) -> tuple[Floats, str]:
    """Return ``times`` up to the first at which an assumption of the equations fails, and why.

    They assume that all replications have about as many users, and that there is no backlog.
    """
    users, spread = (
        np.interp(times, course.times, each)
        for each in (course.total("users"), course.spread_of_users)
    )
    growth = course.spec.scenario.growth
    assert growth is not None
    failures = {
        "chance decides how many users there are, and theory follows only their mean": spread
        > _WIDEST_SPREAD * users + 2 * np.sqrt(users)
    }
    if steady.can_be_bad and steady.bad_visits_matter:
        pace = growth.mean_visit_rate * growth.churn_after_bad + growth.word_of_mouth
        behind = np.append(0.0, np.cumsum(np.diff(times) * _in_backlog(times, spells)))
        failures["an overload leaves a backlog, which theory does not follow"] = (
            pace * behind > _MOST_AT_STAKE
        )
    firsts = {why: int(fails.argmax()) for why, fails in failures.items() if fails.any()}
    why = min(firsts, key=firsts.__getitem__, default="")
    return times[: firsts.get(why)], why


def _in_backlog(times: Floats, spells: Sequence[Spell]) -> np.ndarray:
    """Return, for each piece between two times, whether it meets an overload or its backlog."""
    behind = np.zeros(len(times) - 1, bool)
    for spell in spells:
        behind |= (times[1:] > spell.start) & (times[:-1] < (spell.cleared or math.inf))
    return behind


def _with_figures(path: _Path, spec: RunSpec, spells: Sequence[Spell]) -> tuple[_Path, Floats]:
    """Return the path as far as theory reaches, and the reported metrics in each of its pieces."""
    figures = np.full((len(path.steady), len(spec.first_layout.reported)), np.nan)
    if not path.steady:
        return path, figures
    middles = (path.times[1:] + path.times[:-1]) / 2
    lags = {} if spec.follows_users else spec.lags  # an equilibrium answers the present demand
    offered = spec.with_users(path.times, path.weighted_users).schedule.offered(middles, lags)
    for at in np.flatnonzero(~_in_backlog(path.times, spells)).tolist():
        try:
            figures[at] = path.steady[at].figures(offered[at][-1])
        except NoTheoryError as error:
            return path.cut(at, str(error)), figures[:at]
    return path, figures


def _by_period(
    path: _Path, figures: Floats, course: Course, growth: GrowthSettings
) -> list[Forecast]:
    """Average the pieces over each period that the path covers.

    A piece weighs as much as it adds to the metric's denominator in the run: its length for a rate,
    its customers for a wait. A steady state that the period does not reach is left out.
    """
    spec, times = course.spec, path.times
    if not path.steady:
        return [Forecast()] * len(spec.period_ends)
    edges = np.append(0.0, spec.period_ends[spec.period_ends <= times[-1] * (1 + 1e-9)])
    columns = {"users": pchip_interpolate(times, path.users, edges[1:])}
    columns[growth.demand_metric] = pchip_interpolate(times, path.weighted_users, edges[1:])

    def in_periods(by_piece: Floats) -> Floats:
        return np.diff(np.interp(edges, times, np.append(0.0, np.cumsum(by_piece))))

    def mean(values: Floats, weights: Floats) -> Floats:
        unknown, whole = in_periods(weights * np.isnan(values)), in_periods(weights)
        known = divide(in_periods(weights * np.nan_to_num(values)), whole)
        return np.where(unknown > 1e-9 * whole, np.nan, known)

    lengths, objective = np.diff(times), spec.kind.objective(spec.scenario.actual)
    for stem, causes in (("new_users", WON), ("lost_users", LOST)):
        for cause, counter in causes.items():
            columns[f"{stem}.{cause}"] = mean(np.diff(path[counter]) / lengths, lengths)
    layout = spec.first_layout
    lags = relaxation.lags(layout, lengths, figures)
    steady, behind = np.full((2, len(edges) - 1, len(layout.reported)), np.nan)
    for at, metric in enumerate(layout.reported):
        if metric.name in columns or metric.bottom is None:
            continue
        values = figures[:, at]
        if metric.name == objective and metric.bottom == TIME:
            values = values + _acquisition(path, spec, growth) * (1 if spec.minimises else -1)
        weights = np.diff(np.interp(times, course.times, course.weight(metric.name))).clip(0)
        steady[:, at], behind[:, at] = mean(values, weights), mean(lags[:, at], weights)
    earned = layout.columns[objective]
    if (total := layout.columns.get("cumulative_profit")) is not None:
        for table in (steady, behind):
            table[:, total] = np.cumsum(table[:, earned] * np.diff(edges))
    names = [metric.name for metric in layout.reported]
    columns = dict(zip(names, relaxation.reached(layout, steady, behind).T, strict=True)) | columns
    reasons = np.where(np.isnan(steady[:, earned]), _NO_STEADY_STATE, relaxation.TOO_SHORT).tolist()
    forecasts = [
        Forecast(predictions(dict(zip(columns, row, strict=True)), exact=()), warnings=(reason,))
        for row, reason in zip(
            np.column_stack(list(columns.values())).tolist(), reasons, strict=True
        )
    ]
    beyond = Forecast(warnings=(path.ends_because or "the run was cut short",))
    return forecasts + [beyond] * (len(spec.period_ends) - len(forecasts))


def _acquisition(path: _Path, spec: RunSpec, growth: GrowthSettings) -> Floats:
    """Return what is spent on new users per unit of time, in each piece of the path."""
    moments = spec.schedule.in_force((path.times[1:] + path.times[:-1]) / 2)
    costs = [(spec.schedule.growth(values) or growth).acquisition_cost for values in moments]
    return np.diff(path["won_by_marketing"]) * costs / np.diff(path.times)


def _still_repeats(change: Change, time: float) -> bool:
    cycles = change.cycle is not None and change.shape != "random"
    return cycles and change.start < time <= (change.end or math.inf)


def _looking_ahead(
    found: Outlook, spec: RunSpec, last: State | None, steady: SteadyStates
) -> Outlook:
    """Add the net growth, the critical mass and the stall that the market at the horizon implies.

    ``last`` is the predicted state at the horizon, or None if the prediction ended before it.
    """
    values = spec.schedule.in_force(spec.horizon)[0]
    settings = spec.schedule.growth(values)
    assert settings is not None
    rates = settings.rates(spec.horizon)
    if spec.scenario.adapt.operator != "fixed" or spec.custom:  # the policy will go on changing
        return found
    if spec.scenario.recruitment:  # the users' number alone does not say where it goes
        return found
    if any(_still_repeats(each, spec.horizon) for each in spec.scenario.changes):
        return found  # the horizon falls on one phase of the cycle, which says little of the rest
    policy = spec.plan.policy if spec.adapts else spec.policy
    share = steady.under(values, policy, responds=spec.adapts).bad_share
    levels = np.unique(
        np.geomspace(max(rates.population / 3000, 1), 0.97 * rates.population + 1, _CURVE_POINTS)
    )
    if not rates.users_differ:
        gains = np.array([theory.net_growth(each, rates, share) for each in levels.tolist()])
        mass = theory.critical_mass(levels, gains, rates, share)
        found = replace(found, net_growth=(levels, gains), critical_mass=mass)
    elif (rates.marketing or rates.word_of_mouth) and _improves(share, levels * rates.visit_rate):
        levels = levels[::2]  # their number alone does not fix their growth, so each is followed
        gains = np.where([theory.takes_off(each, rates, share) for each in levels.tolist()], 1, -1)
        found = replace(found, critical_mass=theory.critical_mass(levels, gains, rates, share))
    if last is None:
        return found
    for _ in range(10 * _HORIZONS_AHEAD):
        (later,) = follow(last, rates, share, 0.0, np.array([spec.horizon / 10]))
        if later.users < 1.002 * last.users:
            return replace(found, stall=last)
        last = later
    return found


def _improves(bad_share: theory.BadShare, visits: Floats) -> bool:
    """Return whether more visits ever make fewer bad. Only then can there be a critical mass."""
    return bool(np.diff([bad_share(each) for each in visits.tolist()]).min(initial=0) < -1e-3)


def unhindered_users(spec: RunSpec, weighted: bool = False) -> Floats:
    """Return the users at the end of each period, if no visit were bad.

    If ``weighted``, each counts as its own visit rate over a newcomer's mean.
    """
    growth, times = spec.scenario.growth, np.append(0.0, spec.step_ends)
    assert growth is not None
    states = [State(growth.users)]
    moments = spec.schedule.in_force((times[1:] + times[:-1]) / 2)
    for settings, alike in groupby(spec.schedule.growth(values) or growth for values in moments):
        start, *ends = times[len(states) - 1 :][: 1 + len(list(alike))]
        states += follow(
            states[-1], settings.rates(spec.horizon), lambda _: 0.0, start, np.array(ends)
        )
    users = _weighted(states, spec) if weighted else [state.users for state in states]
    return np.interp(spec.period_ends, times, users)
