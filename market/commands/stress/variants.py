"""A market that moves, with its hiring late, or with another operator."""

import numpy as np

from analytics.distributions import Floats
from analytics.errors import InputError
from market.model.run_spec import RunSpec, prepare
from market.scenario.scenario import Scenario, changes_without, decision_of, load


def hiring_keys(spec: RunSpec) -> list[str]:
    """Return the keys by which ``[[changes]]`` set numbers of servers."""
    world = spec.scenario.actual
    variables = spec.kind.decision_variables(world, spec.policy)
    hired = {each.key.removeprefix("market.") for each in variables if each.role == "servers"}
    keys = hired | spec.kind.roster_keys(world).keys()
    return list(dict.fromkeys(each.key for each in spec.scenario.changes if each.key in keys))


def has_recruits(spec: RunSpec) -> bool:
    """Return whether an operator hires, or a schedule ever adds a server."""
    if spec.scenario.adapt.operator != "fixed":
        variables = spec.kind.decision_variables(spec.scenario.actual, spec.policy)
        return any(each.role == "servers" for each in variables)
    knots = spec.schedule.knots
    curves = (spec.schedule.curve(key, (knots[1:] + knots[:-1]) / 2) for key in hiring_keys(spec))
    return any(np.diff(each).max(initial=0) > 0 for each in curves)


def with_late_hiring(spec: RunSpec, delay: float) -> Scenario:
    """Return the scenario with every new server starting so much later."""
    scenario = spec.scenario
    if scenario.adapt.operator != "fixed":
        decisions = scenario.adapt.hiring_delay + round(delay / spec.decision_interval)
        return load(scenario, {"adapt.hiring_delay": decisions})
    tables = {key: _late(spec, key, delay) for key in hiring_keys(spec)}
    late = [
        {"key": key, "shape": "table", "times": times.tolist(), "values": values.tolist()}
        for key, (times, values) in tables.items()
    ]
    changes = changes_without(scenario, ())
    noise = [each for each in changes if each["key"] in tables and each["shape"] == "random"]
    return load(scenario, {"changes": changes_without(scenario, tables) + late + noise})


def _late(spec: RunSpec, key: str, delay: float) -> tuple[Floats, Floats]:
    """Return a number of servers as a table, with every rise so much later."""
    knots = spec.schedule.knots
    planned = np.round(spec.schedule.curve(key, (knots[1:] + knots[:-1]) / 2))
    edges = np.unique(np.append(knots, knots + delay).clip(0, spec.horizon))
    edges = edges[np.diff(edges, append=np.inf) > 1e-9 * spec.horizon]
    middles = (edges[1:] + edges[:-1]) / 2
    firsts, lasts = (np.searchsorted(knots, each) for each in (middles - delay, middles))
    values = np.array(
        [planned[max(a - 1, 0) : b].min() for a, b in zip(firsts, lasts, strict=True)]
    )
    changed = np.diff(values, prepend=-1) != 0
    return edges[:-1][changed], values[changed]


def with_other_operator(spec: RunSpec) -> Scenario:
    """Return the scenario without its adapting operator; or if it has none, with one who forecasts.

    That one takes the place of the stated numbers of servers, and of their schedules.

    Raises:
        InputError: If no operator can take over.
    """
    scenario, kind, hiring = spec.scenario, spec.kind, hiring_keys(spec)
    if scenario.adapt.operator != "fixed":
        return load(scenario, {"adapt.operator": None})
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
    return prepare(load(scenario, settings)).scenario  # which checks that it is solved
