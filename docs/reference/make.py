"""Write the reference pages that are made from the code: scenario keys, metrics and commands."""

from __future__ import annotations

import inspect
from collections.abc import Iterator
from pathlib import Path

import typer
from pydantic import BaseModel

from market.base.messages import nested_model
from market.base.units import in_units
from market.cli.main import app
from market.kinds import KINDS, find_kind
from market.kinds.marketplace.parts import Part
from market.scenario.template import assignment, choices
from market.schema.about import About
from market.schema.adapt import Adapt
from market.schema.amounts import AmountTable
from market.schema.changes import Change
from market.schema.fields import Variability, term_of
from market.schema.growth import GLOSSARY, GrowthSettings
from market.schema.promises import Promise
from market.schema.recruitment import GLOSSARY as PROVIDERS_GLOSSARY
from market.schema.recruitment import Recruitment
from market.schema.run_settings import RunSettings
from market.schema.stress_settings import StressSettings

_MADE = "`make reference` writes this page from the code.\n"
_SCENARIO = """\
A scenario is a TOML file with `kind`, `[market]` and any of the other tables below. `format = 1`
is optional. Keys may be in any letter case, and the file in UTF-8, UTF-16 or Windows-1252. Use one
unit of time and one of money throughout. The optional keys at the top change no figure, only
[how it is shown](../report.md#units).

`[actual]` takes any key of `[market]`: the policy is solved for `[market]`, and simulated in
`[actual]`. What `[policy]` gives is fixed, and the rest is solved. A dotted key, as `--set`,
`--vary` and `[[changes]]` take, reaches a row by its name: `market.firms.North.arrival_rate`.

`[stand_ins]` has the dotted keys whose values are made up, each with that value. `market fit`
writes it. While a key still has its value, figures that rest on it are called stand-ins.

## Keys without effect

A key that can change no figure gets a warning with the reason and the remedy, and the command goes
on. A key at its default gets none, nor does one to which `[actual]` or `[[changes]]` gives an
effect.

- **The layout does not use it:** `payout` with no dispatched stream, `priority` under `fcfs`,
  `retry_rate` where nobody is turned away, or a facility that no stream uses.
- **Another key replaces it:** `servers` under `policy.servers`, a key that a change replaces from
  time 0, or a key of `[market]` under the same key of `[actual]` if no decision is solved from it.
  These, and required keys, get a warning only when they are set or varied.
- **A change does nothing:** it multiplies 0, rounds back to the same whole number, moves an unused
  key, or is replaced by a later entry.
- **A setting or promise does not apply:** `adapt.learning_rate` where nobody learns,
  `run.precision` with both `horizon` and `replications`, or a promise on `service_level` with no
  deadline.

The check reads the scenario and simulates nothing, so it misses a key that is idle only at the
given numbers, such as a limit that the queue never reaches. A `threshold` outside a dispatch group
does have an effect: the servers stay idle until that many wait.

A marketplace's stream may have an `arrival_rate` of 0 if `[actual]`, a link, or a change with `to`
or `values` brings its customers. The main demand of the other kinds must be above 0, since the
plan is made for it; a change can still start it from 0.
"""
_METRICS = """\
A name with a dot belongs to one party: `delay.North`. Each wait, and each journey time of a stream
with links, also has `_p50`, `_p90` and `_p99`, before the dot: `delay_p90.North`. A marketplace has
these for each stream or facility, and each part's own metrics with the part's name:
`platform_profit.doctors`.
"""
_COMMANDS = """\
`SCENARIO` is a file or the name of an example. With `--json`, standard output is one strict JSON
object, in which infinity is `"inf"` and no value is `null`; progress goes to standard error.

| Exit status | Meaning |
|---|---|
| 0 | Done. A market that is unprofitable or unstable is an answer too. |
| 1 | An exact prediction differs under `--check`, `reproduce` misses a figure, or a case crashed. |
| 2 | Bad input. One message names the file, the key and the remedy. |
| 130 | Interrupted. What had finished is kept. |
"""


def _row(*cells: str) -> str:
    return "| " + " | ".join(" ".join(cell.split()).replace("|", "\\|") for cell in cells) + " |"


def _table(*headings: str) -> Iterator[str]:
    yield from ("", _row(*headings), "|---" * len(headings) + "|")


def _keys(title: str, schema: type[BaseModel], inherited: bool = False) -> Iterator[str]:
    """Yield a section's table, and then those of its rows."""
    yield from (f"### `{title}`", "", inspect.cleandoc(schema.__doc__ or "").replace("``", "`"))
    yield from _table("Key", "Pages call it", "Default", "Meaning")
    for name, field in schema.model_fields.items():
        common = Variability.model_fields.get(name)
        if inherited or not common or common.description != field.description:
            default = "required" if field.is_required() else "none"
            if not field.is_required() and field.default not in (None, [], {}):
                default = f"`{assignment('key', field.default).removeprefix('key = ')}`"
            words = ", ".join(f"`{each}`" for each in choices(field.annotation))
            meaning = f"{field.description} {words and f'Words: {words}.'}"
            yield _row(f"`{name}`", term_of(schema, name).label, default, meaning)
    yield ""
    for name, field in schema.model_fields.items():
        rows = nested_model(field.annotation)
        if rows and rows not in (AmountTable, Recruitment) and schema is not Part:
            yield from _keys(f"[[market.{name}]]", rows)


def scenario() -> Iterator[str]:
    """Yield the page of scenario keys."""
    yield from ("# Scenario keys\n", _MADE, _SCENARIO, "## Every kind\n")
    yield from _keys("At the top", About)
    yield from _keys("[market]", Variability, inherited=True)
    common = {
        "[run]": RunSettings,
        "[[changes]]": Change,
        "[growth]": GrowthSettings,
        "[growth.providers]": Recruitment,
        "[adapt]": Adapt,
        "[[promises]]": Promise,
        "[stress]": StressSettings,
        "{ shape = ... }": AmountTable,
    }
    for title, schema in common.items():
        yield from _keys(title, schema)
    for kind in map(find_kind, KINDS):
        yield f"## {kind.name}\n"
        yield from _keys("[market]", kind.market)
        yield from _keys("[policy]", kind.held)


def metrics() -> Iterator[str]:
    """Yield the page of metrics."""
    yield from ("# Metrics\n", _MADE, _METRICS)
    glossaries = {name: find_kind(name).glossary for name in KINDS}
    glossaries |= {"With `[growth]`": GLOSSARY, "With `[growth.providers]`": PROVIDERS_GLOSSARY}
    for title, glossary in glossaries.items():
        yield f"## {title}"
        yield from _table("Metric", "Pages call it", "Unit", "Meaning")
        for name, term in glossary.items():
            yield _row(f"`{name}`", term.label, in_units(term.unit), term.meaning)
        yield ""


def commands() -> Iterator[str]:
    """Yield the page of commands."""
    yield from ("# Commands\n", _MADE, _COMMANDS)
    for name, command in typer.main.get_command(app).commands.items():
        yield from (f"## market {name}\n", command.help)
        yield from _table("Argument", "Meaning")
        for each in command.params:
            words = (
                ", ".join(each.opts) + " " * bool(each.metavar) if each.opts[0][0] == "-" else ""
            )
            yield _row(f"`{words}{each.metavar or ''}`", each.help or "")
        yield ""


def pages() -> dict[str, str]:
    """Return each page's text by file name."""
    return {
        f"{page.__name__}.md": "\n".join(page()).rstrip() + "\n"
        for page in (scenario, metrics, commands)
    }


if __name__ == "__main__":
    for file, text in pages().items():
        Path(__file__).with_name(file).write_text(text, encoding="utf-8")
