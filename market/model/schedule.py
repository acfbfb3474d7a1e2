"""The world at each moment of a run, as ``[[changes]]`` move it."""

import math
from collections.abc import Collection, Iterator, Mapping
from functools import cached_property
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from analytics.distributions import Floats
from analytics.errors import InputError
from analytics.estimation import divide
from analytics.profile import Profile
from market.base import limits
from market.base.messages import validate
from market.scenario.scenario import Scenario, decision_of, kind_of, movable_keys
from market.schema.changes import Change
from market.schema.document import set_key
from market.schema.fields import Section, Variability
from market.schema.growth import GrowthSettings
from market.schema.recruitment import Recruitment
from policies.layout import Roster

Table = TypeVar("Table", bound=Section)
Values = tuple[float, ...]  # one for each key that moves

_PIECES = 200
_AGES = -np.log((np.arange(64) + 0.5) / 64)  # quantiles of the exponential distribution
RATE_STEP = 1.015  # between the rates of users' demand for which theory is worked out


class ParameterSchedule:
    """Every moving parameter as a function of time. It is the same in every replication.

    Demand moves continuously, through ``profiles``, and the ``rostered`` numbers of servers in
    shifts, through ``rosters``. An engine follows both by itself. Any other parameter is held at
    its midway value from one of the ``epochs`` to the next, at which the market is laid out again.
    A smooth movement is cut into 200 steps. If the layout holds an equilibrium, as when its
    policy ``settles``, the changes of demand and the shifts are epochs too.

    The demand that users bring is not known beforehand. It stands at its opening rate, unless a
    ``demand`` is given for it.
    """

    def __init__(
        self,
        scenario: Scenario,
        horizon: float,
        rostered: Collection[str] = (),
        demand: Change | None = None,
        settles: bool = False,
    ) -> None:
        self._scenario = scenario
        self._kind = kind_of(scenario)
        self._horizon = horizon
        self._worlds: dict[Values, Variability] = {}
        self._growths: dict[Values, GrowthSettings] = {}
        self._recruitments: dict[Values, Recruitment] = {}
        self._values: dict[float, Values] = {}
        self._changes = list(scenario.changes)
        if growth := scenario.growth:
            opening = growth.opening_demand(growth.users)
            self._changes.append(
                demand or Change.model_construct(key=growth.key, shape="step", to=opening)
            )
        self.stated = {}
        if self._changes:
            self.stated = movable_keys(
                scenario.actual, scenario.policy, growth, scenario.recruitment
            )
        self._keys = list(dict.fromkeys(change.key for change in self._changes))
        smooth = [key for key in self._keys if self._is_demand(key)]
        self.profiles = {key: self._profile(key) for key in smooth}
        if settles or scenario.actual.in_equilibrium:
            smooth, rostered = [], ()
        self.rosters = {key: self._roster(key) for key in self._keys if key in rostered}
        self._stepwise = [key for key in self._keys if key not in smooth]
        edges = self._knots([key for key in self._stepwise if key not in self.rosters])
        self.epochs, self._middles = edges[1:-1], (edges[1:] + edges[:-1]) / 2
        for roster in self.rosters.values():  # refuse too many servers before the run
            busiest = self.in_force(roster.times[roster.servers.argmax()])[0]
            self.world(busiest)
            self.scheduled(busiest)

    def _roster(self, key: str) -> Roster:
        knots = self._knots([key])
        servers = np.minimum(self._numbers(key, (knots[1:] + knots[:-1]) / 2), 2**31).astype(int)
        changes = np.diff(servers, prepend=-1) != 0
        return Roster(knots[:-1][changes], servers[changes])

    @cached_property
    def shift_decisions(self) -> list[tuple[float, str, int]]:
        """The time, the decision and the value of each later shift of a key of ``[policy]``."""
        return sorted(
            (time, key.removeprefix("policy."), servers)
            for key, roster in self.rosters.items()
            if key.startswith("policy.")
            for time, servers in zip(
                roster.times[1:].tolist(), roster.servers[1:].tolist(), strict=True
            )
        )

    @property
    def knots(self) -> Floats:
        """The times from zero to the horizon between which every parameter is smooth."""
        return self._knots(self._keys)

    def corners(self, pieces: int) -> Floats:
        """Return such times for demand alone, with a smooth movement cut into ``pieces``."""
        return self._knots(list(self.profiles), pieces)

    def _is_demand(self, key: str) -> bool:
        return key.rpartition(".")[2] in self._kind.demand_keys

    def _knots(self, keys: list[str], pieces: int = _PIECES) -> Floats:
        changes = [change for change in self._changes if change.key in keys]
        knots = np.concatenate([[0.0], *(each.knots(self._horizon, pieces) for each in changes)])
        knots = np.unique(knots[knots < self._horizon * (1 - 1e-12)])
        apart = np.diff(knots, prepend=-np.inf) > 1e-12 * self._horizon
        return np.append(knots[apart], self._horizon)

    def _profile(self, key: str) -> Profile:
        return Profile(lambda time: self.curve(key, time), self._knots([key]))

    def curve(self, key: str, time: Floats) -> Floats:
        """Return a parameter's value at each time."""
        value = np.full_like(time, self.stated[key])
        for change in self._changes:
            if change.key == key:
                value = change.apply(value, time)
        return value

    def _numbers(self, key: str, times: Floats) -> Floats:
        values = self.curve(key, times)
        if self._is_demand(key):  # demand may stop, though no scenario says 0
            return np.maximum(values, limits.SMALLEST)
        return np.round(values) if isinstance(self.stated[key], int) else values

    def at(self, times: ArrayLike) -> list[Values]:
        """Return the values of the moving keys at each time."""
        times = np.atleast_1d(np.asarray(times, np.float64))
        return self._rows([self._numbers(key, times) for key in self._keys], len(times))

    def offered(self, times: Floats, lags: Mapping[str, float]) -> list[Values]:
        """Return the values at each time, with each demand at the rate that gives its offered load.

        That is its mean over the times at which those now in service would have arrived, were
        there no waiting. Their ages are taken to be exponential, with the means in ``lags``.
        """
        columns = [self._numbers(key, times) for key in self._keys]
        for at, key in enumerate(self._keys):
            if key in self.profiles and key in lags:
                came = times[:, None] - lags[key] * _AGES
                rates = self.curve(key, came.ravel().clip(0)).reshape(came.shape) * (came >= 0)
                columns[at] = np.maximum(rates.mean(axis=1), limits.SMALLEST)
        return self._rows(columns, len(times))

    def demand(self, values: Values) -> float:
        """Return the sum of the demands among ``values``."""
        return sum(x for key, x in zip(self._keys, values, strict=True) if key in self.profiles)

    def decision_changes(self) -> Iterator[tuple[str, Floats, Floats]]:
        """Yield each decision that moves, with the times at which it changes, and by how much."""
        for key in (key for key in self._keys if decision_of(key)):
            knots = self._knots([key])
            steps = np.diff(self._numbers(key, (knots[1:] + knots[:-1]) / 2))
            yield decision_of(key), knots[1:-1][steps != 0], steps[steps != 0]

    def in_force(self, times: ArrayLike) -> list[Values]:
        """Return the values that the simulation holds at each time."""
        times = np.atleast_1d(np.asarray(times, np.float64))
        epoch = np.searchsorted(self.epochs, times, "right")
        columns = [
            self.rosters[key].servers[np.searchsorted(self.rosters[key].times, times, "right") - 1]
            if key in self.rosters
            else self._numbers(key, self._middles[epoch])
            for key in self._keys
        ]
        return self._rows(columns, len(times))

    def values_at(self, time: float) -> Values:
        """Return `in_force` for one time. Every agent of every replication asks for the same."""
        if (values := self._values.get(time)) is None:
            if len(self._values) > limits.PERIODS:
                self._values.clear()
            values = self._values[time] = self.in_force(time)[0]
        return values

    @staticmethod
    def _rows(columns: list[np.ndarray], count: int) -> list[Values]:
        return list(zip(*(each.tolist() for each in columns), strict=True)) or [()] * count

    def settings(self, values: Values) -> Values:
        """Return those of ``values`` that move in steps. With the policy they fix the layout."""
        pairs = zip(self._keys, values, strict=True)
        return tuple(float(f"{each:.12g}") for key, each in pairs if key in self._stepwise)

    def with_demand(self, values: Values, rate: float) -> Values:
        """Return ``values`` with the demand that users bring, which is the last, at ``rate``."""
        return *values[:-1], max(rate, limits.SMALLEST)

    def apart_from_users(self, values: Values) -> Values:
        """Return those of ``values`` on which a steady state depends, besides the users' demand."""
        pairs = zip(self._keys[:-1], values[:-1], strict=True)
        return tuple(float(f"{x:.10g}") for key, x in pairs if not key.startswith("growth."))

    def swings(self, edges: Floats) -> Floats:
        """Return the widest range of a parameter between each two times, as a share of its top."""
        times = edges[:-1] + np.linspace(0.02, 0.98, 13)[:, None] * np.diff(edges)
        widest = np.zeros(len(edges) - 1)
        for key in self._keys:
            values = np.nan_to_num(self.curve(key, times.ravel())).reshape(times.shape)
            widest = np.fmax(widest, divide(np.ptp(values, axis=0), values.max(axis=0)))
        return widest

    def world(self, values: Values) -> Variability:
        """Return the market's parameters, with the moving ones at ``values``."""
        if not self._keys:
            return self._scenario.actual
        if values not in self._worlds:
            self._worlds[values] = self._moved(self._scenario.actual, "", values)
        return self._worlds[values]

    def growth(self, values: Values) -> GrowthSettings | None:
        """Return the keys of ``[growth]``, with the moving ones at ``values``."""
        growth = self._scenario.growth
        own = tuple(
            x for key, x in zip(self._keys, values, strict=True) if key.startswith("growth.")
        )
        if not (growth and own):
            return growth
        if own not in self._growths:
            self._growths[own] = self._moved(growth.by_means(), "growth.", values).differing_like(
                growth
            )
        return self._growths[own]

    def recruitment(self, values: Values) -> Recruitment | None:
        """Return the keys of ``[growth.providers]``, with the moving ones at ``values``."""
        stated, prefix = self._scenario.recruitment, "growth.providers."
        own = tuple(x for key, x in zip(self._keys, values, strict=True) if key.startswith(prefix))
        if not (stated and own):
            return stated
        if own not in self._recruitments:
            self._recruitments[own] = self._moved(stated, prefix, values)
        return self._recruitments[own]

    def scheduled(self, values: Values) -> dict[str, float]:
        """Return the decisions that ``[[changes]]`` dictate, with the moving keys at ``values``."""
        pairs = [pair for pair in zip(self._keys, values, strict=True) if decision_of(pair[0])]
        if any(key.startswith("policy.") for key, _ in pairs):
            self._moved(self._scenario.policy, "policy.", values)  # which checks them
        return {
            decision_of(key): round(value) if isinstance(self.stated[key], int) else value
            for key, value in pairs
        }

    def _moved(self, section: Table, prefix: str, values: Values) -> Table:
        document = section.model_dump(exclude_none=True)
        for key, value in zip(self._keys, values, strict=True):
            if key.startswith(prefix) if prefix else not key.startswith(("policy.", "growth.")):
                whole = isinstance(self.stated[key], int) and math.isfinite(value)
                set_key(document, key.removeprefix(prefix), round(value) if whole else value)
        try:
            return validate(type(section), document, prefix.rstrip("."))
        except InputError as error:
            knots = self.knots
            times = (knots[1:] + knots[:-1]) / 2
            gaps = np.abs(np.array(self.in_force(times)) - values).sum(axis=1)
            raise InputError(f"changes: at time {knots[gaps.argmin()]:g}, {error}") from None


def demand_curve(growth: GrowthSettings, times: Floats, rates: Floats) -> Change:
    """Return a path of the demand that users bring, as if it had been typed in as a table."""
    return Change.model_construct(
        key=growth.key, shape="table", times=times.tolist(), values=rates.tolist(), interpolate=True
    )


def rounded_rate(rate: float, unit: float) -> float:
    """Return the nearest rate that is ``unit`` times a whole power of `RATE_STEP`."""
    return unit * RATE_STEP ** round(math.log(rate / unit, RATE_STEP)) if rate > 0 else 0.0
