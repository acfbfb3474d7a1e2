"""What was public in a release stays as it was. New names are added to the list; none leaves it."""

import inspect
import re
from pathlib import Path

import pytest
import typer

import agents
import market
from market.cli.main import app
from market.commands.compare.result import Comparison
from market.commands.demo.result import Demo
from market.commands.fit.result import Fit
from market.commands.optimize.result import Optimization
from market.commands.plan.result import PlanOverTime
from market.commands.reproduce.result import Reproduction
from market.commands.run.result import Run
from market.commands.solve.result import Solution
from market.commands.stress.result import Stress
from market.commands.sweep.result import Sweep

KEPT = (Path(__file__).parents[1] / "fixtures" / "public-names.txt").read_text().splitlines()
MEMBERS = {
    market.MarketModel: ["step", "change", "now", "metrics", "users"],
    market.Scenario: ["kind", "to_dict"],
    agents.Strategist: ["step", "period", "current", "decide"],
    agents.User: ["visits", "is_content", "leaves", "content", "visit_rate", "churn"],
    agents.Server: ["pick"],
    agents.OwnCustomer: ["joins", "stream", "queue_seen", "value", "expected_time", "identity"],
    agents.OnlineCustomer: ["joins", "stream"],
} | {
    result: [name for name in dir(result) if not name.startswith("_")]
    for result in (
        Comparison,
        Demo,
        Fit,
        Optimization,
        PlanOverTime,
        Reproduction,
        Run,
        Solution,
        Stress,
        Sweep,
    )
}


def described(name, thing):
    """Yield a name, and a line for each of its parameters, with its place and default."""
    yield name
    if inspect.isfunction(thing) or thing is market.MarketModel:
        parameters = [
            each for each in inspect.signature(thing).parameters.values() if each.name != "self"
        ]
        for place, each in enumerate(parameters):
            default = "" if each.default is each.empty else f"={each.default!r}"
            yield f"{name}({'*' if each.kind is each.KEYWORD_ONLY else place} {each.name}{default})"


def public_names():
    for name in market.__all__:
        yield from described(f"market.{name}", getattr(market, name))
    yield from (f"agents.{name}" for name in agents.__all__)
    for owner, members in MEMBERS.items():
        for name in members:
            yield from described(f"{owner.__name__}.{name}", getattr(owner, name))
    for name, command in typer.main.get_command(app).commands.items():
        for each in command.params:
            words = each.opts if each.opts[0].startswith("-") else [each.metavar]
            yield from (f"$ market {name} {word}" for word in words)


def test_every_public_name_is_kept_and_every_new_one_is_listed():
    assert sorted(public_names()) == sorted(KEPT)


@pytest.mark.parametrize("name", market.__all__)
def test_each_is_in_the_manual_and_explains_itself(name):
    manual = (Path(__file__).parents[2] / "docs/reference/python.md").read_text()
    assert re.search(rf"\b{name}\b", manual)
    assert getattr(market, name).__doc__
