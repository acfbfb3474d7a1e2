"""The benchmark against which a plan's regret is measured: the best policy in hindsight."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Literal

from analytics.errors import InputError
from market.base import limits
from market.commands.stress.evaluator import Evaluator
from market.experiments.space import PolicySpace, canonical, solved
from market.experiments.worlds import (
    actual_world,
    free_variables,
    hindsight_policy,
    with_response,
)
from market.kinds.variables import DecisionVariable
from market.scenario.policy import opening_plan
from market.scenario.scenario import load, moves
from market.simulation.evaluation import evaluate
from market.simulation.outcome import Outcome
from policies.adaptive.state import Policy
from policies.search import REFUSED, Point, Score, search

_SEARCH_SEED = 0x5EED_0000_0002  # added to the seed, so that the search has customers of its own
_SEARCH_SHARE = 0.25  # of the horizon over which the plan is judged
_LEAST_STAYS = 60  # the shortest horizon of the search, in mean stays
_SIMULATIONS = 6, 4, 24  # the budget: a base, an addition for each variable, and a cap
_EXACT_BUDGET = 200
_SATURATED = 0.8  # the utilization from which the work done may understate the load
_FINALISTS = 3
_NO_DECISION = (
    "there is no decision to choose, so no other policy to compare the plan with. A facility's "
    "servers become a decision when they have a cost"
)


@dataclass(frozen=True)
class Benchmark:
    """The best policy that was found, evaluated on the customers that the plan met.

    Attributes:
        source: ``plan`` if no policy that keeps the promises was found to do better.
    """

    outcome: Outcome
    source: Literal["theory", "search", "operator", "plan"]

    @property
    def breaks_promises(self) -> bool:
        """Whether it breaks a promise itself, since no policy that was tried keeps them all."""
        return self.source != "plan" and not _keeps_promises(self.outcome, 1)


def _stable(outcome: Outcome) -> bool:
    return not (outcome.overload or outcome.doubt)


def _keeps_promises(outcome: Outcome, benefit: float) -> bool:
    """Return whether it misses no promise. ``benefit`` is as for `Outcome.miss`."""
    return not any(outcome.miss(each, benefit) > 0 for each in outcome.promises)


def _acceptable(outcome: Outcome) -> bool:
    return _stable(outcome) and _keeps_promises(outcome, 1)


def find_benchmark(judge: Evaluator, plan: Outcome, stay: float) -> Benchmark:
    """Return the best policy in hindsight for a steady market.

    With the user's own code, that is the better of the best decisions under it and the built-in
    optimum without it. A rule's parameters stay as they are.

    Args:
        judge: What evaluated the plan.
        plan: The plan in the same world, where it is stable.
        stay: The mean time that a customer spends in the market.

    Raises:
        InputError: If no other policy can be evaluated.
    """
    judges = [judge]
    if judge.world.rules:
        judges.append(Evaluator(load(judge.world, {"rules": None}), judge.length))
    if not (judges := [each for each in judges if free_variables(each.world, plan.policy)]):
        raise InputError(_NO_DECISION)
    policy = hindsight_policy(judge.world)
    found = [_best_decisions(each, plan, policy, stay) for each in judges]
    if not judge.world.rules:
        return found[0]
    found = [replace(each, outcome=_simulated(each.outcome)) for each in found]
    return max(found, key=lambda each: (not each.breaks_promises, each.outcome.simulated_score))


def _simulated(outcome: Outcome) -> Outcome:
    """Return an outcome that can be paired with a plan under the user's rules by simulation."""
    if outcome.simulated:
        return outcome
    budget = replace(outcome.budget, needed=None)
    return evaluate(outcome.spec.scenario, outcome.policy, budget=budget)


def _best_decisions(
    judge: Evaluator, plan: Outcome, policy: Policy | None, stay: float
) -> Benchmark:
    """Return theory's best ``policy`` if it is stable and keeps the promises, and else a search's.

    If no policy that is tried keeps the promises, the benchmark is the best stable one.
    """
    starts = [plan.policy]
    if policy is not None:
        theory = judge.evaluate(policy, informed=True)
        if _acceptable(theory):
            return Benchmark(theory, "theory")
        if _stable(theory) and judge.gain(theory, plan) <= 0:
            # Keeping the promises too can only cost theory's best more.
            return Benchmark(plan, "plan")
        starts.insert(0, theory.policy)
    ranked = _Search(judge, stay).ranked(starts, plan)
    likely = [each for each in ranked if _keeps_promises(each, 1)][: _FINALISTS - 1]
    for each in likely + [each for each in ranked if _keeps_promises(each, -1)][:1]:
        if _acceptable(found := judge.evaluate(each.policy)):
            return Benchmark(found, "search")
    if _acceptable(plan):
        return Benchmark(plan, "plan")
    if policy is not None and _stable(theory):
        return Benchmark(theory, "theory")
    for each in ranked[:_FINALISTS]:
        if _stable(found := judge.evaluate(each.policy)):
            return Benchmark(found, "search")
    raise InputError("the search found no other stable policy to compare the plan with")


def best_whole_run(judge: Evaluator, plan: Outcome, other: Outcome | None) -> Benchmark:
    """Return the best of a plan in a market that moves, the ``other`` operator, and theory's plan.

    Theory plans for the actual market, and an adapting operator knows it. Neither is taken if it is
    overloaded, or breaks more promises than the plan. With the user's own code, theory's plan is
    also tried without it.

    Raises:
        InputError: If there is nothing to choose.
    """
    world, informed = judge.world, actual_world(judge.world)
    tried = [Benchmark(plan, "plan"), *([Benchmark(other, "operator")] if other else [])]
    if world.rules and moves(built_in := load(informed, {"rules": None})):
        tried.append(Benchmark(evaluate(built_in, budget=plan.budget), "theory"))
    if not ((decisions := free_variables(world, plan.policy)) or tried[1:]):
        raise InputError(_NO_DECISION)
    if decisions and world.actual is not world.market:
        replanned = opening_plan(informed)
        if world.adapt.operator != "fixed" or free_variables(world, replanned.policy) != decisions:
            tried.append(Benchmark(evaluate(informed, replanned, budget=plan.budget), "theory"))
    fit = [x for x in tried if len(x.outcome.assessment.failed) <= len(plan.assessment.failed)]
    return max(fit, key=lambda each: each.outcome.simulated_score)


class _Search:
    """The search for the best policy in hindsight.

    It uses a shorter run and another seed than those that judge the winner, so that the winner's
    luck in the search does not count as regret.
    """

    def __init__(self, judge: Evaluator, stay: float) -> None:
        length = judge.length
        horizon = max(_SEARCH_SHARE * length.horizon, min(_LEAST_STAYS * stay, length.horizon))
        if length.replications > 1:  # the result depends on the start, so the horizon is fixed
            horizon = length.horizon
        shorter = replace(
            length,
            horizon=horizon,
            replications=math.ceil(_SEARCH_SHARE * length.replications),
            seed=(length.seed + _SEARCH_SEED) % 2**63,
        )
        self._world, self._evaluator = judge.world, Evaluator(judge.world, shorter)
        self._tried: dict[str, Outcome | None] = {}
        self._refusals: list[str] = []

    def ranked(self, policies: list[Policy], plan: Outcome) -> list[Outcome]:
        """Search from some policies, and return the stable ones that were tried, the best first.

        Raises:
            InputError: If the scenario refuses every start.
        """
        world, variables = self._world, free_variables(self._world, plan.policy)
        everything = PolicySpace(world, variables, {})
        starts = [everything.point(each) for each in policies]
        starts += everything.for_demands([1] if world.promises else [])
        starts.append(self._staffed_for_load(plan, variables))
        if not (tried := list(filter(None, map(self._evaluate, starts)))):
            raise InputError(f"no other policy can be tried: {self._refusals[0]}")
        space = PolicySpace(world, _relevant(variables, tried[0]), {})
        best = min(starts, key=lambda each: self._score(each).rank)
        base, more, most = _SIMULATIONS
        simulations = min(base + more * len(space.variables), most)
        found = search(
            space.decisions(starts),
            lambda points: [self._score(best | each) for each in points],
            [{each.key: best[each.key] for each in space.variables}],
            simulations if self._evaluator.has_simulated else _EXACT_BUDGET,
            groups=[space.whole],
            moves=space.moves,
            jumps=False,
        )
        points = [*(best | point for point, _ in found.tried), *starts]
        outcomes = (self._tried[name] for name in dict.fromkeys(map(canonical, points)))
        return [each for each in outcomes if each and _stable(each)]

    def _staffed_for_load(self, plan: Outcome, variables: list[DecisionVariable]) -> Point:
        """Return the plan, with each facility staffed a little above this world's load.

        The load is the number of busy servers once there are plenty, so it needs no theory.
        """
        point, figures = {each.key: each.value for each in variables}, plan.figures
        metrics = {each.key: each.utilization for each in variables if each.utilization}
        servers = {key: point[key] for key in metrics}
        while saturated := [key for key in metrics if figures.get(metrics[key], 0) > _SATURATED]:
            more = servers | {key: 3 * servers[key] for key in saturated}
            ample = self._evaluate(point | more) if sum(more.values()) <= limits.SERVERS else None
            if ample is None or ample.overload:
                break
            servers, figures = more, ample.figures
        loads = {key: figures.get(name, math.nan) * servers[key] for key, name in metrics.items()}
        servers |= {
            key: math.ceil(busy + math.sqrt(busy) / 2) for key, busy in loads.items() if busy > 0
        }
        return point | servers

    def _score(self, point: Point) -> Score:
        if (found := self._evaluate(point)) is None or found.overload:
            return REFUSED
        misses = {str(each): min(found.miss(each, 0), 1e3) for each in found.promises}
        missed = {name: miss for name, miss in misses.items() if miss > 0}
        return Score(found.score, bool(found.doubt), missed)

    def _evaluate(self, point: Point) -> Outcome | None:
        """Return the outcome of a point's policy; None if the scenario refuses it."""
        if (name := canonical(point)) not in self._tried:
            try:
                policy = with_response(self._world, solved(self._world, point)[1])
                self._tried[name] = self._evaluator.evaluate(policy)
            except InputError as error:
                self._tried[name] = None
                self._refusals.append(str(error))
        return self._tried[name]


def _relevant(variables: list[DecisionVariable], start: Outcome) -> list[DecisionVariable]:
    """Return the variables of the parts whose promises are missed, or else all."""
    missed = [each.metric for each in start.promises if start.miss(each, 0) > 0]
    owners = {name for metric in missed for name in metric.split(".")[1:]}
    return [each for each in variables if each.part in owners] or variables
