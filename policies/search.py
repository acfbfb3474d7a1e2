"""The search for the best decisions, with theory or simulation as its scorer.

A space that fits in the budget is enumerated. Any other gets a variable neighbourhood search, which
tries a costlier kind of move only when the cheaper kinds gain nothing:

1. Climb: move each decision, and each group of them, up and down in ever shorter steps.
2. Trade: move two or three decisions at once, and try the moves that the caller offers.
3. Jump: move one decision or group even at a loss, hold it there, and let the others climb. This
   follows a ridge or the edge of a promise, and crosses a valley to another peak.

It climbs from the best few starts, and the highest of those peaks gets the other stages. Moves are
scored in batches and taken by their scores, and steps are shares of the values. So the result does
not depend on the decisions' names, order or units. Only enumeration is sure of the optimum.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, TypeVar

from policies.search_space import REFUSED, Decision, Options, Real, Score, Whole, best_of

__all__ = ["REFUSED", "Decision", "Found", "Options", "Point", "Real", "Score", "Whole", "search"]

Point = dict[str, Any]  # a value for each decision
Group = tuple[str, ...]  # decisions that move together
Label = TypeVar("Label")
Scorer = Callable[[list[Point]], Iterable[Score]]
Moves = Callable[[Point, float], Iterable[Point]]

_TRADED_MOVES = 12  # the most single moves that are paired with each other
_TRIPLED_MOVES = 8  # up to this many single moves, they are also combined in threes
_TRADE_SIZES = (1.0, 1 / 4, 1 / 16)  # of a first step
_FOLLOWING = 1 / 256  # of a jump's size: how closely the other decisions follow it
_STALLED = 0.98  # the share of a fault that a step leaves, if it is not worth another
_SCANNED_PEAKS = 3


@dataclass(frozen=True)
class Found:
    """The result of a search.

    Attributes:
        score: The best point's score, with its misses of the waived promises too.
        tried: Each point that was scored, the best first.
        waived: The promises that no point was found to keep, or not together with the others.
            Nothing is spent on coming nearer to them.
        exhausted: Whether the budget ran out before the point's own neighbours were all tried.
    """

    point: Point
    score: Score
    tried: list[tuple[Point, Score]]
    waived: frozenset[str]
    exhausted: bool


def search(
    decisions: Mapping[str, Decision],
    scorer: Scorer,
    starts: Sequence[Point],
    budget: int,
    *,
    groups: Iterable[Iterable[str]] = (),
    moves: Moves = lambda point, size: (),
    climbs: int = 3,
    jumps: bool = True,
) -> Found:
    """Return the best point that is found. Of equally good ones, it is the first that was scored.

    Args:
        decisions: What may be chosen, by name.
        scorer: Gives the score of each point of a batch. It never gets a point twice.
        starts: At least one point. All are scored.
        budget: No batch is begun once so many points are scored. Waiving a promise renews it.
        groups: Numbers that may only pay when they rise, fall or go to their least together.
        moves: Gives further points to try from a point that no single move improves. It is
            asked for moves of size 1, and if they gain nothing, for 1/4 and then 1/16.
        climbs: From how many of the best starts to climb.
        jumps: Whether to take the third stage, which costs most.
    """
    state = _Search(decisions, scorer, [tuple(each) for each in groups], moves)
    while True:
        state.limit, state.peak = len(state.tried) + max(budget, 1), None
        with suppress(_BudgetSpent):
            state.run(starts, budget, climbs, jumps)
            state.peak = state.best(state.points)
        best = state.best(state.points)
        if not (hopeless := state.hopeless_promises(best)):
            break
        state.waived |= hopeless
        starts = [state.best(state.points), *starts]
    ranked = [best, *(each for each in state.ranked(state.points) if each is not best)]
    tried = [state.tried[state.key(each)] for each in ranked]
    exhausted = state.peak is None or state.beats(best, state.peak)
    return Found(*tried[0], tried, state.waived, exhausted)


class _BudgetSpent(Exception):
    """Ends a search, from however deep within it."""


class _Search:
    """The points that are scored so far, and the three stages."""

    def __init__(
        self,
        decisions: Mapping[str, Decision],
        scorer: Scorer,
        groups: list[Group],
        moves: Moves,
    ) -> None:
        self.decisions, self.scorer, self.moves = decisions, scorer, moves
        self.numbers = {k: each for k, each in decisions.items() if not isinstance(each, Options)}
        self.options = {k: each for k, each in decisions.items() if isinstance(each, Options)}
        self.groups = [(name,) for name in self.numbers] + [g for g in groups if len(g) > 1]
        self.tried: dict[tuple[object, ...], tuple[Point, Score]] = {}
        self.waived: frozenset[str] = frozenset()
        self.limit = 0
        self.peak: Point | None = None  # the latest that no move or trade improves

    @property
    def points(self) -> list[Point]:
        return [point for point, _ in self.tried.values()]

    def key(self, point: Point) -> tuple[object, ...]:
        return *(point[k] for k in self.numbers), *(repr(point[k]) for k in self.options)

    def evaluate(self, points: Iterable[Point]) -> list[Point]:
        """Score those of the points that are new, in one batch, and return all without repeats."""
        distinct = {self.key(each): each for each in points}
        if new := {key: each for key, each in distinct.items() if key not in self.tried}:
            if len(self.tried) >= self.limit:
                raise _BudgetSpent
            scores = self.scorer(list(new.values()))
            self.tried |= zip(new, zip(new.values(), scores, strict=True), strict=True)
        return list(distinct.values())

    def score(self, point: Point) -> Score:
        """Return the score of a point that was evaluated, without the promises that are waived."""
        score = self.tried[self.key(point)][1]
        if not self.waived:
            return score
        misses = {name: miss for name, miss in score.misses.items() if name not in self.waived}
        return score._replace(misses=misses)

    def beats(self, point: Point, other: Point) -> bool:
        return self.score(point).beats(self.score(other))

    def best(self, points: Iterable[Point]) -> Point:
        """Return the best of some points; of equals, the first."""
        return best_of(self.evaluate(points), self.score)

    def ranked(self, points: Iterable[Point]) -> list[Point]:
        return sorted(self.evaluate(points), key=lambda each: self.score(each).rank)

    def hopeless_promises(self, best: Point) -> frozenset[str]:
        """Return the promises that no point keeps; or, if they conflict, the fewest to give up."""
        if self.score(best).overload or not self.score(best).misses:
            return frozenset()
        stable = [score for score in map(self.score, self.points) if not score.overload]
        never_kept = frozenset(stable[0].misses).intersection(*(each.misses for each in stable))
        fewest = min(stable, key=lambda each: (len(each.misses), -each.objective))
        return never_kept or frozenset(fewest.misses)

    def run(self, starts: Sequence[Point], budget: int, climbs: int, jumps: bool) -> None:
        starts = self.ranked(starts)
        if everything := _enumerated(self.decisions, budget):
            self.evaluate(everything)
            return
        best = self.improve(self.best([self.climb(each) for each in starts[:climbs]]))
        while jumps and (better := self.jump(best)):
            best = self.improve(self.extrapolate(best, better))

    def improve(self, point: Point) -> Point:
        """Return a point that no single move, trade or offered move improves."""
        while True:
            point = self.climb(point)
            for size in _TRADE_SIZES:
                others = [*self.moves(point, size), *self.trades(point, size)]
                if self.beats(better := self.best([point, *others]), point):
                    break
            else:
                self.peak = point
                return point
            point = self.extrapolate(point, better)

    def shifted(self, point: Point, group: Group, size: float, origin: Point) -> Point:
        """Return a point with a group moved by ``size`` times its first steps at ``origin``."""
        return point | {
            name: self.numbers[name].moved(
                point[name], size * self.numbers[name].first_step(origin[name])
            )
            for name in group
            if _is_finite(point[name]) and _is_finite(origin[name])
        }

    def finest(self, group: Group, origin: Point, precision: float) -> float:
        """Return the least size of a group's move that is worth trying."""
        sizes = (
            max(each.precision, precision)
            if isinstance(each := self.numbers[name], Real)
            else 1 / each.first_step(origin[name])
            for name in group
            if _is_finite(origin[name])
        )
        return min(sizes, default=1.0)

    def climb(
        self, origin: Point, held: Collection[str] = (), size: float = 1.0, precision: float = 0.0
    ) -> Point:
        """Return a point that no move of one decision or group improves, but for those ``held``.

        Each has its own step, which halves when it fails and doubles when it wins twice running.
        """
        groups = [each for each in self.groups if not any(name in held for name in each)]
        finest = {each: self.finest(each, origin, precision) for each in groups}
        point, sizes = origin, {each: max(size, finest[each]) for each in groups}
        while True:
            before, last_won = point, set[Group]()
            point = self.best([point, *self.other_options(point, held)])
            while sizes:
                polls = {
                    group: [self.shifted(point, group, way * step, origin) for way in (-1, 1)]
                    for group, step in sizes.items()
                }
                self.evaluate([point, *itertools.chain(*polls.values())])
                bests = {group: self.best([point, *each]) for group, each in polls.items()}
                won = {group for group, each in bests.items() if self.beats(each, point)}
                together = {name: bests[name,][name] for name in self.numbers if (name,) in won}
                faults = sum(self.score(point).faults)
                point = self.best([point, *bests.values(), point | together])
                if held and won and 0 < _STALLED * faults < sum(self.score(point).faults) <= faults:
                    return point  # what is held causes a fault that the others cannot mend
                for group in polls:
                    if group in won:
                        sizes[group] *= 2 if group in last_won else 1
                    elif sizes[group] > finest[group]:
                        sizes[group] = max(sizes[group] / 2, finest[group])
                    else:
                        del sizes[group]
                last_won = won
            if not self.beats(point, before):
                return point
            sizes = dict(finest)

    def other_options(self, point: Point, held: Collection[str] = ()) -> Iterator[Point]:
        for name, each in self.options.items():
            yield from (point | {name: value} for value in each.values if name not in held)

    def steps(self, point: Point, size: float) -> Iterator[tuple[str, Point]]:
        """Yield each number moved up and down: a whole one by 1, a real one by ``size`` steps."""
        for name, each in self.numbers.items():
            finest = self.finest((name,), point, size)
            for way in (-1, 1) if isinstance(each, Whole) or size >= each.precision else ():
                moved = self.shifted(point, (name,), way * finest, point)
                if moved[name] != point[name]:
                    yield name, moved

    def promising_steps(
        self, point: Point, size: float, names: Collection[str]
    ) -> list[tuple[str, Point]]:
        """Return the `steps` of some numbers; if those are many, the ones that earn most."""
        singles = [(name, moved) for name, moved in self.steps(point, size) if name in names]
        return self.richest_first(singles)[:_TRADED_MOVES]

    def trades(self, point: Point, size: float) -> Iterator[Point]:
        """Yield the point with two or three numbers moved."""
        singles = self.promising_steps(point, size, self.numbers)
        for count in (2, 3) if len(singles) <= _TRIPLED_MOVES else (2,):
            for chosen in itertools.combinations(singles, count):
                if len(changes := {name: moved[name] for name, moved in chosen}) == count:
                    yield point | changes

    def extrapolate(self, old: Point, new: Point) -> Point:
        """Go on in the direction of a gain, twice as far each time, for as long as that gains."""
        while True:
            further = new | {
                name: each.moved(new[name], new[name] - old[name])
                for name, each in self.numbers.items()
                if _is_finite(new[name]) and _is_finite(old[name])
            }
            if not self.beats(self.best([new, further]), new):
                return new
            new = further

    def jump(self, point: Point) -> Point | None:
        """Return a better point that is reached by way of a worse one, if one is found."""
        return next((each for each in self.jumps(point) if self.beats(each, point)), None)

    def jumps(self, point: Point) -> Iterator[Point]:
        """Yield where each jump ends once the other decisions have followed, the cheapest first."""
        yield self.exchange(point)
        for held, moved in self.richest_first(self.far_landings(point)):
            yield self.climb(moved, held, precision=_FOLLOWING)
        for size in _TRADE_SIZES:
            for name, moved in self.richest_first(self.steps(point, size)):
                if size == 1 or isinstance(self.numbers[name], Real):
                    found = self.climb(moved, [name], size, size * _FOLLOWING)
                    mended = self.score(found).faults <= self.score(point).faults
                    yield self.exchange(found, [name]) if mended else found

    def richest_first(self, moves: Iterable[tuple[Label, Point]]) -> list[tuple[Label, Point]]:
        """Return labelled points by their objective alone, since others may mend their faults."""
        moves = list(moves)
        self.evaluate(point for _, point in moves)
        return sorted(moves, key=lambda each: -self.score(each[1]).objective)

    def exchange(self, point: Point, held: Collection[str] = ()) -> Point:
        """Move one whole number by 1 and let one other climb, for as long as that gains."""
        free = [k for k, each in self.numbers.items() if isinstance(each, Whole) and k not in held]
        while True:
            singles = self.promising_steps(point, 1.0, free)
            ends = [
                self.climb(moved, self.decisions.keys() - {other}, size=0.0)
                for name, moved in singles
                for other in dict(singles)
                if other != name
            ]
            if not self.beats(better := self.best([point, *ends]), point):
                return point
            point = better

    def far_landings(self, point: Point) -> Iterator[tuple[Group, Point]]:
        """Yield other options, whole numbers and groups at their least, and the peaks of scans."""
        for name, options in self.options.items():
            others = (value for value in options.values if value != point[name])
            yield from (((name,), point | {name: value}) for value in others)
        for group in self.groups:
            least = point | {name: self.numbers[name].low for name in group}
            if least != point and all(isinstance(self.numbers[name], Whole) for name in group):
                yield group, least
        for name, each in self.numbers.items():
            if each.scan:
                part = (each.high - each.low) / each.scan
                values = (each.moved(each.low, at * part) for at in range(each.scan + 1))
                peaks = self.peaks(self.evaluate(point | {name: value} for value in values))
                others = (peak for peak in peaks if abs(peak[name] - point[name]) > part)
                yield from (((), peak) for peak in itertools.islice(others, _SCANNED_PEAKS))

    def peaks(self, line: list[Point]) -> list[Point]:
        """Return the points of a line that beat the one before, and that the next does not beat."""
        return self.ranked(
            each
            for at, each in enumerate(line)
            if at == 0 or self.beats(each, line[at - 1])
            if at == len(line) - 1 or not self.beats(line[at + 1], each)
        )


def _is_finite(value: object) -> bool:
    """Return whether a step can move a value. A start or an offered move may have no limit."""
    return isinstance(value, int | float) and math.isfinite(value)


def _enumerated(decisions: Mapping[str, Decision], most: int) -> list[Point]:
    """Return every point of the space, or none if there are more than ``most``."""
    axes: list[Sequence[Any]] = []
    for each in decisions.values():
        if isinstance(each, Options):
            axes.append(each.values)
        elif isinstance(each, Whole) and each.high - each.low < most:
            axes.append(range(each.low, int(each.high) + 1))
        else:
            return []
    if math.prod(map(len, axes)) > most:
        return []
    return [dict(zip(decisions, values, strict=True)) for values in itertools.product(*axes)]
