"""The compiled engine against Cimba, a compiled peer, on one core. It needs the extra ``peers``."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from peers import on_cimba, on_simpy
from workloads import HIGHEST_VALUE, RULED_RATE, WORKLOADS, admits, surge

import market
from market.commands.run.result import Run

ROUNDS = 3
DAILY_CYCLE = {
    "kind": "marketplace",
    "market": {
        "streams": [{"name": "calls", "arrival_rate": 8, "facility": "desk"}],
        "facilities": [{"name": "desk", "servers": 10}],
    },
    "changes": [
        {"key": "streams.calls.arrival_rate", "shape": "season", "cycle": 24, "amplitude": 0.2}
    ],
}
GROWING_PLATFORM = {
    "kind": "platform",
    "market": {
        **{"request_rate": 10, "value": 2, "service_rate": 1, "queue": False},
        **{"providers": 100, "reservation": 0},
    },
    "policy": {"price": 1, "payout": 0.7},
    "growth": {
        **{"population": 100_000, "users": 1_000, "visit_rate": 0.01, "marketing": 2e-5},
        **{"word_of_mouth": 0, "churn": 0, "churn_after_bad": 0.2},
    },
}
CASES = (
    ("M/M/1, load 0.8", WORKLOADS[0].scenario(), on_cimba.OneServer, 3e6, "wait"),
    ("A daily cycle, 10 servers", DAILY_CYCLE, on_cimba.DailyCycle, 240_000, "wait"),
    ("A growing platform", GROWING_PLATFORM, on_cimba.GrowingPlatform, 20_000, "users"),
)
WEIGHING = {"joining": "sees_queue", "value": {"shape": "uniform", "low": 0, "high": HIGHEST_VALUE}}
PRICES = [surge(present, 0.0) for present in range(17)]  # up to one that nobody pays
# Each rule, with the keys of the stream and of the facility that do the same without it.
RULES = (
    ("admission", admits, on_cimba.AdmissionRule, {}, {"admit_below": 10}),
    ("price", surge, on_cimba.PriceRule, WEIGHING | {"price": PRICES}, {}),
)
RULED_HORIZON, SIMPY_HORIZON = 1e6, 5e4


def race(*works: Callable[[], Any]) -> tuple[list[float], list[Any]]:
    """Return each work's least processor time in some rounds, taken by turns, and its result."""
    seconds, results = np.empty((ROUNDS, len(works))), {}
    for turn, at in np.ndindex(seconds.shape):
        start = time.process_time()
        results[at] = works[at]()
        seconds[turn, at] = time.process_time() - start
    return seconds.min(axis=0).tolist(), list(results.values())


def both_figures(figures: np.ndarray, result: Run, metric: str) -> str:
    """Return two cells: Cimba's figure and ours, which must agree, with their 95% margins."""
    row, margin = result.metrics.loc[metric], 2.26 * figures.std(ddof=1) / len(figures) ** 0.5
    return (
        f"{figures.mean():.4g} ± {margin:.2g} | "
        f"{row['mean']:.4g} ± {row['ci_high'] - row['mean']:.2g}"
    )


def built_in_policies() -> None:
    """Print the table of markets without rules."""
    print("| Work | Cimba, customers a second | `compiled` | Figure by Cimba | By `compiled` |")
    print("|---|--:|--:|---|---|")
    for name, scenario, model, horizon, metric in CASES:
        size = {"horizon": horizon, "replications": on_cimba.REPLICATIONS}
        on_cimba.run(model, 10)  # compilation is not timed
        (own, peer), (result, figures) = race(
            partial(market.run, scenario | {"run": size}, workers=1),
            partial(on_cimba.run, model, horizon),
        )
        print(
            f"| {name} | {result.customers / peer:,.0f} | {peer / own:.1f}× | "
            f"{both_figures(figures, result, metric)} |",
            flush=True,
        )


def own_rules() -> None:
    """Print the table in which every tool calls the same function of the user's."""
    print(
        "| Rule | Customers a second | Of the built-in speed | Against Cimba | Against SimPy "
        "| Wait by Cimba | By `compiled` |\n|---|--:|--:|--:|--:|---|---|"
    )
    for key, function, model, stream, facility in RULES:
        calls = {"name": "calls", "arrival_rate": RULED_RATE, "facility": "desk", **stream}
        scenario = {
            "kind": "marketplace",
            "market": {"streams": [calls], "facilities": [{"name": "desk", **facility}]},
            "run": {"horizon": RULED_HORIZON, "replications": on_cimba.REPLICATIONS},
        }
        on_cimba.run(model, 10)
        (own, built_in, peer, simpy), (result, _, figures, _) = race(
            partial(market.run, scenario, workers=1, policies={key: market.rule(function)}),
            partial(market.run, scenario, workers=1),
            partial(on_cimba.run, model, RULED_HORIZON),
            partial(on_simpy.ruled_queue, key, SIMPY_HORIZON),
        )
        speed = result.customers / own
        print(
            f"| `{key}` | {speed:,.0f} | {built_in / own:.0%} | {peer / own:.1f}× | "
            f"{speed * simpy / (RULED_RATE * SIMPY_HORIZON):.0f}× | "
            f"{both_figures(figures, result, 'wait')} |",
            flush=True,
        )


if __name__ == "__main__":
    built_in_policies()
    print()
    own_rules()
