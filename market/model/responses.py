"""How the sides that theory puts in equilibrium answer a user's rules.

A platform's theory takes any price for each number present, and any limit on that number. So a
price or admission rule that goes by the number alone is read into a table, and both sides are in
equilibrium under that. Where theory cannot foresee a rule's effect, they learn from what happens.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

from market.base.labels import code
from market.base.wording import series
from market.engines.own_rules.bound import BoundRule
from market.engines.own_rules.marking import Rule
from market.engines.own_rules.snapshot import reads_argument
from market.model.custom import Custom
from market.scenario.scenario import Scenario, load
from market.schema.adapt import Adapt
from policies.adaptive.platform import PlatformState
from policies.adaptive.state import Policy
from policies.layout import Facility, Layout, Stream
from policies.rules import CustomAdmission, CustomPrice

_LONGEST_QUEUE = 500  # for which a rule is read; its last answer is taken to hold beyond that
_TRIED = 20  # numbers present, at which a function is tried for answers that vary


def with_responding_sides(scenario: Scenario, custom: Custom) -> Scenario:
    """Return a platform or a tandem in which a side learns, if theory cannot foresee a rule."""
    market, held, adapt = scenario.actual, scenario.policy, scenario.adapt
    rules = [(key.partition(".")[0], function) for key, function in custom.policies.items()]
    reorders = any(sort in ("discipline", "score") for sort, _ in rules)
    settings = {}
    if scenario.kind == "tandem" and rules and market.waiting_cost and held.join_rate is None:
        settings["joiners"] = "learn"
    if scenario.kind == "platform":
        reorders &= market.queue
        varies = any(_varies(x, sort) for sort, x in rules if sort in ("price", "admission"))
        if market.waiting_cost and (varies or reorders):
            settings["joiners"] = "learn"
        jobs_change = varies or (reorders and (market.waiting_cost or market.patience))
        if jobs_change and providers_settle(market, held, adapt):
            settings["providers"] = "choose"
    new = {f"adapt.{role}": x for role, x in settings.items() if getattr(adapt, role) != x}
    if not new:
        return scenario
    keys = series([code(f'{key} = "{value}"') for key, value in new.items()])
    warning = (
        f"No equilibrium can be worked out for {custom.in_words}, so the market runs with {keys}, "
        "and goes by what it experiences."
    )
    return replace(load(scenario, new), _warnings=(*scenario._warnings, warning))


def providers_settle(market: Any, held: Any, adapt: Adapt) -> bool:
    """Return whether the number of a platform's providers rests on the earnings of theory."""
    solved = held.providers is None and adapt.providers != "choose"
    return solved and bool(market.theory.reservations.any())


def platforms(layout: Layout) -> Iterator[tuple[Stream, int]]:
    """Yield the stream of each platform in a layout, with the number of its facility."""
    for stream in layout.streams:
        if stream.facility is not None and layout.facilities[stream.facility].fleet:
            yield stream, stream.facility


def is_foreseen(stream: Stream, facility: Facility) -> bool:
    """Return whether a platform's price and admission go by the number present alone."""
    price, admission = stream.price, facility.admission
    return not (
        (isinstance(price, CustomPrice) and _varies(price.function, "price"))
        or (isinstance(admission, CustomAdmission) and _varies(admission.function, "admission"))
    )


def _varies(function: Callable[..., object], sort: str) -> bool:
    """Return whether a function may give different answers for one number present.

    It may if it reads the time. One that is not marked may also remember, or draw at random.
    """
    if isinstance(function, Rule | BoundRule):
        return sort == "price" and reads_argument(function.function, 1)
    if sort == "price" and reads_argument(function, 1):
        return True
    times = (0.0,) * (sort == "price")
    first, second = (_answers(lambda present: function(present, *times), _TRIED) for _ in range(2))
    return first != second


def _answers(rule: Callable[[int], Any], most: int) -> list[Any]:
    """Return a rule's answers for 0 to ``most`` present, up to the first for which it fails.

    The run reports that failure, if it ever gets there.
    """
    answers = []
    with suppress(Exception):
        for present in range(most + 1):
            answers.append(rule(present))
    return answers


def with_terms_of_rules(policy: Policy, layout: Layout) -> Policy:
    """Return ``policy`` with the prices and the limit that the rules in ``layout`` set."""
    for stream, at in platforms(layout):
        facility, part = layout.facilities[at], stream.name.rpartition(".")[0]
        if isinstance(state := policy.state_of(part), PlatformState):
            charged, room = _read_terms(stream, facility)
            policy = policy.with_state_of(part, replace(state, charged=charged, room=room))
    return policy


def _read_terms(stream: Stream, facility: Facility) -> tuple[tuple[float, ...] | None, int | None]:
    """Return a platform's prices at the start and its limit, each None unless a rule sets it."""
    assert facility.fleet is not None
    most, prices, room = facility.most_servers + _LONGEST_QUEUE * facility.fleet.queue, [], None
    if isinstance(facility.admission, CustomAdmission):
        admits = _answers(facility.admission.admits, most)
        room = None if all(admits) else admits.index(False)
    if isinstance(stream.price, CustomPrice):
        prices = _answers(lambda present: stream.price.quote(present, 0.0), most)
    while prices[1:] and prices[-1] == prices[-2]:
        prices.pop()
    return tuple(prices) or None, room
