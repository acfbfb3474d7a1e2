"""How often a plan fails in each set of drawn worlds, and in the worse of the sets."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple, get_args

import numpy as np
from scipy.special import ndtri

from analytics.estimation import CONFIDENCE, wilson
from market.commands.stress.cases import WorldOutcome
from market.commands.stress.judging import breaches, fails_by, loss_of
from market.commands.stress.sampling import JudgedWorlds
from market.commands.stress.setup import StressSetup
from market.commands.stress.spread import spreads
from market.commands.stress.summary import Chance, Regret, Share, WorldSet, WorseFigures

AS_PLANNED, IRREGULAR = "as_planned", "behaviour_off"


class _Worse(NamedTuple):
    set: str | None
    figure: float | None


def share(failures: Iterable[float]) -> Share:
    """Return the share of the worlds that fail, with its counts and Wilson's 95% interval.

    Each world gives 1 or 0; or where luck decides, the share of its replications that fail.
    """
    found = list(failures)
    count, worlds = sum(found), len(found)
    if not worlds:
        return {"chance": None, "ci_low": None, "ci_high": None, "count": 0, "worlds": 0}
    z = float(ndtri((1 + CONFIDENCE) / 2))
    low, high = wilson(np.array(count / worlds), np.array(z**2 / worlds))
    return {
        "chance": count / worlds,
        "ci_low": float(low) if count else 0.0,
        "ci_high": float(high) if count < worlds else 1.0,
        "count": round(count),
        "worlds": worlds,
    }


def summarise_set(setup: StressSetup, worlds: JudgedWorlds, base: WorldOutcome) -> WorldSet:
    """Return the chances, the spread and the regret in one set of worlds. ``base`` is the baseline.

    A world with no result breaks every promise, fails every audit, and has a high regret.
    """
    scenario, earns = setup.spec.scenario, setup.held.earns
    judged = [each for each in worlds.outcomes if each["status"] != "failed"]
    compared = worlds.pilot if setup.moves else judged
    regrets = [each["regret"] for each in compared if "regret" in each]
    losses = [loss_of(each) for each in compared] if regrets or "regret" in base else []
    has_cash = scenario.cash is not None

    def chance(breach: str, applies: bool = True) -> Share:
        return share(fails_by(setup, each, breach) for each in judged if applies)

    def breaks(at: int) -> Share:
        return share("result" not in each or at in dict(each["broken"]) for each in judged)

    return {
        "worlds": len(judged),
        "not_judged": len(worlds.outcomes) - len(judged),
        "overload_in_doubt": sum(bool(each.get("doubt")) for each in judged),
        "unsettled_misses": sum(each.get("missed", False) for each in judged),
        "screened": sum(each.get("basis") == "approximate" for each in judged),
        "outcomes": spreads(setup, judged, worlds.pilot),
        "chance_of_failure": share(
            bool(breaches(setup, each) - {"running_out"}) or each["running_out"] for each in judged
        ),
        "chance_of_loss": chance("loss", earns),
        "chance_of_running_out": share(each["running_out"] for each in judged if has_cash),
        "chance_of_overload": chance("overload"),
        "chance_of_broken_promise": chance("promise", bool(setup.limits) or not setup.moves),
        "chance_of_high_regret": share(
            each > scenario.stress.tolerance for each in losses if each is not None
        ),
        "chance_of_collapse": chance("collapse", earns),
        "regret": _distribution(regrets),
        "promises": [{"promise": str(each), **breaks(at)} for at, each in enumerate(setup.limits)],
        "audits": {
            name: share(not fails_by(setup, each, name) for each in judged)
            for name in base["audit"]
        },
    }


def _distribution(regrets: list[float]) -> Regret:
    if not regrets:
        return {"mean": None, "median": None, "p90": None, "worst": None, "worlds": 0}
    mean, (median, p90, worst) = np.mean(regrets), np.quantile(regrets, [0.5, 0.9, 1]).tolist()
    return Regret(mean=float(mean), median=median, p90=p90, worst=worst, worlds=len(regrets))


def worse_figures(sets: Mapping[str, WorldSet], base: WorldOutcome) -> WorseFigures:
    """Return each figure from the set in which it is worse, and the name of that set."""

    def worse(figures: Iterable[float | None], sign: int = 1) -> _Worse:
        """Return the highest of one figure from each set; with a ``sign`` of -1, the lowest."""
        known = [_Worse(*each) for each in zip(sets, figures, strict=True)]
        known = [each for each in known if each.figure is not None]
        return max(known, key=lambda each: sign * (each.figure or 0), default=_Worse(None, None))

    found, first = sets.values(), next(iter(sets))
    keys: tuple[Chance, ...] = get_args(Chance)
    chances = {key: worse(each[key]["chance"] for each in found) for key in keys}
    regret_set = worse(each["regret"]["mean"] for each in found).set
    regret = sets[regret_set or first]["regret"].copy()
    del regret["worlds"]
    promises = [
        (promise["promise"], worse(each["promises"][at]["chance"] for each in found))
        for at, promise in enumerate(sets[first]["promises"])
    ]
    audits = {
        name: worse((each["audits"][name]["chance"] for each in found), -1)
        for name in base["audit"]
    }
    return {
        "chance_of_failure": chances["chance_of_failure"].figure,
        "chance_of_loss": chances["chance_of_loss"].figure,
        "chance_of_running_out": chances["chance_of_running_out"].figure,
        "chance_of_overload": chances["chance_of_overload"].figure,
        "chance_of_broken_promise": chances["chance_of_broken_promise"].figure,
        "chance_of_high_regret": chances["chance_of_high_regret"].figure,
        "chance_of_collapse": chances["chance_of_collapse"].figure,
        "regret": regret,
        "worse_set": {str(key): each.set for key, each in chances.items()} | {"regret": regret_set},
        "promises": [
            {"promise": promise, "chance_broken": each.figure, "set": each.set}
            for promise, each in promises
        ],
        "audits": {
            name: {"as_planned": base["audit"][name], "chance": each.figure, "set": each.set}
            for name, each in audits.items()
        },
    }
