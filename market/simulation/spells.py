"""Spells of overload in a market that moves, and whether the queue clears after each."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from analytics.distributions import Floats
from analytics.errors import InputError
from analytics.ledger import STREAM_COUNTERS
from market.model.run_spec import RunSpec
from market.simulation.fluid import follow
from market.simulation.sample import Sample
from market.simulation.trend import probe_queues, rises_in, runs
from policies.fluid import Fluid
from policies.load import Load
from policies.mechanisms import is_patient

_MOST_PLACES = 20
_ROUNDING = 1e-14  # of the clock, which each customer may leave in a counter of time
_LONG_AT_CAPACITY = 1000  # customers, from which a load of just 1 is a spell too
_FARTHEST = 50, 4  # horizons for which the fluid, and the simulation, may be followed


@dataclass(frozen=True)
class Spell:
    """A stretch of time in which a place is asked for more than it can do.

    Attributes:
        until: When demand is back under capacity; None if not before the run ends.
        cleared: When the queue is gone again; None if not before the run ends.
        backlog: How many customers it falls behind, at the most.
        lasting: Whether it is growth that never clears, and not a peak.
        reason: The evidence, as a clause.
    """

    place: str
    start: float
    until: float | None
    cleared: float | None
    backlog: float
    lasting: bool
    reason: str


def worst_spell(spells: list[Spell]) -> Spell:
    """Return the spell that never clears, or else the first of those with the largest backlog."""
    return max(spells, key=lambda each: (each.lasting, float(f"{each.backlog:.3g}")))


@dataclass(frozen=True)
class _Window:
    """A grid of time steps, which may go on past the end of the run.

    Attributes:
        edges: The times between the steps.
        within: How many of the steps lie in the run.
        cycle: How far back from the last step to look, to tell whether a backlog is growing.
    """

    spec: RunSpec
    edges: Floats
    within: int
    cycle: float

    @classmethod
    def of(cls, sample: Sample, edges: Floats, cycle: float) -> _Window:
        within = int(np.searchsorted(edges, sample.reached * (1 - 1e-12)))
        return cls(sample.spec, edges, within, cycle)

    def time(self, edge: int) -> float | None:
        """Return the time at which a step begins; None if that is not before the run ends."""
        return float(self.edges[edge]) if edge < self.within else None

    def with_lasting(self, spells: list[Spell], backlog: Floats, idle: np.ndarray) -> list[Spell]:
        """Return one place's spells, with the last ones merged if their backlog never clears."""
        uncleared = [each for each in spells if each.cleared is None]
        if not uncleared:
            return spells
        worst = max(uncleared, key=lambda each: each.backlog)
        if self.within < len(backlog):  # what follows the run shows whether it is worked off
            earlier = np.searchsorted(self.edges, (self.edges[-1] - self.cycle) * (1 - 1e-12)) - 1
            grows = backlog[-1] >= backlog[max(earlier, 0)] - 1e-6 * backlog.max()
            lasts = grows and not idle[self.within :].any()
        else:
            lasts = uncleared[-1].until is None or uncleared[-1].backlog > uncleared[0].backlog
        mended_worse = any(each.cleared and each.backlog >= worst.backlog for each in spells)
        if not lasts or (self.spec.adapts and mended_worse):
            return spells
        growth = replace(worst, start=uncleared[0].start, until=None, lasting=True)
        return [*spells[: -len(uncleared)], growth]


def find_spells(sample: Sample) -> list[Spell]:
    """Return the spells up to the time that the run reached, in order."""
    spec = sample.spec
    layout = spec.first_layout
    settled_layout = not (spec.adapts or spec.custom or len(spec.schedule.epochs))
    if settled_layout and not sample.overloads and all(x.patience < np.inf for x in layout.streams):
        return []
    if _nobody_piles_up(sample):
        return []
    edges, loads, fluid = follow(sample, spec, spec.horizon)
    within = _Window.of(sample, edges, spec.horizon).within
    load = max(loads, key=lambda each: len(each.names))
    doubt, overloaded, spells = fluid.in_doubt[:within], fluid.overloaded[:within], []
    if spec.custom.on_floor:  # their rules may keep customers away, so no load proves anything
        doubt = doubt | overloaded
    elif overloaded.any():

        def by_work(longer: RunSpec, cycle: float) -> list[Spell]:
            times, flow = edges, fluid
            if longer is not spec:
                times, _, flow = follow(sample, longer, cycle)
            return _by_work(flow, load, _Window.of(sample, times, cycle))

        spells = _looking_ahead(sample, by_work, _FARTHEST[0])
    settled = [load.names.index(each.place) for each in spells if each.lasting]
    ever = {int(fluid.places[at]): doubt[:, at] for at in np.flatnonzero(doubt.any(axis=0))}
    if doubted := [(at, steps) for at, steps in ever.items() if at not in settled]:

        def by_trend(longer: RunSpec, cycle: float) -> list[Spell]:
            return _by_trend(sample, longer, cycle, load, dict(doubted[:_MOST_PLACES]), edges)

        seen = _looking_ahead(sample, by_trend, 0 if spec.adapts else _FARTHEST[1])
        spells += [each for each in seen if each.lasting or not _is_explained(each, spells)]
    if sample.overloads and not any(each.lasting for each in spells):
        reason = "its crowd, or their retries, passed the limit of the simulation"
        spells.append(Spell("the market", sample.reached, None, None, 0.0, True, reason))
    return sorted(spells, key=lambda each: each.start)


def _nobody_piles_up(sample: Sample) -> bool:
    """Return whether customers who find no room are lost, and none ever queued or tried again."""
    layout, counters = sample.spec.first_layout, sample.streams.T
    if sample.overloads or any(is_patient(each, layout) for each in layout.streams):
        return False
    waited = sum(counters[STREAM_COUNTERS.index(x)].sum() for x in ("queue_time", "orbit_time"))
    return bool(waited <= _ROUNDING * sample.duration * sample.customers)


def _looking_ahead(
    sample: Sample, find: Callable[[RunSpec, float], list[Spell]], farthest: float
) -> list[Spell]:
    """Return the spells that ``find`` gives, looking past the horizon if one has not cleared.

    That tells a peak which the horizon cuts off from lasting overload. It looks until every shock
    and table that has begun is over, and one cycle more, but at most ``farthest`` horizons.
    """
    spec, horizon = sample.spec, sample.spec.horizon
    spells = find(spec, horizon)
    begun = [each for each in spec.scenario.changes if each.start < horizon]
    returning = [each for each in begun if each.shape in ("shock", "season", "table")]
    last = max([horizon, *(each.end or each.last_time * (not each.cycle) for each in returning)])
    cycles = [each.cycle for each in begun if each.cycle and (each.end or np.inf) > horizon]
    cycle = max(cycles, default=0.05 * horizon)
    goes_on = (cycles or last > horizon) and last + cycle <= farthest * horizon
    if goes_on and not sample.overloads and any(each.cleared is None for each in spells):
        with contextlib.suppress(InputError):  # the changes need be sound only up to the horizon
            return find(replace(spec, horizon=last + cycle), cycle)
    return spells


def _is_explained(seen: Spell, known: list[Spell]) -> bool:
    return any(
        each.start < (seen.until or np.inf) and seen.start < (each.cleared or np.inf)
        for each in known
        if each.place == seen.place and (seen.cleared or not each.cleared)
    )


def _by_work(fluid: Fluid, load: Load, window: _Window) -> list[Spell]:
    """Return the spells in which work exceeds capacity, at the places with the largest backlogs."""
    columns = np.flatnonzero(fluid.overloaded[: window.within].any(axis=0))
    behind = fluid.backlog[: window.within, columns]
    order = np.lexsort((-behind.max(axis=0), -behind[-1]))[:_MOST_PLACES]
    names = {at: load.names[fluid.places[at]] for at in columns[order]}
    return [each for at, name in names.items() for each in _at_place(fluid, at, name, window)]


def _at_place(fluid: Fluid, column: int, name: str, window: _Window) -> list[Spell]:
    work, capacity, backlog = (
        each[:, column] for each in (fluid.work, fluid.capacity, fluid.backlog)
    )
    lengths = np.diff(window.edges)
    # A backlog that only touches zero has not cleared: some capacity must go unused.
    unused = capacity - work + np.diff(backlog, prepend=0)
    idle = unused > 1e-6 * capacity.mean()
    idle_steps, spells = np.append(np.flatnonzero(idle), len(idle)), []
    for first, after in runs(fluid.overloaded[: window.within, column]):
        customers = fluid.customers[first:after, column].sum()
        behind = float(backlog[first:after].max() * customers / work[first:after].sum())
        if behind < 1 and customers < _LONG_AT_CAPACITY:
            continue
        peak = first + int(((work - capacity)[first:after] / lengths[first:after]).argmax())
        reason = (
            f"the arriving work reaches {work[peak] / lengths[peak]:.4g} against a capacity of "
            f"{capacity[peak] / lengths[peak]:.4g}"
        )
        clear = int(idle_steps[np.searchsorted(idle_steps, after)])
        # The backlog is gone this far into the first idle step.
        cleared = window.time(clear)
        if cleared is not None:
            cleared += float(lengths[clear] * backlog[clear - 1] / (capacity - work)[clear])
        start = float(window.edges[first])
        spells.append(Spell(name, start, window.time(after), cleared, behind, False, reason))
    return window.with_lasting(spells, backlog, idle)


def _by_trend(
    sample: Sample,
    spec: RunSpec,
    cycle: float,
    load: Load,
    doubt: dict[int, np.ndarray],
    edges: Floats,
) -> list[Spell]:
    """Return the spells in which simulated queues grow, where work and capacity cannot tell.

    ``doubt`` flags, for each such place, the steps between ``edges`` in which they cannot.
    """
    queues = [tuple(load.patient_at(at)) for at in doubt]
    end = sample.reached if sample.overloads else spec.horizon
    times, growths, arrivals, replications = probe_queues(spec, queues, end, sample.reached)
    window, spells = _Window.of(sample, times, cycle), []
    firsts = np.searchsorted(edges, times[:-1], "right") - 1
    lasts = np.searchsorted(edges, times[1:])
    for growth, came, place in zip(growths.T, arrivals.T, doubt, strict=True):
        doubted = np.append(0, doubt[place].cumsum())
        counts = (lasts > len(doubt[place])) | (
            doubted.take(lasts, mode="clip") > doubted.take(firsts, mode="clip")
        )
        growth = np.where(counts, growth, np.minimum(growth, 0))
        _, rises = rises_in(growth[: window.within], came[: window.within], replications)
        found = [
            Spell(
                load.names[place],
                float(times[rise.first]),
                None if rise.going_on else window.time(rise.peak),
                window.time(rise.after),
                rise.size,
                False,
                f"the simulated queue grows by {rise.size:,.0f}",
            )
            for rise in rises
        ]
        behind, _ = rises_in(growth, came, replications)
        spells += window.with_lasting(found, behind, behind == 0)
    return spells
