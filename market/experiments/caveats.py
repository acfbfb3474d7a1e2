"""What advice from a sweep or a search takes for granted."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence

from analytics.errors import InputError
from market.base.wording import listed, number, text
from market.kinds.base import Policy
from market.scenario.policy import policy_in_force
from market.scenario.scenario import Scenario, keys_without_effect, kind_of, load, promises_of
from policies.load import is_patient

_PRICE = re.compile(r"(^|[._])(price|reward)$")
_PAY = re.compile(r"(^|[._])payout$")


def numbers_among(values: Sequence[object]) -> list[float]:
    """Return the different numbers among a key's values, in order."""
    return sorted(
        {each for each in values if isinstance(each, int | float) and type(each) is not bool}
    )


def held_fixed(scenario: Scenario, varied: Mapping[str, Sequence[object]]) -> list[str]:
    """Return a clause for each varied price that demand ignores, and each pay that supply does."""
    clauses, idle = [], keys_without_effect(scenario, varied)
    for key, values in varied.items():
        if len(ends := numbers_among(values)) < 2 or key in idle:
            continue
        if _PAY.search(key) and scenario.adapt.providers != "choose":
            clauses.append(
                f"no provider leaves or comes when {key} changes, so the model cannot say what to "
                "pay"
            )
        elif _PRICE.search(key) and _demand_ignores(scenario, key, ends[0], ends[-1]):
            clauses.append(
                f"demand is held fixed at every {key} tried, so the model cannot say what to charge"
            )
    return clauses


def _demand_ignores(scenario: Scenario, key: str, low: float, high: float) -> bool:
    demands = []
    for value in (low, high):
        try:
            case = load(scenario, {key: value})
            kind = kind_of(case)
            policy = policy_in_force(case, kind.solve(case.market, case.policy))
        except InputError:  # that case is reported as failed
            return False
        streams = kind.lay_out(case.actual, policy).streams
        if case.adapt.joiners == "learn" and any(each.joining for each in streams):
            return False
        demands.append({each.name: (each.rate, each.joining) for each in streams})
    return all(demands[1].get(name, demand) == demand for name, demand in demands[0].items())


def range_ends(varied: Mapping[str, Sequence[object]], chosen: Mapping[str, object]) -> list[str]:
    """Return a warning for each key whose best value is the last of its range."""
    return [
        f"The best {key}, {text(chosen[key])}, is the {side} that was tried. A better one may lie "
        "beyond it."
        for key, values in varied.items()
        if len(ends := numbers_among(values)) > 2
        for side, end in (("lowest", ends[0]), ("highest", ends[-1]))
        if end and chosen.get(key) == end
    ]


def unpriced_wait_warnings(
    world: Scenario, policy: Policy, figures: Mapping[str, float]
) -> list[str]:
    """Warn where customers wait longer than their service takes, and nothing counts against it."""
    kind = kind_of(world)
    layout = kind.lay_out(world.actual, policy)
    promised = [each.metric for each in promises_of(world, world.actual, policy)]
    counted = {
        row
        for name in (kind.objective(world.actual), *promised)
        for counter, rows, _ in layout.metrics[layout.columns[name]].top.terms
        if counter in ("wait", "sojourn", "on_time", "system_time", "queue_time")
        for row in rows
    }
    long = [
        f"{stream.name} ({number(wait, 3)})"
        for at, stream in enumerate(layout.streams)
        if at not in counted and is_patient(stream, layout)
        if (wait := figures.get(f"wait.{stream.name}", 0.0))
        > figures.get(f"sojourn.{stream.name}", 0.0) / 2
    ]
    if not long:
        return []
    return [
        f"The mean wait is long for {listed(long)}, because nothing in the scenario counts against "
        "it. If it matters, give a holding_cost or a promise."
    ]
