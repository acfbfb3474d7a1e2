"""Validation, with one plain message for the first thing that is wrong."""

import difflib
import typing
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Protocol, TypeVar

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from analytics.errors import InputError

Model = TypeVar("Model", bound=BaseModel)

_WANTED = {
    "float_type": "must be a number",
    "int_type": "must be a whole number",
    "whole_or_infinite": "must be a whole number, or inf",
    "string_type": "must be text in quotes",
    "bool_type": "must be true or false",
    "list_type": "must be a list in square brackets",
    "dict_type": "must be a table",
    "model_type": "must be a table",
    "finite_number": "must be a finite number",
    "greater_than": "must be above {gt:.10g}",
    "greater_than_equal": "must be at least {ge:.10g}",
    "less_than": "must be below {lt:.10g}",
    "less_than_equal": "must be at most {le:.10g}",
    "literal_error": "must be {expected}",
    "too_short": "must have at least {min_length} entries",
    "too_long": "must have at most {max_length} entries",
    "string_too_long": "must have at most {max_length} characters",
    "value_error": "{error}",
}


class UnknownKeyError(InputError):
    """A key is not in the schema."""


class NotWholeError(InputError):
    """A key takes only whole numbers, and was given something else."""


_ERRORS = {
    "extra_forbidden": UnknownKeyError,
    "int_type": NotWholeError,
    "whole_or_infinite": NotWholeError,
}


def suggest(word: str, known: Iterable[str], lead: str = "Choose from") -> str:
    """Return a sentence that offers the nearest of ``known``, or lists them after ``lead``."""
    choices = list(known)
    nearest = difflib.get_close_matches(word, choices, n=1)
    if nearest:
        return f"Did you mean {nearest[0]}?"
    more = ", ..." if len(choices) > 25 else ""
    return f"{lead}: {', '.join(choices[:25])}{more}." if choices else "Remove it."


def nested_model(annotation: object) -> type[BaseModel] | None:
    """Return the section that a key's type holds, alone or in a list."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(nested_model, typing.get_args(annotation))), None)


def validate(model: type[Model], values: object, section: str) -> Model:
    """Return ``values`` as a ``model``, or raise `InputError` naming the key under ``section``."""
    try:
        return model.model_validate(values)
    except ValidationError as failure:
        # A misspelt key is also a missing one, and the misspelling is the better thing to say.
        error = min(failure.errors(), key=_urgency)
        inner = error.get("ctx", {}).get("error")
        raised = type(inner) if isinstance(inner, InputError) else _ERRORS.get(error["type"])
        raise (raised or InputError)(_explain(model, values, section, error)) from None


def _urgency(error: ErrorDetails) -> int:
    """Rank pydantic's errors. The one with the lowest rank is shown."""
    if error["type"] == "extra_forbidden":
        return 0
    # Where one value or a list will do, complain about the form that was given.
    single = ("float_type", "string_type", "literal_error", "model_type")
    other_form = single if isinstance(error["input"], list) else ("list_type",)
    return 2 if error["type"] in other_form else 1


def _explain(model: type[BaseModel], values: object, section: str, error: ErrorDetails) -> str:
    path, owner = _locate(model, values, section, error["loc"])
    context = error.get("ctx", {})
    if isinstance(context.get("error"), InputError):
        return f"{path}.{context['error']}".lstrip(".")
    if error["type"] == "extra_forbidden":
        return f"{path}: unknown key. {suggest(str(error['loc'][-1]), owner.model_fields)}"
    if error["type"] == "missing":
        meaning = owner.model_fields[str(error["loc"][-1])].description
        return f"{path}: this key is missing. Add it. {meaning or ''}".strip()
    wanted = _WANTED.get(error["type"], "is not valid").format(**context)
    given = error["input"]
    shown = f'"{given}"' if isinstance(given, str) else str(given).lower()
    if len(shown) > 60:
        return f"{path}: {wanted}."
    return f"{path}: {wanted}, not {shown}.{_hint(given, error['type'])}"


def _hint(given: object, problem: str) -> str:
    """Return the cure for a number that was written in quotes; otherwise nothing."""
    if not (isinstance(given, str) and problem in ("float_type", "int_type")):
        return ""
    try:
        float(given.replace(",", "."))
    except ValueError:
        return ""
    return " Write it without quotes" + (", with a decimal point." if "," in given else ".")


def _locate(
    model: type[BaseModel], values: object, path: str, steps: tuple[int | str, ...]
) -> tuple[str, type[BaseModel]]:
    """Return the dotted key of an error, with rows called by name, and the section it is in."""
    owner: type[BaseModel] = model
    inner: type[BaseModel] | None = model
    for step in steps:
        if isinstance(step, int) and isinstance(values, list):
            values = values[step]
            name = values.get("name") if isinstance(values, dict) else None
            path += f".{name}" if isinstance(name, str) else f" (entry {step + 1})"
        elif isinstance(values, dict) and step in {*values, *(inner.model_fields if inner else ())}:
            # Any other step is pydantic's name for one of the forms that a key can take.
            path, values = f"{path}.{step}", values.get(step)
            if inner is not None:
                owner, field = inner, inner.model_fields.get(str(step))
                inner = nested_model(field.annotation) if field else None
    return path.lstrip("."), owner


class FromFile(Protocol):
    """Something that was read from a file, as a scenario is."""

    @property
    def _source(self) -> str: ...


@contextmanager
def blame(source: FromFile | str) -> Iterator[None]:
    """Put a file's name in front of any `InputError` raised inside."""
    name = source if isinstance(source, str) else source._source
    try:
        yield
    except InputError as error:
        if not name or str(error).startswith(f"{name}: "):
            raise
        raise type(error)(f"{name}: {error}") from None
