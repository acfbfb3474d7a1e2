"""In a market that moves: how late hiring can be, and what an adapting operator would save."""

from dataclasses import replace

import numpy as np

from analytics.estimation import Estimate, paired_difference, t_quantile
from market.base.labels import metric_label
from market.base.units import objective_in_words
from market.commands.stress.cases import WorldCase, WorldOutcome
from market.commands.stress.judging import judge_world
from market.commands.stress.setup import StressSetup
from market.commands.stress.summary import Adapting, LateHiring, MovingStress, MovingWorld
from market.commands.stress.variants import has_recruits, hiring_keys
from market.experiments.cases import SimulatedCase, objective_of
from market.experiments.runner import CaseRunner

_DELAYS = (0.25, 0.5, 1, 2, 4, 8)  # in times between the agents' decisions


def study_adapting(
    setup: StressSetup,
    runner: CaseRunner,
    case: WorldCase,
    base: WorldOutcome,
    pilot: list[WorldOutcome],
) -> MovingStress:
    """Return both, given the baseline's case and outcome, and the outcomes of the pilot."""
    spec, adapts = setup.spec, _adapts(setup)
    delays = [each * spec.decision_interval for each in _DELAYS if each >= adapts]
    late: list[WorldCase] = [
        {**case, "regret": False, "delay": each}
        for each in delays * has_recruits(spec)
        if each < spec.horizon / 2
    ]
    outcomes = runner.map("Hiring late", judge_world, setup, late)
    tried = [_row(setup, x, each["delay"]) for each, x in zip(late, outcomes, strict=True)]
    planned = _row(setup, base, 0.0)
    return {
        "worlds": [planned],
        "late_hiring": _late_hiring(setup, planned, tried) if tried else None,
        "adapting": _over_the_worlds(setup, [each for each in pilot if "other_run" in each]),
        "adapts": adapts,
        "scheduled": bool(hiring_keys(spec)),
        "no_comparison": setup.why_no_other,
        "replications": case["effort"] * (setup.held.replications or 1),
    }


def without_idle_operator(setup: StressSetup, base: WorldOutcome) -> StressSetup:
    """Return the setup with no other operator, if one has no servers and changed no figure."""
    spec = setup.spec
    hires = any(
        x.role == "servers" for x in spec.kind.decision_variables(spec.scenario.actual, spec.policy)
    )
    if hires or "other_run" not in base or base["other_run"]["units"] != base["run"]["units"]:
        return setup
    return replace(setup, why_no_other="an operator would change nothing in the plan")


def _adapts(setup: StressSetup) -> bool:
    return setup.spec.scenario.adapt.operator != "fixed"


def _adapting_and_fixed(setup: StressSetup, outcome: WorldOutcome) -> list[SimulatedCase]:
    return [outcome["run"], outcome["other_run"]][:: 1 if _adapts(setup) else -1]


def _saving(setup: StressSetup, outcome: WorldOutcome) -> Estimate:
    return paired_difference(*(np.array(x["units"]) for x in _adapting_and_fixed(setup, outcome)))


def _failures(run: SimulatedCase) -> list[str]:
    """Return what fails: a promise, or a queue that never clears. A peak that clears does not."""
    broken = [x["metric"] for x in run["promises"] if x["status"] in ("broken", "unknown")]
    return ["overload"] * bool(run["overload"]) + broken


def _over_the_worlds(setup: StressSetup, outcomes: list[WorldOutcome]) -> Adapting | None:
    if len(outcomes) < 2:
        return None
    savings = [_saving(setup, each)["mean"] for each in outcomes]
    mean, error = float(np.mean(savings)), float(np.std(savings, ddof=1)) / len(savings) ** 0.5
    margin = t_quantile(len(savings)) * error
    adapting, fixed = zip(*(_adapting_and_fixed(setup, each) for each in outcomes), strict=True)
    return {
        "worlds": len(outcomes),
        "saving": {"mean": mean, "ci_low": mean - margin, "ci_high": mean + margin},
        "failures_adapting": sum(bool(_failures(each)) for each in adapting),
        "failures_fixed": sum(bool(_failures(each)) for each in fixed),
    }


def _row(setup: StressSetup, outcome: WorldOutcome, delay: float) -> MovingWorld:
    run, other = outcome.get("run"), outcome.get("other_run")
    promises = run["promises"] if run else []
    return {
        "error": "hiring" if delay else "none",
        "by": delay,
        "result": objective_of(run, setup.spec.minimises) if run else None,
        "failures": _failures(run) if run else [],
        "unsettled": [each["metric"] for each in promises if each["status"] == "unclear"],
        "trouble": run["trouble"] if run else [outcome["reason"]],
        "periods_missed": sum(each.get("periods_missed", 0) for each in promises),
        "first_trouble": run["first_trouble"] if run else None,
        "saving": _saving(setup, outcome) if other else None,
        "other_trouble": other["trouble"] if other and _failures(other) else [],
    }


def _late_hiring(setup: StressSetup, base: MovingWorld, tried: list[MovingWorld]) -> LateHiring:
    """Find the first delay that does harm."""
    tolerated = 0.0
    for row in tried:
        if why := _harm(setup, base, row):
            return {"tolerated": tolerated, "fails_at": row["by"], "why": why, "tried": tried}
        tolerated = row["by"]
    return {"tolerated": tolerated, "fails_at": None, "why": None, "tried": tried}


def _harm(setup: StressSetup, base: MovingWorld, late: MovingWorld) -> str | None:
    """Return what newly fails. To be safe, a miss counts even if chance could explain it."""
    if not (base["result"] and late["result"]):
        return f"it could not be simulated: {late['trouble'][0]}"
    if set(late["failures"]) - set(base["failures"]):
        return late["trouble"][0]
    if (more := late["periods_missed"] - base["periods_missed"]) > base["periods_missed"] / 2:
        return f"a promise is missed in {more:,} more period{'s' * (more > 1)}"
    spec, planned, found = setup.spec, base["result"]["mean"], late["result"]["mean"]
    worse = spec.sign * (planned - found) > spec.scenario.stress.tolerance * abs(planned)
    if spec.minimises:
        promised = (
            spec.objective == "wait" and spec.scenario.promises
        )  # they say which waits matter
        worse &= found > base["result"]["ci_high"] and not promised
    if not worse:
        return None
    moves = f"{'rises' if spec.minimises else 'falls'} from {objective_in_words(planned)}"
    return f"the {metric_label(spec.objective)} {moves} to {objective_in_words(found)}"
