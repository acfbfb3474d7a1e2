"""The moves that the search is offered from a schedule, which has too many steps to try singly.

A round measures what a little more and a little less of each decision does in each step. Steps
that lie some way apart are measured in one run. A linear program then combines the moves that keep
the promises and gain most. The search scores the result before it is believed.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy import sparse

from analytics.distributions import Floats
from analytics.estimation import t_quantile
from market.commands.plan.scoring import ScheduleScorer, Tried
from market.simulation.budget import GROUPS
from policies.solvers.schedule import Move, best_moves

_REPAIRS = 6
_TOWARDS_AMPLE = (1 / 16, 1 / 8, 1 / 4, 1 / 2)
_SLIGHT = 3e-3  # of the earnings: a gain after which moves of that size are not tried again
_PERCENT = 1.01  # one unit of a decision that is no whole number

Probe = tuple[int, list[range], int, list[int]]  # a variable, blocks of steps, a way, their units


@dataclass
class Corrector:
    """Proposes better schedules.

    Attributes:
        stable: For each variable and step, the least that carries no backlog on.
        ample: A schedule that keeps the promises, if one is known.
        rounds: How many more times it may measure.
        scale: The largest move, in multiples of the square root of a number of servers.
        blocks: If given, the run is cut into so many, and each moves as a whole.
    """

    scorer: ScheduleScorer
    stable: Floats
    ample: Floats | None
    rounds: int
    scale: float = 0.4
    blocks: int | None = None

    def __post_init__(self) -> None:
        self._problem, self._periods = (
            self.scorer.problem,
            len(self.scorer.problem.spec.period_ends),
        )
        self._size = 1.0  # larger moves have stopped gaining
        self._measured: tuple[Tried, list[Probe]] | None = None

    def proposals(self, base: Tried, size: float) -> Iterator[Tried]:
        """Yield schedules with moves of a ``size`` up to 1, until one of them beats ``base``."""
        probes = list(self._probes(base, self.scale * size))
        if size > self._size or not (self.rounds and probes) or self._has_settled(base, probes):
            return
        self._size, self._measured, self.rounds = size, (base, probes), self.rounds - 1
        if not (moves := self._measure(base, probes)):
            return
        # Effects that add up only roughly may spoil the whole. Then fewer moves are taken.
        safe = [each for each in moves if not self._builds_backlog(each, base)]
        gains = [each.gain for each in safe if each.gain > 0] or [0.0]
        surest = [each for each in safe if not 0 < each.gain < np.median(gains)]
        for chosen in (moves, safe, surest):
            yield (found := self._repaired(moves, self._take(chosen, base), base))
            if found.score.beats(base.score):
                return

    def _has_settled(self, base: Tried, probes: list[Probe]) -> bool:
        """Return whether the last round had moves as small as these, and gained little or none."""
        if self._measured is None:
            return False
        last, before = self._measured
        as_small = max(max(x[3]) for x in before) <= max(max(x[3]) for x in probes)
        sound = last.score.faults == base.score.faults
        return as_small and sound and base.earned - last.earned <= _SLIGHT * abs(last.earned)

    def _builds_backlog(self, move: Move, base: Tried) -> bool:
        place = move.variable, slice(move.steps.start, move.steps.stop)
        return move.direction < 0 and any(base.schedule[place] - move.reach < self.stable[place])

    def _repaired(self, moves: list[Move], found: Tried, base: Tried) -> Tried:
        """Mend a schedule's misses, with moves that go twice as far at each attempt.

        Where misses are left it goes back to ``base``. If that misses too, it goes towards ample
        servers, and only as far as it must.
        """
        sound = not base.score.misses
        for attempt in range(1 if sound else _REPAIRS):
            if found.score.overload > base.score.overload or not found.score.misses:
                return found
            repairs = [replace(x, gain=min(x.gain, 0.0), reach=x.reach << attempt) for x in moves]
            overstated = found.excess * np.where(found.excess > 0, 2**attempt, 1)
            mended = self._take(repairs, replace(found, excess=overstated))
            found = mended if mended.score.faults < found.score.faults else found
        if (safe := base.schedule if sound else self.ample) is None:
            return found
        shares = [] if sound else [(share, 0) for share in _TOWARDS_AMPLE]
        found = found if sound or found.score.faults < base.score.faults else base
        for share, beside in [*shares, (1.0, 0), (1.0, 1), (1.0, 2)]:
            if found.score.misses:
                found = self._moved_where_missed(found, safe, share, beside)
        return found

    def _moved_where_missed(self, found: Tried, other: Floats, share: float, beside: int) -> Tried:
        """Go a ``share`` of the way to ``other``, in the missed periods and so many beside them."""
        missed = (found.excess > 0).reshape(-1, self._periods).any(axis=0)
        near = np.convolve(missed, np.ones(2 * beside + 1))[beside:][: self._periods] > 0
        return self.scorer.tried([self._problem.towards(found.schedule, other, share, near)])[0]

    def _take(self, moves: list[Move], base: Tried) -> Tried:
        """Return the result of the best combination of moves."""
        problem, schedule = self._problem, base.schedule.copy()
        if not moves or len(base.excess) != moves[0].effects.shape[1]:
            return base
        costs = np.array([problem.change_cost * (x.role == "servers") for x in problem.variables])
        taken = best_moves(moves, base.excess, schedule, costs, self._stake(moves, base))
        for move, units in zip(moves, taken, strict=True):
            self._shift(schedule, move.variable, move.steps, move.direction * units)
        return self.scorer.tried([schedule])[0]

    def _stake(self, moves: list[Move], base: Tried) -> float:
        """Return the size of a period's earnings, or of what the decisions cost in it."""
        steps, sizes = len(self._problem.edges) - 1, [abs(base.earned) / self._periods]
        for move in moves:
            units = base.schedule[move.variable, move.steps.start]
            units = units if self._problem.variables[move.variable].whole else 100
            sizes.append(abs(move.gain) * units * steps / len(move.steps) / self._periods)
        return max(sizes[0], float(np.median(sizes))) or 1.0

    def _shift(self, schedule: Floats, variable: int, steps: range, units: int) -> None:
        problem, part = self._problem, (variable, slice(steps.start, steps.stop))
        whole = problem.variables[variable].whole
        moved = schedule[part] + units if whole else schedule[part] * _PERCENT**units
        schedule[part] = np.clip(moved, problem.least[part], problem.most[part])

    def _probes(self, base: Tried, scale: float) -> Iterator[Probe]:
        problem, apart = self._problem, self._apart
        for at, (variable, row) in enumerate(zip(problem.variables, base.schedule, strict=False)):
            if variable.role == "marketing":  # which has a search of its own
                continue
            blocks = self._blocks(row, variable.role == "servers")
            for together in filter(None, (blocks[first::apart] for first in range(apart))):
                for direction, bound in ((1, problem.most[at]), (-1, problem.least[at])):
                    units = []
                    for block in together:
                        room = np.max((bound[block] - row[block]) * direction)
                        root = math.sqrt(row[block].mean()) if variable.whole else 10
                        reach = max(round(scale * root), 1) * (room > 0)
                        units.append(int(min(reach, room) if variable.whole else reach))
                    if any(units):
                        yield at, together, direction, units

    def _blocks(self, row: Floats, hired: bool) -> list[range]:
        """Return the steps that move together: at least a period's, since that is what is seen."""
        problem, steps = self._problem, len(row)
        starts = problem.edges[:-1] + 1e-9 * problem.spec.horizon
        label: np.ndarray = np.searchsorted(problem.spec.period_ends, starts)
        if problem.change_cost and not hired:
            label = row
        elif self.blocks:
            label = np.arange(steps) * self.blocks // steps
        cuts = [0, *(np.flatnonzero(np.diff(label)) + 1).tolist(), steps]
        return [range(*pair) for pair in pairwise(cuts)]

    @property
    def _apart(self) -> int:
        """How many blocks apart two moves must be, for the first to have had most of its effect."""
        spec = self._problem.spec
        lag = max(spec.lags.values(), default=0) / max(self._problem.edges[1], spec.period)
        return self.blocks or int(np.clip(2 + math.ceil(2 * lag), 3, 8))

    def _measure(self, base: Tried, probes: list[Probe]) -> list[Move]:
        """Return the moves that can be taken. Differences need fewer replications than levels."""
        schedules = [base.schedule]
        for variable, blocks, direction, units in probes:
            schedules.append(base.schedule.copy())
            for block, count in zip(blocks, units, strict=True):
                self._shift(schedules[-1], variable, block, direction * count)
        base, *others = self.scorer.quicker().as_they_are(schedules)
        moves: dict[tuple[int, range, int], Move] = {}
        for probe, found in zip(probes, others, strict=True):
            judged = found.outcome["status"] == base.outcome["status"] == "ok"
            if judged and len(found.excess) == len(base.excess):
                for move in self._moves(base, found, probe):
                    other = moves.get((move.variable, move.steps, -move.direction))
                    moves[move.variable, move.steps, move.direction] = _concave(move, other)
        return list(moves.values())

    def _moves(self, base: Tried, found: Tried, probe: Probe) -> Iterator[Move]:
        """Yield what each block of a probe did, from a step before it until that of the next."""
        problem, spec, (variable, blocks, way, units) = self._problem, self._problem.spec, probe
        before = max(problem.edges[1], spec.period)
        starts = [problem.edges[each.start] - before for each in blocks[1:]]
        owners = np.searchsorted(starts, spec.period_middles)
        gains = np.subtract(found.outcome["earned"], base.outcome["earned"])
        # Of the many moves that are measured, few may seem to gain by chance.
        doubt = t_quantile(GROUPS, 0.3 / max(len(blocks) * self._apart, 2))
        effects = (found.excess - base.excess).reshape(-1, self._periods)
        overloads = found.score.overload > base.score.overload  # at the end of the run
        for at, (block, count) in enumerate(zip(blocks, units, strict=True)):
            if count and not (overloads and at == len(blocks) - 1):
                gain = gains[:, owners == at].sum(axis=1)
                sure = gain.mean() - doubt * gain.std(ddof=1) / math.sqrt(GROUPS)
                own = sparse.csr_array((effects * (owners == at)).reshape(1, -1) / count)
                yield Move(variable, block, way, count, float(sure) / count, own)


def _concave(move: Move, opposite: Move | None) -> Move:
    """Return a move that gains nothing and mends nothing when it is taken with its opposite."""
    if opposite is None:
        return move
    effects = move.effects.maximum(-opposite.effects)
    return replace(move, gain=min(move.gain, -opposite.gain), effects=effects)
