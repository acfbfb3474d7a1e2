"""Predictions for each period by the forward equations, where facilities are Markov chains.

The equations give the expected value of each counter, and the layout's own metrics are read off
those. A counter that they do not give is NaN, and so is every metric that needs it.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from enum import IntEnum
from functools import partial
from itertools import pairwise

import numpy as np

from analytics.caching import cached_by_identity
from analytics.distributions import Floats
from analytics.estimation import divide
from analytics.gauge import Gauge
from analytics.ledger import (
    COHORT_COUNTERS,
    FACILITY_COUNTERS,
    STREAM_COUNTERS,
    LinearSum,
    reading_width,
)
from analytics.theory.transient import rough
from analytics.theory.transient.chain import (
    Arrivals,
    Budget,
    Path,
    Stretch,
    TooLargeError,
    follow,
    overtime_ends,
)
from analytics.theory.transient.waits import Fates, fates
from market.model.change_costs import ChangeCosts
from market.model.run_spec import RunSpec
from market.scenario.scenario import varies_at_random
from policies.disciplines import FirstComeFirstServed
from policies.layout import Facility, Layout, Stream

_MOST_STRETCHES, _MOST_ROWS = 2500, 40
_PIECES = 16  # of a smooth change of demand
_STEPS = 24  # of a run, in each of which one facility feeds another at a constant rate


class Fit(IntEnum):
    """How closely the Markov chain describes a facility."""

    ROUGH = 1  # its work is not exponential, or its arrivals not Poisson
    CLOSE = 2  # all is exponential, but something is not quite as the chain has it
    EXACT = 3


@dataclass
class _Counters:
    """Expected counters by stretch, row and counter, each with its `Fit`; 0 if it is not known."""

    names: tuple[str, ...]
    values: Floats
    fits: np.ndarray

    @classmethod
    def blank(cls, stretches: int, rows: int, names: tuple[str, ...]) -> "_Counters":
        return cls(names, np.zeros(shape := (stretches, rows, len(names))), np.zeros(shape, int))

    def put(self, stretch: int, row: int, fit: Fit, **values: float) -> None:
        for name, value in values.items():
            place = stretch, row, self.names.index(name)
            self.values[place], self.fits[place] = value, fit

    def get(self, row: int, name: str) -> Floats:
        return self.values[:, row, self.names.index(name)]

    def at_least(self, fit: Fit) -> Floats:
        return np.where(self.fits >= fit, self.values, np.nan).reshape(len(self.values), -1)


@dataclass(frozen=True)
class Transient:
    """The predictions of the forward equations.

    Attributes:
        by_period: For each `Fit`, the metrics of each period, from the counters that fit so well
            or better. ``overall`` has the same for the whole run.
        too_large: Whether the equations for the periods would have taken too long.
    """

    by_period: dict[Fit, Floats] = field(default_factory=dict)
    overall: dict[Fit, Floats] = field(default_factory=dict)
    too_large: bool = False


@cached_by_identity(maxsize=2)
def predict_transient(spec: RunSpec) -> Transient:
    """Return the predictions. There are none if agents adapt, or demand is random or grows."""
    if not (chains := _chains(spec)):
        return Transient()
    found = _solved(spec, chains, spec.period_ends)
    close, exact = (found.overall.get(fit, np.nan) for fit in (Fit.CLOSE, Fit.EXACT))
    if found.too_large or (np.isnan(exact) & ~np.isnan(close)).any():
        # An approximation depends on where the run is cut, and the periods must not change it.
        found = replace(found, overall=_solved(spec, chains, np.array([spec.horizon])).overall)
    return found


def _chains(spec: RunSpec) -> list[int]:
    """Return the facilities that are Markov chains; none unless all changes are known ahead."""
    layout, scenario = spec.first_layout, spec.scenario
    if spec.adapts or spec.custom or scenario.growth or layout.discount_rate:
        return []
    rows = () if varies_at_random(scenario) else layout.facilities[:_MOST_ROWS]
    return [at for at in range(len(rows)) if _is_chain(layout, at)]


def _solved(spec: RunSpec, chains: list[int], ends: Floats, work: float = Budget.work) -> Transient:
    try:
        return _Solution(spec, chains, ends, Budget(work)).predictions()
    except TooLargeError:
        return Transient(too_large=True)


def exact_periods(spec: RunSpec, work: float | None = None) -> dict[str, Floats]:
    """Return each metric's exact figure in each period, as far as the equations give one.

    With ``work``, the result is empty if solving them takes more than that.
    """
    if work and (chains := _chains(spec)):
        found = _solved(spec, chains, spec.period_ends, work)
    else:
        found = predict_transient(spec)
    figures = found.by_period.get(Fit.EXACT)
    if figures is None:
        return {}
    return dict(zip(spec.first_layout.columns, figures.T, strict=True))


def _users(layout: Layout, facility: int) -> list[int]:
    return [at for at, each in enumerate(layout.streams) if facility in each.facilities]


def _is_chain(layout: Layout, at: int) -> bool:
    facility, streams = layout.facilities[at], [layout.streams[s] for s in _users(layout, at)]
    special = facility.switching or facility.reserve or facility.fleet or facility.provider
    return (
        isinstance(facility.discipline, FirstComeFirstServed)
        and not special
        and facility.group is None
        and len({(each.work, each.patience) for each in streams}) == 1
        and all(s.patience == math.inf or s.patience_shape.exponential for s in streams)
        and not any(s.route or s.replay or (s.retry_rate and facility.admission) for s in streams)
    )


def _servers(facility: Facility, time: float) -> int:
    return facility.roster.at(time) if facility.roster else facility.servers


def _rate(stream: Stream, sent: float, times: Floats) -> Floats:
    return sent + stream.rate * (stream.profile.values(times) if stream.profile else 1 + 0 * times)


def _joining(stream: Stream, present: np.ndarray, times: Floats) -> Floats:
    if (rule := stream.joining) is None or not rule.weighs:
        return np.full(len(present), rule.probability if rule else 1.0)
    prices = np.array(stream.price.amounts)[np.minimum(present, len(stream.price.amounts) - 1)]
    time = times if rule.expected_time is None else rule.expected_time
    cost = rule.waiting_cost and rule.waiting_cost * time
    return rule.probability * stream.value.share_above(prices + cost)


class _Solution:
    """The expected counters of all the chains, upstream first, for periods with these ``ends``."""

    def __init__(self, spec: RunSpec, chains: list[int], ends: Floats, budget: Budget) -> None:
        self._spec, self._budget, schedule = spec, budget, spec.schedule
        self._ends, self._edges = ends, (edges := _edges(spec, chains, ends))
        if len(edges) * len(chains) > _MOST_STRETCHES:
            raise TooLargeError
        self._middles = (edges[1:] + edges[:-1]) / 2
        epochs = np.append(0.0, schedule.epochs)[np.searchsorted(schedule.epochs, self._middles)]
        self._layouts = [
            spec.layout_at(values, spec.scheduled(spec.policy, values))
            for values in schedule.in_force(epochs)
        ]
        layout, count = spec.first_layout, len(self._middles)
        self._flows = _Counters.blank(count, len(layout.streams), STREAM_COUNTERS)
        self._cohorts = _Counters.blank(count, len(layout.streams), COHORT_COUNTERS)
        self._work = _Counters.blank(count, len(layout.facilities), FACILITY_COUNTERS)
        known: set[int] = set()
        left = [at for at in chains if all(_is_chain(each, at) for each in self._distinct)]
        while ready := [at for at in left if self._senders(at) <= known]:
            for at in ready:
                self._solve(at)
                known.update(_users(layout, at))
                left.remove(at)

    @property
    def _distinct(self) -> list[Layout]:
        return list({id(each): each for each in self._layouts}.values())

    def _senders(self, facility: int) -> set[int]:
        users = _users(self._spec.first_layout, facility)
        return {s for each in self._distinct for at in users for s, _, _ in _links(each, at)}

    def _stretch(self, facility: int, at: int) -> Stretch:
        layout, (start, end) = self._layouts[at], self._edges[at : at + 2].tolist()
        place, arrivals = layout.facilities[facility], []
        for number in _users(layout, facility):
            stream, links = layout.streams[number], _links(layout, number)
            sent = sum(share * self._flows.get(source, way)[at] for source, way, share in links)
            rate = partial(_rate, stream, sent / (end - start))
            arrivals.append(Arrivals(rate, partial(_joining, stream), stream.deadline))
        rates = tuple(speed / stream.work for speed in place.speeds.rates)
        limit = place.admission.limit if place.admission else math.inf
        servers = _servers(place, self._middles[at])
        streams = [layout.streams[number] for number in _users(layout, facility)]
        variability = float(np.mean([(x.gaps.scv + x.work_shape.scv) / 2 for x in streams]))
        return Stretch(
            start, end, servers, rates, tuple(arrivals), stream.patience, limit, variability
        )

    def _solve(self, facility: int) -> None:
        stretches = [self._stretch(facility, at) for at in range(len(self._middles))]
        paths, users = follow(stretches, self._budget), _users(self._spec.first_layout, facility)
        one_speed = all(len(each.service_rates) == 1 for each in stretches)
        fit = self._fit(facility, stretches)
        waits_known = one_speed and (fit > Fit.ROUGH or all(map(rough.knows_waits, stretches)))
        found = fates(paths, self._budget) if waits_known else None
        streams = [[layout.streams[at] for at in users] for layout in self._distinct]
        # Those present are then a mix that the chain does not keep apart.
        in_proportion = len({(s.rate, s.profile, s.joining) for row in streams for s in row}) == 1
        in_proportion |= len(users) == 1 or not any(
            s.profile or s.joins_by_state or s.joining != first.joining
            for row in streams
            for s, first in zip(row, streams[0], strict=True)
        )
        one_price = all(
            s.price == t.price for row in streams for s, t in zip(row, streams[0], strict=True)
        )
        shares = np.full(len(users), 1 / len(users))
        for at, path in enumerate(paths):
            self._put_facility(at, facility, path, fit)
            admitted = path.joiners @ path.states.has_room
            shares = admitted / admitted.sum() if admitted.sum() > 1e-9 else shares
            shared = fit if in_proportion else min(fit, Fit.CLOSE)
            for place, row in enumerate(users):
                self._put_arrivals(at, row, path, place, fit)
                self._put_departures(at, row, path, shares[place], shared, one_price)
                if found:
                    self._put_fates(
                        at, row, rough.with_residual(found[at], path), place, fit, stretches
                    )
        if fit == Fit.ROUGH:
            fast = rough.moves_too_fast(paths, np.searchsorted(self._ends, self._middles))
            self._work.fits[fast, facility] = 0
            for row in users:
                self._flows.fits[fast, row] = self._cohorts.fits[fast, row] = 0
            # Which jobs end by the horizon depends on their distribution.
            self._cohorts.fits[-1, users, COHORT_COUNTERS.index("sojourn")] = 0

    def _fit(self, facility: int, stretches: list[Stretch]) -> Fit:
        layouts = self._distinct
        streams = [each.streams[at] for each in layouts for at in _users(each, facility)]
        if not all(s.gaps.exponential and s.work_shape.exponential for s in streams):
            return Fit.ROUGH
        # Work, patience and deadlines are drawn on arrival, and a last server may outstay closing.
        redrawn = len({(s.name, s.work, s.patience, s.deadline) for s in streams}) > len(
            stretches[0].arrivals
        )
        stays = layouts[0].facilities[facility].finishes_queue and any(
            first.servers and not second.servers for first, second in pairwise(stretches)
        )
        fed_by = [self._flows.fits[:, at].max(initial=Fit.ROUGH) for at in self._senders(facility)]
        return Fit(min([Fit.CLOSE, *fed_by])) if redrawn or stays or fed_by else Fit.EXACT

    def _put_facility(self, at: int, row: int, path: Path, fit: Fit) -> None:
        states, time_in, facility = path.states, path.time_in, self._layouts[at].facilities[row]
        by_present, holding = np.bincount(states.present, time_in), facility.holding
        levels = np.flatnonzero(by_present > 1e-12).tolist()
        self._work.put(
            at, row, fit, switches=0, dispatched=0,
            completed=time_in @ states.finishing,
            busy_time=time_in @ states.busy,
            staffed_time=time_in @ np.maximum(states.busy, states.stretch.servers),
            speed_cost=sum(by_present[n] * facility.speeds.cost(n) for n in levels),
            holding_cost=sum(by_present[n] * holding.rate(n) for n in levels) if holding else 0,
        )  # fmt: skip

    def _put_arrivals(self, at: int, row: int, path: Path, place: int, fit: Fit) -> None:
        arrived, joiners = path.arriving[place].sum(), path.joiners[place]
        refused, admitted = joiners @ ~path.states.has_room, joiners @ path.states.has_room
        for counters in (self._flows, self._cohorts):
            counters.put(
                at, row, fit, arrived=arrived, balked=max(arrived - joiners.sum(), 0.0),
                refused=refused, rejected=refused, admitted=admitted,
            )  # fmt: skip

    def _put_departures(
        self, at: int, row: int, path: Path, share: float, fit: Fit, one_price: bool
    ) -> None:
        states, time_in, stream = path.states, share * path.time_in, self._layouts[at].streams[row]
        served = time_in @ states.finishing
        self._flows.put(
            at, row, fit, served=served, abandoned=time_in @ states.giving_up,
            system_time=time_in @ states.present, queue_time=time_in @ states.waiting,
        )  # fmt: skip
        if len(stream.price.amounts) == 1:
            paid = served * stream.price.amounts[0]
            self._flows.put(at, row, fit if one_price else min(fit, Fit.CLOSE), paid=paid)

    def _put_fates(
        self, at: int, row: int, found: Fates, place: int, fit: Fit, stretches: list[Stretch]
    ) -> None:
        started, wait, waiting = found.started[place], found.wait[place], found.waiting[place]
        gave_up = max(self._cohorts.get(row, "admitted")[at] - started - waiting, 0.0)
        self._cohorts.put(
            at, row, fit, started=started, wait=wait, waiting=waiting,
            abandoned=gave_up * (stretches[at].patience < math.inf),
        )  # fmt: skip
        if self._layouts[at].streams[row].deadline_on == "wait":
            self._cohorts.put(at, row, fit, on_time=found.on_time[place])
            self._cohorts.put(at, row, fit, overdue=found.overdue[place])
        if any(each.service_rates != stretches[at].service_rates for each in stretches[at:]):
            fit = min(fit, Fit.CLOSE)  # a new speed alters the services under way
        self._cohorts.put(at, row, fit, served=found.served[place], sojourn=found.sojourn[place])

    def predictions(self) -> Transient:
        spec, layout = self._spec, self._spec.first_layout
        periods = np.searchsorted(self._ends, self._middles)
        by_arrival = np.tile([each.by_arrival for each in layout.metrics], 2)
        cohort_sums = [
            part if each.by_arrival and part else LinearSum()
            for side in ("top", "bottom")
            for each in layout.metrics
            for part in [getattr(each, side)]
        ]
        clock = np.zeros((len(periods), reading_width(0, 0)))
        clock[:, 0], found = np.diff(self._edges), Transient()
        for fit in Fit:
            readings = np.hstack([clock, self._flows.at_least(fit), self._work.at_least(fit)])
            flows = [
                each.gauge(row[None])[0] for each, row in zip(self._layouts, readings, strict=True)
            ]
            cohorts = Gauge(cohort_sums, None)(self._cohorts.at_least(fit))
            sums = np.zeros((len(self._ends), len(by_arrival)))
            np.add.at(sums, periods, np.where(by_arrival, cohorts, flows))
            sums += np.diff(ChangeCosts(spec).charges(self._ends), axis=0, prepend=0)
            found.by_period[fit], found.overall[fit] = _ratios(sums), _ratios(sums.sum(axis=0))
        return found


def _ratios(sums: Floats) -> Floats:
    top, bottom = np.split(sums, 2, axis=-1)
    return divide(top, np.where(bottom > 1e-6, bottom, np.nan))


def _links(layout: Layout, target: int) -> Iterator[tuple[int, str, float]]:
    """Yield each stream that sends customers to ``target``, their counter, and the share."""
    for at, stream in enumerate(layout.streams):
        if stream.onward and target in stream.onward.streams:
            yield at, "served", stream.onward.chances[stream.onward.streams.index(target)]
        if stream.overflow == target:
            yield from ((at, way, 1.0) for way in ("abandoned", "rejected"))


def _edges(spec: RunSpec, chains: list[int], ends: Floats) -> Floats:
    """Return the times between stretches: where anything jumps or turns, or overtime is over."""
    layout = spec.first_layout
    cuts = [ends, spec.schedule.epochs, spec.schedule.corners(_PIECES)]
    if any(each.onward or each.overflow is not None for each in layout.streams):
        cuts.append(np.linspace(0, spec.horizon, _STEPS + 1))
    for at in chains:
        if roster := (facility := layout.facilities[at]).roster:
            rate = min(facility.speeds.rates) / layout.streams[_users(layout, at)[0]].work
            shifts = zip(roster.times[1:], roster.servers, roster.servers[1:], strict=False)
            over = [t + overtime_ends(old - new, new, rate) for t, old, new in shifts if new < old]
            cuts += [roster.times, np.array(over)]
    edges = np.unique(np.concatenate(cuts).clip(0, spec.horizon))
    return edges[np.diff(edges, append=np.inf) > 1e-9 * spec.horizon]
