"""``@market.rule``, and a rule's named parameters."""

import inspect
import math
from collections.abc import Callable, Mapping
from functools import update_wrapper
from numbers import Integral, Real
from types import FunctionType
from typing import Any

from analytics.errors import InputError
from market.base.messages import suggest


class Rule:
    """A function that is marked to be compiled. Calling it calls the Python function."""

    def __init__(self, function: FunctionType) -> None:
        update_wrapper(self, function)
        self.function = function

    def __call__(self, *arguments: Any, **parameters: Any) -> Any:
        return self.function(*arguments, **parameters)

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={value!r}" for name, value in self.parameters.items())
        return f"<rule {self.function.__name__}({values})>"

    @property
    def parameters(self) -> dict[str, float]:
        """The arguments whose defaults are numbers, with those numbers."""
        defaults: dict[str, Any] = defaults_of(self.function)
        return {name: defaults[name] for name in defaults if isinstance(defaults[name], Real)}

    def with_parameters(self, /, **values: float) -> "Rule":
        """Return the rule with other values of its parameters. It is not compiled again."""
        known, rule_name = self.parameters, self.function.__name__
        for name, value in values.items():
            if name not in known:
                raise InputError(f"{rule_name} has no parameter {name}. {suggest(name, known)}")
            if not isinstance(value, Real) or math.isnan(value):
                raise InputError(f"{rule_name}: {name} must be a number, and is {value!r}.")
            whole = isinstance(known[name], Integral) and float(value).is_integer()
            values[name] = int(value) if whole else float(value)  # the type that it is compiled for
        return Rule(with_defaults(self.function, values))


def rule(function: Callable[..., object]) -> Rule:
    """Mark a plain function of numbers, so that it is compiled and runs on the fast engine.

    Pass it in ``policies`` as ``price(present, now)``, ``admission(present)``,
    ``score(work, waited, stream)`` or ``dispatch(facility, present, speed, idle)``. Further
    arguments with numbers as defaults are its parameters, which experiments can vary.

    Raises:
        InputError: If it is not a function.
    """
    if (plain := python_function(function)) is None:
        raise InputError(
            f"market.rule: {function!r} is not a plain function. Write one with def, and give its "
            "parameters as arguments with defaults."
        )
    return Rule(plain)


def python_function(value: object) -> FunctionType | None:
    """Return a plain function, or the one inside a rule or ``numba.njit``; otherwise None."""
    if isinstance(value, Rule):
        return value.function
    function = getattr(value, "py_func", value) if callable(value) else None
    return function if isinstance(function, FunctionType) else None


def defaults_of(function: FunctionType) -> dict[str, object]:
    """Return the default of each argument that has one, in the order of the arguments."""
    arguments = inspect.signature(function, follow_wrapped=False).parameters.values()
    return {each.name: each.default for each in arguments if each.default is not each.empty}


def with_defaults(function: FunctionType, values: Mapping[str, object]) -> FunctionType:
    """Return a copy of a function with other defaults for the arguments named."""
    defaults = defaults_of(function) | dict(values)
    by_keyword = {name: defaults.pop(name) for name in function.__kwdefaults__ or ()}
    code, closure = function.__code__, function.__closure__
    copy = FunctionType(code, function.__globals__, function.__name__, None, closure)
    copy.__defaults__, copy.__kwdefaults__ = tuple(defaults.values()), by_keyword
    return copy
