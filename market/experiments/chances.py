"""How often a plan fails in each set of drawn worlds, and in the worse of the sets."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from scipy.special import ndtri

from analytics.estimation import CONFIDENCE
from market.experiments.batches import Outcome
from market.experiments.judging import breaches, loss_of
from market.experiments.study import Study

AS_PLANNED, BEHAVIOUR_OFF = "as_planned", "behaviour_off"
_CHANCES = (
    "chance_of_failure",
    "chance_of_overload",
    "chance_of_broken_promise",
    "chance_of_high_regret",
    "chance_of_collapse",
)
_REGRETS = ("mean", "median", "p90", "worst")


def share(flags: Iterable[bool]) -> dict[str, Any]:
    """Return the share of true flags, with its counts and Wilson's 95% interval."""
    found = list(flags)
    count, worlds = sum(found), len(found)
    if not worlds:
        return {"chance": None, "ci_low": None, "ci_high": None, "count": 0, "worlds": 0}
    z = float(ndtri((1 + CONFIDENCE) / 2))
    centre = (count + z**2 / 2) / (worlds + z**2)
    margin = z * (count * (worlds - count) / worlds + z**2 / 4) ** 0.5 / (worlds + z**2)
    return {
        "chance": count / worlds,
        "ci_low": centre - margin if count else 0.0,
        "ci_high": centre + margin if count < worlds else 1.0,
        "count": count,
        "worlds": worlds,
    }


def summarise_set(
    study: Study, outcomes: Sequence[Outcome], promises: Sequence[str], base: Outcome
) -> dict[str, Any]:
    """Return the chances and the regret in one set of worlds. ``base`` is the unbent outcome.

    An overloaded world breaks every promise, fails every audit, and has a high regret.
    """
    judged = [each for each in outcomes if each["status"] != "failed"]
    overloaded = [each["status"] == "unstable" for each in judged]
    faults = [breaches(study, each) for each in judged]
    regrets = [each["regret"] for each in judged if "regret" in each]
    losses = [loss_of(each) for each in judged] if regrets or "regret" in base else []

    def or_overloaded(flags: Iterable[bool]) -> dict[str, Any]:
        return share(flag or full for flag, full in zip(flags, overloaded, strict=True))

    return {
        "worlds": len(judged),
        "not_judged": len(outcomes) - len(judged),
        "overload_in_doubt": sum(bool(each.get("doubt")) for each in judged),
        "chance_of_failure": or_overloaded(map(bool, faults)),
        "chance_of_overload": share(overloaded),
        "chance_of_broken_promise": or_overloaded("promise" in each for each in faults),
        "chance_of_high_regret": share(
            each > study.world.stress.tolerance for each in losses if each is not None
        ),
        "chance_of_collapse": share("collapse" in each for each in faults if study.earns),
        "regret": _distribution(regrets),
        "promises": [
            {"promise": promise}
            | or_overloaded(any(at == number for number, _ in each["broken"]) for each in judged)
            for at, promise in enumerate(promises)
        ],
        "audits": {
            name: share(
                each["status"] == "ok" and each["audit"].get(name) is not False for each in judged
            )
            for name in base["audit"]
        },
    }


def _distribution(regrets: list[float]) -> dict[str, Any]:
    figures: list[Any] = [None] * len(_REGRETS)
    if regrets:
        figures = [float(np.mean(regrets)), *np.quantile(regrets, [0.5, 0.9, 1]).tolist()]
    return dict(zip(_REGRETS, figures, strict=True)) | {"worlds": len(regrets)}


def worse_figures(sets: Mapping[str, Mapping[str, Any]], base: Outcome) -> dict[str, Any]:
    """Return each figure from the set in which it is worse, and the name of that set."""

    def worse(*path: Any, pick: Any = max) -> tuple[str | None, float | None]:
        found: dict[str, Any] = dict(sets)
        for key in path:
            found = {name: each[key] for name, each in found.items()}
        known = {name: each for name, each in found.items() if each is not None}
        name = pick(known, key=known.get, default=None)
        return name, known.get(name)

    chances = {key: worse(key, "chance") for key in _CHANCES}
    regret_set, first = worse("regret", "mean")[0], next(iter(sets))
    promises = [
        (each["promise"], *worse("promises", at, "chance"))
        for at, each in enumerate(sets[first]["promises"])
    ]
    audits = {name: worse("audits", name, "chance", pick=min) for name in base["audit"]}
    return {
        **{key: chance for key, (_, chance) in chances.items()},
        "regret": {key: sets[regret_set or first]["regret"][key] for key in _REGRETS},
        "worse_set": {key: name for key, (name, _) in chances.items()} | {"regret": regret_set},
        "promises": [
            {"promise": promise, "chance_broken": chance, "set": name}
            for promise, name, chance in promises
        ],
        "audits": {
            audit: {"as_planned": base["audit"][audit], "chance": chance, "set": name}
            for audit, (name, chance) in audits.items()
        },
    }
