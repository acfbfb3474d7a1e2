"""The factors of a stress test: the inputs that may differ from their planned values."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from analytics.errors import InputError
from market.base.messages import suggest
from market.scenario.scenario import PART_SETTING, Scenario, kind_of, load, numeric_keys
from market.schema.document import flatten
from market.schema.fields import Mark, marked_keys
from policies.adaptive.state import Policy

HEAVY_TAILS = "heavy tails"  # the name of the factor that has no numeric value
_MOST_FACTORS = 40
_MORE_VARIABILITY = {"arrival_scv": 1.0, "service_scv": 2.0}
_LIGHT_TAILS = ("gamma", "hyperexponential")
_PATIENCE = 5.0  # the shortest that is tried, in mean stays


@dataclass(frozen=True)
class Factor:
    """One uncertain input with its range, and the keys of ``[market]`` that it sets.

    Attributes:
        targets: Each key's planned value.
        effect: What a value of the factor does to each of them: ``scale`` in proportion, ``shift``
            by as much, ``invert`` (a rate of giving up sets a patience), or ``switch`` on the
            lognormal shape from a half on. A ``decision`` changes the policy, and no key.
        behavioural: Whether it changes how customers behave, and not only a rate or a cost.
    """

    name: str
    planned: float
    low: float
    high: float
    targets: Mapping[str, Any]
    effect: Literal["scale", "shift", "invert", "switch", "decision"] = "scale"
    behavioural: bool = False

    def end(self, upward: bool) -> float:
        return self.high if upward else self.low

    def settings(self, value: float) -> dict[str, object]:
        """Return what `load` takes to set the factor to ``value``."""
        if value == self.planned:
            return {}
        return {f"market.{key}": self._key_value(key, value) for key in self.targets}

    def _key_value(self, key: str, value: float) -> object:
        base = self.targets[key]
        if self.effect == "switch":
            return "lognormal" if value >= 0.5 else base
        if self.effect == "invert":
            return 1 / value if value else None
        if self.effect == "shift":
            moved = base + (value - self.planned)
            return round(moved) if isinstance(base, int) else max(moved, 0.0)
        return np.multiply(base, value / self.planned).tolist()


def perturb(world: Scenario, factors: list[Factor], values: Mapping[str, float]) -> Scenario:
    """Return ``world`` with some factors at other values."""
    settings: dict[str, object] = {}
    for factor in factors:
        if factor.name in values:
            settings |= factor.settings(values[factor.name])
    return load(world, settings)


def find_factors(world: Scenario, policy: Policy, stay: float) -> list[Factor]:
    """Return the user's ranges, then every other rate and cost, then the customers' behaviour.

    Args:
        world: A scenario with one world.
        policy: The plan.
        stay: The mean time that a customer spends in the market, which sets the scale of patience.
    """
    settings, keys = world.stress, dict(flatten(world.market.model_dump()))
    marked = marked_keys(world.market, Mark.UNCERTAIN) | marked_keys(world.market, Mark.BEHAVIOUR)
    keys = {key: keys[key] for key in keys if key in marked and not PART_SETTING.match(key)}
    stated = [_stated(world, keys, key, *ends) for key, ends in settings.ranges.items()]
    for key in (key for factor in stated for key in factor.targets):
        keys.pop(key if key in keys else key.rpartition(".")[0], None)
    found = _rates_and_costs(world, policy, keys) if settings.spread else []
    found += _behaviour(keys, stay) if settings.behaviour else []
    found = [each for each in found if each.name not in {one.name for one in stated}]
    factors = [each for each in stated + found if not each.low == each.high == each.planned]
    for factor in stated:
        for end in (factor.low, factor.high):
            try:
                load(world, factor.settings(end))
            except InputError as error:
                raise InputError(f"stress.ranges.{factor.name}: at {end:g}, {error}") from None
    if not factors:
        raise InputError("stress: nothing is left to vary. Give a spread above 0, or some ranges.")
    return factors


def _stated(world: Scenario, keys: dict[str, object], name: str, low: float, high: float) -> Factor:
    key = name.removeprefix("market.").removeprefix("actual.")
    numbers = numeric_keys(world.market)
    unset = [each for each, value in keys.items() if value is None and each.endswith("patience")]
    key = next((each for each in (*numbers, *unset) if each.lower() == key.lower()), key)
    if key in unset and low > 0:
        return Factor(f"1 / {key}", 0.0, 1 / high, 1 / low, {key: None}, "invert", behavioural=True)
    if key not in numbers:
        raise InputError(
            f'stress.ranges: "{name}" is not a number that [market] gives. {suggest(key, numbers)}'
        )
    planned = numbers[key]
    scales = isinstance(planned, float) and planned > 0
    behavioural = key in marked_keys(world.market, Mark.BEHAVIOUR)
    return Factor(
        key, planned, low, high, {key: planned}, "scale" if scales else "shift", behavioural
    )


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
        factors.append(Factor(name if single else f"{name} (factor)", planned, *ends, targets))
    return factors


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
        most = 1 / (_PATIENCE * stay)
        factors.append(Factor("impatience (1 / patience)", 0.0, 0.0, most, patient, "invert"))
    return [replace(each, behavioural=True) for each in factors if each.targets]
