"""Fitting growth to a history by day, week or month."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from analytics.distributions import Floats
from analytics.errors import InputError
from analytics.fitting.adoption import Adoption, Periods, fit_adoption
from analytics.fitting.posterior import SEASONAL_SPAN
from market.base.wording import listed, series
from market.commands.fit.growth.fitted import Fitted, Forecast, Reading, horizon
from market.commands.fit.growth.history_rows import WEEK, Rows
from market.commands.fit.growth.words import day_in_words

_FEWEST_ROWS, _FEWEST_DAYS, _FEWEST_ORDERS = 6, 21, 30  # to fit to
_USUAL_PERIODS, _LONGEST_PERIOD = 40, 28  # rows are joined into about so many, of at most such days
_MOST_PERIODS = 150
_SPIKE, _DIP = 5, 10  # times the rows on either side
_VAGUE = 3.0  # the ratio of the ends of an 80% interval that says little
_UNEXPLAINED = 1.1  # users gained for each sign-up
_SLIGHT = 0.03  # a pattern that is not worth a word
_PERIOD_NAMES = {1: "days", 7: "weeks", 30: "months", 91: "quarters", 365: "years"}
_WHY_VAGUE = {
    "population": "the history does not show how many prospects are left",
    "marketing": "word of mouth could have won the same users",
    "word_of_mouth": "marketing could have won the same users",
    "churn": "the history shows only the net gain",
    "return_rate": "the fit tries only never (0) and at once (a high rate)",
}
_ALIKE = {
    "users": "many users who order seldom from few who order often",
    "population": "a large population from a small one with more word of mouth",
    "word_of_mouth": "word of mouth from marketing",
    "churn": "churn from fewer sign-ups",
}


@dataclass(frozen=True)
class History:
    """A history that has been read."""

    rows: Rows

    @property
    def reading(self) -> Reading:
        return self.rows.reading

    def backtest(self, share: float) -> Forecast:
        """Predict the last ``share`` of the rows from the others."""
        frame = self.rows.frame
        self._check_length(frame, "")
        known = min(round(len(frame) * (1 - share)), len(frame) - 1)
        self._check_length(frame.iloc[:known], f" before the {share:.0%} that is held out")
        periods = self._periods(frame, known, frame["count"].notna())[0]
        unseen = np.where(np.arange(len(periods.days)) < periods.known, 1.0, np.nan)
        hidden = {x: getattr(periods, x) * unseen for x in ("orders", "users", "signups")}
        return _forecast(periods, fit_adoption(replace(periods, **hidden)))

    def fit(self) -> Fitted:
        """Fit all the rows."""
        frame, calendar = self.rows.frame, self.rows.calendar
        ahead = max(int(horizon(len(frame) * calendar.days) / calendar.days + 0.01), 1)
        ahead -= ahead % WEEK * (calendar.days == 1 and ahead > WEEK)
        longer = frame.reindex(range(len(frame) + ahead))
        periods, odd = self._periods(longer, len(frame), pd.Series(True, longer.index))
        found = fit_adoption(periods)
        season = found.season[periods.known :]
        vague = self._vague(found)
        unknown = {key: why for key, why in _WHY_VAGUE.items() if key in vague}
        sizes = ["population", "users", "visit_rate"] * ("users" in vague)
        unknown = dict.fromkeys(sizes, "orders show only users times their visit rate") | unknown
        return Fitted(
            _forecast(periods, found),
            found.settings,
            found.draws,
            unknown,
            sizes + ["churn"] * ("churn" in vague),
            season if np.abs(season - 1).max() > _SLIGHT / 3 else None,
            [*self._limits(vague), *self._patterns(season)],
            [*self._odd_rows(odd), *self._unexplained_users()],
        )

    def _check_length(self, frame: pd.DataFrame, where: str) -> None:
        rows, orders = frame["count"].count(), frame["count"].sum()
        fewest = _FEWEST_DAYS if self.rows.calendar.days == 1 else _FEWEST_ROWS
        if rows < fewest or orders < _FEWEST_ORDERS:
            periods = _PERIOD_NAMES.get(round(self.rows.calendar.days), "periods")
            raise InputError(
                f"it is too short to fit growth to: it has {rows:,} {periods} and {orders:,.0f} "
                f"orders{where}. A fit needs {fewest} {periods} and {_FEWEST_ORDERS} orders, and "
                f"more to be tested on. Use a longer history{', or less --holdout' * bool(where)}."
            )

    def _periods(
        self, frame: pd.DataFrame, known: int, wanted: pd.Series
    ) -> tuple[Periods, pd.Index]:
        """Return the rows joined into periods, and the known rows that were too odd to use.

        Only the ``known`` rows are used to clean those. Of the others, the ``wanted`` are covered.
        """
        calendar, numbers = self.rows.calendar, np.arange(len(frame))
        edges = calendar.edges(np.arange(len(frame) + 1))
        days = np.diff(edges) * self._weekdays(frame["count"].iloc[:known])[numbers % WEEK]
        odd = _outliers(frame["count"].iloc[:known], days[:known])
        counts = frame["count"].mask(frame.index.isin(odd))
        days = pd.Series(days).where(counts.notna() | (wanted & (numbers >= known)), 0.0)
        joined = self._rows_in_a_period(known)
        period = (numbers - known) // joined
        signed = days.where(frame["signups"].notna(), 0.0).groupby(period).sum()
        covered, sizes = days.groupby(period).sum(), days.groupby(period).size()
        signups = frame["signups"].where(days > 0).groupby(period).sum(min_count=1)
        return Periods(
            edges[np.append(0, sizes.cumsum())],
            int(-period[0]),
            covered.to_numpy(),
            sizes.to_numpy(float),
            counts.groupby(period).sum(min_count=1).where(covered > 0).to_numpy(),
            frame["users"].where(frame["users"] > 0).groupby(period).mean().to_numpy(),
            (signups * covered / signed).to_numpy(),
        ), odd

    def _rows_in_a_period(self, known: int) -> int:
        """Return how many rows to join. Days are joined into whole weeks, if there are enough."""
        length = self.rows.calendar.days
        step = WEEK if length == 1 and known >= 8 * WEEK else 1
        usual = min(math.ceil(known / step / _USUAL_PERIODS), _LONGEST_PERIOD // (step * length))
        return step * max(int(usual), math.ceil(known / step / _MOST_PERIODS))

    def _weekdays(self, counts: pd.Series) -> Floats:
        """Return each day's orders against its week's mean, by the row's number modulo 7."""
        if self.rows.calendar.days != 1:
            return np.ones(WEEK)
        means = counts.interpolate().rolling(WEEK, center=True).mean()
        ratios, weights = (counts / means).clip(upper=WEEK), np.sqrt(means.where(counts.notna()))
        weekday = counts.index % WEEK
        factors = (ratios * weights).groupby(weekday).sum() / weights.groupby(weekday).sum()
        factors = factors.fillna(1.0).to_numpy()
        return np.asarray(factors / factors.mean()) if factors.any() else np.ones(WEEK)

    def _vague(self, found: Adoption) -> set[str]:
        """Return the keys that the history does not determine."""
        ends = {key: np.quantile(each, [0.1, 0.9]) for key, each in found.draws.items()}
        vague = {key for key, (low, high) in ends.items() if high > _VAGUE * low}
        given = {"users", "signups"} & self.reading.columns.keys()
        if not given:
            vague.add("users")
        if len(given) == 2:  # a wide ratio then only means that churn is near 0
            vague.discard("churn")
        return vague | {"return_rate"} if found.draws["return_rate"].any() else vague

    def _limits(self, vague: set[str]) -> list[str]:
        """Return sentences on what the history cannot tell apart."""
        found = [words for key, words in _ALIKE.items() if key in vague]
        if "marketing" in vague and "word_of_mouth" not in vague:
            found.append("a little marketing from none")
        lacking = [f"--{role}" for role in ("users", "signups") if role not in self.reading.columns]
        cure = f" {series(lacking)} would tell more." * bool(lacking)
        return [f"The history cannot tell {', nor '.join(found)}.{cure}"] * bool(found)

    def _patterns(self, season: Floats) -> list[str]:
        """Return sentences on the weekly and the yearly pattern."""
        counts, found = self.rows.frame["count"], []
        busiest = self._weekdays(counts).max() - 1
        if busiest > max(2 * _SLIGHT, 3 / math.sqrt(counts.sum() / WEEK)):
            found.append(
                f"The busiest weekday is {busiest:.0%} above the mean; the scenario has the mean."
            )
        if len(counts) * self.rows.calendar.days < SEASONAL_SPAN:
            found.append("Under 15 months cannot show a yearly pattern, so none is allowed for.")
        elif np.abs(season - 1).max() > _SLIGHT:
            found.append(
                f"A yearly pattern, from {season.min() - 1:+.0%} to {season.max() - 1:+.0%}, is "
                "in the forecast and the scenario."
            )
        return found

    def _odd_rows(self, odd: pd.Index) -> list[str]:
        starts = self.rows.calendar.edges(odd.to_numpy())
        when = listed([day_in_words(each, self.reading.dated) for each in starts], 5)
        return [
            f"Some counts are far from those on both sides, as in an outage or a typing error, and "
            f"were not fitted: {when}."
        ] * bool(len(odd))

    def _unexplained_users(self) -> list[str]:
        """Return a warning if the users rose by clearly more than signed up."""
        frame = self.rows.frame
        gained = frame["users"].interpolate(limit_area="inside").diff()
        both = gained.notna() & frame["signups"].notna()
        rise, signups = gained[both].sum(), frame["signups"][both].sum()
        return [
            f"The users rose by {rise:,.0f}, but only {signups:,.0f} signed up, so churn cannot be "
            'trusted. Count those who come back as sign-ups, or do without: --signups "".'
        ] * bool(rise > _UNEXPLAINED * signups)


def _outliers(counts: pd.Series, days: Floats) -> pd.Index:
    """Return the rows whose counts are many times off those on both sides, and not by chance."""
    rates = (counts / days).where(days > 0).dropna()
    usual = rates[rates > 0]
    before = usual.rolling(3, min_periods=1).median().reindex(rates.index).shift().ffill()
    after = usual[::-1].rolling(3, min_periods=1).median().reindex(rates.index).shift(-1).bfill()
    sides = pd.concat([before, after], axis=1).mul(days[rates.index], axis=0)
    own, least, most = counts[rates.index], sides.min(axis=1), sides.max(axis=1)
    spike = own > _SPIKE * most + 10 * np.sqrt(most)
    dip = own < least / _DIP - 2
    return rates.index[(spike | dip) & before.notna()]


def _forecast(periods: Periods, found: Adoption) -> Forecast:
    draws = found.outcomes[:, periods.known :]
    return Forecast(
        periods.edges, periods.known, periods.days, periods.orders, found.expected, draws
    )
