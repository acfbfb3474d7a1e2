"""Users against providers: where the mean field takes a market, and the line at which it tips.

The users follow the equations of `growth`, with the content among them at their steady share c, as
in `growth.net_growth`. With U users, F former users, P prospects and a share b(U, k) of bad visits:

    dU/dt = P (marketing + word_of_mouth c U / N) - (churn + visit_rate b churn_after_bad) U
    dF/dt = (churn + visit_rate b churn_after_bad) U - return_rate F
    dk/dt = pace (W(U, k) - k)

W counts the providers whose reservation is covered by what each of the k at work earns. Where the
drift turns between two whole numbers, providers keep joining and leaving, and k is taken to rest at
the one that they are slower to leave. Many starts are followed at once, through tables of b and W.

Users who differ are followed in a few classes. A start has the mix of the first users, and the
tables are read at the users weighted by their visits.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.interpolate import pchip_interpolate

from analytics.distributions import Floats
from analytics.theory.growth import Growth
from analytics.theory.user_classes import ONE_CLASS, UserClasses

_LONG_RUN = 60  # times the time in which users turn over
_FIRST_STEP, _LONGEST_STEP, _STEP_GROWTH = 0.002, 0.25, 1.05  # the first two in that same time
_STRIDE = 8  # between the levels of users that are tried first
_VISIT_CLASSES, _CHURN_CLASSES = 3, 6


def filled_in(table: Floats, users: Floats, providers: Floats, at: tuple[Floats, Floats]) -> Floats:
    """Return a table by providers and users on the finer grid ``at``, of users and providers.

    Service depends mostly on the users for each provider. So between two rows it is interpolated
    at equal values of that ratio.
    """
    logs, rows = np.log(users), []
    for count in at[1].tolist():
        above = int(providers.searchsorted(count))
        near = [above] if providers[above] == count else [above - 1, above]
        sizes = np.maximum(providers[near], 1)
        scaled = np.log(np.outer(sizes / max(count, 1), at[0])).clip(logs[0], logs[-1])
        low, *high = (
            pchip_interpolate(logs, table[row], x) for row, x in zip(near, scaled, strict=True)
        )
        part = np.log(count / sizes[0]) / np.log(sizes[1] / sizes[0]) if high else 0.0
        rows.append(low + part * (high[0] - low) if high else low)
    return np.array(rows)


@dataclass(frozen=True, eq=False)
class TwoSides:
    """A market under fixed terms. Its tables have a row for each number of providers.

    Attributes:
        users: Increasing levels of users; without ``growth``, of a demand that is given.
        providers: Increasing whole numbers, from 0 if providers come and go.
        bad_share: The share of visits that are bad.
        willing: How many providers would work for what each earns; None if their number is set.
        pace: The rate at which each provider reconsiders. If it is infinite, they are always in
            their largest equilibrium.
    """

    users: Floats
    providers: Floats
    bad_share: Floats
    growth: Growth | None
    willing: Floats | None = None
    pace: float = 0.0

    @property
    def turnover_time(self) -> float:
        """The time in which users turn over; without users, in which providers reconsider."""
        if (growth := self.growth) is None:
            return 1 / self.pace
        return 1 / (growth.marketing + growth.word_of_mouth + growth.churn or growth.visit_rate)

    @cached_property
    def _classes(self) -> UserClasses:
        differences = self.growth and self.growth.differences
        return differences.divided(_VISIT_CLASSES, _CHURN_CLASSES) if differences else ONE_CLASS

    @cached_property
    def _settled(self) -> Floats:
        """The number at which providers come to rest from each cell, if the users stay put."""
        counts = np.broadcast_to(self.providers[:, None], self.bad_share.shape)
        if self.willing is None:
            return counts
        stay = self.willing >= counts
        if self.pace == np.inf:
            return np.broadcast_to((counts * stay).max(axis=0), counts.shape)
        pull, rests = self.willing - counts, counts.copy()
        rests[:-1] = np.where(pull[:-1] > np.maximum(-pull[1:], 0), counts[1:], counts[:-1])
        rises = (pull > 0) & np.vstack([stay[1:], np.zeros_like(stay[:1])])
        risen = np.minimum.accumulate(np.where(rises, np.inf, rests)[::-1])[::-1]
        return np.where(stay, risen, np.maximum.accumulate(rests * stay))

    def _cells(self, users: Floats, providers: Floats) -> tuple[np.ndarray, np.ndarray]:
        """Return the nearest row and column of the tables."""
        rows, columns = self._edges
        return rows.searchsorted(providers), columns.searchsorted(users)

    @cached_property
    def _edges(self) -> tuple[Floats, Floats]:
        rows, columns = ((each[1:] + each[:-1]) / 2 for each in (self.providers, self.users))
        return rows, columns

    def _providers_after(self, step: float, users: Floats, providers: Floats) -> Floats:
        if self.willing is None:
            return providers
        cells = self._cells(users, providers)
        settled = self._settled[cells]
        if self.pace == np.inf:
            return settled
        moved = providers - (self.willing[cells] - providers) * np.expm1(-self.pace * step)
        return moved.clip(np.minimum(providers, settled), np.maximum(providers, settled))

    def follow(
        self, users: Floats, providers: Floats, time: float
    ) -> tuple[Floats, Floats, Floats]:
        """Return the users and providers so long after each start, and the most users on the way.

        No user has left before the start. Losses are taken at the end of each step, which keeps
        the steps stable however often users visit.
        """
        if (growth := self.growth) is None:
            return users, self._providers_after(time or 1.0, users, providers), users
        classes = self._classes
        visiting, churning = growth.visit_rate * classes.visits, growth.churn * classes.churn
        stays_on = visiting * (1 - growth.churn_after_bad) / np.maximum(visiting + churning, 1e-300)
        by_class = users[..., None] * classes.first_users
        former, most, step = np.zeros_like(users), users, _FIRST_STEP * self.turnover_time
        while time > 0:
            step = min(_STEP_GROWTH * step, _LONGEST_STEP * self.turnover_time, time)
            weighted = np.inner(by_class, classes.visits)
            providers = self._providers_after(step, weighted, providers)
            bad = self.bad_share[self._cells(weighted, providers)]
            content = users - bad * np.inner(by_class, stays_on)
            prospects = np.maximum(growth.population - users - former, 0)
            won = (
                step
                * prospects
                * (growth.marketing + growth.word_of_mouth * content / growth.population)
            )
            by_class += won[..., None] * classes.newcomers
            by_class /= (
                1 + step * churning + step * growth.churn_after_bad * visiting * bad[..., None]
            )
            before, users = users + won, by_class.sum(axis=-1)
            former = (former + before - users) / (1 + step * growth.return_rate)
            most, time = np.maximum(most, users), time - step
        return users, providers, most

    def _gains(self, columns: np.ndarray, providers: Floats) -> Floats:
        """Return a figure for each start that is above 0 if it takes off.

        That is to have more users in the long run. If former users never return, every market ends
        some day, and it is to double and reach ``take_off``. If demand is given, providers stay.
        """
        users = self.users[columns]
        providers = np.broadcast_to(providers[:, None], users.shape)
        if self.growth is None:
            return self._settled[self._cells(users, providers)]
        last, _, most = self.follow(users, providers, _LONG_RUN * self.turnover_time)
        if self.growth.return_rate:
            return last - users
        return most - np.maximum(2 * users, self.growth.take_off)

    def tipping_line(self, providers: Floats) -> Floats:
        """Return the fewest users with which a start takes off, for each number of providers.

        It is 0 if even the fewest do, and infinite if none do.
        """
        tried = np.arange(0, len(self.users), _STRIDE)
        gains = self._gains(np.tile(tried, (len(providers), 1)), providers)
        below_best = np.arange(len(tried)) < gains.argmax(axis=1)[:, None]
        failed = np.where(below_best & (gains <= 0), tried, -1).max(axis=1)
        between = failed[:, None] + np.arange(1, _STRIDE + 1)
        first = (self._gains(between, providers) > 0).argmax(axis=1)
        line = np.where(failed < 0, 0.0, self.users[failed + 1 + first])
        return np.where(gains.max(axis=1) > 0, line, np.inf)
