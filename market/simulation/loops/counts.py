"""The levels and running totals of one replication, from which its stocks and flows are drawn."""

from collections import Counter

import numpy as np

from analytics.distributions import Floats
from analytics.ledger import (
    OUTCOMES,
    PROVIDER_COLUMNS,
    PROVIDER_COUNTERS,
    STREAM_COUNTERS,
    USER_COUNTERS,
    split_reading,
)
from market.model.core import ModelCore
from policies.layout import Layout

EARNED, SPENT = "earned.", "spent."  # each followed by the reason for a payment
_RATIOS = ("bad_visits", "utilization", "provider_earnings", "demand_to_supply")


def has_providers(layout: Layout) -> bool:
    """Return whether some servers are independent, and so can join and leave."""
    return any(each.provider or each.fleet for each in layout.facilities)


class Turnover:
    """Counts the providers who join and leave; in a market that has none, the servers.

    It must be told of each new layout. Shifts need none, and are read from the rosters.
    """

    def __init__(self, layout: Layout) -> None:
        self._of_providers = has_providers(layout)
        self._layout, self._time = layout, 0.0
        self._places = self._staff(layout, 0.0)
        self.joined = self.left = 0

    @property
    def at_work(self) -> int:
        return self._places.total()

    def _staff(self, layout: Layout, time: float) -> Counter[tuple[int, int]]:
        """Return the number at work, by facility and by place in its fleet."""
        staff: dict[tuple[int, int], int] = {}
        for at, each in enumerate(layout.facilities):
            if each.fleet:
                staff |= {(at, place): works for place, works in enumerate(each.fleet.members)}
            elif each.provider:
                staff[at, 0] = int(each.group is not None)
            elif not self._of_providers:
                staff[at, 0] = each.roster.at(time) if each.roster else each.servers
        return Counter(staff)

    def follow(self, layout: Layout, time: float) -> None:
        """Count up to a time, from which on this layout is in force."""
        for at, each in enumerate(self._layout.facilities):
            if each.roster and not self._of_providers:
                first, last = each.roster.times.searchsorted([self._time, time], "right")
                steps = np.diff(each.roster.servers[first - 1 : last])
                self.joined += int(steps[steps > 0].sum())
                self.left -= int(steps[steps < 0].sum())
                self._places[at, 0] = each.roster.at(time)
        if layout.facilities is not self._layout.facilities:
            before, self._places = self._places, self._staff(layout, time)
            self.joined += (self._places - before).total()
            self.left += (before - self._places).total()
        self._layout, self._time = layout, time


def count_now(model: ModelCore, turnover: Turnover) -> dict[str, float]:
    """Return every level and running total at the model's time, by name."""
    turnover.follow(model.layout, model.now)
    layout, (tops, bottoms) = model.layout, model.sums.reshape(2, -1)
    row: dict[str, float] = {"time": model.now, **_users(model), **_visits(model), **_money(model)}
    row |= {"at_work": turnover.at_work, "joined": turnover.joined, "left": turnover.left}
    row |= _recruits(model)
    for name in _RATIOS:
        if (at := layout.columns.get(name)) is not None:
            row |= {f"top.{name}": tops[at], f"bottom.{name}": bottoms[at]}
    supply = model.spec.kind.supply(model.world, model.current_policy)
    if supply and supply.reservations and model.workforce:
        row["reservation"] = supply.reservations.needed[max(model.workforce.working.rfind(1), 0)]
    elif supply and supply.reservations:
        needed = supply.reservations.needed
        row["reservation"] = needed[np.clip(turnover.at_work, 1, len(needed)) - 1]
    return row


def _users(model: ModelCore) -> dict[str, float]:
    if (growth := model.growth) is None:
        return {}
    row = dict(zip(USER_COUNTERS, model.reading[1:].tolist(), strict=False))
    row["users"] = model.users
    taken = row["users"] + row["former_users"]
    population = max(growth.population, taken)
    return row | {"population": population, "prospects": population - taken}


def _recruits(model: ModelCore) -> dict[str, float]:
    if (workforce := model.workforce) is None:
        return {}
    row = dict(zip(PROVIDER_COUNTERS, model.reading[PROVIDER_COLUMNS].tolist(), strict=True))
    row |= {"ready": workforce.ready.count(1), "at_work": workforce.working.count(1)}
    return row | {"not_signed_up": len(workforce.ready) - row["ready"] - row["onboarding"]}


def _visits(model: ModelCore) -> dict[str, float]:
    """Count at the streams that users meet; without users, at all but a provider's own."""
    layout = model.layout
    rows = layout.met_by_users or [
        at
        for at, each in enumerate(layout.streams)
        if each.facility is None or not layout.facilities[each.facility].provider
    ]
    totals = split_reading(model.reading, len(layout.streams))[0][rows].sum(axis=0)
    names = ("arrived", "system_time", *OUTCOMES)
    return {name: totals[STREAM_COUNTERS.index(name)] for name in names}


def _money(model: ModelCore) -> dict[str, float]:
    kind, row = model.spec.kind, dict[str, float]()
    owners = {kind.operator, *kind.owners(model.spec.scenario.actual)}
    for (payer, payee, reason), amount in model.payments(by_party=False).items():
        if (payer in owners) != (payee in owners):
            name = (SPENT if payer in owners else EARNED) + reason
            row[name] = row.get(name, 0.0) + amount
    profit = sum(amount if name.startswith(EARNED) else -amount for name, amount in row.items())
    return row | {"profit": profit}


class Counts:
    """The rows of `count_now` as columns. What a row lacks was 0 then.

    Attributes:
        window: The time over which a rate is averaged.
    """

    def __init__(self, rows: list[dict[str, float]], window: float) -> None:
        self._rows, self.window = rows, window
        self.names = list(rows[-1])
        self.times = self["time"]

    def __getitem__(self, name: str) -> Floats:
        return np.array([row.get(name, 0.0) for row in self._rows], float)

    def gained(self, totals: Floats) -> Floats:
        """Return how much running totals grew in the window before each time."""
        return totals - np.interp(self.times - self.window, self.times, totals)

    def ratio(self, tops: Floats, bottoms: Floats) -> Floats:
        """Return the ratio of two totals' gains in the window before each time, or else NaN."""
        top, bottom = self.gained(tops), self.gained(bottoms)
        return np.divide(top, bottom, out=np.full_like(top, np.nan), where=bottom > 0)

    def rate(self, totals: Floats) -> Floats:
        """Return the mean rate in the window before each time."""
        return np.nan_to_num(self.ratio(totals, self.times))
