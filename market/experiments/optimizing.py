"""Searching by simulation for a better policy, and confirming it on fresh seeds."""

from __future__ import annotations

import itertools
import math
import os
import re
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from analytics.errors import InputError
from analytics.estimation import paired_difference
from analytics.threads import one_thread
from market.experiments.candidates import PLAN, RIVAL, Contest
from market.experiments.designs import Span, read_axis
from market.experiments.factors import Factor, find_factors
from market.experiments.lab import Lab, conduct
from market.experiments.search import MOST_CANDIDATES, Entrant, Search, regrets, standing, tops
from market.experiments.study import measure, unpinned
from market.experiments.trial import answered, as_it_is
from market.kinds.base import shown
from market.planning import lived_policy
from market.results.optimization import Optimization, in_words
from market.results.wording import text
from market.scenario.scenario import Scenario, Source, blame, kind_of, load, reading_warnings

# In multiples of stress.customers: for one candidate in one world, and for the confirmation.
_SEARCH, _ROBUST_SEARCH, _CONFIRMATION = 20, 1, 8
_CORNERS = 5  # a robust search takes two to this power of the corners of the ranges
_FRESH = 0x5EED_0000_0001
_REQUIREMENT = re.compile(r"\s*(.+?)\s*(<=|>=)\s*([-+]?[\d.]+(?:e[-+]?\d+)?)\s*", re.IGNORECASE)
_NO_GAIN = {"mean": 0.0, "ci_low": 0.0, "ci_high": 0.0}


def optimize(
    scenario: Source,
    *,
    robust: bool = False,
    require: Sequence[str] = (),
    vary: Mapping[str, Any] | None = None,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Optimization:
    """Search by simulation for the best policy that keeps the promises and what is held.

    Args:
        scenario: Anything that `load` takes.
        robust: Seek the least worst regret over the ranges of ``[stress]``.
        require: Further promises, as in ``"own_wait<=0.3"``.
        vary: Further keys to choose, each with its values, as for `sweep`.
        out: The folder that takes each case as it ends. The same call resumes there.
        workers: How many cores to use. It changes no figure.
        scheduler: The address of a Dask scheduler to use instead.

    Raises:
        InputError: If the scenario cannot be used, or there is nothing to choose.
    """
    scenario = _with_requirements(
        load(scenario), [require] if isinstance(require, str) else require
    )
    with blame(scenario), one_thread():
        plan = kind_of(scenario).solve(scenario.market, scenario.policy)
        lived_policy(scenario, plan)
        world = as_it_is(scenario, steady=False)
        world = world if vary else unpinned(world, plan.policy)
        choices = {key: _values(world, key, given) for key, given in (vary or {}).items()}
    request = {
        "command": "optimize",
        "scenario": scenario.to_dict(),
        "robust": robust,
        "vary": choices,
    }
    experiment = partial(_optimize, scenario, Contest(world, plan, []), choices, robust)
    return conduct(experiment, request, out, workers, scheduler)


def _with_requirements(scenario: Scenario, texts: Sequence[str]) -> Scenario:
    promises = [each.model_dump(exclude_none=True) for each in scenario.promises]
    for each in texts:
        found = _REQUIREMENT.fullmatch(each)
        try:
            assert found is not None
            promises.append(
                {"metric": found[1], "at_most" if found[2] == "<=" else "at_least": float(found[3])}
            )
        except (AssertionError, ValueError):
            raise InputError(
                f"--require {each}: write a metric, then <= or >=, then a number, in quotes: "
                '"own_wait<=0.3".'
            ) from None
    return load(scenario, {"promises": promises} if texts else None)


def _values(world: Scenario, key: str, given: Any) -> list[Any]:
    values = read_axis(key, given)
    if isinstance(values, Span) or len(values) > MOST_CANDIDATES // 3:
        raise InputError(
            f"--vary {key}: give up to {MOST_CANDIDATES // 3} values, as in 5:20:16 or 6,7,8."
        )
    for value in values:
        load(world, {key: value})
    return values


def _corners(factors: list[Factor], seed: int) -> list[dict[str, float]]:
    """Return all the corners of the ranges, or an even sample of them with their opposites."""
    from scipy.stats import qmc

    if len(factors) <= _CORNERS:
        highs = np.array(list(itertools.product((False, True), repeat=len(factors))))
    else:
        half = qmc.Sobol(len(factors), rng=seed).random_base2(_CORNERS - 1) >= 0.5
        highs = np.concatenate([half, ~half])
    return [
        {
            each.name: each.high if high else each.low
            for each, high in zip(factors, row, strict=True)
        }
        for row in highs
    ]


def _optimize(
    scenario: Scenario, contest: Contest, choices: dict[str, list[Any]], robust: bool, lab: Lab
) -> Optimization:
    world, worlds = contest.world, [dict[str, float]()]
    if robust:
        with blame(scenario):
            steady = as_it_is(scenario, steady=True)
            policy = answered(steady, kind_of(steady).rival(steady.actual, steady.policy).policy)
            contest = Contest(
                world, contest.plan, find_factors(steady, policy, measure(steady, policy)[1])
            )
        worlds += _corners(contest.factors, world.run.seed)
    customers = world.stress.customers * (_ROBUST_SEARCH if robust else _SEARCH)
    search = Search(lab, contest, worlds, choices, customers)
    if not (choices or search.free({})):
        with blame(scenario):
            raise InputError(
                "there is no decision to search. Give a facility a server_cost, or name a key "
                "with --vary."
            )
    leader = search.run()
    fresh = (world.run.seed + _FRESH) % 2**63
    finalists = [PLAN, leader.candidate, *[RIVAL] * robust]
    plan, challenger, *marks = search.enter(
        finalists, fresh, customers * (_CONFIRMATION / 2 if robust else _CONFIRMATION)
    )
    if challenger.outcomes[0]["status"] != "ok" and plan.outcomes[0]["status"] == "ok":
        challenger = plan  # the search's best only got by through luck
    if challenger.outcomes[0]["status"] != "ok":
        raise InputError(f"no policy that was tried copes: {challenger.outcomes[0]['reason']}")
    summary = _verdict(plan, challenger, tops([plan, challenger, *marks]))
    kind = kind_of(world)
    summary |= {
        "kind": scenario.kind,
        "objective": kind.objective(world.actual),
        "minimises": kind.minimises(world.actual),
        "robust": robust,
        "worlds": len(worlds),
        "candidates": len(search.tried) - 1,
        "seeds": {"search": world.run.seed, "confirmation": fresh},
        "shown": [
            each.name
            for each in kind.lay_out(world.actual, contest.plan.policy).metrics
            if each.shown
        ],
    }
    summary["warnings"] = _warnings(scenario, summary)
    summary["summary"] = in_words(summary)
    return Optimization(scenario, summary, {"candidates": _table(search, leader, summary)})


def _gain(plan: Entrant, challenger: Entrant) -> dict[str, float]:
    """Return the paired difference in the unbent world."""
    old, new = plan.outcomes[0], challenger.outcomes[0]
    if old["status"] != "ok":
        return dict.fromkeys(_NO_GAIN, math.inf)
    return paired_difference(np.array(new["units"]), np.array(old["units"]))


def _verdict(plan: Entrant, challenger: Entrant, best: list[float]) -> dict[str, Any]:
    """Decide between the two on the fresh seeds, and say on what ground."""
    old, new, gain = plan.outcomes[0], challenger.outcomes[0], _gain(plan, challenger)
    if old["status"] != "ok":
        ground = "overload"
    elif challenger.candidate == PLAN or (new["policy"], new["score"]) == (
        old["policy"],
        old["score"],
    ):
        ground = "none found"
    elif old["broken"] or new["broken"]:
        ground = (
            "promises"
            if new["shortfall"] < old["shortfall"] or not new["broken"]
            else "not confirmed"
        )
    elif len(best) > 1:
        ground = (
            "regret"
            if standing(challenger, best)[1:] < standing(plan, best)[1:]
            else "not confirmed"
        )
    else:
        ground = "gain" if gain["ci_low"] > 0 else "not confirmed"
    adopted = ground not in ("none found", "not confirmed")
    winner = challenger if adopted else plan
    chosen = winner.outcomes[0]

    def figures(outcome: dict[str, Any]) -> dict[str, Any]:
        margins = outcome.get("margins", {})
        return {
            name: {"mean": mean, "ci_low": mean - margins[name], "ci_high": mean + margins[name]}
            for name, mean in shown(outcome.get("figures", {})).items()
        }

    return {
        "policy": chosen["policy"],
        "paper_policy": old.get("policy", {}),
        "gain": gain if adopted else _NO_GAIN,
        "ground": ground,
        "instruction": chosen["instruction"],
        "settings": winner.candidate if adopted else {},
        "challenger": {"policy": new["policy"], "gain": gain}
        if ground == "not confirmed"
        else None,
        "metrics": figures(chosen),
        "paper_metrics": figures(old),
        "broken_promises": chosen["broken"],
        "paper_broken_promises": old.get("broken", []),
        "worst_regret": _worst(winner, best),
        "paper_worst_regret": _worst(plan, best),
    }


def _worst(entrant: Entrant, best: list[float]) -> dict[str, float] | None:
    found = regrets(entrant, best)
    finite = [each for each in found if each < math.inf]
    return (
        {
            "where_it_copes": max(finite, default=math.nan),
            "overloaded_worlds": len(found) - len(finite),
        }
        if len(best) > 1
        else None
    )


def _warnings(scenario: Scenario, summary: dict[str, Any]) -> list[str]:
    warnings = list(reading_warnings(scenario))
    if summary["broken_promises"]:
        warnings.append(
            f"No policy that was tried keeps every promise. This one comes nearest, and still "
            f"breaks {text(summary['broken_promises'], 4)}."
        )
    if summary["candidates"] >= MOST_CANDIDATES - 1:
        warnings.append(
            f"The search stopped at its limit of {MOST_CANDIDATES} policies. Hold some decisions "
            "in "
            "[policy] to search the others more closely."
        )
    return warnings


def _table(search: Search, leader: Entrant, summary: dict[str, Any]) -> pd.DataFrame:
    """Return a row for each policy of the search, in the order in which they were tried."""
    entrants = [each for each in search.entrants if each.candidate != RIVAL]
    best, objective, rows = tops(search.entrants), summary["objective"], []
    for each in entrants:
        base = each.outcomes[0]
        settings = (
            {lever.key: lever.value for lever in search.free(base)} if "policy" in base else {}
        )
        settings |= {} if isinstance(each.candidate, str) else each.candidate
        mean, margin = (
            base.get(name, {}).get(objective, math.nan) for name in ("figures", "margins")
        )
        rows.append(
            {"role": "theory" if each.candidate == PLAN else "best" if each is leader else "tried"}
            | {
                key: value if isinstance(value, int | float) else text(value, 10**6)
                for key, value in settings.items()
            }
            | {
                "status": base["status"],
                "mean": mean,
                "ci_low": mean - margin,
                "ci_high": mean + margin,
            }
            | {"keeps_promises": base["status"] == "ok" and not base["shortfall"]}
            | (
                {"worst_regret": max(regrets(each, best), default=math.inf)}
                if summary["robust"]
                else {}
            )
            | {"reason": base.get("reason", "")}
        )
    return pd.DataFrame(rows)
