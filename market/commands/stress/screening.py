"""Approximate theory in the place of simulation, in worlds where it has been shown to agree."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy.interpolate import pchip_interpolate

from analytics.theory.growth import State, follow
from market.commands.stress.cases import WorldCase, WorldOutcome
from market.commands.stress.evaluator import Evaluator
from market.commands.stress.judging import fan_periods, judge_world
from market.commands.stress.setup import StressSetup
from market.kinds.forecast import predictions
from market.model.run_spec import prepare
from market.model.sizing import with_horizon
from market.model.steps import merged
from market.scenario.scenario import varies_at_random
from market.simulation.budget import Budget
from market.simulation.evaluation import evaluate
from market.simulation.outcome import Outcome
from market.simulation.steady_states import NoTheoryError, SteadyStates
from policies.adaptive.state import Policy

FEWEST_CHECKS = 8  # worlds in which theory and simulation must both have figures
_AGREEMENT = 0.02  # of a figure, besides three standard errors
_MEAN_FIELD_SECONDS = 0.25  # a whole run that is quicker than this is simply simulated
_PIECES, _MOST_PIECES = 40, 500


def may_screen(setup: StressSetup) -> bool:
    """Return whether theory might stand in for this market's simulation, and save time."""
    spec = setup.spec
    if spec.custom:
        return False
    if not setup.moves:
        return True
    plain = not (spec.adapts or setup.limits or varies_at_random(spec.scenario))
    plain &= not spec.scenario.recruitment  # these equations follow only the users
    return plain and "cumulative_profit" in spec.traced and setup.held.seconds > _MEAN_FIELD_SECONDS


def predict_world(setup: StressSetup, case: WorldCase) -> WorldOutcome:
    """Return the plan's outcome by theory alone. It is ``not run`` if theory lacks a figure."""
    try:
        found = _mean_field(setup, case) if setup.moves else judge_world(setup, case, _Predictor)
    except NoTheoryError:
        return {"status": "not run"}
    return {**found, "basis": "approximate"} if "result" in found else {"status": "not run"}


class _Predictor(Evaluator):
    """Takes theory's approximations for exact."""

    def _outcome(self, policy: Policy, needed: frozenset[str] | None, informed: bool) -> Outcome:
        outcome = evaluate(self.world, policy, budget=Budget(needed=frozenset()))
        figures = {name: each.value for name, each in outcome.theory.predictions.items()}
        if needed is None or not needed <= figures.keys():
            raise NoTheoryError
        theory = replace(outcome.theory, predictions=predictions(figures, exact=figures))
        return replace(outcome, theory=theory)


def _mean_field(setup: StressSetup, case: WorldCase) -> WorldOutcome:
    """Follow the users by the mean-field equations, with the steady profit at each demand."""
    world, policy = setup.held.at(case["values"])
    spec = with_horizon(prepare(world, plan=policy), setup.spec.horizon)
    growth, schedule = world.growth, spec.schedule
    times = merged(np.linspace(0, spec.horizon, _PIECES + 1), schedule.knots)
    if growth is None or len(times) > _MOST_PIECES:
        raise NoTheoryError
    steady, column = SteadyStates(spec, growth), spec.first_layout.columns[spec.objective]
    states, earned = [State(growth.users)], [0.0]
    for start, end in pairwise(times.tolist()):
        values = schedule.at((start + end) / 2)[0]
        settings, by_demand = schedule.growth(values) or growth, steady.under(values, policy)
        rates = settings.rates(spec.horizon)
        states += follow(states[-1], rates, by_demand.bad_share, start, np.array([end]))
        step = State(*np.subtract(states[-1].totals, states[-2].totals))
        profit = by_demand.figures((step.good_visits + step.bad_visits) / (end - start))[column]
        spent = step.won_by_marketing * settings.acquisition_cost
        earned.append(earned[-1] + float(profit * (end - start) - spent))
    if np.isnan(earned[-1]):  # as when it is overloaded
        raise NoTheoryError
    ends = np.append(0.0, spec.period_ends[fan_periods(spec)])
    total, needed = pchip_interpolate(times, earned, ends), abs(min(earned))
    users = pchip_interpolate(times, [each.users for each in states], ends)
    paths = {"users": users[1:], "cumulative_profit": total[1:]}
    figures = {name: float(path[-1]) for name, path in paths.items()}
    paths[spec.objective], result = np.diff(total) / np.diff(ends), earned[-1] / spec.horizon
    return {
        "status": "ok",
        "result": result,
        "figures": {spec.objective: result, **figures, "cash_needed": needed},
        "paths": {name: path.tolist() for name, path in paths.items()},
        "running_out": float(growth.cash is not None and needed > growth.cash),
        "broken": [],
        "audit": {},
    }


def _clearances(setup: StressSetup, case: WorldCase, outcome: WorldOutcome) -> dict[str, float]:
    """Return how far each verdict on a world is from changing, as a share from -1 to 1."""
    found, growth = dict(outcome.get("clearances", {})), setup.spec.scenario.growth
    if setup.held.earns:
        found["loss"] = outcome["result"] / setup.size
    if not setup.moves and "loss" in outcome:
        found["regret"] = setup.spec.scenario.stress.tolerance - outcome["loss"]
    if growth and growth.cash is not None:
        cash = case["values"].get("growth.cash", growth.cash)
        found["cash"] = 1 - outcome["figures"]["cash_needed"] / (cash or 1.0)
    return {name: float(np.clip(each, -1, 1)) for name, each in found.items()}


def check_theory(
    setup: StressSetup, tried: Sequence[tuple[WorldCase, WorldOutcome, WorldOutcome]]
) -> dict[str, float] | None:
    """Return theory's largest error in the clearance of each verdict; None if it is not trusted.

    It is trusted if it agrees with every simulated figure, and misses no overload. ``tried`` holds
    cases, each with its simulated and its predicted outcome.
    """
    tried = [
        each for each in tried if each[2]["status"] == "ok" and each[1].get("basis") != "exact"
    ]
    if len(tried) < FEWEST_CHECKS or any(seen["status"] != "ok" for _, seen, _ in tried):
        return None
    for name in tried[0][2]["figures"].keys() - {"cash_needed"}:
        seen, said, errors = np.transpose(
            [
                [x["figures"][name], y["figures"][name], x["errors"].get(name, 0)]
                for _, x, y in tried
            ]
        )
        sizes, noise = np.maximum(abs(seen), np.median(abs(seen))), np.sqrt(np.mean(errors**2))
        if not (abs(said - seen) <= _AGREEMENT * sizes + 3 * np.maximum(errors, noise)).all():
            return None
        if abs(np.mean(said - seen)) > _AGREEMENT * sizes.mean() + 3 * noise / len(tried) ** 0.5:
            return None
    largest: dict[str, float] = {}
    for case, *outcomes in tried:
        simulated, predicted = (_clearances(setup, case, each) for each in outcomes)
        for name in simulated.keys() & predicted.keys():
            largest[name] = max(largest.get(name, 0), abs(simulated[name] - predicted[name]))
    return largest


def is_clear(
    setup: StressSetup, case: WorldCase, predicted: WorldOutcome, errors: dict[str, float]
) -> bool:
    """Return whether twice theory's largest errors would change no verdict on a world."""
    if predicted["status"] != "ok":
        return False
    clearances = _clearances(setup, case, predicted)
    return all(abs(each) > 2 * errors.get(name, 1.0) for name, each in clearances.items())
