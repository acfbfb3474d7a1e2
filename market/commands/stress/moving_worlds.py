"""A scenario with its demand off the forecast, with its hiring late, or with another operator."""

from typing import Literal, TypedDict

import numpy as np

from analytics.distributions import Floats
from analytics.errors import InputError
from market.model.run_spec import RunSpec
from market.scenario.scenario import (
    Scenario,
    changes_without,
    decision_of,
    load,
    movable_keys,
    numeric_keys,
)
from market.schema.changes import Change

Error = Literal["none", "pace", "timing", "level", "hiring"]

_PIECES, _FINE_KNOTS = 200, 500


class World(TypedDict):
    """How a world differs. ``by`` is a share, or for timing and hiring a length of time."""

    error: Error
    by: float


def moving_demands(spec: RunSpec) -> list[Change]:
    """Return the changes of demand that a forecast has."""
    changes = (each for each in spec.scenario.changes if each.shape != "random")
    return [each for each in changes if each.key in spec.schedule.profiles]


def _demand_keys(spec: RunSpec) -> list[str]:
    """Return the keys by which all demand is scaled: flat or moving, of parts and of users."""
    scenario, growth = spec.scenario, spec.scenario.growth
    rates = {each.demand_key for each in spec.first_layout.streams if each.replay is None}
    changed = {each.key for each in scenario.changes}
    keys = [
        key
        for key, value in numeric_keys(scenario.actual).items()
        if key in rates or key.rpartition(".")[0] in rates  # a list has a key for each entry
        if (value or key in changed) and not (growth and key == growth.key)
    ]
    return keys + ["growth.visit_rate"] * bool(growth)


def unscaled_streams(spec: RunSpec) -> list[str]:
    """Return the streams that bring the same demand in every world, such as replays of a log."""
    keys = _demand_keys(spec)
    scaled = {*keys, *(key.rpartition(".")[0] for key in keys)}
    return [
        each.name
        for each in spec.first_layout.streams
        if (each.rate or each.replay) and not each.growth and each.demand_key not in scaled
    ]


def _trends(spec: RunSpec) -> list[Change]:
    return [each for each in moving_demands(spec) if not each.cycle]


def forecast_errors(spec: RunSpec) -> list[World]:
    """Return demand that is faster, slower, earlier, later, higher and lower, by the spread."""
    spread, trends = spec.scenario.stress.spread, _trends(spec)
    sizes: dict[Error, float] = {}
    if spec.scenario.growth or any(each.shape not in ("step", "shock") for each in trends):
        sizes["pace"] = spread
    if changes := moving_demands(spec):
        span = spec.horizon if trends else min(each.cycle or 0.0 for each in changes) / 2
        sizes["timing"] = float(f"{spread / 2 * span:.3g}")
    if _demand_keys(spec):
        sizes["level"] = spread / 2
    return [
        {"error": name, "by": side * by} for name, by in sizes.items() if by for side in (1, -1)
    ]


def hiring_keys(spec: RunSpec) -> list[str]:
    """Return the keys by which ``[[changes]]`` set numbers of servers."""
    world = spec.scenario.actual
    variables = spec.kind.decision_variables(world, spec.policy)
    hired = {each.key.removeprefix("market.") for each in variables if each.role == "servers"}
    keys = hired | spec.kind.roster_keys(world).keys()
    return list(dict.fromkeys(each.key for each in spec.scenario.changes if each.key in keys))


def in_world(spec: RunSpec, scenario: Scenario, world: World) -> Scenario:
    """Return ``scenario``, whose demand is that of ``spec``, in another world."""
    error, by, growth = world["error"], world["by"], scenario.growth
    demands = list(dict.fromkeys(each.key for each in moving_demands(spec)))
    if error == "hiring" and scenario.adapt.operator != "fixed":
        delay = scenario.adapt.hiring_delay + round(by / spec.decision_interval)
        return load(scenario, {"adapt.hiring_delay": delay})
    if error == "hiring":
        return _replacing(scenario, {key: _late(spec, key, by) for key in hiring_keys(spec)})
    if error in ("pace", "timing"):
        scenario = _replacing(scenario, {key: _retimed(spec, key, world) for key in demands})
    scaled = {
        "pace": ["growth.marketing", "growth.word_of_mouth"] if growth else [],
        "level": _demand_keys(spec),
    }
    more = [{"key": key, "shape": "step", "factor": 1 + by} for key in scaled.get(error, ())]
    return load(scenario, {"changes": changes_without(scenario, ()) + more or None})


def _replacing(scenario: Scenario, tables: dict[str, tuple[Floats, Floats]]) -> Scenario:
    new = [
        {"key": key, "shape": "table", "times": times.tolist(), "values": values.tolist()}
        for key, (times, values) in tables.items()
    ]
    kept = [x for x in changes_without(scenario, ()) if x["key"] not in tables]
    noise = [x for x in changes_without(scenario, ()) if x not in kept and x["shape"] == "random"]
    return load(scenario, {"changes": kept + new + noise or None})


def _edges(spec: RunSpec, knots: list[Floats]) -> Floats:
    edges = np.unique(np.concatenate([[0.0, spec.horizon], *knots]).clip(0, spec.horizon))
    return edges[np.diff(edges, append=np.inf) > 1e-9 * spec.horizon]


def _retimed(spec: RunSpec, key: str, world: World) -> tuple[Floats, Floats]:
    """Return a demand as a table, with its trends, or else its cycles, faster or earlier."""
    scenario, trends = spec.scenario, _trends(spec)
    clocks = []  # a change stands at time t where it would have stood at pace * t + shift
    for change in (each for each in scenario.changes if each.key == key):
        pace, shift = 1.0, 0.0
        if world["error"] == "pace" and change in trends:
            pace, shift = 1 + world["by"], -world["by"] * change.start
        elif world["error"] == "timing" and (change in trends or not trends):
            wraps = change.cycle and not change.start
            shift = world["by"] % (change.cycle or 1.0) if wraps else world["by"]
        clocks.append((change, pace, shift))
    edges = _edges(
        spec,
        [
            (x.knots(pace * spec.horizon + shift, _PIECES) - shift) / pace
            for x, pace, shift in clocks
        ],
    )
    if len(edges) < _FINE_KNOTS:
        edges = np.interp(np.arange(4 * len(edges) - 3) / 4, range(len(edges)), edges)
    middles = (edges[1:] + edges[:-1]) / 2
    values = np.full(len(middles), float(movable_keys(scenario.actual, scenario.policy, None)[key]))
    for change, pace, shift in clocks:
        values = change.apply(values, np.maximum(pace * middles + shift, 0))
    return edges[:-1], values


def _late(spec: RunSpec, key: str, delay: float) -> tuple[Floats, Floats]:
    """Return a number of servers as a table, with every rise so much later."""
    knots = spec.schedule.knots
    planned = np.round(spec.schedule.curve(key, (knots[1:] + knots[:-1]) / 2))
    edges = _edges(spec, [knots, knots + delay])
    middles = (edges[1:] + edges[:-1]) / 2
    firsts, lasts = (np.searchsorted(knots, each) for each in (middles - delay, middles))
    values = np.array(
        [planned[max(a - 1, 0) : b].min() for a, b in zip(firsts, lasts, strict=True)]
    )
    changed = np.diff(values, prepend=-1) != 0
    return edges[:-1][changed], values[changed]


def with_forecasting_operator(spec: RunSpec) -> Scenario:
    """Return the scenario with such an operator in place of its numbers of servers and schedules.

    Raises:
        InputError: If no operator can take over.
    """
    scenario, kind, hiring = spec.scenario, spec.kind, hiring_keys(spec)
    if any(spec.schedule.curve(key, spec.schedule.knots[:-1]).min() < 0.5 for key in hiring):
        raise InputError("an operator does not keep opening hours")
    scheduled = {decision_of(each.key) for each in scenario.changes}
    decisions = kind.decision_variables(scenario.actual, spec.policy)
    decisions += kind.followers(scenario.actual, spec.policy, scenario.adapt)
    freed = [each.key for each in decisions if each.role == "servers" or each.decision in scheduled]
    dropped = [*hiring, *(key.removeprefix("market.") for key in freed)]
    settings = kind.hindsight_settings(scenario.actual) | dict.fromkeys(freed)
    settings |= {
        "changes": changes_without(scenario, dropped) or None,
        "adapt.operator": "forecast",
    }
    return load(scenario, settings)
