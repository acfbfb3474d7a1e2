"""The cases of an experiment, from the values to vary, a table of cases, and a design."""

import itertools
import math
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd
from scipy.stats import qmc

from analytics.errors import InputError
from market.base import limits
from market.base.messages import NotWholeError, blame, suggest
from market.base.progress import current_progress
from market.base.wording import listed
from market.readers.reader import read_table
from market.readers.units import words
from market.scenario.scenario import Scenario, load
from market.schema.document import flatten, parse_setting, parse_value, takes_name, tidy

Case = dict[str, object]
Cases: TypeAlias = str | os.PathLike[str] | pd.DataFrame | Sequence[Mapping[str, object]]

DESIGNS = ("grid", "lhs", "sobol")
_SAMPLES = 64
NAME = "name"  # in a case, the one entry that is no key of the scenario
_NAMES = (NAME, "case name", "label", "scenario", "plan", "case", "id")  # the likeliest first
_NOTES = ("note", "notes", "comment", "comments", "remark", "remarks", "description")
_FENCE = "```"  # which closes a table that was pasted from Markdown
_UNIT_SUFFIX = re.compile(r" [(\[][^.]*[)\]]$")


@dataclass(frozen=True)
class Span:
    """A range with no number of points, from which a design draws."""

    low: float
    high: float


def read_axis(key: str, given: object) -> list[object] | Span:
    """Return the values of ``6,7,8`` or ``5:20:16``, or the span ``5:20``."""
    if not isinstance(given, str):
        values = tidy(list(given)) if isinstance(given, Iterable) else [tidy(given)]
    elif takes_name(key) and not given.lstrip().startswith(("[", '"', "'")):
        values = [each.strip() for each in given.split(",")]
    elif ":" in given:
        return _read_range(key, given)
    elif not isinstance(values := parse_value(f"[{given}]"), list):
        values = [parse_value(each) for each in given.split(",")]
    if not values or "" in values:
        raise InputError(f"--vary {key}: a value is missing. Write them as in 6,7,8.")
    return values


def _read_range(key: str, given: str) -> list[object] | Span:
    low, high, *points = parts = [parse_value(each) for each in given.split(":")]
    numbers = all(type(each) in (int, float) and abs(each) < 2**63 for each in parts)
    if not numbers or points[1:] or (points and (type(points[0]) is not int or points[0] < 1)):
        raise InputError(
            f"--vary {key}={given}: write LOW:HIGH:POINTS with numbers below 9e18 and a whole "
            "number of points, as in 5:20:16; or values with commas between them."
        )
    if not points:
        return Span(min(low, high), max(low, high))
    check_size(points[0])
    values = [float(f"{each:.12g}") for each in np.linspace(low, high, points[0])]
    whole = type(low) is type(high) is int and all(each.is_integer() for each in values)
    return [int(each) for each in values] if whole else list(values)


def check_size(cases: int) -> None:
    """Refuse a design that is too large, before it is built."""
    if cases > limits.CASES:
        raise InputError(
            f"the design has {cases:,} cases, and the limit is {limits.CASES:,}. Use fewer "
            "points, or draw some with --design lhs --samples N."
        )


def design_cases(
    scenario: Scenario,
    vary: Mapping[str, object],
    table: Cases | None,
    design: str,
    samples: int | None,
) -> list[Case]:
    """Return every row of ``table`` combined with every point of the design."""
    if design not in DESIGNS:
        raise InputError(f"--design: there is no design {design}. {suggest(design, DESIGNS)}")
    if not vary and (table is None or design != "grid"):
        raise InputError("there is nothing to vary. Add --vary KEY=5:20:16, or --cases FILE.")
    axes = {key: read_axis(key, given) for key, given in vary.items()}
    rows: list[Case] = [{}] if table is None else read_cases(scenario, table)
    if twice := sorted(axes.keys() & {key for row in rows for key in row}):
        raise InputError(f"--vary {twice[0]}: the table of cases sets it too. Keep one.")
    if design == "grid":
        points = _grid(axes, samples, len(rows))
    else:
        points = _drawn(scenario, axes, design, _SAMPLES if samples is None else samples, len(rows))
    return [row | point for row in rows for point in points]


def _grid(axes: Mapping[str, list[object] | Span], samples: int | None, rows: int) -> list[Case]:
    if samples is not None:
        raise InputError("--samples: a grid takes every point. Add --design lhs or --design sobol.")
    values = []
    for key, axis in axes.items():
        if isinstance(axis, Span):
            raise InputError(
                f"--vary {key}: a grid needs a number of points, as in "
                f"{axis.low}:{axis.high}:10. Add it, or use --design lhs."
            )
        values.append(axis)
    check_size(rows * math.prod(map(len, values)))
    return [dict(zip(axes, point, strict=True)) for point in itertools.product(*values)]


def _drawn(
    scenario: Scenario,
    axes: Mapping[str, list[object] | Span],
    design: str,
    samples: int,
    rows: int,
) -> list[Case]:
    if samples < 1:
        raise InputError("--samples: give at least 1.")
    check_size(rows * samples)
    if design == "lhs":
        units = qmc.LatinHypercube(len(axes), rng=scenario.run.seed).random(samples)
    else:
        power = (samples - 1).bit_length()
        units = qmc.Sobol(len(axes), rng=scenario.run.seed).random_base2(power)[:samples]
    columns = []
    for (key, axis), unit in zip(axes.items(), units.T, strict=True):
        if not isinstance(axis, Span):
            columns.append([axis[int(each * len(axis))] for each in unit])
        elif _is_whole(scenario, key, axis):
            columns.append([int(axis.low + each * (axis.high - axis.low + 1)) for each in unit])
        else:
            columns.append((axis.low + unit * (axis.high - axis.low)).tolist())
    return [dict(zip(axes, point, strict=True)) for point in zip(*columns, strict=True)]


def _is_whole(scenario: Scenario, key: str, span: Span) -> bool:
    try:
        load(scenario, {key: math.floor(span.high) - 0.5})
    except InputError as error:
        return isinstance(error, NotWholeError)
    return False


def read_cases(scenario: Scenario, table: Cases) -> list[Case]:
    """Return a table's rows, each with its `NAME` if it has one. A blank cell sets no key."""
    with blame(table_name(table)):
        if isinstance(table, str | os.PathLike):
            rows = _file_rows(table)
        elif isinstance(table, pd.DataFrame):
            rows = [
                {str(key): _cell(str(key), x) for key, x in row.items() if not np.all(pd.isna(x))}
                for row in table[_inputs(list(table.columns))].to_dict("records")
            ]
        else:
            rows = [{key: tidy(cell) for key, cell in row.items()} for row in table]
        if not rows:
            raise InputError("the table has no rows. Put a case under the header.")
        keys = _keys(scenario, list(dict.fromkeys(header for row in rows for header in row)))
    return [{keys[header]: row[header] for header in row if header in keys} for row in rows]


def _inputs(headers: list[str]) -> list[str]:
    """Return a table's columns; or, if a sweep wrote it, only those that the sweep was given."""
    if {"status", "reason", "customers"} <= set(headers):
        return [each for each in headers[: headers.index("status")] if each != "case"]
    return headers


def _cell(key: str, value: object) -> object:
    """Return the value of a data frame's cell, parsing text: a sweep stores lists as text."""
    if _is_name(key):
        return str(value)
    return parse_setting(key, value) if isinstance(value, str) else tidy(value)


def _is_name(header: str) -> bool:
    return _plain(header) in _NAMES


def _plain(header: str) -> str:
    return " ".join(words(header))


def table_name(table: Cases | None) -> str:
    """Return what messages call a table of cases."""
    return str(table) if isinstance(table, str | os.PathLike) else "--cases" * (table is not None)


def _keys(scenario: Scenario, headers: list[str]) -> dict[str, str]:
    """Return the key of each column but those of notes, spelt as the scenario spells it."""
    naming = sorted(filter(_is_name, headers), key=lambda each: _NAMES.index(_plain(each)))
    if notes := [each for each in headers if _plain(each) in _NOTES] + naming[1:]:
        current_progress().note(f"The column {listed(notes)} holds notes, and sets no key.")
    names = {part for key, _ in flatten(scenario.to_dict()) for part in key.split(".")}
    spellings = {each.casefold(): each for each in sorted(names)}
    keys: dict[str, str] = {}
    for header in (each for each in headers if each not in notes + naming):
        parts = [part.strip() for part in _UNIT_SUFFIX.sub("", header).split(".")]
        key = ".".join(x if x in names else spellings.get(x.casefold(), x.lower()) for x in parts)
        if key in keys.values():
            raise InputError(f"two columns set {key}. Remove one.")
        keys[header] = key
    if not keys:
        raise InputError("no column sets a key. Head each with a dotted key, such as run.seed.")
    return keys | dict.fromkeys(naming[:1], NAME)


def _file_rows(path: str | os.PathLike[str]) -> list[Case]:
    table = read_table(path)
    check_size(len(table.frame))
    for warning in table.warnings:
        current_progress().note(f"{path}: {warning}")
    if table.units:
        current_progress().note("The values are used as they stand, in the scenario's own units.")
    rows: list[Case] = [{} for _ in range(len(table.frame))]
    for key in _inputs(list(table.frame.columns)):
        for row, cell, value in zip(rows, table.text(key), table.numbers(key), strict=True):
            if _is_name(key):
                row |= {key: " ".join(cell.split())} if cell else {}
            elif abs(value) < 2**53 and not takes_name(key):  # a larger seed would be rounded
                row[key] = int(value) if float(value).is_integer() else float(value)
            elif cell:
                row[key] = parse_setting(key, cell)
    return [row for row in rows if list(row.values()) != [_FENCE]]
