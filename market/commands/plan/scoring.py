"""The scorer of a plan's searches. Every schedule meets the same customers."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import ndtri

from analytics.distributions import Floats
from market.commands.plan.by_theory import Theory
from market.commands.plan.problem import PlanProblem
from market.commands.plan.simulated import ScheduleCase, ScheduleOutcome, try_schedule
from market.experiments.runner import CaseRunner
from market.simulation.budget import GROUPS
from policies.search_space import REFUSED, Score, best_of

CONFIRMATION = 4  # times the replications of the search
_MISS_CHANCE = 0.2  # that some period of the confirmation misses a promise that the search kept
# Of the way from a limit to perfect service. A period with few customers has a large error, and
# with a wider margin it would count as missed whatever the plan.
_WIDEST = 0.8
_NEAR = 0.02  # of a limit: how near to the least possible miss is near enough


@dataclass(frozen=True)
class Tried:
    """A judged schedule.

    Attributes:
        excess: By what share each promise is missed in each period, its margin included.
        earned: In all, less the cost of changes.
        short_of_cash: Further misses, where the cash is to be kept.
    """

    schedule: Floats
    outcome: ScheduleOutcome
    excess: Floats
    earned: float
    short_of_cash: Mapping[str, float] = field(default_factory=dict)

    @property
    def score(self) -> Score:
        """Its score, in which each period of each promise is a promise of its own."""
        if self.outcome["status"] != "ok":
            return REFUSED
        misses = {str(at): self.excess.item(at) for at in np.flatnonzero(self.excess > 0)}
        return Score(self.earned, self.outcome["backlog"], {**misses, **self.short_of_cash})


def best_tried(tried: Iterable[Tried]) -> Tried:
    """Return the best of some schedules; of equals, the first."""
    return best_of(tried, lambda each: each.score)


def _waived(hopeless: np.ndarray, periods: int) -> np.ndarray:
    """Return the ``hopeless`` places, and every place of a promise that is so in most periods."""
    return hopeless | (2 * hopeless.sum(axis=1, keepdims=True) > periods)


@dataclass
class ScheduleScorer:
    """Judges schedules on one seed.

    Attributes:
        exact: Whether to use the forward equations in place of simulation.
        cautious: Whether promises are kept with a margin for the error of the simulation.
        allowed: By how much a promise may be missed in a period, by its place in ``excess``.
        widened: What is added to the margin at such a place, after fresh customers cast doubt.
        keeps_cash: Whether running out of cash counts as a missed promise.
    """

    problem: PlanProblem
    theory: Theory
    runner: CaseRunner
    seed: int
    replications: int
    exact: bool
    cautious: bool = True
    allowed: dict[int, float] = field(default_factory=dict)
    widened: dict[int, float] = field(default_factory=dict)
    keeps_cash: bool = False

    def quicker(self) -> "ScheduleScorer":
        """Return a scorer with a quarter of the replications, which is enough to compare with."""
        fewer = GROUPS * math.ceil(self.replications / GROUPS / 4)
        return self if self.exact else replace(self, replications=fewer)

    def tried(self, schedules: Iterable[Floats], constant: bool = False) -> list[Tried]:
        """Judge schedules within the limits, with the decisions that follow from them."""
        feasible = map(self.problem.feasible, schedules)
        return self.as_they_are([self.theory.with_followers(each, constant) for each in feasible])

    def as_they_are(self, schedules: list[Floats]) -> list[Tried]:
        """Judge schedules that have all their rows."""
        cases: list[ScheduleCase] = [
            {
                "schedule": each.tolist(),
                "seed": self.seed,
                "replications": self.replications,
                "method": "exact" if self.exact else "simulation",
            }
            for each in schedules
        ]
        outcomes = self.runner.map("Trying schedules", try_schedule, self.problem, cases)
        return [self.judged(*pair) for pair in zip(schedules, outcomes, strict=True)]

    def judged(self, schedule: Floats, outcome: ScheduleOutcome) -> Tried:
        """Judge a schedule whose outcome is known."""
        if outcome["status"] != "ok":
            return Tried(schedule, outcome, np.zeros(0), -math.inf)
        excess, errors = np.ravel(outcome["excess"]), np.ravel(outcome["errors"])
        deviations = -ndtri(_MISS_CHANCE / max(len(excess), 1)) * math.sqrt(1 + 1 / CONFIRMATION)
        margin = deviations * errors + [self.widened.get(at, 0.0) for at in range(len(excess))]
        room = np.repeat(outcome["room"], len(self.problem.spec.period_ends))
        excess += self.cautious * np.minimum(margin, _WIDEST * room)
        excess -= [self.allowed.get(at, 0.0) for at in range(len(excess))]
        earned = np.sum(outcome["earned"]) / GROUPS - self.problem.cost_of_changes(schedule)
        short = outcome["short_of_cash"] if self.keeps_cash else {}
        return Tried(schedule, outcome, np.maximum(excess, -1.0), float(earned), short)

    def excuse(self, start: Tried, ample: Tried, limited: np.ndarray) -> None:
        """Allow the misses that even ``ample`` servers leave, so that nothing is bought for them.

        Where the servers are ``limited``, such as until recruits can come, more would help. The
        promise is then to be missed by as little as it can be. Elsewhere it is waived.
        """
        if len(ample.excess) != len(start.excess):
            return
        # A promise that ample servers make worse, such as one on utilization, is not judged so.
        least = np.where(ample.excess <= start.excess + 5 * _NEAR, ample.excess, 0.0)
        least = least.reshape(-1, len(limited))
        hopeless = (least > 0) & (np.array(ample.outcome["excess"]) > 0) & ~limited
        waived = _waived(hopeless, int((~limited).sum()))
        allowed = np.where(waived, np.inf, (least + _NEAR) * (least > 0)).ravel()
        self.allowed |= {at: allowed.item(at) for at in np.flatnonzero(allowed).tolist()}

    def relax(self, places: Iterable[int], tried: Iterable[Tried]) -> None:
        """Ask less at the ``places`` in ``excess`` where a search found no way to keep a promise.

        If only the margin was out of reach, the margin shrinks. Otherwise the promise is waived.
        """
        stable = [each for each in tried if not each.score.overload]
        for at in places:
            near = [x.excess[at] for x in stable if np.ravel(x.outcome["excess"])[at] <= 0]
            least = min(near, default=math.inf)
            self.allowed[at] = self.allowed.get(at, 0.0) + (least if least > 0 else math.inf)
        periods = len(self.problem.spec.period_ends)
        allowed = [self.allowed.get(at, 0.0) for at in range(len(stable[0].excess))]
        waived = _waived(np.isinf(allowed).reshape(-1, periods), periods)
        self.allowed |= dict.fromkeys(np.flatnonzero(waived).tolist(), math.inf)
