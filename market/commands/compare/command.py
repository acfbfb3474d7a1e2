"""Running named scenarios on the same customers, and in the same worlds."""

import math
import os
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
import pandas as pd

from analytics.errors import InputError
from analytics.ledger import qualified
from analytics.threads import one_thread
from market.commands.compare.cases import (
    Case,
    check_comparable,
    differing_settings,
    named_cases,
    on_equal_terms,
    unequal_terms,
)
from market.commands.compare.in_worlds import InWorld, held_plans, run_worlds
from market.commands.compare.ranking import AsPlanned, UnderStress, difference
from market.commands.compare.result import Comparison
from market.commands.compare.sentences import in_words
from market.commands.compare.simulated import OVERLOADED, CaseRun, run_cases
from market.commands.compare.summary import CaseEntry, CompareSummary, OverWorlds
from market.experiments.designs import Cases
from market.experiments.runner import CaseRunner, conduct
from market.experiments.worlds import HeldPlan, World, percentiles
from market.model.sizing import Size, settling_size
from market.scenario.own_code import Policies
from market.scenario.scenario import Source, load, reading_warnings, renamed

_MOST_ROUNDS = 3
# Each look at a larger run is another chance of a false winner, so a round is the last only if its
# verdict would stand with an interval so many times as wide.
_WIDER = 1.5


def compare(
    *scenarios: Source | list[Source] | tuple[Source, ...],
    cases: Cases | None = None,
    stress: bool = False,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    agents: Sequence[type] = (),
    policies: Policies | Sequence[Policies] | None = None,
) -> Comparison:
    """Run several plans on the same customers, and find which wins.

    Args:
        scenarios: Each is anything that `load` takes, or a list of those. A case is named by its
            ``title``, or else its file. Gains are counted from the first.
        cases: A file, a data frame or a list, with a column ``name`` and dotted keys as the others.
            Each row makes a case of each scenario.
        stress: Also run every case in the same worlds, drawn as ``[stress]`` says.
        out: The folder that takes each case as it ends. The same call resumes there.
        workers: How many cores to use. It changes no figure.
        scheduler: The address of a Dask scheduler to use instead.
        agents: Your own agents, as for `run`.
        policies: Your own rules, as for `run`, or a list of such dictionaries. With rules or
            agents, each case is run with the built-in policy first, and then with each of yours.

    Raises:
        InputError: If a case cannot be used, or the cases differ in objective, units or horizon.
    """
    sources = [
        x for each in scenarios for x in (each if isinstance(each, list | tuple) else [each])
    ]
    given = named_cases([load(each) for each in sources], cases, agents, policies)
    check_comparable(given)
    request = {
        "command": "compare",
        "names": [each.name for each in given],
        "cases": [{"name": each.name, **each.scenario.to_dict()} for each in given],
        "stress": stress,
    }
    experiment = partial(_compare, given, stress)
    return conduct(experiment, given[0].scenario, request, out, workers, scheduler)


def _compare(given: list[Case], stress: bool, runner: CaseRunner) -> Comparison:
    with one_thread():
        cases, size = on_equal_terms(given)
        held, range_warnings = held_plans(given, cases) if stress else ([], [])
    planned, size = _until_settled(runner, cases, size, decides=not stress)
    settings = differing_settings(given)
    entries = [_entry(planned, at, case.name, settings[at]) for at, case in enumerate(cases)]
    summary: CompareSummary = {
        "best": None,
        "cases": entries,
        "objective": planned.objective,
        "minimises": planned.minimises,
        "seed": cases[0].scenario.run.seed,
        "horizon": size.spec.horizon,
        "replications": size.replications,
        "warnings": [*unequal_terms(given), *range_warnings, *_warnings(given, planned.runs)],
        "summary": "",
    }
    tables, verdict, stressed = {"paths": _path_table(cases, planned.runs)}, planned.verdict(), None
    if stress:
        worlds = run_worlds(runner, held)
        stressed = UnderStress([outcomes for _, outcomes in worlds])
        verdict = stressed.verdict(planned.contenders)
        for at, entry in enumerate(entries):
            own = [outcomes[at] for _, outcomes in worlds]
            entry.update(_over_worlds(planned, stressed, at, own, held[at]))
        summary["worlds"] = len(worlds)
        summary["factors"] = list(dict.fromkeys(x.name for each in held for x in each.factors))
        tables["worlds"] = _world_table(cases, held, worlds)
    summary["best"] = None if verdict.best is None else cases[verdict.best].name
    summary.update(in_words(summary, verdict, planned, stressed))
    unnamed = renamed(load(given[0].scenario, {"title": None, "description": None}), "comparison")
    return Comparison(unnamed, summary, {"cases": _case_table(summary), **tables})


def _until_settled(
    runner: CaseRunner, cases: list[Case], size: Size, decides: bool
) -> tuple[AsPlanned, Size]:
    """Run the cases in ever larger rounds while anything is in doubt, and the budget allows."""
    spec, spent = size.spec, 0
    for rounds_left in reversed(range(_MOST_ROUNDS)):
        planned = AsPlanned(run_cases(runner, cases, size), spec.objective, spec.minimises)
        if all(run["status"] == "failed" for run in planned.runs):
            raise InputError(f"no case could be run. The first: {planned.runs[0]['reason']}")
        customers = max(run.get("customers", 0) for run in planned.runs)
        spent += customers
        larger = settling_size(size, customers, spent)
        if not (
            rounds_left and larger and _in_doubt(planned, spec.scenario.run.precision, decides)
        ):
            break
        size = larger
    return planned, size


def _in_doubt(planned: AsPlanned, precision: float | None, decides: bool) -> bool:
    """Return whether more replications could settle a promise, the precision, or the winner."""
    runs = [planned.runs[at] for at in planned.contenders]
    if any(promise["status"] == "unclear" for run in runs for promise in run["promises"]):
        return True
    if precision and any(run["precision"] > precision for run in runs):
        return True
    verdict = planned.verdict(_WIDER)
    if not decides or verdict.decided or verdict.rival is None:
        return False
    gain = planned.gain(verdict.order[0], verdict.rival)
    return gain is not None and gain["ci_low"] < gain["ci_high"]


def _entry(planned: AsPlanned, at: int, name: str, settings: dict[str, object]) -> CaseEntry:
    run = planned.runs[at]
    differences = {each: difference(run, planned.runs[0], each) for each in run.get("sums", {})}
    failure = [f"it could not be run ({run['reason'].rstrip('.')})"] if "reason" in run else []
    return {
        "name": name,
        "status": run["status"],
        "contends": at in planned.contenders,
        "trouble": failure or run["trouble"] + run.get("losses", []),
        "instruction": run.get("instruction", ""),
        "policy": run.get("policy", {}),
        "settings": settings,
        "metrics": run.get("metrics", {}),
        "gain": planned.gain(at, 0),
        "differences": {metric: found for metric, found in differences.items() if found},
        "promises": run.get("promises", []),
    }


def _over_worlds(
    planned: AsPlanned, stressed: UnderStress, at: int, worlds: list[InWorld], held: HeldPlan
) -> OverWorlds:
    def outcome(name: str) -> dict[str, float | None]:
        more_is_worse = name == "cash_needed" or (name == planned.objective and planned.minimises)
        worst = math.inf if more_is_worse else -math.inf
        return percentiles([each["figures"].get(name, worst) for each in worlds])

    def chance(values: list[bool] | list[float], applies: object) -> float | None:
        return float(np.mean(values)) if applies else None

    names = dict.fromkeys([planned.objective, *(x for each in worlds for x in each["figures"])])
    return {
        "outcomes": {name: outcome(name) for name in names},
        "share_best": stressed.share_best[at],
        "mean_regret": stressed.mean_regret[at],
        "mean_gain": stressed.gain(at, 0),
        "chance_of_overload": float(np.mean([each["grade"] == OVERLOADED for each in worlds])),
        "chance_of_broken_promise": chance(
            [each["breaks_promise"] for each in worlds], planned.runs[at].get("promises")
        ),
        "chance_of_loss": chance([-math.inf < each["score"] < 0 for each in worlds], held.earns),
        "chance_of_running_out": chance(
            [each["runs_out"] for each in worlds], held.scenario.cash is not None
        ),
    }


def _warnings(cases: list[Case], runs: Sequence[CaseRun]) -> Iterator[str]:
    """Yield each case's warnings under its name; one that all have, only once."""
    found = [
        [*reading_warnings(case.scenario), *run.get("warnings", [])]
        for case, run in zip(cases, runs, strict=True)
    ]
    shared = [each for each in found[0] if all(each in own for own in found)]
    yield from shared
    for case, own in zip(cases, found, strict=True):
        yield from (f'In "{case.name}": {each}' for each in own if each not in shared)


def _case_table(summary: CompareSummary) -> pd.DataFrame:
    rows = []
    for case in summary["cases"]:
        row: dict[str, object] = {"name": case["name"], "status": case["status"]}
        for name, estimate in {"gain": case["gain"], **case["metrics"]}.items():
            if estimate:
                row[name] = estimate["mean"]
                row[qualified(name, "low")] = estimate["ci_low"]
                row[qualified(name, "high")] = estimate["ci_high"]
        rows.append(
            row | {key: case.get(key) for key in ("share_best", "mean_regret") if key in case}
        )
    return pd.DataFrame(rows)


def _path_table(cases: list[Case], runs: Sequence[CaseRun]) -> pd.DataFrame:
    rows = [
        (case.name, metric, *period)
        for case, run in zip(cases, runs, strict=True)
        for metric, path in run.get("paths", {}).items()
        for period in path
    ]
    return pd.DataFrame(rows, columns=["name", "metric", "time", "mean", "low", "high"])


def _world_table(
    cases: list[Case], held: list[HeldPlan], worlds: list[tuple[World, list[InWorld]]]
) -> pd.DataFrame:
    return pd.DataFrame(
        {"world": number, "name": case.name}
        | plan.values(world)
        | {key: outcome[key] for key in ("status", "breaks_promise", "runs_out")}
        | outcome["figures"]
        for number, (world, outcomes) in enumerate(worlds, 1)
        for case, plan, outcome in zip(cases, held, outcomes, strict=True)
    )
