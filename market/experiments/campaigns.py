"""Each side's marketing as a decision: its rate, and when it starts and stops.

``plan`` and ``optimize`` search these in a market that recruits its providers. A sign-up costs the
same however fast it comes, so only a limit keeps the best rate finite. Marketing that has no
acquisition cost is free, and is left as it is.
"""

import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from analytics.distributions import Floats
from market.experiments.factors import Factor
from market.kinds.variables import DecisionVariable
from market.scenario.scenario import Scenario, changes_without
from market.schema.recruitment import MARKETING, MARKETING_FROM, MARKETING_UNTIL
from policies.search import REFUSED, Found, Point, Real, Score, search

_FASTEST = 4  # times the highest rate that the scenario states
_BUDGET = 45  # points for each side, of which many repeat an earlier one once they are rounded


@dataclass(frozen=True)
class Campaign:
    """The marketing to one side.

    Attributes:
        key: The scenario's key of its rate.
        most: The highest rate that a search tries.
        free: Whether it has no acquisition cost.
        needed: Whether the side starts empty, so that it cannot do without.
    """

    key: str
    most: float
    free: bool
    needed: bool

    @property
    def side(self) -> str:
        return MARKETING[self.key]

    @property
    def names(self) -> tuple[str, str, str]:
        """What a search's point calls its rate, its start and its stop."""
        return self.key, f"{MARKETING_FROM}.{self.side}", f"{MARKETING_UNTIL}.{self.side}"

    @property
    def variable(self) -> DecisionVariable:
        """Its rate as a decision of a plan, at the scenario's own value."""
        rate = self.most / _FASTEST
        return DecisionVariable(self.key, self.key, rate, role="marketing", most=self.most)

    def at(self, rate: float, start: float, until: float) -> Point:
        return dict(zip(self.names, (rate, start, until), strict=True))

    def rates(self, point: Point, times: Floats) -> Floats:
        """Return its rate from each of ``times`` on."""
        rate, start, until = (point[name] for name in self.names)
        return np.where((start <= times) & (times < until), rate, 0.0)


def campaigns_of(scenario: Scenario) -> list[Campaign]:
    """Return each side's marketing, if providers are recruited. The horizon must be given."""
    if not (recruitment := scenario.recruitment):
        return []
    growth, found = scenario.growth, []
    firsts = recruitment.signed_up, growth.users if growth else 0
    for key, table, first in zip(MARKETING, (recruitment, growth), firsts, strict=True):
        if table:
            own = [each for each in scenario.changes if each.key == key]
            rate = max([table.marketing, *(x for y in own for x in y.values or [y.to or 0.0])])
            cost = key.replace("marketing", "acquisition_cost")
            free = not (table.acquisition_cost or any(x.key == cost for x in scenario.changes))
            most = _FASTEST * (rate or 1 / (scenario.run.horizon or 1.0))
            found.append(Campaign(key, float(f"{most:.4g}"), free, not first))
    return found


def best_campaigns(
    campaigns: Sequence[Campaign],
    edges: Floats,
    scorer: Callable[[list[Point]], Iterable[Score]],
    start: Point | None = None,
) -> Found:
    """Search for each side's rate, start and stop, from a ``start`` or else from a grid.

    Marketing starts and stops only at the ``edges``, which run from 0 to the horizon.
    """
    horizon = float(edges[-1])

    def rounded(point: Point) -> Point:
        """Return a point in round figures, with one form for no marketing."""
        found: Point = {}
        for each in campaigns:
            rate, *times = (point[name] for name in each.names)
            begin, until = (edges.item(abs(edges - time).argmin()) for time in times)
            rate = min(float(f"{rate:.3g}"), each.most)
            found |= (
                each.at(rate, begin, until) if rate and begin < until else each.at(0.0, 0.0, 0.0)
            )
        return found

    def scores(points: list[Point]) -> list[Score]:
        points = list(map(rounded, points))
        viable = [all(point[x.key] or not x.needed for x in campaigns) for point in points]
        found = iter(scorer(list(itertools.compress(points, viable))))
        return [next(found) if each else REFUSED for each in viable]

    def moves(point: Point, size: float) -> Iterator[Point]:
        """Yield a side's marketing faster and shorter, or slower and longer; a little, if none."""
        for each, factor in itertools.product(campaigns, (1 + size, 1 / (1 + size))):
            rate, begin, until = (rounded(point)[name] for name in each.names)
            if not rate:
                yield point | each.at(each.most / factor, 0.0, max(size * horizon / 8, edges[1]))
            elif (faster := min(rate * factor, each.most)) != rate:
                until = min(begin + (until - begin) * rate / faster, horizon)
                yield point | each.at(faster, begin, until)

    decisions: dict[str, Real] = {}
    for each in campaigns:
        rate = Real(0.0, each.most, each.most / 4, precision=1 / 2)
        time = Real(0.0, horizon, horizon / 10, precision=1 / 4)
        decisions |= zip(each.names, (rate, time, time), strict=True)
    starts = [start] if start else list(_grid(campaigns, horizon))
    budget = _BUDGET * len(campaigns)
    found = search(decisions, scores, starts, budget, moves=moves, climbs=1, jumps=False)
    return replace(found, point=rounded(found.point))


def _grid(campaigns: Sequence[Campaign], horizon: float) -> Iterator[Point]:
    """Yield no marketing, each side's alone, both at once, and one side's after the other's."""
    none = {name: 0.0 for each in campaigns for name in each.names}
    yield none
    for each, share in itertools.product(campaigns, (0.1, 0.3, 0.6)):
        yield none | each.at(each.most, 0.0, share * horizon)
    for slower, share in ((1, 0.1), (1, 0.3), (1, 0.6), (4, 0.3), (4, 0.7), (16, 0.7)):
        both = (each.at(each.most / slower, 0.0, share * horizon) for each in campaigns)
        yield {name: value for point in both for name, value in point.items()}
    for first, second in itertools.permutations(campaigns, 2):
        later = second.at(second.most, 0.2 * horizon, 0.6 * horizon)
        yield first.at(first.most, 0.0, 0.3 * horizon) | later


def with_campaigns(world: Scenario, settings: Mapping[str, object]) -> dict[str, object]:
    """Return a search's settings as `load` takes them, with each campaign as a last change.

    The scenario's own changes keep their numbers, by which ranges and choices name them.
    """
    rest, tables = dict(settings), []
    for each in (each for each in campaigns_of(world) if each.names[-1] in settings):
        point: Point = {name: rest.pop(name) for name in each.names}
        times = np.unique([0.0, *(point[name] for name in each.names[1:])])
        times = times[times < (world.run.horizon or np.inf)]
        table = {"times": times.tolist(), "values": each.rates(point, times).tolist()}
        tables.append({"key": each.key, "shape": "table", **table})
    return {"changes": changes_without(world, ()) + tables} | rest if tables else rest


def without_campaigns(factors: list[Factor], campaigns: Sequence[Campaign]) -> list[Factor]:
    """Return the factors but those of marketing that is chosen. Joint draws follow the choice."""
    chosen = {each.key for each in campaigns}
    return [each for each in factors if each.draws or chosen.isdisjoint(each.targets)]


def campaign_warnings(scenario: Scenario, peaks: Mapping[str, object]) -> Iterator[str]:
    """Yield warnings on what limits the marketing that was chosen, given its highest rates."""
    for each in campaigns_of(scenario):
        if each.free:
            cost = each.key.replace("marketing", "acquisition_cost")
            yield (
                f"Marketing to {each.side} costs nothing here, so it is left as given. Set {cost} "
                "to have it chosen."
            )
        elif peaks.get(each.key) == each.most:
            yield (
                f"Marketing to {each.side} is at the highest rate that is tried, {each.most:.4g}. "
                "A sign-up costs the same however fast it comes, so check that this pace can be "
                f"bought. Raise {each.key} to try more."
            )
    if peaks.keys() & MARKETING:
        yield "Nothing after run.horizon counts. With a later one, marketing may pay for longer."
