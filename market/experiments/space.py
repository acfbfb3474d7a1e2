"""A scenario's open decisions as the space of a search. A point maps their keys to values."""

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress

from analytics.errors import InputError
from market.experiments.campaigns import with_campaigns
from market.kinds.variables import DecisionVariable
from market.scenario.demand import with_values
from market.scenario.policy import opening_plan
from market.scenario.scenario import Scenario, kind_of, load, moves, numeric_keys, parameters_of
from policies.adaptive.state import Policy
from policies.search import Decision, Options, Point, Real, Whole

_PRECISION = 1 / 16  # of a first step, which makes the last under 1% of the value
_MOVING_PRECISION = 1 / 4  # about 3%, since finer steps are lost in a moving market's noise


def canonical(settings: object) -> str:
    """Return text that is equal for equal settings, whatever their order."""
    return json.dumps(settings, sort_keys=True)


def settings_of(point: Point) -> dict[str, object]:
    """Return a point as settings for `load`. A value of None leaves its key as it is."""
    return {key: value for key, value in point.items() if value is not None}


def solved(world: Scenario, point: Point) -> tuple[Scenario, Policy]:
    """Return the scenario with a point's decisions fixed, and its policy with the others solved.

    Raises:
        InputError: If the scenario refuses these values.
    """
    fixed = load(world, with_campaigns(world, settings_of(point)))
    return fixed, opening_plan(fixed).policy


class PolicySpace:
    """Decision variables of a world, and further keys that each take one of some ``choices``."""

    def __init__(
        self,
        world: Scenario,
        variables: Sequence[DecisionVariable],
        choices: Mapping[str, list[object]],
    ) -> None:
        self.world, self.variables, self.choices = world, variables, choices
        self.whole = [each.key for each in variables if each.whole]

    def point(self, policy: Policy, world: Scenario | None = None) -> Point:
        """Return a policy as a point, with None for each of the ``choices``."""
        values = {each.key: each.value for each in self._variables(world or self.world, policy)}
        values |= parameters_of(world or self.world)
        return {each.key: values.get(each.key) for each in self.variables} | dict.fromkeys(
            self.choices
        )

    def decisions(self, starts: list[Point]) -> dict[str, Decision]:
        """Return the range and type of each decision, as its values in ``starts`` suggest.

        A limit that is infinite in every start is taken to be a whole number.
        """
        found: dict[str, Decision] = {key: Options(each) for key, each in self.choices.items()}
        precision = _MOVING_PRECISION if moves(self.world) else _PRECISION
        for variable in self.variables:
            values = [start[variable.key] for start in starts]
            negative = any(isinstance(each, int | float) and each < 0 for each in values)
            if negative:  # as only a rule's parameter can be
                found[variable.key] = Real(-math.inf, precision=precision)
            elif not any(isinstance(each, int | float) for each in values):
                found[variable.key] = Options()
            elif any(isinstance(each, float) and each < math.inf for each in values):
                found[variable.key] = Real(0.0, variable.most, precision=precision)
            else:
                found[variable.key] = Whole(0, variable.most)
        return found

    def scaled(self, point: Point, factors: Sequence[float]) -> Iterator[Point]:
        """Yield the point with one number, or all the whole ones, multiplied by each factor."""
        numbers = [[x.key] for x in self.variables if isinstance(point[x.key], int | float)]
        for keys in (*numbers, self.whole):
            for factor in factors:
                yield point | {key: _times(point[key], factor) for key in keys}

    def for_demands(self, factors: Sequence[float]) -> Iterator[Point]:
        """Yield theory's best policies that keep the promises, for multiples of the demand."""
        kind, numbers = kind_of(self.world), numeric_keys(self.world.market)
        demands = {key: numbers[key] for key in kind.demands(self.world.market) if numbers.get(key)}
        for factor in factors:
            with suppress(InputError):  # theory has no best policy
                world = load(self.world, kind.hindsight_settings(self.world.actual))
                market = with_values(world.market, {key: factor * x for key, x in demands.items()})
                yield self.point(kind.solve_keeping(market, world.policy, world.promises).policy)

    def prices_scanned(self, point: Point) -> Iterator[Point]:
        """Yield the point with each price or pay from half to twice its value, in steps of 10%.

        Whether a market takes off can depend on one price. The score is flat until it does, so a
        local search would not find that price.
        """
        for key in (x.key for x in self.variables if x.role == "price" and point[x.key]):
            yield from (point | {key: point[key] * 2 ** (at / 7)} for at in range(-7, 8))

    def moves(self, point: Point, size: float) -> Iterator[Point]:
        """Yield the search's extra candidates: the kind's own options, and linked changes.

        A kind lists its decisions so that the later follow from the earlier, as a price does from a
        batch size. Changing an early one may pay only if the later ones change too, so theory
        solves those again.
        """
        for key, values in self.choices.items() if size == 1 and self.variables else ():
            made = {each: point[each] for each in self.choices}
            for value in values:
                yield from self._completed(made | {key: value})
        variables = []
        with suppress(InputError):
            variables = self._variables(*solved(self.world, point))
        for at, variable in enumerate(variables):
            table = variable.key.rpartition(".")[0]
            later = {x.key for x in variables[at + 1 :] if x.key.rpartition(".")[0] == table}
            options = list(variable.options) if size == 1 else []
            yield from (point | {variable.key: value} for value in options)
            if later and table.endswith("policy"):
                if isinstance(variable.value, int | float):
                    options += [_times(variable.value, (1 + size / 4) ** way) for way in (1, -1)]
                for value in options:
                    yield from self._completed(point | dict.fromkeys(later) | {variable.key: value})

    def _variables(self, world: Scenario, policy: Policy) -> list[DecisionVariable]:
        keys = {each.key for each in self.variables}
        found = kind_of(world).decision_variables(world.actual, policy)
        return [each for each in found if each.key in keys]

    def _completed(self, partial: Point) -> list[Point]:
        """Return a point with the decisions that it leaves out solved; none if it is refused."""
        try:
            fixed, policy = solved(self.world, partial)
        except InputError:
            return []
        return [self.point(policy, fixed) | settings_of(partial)]


def _times(value: float, factor: float) -> float:
    """Return a multiple of a value. A whole number changes by at least 1; 0 and inf count as 1."""
    if value in (0, math.inf):
        return max(round(factor), 1)
    if not isinstance(value, int):
        return value * factor
    multiple = round(value * factor)
    return max(multiple, value + 1) if factor > 1 else min(multiple, value - 1)
