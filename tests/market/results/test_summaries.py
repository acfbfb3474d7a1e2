"""Real results, and folders from earlier releases, have the stored form that is declared."""

import json
import operator
import typing
from functools import cache, reduce
from pathlib import Path
from types import UnionType

import pytest
import typing_extensions
from pydantic import ConfigDict, TypeAdapter, ValidationError, with_config

import market
from market.commands.demo.summary import DemoSummary
from market.commands.fit.summary import FitSummary
from market.commands.optimize.summary import OptimizeSummary
from market.commands.plan.summary import PlanOverTimeSummary
from market.commands.reproduce.summary import ReproduceSummary
from market.commands.run.summary import RunSummary
from market.commands.solve.summary import SolveSummary
from market.commands.stress.summary import StressSummary
from market.commands.sweep.summary import SweepSummary
from market.results.folder import SUMMARY, contents, to_json

FORMAT_1 = Path(__file__).parents[2] / "fixtures" / "format-1"
DECLARED = {
    "solve": SolveSummary,
    "run": RunSummary,
    "demo": DemoSummary,
    "sweep": SweepSummary,
    "stress": StressSummary,
    "optimize": OptimizeSummary,
    "plan": PlanOverTimeSummary,
    "fit": FitSummary,
    "reproduce": ReproduceSummary,
}
SMALL = {"stress.samples": 8, "stress.customers": 1000, "run.replications": 2, "run.horizon": 60}


@cache
def as_stored(hint):
    """Return a type as JSON holds it, with no undeclared key allowed.

    Before Python 3.12, pydantic takes only the TypedDict of typing_extensions.
    """
    if hint is float:
        return float | typing.Literal["inf", "-inf"] | None
    if typing.is_typeddict(hint):
        hints = typing.get_type_hints(hint, include_extras=True)
        fields = {key: as_stored(each) for key, each in hints.items()}
        rebuilt = typing_extensions.TypedDict(hint.__name__, fields, total=hint.__total__)
        return with_config(ConfigDict(extra="forbid", strict=True))(rebuilt)
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if origin in (None, typing.Literal):
        return hint
    inner = tuple(map(as_stored, arguments))
    if origin in (UnionType, typing.Union):
        return reduce(operator.or_, inner)
    return origin[inner if len(inner) > 1 else inner[0]]


def validate(command, text):
    """Raise unless the text has the declared form. Return whether validation lost nothing."""
    return TypeAdapter(as_stored(DECLARED[command])).validate_json(text) == json.loads(text)


def contains(new, old):
    """Return whether the new data are the old, but for added keys."""
    if isinstance(old, dict):
        return all(contains(new[key], each) for key, each in old.items())
    if isinstance(old, list):
        return all(contains(*pair) for pair in zip(new, old, strict=True))
    return new == old


def small(name, **settings):
    return market.load(name, SMALL | {"run.precision": None} | settings)


QUICK = {
    "solve": lambda: market.solve("network"),
    "run at rest": lambda: market.run(small("marketplace"), workers=1),
    "run that moves": lambda: market.run(small("demand-shock"), workers=1),
    "overloaded run": lambda: market.run(small("network", **{"policy.servers": 1}), workers=1),
    "sweep": lambda: market.sweep(small("surplus"), {"run.seed": [1, 2]}, workers=1),
    "stress": lambda: market.stress(small("surplus", **{"stress.behaviour": False}), workers=1),
    "optimize": lambda: market.optimize(small("surplus"), workers=1),
}
SLOW = {
    "stress with audits": lambda: market.stress(small("pooling"), workers=1),
    "robust optimize": lambda: market.optimize(small("surplus"), robust=True, workers=1),
    "stress that moves": lambda: market.stress(small("demand-shock"), workers=1),
    "plan": lambda: market.plan(small("demand-shock"), step=20, workers=1),
    "fit": lambda: market.fit("sample-log", servers=4),
    "demo": lambda: market.demo(workers=1),
    "reproduce": lambda: market.reproduce("admission", workers=1),
}


@pytest.mark.parametrize(
    "name", [*QUICK, *(pytest.param(name, marks=pytest.mark.slow) for name in SLOW)]
)
def test_a_result_is_stored_as_declared(name):
    result = (QUICK | SLOW)[name]()
    assert validate(result._command, contents(result)[SUMMARY])


@pytest.mark.parametrize(
    "folder", sorted(path.parent.name for path in FORMAT_1.glob(f"*/{SUMMARY}"))
)
def test_an_older_folder_is_brought_to_the_declared_form_and_keeps_what_it_had(folder):
    result = market.read(FORMAT_1 / folder)
    text = to_json(result._summary)
    assert validate(result._command, text)
    assert contains(json.loads(text), json.loads((FORMAT_1 / folder / SUMMARY).read_bytes()))


def test_what_an_older_folder_did_not_record_is_null():
    stress = market.read(FORMAT_1 / "stress").to_dict()
    assert [stress[key] for key in ("robust", "not_judged", "chance_of_failure")] == [None] * 3
    overload = stress["sets"]["all"]["chance_of_overload"]
    assert overload == {"chance": 0, "ci_low": None, "ci_high": None, "count": None, "worlds": 16}
    assert market.read(FORMAT_1 / "run").to_dict()["run"]["reached"] is None
    assert market.read(FORMAT_1 / "fit").to_dict()["check"] is None


@pytest.mark.parametrize(
    ("change", "problem"),
    [
        (lambda summary: summary["run"].update(colour="red"), "extra_forbidden"),
        (lambda summary: summary.pop("engine"), "missing"),
        (lambda summary: summary.update(customers="12"), "int_type"),
    ],
)
def test_another_form_is_refused(change, problem):
    summary = json.loads(to_json(market.read(FORMAT_1 / "run")._summary))
    change(summary)
    with pytest.raises(ValidationError, match=problem):
        validate("run", json.dumps(summary))
