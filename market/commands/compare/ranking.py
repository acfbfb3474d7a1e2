"""Which case wins: as planned, by paired replications; under stress, by paired worlds."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.stats import binomtest

from analytics.distributions import Floats
from analytics.estimation import CONFIDENCE, Estimate, negated, paired_difference
from market.commands.compare.in_worlds import InWorld
from market.commands.compare.simulated import OVERLOADED, UNUSABLE, CaseRun

_ROUNDING = 1e-9  # of a figure, below which two cases are equal


def difference(run: CaseRun, other: CaseRun, metric: str) -> Estimate | None:
    """Return a metric in one case less the same in another; None if either has no figure."""
    if not all(metric in each.get("sums", {}) for each in (run, other)):
        return None
    found = paired_difference(*(np.array(each["sums"][metric]) for each in (run, other)))
    if math.isnan(found["mean"]):
        return None
    rounding = _ROUNDING * abs(run["metrics"][metric]["mean"])
    if max(abs(found["ci_low"]), abs(found["ci_high"])) <= rounding:
        return {"mean": 0.0, "ci_low": 0.0, "ci_high": 0.0}
    return found


@dataclass(frozen=True)
class Verdict:
    """The cases that contend, by their numbers and with the leader first, and whether it wins."""

    order: list[int]
    decided: bool
    rival: int | None  # the best of the contenders that the leader does not beat, else the next

    @property
    def best(self) -> int | None:
        return self.order[0] if self.decided else None


def _verdict(order: list[int], beats: Callable[[int, int], bool]) -> Verdict:
    unbeaten = [other for other in order[1:] if not beats(order[0], other)]
    return Verdict(order, bool(order) and not unbeaten, next(iter(unbeaten + order[1:]), None))


@dataclass(frozen=True)
class AsPlanned:
    """The cases' runs on the same customers."""

    runs: Sequence[CaseRun]
    objective: str
    minimises: bool

    def gain(self, case: int, over: int) -> Estimate | None:
        """Return by how much one case is better than another in the objective."""
        found = difference(self.runs[case], self.runs[over], self.objective)
        return negated(found) if found and found["mean"] and self.minimises else found

    def score(self, case: int) -> float:
        """Return the objective with the sign that makes more better; minus infinity if none."""
        entry = self.runs[case].get("metrics", {}).get(self.objective)
        if entry is None or math.isnan(entry["mean"]):
            return -math.inf
        return -entry["mean"] if self.minimises else entry["mean"]

    @cached_property
    def contenders(self) -> list[int]:
        """The cases of the best grade that any has, the best first. None lacks a figure."""
        known = [at for at in range(len(self.runs)) if self.score(at) > -math.inf]
        grade = min((self.runs[at]["grade"] for at in known), default=UNUSABLE)
        alike = [at for at in known if self.runs[at]["grade"] == grade]
        return sorted(alike, key=lambda at: -self.score(at))

    def verdict(self, widening: float = 1.0) -> Verdict:
        """The leader wins if its gain over each contender has an interval, so wide, above zero."""

        def beats(case: int, other: int) -> bool:
            gain = self.gain(case, other)
            assert gain is not None
            return gain["mean"] > widening * (gain["mean"] - gain["ci_low"])

        return _verdict(self.contenders, beats)


class UnderStress:
    """The cases' outcomes in the same worlds. Its tables have a row a world and a column a case.

    In one world, a case with no fault is better than one that breaks a promise or runs out of cash,
    and that is better than one that is overloaded. Among equals in that, the objective decides.
    """

    def __init__(self, worlds: Sequence[Sequence[InWorld]]) -> None:
        self.grades = np.array([[case["grade"] for case in world] for world in worlds])
        self.scores = np.array([[case["score"] for case in world] for world in worlds])

    def _best(self, cases: Sequence[int]) -> tuple[np.ndarray, Floats]:
        """Return which of some cases are the best in each world, and the score that they have."""
        grades, scores = self.grades[:, cases], self.scores[:, cases]
        eligible = grades == grades.min(axis=1, keepdims=True)
        top = np.where(eligible, scores, -np.inf).max(axis=1, keepdims=True)
        return eligible & np.isclose(scores, top, rtol=_ROUNDING, atol=0), top

    @cached_property
    def share_best(self) -> list[float]:
        """The share of the worlds in which each case is the best. Equals share a world."""
        best, _ = self._best(range(self.scores.shape[1]))
        return (best / best.sum(axis=1, keepdims=True)).mean(axis=0).tolist()

    @cached_property
    def mean_regret(self) -> list[float | None]:
        """What each case is behind the best of each world, over the worlds where it has figures."""
        _, top = self._best(range(self.scores.shape[1]))
        return [
            float(np.maximum(top[known, 0] - own[known], 0).mean()) if known.any() else None
            for own in self.scores.T
            for known in [np.isfinite(own)]
        ]

    def gain(self, case: int, over: int) -> Estimate | None:
        """Return the mean gain of one case over another, in the worlds where both have figures."""
        pairs = self.scores[:, [case, over]]
        pairs = pairs[np.isfinite(pairs).all(axis=1)]
        if len(pairs) < 2:
            return None
        return paired_difference(*(np.column_stack([own, np.ones(len(own))]) for own in pairs.T))

    def wins(self, case: int, other: int) -> tuple[int, int]:
        """Return in how many worlds one case is the better of two, and in how many the worse."""
        ours, theirs = self._best([case, other])[0].T
        return int((ours & ~theirs).sum()), int((theirs & ~ours).sum())

    def _beats(self, case: int, other: int) -> bool:
        """It must be ahead in more worlds and on average, and in one of the two beyond chance.

        On average, fewer overloaded worlds count for more than any gain.
        """
        (won, lost), gain = self.wins(case, other), self.gain(case, other)
        ours, theirs = (self.grades[:, [case, other]] == OVERLOADED).sum(axis=0)
        on_average = ours < theirs or (ours == theirs and gain is not None and gain["mean"] > 0)
        if won <= lost or not on_average:
            return False
        oftener = binomtest(won, won + lost).pvalue < 1 - CONFIDENCE
        return bool(oftener or (gain is not None and gain["ci_low"] > 0))

    def verdict(self, contenders: Sequence[int]) -> Verdict:
        """The leader is the contender that beats most others; of those, the one best most often."""

        def standing(case: int) -> tuple[int, float]:
            return sum(self._beats(case, other) for other in contenders), self.share_best[case]

        return _verdict(sorted(contenders, key=standing, reverse=True), self._beats)
