"""The methods behind a schedule: dynamic programming, an integer program, and backlog rules."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from analytics.distributions import Floats

_PENALTY = 1000.0  # for missing a promise by its whole limit, in multiples of a period's stake
_PEAKS = 2  # that are tried at a time


def best_path(values: Floats, earnings: Floats, cost: float, per_unit: bool) -> Floats:
    """Return the value for each step that earns most, less the cost of its changes.

    This is dynamic programming over the steps. The first value costs nothing to set.

    Args:
        values: The values that the decision may take.
        earnings: A row for each step and a column for each value; minus infinity if not allowed.
        cost: The cost of a change.
        per_unit: Whether that cost is for each unit of the change.
    """
    gaps = np.abs(np.subtract.outer(values, values))
    moving = cost * (gaps if per_unit else gaps > 0)
    total, came_from = earnings[0], []
    for row in earnings[1:]:
        options = total - moving
        came_from.append(options.argmax(axis=1))
        total = options.max(axis=1) + row
    path = [int(total.argmax())]
    for before in reversed(came_from):
        path.append(int(before[path[-1]]))
    return values[path[::-1]]


@dataclass(frozen=True)
class Move:
    """A change of one decision in some consecutive steps, and what each unit of it does.

    Attributes:
        variable: The decision's row in a schedule.
        direction: 1 or -1.
        reach: The most units that it may take.
        effects: On each promise's excess in each period, as one row.
    """

    variable: int
    steps: range
    direction: int
    reach: int
    gain: float
    effects: sparse.csr_array


def best_moves(
    moves: Sequence[Move], excess: Floats, schedule: Floats, unit_costs: Floats, stake: float
) -> list[int]:
    """Return how many units of each move to take, by a mixed-integer linear program.

    It first brings each ``excess`` to zero or as near as it can, and then gains the most.

    Args:
        moves: Those that can be taken.
        excess: By what share each promise is missed in each period.
        schedule: The decisions now, with a column for each step.
        unit_costs: For each decision, the cost of each unit of change between two steps.
        stake: The size of a period's earnings and costs.
    """
    count, steps = len(moves), schedule.shape[1]
    effects = sparse.vstack([each.effects for each in moves]).T.tocsr()
    reach = np.array([each.reach for each in moves])
    binding = np.flatnonzero(excess + effects.maximum(0) @ reach > 0)
    costly = np.flatnonzero(unit_costs).tolist()
    shifts = sparse.lil_array((len(costly) * (steps - 1), count))
    for at, move in enumerate(moves):
        if move.variable in costly:
            first = costly.index(move.variable) * (steps - 1)
            if move.steps.start:
                shifts[first + move.steps.start - 1, at] = move.direction
            if move.steps.stop < steps:
                shifts[first + move.steps.stop - 1, at] = -move.direction
    jumps = np.diff(schedule[costly], axis=1).ravel()
    # The unknowns are the moves, what is still missed, and the size of each jump.
    missed, sizes = sparse.eye_array(len(binding)), sparse.eye_array(len(jumps))
    rows = [[effects[binding], -missed, None], [shifts, None, -sizes], [-shifts, None, -sizes]]
    losses = np.concatenate(
        [
            [1e-9 * stake - each.gain for each in moves],
            np.full(len(binding), _PENALTY * stake),
            np.repeat(unit_costs[costly], steps - 1),
        ]
    )
    others = len(losses) - count
    limits = np.concatenate([-excess[binding], -jumps, jumps])
    found = milp(
        losses / stake * 1000,
        integrality=np.append(np.ones(count), np.zeros(others)),
        bounds=Bounds(0, np.append(reach, np.full(others, np.inf))),
        constraints=LinearConstraint(sparse.block_array(rows), ub=limits) if others else None,
        options={"node_limit": 30, "mip_rel_gap": 0.0},
    )
    return [0] * count if found.x is None else np.round(found.x[:count]).astype(int).tolist()


def with_peaks_cut(servers: Floats) -> Iterator[Floats]:
    """Yield schedules with one of the highest peaks lowered, which may pay despite a backlog.

    Each peak is lowered in two ways: to the higher level beside it, and to its mean with the level
    that follows.
    """
    starts = np.flatnonzero(np.diff(servers, prepend=-1))
    levels, ends = servers[starts], np.append(starts[1:], len(servers))
    beside = np.maximum(np.append(0, levels[:-1]), np.append(levels[1:], 0))
    peaks = np.flatnonzero(levels[:-1] > beside[:-1])  # a backlog in the last would never clear
    for at in peaks[np.argsort(beside[peaks] - levels[peaks], kind="stable")][:_PEAKS]:
        cut, spread, both = servers.copy(), servers.copy(), slice(starts[at], ends[at + 1])
        cut[starts[at] : ends[at]] = beside[at]
        spread[both] = np.floor(servers[both].mean())
        yield from (cut, spread)


def caught_up(servers: Floats, needed: Floats, most: Floats, lengths: Floats) -> Floats:
    """Return the schedule with servers added to work off its backlogs as soon as ``most`` allows.

    ``needed`` is how many servers each step's own work takes, and ``lengths`` how long each lasts.
    """
    servers, backlog = np.minimum(servers, most), 0.0
    for at, length in enumerate(lengths):
        servers[at] = min(servers[at] + round(backlog / length), most[at])
        backlog = max(backlog + (needed[at] - servers[at]) * length, 0.0)
    return servers
