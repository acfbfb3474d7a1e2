"""Spells of overload in a market that moves, and whether the queue clears after each."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from analytics.distributions import Floats
from analytics.errors import InputError
from market.kinds.base import Policy
from market.model.run_spec import BACKLOG, SERVED_SHARE, RunSpec
from market.simulation.sample import Sample
from policies.load import Fluid, Load, moving_fluid

_MOST_STEPS, _MOST_CELLS, _FINEST = 200_000, 2_000_000, 64
_MOST_PLACES = 20
_LONG_AT_CAPACITY = 1000  # customers, from which a load of just 1 is a spell too
_SLACK = 0.005  # of the arrivals, by which a simulated queue may grow without being behind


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
    """Return the one that lasts, or else the first of those that fall furthest behind."""
    return max(spells, key=lambda each: (each.lasting, float(f"{each.backlog:.3g}")))


def find_spells(sample: Sample) -> list[Spell]:
    """Return the spells up to the time that the run reached, in order."""
    spec, end = sample.spec, sample.reached
    edges, loads, fluid = _fluid_of(sample)
    within = int(np.searchsorted(edges, end * (1 - 1e-12)))
    names = max((load.names for load in loads), key=len)
    doubt = fluid.in_doubt[:within]
    spells: list[Spell] = []
    if spec.custom.on_floor:  # their rules may keep customers away, so no load proves anything
        doubt = doubt | fluid.overloaded[:within]
    else:
        places = np.flatnonzero(fluid.overloaded[:within].any(axis=0))
        behind = fluid.backlog[:within, places]
        order = np.lexsort((-behind.max(axis=0, initial=0), -behind[within - 1 :].sum(axis=0)))
        for place in places[order][:_MOST_PLACES]:
            spells += _by_work(fluid, place, names[place], edges, within, spec)
    if doubt.any():
        ends = spec.period_ends[: sample.periods_reached]
        doubted = np.append(0, doubt.any(axis=1).cumsum())
        steps = np.minimum(np.searchsorted(edges, ends * (1 - 1e-12)), within)
        growth, arrivals = sample.timeline.means[:, : len(ends), spec.first_layout.columns[BACKLOG]]
        growth = np.where(np.diff(doubted[steps], prepend=0), growth, np.minimum(growth, 0))
        place = names[doubt.sum(axis=0).argmax()]
        seen = spells_in_trend(place, ends, growth, arrivals, sample.replications, _cycle(spec))
        spells += [each for each in seen if not _is_explained(each, spells)]
    if sample.overloads and not any(each.lasting for each in spells):
        reason = "its crowd, or their retries, passed the limit of the simulation"
        spells.append(Spell("the market", end, None, None, 0.0, True, reason))
    return sorted(spells, key=lambda each: each.start)


def _is_explained(seen: Spell, known: list[Spell]) -> bool:
    if seen.lasting:
        return any(each.lasting for each in known)
    return any(
        each.start < (seen.until or np.inf) and seen.start < (each.cleared or np.inf)
        for each in known
    )


def _cycle(spec: RunSpec) -> float:
    """Return the longest time after which a change repeats, up to the horizon; 0 if none does."""
    cycles = [each.cycle for each in spec.scenario.changes if each.cycle and not each.end]
    return max((each for each in cycles if each <= spec.horizon), default=0.0)


def _fluid_of(sample: Sample) -> tuple[Floats, list[Load], Fluid]:
    """Follow the run as a fluid; if it repeats, for one cycle more, to see if that clears."""
    spec = sample.spec
    if (cycle := _cycle(spec)) and not sample.overloads:
        with contextlib.suppress(InputError):  # the changes need be sound only up to the horizon
            return _follow(sample, replace(spec, horizon=spec.horizon + cycle))
    return _follow(sample, spec)


def _follow(sample: Sample, spec: RunSpec) -> tuple[Floats, list[Load], Fluid]:
    schedule, ends, policies = spec.schedule, sample.spec.period_ends, sample.typical_policies
    layout = sample.spec.first_layout
    width = len(layout.streams) + len(layout.facilities)
    corners = np.unique(np.concatenate([schedule.knots, ends, [sample.reached]]))
    corners = corners[np.diff(corners, prepend=-np.inf) > 1e-12 * spec.horizon]
    corners = np.union1d(corners[:: -(-len(corners) * width // (10 * _MOST_CELLS))], corners[-1:])
    numbers: dict[tuple[object, ...], int] = {}
    loads: list[Load] = []
    in_force = []
    middles = (corners[1:] + corners[:-1]) / 2
    periods = np.minimum(np.searchsorted(ends, middles), len(ends) - 1)
    settings = cache(schedule.settings)
    for middle, period in zip(middles.tolist(), periods.tolist(), strict=True):
        time, policy = schedule.midway(middle), policies[period]
        key = (id(policy), *settings(time))
        if key not in numbers:
            numbers[key] = len(loads)
            loads.append(_load_at(spec, time, policy))
        in_force.append(numbers[key])
    room = min(_MOST_STEPS, _MOST_CELLS // width) // len(middles)
    pieces = min(max(room, 1), _FINEST) if schedule.profiles else 1
    edges = np.linspace(corners[:-1], corners[1:], pieces, endpoint=False, axis=1).ravel()
    edges = np.append(edges, corners[-1])
    times = (edges[1:] + edges[:-1]) / 2
    times -= (times > ends[-1]) * (spec.horizon - ends[-1])  # past the horizon, as a cycle before
    served = _served_shares(sample, np.minimum(np.searchsorted(ends, times), len(ends) - 1))
    return edges, loads, moving_fluid(loads, np.repeat(in_force, pieces), edges, served)


def _served_shares(sample: Sample, periods: np.ndarray) -> dict[int, Floats]:
    """Return, for each stream that sends customers on, the share served in each of ``periods``."""
    shares = {}
    for stream in sample.spec.senders:
        column = sample.spec.first_layout.columns[SERVED_SHARE.format(stream)]
        served, known = sample.timeline.means[..., column]
        usual = served.sum() / known.sum() if known.any() else 0.0
        weight = 1 / sample.replications  # one customer at the usual share, for a period with none
        shares[stream] = ((served + usual * weight) / (known + weight))[periods]
    return shares


def _load_at(spec: RunSpec, time: float, policy: Policy) -> Load:
    return Load(spec.lay_out(spec.schedule.world(time), spec.scheduled(policy, time)))


def _runs(flags: np.ndarray) -> Iterator[tuple[int, int]]:
    """Yield the first step of each unbroken run of true flags, and the step after it."""
    changes = np.flatnonzero(np.diff(flags, prepend=False, append=False)).tolist()
    return zip(changes[::2], changes[1::2], strict=True)


def _by_work(
    fluid: Fluid, place: int, name: str, edges: Floats, within: int, spec: RunSpec
) -> list[Spell]:
    """Return one place's spells, in the first ``within`` steps."""
    work, capacity, backlog = (
        each[:, place] for each in (fluid.work, fluid.capacity, fluid.backlog)
    )
    overloaded, lengths = fluid.overloaded[:, place], np.diff(edges)
    empty = np.flatnonzero((backlog <= 1e-9 * work.sum() / len(work)) & ~overloaded)
    spells = []
    for first, after in _runs(overloaded[:within]):
        customers = fluid.customers[first:after, place].sum()
        behind = float(backlog[first:after].max() * customers / work[first:after].sum())
        if behind < 1 and customers < _LONG_AT_CAPACITY:
            continue
        clear = empty[np.searchsorted(empty, after) :][:1]
        peak = first + int(((work - capacity)[first:after] / lengths[first:after]).argmax())
        spells.append(
            Spell(
                name,
                float(edges[first]),
                float(edges[after]) if after < within else None,
                float(edges[clear[0] + 1]) if clear.size and clear[0] < within else None,
                behind,
                False,
                f"the arriving work reaches {work[peak] / lengths[peak]:.4g} against a capacity of "
                f"{capacity[peak] / lengths[peak]:.4g}",
            )
        )
    open_spells = [each for each in spells if each.cleared is None]
    if not open_spells:
        return spells
    earliest, last = open_spells[0], open_spells[-1]
    if within < len(work):  # one more cycle shows whether the backlog is being worked off
        lasting = empty[-1:].sum() < within and backlog[-1] >= backlog[within - 1] * (1 - 1e-9)
    elif last.until is None:
        lasting = not (spec.adapts and _has_cleared_worse(last, spells))
    else:
        lasting = last.backlog > earliest.backlog
    if not lasting:
        return spells
    # Peaks between which the queue never empties are one spell that lasts.
    worst = max(open_spells, key=lambda each: each.backlog)
    growth = replace(worst, start=earliest.start, until=None, lasting=True)
    return [*spells[: -len(open_spells)], growth]


def _has_cleared_worse(spell: Spell, spells: list[Spell]) -> bool:
    return any(each.cleared and each.backlog >= spell.backlog for each in spells)


def spells_in_trend(
    place: str,
    ends: Floats,
    growth: Floats,
    arrivals: Floats,
    replications: int,
    cycle: float = 0.0,
) -> list[Spell]:
    """Return the stretches in which a simulated queue grows faster than chance can make it.

    At full load a queue wanders by about the square root of twice the arrivals. A spell is a rise
    of 1.5 times that, and of three standard errors more.

    Args:
        place: Where the queue is.
        ends: The end of each period.
        growth: By how many the queue grew in each, on average.
        arrivals: How many came in each, on average.
        replications: Over how many those are averages.
        cycle: The time after which demand and staffing repeat, if they do.
    """
    total = np.cumsum(growth - _SLACK * arrivals)
    behind = total - np.minimum(np.minimum.accumulate(total), 0)
    starts = np.append(0.0, ends)
    spells: list[Spell] = []
    for first, after in _runs(behind > 0):
        peak = first + int(behind[first:after].argmax()) + 1
        rise = float(growth[first:peak].sum())
        if rise <= np.sqrt(2 * arrivals[first:peak].sum()) * (1.5 + 3 / replications**0.5):
            continue
        rising = after == len(ends) and behind[-1] >= 0.9 * behind[peak - 1]
        spell = Spell(
            place,
            float(starts[first]),
            None if rising else float(starts[peak]),
            float(ends[after]) if after < len(ends) else None,
            rise,
            False,
            f"the simulated queue grows by {rise:,.0f}",
        )
        if cycle > 2 * ends[0] and after == len(ends):  # it lasts if a whole cycle has added to it
            earlier = int(np.searchsorted(ends, (ends[-1] - cycle) * (1 - 1e-12)))
            if earlier >= first and behind[-1] > behind[earlier]:
                spell = replace(spell, until=None, lasting=True)
        elif rising:
            spell = replace(spell, lasting=not _has_cleared_worse(spell, spells))
        spells.append(spell)
    return spells
