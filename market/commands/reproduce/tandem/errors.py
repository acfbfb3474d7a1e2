"""The tandem paper's formulas: those that hold, and the two that do not."""

import math
from dataclasses import replace

import numpy as np
from scipy.optimize import bisect

from analytics.theory.tandem import flow
from market.commands.reproduce.checks import Correction
from market.commands.reproduce.study import Study
from market.commands.reproduce.tandem.chain import (
    matrix_geometric_flow,
    second_queue,
    stationary_law,
)
from market.commands.reproduce.tandem.rules import BASE, NAMES, estimate, paper_market, simulate
from policies.solvers.tandem import solve

_UNEQUAL = replace(BASE, second_rate=2)


def formulas(study: Study) -> None:
    """(26), (38) to (40) and Proposition 2, and the paper's method beside ours."""
    study.assume(
        "The closed forms are tried at stage rates 1 and 2, value 30 and switching cost 10."
    )
    _batch_one(study)
    _stray_factor(study)
    _two_methods(study)


def _batch_one(study: Study) -> None:
    market = _UNEQUAL
    value, cost, wait = market.value, market.switching_cost, market.waiting_cost
    both, product = market.first_rate + market.second_rate, market.first_rate * market.second_rate
    root = math.sqrt((both**2 / product - 1) * (wait * both * (value - cost) - wait**2))
    price = value - (wait + root) / both
    stake = value - price
    profit = (wait * both - product * stake) / (wait - both * stake) * (price - cost)
    plan = solve(market, batch=1)
    study.check("(38)", "The best price with batch 1", price, plan.price, 1e-5)
    study.check("(40)", "Its profit", profit, plan.performance.profit, 1e-6)
    simulate(study, "batch 1, stage rates 1 and 2", market, ["profit", "sojourn"], "exact", batch=1)

    def pays(value: float) -> int:
        return -1 if solve(replace(market, value=value), batch=1).reason else 1

    reason = (
        "(39) only makes the root in (38) real. A customer needs two services even in an empty "
        "system, so batch 1 pays when V > C_S + C_W(1/μ₁ + 1/μ₂)."
    )
    least = bisect(pays, cost, value, xtol=1e-6)
    alone = matrix_geometric_flow(market, "exact", 1, 2e-6 * market.capacity).sojourn
    correction = Correction(cost + wait * alone, reason)
    study.check(
        "(39)", "The least value at which batch 1 pays", cost + wait / both, least, 1e-4, correction
    )

    best = {
        (regime, cost): solve(paper_market(30, cost), regime=regime).batch
        for regime in NAMES
        for cost in (0.99, 1.01)
    }
    exactly = best["limited", 0.99] == best["exact", 0.99] == 1 < best["limited", 1.01]
    study.claim(
        "Proposition 2",
        "Batch 1 is best up to switching cost 1; for N-Limited, no further",
        exactly,
    )


def _stray_factor(study: Study) -> None:
    batch, rate = 5, 0.4
    law, waiting = stationary_law(BASE, "limited", batch, rate), second_queue(batch)
    weighted = np.linalg.solve(np.eye(2 * batch) - law.rate_matrix.T, law.above)  # Σ n Pₙ
    printed = float(law.mean_level + (law.floor + weighted) @ waiting) / rate
    seen = estimate(study, "sojourn", "limited", batch=batch, join_rate=rate)
    reason = "(26) weights the second queue by n, the length of the first. The factor is a stray."
    correction = Correction(flow(BASE, "limited", batch, rate).sojourn, reason)
    quantity = "Sojourn under N-Limited with batch 5 and join rate 0.4"
    study.check_simulated("(26)", quantity, printed, seen, correction)


def _two_methods(study: Study) -> None:
    rows, gaps = [], []
    for regime, name in NAMES.items():
        for batch, load in ((2, 0.3), (5, 0.8), (14, 0.99)):
            case = _UNEQUAL, regime, batch, load * _UNEQUAL.capacity
            theirs, ours = matrix_geometric_flow(*case).sojourn, flow(*case).sojourn
            gaps.append(abs(ours / theirs - 1))
            rows.append(
                {
                    "Regime": name,
                    "Batch": batch,
                    "Load": load,
                    "Matrix-geometric": theirs,
                    "Ours": ours,
                }
            )
    note = "The paper solves the chain with a rate matrix, and we with its characteristic roots."
    study.table("The mean sojourn by two methods", rows, note)
    study.claim("Section 3", "The matrix-geometric method gives our sojourns", max(gaps) < 1e-8)
