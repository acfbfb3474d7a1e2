"""The demonstration: five markets on both engines, and a launch, in one report."""

import os
from pathlib import Path

from market.commands.demo.result import Demo
from market.commands.demo.summary import DemoSummary, EngineComparison
from market.commands.run.command import run
from market.kinds import PAPER_KINDS
from market.results.folder import check_free
from market.scenario.scenario import load
from market.simulation.comparison import with_verdict

_TRIAL_CUSTOMERS = 20_000


def _compare_engines(kind: str, horizon: float) -> EngineComparison:
    """Run a short stretch on both engines from one seed, and measure how far they differ."""
    agents, compiled = (
        run(load(kind, {"run.engine": engine, "run.horizon": horizon, "run.replications": 1}))
        for engine in ("agents", "compiled")
    )
    gap = (agents.metrics["mean"] / compiled.metrics["mean"] - 1).abs().max()
    return {
        "market": kind,
        "on agents": agents.customers,
        "compiled": compiled.customers,
        "largest gap": float(gap),
    }


def demo(*, out: str | os.PathLike[str] | None = None, workers: int | None = None) -> Demo:
    """Run the five example markets: briefly on both engines, then to 1% on the compiled one.

    The report also has the example ``launch``, with its replay.

    Args:
        out: A new folder in which to store the result.
        workers: How many cores to use.
    """
    if out is not None:
        check_free(Path(out))
    runs, trials = {}, []
    for kind in PAPER_KINDS:
        runs[kind] = result = run(kind, workers=workers)
        facts = result._summary["run"]
        if result._summary["interrupted"]:
            raise KeyboardInterrupt
        rate = result.customers / facts["replications"] / facts["horizon"]
        trials.append(_compare_engines(kind, round(_TRIAL_CUSTOMERS / rate)))
    growth = run("launch", workers=workers)
    if growth._summary["interrupted"]:
        raise KeyboardInterrupt
    entries = {
        f"{kind}: {name}": entry
        for kind, each in runs.items()
        for name, entry in each._summary["metrics"].items()
    }
    agree = len(with_verdict(entries, "agrees", "exact"))
    differ = len(with_verdict(entries, "differs", "exact"))
    summary: DemoSummary = {
        "summary": (
            f"In five markets and {sum(each.customers for each in runs.values()):,} simulated "
            f"customers, {agree} exact predictions agree and {differ or 'none'} differ."
        ),
        "warnings": [],
        "engines": trials,
        "runs": {
            kind: {**each._summary, "scenario": each.scenario.to_dict()}
            for kind, each in runs.items()
        },
        "growth": {**growth._summary, "scenario": growth.scenario.to_dict()},
    }
    tables = {
        f"{kind}-{name}": table
        for kind, each in (runs | {"growth": growth}).items()
        for name, table in each.tables.items()
    }
    shown = Demo(None, summary, tables)
    shown._filming = growth._filming
    if out is not None:
        shown.save(out)
    return shown
