"""The work and capacity over time of a simulated market, by a fluid approximation."""

from functools import partial

import numpy as np

from analytics.distributions import Floats
from market.model.internal_metrics import LOST_SHARE, SERVED_SHARE
from market.model.run_spec import RunSpec
from market.simulation.sample import Sample
from policies.fluid import Fluid, Shares, moving_fluid
from policies.load import Load

_MOST_STEPS, _MOST_CELLS, _FINEST = 200_000, 2_000_000, 64
_MOST_PLACES = 4  # in the table of capacity


def follow(
    sample: Sample, spec: RunSpec, cycle: float, every: bool = False
) -> tuple[Floats, list[Load], Fluid]:
    """Return the times between the steps, the distinct loads, and the fluid over those steps.

    They reach to the horizon of ``spec``, which may lie past the sample's. The last policy then
    stays in force, and impatient customers fare as they did a whole number of cycles before. The
    fluid covers only the places that may be overloaded, unless ``every`` is set.
    """
    course = sample.course
    if growth := spec.scenario.growth:
        spec = spec.with_users(course.times, course.total(growth.demand_metric))
    schedule, ends = spec.schedule, sample.spec.period_ends
    steps = sample.spec.policy_ends if spec.adapts else sample.spec.step_ends
    layout = sample.spec.first_layout
    width = len(layout.streams) + len(layout.facilities)
    corners = np.unique(np.concatenate([schedule.knots, steps, [sample.reached]]))
    corners = corners[np.diff(corners, prepend=-np.inf) > 1e-12 * spec.horizon]
    corners = np.union1d(corners[:: -(-len(corners) * width // (10 * _MOST_CELLS))], corners[-1:])
    numbers: dict[tuple[object, ...], int] = {}
    loads: list[Load] = []
    in_force = []
    middles = (corners[1:] + corners[:-1]) / 2
    policies = course.policies_before(middles)
    for values, policy in zip(schedule.in_force(middles), policies, strict=True):
        key = (id(policy), *schedule.settings(values))
        if key not in numbers:
            numbers[key] = len(loads)
            loads.append(Load(spec.layout_at(values, spec.scheduled(policy, values))))
        in_force.append(numbers[key])
    room = min(_MOST_STEPS, _MOST_CELLS // width) // len(middles)
    pieces = min(max(room, 1), _FINEST) if schedule.profiles else 1
    edges = np.linspace(corners[:-1], corners[1:], pieces, endpoint=False, axis=1).ravel()
    edges = np.append(edges, corners[-1])
    times = (edges[1:] + edges[:-1]) / 2
    times -= np.ceil(np.maximum(times - ends[-1], 0) / cycle) * cycle
    shares = _shares(sample, np.minimum(np.searchsorted(ends, times), len(ends) - 1))
    return edges, loads, moving_fluid(loads, np.repeat(in_force, pieces), edges, shares, every)


def offered_and_capacity(sample: Sample) -> list[dict[str, object]]:
    """Return the work offered and the capacity in each period, at places whose capacity moves."""
    spec = sample.spec
    edges, loads, fluid = follow(sample, spec, spec.horizon, every=True)
    names = max((each.names for each in loads), key=len)
    by_step = np.stack([fluid.offered, fluid.capacity], axis=1)
    so_far = np.insert(by_step.cumsum(axis=0), 0, 0.0, axis=0)
    ends = np.append(0.0, spec.period_ends)
    sums = np.diff(np.apply_along_axis(partial(np.interp, ends, edges), 0, so_far), axis=0)
    rates = sums / np.diff(spec.period_ends, prepend=0)[:, None, None]
    shared = {loads[0].groups + at for each in loads for at in np.flatnonzero(each.is_provider)}
    places = [at for at in range(len(names)) if at not in shared and rates[:, 0, at].any()]
    places.sort(key=lambda at: -np.ptp(rates[:, 1, at]) / (rates[:, 1, at].max() or 1))
    return [
        {"place": names[at], "time": time, "demand": demand, "capacity": capacity}
        for at in places[:_MOST_PLACES]
        for time, (demand, capacity) in zip(
            spec.period_middles.tolist(), rates[..., at].tolist(), strict=True
        )
    ]


def _shares(sample: Sample, periods: np.ndarray) -> Shares:
    """Return the shares served and lost in each of ``periods``, of each stream with links."""
    shares = {}
    for stream in sample.spec.senders:
        for served, name in ((True, SERVED_SHARE), (False, LOST_SHARE)):
            column = sample.spec.first_layout.columns[name.format(stream)]
            part, known = sample.cohorts.ratios[..., column].T
            usual = part.sum() / known.sum() if known.any() else float(not served)
            shares[stream, served] = ((part + usual) / (known + 1))[periods]  # so none is blank
    return shares
