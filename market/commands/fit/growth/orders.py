"""Fitting growth to a log of orders with user ids."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from analytics.distributions import Floats
from analytics.errors import InputError
from analytics.fitting.cohorts import retention
from analytics.fitting.newcomers import share_seen
from analytics.fitting.user_base import Outlook, UserBase
from analytics.fitting.user_histories import Histories, Orders
from analytics.fitting.user_settings import UserSettings, user_settings
from market.commands.fit.growth.fitted import Fitted, Forecast, Reading, Setting, horizon
from market.commands.fit.growth.words import count_in_words, day_in_words, days_in_words

_FEWEST_DAYS = 21  # to fit to, if there are dates; with fewer, the weekdays would pass for a trend
_FEWEST_DATES, _FEWEST_USERS, _FEWEST_REPEATS = 6, 10, 30
_PERIODS, _AGES = 40, 20  # about so many in a chart of the orders, and of retention
_VAGUE = 3.0  # the ratio of the ends of an 80% interval that says little
_MANY_TIES = 1.1  # rows for each visit
_UNKNOWN = {
    "population": "sign-ups have not slowed enough to show a ceiling",
    "users": "a user who has left looks like one who seldom orders",
    "marketing": "word of mouth could have won the same users",
    "word_of_mouth": "marketing could have won the same users",
    "visit_rate": "those who seldom order leave little trace",
    "churn": "the log does not show just when users leave",
    "first_users_churn": "the log does not show just when users leave",
}


@dataclass(frozen=True)
class OrderLog:
    """A log of orders that has been read. ``today`` is the day on which it ends."""

    orders: Orders
    today: float
    reading: Reading

    def backtest(self, share: float) -> Forecast:
        """Predict the orders in the last ``share`` of the time, by the users who came before it.

        The earlier periods hold repeat orders alone, so that the naive forecast counts the same.
        """
        orders = self.orders
        cut = orders.end - orders.step * max(round(share * orders.end / orders.step), 1)
        self._check_length(orders, "")
        self._check_length(
            earlier := orders.before(cut), f" before the {share:.0%} that is held out"
        )
        base = UserBase(earlier)
        past, later = self._edges(cut, orders.end - cut)
        seen = np.maximum(orders.counts(past) - base.first_orders(past), 0)
        known = self._forecast(
            np.r_[past, later[1:]],
            np.r_[seen, orders.counts(later, len(base.users))],
            base.fitted_repeats(past),
            base.forecast_known(later),
        )
        if not (orders.first_times > base.orders.end - orders.step / 2).any() and base.closed:
            return known
        everyone, _ = self._of_everyone(base, base.outlook(later[-1] - cut), past, later)
        return replace(known, with_new_users=everyone)

    def fit(self) -> Fitted:
        """Fit all the orders."""
        self._check_length(self.orders, "")
        base, end = UserBase(self.orders), self.orders.end
        length = self._length(end, _PERIODS)
        ahead = length * max(int(horizon(end) / length + 0.01), 1)
        outlook = base.outlook(ahead)
        forecast, factors = self._of_everyone(base, outlook, *self._edges(end, ahead))
        found = user_settings(base, outlook, ahead)
        unknown = _unknown(found, ahead)
        return Fitted(
            forecast,
            _best(found),
            {key: values[1:] for key, values in found.values.items()},
            unknown,
            season=factors if factors.max() > 1.005 else None,
            season_is="first orders, since the users here do not order on joining",
            findings=[*_findings(base, factors.mean()), *_limits(unknown)],
            warnings=[*_rough_times(base), *_odd_end(forecast, base)],
            tables={"cohorts": self._cohorts(base)},
        )

    def _check_length(self, orders: Orders, where: str) -> None:
        cure = f"Use a longer log{', or less --holdout' * bool(where)}"
        dates, days = len(np.unique(orders.times)), _FEWEST_DAYS * self.reading.dated
        if dates < _FEWEST_DATES or orders.end < days:
            raise InputError(
                f"it is too short to fit growth to: it spans {days_in_words(orders.end)}{where}, "
                f"with orders at {dates:,} different times. A fit needs {_FEWEST_DATES} times"
                f"{f' over {days} days' * bool(days)}, and more to be tested on. {cure}."
            )
        repeats = Histories.of(orders).repeats
        if (
            regulars := np.count_nonzero(repeats)
        ) < _FEWEST_USERS or repeats.sum() < _FEWEST_REPEATS:
            raise InputError(
                f"it has too few repeat orders{where} to tell how long users stay: "
                f"{repeats.sum():,.0f}, by {regulars:,} of {len(repeats):,} users. A fit needs "
                f"{_FEWEST_REPEATS}, by {_FEWEST_USERS} users. {cure}, and check that --user names "
                "the users and not the orders."
            )

    def _length(self, span: float, count: int) -> float:
        """Return the length of about ``count`` periods in a span, in whole days or weeks."""
        step, wanted = self.orders.step, span / count
        whole = next((days for days in (1, 7, 14) if wanted <= 1.5 * days), 28)
        length = whole if 0.25 < wanted < 100 else wanted
        return float(length if step < length / 20 else step * max(round(length / step), 1))

    def _edges(self, now: float, ahead: float) -> tuple[Floats, Floats]:
        """Return those of the periods until a time, and from then on. The outermost may be odd."""
        length = self._length(self.orders.end, _PERIODS)
        before, after = (length * np.arange(max(round(x / length), 1)) for x in (now, ahead))
        return np.r_[0, now - before[::-1]], now + np.r_[after, ahead]

    def _of_everyone(
        self, base: UserBase, outlook: Outlook, past: Floats, later: Floats
    ) -> tuple[Forecast, Floats]:
        """Return the forecast, and the factor by which orders on joining add to each period."""
        edges, (orders, on_joining) = np.r_[past, later[1:]], base.forecast(outlook, later)
        observed = np.where(edges[:-1] < self.orders.end, self.orders.counts(edges), np.nan)
        fitted = base.fitted_repeats(past) + base.first_orders(past)
        factors = 1 + on_joining / (orders[0] - on_joining)
        return self._forecast(edges, observed, fitted, orders), factors

    def _forecast(self, edges: Floats, observed: Floats, fitted: Floats, later: Floats) -> Forecast:
        days = (edges - self.orders.end).round(9) + self.today
        expected = np.r_[fitted, later[0]]
        return Forecast(days, len(fitted), np.diff(edges), observed, expected, later[1:])

    def _cohorts(self, base: UserBase) -> pd.DataFrame:
        table = retention(base, self._length(self.orders.end, _AGES))
        first, last = (
            [
                day_in_words(round(x + self.today - self.orders.end), self.reading.dated)
                for x in ends
            ]
            for ends in (table.pop("first"), table.pop("last"))
        )
        table.insert(0, "cohort", [f"{x} to {y}" for x, y in zip(first, last, strict=True)])
        return table


def _best(found: UserSettings) -> dict[str, Setting]:
    """Return the best estimates as a scenario writes them."""
    best = {key: float(values[0]) for key, values in found.values.items()}
    numbers: dict[str, Setting] = {key: value for key, value in best.items() if "." not in key}
    return numbers | {
        key: {"shape": shape, "mean": best[f"{key}.mean"], "scv": best[f"{key}.scv"]}
        for key, shape in found.shapes.items()
    }


def _unknown(found: UserSettings, ahead: float) -> dict[str, str]:
    """Return the keys that the log does not determine, with why. Any slight churn counts as one."""
    unknown = {}
    for key, why in _UNKNOWN.items():
        values = found.values.get(key, found.values.get(f"{key}.mean", np.zeros(1)))
        low, high = np.quantile(values, [0.1, 0.9])
        if high > _VAGUE * max(low, 0.03 / ahead * key.endswith("churn")):
            unknown[key] = why
    if "marketing" not in found.values:  # nobody joins, so the population is just the users
        unknown.pop("population", None)
    return unknown


def _findings(base: UserBase, factor: float) -> list[str]:
    """Return sentences on who is a user still, and on who joins."""
    active, seen = base.known.users[0].sum(), share_seen(base.grid, base.shares[0])
    found = [
        f"About {count_in_words(active)} of the {len(base.users):,} who have ordered are users "
        "still, and the scenario starts from today's users."
    ]
    if base.closed:
        found.append(
            "First orders stop short, as in a log of one cohort, so nobody joins in the forecast. "
            "To let some, raise the population and add marketing."
        )
    elif factor > 1.05:
        found.append(
            f"First orders add {factor - 1:.0%} to the others. The scenario has them as a factor "
            "on the visit rate, so it understates what more marketing would bring."
        )
    if seen < 0.9:
        found.append(
            f"A user joins before it first orders, and by the fit only {seen:.0%} go on to order: "
            "take that share of your cost per first order as the acquisition cost."
        )
    return [*found, "No weekly or yearly pattern is allowed for."]


def _limits(unknown: dict[str, str]) -> list[str]:
    """Return a sentence on what the log cannot tell apart."""
    pairs = {
        "users": "those who have left from those who seldom order",
        "churn": "leaving at once from leaving a little later",
        "word_of_mouth": "word of mouth from marketing",
        "marketing": "word of mouth from marketing",
        "population": "a large population that joins slowly from a smaller one that joins fast",
    }
    found = dict.fromkeys(words for key, words in pairs.items() if key in unknown)
    return [f"The log cannot tell {'; or '.join(found)}."] * bool(found)


def _rough_times(base: UserBase) -> list[str]:
    ties = (
        f"{1 - 1 / base.users.batch:.0%} of the rows have the user and the date of an earlier one. "
        "Each counts as an order. If they are items of one order, or copies, keep one row for each."
    )
    months = (
        "The dates are no finer than months, which blurs when users leave. The forecast may be "
        "further off than its band says: give each order its day, if you can."
    )
    return [ties] * (base.users.batch > _MANY_TIES) + [months] * (base.orders.step >= 28)


def _odd_end(forecast: Forecast, base: UserBase) -> list[str]:
    """Return a warning if the last period breaks away from the two before it."""
    last = forecast.known - 1
    before = slice(max(last - 2, 0), last)
    level = (forecast.observed[before].sum() + 1) / (forecast.expected[before].sum() + 1)
    observed, fitted = forecast.observed[last], level * forecast.expected[last]
    if abs(observed - fitted) < max(0.25 * fitted, 5 * np.sqrt((fitted + 1) * base.users.batch)):
        return []
    cause = "an incomplete export, a season" if observed < fitted else "a promotion, a season"
    return [
        f"The last {days_in_words(forecast.days[last])} had {observed:,.0f} orders, where about "
        f"{count_in_words(fitted)} were due. The forecast does not know whether that is {cause} or "
        "a lasting change."
    ]
