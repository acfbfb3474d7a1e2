"""A new scenario, with every key explained."""

import os
import textwrap
import tomllib
import typing
from collections.abc import Iterator, Mapping
from pathlib import Path

import tomli_w
from pydantic import BaseModel

from analytics.errors import InputError
from market.base.atomic import create_file
from market.base.messages import nested_model
from market.kinds import find_kind
from market.scenario.scenario import FORMAT, examples
from market.schema.adapt import ROLES, Adapt
from market.schema.document import Document
from market.schema.promises import Promise
from market.schema.run_settings import RunSettings

ON_TIME = (
    "on_time.NAME is the share served within the stream's deadline, of all who came and did not "
    "balk. service_level.NAME counts only the served, so it looks good even when many give up."
)


def choices(annotation: object) -> tuple[str, ...]:
    """Return the words that a key may take, if it takes words from a list."""
    if typing.get_origin(annotation) is typing.Literal:
        return typing.get_args(annotation)
    return sum(map(choices, typing.get_args(annotation)), ())


def comment(text: str) -> Iterator[str]:
    """Yield ``text`` as comment lines."""
    yield from textwrap.wrap(text, 100, initial_indent="# ", subsequent_indent="# ")


def assignment(key: str, value: object) -> str:
    """Return ``key = value`` in TOML, on one line."""
    return f"{tomli_w.dumps({key: 0}).removesuffix(' = 0' + chr(10))} = {_inline(value)}"


def _inline(value: object) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(assignment(key, item) for key, item in value.items()) + " }"
    if isinstance(value, list):
        return f"[{', '.join(map(_inline, value))}]"
    return tomli_w.dumps({"value": value}).removeprefix("value = ").strip()


def section(
    path: str,
    schema: type[BaseModel],
    values: Document,
    *,
    skip: tuple[str, ...] = (),
    explain: bool = True,
) -> Iterator[str]:
    """Yield the lines of a table: its given keys, and the others as comments."""
    fields = {name: field for name, field in schema.model_fields.items() if name not in skip}
    rows = {name: values[name] for name in values if _is_rows(values[name])}
    for name in sorted(fields, key=lambda each: each not in values):
        field = fields[name]
        if name in rows or not (explain or name in values):
            continue
        if explain:
            words = ", ".join(choices(field.annotation))
            yield from comment(f"{field.description}" + (f" One of: {words}." if words else ""))
        if name in values:
            yield assignment(name, values[name])
        elif field.default in (None, [], {}):
            yield f"# {name} ="
        else:
            yield f"# {assignment(name, field.default)}"
    for name, entries in rows.items():
        row_schema = nested_model(fields[name].annotation)
        assert row_schema is not None
        for at, row in enumerate(entries):
            yield from ("", f"[[{path}.{name}]]")
            yield from section(f"{path}.{name}", row_schema, row, explain=explain and not at)


def _is_rows(value: object) -> bool:
    return isinstance(value, list) and bool(value) and isinstance(value[0], dict)


def _promises(promises: list[Document]) -> Iterator[str]:
    for promise in promises:
        yield "\n[[promises]]  # a metric, and the at_least or at_most that it must keep"
        if promise["metric"].startswith("on_time."):
            yield from comment(ON_TIME)
        yield from section("promises", Promise, promise, explain=False)


def new(kind: str, *, out: str | os.PathLike[str] | None = None) -> str:
    """Return a commented scenario of that kind, which runs as it is.

    Args:
        kind: The name of a kind of market, such as ``marketplace``.
        out: A new file to write it to.
    """
    found = find_kind(kind)
    if found.name not in examples():
        raise InputError(f'kind: "{found.name}" has no example to start from. Write the file anew.')
    example = tomllib.loads(examples()[found.name].read_text(encoding="utf-8"))
    absent = tuple(role for role in ROLES if role not in found.roles)
    lines = [
        *comment(f"{found.market.__doc__} Use one unit of time and one of money throughout."),
        f"format = {FORMAT}",
        assignment("kind", found.name),
        "\n[market]  # the world as the planner believes it",
        *section("market", found.market, example["market"]),
        "\n[policy]  # what is given here is fixed, and the rest is solved",
        *section("policy", found.held, example.get("policy", {})),
        "\n[actual]  # any key of [market] in which the simulated world differs from the plan",
        *_promises(example.get("promises", [])),
        "\n[run]",
        *section("run", RunSettings, example.get("run", {})),
        "\n[adapt]  # who changes their mind between periods; [[changes]] moves the market itself",
        *section("adapt", Adapt, {}, skip=absent),
    ]
    text = "\n".join(lines) + "\n"
    if out is not None:
        create_file(Path(out), text.encode())
    return text
