"""Running a scenario under many settings."""

import hashlib
import json
import os
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import partial

from analytics.errors import InputError
from market.base import limits
from market.base.messages import UnknownKeyError, blame
from market.base.wording import listed
from market.commands.sweep.cases import SweepOutcome
from market.commands.sweep.choices import is_choice
from market.commands.sweep.result import Sweep, case_table
from market.commands.sweep.sentences import all_alike, in_words, stable_results
from market.commands.sweep.summary import SweepSummary
from market.experiments.caveats import prices_without_effect
from market.experiments.designs import NAME, Case, Cases, design_cases, table_name
from market.experiments.runner import CaseRunner, conduct
from market.kinds.base import Plan
from market.model.own_code import with_own_code
from market.model.run_spec import RunSpec, prepare
from market.model.sizing import first_size
from market.scenario.own_code import Policies
from market.scenario.scenario import (
    Scenario,
    Source,
    keys_without_effect,
    load,
    moves,
    reading_warnings,
)
from market.simulation.assessment import trouble_in_words
from market.simulation.comparison import with_verdict
from market.simulation.evaluation import evaluate
from market.simulation.promises import loss_warnings

CASE_BUDGET = 2_000_000  # customers, unless the scenario says how long to run
_PROBES = 20


def sweep(
    scenario: Source,
    vary: Mapping[str, object] | None = None,
    *,
    cases: Cases | None = None,
    design: str = "grid",
    samples: int | None = None,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    agents: Sequence[type] = (),
    policies: Policies | None = None,
) -> Sweep:
    """Run a scenario once for each case, all from the same seed.

    Args:
        scenario: Anything that `load` takes.
        vary: For each dotted key its values, or a range as text: ``"5:20:16"`` is 16 points from 5
            to 20, and ``"5:20"`` is a span for a design to draw from.
        cases: Your own cases: a file, a data frame or a list, with dotted keys as columns. A column
            ``name`` is kept in the result.
        design: ``grid``, ``lhs`` (a Latin hypercube) or ``sobol``.
        samples: How many cases the last two draw; 64 by default.
        out: The folder that takes each case as it ends. The same call resumes there.
        workers: How many cores to use. It changes no figure.
        scheduler: The address of a Dask scheduler to use instead.
        agents: Your own agents, as for `run`.
        policies: Your own rules, as for `run`. A key such as ``rules.price.slope`` varies a
            parameter of one.

    Raises:
        InputError: If no case can be used, or the design is too large.
    """
    scenario = with_own_code(scenario, agents, policies)
    settings = design_cases(scenario, vary or {}, cases, design.strip().lower(), samples)
    names = [str(case.pop(NAME, "")) for case in settings]
    with blame(table_name(cases)):
        spec = _probe(scenario, settings)
    digest = hashlib.sha256(
        json.dumps(settings + names * any(names), default=str).encode()
    ).hexdigest()
    request = {
        "command": "sweep",
        "scenario": scenario.to_dict(),
        "keys": _keys(settings),
        "cases": len(settings),
        "the cases' digest": digest[:16],
    }
    return conduct(
        partial(_sweep, scenario, settings, names, spec, table_name(cases)),
        scenario,
        request,
        out,
        workers,
        scheduler,
    )


def _keys(settings: list[Case]) -> list[str]:
    return list(dict.fromkeys(key for case in settings for key in case))


def _scenario_of(scenario: Scenario, case: Case) -> Scenario:
    """Return the scenario with a case's settings, and with a budget if it would run to 1%."""
    run = (loaded := load(scenario, case)).run
    if run.horizon or run.precision or run.max_customers or moves(loaded):
        return loaded
    return load(loaded, {"run.max_customers": CASE_BUDGET})


def _probe(scenario: Scenario, settings: list[Case]) -> RunSpec:
    """Return the spec of one usable case, having checked the size of the whole sweep.

    This refuses a misspelt key at once, and not in each of 1,000 cases.
    """
    stride, errors = -(-len(settings) // _PROBES), []
    probes = [*settings[::stride], settings[-1]]
    for case in probes:
        try:
            with blame(scenario):
                size = first_size(prepare(_scenario_of(scenario, case)), unstable=False)
        except UnknownKeyError:
            raise
        except InputError as error:
            errors.append(error)
            continue
        metrics = len(size.spec.first_layout.metrics)
        if len(settings) * metrics > limits.SWEEP_CELLS:
            raise InputError(
                f"{len(settings):,} cases of {metrics:,} metrics pass the limit of "
                f"{limits.SWEEP_CELLS:,} figures. Use fewer cases."
            )
        if len(settings) * size.customers > limits.SWEEP_CUSTOMERS:
            raise InputError(
                f"{len(settings):,} cases of {size.customers:.3g} customers pass the limit of "
                f"{limits.SWEEP_CUSTOMERS:.0e} in all. Use fewer cases, or a shorter run.horizon."
            )
        return size.spec
    raise errors[0]


def run_case(shared: tuple[Scenario, Plan | None], case: Case) -> SweepOutcome:
    """Solve and simulate a case. It reuses the plan if only ``[actual]`` or ``[run]`` vary."""
    scenario, plan = shared
    same_plan = all(key.startswith(("actual.", "run.")) for key in case)
    outcome = evaluate(_scenario_of(scenario, case), plan if same_plan else None)
    spec, assessment = outcome.spec, outcome.full_assessment
    trouble = trouble_in_words(assessment)
    notes = [*filter(None, [spec.plan.reason]), *trouble]
    promises = [each.promise for each in assessment.promises]
    figures = {name: entry["mean"] for name, entry in outcome.entries.items()}
    kept = all(each.status == "kept" for each in assessment.promises)
    return {
        "status": "unstable" if assessment.overload else "ok",
        "reason": assessment.overload or "; ".join(notes) or None,
        "broken_promises": ", ".join(str(each.promise) for each in assessment.failed),
        "advisable": kept
        and not (assessment.overload or assessment.doubt or assessment.departures),
        "trouble": trouble + assessment.losses,
        "warnings": loss_warnings(promises, figures, spec.first_layout),
        "customers": outcome.sample.customers,
        "policy": dict(spec.policy),
        "metrics": outcome.entries,
    }


def _sweep(
    scenario: Scenario,
    settings: list[Case],
    names: list[str],
    spec: RunSpec,
    table: str,
    runner: CaseRunner,
) -> Sweep:
    warnings = list(reading_warnings(scenario, _keys(settings)))
    idle = keys_without_effect(scenario, _keys(settings))
    same = (spec.scenario.market, spec.scenario.policy) == (scenario.market, scenario.policy)
    shared = scenario, spec.plan if same else None
    try:
        outcomes = runner.map(f"Running {len(settings):,} cases", run_case, shared, settings)
    except KeyboardInterrupt:
        unfinished: SweepOutcome = {"status": "not run", "reason": "the sweep was interrupted"}
        outcomes = [runner.recall(run_case, case) or unfinished for case in settings]
        warnings.append(f"The sweep was interrupted. {runner.resume_hint}".strip())
    counts = Counter[str](each["status"] for each in outcomes)
    if counts["failed"]:
        first = next(at for at, each in enumerate(outcomes) if each["status"] == "failed")
        warnings.append(
            f"{counts['failed']:,} of the cases{table and f' of {table}'} failed. "
            f"Case {first + 1}: "
            f"{outcomes[first]['reason']}"
        )
    objective = spec.objective
    metrics = [each.get("metrics", {}) for each in outcomes]
    differing = sum(bool(with_verdict(each, "differs", "exact")) for each in metrics)
    if differing:
        warnings.append(
            f"An exact prediction differs in {differing:,} of the cases. Chance alone does that in "
            "a few cases in 1,000."
        )
    varied = {key: [case[key] for case in settings if key in case] for key in _keys(settings)}
    best = _best(outcomes, objective, spec.minimises)
    if best is not None:
        warnings += outcomes[best]["warnings"]
    differ = [key for key in varied if len({repr(case.get(key)) for case in settings}) > 1]
    differ = [key for key in differ if key not in idle]
    luck = [key for key in differ if not is_choice(scenario, key)]
    if all_alike(outcomes) and differ:
        warnings.append(f"Over these values, {listed(differ)} has no effect.")
    if luck or all_alike(outcomes):
        best = None
    varied = {key: values for key, values in varied.items() if key not in idle}
    effective = [{key: case[key] for key in case if key in varied} for case in settings]
    caveats = [] if best is None else prices_without_effect(load(scenario, settings[best]), varied)
    summary: SweepSummary = {
        "best_case": None if best is None else best + 1,
        "differing": differing,
        "kind": scenario.kind,
        **in_words(effective, names, outcomes, objective, best, luck, caveats, scenario.rules),
        "warnings": warnings,
        "objective": objective,
        "keys": _keys(settings),
        "counts": dict(counts),
        "interrupted": "not run" in counts,
        "shown": [each.name for each in spec.first_layout.reported if each.shown],
        "metric_names": list(dict.fromkeys(name for each in metrics for name in each)),
        "settings": settings,
    }
    policies = [each.get("policy", {}) for each in outcomes]
    cases = case_table(summary, names, outcomes, policies, metrics)
    return Sweep(scenario, summary, {"cases": cases})


def _best(outcomes: list[SweepOutcome], objective: str, least: bool) -> int | None:
    """Return the stable case with the best objective, among the advisable if there are any."""
    ranks = {
        at: (not outcomes[at]["advisable"], value if least else -value)
        for at, value in stable_results(outcomes, objective).items()
    }
    return min(ranks, key=ranks.__getitem__, default=None)
