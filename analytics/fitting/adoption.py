"""Fitting the mean field of ``[growth]`` to a history of orders, and perhaps users and sign-ups.

With U users, P prospects and no bad visits, the equations of `analytics.theory.growth` are

    sign-ups = P (marketing + contact U),  where contact = word_of_mouth / population
    dU/dt = sign-ups - churn U
    orders = visit_rate U

Those who leave either never return, or are prospects again at once. These two variants bracket any
``return_rate``, and under either a scenario can start from today without a stock of former users.
"""

from dataclasses import dataclass

import numpy as np

from analytics.distributions import Floats
from analytics.fitting.posterior import Observed, Posterior, Variants, draw_posterior

STAND_IN_VISIT_RATE = 1 / 30  # per day
_FEWEST_STEPS = 32  # of the integration, over the known periods
_MOST_PROSPECTS = 200  # times the most users so far; beyond that, a ceiling has no effect
_AT_ONCE = 200  # the return rate that stands for "at once", per length of the history


@dataclass(frozen=True)
class Periods:
    """A history's periods, and then those to predict. A figure that is not known is NaN.

    Attributes:
        edges: The start of each in days, and the end of the last.
        known: How many belong to the history.
        days: The days that each one's orders cover.
        rows: How many rows of the file each one stands for.
        users: The mean of the users at the end of those rows.
        signups: The sign-ups in as many days as the orders cover.
    """

    edges: Floats
    known: int
    days: Floats
    rows: Floats
    orders: Floats
    users: Floats
    signups: Floats


@dataclass(frozen=True)
class Adoption:
    """The fit, as of the end of the history. Rates are per day.

    Attributes:
        settings: The keys of ``[growth]``.
        draws: Joint draws of each. Those of the visit rate also hold the drift still to come.
        expected: The orders of each period. After the history, they follow from the settings.
        season: The yearly pattern's factor in each period, which ``expected`` includes.
        outcomes: Draws of the orders of each period.
    """

    settings: dict[str, float]
    draws: dict[str, Floats]
    expected: Floats
    season: Floats
    outcomes: Floats


def fit_adoption(periods: Periods) -> Adoption:
    """Return the users and rates of today, and the orders to come."""
    model = _Model(periods)
    series = np.array([getattr(periods, name) for name in model.series])
    counted = [name != "users" for name in model.series]
    observed = Observed(series, periods.edges, periods.known, counted)
    found = draw_posterior(model.expected, observed, model.medians, model.spreads, variants=2)
    return _as_of_today(model, found)


class _Model:
    """The equations, for many rows of parameters at once.

    The parameters are, at the start: the users, the prospects, the sign-ups by marketing per day,
    those by word of mouth per user and day; and the churn rate and the visit rate.
    """

    def __init__(self, periods: Periods) -> None:
        self.periods, self.span = periods, periods.edges[periods.known] - periods.edges[0]
        given = [x for x in ("users", "signups") if np.isfinite(getattr(periods, x)).any()]
        self.series = ["orders", *given]
        self._steps = -(-_FEWEST_STEPS // periods.known)
        self._fastest = self._steps / np.diff(periods.edges).max()  # rate that it can follow
        self.medians, self.spreads, self._most_users = self._prior()

    def _prior(self) -> tuple[Floats, Floats, float]:
        """Return the medians and spreads of wide priors, and the most users so far.

        They go by the history's own size and length. The ceiling is taken to be far off unless
        growth has slowed, or else a straight or exponential rise would be forecast too low.
        """
        periods, span = self.periods, self.span
        daily = (periods.orders + 0.5) / np.where(periods.days > 0, periods.days, np.nan)
        visit_rate, doubt, churn = STAND_IN_VISIT_RATE, 0.0, 0.3 / span
        won = np.nansum(periods.signups) + 1
        if "users" in self.series:
            visit_rate, doubt = float(np.nanmean(daily) / np.nanmean(periods.users)), 2.0
        elif "signups" in self.series:
            visit_rate, doubt = np.nanmax(daily) / won, 1.5
        users = daily[np.isfinite(daily)] / visit_rate
        most = max(users.max(), won)
        medians = [users[0], 30 * most, 0.3 * most / span, 1 / span, churn, visit_rate]
        return np.array(medians), np.array([2.0, 2.5, 2.5, 2.0, 2.0, doubt]), float(most)

    def rates(self, parameters: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """Return the population, and the rates of marketing, contact and churn."""
        users, prospects, marketed, told, churn, _ = parameters.T
        prospects = 1 / (1 / prospects + 1 / (_MOST_PROSPECTS * self._most_users))
        return (
            users + prospects,
            np.minimum(marketed / prospects, self._fastest / 2),
            np.minimum(told / prospects, 1.5 * self._fastest / (users + prospects)),
            np.minimum(churn, self._fastest),
        )

    def path(self, parameters: Floats, returning: Variants) -> Floats:
        """Return the users, the user-days so far, and the sign-ups so far, at each edge.

        It takes fixed Runge-Kutta steps, so that the result is smooth in the parameters.
        """
        population, marketing, contact, churn = self.rates(parameters)
        gone_for_good = churn * (returning == 0)

        def slopes(state: Floats) -> Floats:
            users = state[0]
            prospects = np.maximum(population - users - gone_for_good * state[1], 0)
            signups = prospects * (marketing + contact * users)
            return np.array([signups - churn * users, users, signups])

        state = np.zeros((3, len(parameters)))
        state[0], states = parameters[:, 0], [state]
        for step in np.diff(self.periods.edges) / self._steps:
            for _ in range(self._steps):
                first = slopes(state)
                second = slopes(state + step / 2 * first)
                third = slopes(state + step / 2 * second)
                fourth = slopes(state + step * third)
                state = state + step / 6 * (first + 2 * (second + third) + fourth)
            states.append(state)
        return np.stack(states, axis=2)

    def expected(self, parameters: Floats, returning: Variants) -> Floats:
        """Return each series. Where the users are known, orders are expected of those."""
        periods, (users, user_days, signups) = self.periods, self.path(parameters, returning)
        lengths = np.diff(periods.edges)
        mean_users = np.diff(user_days) / lengths
        counted = np.maximum(mean_users + (users[:, 1:] - mean_users) / periods.rows, 1e-9)
        actual = np.where(np.isnan(periods.users), 1.0, periods.users / counted)
        found = {
            "orders": parameters[:, -1:] * mean_users * actual * periods.days,
            "users": counted,
            "signups": np.diff(signups) / lengths * periods.days,
        }
        return np.stack([found[name] for name in self.series], axis=1)

    def today(self, parameters: Floats, returning: Variants) -> dict[str, Floats]:
        """Return the keys of ``[growth]`` at the end of the history."""
        everyone, marketing, contact, churn = self.rates(parameters)
        users, user_days, _ = self.path(parameters, returning)[..., self.periods.known]
        left = everyone - churn * user_days * (returning == 0)
        users = np.maximum(users, 1e-9)
        population = np.maximum(left, users)
        return {
            "population": population,
            "users": users,
            "visit_rate": parameters[:, -1].copy(),
            "marketing": marketing,
            "word_of_mouth": contact * population,
            "churn": churn,
            "return_rate": returning * _AT_ONCE / self.span,
        }


def _as_of_today(model: _Model, found: Posterior) -> Adoption:
    """Move each curve to today's level, by scaling its people or its visit rate."""
    known, has_users = model.periods.known, "users" in model.series
    typical = found.typical[None], np.array([found.typical_variant])
    draws, settings = model.today(found.parameters, found.variants), model.today(*typical)
    size, pace = found.levels[:, 0], np.ones_like(found.levels[:, 0])
    season, outcomes = found.seasons[:, 0], found.outcomes[:, 0]
    if has_users:
        size, pace = found.levels[:, 1], size
        season, outcomes = season * found.seasons[:, 1], outcomes * size * found.seasons[:, 1]
    for key, level in (("population", size), ("users", size), ("visit_rate", pace)):
        draws[key] = draws[key] * level[:, known - 1]
    bigger = np.median(draws["users"]) / settings["users"]
    visit_rate = np.median(draws["users"] * draws["visit_rate"]) / np.median(draws["users"])
    curve = np.diff(model.path(*typical)[1, 0]) * model.periods.days / np.diff(model.periods.edges)
    level = np.median(size * pace, axis=0)
    level = np.append(level[:known] / level[known - 1], np.ones(len(level) - known))
    expected = curve * level * bigger * visit_rate
    to_come = np.average((size * pace)[:, known:], axis=1, weights=expected[known:] + 1e-9)
    draws["visit_rate"] *= to_come / (size * pace)[:, known - 1]
    settings |= {key: settings[key] * bigger for key in ("population", "users")}
    today = {key: float(each[0]) for key, each in settings.items()}
    season = np.median(season, axis=0)
    return Adoption(
        today | {"visit_rate": float(visit_rate)}, draws, expected * season, season, outcomes
    )
