"""How the operator of a marketplace's facility replans its number of servers."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from analytics.ledger import Period
from analytics.theory.flows import Rates
from analytics.theory.queues import Demand
from policies.adaptive.estimation import Estimation
from policies.adaptive.keeping import Figures, PromiseKeeper
from policies.adaptive.replanning import Current, Proposal
from policies.adaptive.state import AgentState
from policies.adaptive.upstream import DemandWatch
from policies.solvers.staffing import best_staffing
from policies.solvers.staffing_network import Network, Station


@dataclass
class StaffingPlanner:
    """Finds a facility's best number of servers for the demand and the work that it sees.

    Its terms are the network of the facility and the stations downstream, at the prices in force.
    It expects the open ones among those to be staffed for what it sends them.

    Attributes:
        name: The facility.
        belief: What each of its streams was expected to ask of it.
        streams: Those streams' numbers.
        key: The decision that holds the number.
        watch: Tells it the demand that is on its way from the facilities before it.
        figures: Returns theory's metrics for a station, its inflows and its servers, with the mean
            number present of each stream under its place among them; None if it is overloaded.
    """

    name: str
    belief: list[Demand]
    streams: list[int]
    key: str
    terms: Network
    watch: DemandWatch
    estimation: Estimation
    keeper: PromiseKeeper
    figures: Callable[[Station, Rates, int], Figures | None]

    def __post_init__(self) -> None:
        self._rates = [self.estimation.of_demand(each.rate) for each in self.belief]
        self._work_ratio = self.estimation.of_factor()  # believed work over the work that came
        # One who forecasts always plans after the first period, to staff for its promises.
        opening = tuple(each.rate for each in self.belief), 1.0
        self._planned_for = None if self.estimation.forecasts else opening

    def review(
        self, period: Period, current: Current, state: AgentState, terms: Any
    ) -> Proposal | None:
        arrived = [period.count("arrived", stream) for stream in self.streams]
        coming = self.watch.coming(period)
        for tracker, count in zip(self._rates, coming.demand[self.streams].tolist(), strict=True):
            tracker.observe(count, period.length)
        works = [each.work for each in self.belief]
        if sum(arrived):
            excess = period.count("work", self.streams) / float(np.dot(arrived, works))
            self._work_ratio.observe(sum(arrived), sum(arrived) * excess)
        estimated = tuple(each.announced for each in self._rates)
        self.keeper.observe(period)
        clearing = coming.backlog[self.streams] / period.length  # the backlog, within one period
        rates = tuple((np.array(estimated) * (1 + self.keeper.cushion) + clearing).tolist())
        work_ratio = self._work_ratio.announced
        if terms is self.terms and (rates, work_ratio) == self._planned_for:
            return None
        self.terms, self._planned_for = terms, (rates, work_ratio)
        station = terms.stations[self.name].observed(1 / work_ratio)
        outside = dict(zip(terms.routing.doors[self.name], rates, strict=True))
        network = replace(
            terms,
            stations=terms.stations | {self.name: station},
            routing=replace(terms.routing, outside=terms.routing.outside | outside),
        )
        best = best_staffing(network)
        if not best.inflows:
            return None
        size = best.sizes[self.name]
        own = station.outcome(rates, size).score
        if own.overload or own.objective == -np.inf:
            return None
        floor = 0
        if self.estimation.forecasts:
            floor = self._least_size(station, rates, size)
            if floor > size:
                size, held = floor, network.stations | {self.name: station.held_at(floor)}
                best = best_staffing(replace(network, stations=held))
            floor *= bool(self.keeper.limits)
        if self.watch.links:
            self.watch.expect(self.streams, estimated, station.outcome(estimated, size).sent)
        held = network.stations | {self.name: station.held_at(current(self.key))}
        now = best_staffing(replace(network, stations=held)) if size != current(self.key) else best
        relieved = now.score.overload > best.score.overload
        gain = np.inf if relieved else best.score.objective - now.score.objective
        why = self.estimation.reason("demand", sum(estimated), clearing.sum() * period.length)
        return Proposal({}, gain, why, size, floor)

    def _least_size(self, station: Station, rates: Rates, best: int) -> int:
        """Return the fewest servers that keep the promises if demand is at its high forecast.

        It also records the mean numbers present that theory predicts, above which is a backlog.
        """
        high = tuple(
            rate + each.high - each.announced for rate, each in zip(rates, self._rates, strict=True)
        )
        size = best
        if self.keeper.limits:
            figures = partial(self.figures, station, high)
            size = self.keeper.least(figures, best, station.load(high), self.terms.most)
        usual = self.figures(station, tuple(each.announced for each in self._rates), size) or {}
        present = [usual.get(str(at), math.inf) for at in range(len(rates))]
        self.watch.expect_present(self.streams, present)
        return size
