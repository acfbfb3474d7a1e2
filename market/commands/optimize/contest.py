"""The candidates of ``optimize``: scored for the search on common random numbers, and ranked."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from analytics.errors import InputError
from market.commands.optimize.candidates import (
    HINDSIGHT,
    PLAN,
    SearchProblem,
    evaluate_candidate,
    with_hard_world,
)
from market.commands.optimize.cases import CandidateCase, CandidateOutcome, Proposal
from market.experiments.campaigns import best_campaigns
from market.experiments.runner import CaseRunner
from market.experiments.space import PolicySpace, canonical, settings_of
from market.experiments.worlds import (
    free_variables,
    rule_variables,
)
from market.scenario.scenario import grows, load, moves, promises_of
from policies.search import REFUSED, Found, Point, Score, search

MOST_CANDIDATES = 150
_CANDIDATES_EACH = 25  # more for each variable of a market in steady state, whose cases are quick
_FAR, _FARTHER = (1 / 4, 1 / 2, 2, 4), (1 / 32, 1 / 8, 8, 32, 128)  # times a decision's value
_MOVED, _GROWN = (1 / 2, 2), (2, 4, 8, 16, 32)  # times the demand at the start
_CAMPAIGN_STEPS = 40  # of the run, at whose ends marketing can start and stop
_HARDEST = 4  # worlds, in which a robust search tries a candidate first
_FAILED_WORLD = 1e4  # times the size of the objective, so that no regret outweighs it
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Candidate:
    """A candidate with its outcome in each world, the unperturbed one first."""

    proposal: Proposal
    outcomes: list[CandidateOutcome]

    @property
    def settings(self) -> dict[str, object]:
        """The settings that it fixes; none if it is a named proposal."""
        return {} if isinstance(self.proposal, str) else self.proposal

    @property
    def identity(self) -> str:
        """A key that is equal for two candidates whose settings lead to the same policy."""
        base = self.outcomes[0]
        return canonical([base.get("policy"), base.get("score")])


class Contest:
    """Runs the search, and keeps every candidate that it tries.

    Args:
        worlds: The unperturbed world first. With more, the least worst regret is sought.
        choices: Further keys, each with the values to try.
        hard: The factors' values in a further world, in which the promises must be kept too.

    Attributes:
        best_scores: The best so far in each world.
        fixed: The keys of the variables that the scenario does not let it move.
        limit: How many candidates it may try.
        exhausted: Whether it reached that limit while it was still gaining.
        waived: The promises that no candidate keeps, and on which nothing is therefore spent.
    """

    def __init__(
        self,
        runner: CaseRunner,
        problem: SearchProblem,
        worlds: list[dict[str, float]],
        choices: Mapping[str, list[object]],
        customers: float,
        hard: dict[str, float],
    ) -> None:
        self.runner, self.problem, self.worlds, self.choices = runner, problem, worlds, choices
        self.customers, self._hard = customers, hard
        self.candidates: list[Candidate] = []
        self.best_scores = [-math.inf] * len(worlds)
        self.exhausted, self.waived = False, frozenset[str]()
        self._tried: dict[str, Candidate | None] = {}
        self._marketing: Point = {}
        world, variables = problem.world, []
        self.fixed: list[str] = []
        for variable in free_variables(world, problem.plan.policy):
            try:
                load(world, {variable.key: variable.value})
            except InputError:
                self.fixed.append(variable.key)
            else:
                variables += [variable] * (variable.key not in choices)
        if not any(key.startswith("rules.") for key in choices):
            variables += rule_variables(world, problem.plan.policy)
        self.space = PolicySpace(world, variables, choices)
        each = 0 if moves(world) or len(worlds) > 1 else _CANDIDATES_EACH
        self.limit = MOST_CANDIDATES + each * min(len(variables), 40)

    @property
    def count(self) -> int:
        """How many policies were tried. The best in hindsight is only a reference."""
        return len(self._tried) - 1

    def run(self) -> None:
        """Search the marketing, then the other decisions, and then the marketing again."""
        self._try([PLAN, HINDSIGHT])
        if self.problem.campaigns:
            found = self._best_marketing()
        if self.space.variables or self.choices:
            found = self._best_policy()
            self.exhausted = found.exhausted
            found = self._best_marketing() if self.problem.campaigns else found
        ended = [x.outcomes[0] for x in self.candidates if x.outcomes[0]["status"] == "ok"]
        # One that no candidate is shown to keep may still be kept on the longer run that confirms.
        self.waived = frozenset(
            name
            for name in found.waived
            if any(name not in each["misses"] for each in ended)
            or all(name in each["broken"] for each in ended)
        )
        self.candidates = [self._excused(each) for each in self.candidates]

    def _best_marketing(self) -> Found:
        """Search the campaigns with the leader's other decisions, and keep the best for later."""
        others, reference = self.leader.settings, self.best_scores

        def scores(points: list[Point]) -> list[Score]:
            return [_score(x, reference) for x in self._try_points([others | x for x in points])]

        edges = np.linspace(0, self.problem.world.run.horizon or 0.0, _CAMPAIGN_STEPS + 1)
        found = best_campaigns(self.problem.campaigns, edges, scores, self._marketing)
        self._marketing = found.point
        return found

    def _best_policy(self) -> Found:
        starts, reference = self._starts(), self.best_scores
        world, plan = self.problem.world, self.problem.plan.policy
        # Jumps cost many simulations, and are needed where a promise cuts across the way up.
        promised = bool(promises_of(world, world.actual, plan))
        exact = not self.candidates[0].outcomes[0].get("units", True)
        return search(
            self.space.decisions(starts),
            lambda points: [_score(each, reference) for each in self._try_points(points)],
            starts,
            self.limit,
            groups=[self.space.whole],
            moves=self.space.moves,
            jumps=len(self.worlds) == 1 and (promised or exact),
        )

    def _starts(self) -> list[Point]:
        """Try and return the starting points: theory's policies, and multiples of the best."""
        plan, hindsight = self.candidates[:2]
        starts = [self.point_of(each) for each in (plan.outcomes[0], *hindsight.outcomes)]
        starts = [*starts[:2], *starts[2:][:: max(len(starts) // 6, 1)]]
        world = self.problem.world
        demands = _GROWN if world.growth else _MOVED if moves(world) else ()
        starts += self.space.for_demands([1, *demands] if world.promises else demands)
        self._try_points(starts)
        centre = self.point_of(self.leader.outcomes[0])
        starts += self.space.prices_scanned(centre) if grows(world) else ()
        for factors in (_FAR, _FARTHER):
            starts += self.space.scaled(centre, factors)
            self._try_points(starts)
            if (base := self.leader.outcomes[0])["status"] == "ok" and not base["misses"]:
                break
        return starts

    def point_of(self, outcome: CandidateOutcome) -> Point:
        """Return the policy of an outcome as a point; the plan, if it has none."""
        point = self.space.point(self.problem.plan.policy)
        values = {**outcome.get("decisions", {}), **outcome.get("parameters", {})}
        return point | {x.key: values[x.key] for x in self.space.variables if x.key in values}

    def evaluate(
        self,
        proposals: list[Proposal],
        seed: int,
        customers: float,
        among: list[int] | None = None,
        final: bool = False,
    ) -> list[Candidate]:
        """Return the candidates' outcomes in every world, or in those numbered ``among``."""
        worlds = self.worlds if among is None else [self.worlds[at] for at in among]
        worlds = worlds + [self._hard] * bool(self._hard)
        cases: list[CandidateCase] = [
            {"proposal": each, "world": world, "customers": customers, "seed": seed, "final": final}
            for each in proposals
            for world in worlds
        ]
        title = f"Trying policies ({len(self._tried)} so far)"
        outcomes = self.runner.map(title, evaluate_candidate, self.problem, cases)
        candidates = []
        for at, proposal in enumerate(proposals):
            base, *others = outcomes[at * len(worlds) : (at + 1) * len(worlds)]
            if self._hard:
                base = with_hard_world(base, others.pop())
            candidates.append(self._excused(Candidate(proposal, [base, *others])))
        return candidates

    def _excused(self, candidate: Candidate) -> Candidate:
        """Return the candidate with the waived promises set apart from those that it must keep."""
        base, *others = candidate.outcomes
        if not self.waived or base["status"] != "ok":
            return candidate
        excused: CandidateOutcome = {
            **base,
            "waived": [each for each in base["broken"] if each in self.waived],
            "broken": [each for each in base["broken"] if each not in self.waived],
            "unclear": [each for each in base["unclear"] if each not in self.waived],
            "narrow": [each for each in base["narrow"] if each not in self.waived],
            "misses": {key: x for key, x in base["misses"].items() if key not in self.waived},
        }
        return Candidate(candidate.proposal, [excused, *others])

    def _try_points(self, points: list[Point]) -> list[Candidate | None]:
        return self._try([settings_of(self._marketing | each) or PLAN for each in points])

    def _try(self, proposals: list[Proposal]) -> list[Candidate | None]:
        """Return each proposal's candidate; None if it was dropped after the hardest worlds."""
        fresh = {key: each for each in proposals if (key := canonical(each)) not in self._tried}
        self._tried |= dict.fromkeys(fresh)
        chosen = self._screened(list(fresh.values()))
        for each in self.evaluate(chosen, self.problem.world.run.seed, self.customers):
            self._tried[canonical(each.proposal)] = each
            self.candidates.append(each)
        self.best_scores = best_by_world(self.candidates)
        return [self._tried[canonical(each)] for each in proposals]

    def _screened(self, proposals: list[Proposal]) -> list[Proposal]:
        """Return the proposals that beat the leader in its worst worlds, and so merit all worlds.

        Nothing is screened if there are few worlds, or if the leader misses a promise.
        """
        if not self.candidates or len(self.worlds) <= 2 * _HARDEST:
            return proposals
        if (leader := self.leader).outcomes[0].get("misses"):
            return proposals
        scores = [each.get("score", -math.inf) for each in leader.outcomes]
        served = [at for at, top in enumerate(self.best_scores) if at and top > -math.inf]
        among = [0, *sorted(served, key=lambda at: scores[at] - self.best_scores[at])[:_HARDEST]]
        screened = self.evaluate(proposals, self.problem.world.run.seed, self.customers, among)
        best = [self.best_scores[at] for at in among]
        return [each.proposal for each in screened if sort_key(each, best) < self.rank(leader)]

    def rank(self, candidate: Candidate) -> tuple[float, ...]:
        """Return `sort_key` by the best scores so far."""
        return sort_key(candidate, self.best_scores)

    @property
    def leader(self) -> Candidate:
        """The best candidate so far. The best in hindsight is none, since it differs by world."""
        return min((each for each in self.candidates if each.proposal != HINDSIGHT), key=self.rank)


def _score(candidate: Candidate | None, reference: list[float]) -> Score:
    """Return a candidate's score. Its regret in several worlds is measured from ``reference``."""
    if candidate is None or (base := candidate.outcomes[0])["status"] != "ok":
        return REFUSED
    _, loss = performance_key(candidate, reference)
    failed = sum(each["status"] != "ok" for each in candidate.outcomes)
    size = max((abs(each) for each in reference if each > -math.inf), default=0.0) or 1.0
    return Score(-loss - failed * _FAILED_WORLD * size, bool(base["doubt"]), base["misses"])


def best_by_world(candidates: list[Candidate]) -> list[float]:
    """Return the best score in each world."""
    return [
        max((each["score"] for each in outcomes if each["status"] == "ok"), default=-math.inf)
        for outcomes in zip(*(each.outcomes for each in candidates), strict=True)
    ]


def regrets(candidate: Candidate, best: list[float]) -> list[float]:
    """Return its regret in each world where any candidate is stable; infinite where it is not."""
    return [
        top - each["score"] if each["status"] == "ok" else math.inf
        for each, top in zip(candidate.outcomes, best, strict=True)
        if top > -math.inf
    ]


def sort_key(candidate: Candidate, best: list[float]) -> tuple[float, ...]:
    """Return a key that sorts the best candidate first.

    It compares overload, then the promises missed in the unperturbed world, then `performance_key`.
    """
    base = candidate.outcomes[0]
    if base["status"] != "ok":
        return (math.inf,)
    return bool(base["doubt"]), sum(base["misses"].values()), *performance_key(candidate, best)


def performance_key(candidate: Candidate, best: list[float]) -> tuple[float, float]:
    """Return the number of worlds in which it is overloaded, and its worst regret in the others.

    With a single world, the second is minus its score. Less is better.
    """
    base, found = candidate.outcomes[0], regrets(candidate, best)
    worst = max((each for each in found if each < math.inf), default=0.0)
    if len(candidate.outcomes) == 1:
        worst = -(base["score"] if base["exact_score"] is None else base["exact_score"])
    # A candidate must beat the plan by more than rounding error.
    margin = _ROUNDING * abs(base["score"]) * (candidate.proposal == PLAN)
    return found.count(math.inf), worst - margin
