"""Bringing what an earlier release stored up to date, so that no page asks how old a folder is.

A key that is added to a summary gets a line here. An old folder's value for it is None if it is a
figure that was not recorded, and empty if it is a list of findings. Pages leave both out.
"""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from market.base.plain_data import Place
from market.schema.document import NAME_KEYS

_Json = dict[str, Any]
_Tables = dict[str, pd.DataFrame]


def upgrade(manifest: _Json, summary: _Json, tables: _Tables) -> None:
    """Add whatever a run folder's contents lack, in place. What they have is left as it is."""
    match manifest["command"]:
        case "run":
            _run(summary)
        case "demo":
            _fill(summary, growth=None)
            for run in filter(None, [*summary["runs"].values(), summary["growth"]]):
                _run(run)
        case "sweep":
            _fill(summary, best_case=None)
            _fill(tables["cases"], broken_promises=None)
        case "stress":
            _stress(summary, tables)
        case "optimize":
            _optimize(summary)
        case "fit" if "growth" not in summary:
            _fit(summary)
        case "reproduce":
            _fill(tables["checks"], corrected="")
    if "infinities" not in manifest:
        manifest["infinities"] = list(_like_infinity(summary))


def _fill(holder: _Json | pd.DataFrame, **defaults: object) -> None:
    """Add each key, or each column, that is missing."""
    for key, value in defaults.items():
        if key not in holder:
            holder[key] = value


def _run(summary: _Json) -> None:
    _fill(summary, promises=[], risk=None)
    _fill(summary["run"], reached=None)
    _fill(summary.get("growth") or {}, newcomer=None)
    milestones = summary.get("milestones", {})
    if "overload_standing_still" in milestones:  # once the only overload that was recorded
        _fill(milestones, worst_overload_standing_still=milestones["overload_standing_still"])


def _stress(summary: _Json, tables: _Tables) -> None:
    if moving := summary.get("moving"):
        late = moving["late_hiring"]
        for world in moving["worlds"] + (late["tried"] if late else []):
            _fill(world, unsettled=[])
        _fill(moving, adapting=None)
    if "planned" not in summary:
        _fill(summary, **_no_drawn_worlds(summary["moving"]))
    _fill(tables, fan=pd.DataFrame(), fresh_worlds=pd.DataFrame())
    _fill(tables["fan"], time=None, metric=None, p10=None, p50=None, p90=None, noise=None)
    _fill(summary, whole_runs=False, outcomes={}, fails_when=None, fails_when_reason=None)
    _fill(summary, remedy=None, drawn_together=[])
    _fill(summary, robust=None, not_judged=None, unsettled=None, regret_reason=None)
    _fill(summary, chance_of_failure=None, chance_of_collapse=None, worse_set={})
    _fill(summary["planned"], margin=None, loss=None, rival=None)
    _fill(summary["planned"], breaches=[], broken_promises=[])
    for risk in (*summary["promises"], *summary["audits"].values()):
        _fill(risk, set=None)
    for points in (*summary["breaking_points"], tables["breaking_points"]):
        _fill(points, promise=None)
    if "sets" not in summary:
        summary["sets"] = {"all": _as_one_set(summary)}
        tables["worlds"]["set"] = "all"
    _fill(summary, chance_of_loss=None, chance_of_running_out=None)
    unknown = dict.fromkeys(("chance", "ci_low", "ci_high", "count")) | {"worlds": 0}
    for each in summary["sets"].values():
        _fill(each, chance_of_loss=unknown, chance_of_running_out=unknown)
        _fill(each, outcomes={}, screened=None, unsettled_misses=None)


def _no_drawn_worlds(moving: _Json) -> _Json:
    """Return the figures that a stress test lacks if it only tried a few chosen runs."""
    result = moving["worlds"][0]["result"]
    return {
        "planned": {"result": result and result["mean"], "regret": None, "basis": "simulated"},
        "policy": {},
        "instruction": "",
        "worlds": 0,
        "promises_assumed": False,
        "regret": dict.fromkeys(("mean", "median", "p90", "worst")),
        "sensitivity": {"regret": [], "result": []},
        **dict.fromkeys(("tolerance", "chance_of_overload")),
        **dict.fromkeys(("chance_of_broken_promise", "chance_of_high_regret")),
        **{key: {} for key in ("sets", "audits")},
        **{key: [] for key in ("promises", "ranges", "breaking_points", "cliffs")},
    }


def _as_one_set(summary: _Json) -> _Json:
    """Return the figures of a stress test that had one set of worlds, and stored no counts."""

    def share(chance: float | None) -> _Json:
        unknown = dict.fromkeys(("ci_low", "ci_high", "count"))
        return {"chance": chance, **unknown, "worlds": summary["worlds"]}

    return {
        "worlds": summary["worlds"],
        "not_judged": None,
        "overload_in_doubt": None,
        **{key: share(summary[key]) for key in summary if key.startswith("chance_of_")},
        "regret": summary["regret"] | {"worlds": None},
        "promises": [
            {"promise": each["promise"], **share(each["chance_broken"])}
            for each in summary["promises"]
        ],
        "audits": {name: share(each["chance"]) for name, each in summary["audits"].items()},
    }


def _optimize(summary: _Json) -> None:
    if challenger := summary["challenger"]:
        _fill(challenger, reason=None)
    _fill(summary, rejected=[challenger] if challenger else [], exact_gain=None, paper_fault=None)
    _fill(summary, unclear_promises=[], narrow_promises=[], caveats=[], kept_settings={})
    _fill(summary, baseline="theory's policy")


def _fit(summary: _Json) -> None:
    _fill(summary, form="customers", customers=summary["rows_used"])  # once the only form of log
    _fill(summary, check=None, start=None, day_to_day=None, staffing={}, routing={})
    if summary["form"] == "intervals":
        _fill(summary, interval_count=None)
    for staff in summary["staffing"].values():
        _fill(staff, mean=None)


def _like_infinity(value: object, path: Place = ()) -> Iterator[Place]:
    """Yield where a summary has the text "inf" or "-inf", under a key that holds no name."""
    if isinstance(value, dict | list):
        for step, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _like_infinity(item, (*path, step))
    elif value in ("inf", "-inf") and isinstance(path[-1], str) and path[-1] not in NAME_KEYS:
        yield path
