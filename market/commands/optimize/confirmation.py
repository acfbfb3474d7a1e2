"""Confirming a search's best policies on fresh seeds, one after another until one passes."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from analytics.errors import InputError
from analytics.estimation import Estimate, paired_difference
from market.base.wording import as_clause
from market.commands.optimize.candidates import HINDSIGHT, PLAN
from market.commands.optimize.cases import CandidateOutcome
from market.commands.optimize.contest import (
    Candidate,
    Contest,
    best_by_world,
    performance_key,
    sort_key,
)
from market.commands.optimize.sentences import NO_GAIN, promises_in_words
from market.commands.optimize.summary import Ground

_MOST_SAFE, _MOST_DOUBTFUL = 5, 4  # finalists that kept the promises in the search, and that may
_EXACTLY_BETTER = 1e-4


@dataclass
class Confirmation:
    """What the fresh seeds showed.

    Attributes:
        ground: Why the winner is advised; ``none found`` or ``not confirmed`` if it is the plan.
        rejected: The finalists that failed, each with the reason.
        best: The best score in each world.
    """

    plan: Candidate
    winner: Candidate
    ground: Ground
    best: list[float]
    rejected: list[tuple[Candidate, str]]

    @property
    def confirmed(self) -> list[Candidate]:
        """All that were run on the fresh seeds."""
        return [self.plan, self.winner, *(each for each, _ in self.rejected)]


def fault(outcome: CandidateOutcome) -> str | None:
    """Return why a policy cannot be advised, if it is overloaded or breaks a promise."""
    if outcome["status"] != "ok":
        overloaded = "it is overloaded: " * (outcome["status"] == "unstable")
        return f"{overloaded}{as_clause(outcome['reason'])}"
    if outcome["doubt"]:
        return f"it may be overloaded: {outcome['doubt']}"
    broken = outcome["broken"]
    return f"it breaks the promise of {promises_in_words(broken)}" if broken else None


def _unsettled(outcome: CandidateOutcome) -> str | None:
    """Return which promises a stable policy is shown neither to keep nor to break, if any."""
    promises = outcome["unclear"] + outcome["narrow"]
    return f"it may break the promise of {promises_in_words(promises)}" if promises else None


def gain(plan: Candidate, challenger: Candidate) -> Estimate:
    """Return the paired difference in the unperturbed world; infinite if the plan is overloaded."""
    old, new = plan.outcomes[0], challenger.outcomes[0]
    if old["status"] != "ok" or new["status"] != "ok":
        value = math.inf if new["status"] == "ok" else math.nan
        return Estimate(mean=value, ci_low=value, ci_high=value)
    return paired_difference(np.array(new["units"]), np.array(old["units"]))


def exact_gain(plan: Candidate, challenger: Candidate) -> float | None:
    """Return the gain by exact theory, if it has a figure for both and the gain is no rounding."""
    old, new = (each.outcomes[0].get("exact_score") for each in (plan, challenger))
    if old is None or new is None or new - old <= _EXACTLY_BETTER * abs(old):
        return None
    return float(new - old)


def confirm(contest: Contest, seed: int, customers: float) -> Confirmation:
    """Return the best finalist that passes on fresh seeds, or else the plan."""
    robust = len(contest.worlds) > 1
    evaluate = partial(contest.evaluate, seed=seed, customers=customers, final=True)
    plan, *references = evaluate([PLAN, *[HINDSIGHT] * robust])
    flaw = fault(plan.outcomes[0]) or _unsettled(plan.outcomes[0])
    rejected: list[tuple[Candidate, str]] = []
    for finalist in _finalists(contest, plan_holds=not flaw):
        (challenger,) = evaluate([finalist.proposal])
        best = best_by_world([plan, challenger, *references])
        why = _objection(plan, challenger, best, plan_holds=not flaw)
        if why is None:
            ground: Ground = _remedy(plan) if flaw else "regret" if robust else "gain"
            return Confirmation(plan, challenger, ground, best, rejected)
        rejected.append((challenger, why))
    everyone = [plan, *(each for each, _ in rejected)]
    best = best_by_world([*everyone, *references])
    winner = _least_bad(everyone) if flaw else plan
    if winner is plan:
        ground = "not confirmed" if rejected else "none found"
        return Confirmation(plan, plan, ground, best, rejected)
    others = [each for each in rejected if each[0] is not winner]
    return Confirmation(plan, winner, _remedy(plan), best, others)


def _remedy(plan: Candidate) -> Ground:
    outcome = plan.outcomes[0]
    return "overload" if outcome["status"] != "ok" or outcome["doubt"] else "promises"


def _finalists(contest: Contest, plan_holds: bool) -> list[Candidate]:
    """Return the candidates that are worth confirming, the most promising first.

    The search ranks a policy that may just miss a promise behind all that clearly keep it. Some of
    those that would earn more are tried first here, since the longer run can settle their promises.
    """
    plan = contest.candidates[0]
    different: dict[str, Candidate] = {}
    for each in sorted(contest.candidates, key=contest.rank):
        if each.proposal != HINDSIGHT and each.outcomes[0]["status"] == "ok":
            different.setdefault(each.identity, each)
    ranked = [each for each in different.values() if each.identity != plan.identity]

    def performance(each: Candidate) -> tuple[float, ...]:
        return performance_key(each, contest.best_scores)

    def outperform(reference: Candidate, others: list[Candidate]) -> list[Candidate]:
        sound = (each for each in others if not fault(each.outcomes[0]))
        return [each for each in sound if performance(each) < performance(reference)]

    if plan_holds and plan.outcomes[0]["status"] == "ok":
        ranked = outperform(plan, ranked)
        # Many tries would find a gain by chance, so a runner-up must have shown one already.
        single = len(contest.worlds) == 1
        ranked[1:] = [each for each in ranked[1:] if not single or _is_gain(plan, each)]
    safe = ranked[:_MOST_SAFE]
    doubtful = sorted(outperform(safe[0], ranked[1:]), key=performance) if safe else []
    picks = np.unique(np.linspace(0, len(doubtful) - 1, min(len(doubtful), _MOST_DOUBTFUL)).round())
    first = [doubtful[int(at)] for at in picks]
    return first + [each for each in safe if not any(each is one for one in first)]


def _is_gain(plan: Candidate, challenger: Candidate) -> bool:
    simulated = all(each.outcomes[0].get("units", True) for each in (plan, challenger))
    shown = simulated and gain(plan, challenger)["ci_low"] > 0
    return shown or exact_gain(plan, challenger) is not None


def _objection(
    plan: Candidate, challenger: Candidate, best: list[float], plan_holds: bool
) -> str | None:
    outcome = challenger.outcomes[0]
    if why := fault(outcome) or _unsettled(outcome):
        return why
    if not plan_holds:
        return None
    if len(best) > 1:
        less = performance_key(challenger, best) < performance_key(plan, best)
        return None if less else "its worst regret is no less"
    return None if _is_gain(plan, challenger) else NO_GAIN


def _least_bad(candidates: list[Candidate]) -> Candidate:
    """Return the candidate to advise when none is shown to keep every promise.

    That is the first that may keep them, or else the one that misses them by least.
    """
    ended = [each for each in candidates if each.outcomes[0]["status"] == "ok"]
    stable = [each for each in ended if not each.outcomes[0]["doubt"]]
    if not stable:
        last = fault(candidates[-1].outcomes[0])
        raise InputError(
            f"no policy that was tried is stable. With the last, {last}. Give the overloaded "
            "facility a server_cost, so that it is searched, or use --vary."
        )
    possible = [each for each in stable if not fault(each.outcomes[0])]
    if possible:
        return min(possible, key=lambda each: bool(each.outcomes[0]["unclear"]))
    return min(stable, key=lambda each: sort_key(each, best_by_world(stable)))
