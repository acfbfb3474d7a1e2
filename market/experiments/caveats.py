"""Caveats on advice from a sweep or a search: what the model assumes that makes it look good."""

import math
from collections.abc import Callable, Mapping, Sequence

from analytics.errors import InputError
from market.base.labels import key_label, place_label
from market.base.units import key_in_words, lasting
from market.base.wording import listed
from market.scenario.accounts import layout_of
from market.scenario.policy import opening_plan, policy_in_force
from market.scenario.scenario import Scenario, keys_without_effect, kind_of, load, promises_of
from market.schema.fields import Mark, marked_keys
from policies.adaptive.state import Policy
from policies.layout import Layout
from policies.mechanisms import is_patient

_COUNTERS_OF_TIME = ("wait", "sojourn", "on_time", "system_time", "queue_time")


def numbers_among(values: Sequence[object]) -> list[float]:
    """Return the different numbers among a key's values, in order."""
    return sorted(
        {each for each in values if isinstance(each, int | float) and type(each) is not bool}
    )


def _has_mark(scenario: Scenario, key: str, mark: Mark) -> bool:
    """Look a key up by its last part, since a user may reach its row by name or by number."""
    marked = marked_keys(scenario.market, mark) | marked_keys(scenario.policy, mark)
    return key.rpartition(".")[2] in {each.rpartition(".")[2] for each in marked}


def _is_price(scenario: Scenario, key: str) -> bool:
    return key.startswith("rules.price.") or _has_mark(scenario, key, Mark.PRICE)


def demand_is_fixed(scenario: Scenario, policy: Policy) -> bool:
    """Return whether no price can change who comes."""
    return _fixed_demand(scenario, kind_of(scenario).lay_out(scenario.actual, policy)) is not None


def prices_without_effect(scenario: Scenario, varied: Mapping[str, Sequence[object]]) -> list[str]:
    """Return a clause for each varied price that does not affect demand, or pay that supply.

    The best value of such a key is simply the end of its range. The check compares the markets at
    the key's lowest and highest value.
    """
    clauses, idle = [], keys_without_effect(scenario, varied)
    for key, values in varied.items():
        if len(ends := numbers_among(values)) < 2 or key in idle:
            continue
        if _has_mark(scenario, key, Mark.PAYOUT) and _same_at(scenario, key, ends, _fixed_supply):
            clauses.append(
                f"no provider leaves or comes when the {key_label(key)} changes, so the model "
                "cannot say what to pay"
            )
        elif _is_price(scenario, key) and _same_at(scenario, key, ends, _fixed_demand):
            clauses.append(
                f"demand is fixed at every {key_label(key)} tried, so the model cannot say what "
                "to charge"
            )
    return clauses


def _same_at(
    scenario: Scenario, key: str, values: list[float], side: Callable[[Scenario, Layout], object]
) -> bool:
    """Return whether one ``side`` of the market is fixed, and the same at both ends of a range."""
    found = []
    for value in (values[0], values[-1]):
        try:
            case = load(scenario, {key: value})
            policy = policy_in_force(case, opening_plan(case))
        except InputError:  # that case is reported as failed
            return False
        found.append(side(case, kind_of(case).lay_out(case.actual, policy)))
    return found[0] is not None and found[0] == found[1]


def _fixed_supply(case: Scenario, layout: Layout) -> list[int] | None:
    """Return each facility's servers; None if providers choose, or an operator recruits them."""
    in_equilibrium = any(each.fleet for each in layout.facilities)
    if in_equilibrium and getattr(case.policy, "providers", None) is None:
        return None
    if case.adapt.providers == "choose" or (case.adapt.operator != "fixed" and not in_equilibrium):
        return None
    return [each.servers for each in layout.facilities]


def _fixed_demand(case: Scenario, layout: Layout) -> tuple[object, ...] | None:
    """Return each stream's rate and joining; None if customers weigh the price or learn.

    Users answer the service that they get, so with growth the facilities must be the same too.
    """
    if any(each.role for each in case.rules):  # the user's own agents may weigh anything
        return None
    learn = case.adapt.joiners == "learn"
    if any(each.joining and (learn or each.joining.weighs) for each in layout.streams):
        return None
    if case.growth and case.adapt.active:
        return None
    demands = [(each.rate, each.joining) for each in layout.streams if not each.label]
    return demands, case.growth and layout.facilities


def range_ends(varied: Mapping[str, Sequence[object]], chosen: Mapping[str, object]) -> list[str]:
    """Return a warning for each key whose best value is the last of its range."""
    return [
        f"The best {key_label(key)}, {key_in_words(key, chosen[key], 6)}, is the {side} that was "
        "tried. A better one may lie beyond it."
        for key, values in varied.items()
        if len(ends := numbers_among(values)) > 2
        for side, end in (("lowest", ends[0]), ("highest", ends[-1]))
        if end and chosen.get(key) == end
    ]


def unpriced_wait_warnings(
    world: Scenario, policy: Policy, figures: Mapping[str, float]
) -> list[str]:
    """Warn where customers wait longer than they are served, and no cost or promise counts that."""
    kind = kind_of(world)
    layout = layout_of(world, policy)
    promised = [each.metric for each in promises_of(world, world.actual, policy)]
    counted = {
        row
        for name in (kind.objective(world.actual), *promised)
        for counter, rows, _ in layout.metrics[layout.columns[name]].top.terms
        if counter in _COUNTERS_OF_TIME
        for row in rows
    }
    if any(name.startswith("journey_time") for name in promised):
        return []  # a wait at any stage counts against it
    if world.growth:  # users who are late may leave
        counted |= {at for at, each in enumerate(layout.streams) if each.deadline < math.inf}
    counted |= {
        at for at, each in enumerate(layout.streams) if each.joining and each.joining.waiting_cost
    }
    long = [
        f"{place_label(layout.streams[each.stream].name)} ({lasting(wait, '', 3)})"
        for each in filter(None, (metric.of_served for metric in layout.metrics))
        if each.stream not in counted and is_patient(layout.streams[each.stream], layout)
        if (wait := figures.get(each.wait, 0.0)) > figures.get(each.sojourn, 0.0) / 2
    ]
    if not long:
        return []
    return [
        f"The mean wait is long for {listed(long)}, because nothing in the scenario counts against "
        "it. If it matters, give a holding_cost or a promise."
    ]
