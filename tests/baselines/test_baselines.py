"""Seeded figures of every example and command, so that a drift which both engines share shows.

The stored figures are the product's own, so they guard against change and prove nothing right.
After a change that is meant to move them, run ``make baselines`` and read the difference.
"""

import json
import math
import os
import tomllib
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import market

FOLDER = Path(__file__).parent
EXAMPLES = sorted(path.stem for path in (FOLDER.parents[1] / "runs").glob("*.toml"))
KINDS = ("network", "pooling", "tandem", "admission", "surplus", "marketplace")
OWN_KINDS = (*KINDS, "platform")
QUICK = {"stress.samples": 8, "stress.customers": 1000, "run.replications": 2}
HORIZONS = {"tandem": 5000, "breakup": 200, "collapse": 30_000, "demand-shock": 400, "growth": 300}


def short(name, **settings):
    horizon = HORIZONS.get(name, 140)
    return market.load(name, QUICK | {"run.horizon": horizon, "run.precision": None} | settings)


def run(name, engine):
    small = {"run.replications": 1} if engine == "agents" else {"run.records": True}
    return market.run(short(name, **{"run.engine": engine}, **small), workers=1)


def optimize(name):
    period = short(name).run.period
    brief = {"run.horizon": 3 * period, "stress.customers": 1000} if period else {}
    return market.optimize(short(name, **brief), workers=1)


QUICK_CASES = {
    **{f"new-{kind}": lambda kind=kind: tomllib.loads(market.new(kind)) for kind in OWN_KINDS},
    **{f"solve-{name}": partial(market.solve, name) for name in EXAMPLES},
    **{f"run-{name}": partial(run, name, "compiled") for name in KINDS},
}
SLOW_CASES = {
    **{f"run-{name}": partial(run, name, "compiled") for name in EXAMPLES if name not in KINDS},
    **{f"agents-{name}": partial(run, name, "agents") for name in EXAMPLES},
    **{
        f"sweep-{name}": lambda name=name: market.sweep(
            short(name), {"run.seed": [1, 2]}, workers=1
        )
        for name in EXAMPLES
    },
    **{f"stress-{name}": lambda name=name: market.stress(short(name), workers=1) for name in KINDS},
    **{f"optimize-{name}": partial(optimize, name) for name in (*KINDS, "growth")},
    **{f"fit-{kind}": partial(market.fit, "sample-log", servers=4, kind=kind) for kind in KINDS},
    "demo": partial(market.demo, workers=1),
    "reproduce-admission": partial(market.reproduce, "admission", workers=1),
}


def figures(value, path=""):
    """Yield each number, flag and name with its path; of a list, the first, middle and last.

    Sentences are left out, so that they can be reworded.
    """
    if isinstance(value, dict):
        for key, item in value.items():
            yield from figures(item, f"{path}/{key}")
    elif isinstance(value, list):
        yield f"{path}/length", len(value)
        for at in sorted({0, len(value) // 2, len(value) - 1}) if value else ():
            yield from figures(value[at], f"{path}/{at}")
    elif isinstance(value, float):
        yield path, float(f"{value:.8g}") if math.isfinite(value) else str(value)
    elif not isinstance(value, str) or value.isidentifier():
        yield path, value


def column_means(table):
    """Return a table's length and the mean of each column, without the ends of intervals."""
    numbers = table.select_dtypes("number").astype(float).filter(regex=r"^(?!.*_(low|high)\b)")
    return {"rows": len(table)} | numbers.where(np.isfinite).mean().dropna().to_dict()


def figures_of(result):
    """Return a result's figures by their paths, such as ``/metrics/profit/mean``."""
    document = result
    if not isinstance(result, dict):
        tables = {f"table {name}": column_means(table) for name, table in result.tables.items()}
        document = result.to_dict() | tables
    return dict(figures(document))


def same(old, new):
    if isinstance(old, float) and isinstance(new, float):
        return math.isclose(old, new, rel_tol=1e-6, abs_tol=1e-9)
    return old == new


@pytest.mark.parametrize(
    "name", [*QUICK_CASES, *(pytest.param(name, marks=pytest.mark.slow) for name in SLOW_CASES)]
)
def test_the_figures_have_not_moved(name):
    path, found = FOLDER / f"{name}.json", figures_of((QUICK_CASES | SLOW_CASES)[name]())
    if os.environ.get("WRITE_BASELINES"):
        path.write_text(json.dumps(found, indent=0) + "\n", encoding="utf-8")
    stored = json.loads(path.read_text(encoding="utf-8"))
    moved = [
        f"{key}: {stored.get(key, 'absent')} is now {found.get(key, 'absent')}"
        for key in stored | found
        if not same(stored.get(key, "absent"), found.get(key, "absent"))
    ]
    assert not moved, "\n".join(moved)
