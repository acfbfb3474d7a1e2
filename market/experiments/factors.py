"""The factors of a stress test: the inputs that may differ from their planned values."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from analytics.errors import InputError
from market.base.glossary import Term, undeclared
from market.base.messages import suggest
from market.base.units import current_units
from market.scenario.scenario import (
    PART_SETTING,
    Scenario,
    decision_of,
    kind_of,
    load,
    moves,
    numeric_keys,
)
from market.schema.document import NAMED_ROWS, Document, flatten, set_key
from market.schema.fields import Mark, marked_keys
from market.schema.growth import GrowthSettings
from market.schema.ranges import Draws, Range, RangeTable, values_of
from policies.adaptive.state import Policy

HEAVY_TAILS = "heavy tails"  # the name of the factor that has no numeric value
IMPATIENCE = "impatience (1 / patience)"
SCALED = " (factor)"  # ends the name of a factor that multiplies several numbers
JOINT = "joint draws"  # the name of the one quantile that chooses among ``[stress.draws]``
_OTHER_SECTIONS = ("policy.", "growth.", "changes.", "adapt.", "promises.", "rules.")
_MOST_FACTORS = 40
_MORE_VARIABILITY = {"arrival_scv": 1.0, "service_scv": 2.0}
_LIGHT_TAILS = ("gamma", "hyperexponential")
_PATIENCE = 5.0  # the shortest that is tried, in mean stays
_GROWTH_RATES = (
    "visit_rate",
    "marketing",
    "word_of_mouth",
    "churn",
    "churn_after_bad",
    "return_rate",
    "acquisition_cost",
)
_RECRUITING = ("marketing", "word_of_mouth", "onboarding", "churn", "acquisition_cost")
# The keys that set the users' path. A history pins them down together, and none of them alone.
_USERS_PATH = re.compile(
    r"growth\.(first_users_)?(population|users|visit_rate|marketing|word_of_mouth|churn|return_rate)\b"
)

Effect = Literal["scale", "shift", "invert", "switch", "decision"]


@dataclass(frozen=True)
class Factor:
    """One uncertain input with its range, and the keys of the scenario that it sets.

    Attributes:
        targets: Each key's planned value. A key of ``[market]`` has no section in front.
        effect: What a value of the factor does to each of them: ``scale`` in proportion, ``shift``
            by as much, ``invert`` (a rate of giving up sets a patience), or ``switch`` on the
            lognormal shape from a half on. A ``decision`` changes the policy, and no key.
        behavioural: Whether it changes how customers behave, and not only a rate or a cost.
        distribution: How its values are drawn; evenly from ``low`` to ``high`` if None.
        stated: Whether the user gave its range, or its draws.
        draws: Its value in each of the joint draws, if it is one of ``[stress.draws]``.
    """

    name: str
    planned: float
    low: float
    high: float
    targets: Mapping[str, Any]
    effect: Effect = "scale"
    behavioural: bool = False
    distribution: RangeTable | None = None
    stated: bool = False
    draws: tuple[float, ...] = ()

    @property
    def axis(self) -> str:
        """The name of its quantile in a world. Factors that are drawn together share one."""
        return JOINT if self.draws else self.name

    @property
    def whole(self) -> bool:
        """Whether it takes whole numbers only."""
        return self.effect == "switch" or isinstance(self.planned, int)

    def end(self, upward: bool) -> float:
        return self.high if upward else self.low

    def quantile(self, share: float) -> float:
        """Return the value below which that share lies; of joint draws, the one so far along."""
        if self.draws:
            return self.draws[min(int(share * len(self.draws)), len(self.draws) - 1)]
        if self.distribution and self.effect == "invert":
            return 1 / self.distribution.quantile(1 - share)
        if self.distribution:
            value = self.distribution.quantile(share)
            return round(value) if self.whole else value
        if self.whole:  # each number, the two ends too, is as likely as any other
            low, high = round(self.low), round(self.high)
            return min(math.floor(low + share * (high - low + 1)), high)
        return self.low + share * (self.high - self.low)

    def settings(self, value: float) -> dict[str, object]:
        """Return the value of each of ``targets`` when the factor is at ``value``."""
        if value == self.planned:
            return {}
        return {key: self._key_value(key, value) for key in self.targets}

    def _key_value(self, key: str, value: float) -> object:
        base = self.targets[key]
        if self.effect == "switch":
            return "lognormal" if value >= 0.5 else base
        if self.effect == "invert":
            return 1 / value if value else None
        if key == self.name and base == self.planned:
            moved = value
        elif self.effect == "shift":
            moved = np.maximum(np.add(base, value - self.planned), 0.0).tolist()
        else:
            moved = np.multiply(base, value / self.planned).tolist()
        return round(moved) if key == self.name and self.whole else moved


def factor_term(name: str) -> Term:
    """Return a factor's label and unit. One that multiplies several numbers is a share."""
    glossary, key = current_units().glossary, name.removesuffix(SCALED)
    if name == HEAVY_TAILS:
        return Term("heavy tail of service times")
    if name == IMPATIENCE or name.startswith("1 / "):
        patience = glossary.key(name.removeprefix("1 / ")) if name != IMPATIENCE else Term("")
        return replace(patience, label="rate of giving up", unit="per time")
    table, every, leaf = key.partition(".*.")
    term = undeclared(leaf).of(f"all {table}", "in") if every else glossary.key(key)
    return term if key == name else replace(term, unit="share of the stated")


def perturb(world: Scenario, factors: list[Factor], values: Mapping[str, float]) -> Scenario:
    """Return ``world`` with some factors at other values.

    In a market that moves they go into ``[actual]``, so that adapting agents are not told of them.
    """
    settings: dict[str, object] = {}
    actual = world.actual.model_dump(exclude_none=True) if moves(world) else None
    moved = [each for each in factors if each.name in values]
    numbers = _numbers(world) if any(each.draws for each in moved) else {}
    for factor in moved:
        following = _following(world, numbers, factor) if factor.draws else factor
        for key, value in following.settings(values[factor.name]).items():
            if key.startswith(_OTHER_SECTIONS):
                settings[key] = value
            elif actual is None or PART_SETTING.match(key):
                settings[f"market.{key}"] = value
            else:
                set_key(actual, key, value)
    if actual is not None and values:
        stated = world.market.model_dump(exclude_none=True)
        settings["actual"] = _differences(actual, stated) or None
    return load(world, settings)


def _following(world: Scenario, numbers: Mapping[str, float], factor: Factor) -> Factor:
    """Return a drawn factor that moves its key from the value that ``world`` gives, at any time.

    A draw is an error in an estimate. So it also scales what a search or a change makes of the key.
    """
    targets = {key: numbers.get(key, base) for key, base in factor.targets.items()}
    for at, change in enumerate(world.changes):
        if change.key in (factor.name, factor.name.removesuffix(".mean")):
            sizes = {f"changes.{at}.to": change.to, f"changes.{at}.values": change.values}
            targets |= {key: size for key, size in sizes.items() if size}
    return replace(factor, targets=targets)


def _differences(actual: Document, market: Document) -> Document:
    """Return what ``[actual]`` must say to turn one market, or one row of it, into the other."""
    found = {key: value for key, value in actual.items() if value != market.get(key)}
    for table in found.keys() & set(NAMED_ROWS):
        rows = zip(actual[table], market[table], strict=True)
        found[table] = [{"name": row["name"]} | _differences(row, stated) for row, stated in rows]
    return found


def find_factors(world: Scenario, policy: Policy, stay: float | None) -> list[Factor]:
    """Return the user's draws and ranges, every other uncertain number, and customers' behaviour.

    Args:
        world: A scenario with no ``[actual]``. If it moves, it has a ``run.horizon``.
        policy: The plan.
        stay: The mean time that a customer spends in the market, which sets the scale of patience.
            With 0 nobody is made impatient, and with None all behaviour stays as stated.

    Raises:
        InputError: If a range cannot be used, or nothing varies.
    """
    settings, keys = world.stress, dict(flatten(world.market.model_dump()))
    marked = marked_keys(world.market, Mark.UNCERTAIN) | marked_keys(world.market, Mark.BEHAVIOUR)
    marked -= {world.growth.key} if world.growth else set()
    keys = {key: keys[key] for key in keys if key in marked and not PART_SETTING.match(key)}
    stated = [_stated(world, policy, keys, name, each) for name, each in settings.ranges.items()]
    drawn = _drawn(world, policy, {each.name for each in stated})
    stated = drawn + stated
    taken = {key for factor in stated for key in factor.targets}
    taken |= {key for factor in drawn for key in _following(world, {}, factor).targets}
    taken |= {key.rpartition(".")[0] for key in taken - keys.keys()}  # the list of an entry
    keys = {key: value for key, value in keys.items() if key not in taken}
    found = []
    if settings.spread:
        found += _rates_and_costs(world, policy, keys)
        found += _growth(world.growth, settings.spread) if world.growth else []
        found += [
            _around(key, x, settings.spread * x) for key, x in _recruiting(world).items() if x
        ]
        found = [each for each in found if not _is_overwritten(world, each)]
        if any(_USERS_PATH.match(each.name) for each in drawn):
            found = [each for each in found if not _USERS_PATH.match(each.name)]
        found += _changes(world)
    found += _behaviour(keys, stay) if stay is not None and settings.behaviour is not False else []
    names = {each.name for each in stated}
    found = [x for x in found if x.name not in names and taken.isdisjoint(x.targets)]
    factors = [each for each in stated + found if not each.low == each.high == each.planned]
    for factor in stated:
        table = "draws" if factor.draws else "ranges"
        for end in (factor.low, factor.high):
            values = joint_draw(drawn, factor.draws.index(end)) if factor.draws else {}
            try:
                perturb(world, stated, values | {factor.name: end})
            except InputError as error:
                raise InputError(f"stress.{table}.{factor.name}: at {end:g}, {error}") from None
    if not factors:
        raise InputError("stress: nothing is left to vary. Give a spread above 0, or some ranges.")
    return factors


def joint_draw(factors: Sequence[Factor], place: int) -> dict[str, float]:
    """Return the values at one place of the joint draws."""
    return {each.name: each.draws[place] for each in factors if each.draws}


def _drawn(world: Scenario, policy: Policy, ranged: set[str]) -> list[Factor]:
    """Return the factors of ``[stress.draws]``, but for those that are ``ranged``.

    The draws are put in the order of the first key's, so that a sample spreads evenly over them.
    """
    tables: dict[str, Draws] = world.stress.draws
    order = np.argsort(values_of(next(iter(tables.values()), [])), kind="stable").tolist()
    factors = []
    for name, given in tables.items():
        factor = _number(world, policy, "draws", name)
        values = given if isinstance(given, list) else given.at(factor.planned)
        draws = tuple(round(values[at]) if factor.whole else values[at] for at in order)
        effect: Effect = "scale" if factor.planned > 0 else "shift"
        factors.append(replace(factor, low=min(draws), high=max(draws), effect=effect, draws=draws))
    return [each for each in factors if each.name not in ranged]


def _numbers(world: Scenario) -> dict[str, float]:
    """Return every number of a scenario that can have a range, by its key."""
    sections = {"policy": world.policy, "growth": world.growth, "adapt": world.adapt}
    sections |= {"growth.providers": world.recruitment}
    sections |= {f"changes.{at}": each for at, each in enumerate(world.changes)}
    sections |= {f"promises.{at}": each for at, each in enumerate(world.promises)}
    sections |= {f"rules.{each.name}": each for each in world.rules}
    means = {f"growth.{name}": x for name, x in world.growth.means.items()} if world.growth else {}
    cash = {} if world.cash is None else {"growth.cash": world.cash}
    numbers = numeric_keys(world.actual) | means | cash
    return numbers | {
        f"{name}.{key}": value
        for name, section in sections.items()
        if section is not None
        for key, value in numeric_keys(section).items()
    }


def _stated(
    world: Scenario, policy: Policy, keys: dict[str, object], name: str, given: Range
) -> Factor:
    """Return the factor of one entry of ``[stress.ranges]``."""
    distribution = given if isinstance(given, RangeTable) else None
    low, high = given.ends if isinstance(given, RangeTable) else given
    unset = [each for each, value in keys.items() if value is None and each.endswith("patience")]
    if (key := _spelt(name, unset)) in unset and low > 0:
        ends = 1 / high, 1 / low
        return Factor(f"1 / {key}", 0.0, *ends, {key: None}, "invert", True, distribution, True)
    factor = _number(world, policy, "ranges", name)
    return replace(factor, low=low, high=high, distribution=distribution)


def _spelt(name: str, known: Iterable[str]) -> str:
    """Return a key without its section, and in the letter case of a ``known`` one."""
    key = name.removeprefix("market.").removeprefix("actual.")
    return next((each for each in known if each.lower() == key.lower()), key)


def _number(world: Scenario, policy: Policy, table: str, name: str) -> Factor:
    """Return the factor of a key that a ``table`` of ``[stress]`` names, with no range yet."""
    written = _numbers(world)
    solved = {f"policy.{key}": x for key, x in policy.items() if type(x) in (int, float)}
    numbers = solved | written
    if (key := _spelt(name, numbers)) not in numbers:
        raise InputError(
            f'stress.{table}: "{name}" is not a number that this scenario gives, in [market], or '
            f"as growth.KEY, changes.N.KEY or policy.KEY. {suggest(key, numbers)}"
        )
    if world.growth and key == world.growth.key:
        raise InputError(
            f"stress.{table}: users bring {key}, so it has no range of its own. Give one for "
            "growth.visit_rate."
        )
    if math.isinf(planned := numbers[key]):
        raise InputError(f"stress.{table}: {key} is inf. Set it to a number, for it to vary.")
    scales = isinstance(planned, float) and planned > 0
    targets: dict[str, Any] = {key: planned} if key in written else {}
    if world.growth and key in ("growth.visit_rate", "growth.churn") and scales:
        targets = world.growth.scaled_keys(key.removeprefix("growth."))
    return Factor(
        key,
        planned,
        planned,
        planned,
        targets,
        "scale" if scales else "shift",
        table == "ranges" and key in marked_keys(world.market, Mark.BEHAVIOUR),
        stated=True,
    )


def _around(key: str, planned: float, reach: float, most: float = math.inf) -> Factor:
    """Return a key's factor that reaches so far to each side, but not below 0 or above ``most``."""
    low, high = max(planned - reach, 0.0), min(planned + reach, most)
    return Factor(key, planned, low, high, {key: planned}, "scale" if planned else "shift")


def _rates_and_costs(world: Scenario, policy: Policy, keys: Mapping[str, Any]) -> list[Factor]:
    spread, unused = world.stress.spread, kind_of(world).planning_keys(world.market, policy)
    uncertain = marked_keys(world.market, Mark.UNCERTAIN) - unused
    chosen = {key: value for key, value in keys.items() if key in uncertain and np.any(value)}
    groups: dict[str, dict[str, float]] = {}
    for key, value in chosen.items():
        name = key if (table := key.rpartition(".")[0]) not in uncertain else table
        if len(chosen) > _MOST_FACTORS and "." in key:
            name = f"{key.partition('.')[0]}.*.{name.rpartition('.')[2]}"
        groups.setdefault(name, {})[key] = value
    factors = []
    for name, targets in groups.items():
        single = isinstance(targets.get(name), float)
        planned = targets[name] if single else 1.0
        ends = planned * (1 - spread), planned * (1 + spread)
        factors.append(Factor(name if single else name + SCALED, planned, *ends, targets))
    return factors


def _growth(growth: GrowthSettings, spread: float) -> list[Factor]:
    """Return the factors for the rates of ``[growth]`` that are not zero, and the population."""
    rates = {name: getattr(growth, name) for name in _GROWTH_RATES} | growth.means
    factors = []
    for name in filter(rates.get, rates):
        most = 1 if name == "churn_after_bad" else math.inf
        factor = _around(f"growth.{name}", rates[name], spread * rates[name], most)
        factors.append(replace(factor, targets=growth.scaled_keys(name)))
    people = growth.population
    fewest = max(round((1 - spread) * people), growth.users, growth.take_off or 1)
    most, key = round((1 + spread) * people), "growth.population"
    return [*factors, Factor(key, people, fewest, most, {key: people})]


def _recruiting(world: Scenario) -> dict[str, float]:
    """Return the uncertain keys of ``[growth.providers]``, with their values."""
    if world.recruitment is None:
        return {}
    return {f"growth.providers.{name}": getattr(world.recruitment, name) for name in _RECRUITING}


def _is_overwritten(world: Scenario, factor: Factor) -> bool:
    """Return whether a table of ``[[changes]]`` replaces a factor's value for the whole run."""
    return any(
        each.key == factor.name and not each.start and (each.cycle or not each.times[0])
        for each in world.changes
        if each.times and each.values
    )


def _changes(world: Scenario) -> Iterator[Factor]:
    """Yield the factors for the size and the timing of each change that is no decision."""
    spread, horizon = world.stress.spread, world.run.horizon or 0.0
    uncertain = marked_keys(world.market, Mark.UNCERTAIN) | {f"growth.{x}" for x in _GROWTH_RATES}
    uncertain |= _recruiting(world).keys()
    for at, change in enumerate(world.changes):
        lists = change.key.rpartition(".")[0]
        if decision_of(change.key) or uncertain.isdisjoint((change.key, lists)):
            continue
        row, most = f"changes.{at}", 1 if change.key == "growth.churn_after_bad" else math.inf
        if change.to:
            yield _around(f"{row}.to", change.to, spread * change.to, most)
        if change.factor:
            yield _around(f"{row}.factor", change.factor, spread * abs(change.factor - 1))
        if change.amplitude:
            yield _around(f"{row}.amplitude", change.amplitude, spread * change.amplitude, 1)
        if rate := change.rate:
            low, high = sorted((rate * (1 - spread), rate * (1 + spread)))
            yield Factor(f"{row}.rate", rate, low, high, {f"{row}.rate": rate}, "shift")
        if change.values and most == math.inf:
            values = {f"{row}.values": change.values}
            yield Factor(f"{row}.values{SCALED}", 1.0, 1 - spread, 1 + spread, values)
        if change.cycle or change.start >= horizon:
            continue
        if start := change.start:  # the whole change comes earlier or later
            times = {f"{row}.start": start} | ({f"{row}.end": change.end} if change.end else {})
            reach = min(spread / 2 * horizon, start)
            yield Factor(f"{row}.start", start, start - reach, start + reach, times, "shift")
        elif change.end:
            yield _around(f"{row}.end", change.end, spread * change.end)


def _behaviour(keys: dict[str, object], stay: float) -> list[Factor]:
    """Return the factors for irregular arrivals and service, heavy tails and impatience.

    Each changes its key in every stream or facility that has it.
    """

    def named(name: str) -> dict[str, Any]:
        return {key: value for key, value in keys.items() if key.rpartition(".")[2] == name}

    factors = []
    for name, more in _MORE_VARIABILITY.items():
        targets = {
            key: value
            for key, value in named(name).items()
            if value is not None
            if name != "service_scv" or keys.get(key.removesuffix("scv") + "shape") != "empirical"
        }
        planned = float(np.mean(list(targets.values()) or [0.0]))
        factors.append(Factor(name, planned, planned, planned + more, targets, "shift"))
    light = {key: shape for key, shape in named("service_shape").items() if shape in _LIGHT_TAILS}
    factors.append(Factor(HEAVY_TAILS, 0.0, 0.0, 1.0, light, "switch"))
    if stay > 0:
        patient = {key: None for key, value in named("patience").items() if value is None}
        factors.append(Factor(IMPATIENCE, 0.0, 0.0, 1 / (_PATIENCE * stay), patient, "invert"))
    return [replace(each, behavioural=True) for each in factors if each.targets]
