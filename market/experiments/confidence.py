"""Keeping the promises in a given share of the worlds, by planning for one hard world.

This is the design point of the first-order reliability method. Each factor's quantile is read as a
standard normal score. A regression finds the direction in which those scores make the promises
harder to keep, and the hard world lies a distance along it. If the boundary between the worlds that
keep them and the others were a plane, that distance would be the normal quantile of the share. It
is not, so the distance is adjusted by the share that each plan is seen to reach.

Joint draws are first ranked from the easiest to the hardest, and that rank is their one score. So
the hard world has one of the draws, and never a mixture that they rule out.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Generic, TypedDict, TypeVar

import numpy as np
from scipy.special import ndtr, ndtri
from scipy.stats import rankdata

from analytics.distributions import Floats
from analytics.errors import InputError
from analytics.estimation import wilson
from market.base.labels import key_phrase
from market.base.units import percentage
from market.base.wording import series
from market.experiments.cases import CaseOutcome
from market.experiments.factors import JOINT, Factor
from market.experiments.runner import CaseRunner
from market.experiments.worlds import (
    HeldPlan,
    World,
    draw_quantiles,
    draw_worlds,
    own_quantiles,
    world_budget,
)
from market.model.run_spec import prepare
from market.model.sizing import with_horizon
from market.scenario.scenario import Scenario, grows, moves, promises_of
from market.simulation.budget import deciding_metrics
from market.simulation.evaluation import corrected, evaluate
from market.simulation.promises import relative_miss
from market.simulation.transient import exact_periods
from policies.adaptive.state import Policy

Found = TypeVar("Found")

_LEAST, _MOST = 0.5, 0.999
_FAILURES = 10  # how many of the worlds are expected to fail, at least
_AIM, _SLACK = 0.1, 0.3  # of the share that may fail: how far above it to aim, and still to accept
_MOST_PLANS = 4  # for hard worlds
_FINEST, _FARTHEST = 0.15, 6.0  # standard deviations
_CLEAR = 3.0  # standard errors, beyond which a miss or a factor's effect is no chance
_EFFORTS = (1, 8)
_EXACT_WORK = 1.5e7  # of the forward equations, which takes about as long as simulating
_FRESH = 0x5EED_0000_0003


class ConfidenceEntry(TypedDict):
    """In what share of the worlds the promises are kept."""

    asked: float
    kept: float  # in fresh worlds, with its 95% interval
    ci_low: float
    ci_high: float
    worlds: int
    kept_otherwise: float  # by the plan for the stated inputs
    hard_world: dict[str, float]  # the inputs that make it hard; none if that plan was enough


class MissOutcome(CaseOutcome, total=False):
    """The worst miss of any promise, as a share of its limit; at most 0 if all are kept."""

    miss: float


def check_confidence(share: object, scenario: Scenario, policy: Policy) -> None:
    """Refuse a share that cannot be aimed at, or a scenario with nothing to keep."""
    if not (isinstance(share, int | float) and _LEAST <= share <= _MOST):
        raise InputError(
            f"--confidence {share}: give a share from {_LEAST} to {_MOST}. Write 90% as 0.9."
        )
    has_cash = scenario.cash is not None
    if not (has_cash or promises_of(scenario, scenario.actual, policy)):
        raise InputError(
            "--confidence: there is no promise to keep. Add one under [[promises]], or as in "
            '--require "wait<=0.3".'
        )


@dataclass(frozen=True)
class _Attempt(Generic[Found]):
    distance: float
    found: Found
    held: HeldPlan
    kept: float


class Reliability:
    """Finds the world to plan for, and checks the final plan on worlds that it has not seen.

    Args:
        baseline: The scenario with its uncertain inputs.
        share: Of the worlds, in which every promise is to be kept.
    """

    def __init__(self, runner: CaseRunner, baseline: HeldPlan, share: float) -> None:
        self._runner, self._baseline, self._share = runner, baseline, share
        wanted = max(baseline.count, _FAILURES / (1 - share))
        self._count = 2 ** math.ceil(math.log2(wanted))
        self._factors = baseline.factors
        self._direction: dict[str, float] = {}  # by axis; empty while none shows
        self._kept_otherwise, self._hard_world = math.nan, dict[str, float]()

    def search(
        self, solve: Callable[[dict[str, float]], tuple[Found, HeldPlan]]
    ) -> tuple[Found, HeldPlan]:
        """Return the least cautious plan that reaches the share; if none does, the nearest.

        ``solve`` takes the factors' values in a hard world, or none for the stated inputs. It
        returns what it has found for that world, and the same as a plan to hold in other worlds.
        """
        worlds = self._worlds(self._baseline.scenario.run.seed)
        found, held = solve({})
        misses = self._misses(held, worlds)
        self._kept_otherwise = kept = float(np.mean(misses <= 0))
        if kept >= self._share:
            return found, held
        stated = _Attempt(-math.inf, found, held, kept)
        attempts: list[_Attempt[Found]] = []
        for _ in range(_MOST_PLANS):
            distance: float | None
            if not self._direction:  # as when every world so far was overloaded
                self._factors, self._direction = _harder(self._baseline.factors, worlds, misses)
                distance = self._aim if self._direction else 0.0
            elif (distance := self._next_distance(attempts)) is None:
                break
            found, held = solve(self._world_at(distance))
            misses = self._misses(held, worlds)
            attempts.append(_Attempt(distance, found, held, float(np.mean(misses <= 0))))
        best = min([stated, *attempts], key=lambda x: (-min(x.kept, self._share), x.distance))
        if best is not stated:
            values = self._world_at(best.distance)
            hard = [each for each in self._factors if each.axis in self._direction]
            hard.sort(key=lambda each: -abs(self._direction[each.axis]))
            self._hard_world = {each.name: values[each.name] for each in hard}
        return best.found, best.held

    def confirm(self, held: HeldPlan) -> ConfidenceEntry:
        """Return in what share of fresh worlds the final plan keeps every promise."""
        fresh = self._worlds((self._baseline.scenario.run.seed + _FRESH) % 2**63)
        kept = np.mean(self._misses(held, fresh) <= 0)
        low, high = wilson(np.array(kept), np.array(1.96**2 / len(fresh)))
        return {
            "asked": self._share,
            "kept": float(kept),
            "ci_low": float(low),
            "ci_high": float(high),
            "worlds": len(fresh),
            "kept_otherwise": self._kept_otherwise,
            "hard_world": self._hard_world,
        }

    @property
    def _aim(self) -> float:
        return float(ndtri(self._share + _AIM * (1 - self._share)))

    def _worlds(self, seed: int) -> list[World]:
        return draw_worlds(self._baseline.factors, self._count, seed)

    def _world_at(self, distance: float) -> dict[str, float]:
        scores = [distance * self._direction.get(each.axis, 0.0) for each in self._factors]
        pairs = zip(self._factors, ndtr(scores).tolist(), strict=True)
        return {factor.name: factor.quantile(quantile) for factor, quantile in pairs}

    def _next_distance(self, attempts: Sequence[_Attempt[Found]]) -> float | None:
        """Return how far out to plan next; None if the attempts so far leave nothing to gain."""
        last, edge = attempts[-1], 0.5 / self._count
        if 0 <= last.kept - self._share <= _SLACK * (1 - self._share):
            return None
        step = self._aim - float(ndtri(np.clip(last.kept, edge, 1 - edge)))
        short = max((x.distance for x in attempts if x.kept < self._share), default=-math.inf)
        enough = min((x.distance for x in attempts if x.kept >= self._share), default=math.inf)
        if enough - short < _FINEST or abs(last.distance) >= _FARTHEST:
            return None
        distance = last.distance + math.copysign(max(abs(step), _FINEST), step)
        if math.isfinite(quarter := (enough - short) / 4):
            return float(np.clip(distance, short + quarter, enough - quarter))
        return float(np.clip(distance, -_FARTHEST, _FARTHEST))

    def _misses(self, held: HeldPlan, worlds: list[World]) -> Floats:
        """Return the worst miss in each world. One that cannot be run counts as failed."""
        runner = self._runner.within([held.scenario.to_dict(), dict(held.plan.policy)])
        outcomes = runner.map("Checking the promises in each world", worst_miss, held, worlds)
        return np.array([each.get("miss", math.inf) for each in outcomes])


def _harder(
    factors: list[Factor], worlds: list[World], misses: Floats
) -> tuple[list[Factor], dict[str, float]]:
    """Return the factors with their joint draws ranked, and the direction in which misses rise.

    That is a unit vector of normal scores, without the axes that show no effect. The misses count
    by their ranks, since those of overloaded worlds are infinite.
    """
    scores = [ndtri(own_quantiles(each, worlds)) for each in factors]
    difficulty = ndtri(rankdata(misses) / (len(misses) + 1))
    inputs = np.column_stack([*scores, np.ones(len(worlds))])
    fitted = np.linalg.lstsq(inputs, difficulty, rcond=None)[0]
    error = (difficulty - inputs @ fitted).std() / math.sqrt(len(misses))
    pairs = list(zip(factors, fitted[:-1].tolist(), strict=True))
    slopes = {each.axis: slope for each, slope in pairs}
    if drawn := [slope * ndtri(draw_quantiles(each)) for each, slope in pairs if each.draws]:
        hardness = np.sum(drawn, axis=0)
        slopes[JOINT], order = float(hardness.std()), np.argsort(hardness).tolist()
        factors = [
            replace(each, draws=tuple(each.draws[at] for at in order)) if each.draws else each
            for each in factors
        ]
    clear = {axis: slope for axis, slope in slopes.items() if abs(slope) > _CLEAR * error + 1e-9}
    return factors, {axis: slope / math.hypot(*clear.values()) for axis, slope in clear.items()}


def worst_miss(held: HeldPlan, world: World) -> MissOutcome:
    """Judge a plan in one world: by exact theory if it can be, and else by the simulated means.

    Only a world that is near a limit gets a longer simulation.
    """
    scenario, policy = held.at(held.values(world))
    if (miss := _exact_miss(scenario, policy)) is not None:
        return {"status": "ok", "miss": miss}
    needed = None if moves(scenario) else deciding_metrics(scenario, policy)
    for effort in _EFFORTS:
        length = held.length(scenario, policy, world["seed"], effort)
        budget = world_budget(scenario, length, needed)
        outcome = corrected(evaluate(scenario, policy, budget=budget))
        if outcome.overload or outcome.assessment.chance_of_running_out:
            return {"status": "ok", "miss": math.inf}
        if moves(scenario):
            pairs = [x for each in outcome.assessment.promises for x in each.by_period.values()]
        else:  # with the standard error as half the 95% margin
            ends = [(outcome.miss(x, 0), outcome.miss(x, -0.5)) for x in outcome.promises]
            pairs = [(mean, upper - mean if mean < math.inf else 0.0) for mean, upper in ends]
        misses, errors = np.reshape(pairs or [(-1.0, 0.0)], (-1, 2)).T
        if (misses > _CLEAR * errors).any() or (misses <= -_CLEAR * errors).all():
            break
    return {"status": "ok", "miss": float(misses.max())}


def _exact_miss(scenario: Scenario, policy: Policy) -> float | None:
    """Return the worst miss in any period by the forward equations, if they quickly give all."""
    own_promises = promises_of(scenario, scenario.actual, policy) != list(scenario.promises)
    if own_promises or grows(scenario) or not (moves(scenario) and scenario.run.horizon):
        return None
    spec = with_horizon(prepare(scenario, plan=policy), scenario.run.horizon)
    figures, misses = exact_periods(spec, _EXACT_WORK), []
    for promise in scenario.promises:
        known = [x for x in figures.get(promise.metric, ()) if not math.isnan(x)]
        if not known:
            return None
        misses += [relative_miss(promise, figure) for figure in known]
    return max(misses)


def outcome_and_risks(entry: ConfidenceEntry | None) -> tuple[str, list[str]]:
    """Return the words on the share as an answer takes them: to end its outcome, or as a risk."""
    if entry is None:
        return "", []
    words = confidence_in_words(entry)
    return ("", [words]) if falls_short(entry) else (f"; {words}", [])


def falls_short(entry: ConfidenceEntry) -> bool:
    """Return whether the fresh worlds show that the share which was asked for is not reached."""
    return entry["ci_high"] < entry["asked"]


def confidence_in_words(entry: ConfidenceEntry) -> str:
    """Return a clause on how often the promises are kept, against what was asked for."""
    kept = (
        f"{percentage(entry['kept'])} of {entry['worlds']:,} fresh worlds "
        f"({entry['ci_low']:.0%} to {entry['ci_high']:.0%})"
    )
    if falls_short(entry):
        return (
            f"it keeps its promises in only {kept}, and nothing that was tried reaches the "
            f"{percentage(entry['asked'])} asked for"
        )
    return f"it keeps its promises in {kept}, where {percentage(entry['asked'])} was asked for"


def hard_world_in_words(entry: ConfidenceEntry) -> str:
    """Return a sentence on the world that was planned for, and on what that adds."""
    if not entry["hard_world"]:
        return "It is made for the stated inputs, since planning for a harder world added nothing."
    inputs = [key_phrase(name, float(f"{x:.3g}")) for name, x in entry["hard_world"].items()]
    return (
        f"It is made for a hard world, with {series(inputs, 3)}; the best for the stated inputs "
        f"would keep the promises in {percentage(entry['kept_otherwise'])} of the worlds."
    )
