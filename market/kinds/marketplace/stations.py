"""A marketplace as theory sees it: stations for facilities, pools, dispatched streams and parts."""

import math

from analytics.theory.flows import Rates, Sent, connected_sets
from market.base import limits
from market.kinds.forecast import Forecast
from market.kinds.marketplace.decisions import join_probability, prices_of, servers_of
from market.kinds.marketplace.facility_station import FacilityStation, demand_of
from market.kinds.marketplace.floor import Floor
from market.kinds.marketplace.parts import Part
from market.kinds.marketplace.pool_station import PoolStation
from market.kinds.marketplace.queue_station import REMEMBERED, QueueStation
from market.kinds.marketplace.rows import StreamRow
from market.kinds.marketplace.schema import Market
from market.schema.document import set_key
from policies.adaptive.state import Policy
from policies.search import Score
from policies.solvers.staffing_network import Outcome


class DispatchStation:
    """A stream that is dispatched to a group. It has no theory, so a plan counts all as served."""

    servers = 0

    def __init__(self, row: StreamRow, joining: float, margin: float) -> None:
        self.row, self.joining, self.margin = row, joining, margin

    def load(self, rates: Rates) -> float:
        return 0.0

    def known_flows(self, rates: Rates, servers: int, capped: bool) -> Sent:
        unknown = (math.nan if rates[0] else 0.0,)
        return unknown, unknown

    def sends(self, rates: Rates, servers: int, capped: bool) -> Sent:
        return (rates[0] * self.joining,), (0.0,)

    def outcome(self, rates: Rates, servers: int) -> Outcome:
        sent = self.sends(rates, servers, False)
        return Outcome(sent, Score(sent[0][0] * self.margin))


class PartStation:
    """A part under its own policy.

    Attributes:
        fed: The numbers of the doors to which others send customers.
        counted: Whether its result and its stability count in a plan.
    """

    servers = 0

    def __init__(self, part: Part, policy: Policy, fed: frozenset[str], quick: bool = True) -> None:
        self.part, self.policy, self.counted = part, policy, True
        self.fed = [at for at, door in enumerate(part.doors) if door in fed]
        self._quick = quick or bool(self.fed)
        self._forecasts: dict[str, Forecast] = {}

    def as_fed(self, rates: Rates) -> Part | None:
        """Return the part with the demand that others send it; None if that is 0, or unknown."""
        if not self.fed:
            return self.part
        if not all(rates[at] > 0 for at in self.fed):
            return None
        document, keys = self.part.model_dump(exclude_none=True), list(self.part.entrances.values())
        for at in self.fed:
            set_key(document, keys[at], min(max(rates[at], limits.SMALLEST), limits.LARGEST))
        return type(self.part).model_validate(document)

    def forecast(self, rates: Rates) -> Forecast:
        """Return the part's own forecast."""
        if (key := repr(rates)) not in self._forecasts:
            if len(self._forecasts) >= REMEMBERED:
                self._forecasts.clear()
            met = self.as_fed(rates)
            self._forecasts[key] = (
                self.part.rules.predict(met, self.policy, quick=self._quick) if met else Forecast()
            )
        return self._forecasts[key]

    def load(self, rates: Rates) -> float:
        return 0.0

    def known_flows(self, rates: Rates, servers: int, capped: bool) -> Sent:
        """Return the rates of the served and the lost. An overloaded part serves all it is sent."""
        found = self.forecast(rates)
        if found.flows:
            return tuple(each[0] for each in found.flows), tuple(each[1] for each in found.flows)
        served = tuple(
            rate if at in self.fed and (found.unstable or not rate) else math.nan
            for at, rate in enumerate(rates)
        )
        return served, tuple(0.0 * each for each in served)

    def sends(self, rates: Rates, servers: int, capped: bool) -> Sent:
        served, lost = self.known_flows(rates, servers, capped)
        return (
            tuple(each if each >= 0 else rate for each, rate in zip(served, rates, strict=True)),
            tuple(each if each >= 0 else 0.0 for each in lost),
        )

    def outcome(self, rates: Rates, servers: int) -> Outcome:
        sent = self.sends(rates, servers, False)
        if not (self.counted and self.fed):
            return Outcome(sent, Score())
        # Its costs do not vanish with its demand, so a tiny rate stands for 0.
        found = self.forecast(tuple(max(rate, 1e-9 * sum(rates), 1e-9) for rate in rates))
        kind = self.part.rules
        result = found.figures.get(kind.objective(self.part), 0.0)
        profit = -result if kind.minimises(self.part) else result
        return Outcome(sent, Score(profit, 1 + sum(rates) if found.unstable else 0.0))


AnyStation = QueueStation | DispatchStation | PartStation


def stations_of(world: Market, policy: Policy, quick: bool = True) -> dict[str, AnyStation]:
    """Return the stations by name. If ``quick``, they leave out theory that is slow."""
    floor = Floor(world, policy)
    facilities: dict[str, FacilityStation] = {}
    payouts: dict[str | None, list[float]] = {}
    for facility in world.facilities:
        rows = world.users(facility)
        demands = [
            demand_of(floor, facility, row, row.poisson and row.name not in world.fed)
            for row in rows
            if row.facility
        ]
        servers = servers_of(facility, policy)
        facilities[facility.name] = FacilityStation(floor, facility, rows, demands, servers)
        payouts.setdefault(facility.group, []).append(facility.payout)
    found: dict[str, AnyStation] = dict(facilities)
    for names in _pools(world):
        members = [facilities[name] for name in names]
        found = {name: each for name, each in found.items() if name not in names}
        found[f"the facilities that share customers with {names[0]}"] = PoolStation(members, quick)
    for row in world.streams:
        if row.group:
            margin = prices_of(row, policy)[0] - sum(payouts[row.group]) / len(payouts[row.group])
            found[f"the dispatch of {row.name}"] = DispatchStation(
                row, join_probability(row, policy), margin
            )
    for part in world.parts:
        found[part.name] = PartStation(part, policy.part(part.name), world.fed, quick)
    return found


def _pools(world: Market) -> list[list[str]]:
    """Return the sets of facilities that routes tie together."""
    ties = [(row.facilities[0], other) for row in world.streams for other in row.facilities[1:]]
    return list(connected_sets((first for first, _ in ties), ties))
