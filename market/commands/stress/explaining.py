"""What a plan's failures and its spread come from: joint conditions, and Sobol indices."""

import numpy as np
import pandas as pd

from analytics import prim
from analytics.distributions import Floats
from analytics.sensitivity import sobol_indices
from market.commands.stress.judging import fails_by, loss_of
from market.commands.stress.sampling import JudgedWorlds, judge_fresh
from market.commands.stress.setup import StressSetup
from market.commands.stress.summary import Condition, FailsWhen, SobolIndex
from market.experiments.runner import CaseRunner
from market.experiments.worlds import own_quantiles

_FEWEST = 5  # worlds that fail, and that do not, from which conditions are sought


def _sample(
    setup: StressSetup, judged: JudgedWorlds, breach: str
) -> tuple[pd.DataFrame, pd.Series]:
    """Return the inputs of the worlds that could be judged, and whether each fails in one way."""
    pairs = zip(judged.cases, judged.outcomes, strict=True)
    known = [(case["values"], each) for case, each in pairs if each["status"] != "failed"]
    inputs = pd.DataFrame([values for values, _ in known], columns=[x.name for x in judged.factors])
    return inputs, pd.Series([fails_by(setup, each, breach) for _, each in known], dtype=bool)


def _commonest(setup: StressSetup, sets: dict[str, JudgedWorlds]) -> tuple[str, str] | None:
    """Return the commonest failure that some worlds escape, and its set. Grave ones come first."""
    audits = [] if setup.moves else list(setup.spec.kind.audits)
    promise = ["promise"] * bool(setup.limits)
    grave = ["loss", "running_out", "overload", *audits, *([] if setup.assumed else promise)]
    for breaches in (grave, ["collapse"], [] if setup.moves else ["regret", *promise]):
        failing = {(x, name): _sample(setup, sets[name], x)[1] for x in breaches for name in sets}
        counts = {key: x.sum() for key, x in failing.items() if min(x.sum(), (~x).sum()) >= _FEWEST}
        if counts:
            return max(counts, key=counts.__getitem__)
    return None


def fails_when(
    setup: StressSetup, runner: CaseRunner, sets: dict[str, JudgedWorlds]
) -> tuple[FailsWhen, pd.DataFrame] | str:
    """Return the conditions of the commonest failure, and the fresh worlds that scored them.

    If there are none, return why.
    """
    if (commonest := _commonest(setup, sets)) is None:
        return f"fewer than {_FEWEST} worlds fail, or fewer than {_FEWEST} do not"
    breach, name = commonest
    inputs, failed = _sample(setup, sets[name], breach)
    if not (box := prim.find_box(inputs.to_numpy(float), failed.to_numpy())):
        return "no few inputs set the worlds that fail apart from the others"
    conditions: dict[int, Condition] = {}
    for side in box:
        factor = sets[name].factors[side.column]
        whole: Condition = {"key": factor.name, "low": factor.low, "high": factor.high}
        conditions.setdefault(side.column, whole)["low" if side.above else "high"] = side.value
    fresh = judge_fresh(setup, runner, sets[name], regret=breach == "regret")
    inputs, failed = _sample(setup, fresh, breach)
    within = prim.inside(box, inputs.to_numpy(float))
    caught, failures, size = (int(each.sum()) for each in (failed & within, failed, within))
    if not caught or caught / size <= failures / len(failed):
        return "those that were found did not hold in fresh worlds"
    found: FailsWhen = {
        "failure": breach,
        "set": name,
        "conditions": list(conditions.values()),
        "coverage": caught / failures,
        "density": caught / size,
        "worlds": len(failed),
        "worlds_inside": size,
        "failures": failures,
    }
    results = [x.get("result", np.nan) for x in fresh.outcomes if x["status"] != "failed"]
    return found, inputs.assign(result=results, fails=failed, inside=within)


def sensitivity(setup: StressSetup, judged: JudgedWorlds) -> dict[str, list[SobolIndex]]:
    """Return the Sobol indices of the regret and of the result, the largest first.

    An overloaded world with no result counts as the worst. A figure that never varies has none.

    The indices need independent inputs. So the keys that are drawn together are fitted one at a
    time, and each then has the share of the variance that knowing it would remove.
    """
    outcomes = judged.outcomes
    quantiles = pd.DataFrame({x.name: own_quantiles(x, judged.worlds) for x in judged.factors})
    apart = [each.name for each in judged.factors if not each.draws]
    fits = [[each.name, *apart] for each in judged.factors if each.draws] or [apart]

    def fit(names: list[str], values: Floats, known: np.ndarray) -> list[SobolIndex]:
        found = sobol_indices(quantiles[names].to_numpy()[known], values[known], seed=1)
        return [
            SobolIndex(factor=name, total=st, total_margin=st_off, first=s1, first_margin=s1_off)
            for name, (st, st_off, s1, s1_off) in zip(
                names, np.transpose(found).tolist(), strict=True
            )
        ]

    def indices(figures: list[float | None]) -> list[SobolIndex]:
        values = np.array(figures, float)
        known = np.isfinite(values)
        if known.sum() < _FEWEST or np.ptp(values[known]) <= 1e-9 * abs(values[known]).max():
            return []
        found = sorted((fit(names, values, known) for names in fits), key=lambda x: -x[0]["total"])
        rows = found[0] + [each[0] for each in found[1:]]
        return sorted(rows, key=lambda row: -row["total"])

    results = [each["result"] for each in outcomes if "result" in each]
    worst = (max if setup.spec.minimises else min)(results, default=None)
    filled = [x.get("result", worst if x["status"] == "unstable" else None) for x in outcomes]
    has_regret = not setup.moves and any("regret" in each for each in outcomes)
    return {
        "regret": indices([loss_of(each) for each in outcomes]) if has_regret else [],
        "result": indices(filled),
    }
