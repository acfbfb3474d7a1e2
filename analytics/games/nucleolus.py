"""The least core and the nucleolus, by linear programs over every coalition."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import linprog

from analytics.distributions import Floats
from analytics.games.game import TOLERANCE, CostGame

HIGHS_OPTIONS = {
    "primal_feasibility_tolerance": 1e-10,
    "dual_feasibility_tolerance": 1e-10,
    "presolve": False,
}
_ZERO = 1e-8
_ROWS_PER_ROUND = 200


@dataclass(frozen=True)
class LeastCore:
    """Shares that make the largest saving from leaving as small as it can be.

    Attributes:
        saving: That saving. It is negative if every coalition can be made to lose by leaving.
        shares: One set of shares that reaches it.
        core_empty: Whether the saving is positive, beyond rounding.
    """

    saving: float
    shares: tuple[float, ...]
    core_empty: bool


def least_core(game: CostGame) -> LeastCore:
    """Return the least core, which also settles whether the core is empty."""
    shares = next(_stages(game), game.alone_costs)
    savings = (game.coalitions @ shares - game.costs)[1:-1]
    saving = float(savings.max()) if savings.size else 0.0
    return LeastCore(saving, tuple(shares.tolist()), saving > TOLERANCE * abs(game.total))


def nucleolus(game: CostGame) -> Floats:
    """Return the shares that minimise the largest saving from leaving, then the next, and so on.

    They are in the core whenever it is not empty. No share is capped at the player's cost alone,
    so strictly this is the prenucleolus. It exists even if sharing costs more than standing
    alone, always lies in the least core, and is the nucleolus when the core is not empty.
    """
    return [game.alone_costs, *_stages(game)][-1]


def _stages(game: CostGame) -> Iterator[Floats]:
    """Yield the shares after each linear program of the sequence.

    A coalition with a positive dual price is tight in every optimum, so its payment is settled.
    Later stages move only in directions that keep the settled payments, and each stage loses at
    least one direction.
    """
    members, costs = game.coalitions[1:-1].astype(float), game.costs[1:-1]
    shares = game.alone_costs + (game.total - game.alone_costs.sum()) / game.players
    directions = null_space(np.ones((1, game.players)))
    while directions.shape[1]:
        effects = members @ directions
        unsettled = np.abs(effects).max(axis=1) > _ZERO
        members, costs, effects = members[unsettled], costs[unsettled], effects[unsettled]
        step, tight = _lower_largest(members @ shares - costs, effects)
        shares = shares + directions @ step
        directions = directions @ null_space(effects[tight], rcond=_ZERO)
        yield shares


def _lower_largest(savings: Floats, effects: Floats) -> tuple[Floats, np.ndarray]:
    """Minimise the largest of ``savings + effects @ step``; return the step and the tight rows.

    Few rows matter, so they are added as they are violated. The first and last rows are
    complements of each other, as are all rows equally far from the two ends; adding rows in
    such pairs keeps every program bounded.
    """
    scale = np.abs(savings).max() or 1.0
    savings = savings / scale
    objective = np.append(np.zeros(effects.shape[1]), 1)
    used = np.zeros(len(savings), dtype=bool)
    violations = savings - savings.min() + 1
    while True:
        worst = np.argsort(-violations)[:_ROWS_PER_ROUND]
        used[worst] = used[-1 - worst] = True
        rows = np.flatnonzero(used)
        matrix = np.column_stack([effects[rows], -np.ones(len(rows))])
        best = linprog(
            objective, matrix, -savings[rows], bounds=(None, None), options=HIGHS_OPTIONS
        )
        violations = np.where(used, -np.inf, savings + effects @ best.x[:-1] - best.fun)
        if violations.max() <= 1e-12:
            return scale * best.x[:-1], rows[best.ineqlin.marginals < -_ZERO]
