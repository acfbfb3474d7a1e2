"""The best admission policy outside the paper's model, by a search that starts from the paper's."""

from collections.abc import Collection

import numpy as np

from analytics.theory.admission import AdmissionMarket, AdmissionPolicy, speed_levels
from analytics.theory.admission.irregular import Habits, evaluate_irregular
from analytics.theory.birth_death import padded
from policies.search import Point, Score, Whole, search

_LEVELS_IN_ALL = 20_000  # the budget: the limits of all the policies that are evaluated
_QUICK_POLICIES = 4
_FIRST_LIMIT = 100  # for customers who give up, if the paper's is higher


def adjust(
    market: AdmissionMarket,
    habits: Habits,
    papers: AdmissionPolicy,
    held: Collection[str],
    quick: bool = False,
) -> AdmissionPolicy:
    """Return the best limit, and the best number present from which to use each faster speed.

    ``papers`` is the optimum of the paper's model. The search starts there, keeps the decisions
    named in ``held``, and returns it unchanged if the chain is too large. If ``quick``, the search
    takes only its first steps.
    """
    limit, longest = papers.admit_below, habits.longest_limit(market)
    if habits.patience < np.inf and "admit_below" not in held:
        limit = min(limit, _FIRST_LIMIT, longest)
    if not 1 <= limit <= longest:
        return papers
    most = min(longest, 2 * int(limit) + 20)
    levels = padded(speed_levels(market, papers.speeds), int(limit))
    faster = () if "speeds" in held else range(1, len(market.service_rates))
    steps = [f"level {at}" for at in faster]
    start = {name: 1 + int((levels < at).sum()) for at, name in enumerate(steps, 1)}
    decisions = dict.fromkeys(steps, Whole(1, most + 1))
    if "admit_below" not in held:
        start["limit"], decisions["limit"] = int(limit), Whole(1, most)

    def policy(point: Point) -> AdmissionPolicy:
        size = point.get("limit", int(limit))
        if "speeds" in held:
            return AdmissionPolicy(size, papers.speeds)
        chosen = (sum(point[name] <= at + 1 for name in steps) for at in range(size))
        return AdmissionPolicy(size, tuple(market.service_rates[level] for level in chosen))

    def scores(points: list[Point]) -> list[Score]:
        return [Score(evaluate_irregular(market, policy(each), habits).profit) for each in points]

    if not decisions:
        return papers
    starts = [start, start | dict.fromkeys(steps, 1)]
    budget = _QUICK_POLICIES if quick else _LEVELS_IN_ALL // most
    return policy(search(decisions, scores, starts, budget, groups=[decisions], jumps=False).point)
