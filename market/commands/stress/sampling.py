"""Judging many worlds, with more simulation only where a verdict is in doubt."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from market.commands.stress import screening
from market.commands.stress.cases import WorldCase, WorldOutcome
from market.commands.stress.judging import breaches, judge_world
from market.commands.stress.setup import StressSetup
from market.commands.stress.spread import noise_of, noise_share
from market.experiments.factors import Factor
from market.experiments.runner import CaseRunner
from market.experiments.worlds import USUAL_WORLDS, World, draw_worlds

_MORE = 4  # times the effort, for a world in doubt
_NEAR = 2.5  # standard errors from zero, within which a loss is in doubt
_BLURRED = 0.1  # the share of the variance between worlds that noise may have
_SECONDS_IN_DOUBT = 8.0  # the estimated work of the second round of whole runs
_REGRET = ("regret", "loss", "rival", "rival_instruction", "rival_breaks_promises", "reason")


@dataclass(frozen=True)
class JudgedWorlds:
    """Some drawn worlds, and the plan's outcome in each.

    Attributes:
        pilot: The first round's outcomes in the first few worlds, which are studied closely.
        theory_errors: From `check_theory`.
    """

    factors: list[Factor]
    worlds: list[World]
    cases: list[WorldCase]
    outcomes: list[WorldOutcome]
    pilot: list[WorldOutcome]
    theory_errors: dict[str, float] | None


def judge_set(setup: StressSetup, runner: CaseRunner, factors: list[Factor]) -> JudgedWorlds:
    """Draw worlds over some factors, and judge the plan in each.

    The first eighth are a pilot. They measure the noise and check theory, and of whole runs they
    alone have a regret. The others are left to theory where its verdict is clear.
    """
    scenario, count = setup.spec.scenario, setup.held.count
    worlds = draw_worlds(factors, scenario.stress.worlds or USUAL_WORLDS, scenario.run.seed)
    few = max(count // 8, screening.FEWEST_CHECKS)
    effort = 2 if setup.held.replications == 1 else 1  # so that each has a standard error
    first = [_case(setup, each, True, effort) for each in worlds[:few]]
    pilot, errors = runner.map("Studying the first worlds", judge_world, setup, first), None
    if screening.may_screen(setup) and any(each.get("basis") == "simulated" for each in pilot):
        predicted = runner.map("Checking theory", screening.predict_world, setup, first)
        errors = screening.check_theory(setup, list(zip(first, pilot, predicted, strict=True)))
    worlds = worlds[:count] if errors is None else worlds
    rest = [_case(setup, each, not setup.moves) for each in worlds[few:]]
    outcomes = pilot + _first_round(setup, runner, rest, errors)
    outcomes = settle(setup, runner, first + rest, outcomes, pilot)
    return JudgedWorlds(factors, worlds, first + rest, outcomes, pilot, errors)


def judge_fresh(
    setup: StressSetup, runner: CaseRunner, like: JudgedWorlds, regret: bool
) -> JudgedWorlds:
    """Judge new worlds over the factors of a set: as many again, or half if they are slow.

    Whole runs get no second round. These worlds enter no chance, and only score the conditions of
    a failure, which noise can make look worse but not better.
    """
    count = len(like.worlds) // (2 if regret or setup.moves else 1)
    worlds = draw_worlds(like.factors, count, setup.spec.scenario.run.seed + 1)
    cases = [_case(setup, each, regret) for each in worlds]
    outcomes = _first_round(setup, runner, cases, like.theory_errors)
    if not setup.moves:
        outcomes = settle(setup, runner, cases, outcomes, like.pilot, only_near=True)
    return JudgedWorlds(like.factors, worlds, cases, outcomes, like.pilot, like.theory_errors)


def _case(setup: StressSetup, world: World, regret: bool, effort: int = 1) -> WorldCase:
    values = setup.held.values(world)
    return {"values": values, "seed": world["seed"], "effort": effort, "regret": regret}


def _first_round(
    setup: StressSetup, runner: CaseRunner, cases: list[WorldCase], errors: dict[str, float] | None
) -> list[WorldOutcome]:
    found: dict[int, WorldOutcome] = {}
    if errors is not None:
        predicted = runner.map("Screening worlds by theory", screening.predict_world, setup, cases)
        pairs = enumerate(zip(cases, predicted, strict=True))
        found = {at: x for at, (case, x) in pairs if screening.is_clear(setup, case, x, errors)}
    left = [at for at in range(len(cases)) if at not in found]
    tried = runner.map(f"Trying {len(left):,} worlds", judge_world, setup, [cases[x] for x in left])
    found |= dict(zip(left, tried, strict=True))
    return [found[at] for at in range(len(cases))]


def settle(
    setup: StressSetup,
    runner: CaseRunner,
    cases: Sequence[WorldCase],
    outcomes: list[WorldOutcome],
    pilot: list[WorldOutcome],
    only_near: bool = False,
) -> list[WorldOutcome]:
    """Simulate the worlds in doubt for longer, and return all the outcomes. Regrets stay.

    In doubt is a result near zero, or a promise whose figure misses its limit by too little to
    tell. Unless ``only_near``, so is any unsettled promise if no world fails, and every whole run
    if noise blurs the spread between them. Whole runs take their turn while the budget lasts.
    """
    objective, seconds = setup.spec.objective, _MORE * setup.held.seconds
    simulated = [at for at, each in enumerate(outcomes) if each.get("basis") == "simulated"]
    errors = noise_of(outcomes, pilot, "errors", objective)
    distances = {at: abs(outcomes[at]["result"]) / (errors[at] or math.nan) for at in simulated}
    near = [at for at in simulated if setup.held.earns and distances[at] < _NEAR]
    doubted = sorted(near, key=distances.__getitem__)
    doubted += [at for at in simulated if outcomes[at]["missed"]]
    if not (only_near or any(breaches(setup, each) for each in outcomes)):
        doubted += [at for at in simulated if outcomes[at]["unsettled"]]
    most = max(int(_SECONDS_IN_DOUBT / seconds), len(cases) // 8, 1) if seconds else len(cases)
    if setup.moves and not only_near and 1 < len(simulated) <= most:
        shares = [noise_share(outcomes, pilot, name) for name in outcomes[simulated[0]]["errors"]]
        doubted += simulated if np.max(shares) > _BLURRED else []
    doubted = list(dict.fromkeys(doubted))[:most]
    longer: list[WorldCase] = [
        {**cases[at], "effort": _MORE * cases[at]["effort"], "regret": False} for at in doubted
    ]
    outcomes = list(outcomes)
    again = runner.map("Settling the worlds in doubt", judge_world, setup, longer)
    for at, outcome in zip(doubted, again, strict=True):
        kept = {key: value for key, value in outcomes[at].items() if key in _REGRET}
        outcomes[at] = {**kept, **outcome} if "result" in outcome else outcome  # type: ignore[typeddict-item]
    return outcomes
