"""Compiles a rule with Numba: for Python to call, and as a C function for the kernel."""

import math
import random
import re
import warnings
from collections.abc import Callable, Mapping
from numbers import Real
from types import FunctionType
from typing import Any

import numba
import numpy as np
from numba import types
from numba.core.errors import NumbaWarning
from numba.extending import register_jitable

from market.engines.compiled.numba_internals import tuple_reader
from market.engines.own_rules.forms import MOST_ARGUMENTS, Form, is_valid
from market.engines.own_rules.marking import defaults_of
from market.engines.own_rules.snapshot import Copier

register_jitable(is_valid)

_TYPES: dict[type, types.Type] = {int: types.int64, float: types.float64}
_PLACE = re.compile(r'(?:File "|Raised from )(.+?)(?:", line | \()(\d+)')
_CLUTTER = re.compile(r"\x1b\[[\d;]*m| from '[^']*'(?=>)")  # colours, and the files of modules


class CompileError(Exception):
    """A rule cannot be compiled. ``place`` is the file and the line at fault, if they are known."""

    def __init__(self, reason: str, place: tuple[str, int] | None = None) -> None:
        super().__init__(reason)
        self.place = place


class MachineCode:
    """A rule that is compiled for any values of its parameters.

    Args:
        function: A `snapshot`.
        form: That of the decision which it makes.
        parameters: The type of each parameter, by its name.

    Attributes:
        call: Takes the form's arguments and then all the others, and returns a float or None.
        address: Of a C function that takes a pointer to `MOST_ARGUMENTS` floats, of which the
            first are the form's arguments, and then the parameters. It returns NaN if it fails.

    Raises:
        CompileError: If Numba cannot compile it, or it draws random numbers.
    """

    def __init__(self, function: FunctionType, form: Form, parameters: Mapping[str, type]) -> None:
        copier = Copier(_for_numba, numba.njit(boundscheck=True))
        body = copier.function(function)
        if drawing := [code for code in copier.code if "random" in code.co_names]:
            raise _random_numbers((drawing[0].co_filename, drawing[0].co_firstlineno))
        count = body.__code__.co_argcount + body.__code__.co_kwonlyargcount
        code = body.__code__.replace(co_argcount=count, co_kwonlyargcount=0)
        names, self._defaults = code.co_varnames[:count], defaults_of(body)
        self._others = names[len(form.arguments) :]
        given = dict(zip(names, form.arguments.values(), strict=False))
        places = {name: at for at, name in enumerate(given)}
        places |= {name: at for at, name in enumerate(parameters, MOST_ARGUMENTS)}
        given |= parameters
        constants = [self._defaults.get(name) for name in names]
        try:
            kinds = [
                _TYPES[given[name]] if name in given else numba.typeof(self._defaults[name])
                for name in names
            ]
            with warnings.catch_warnings(action="ignore", category=NumbaWarning):
                self.call = numba.njit(types.optional(types.float64)(*kinds), boundscheck=True)(
                    FunctionType(code, body.__globals__, closure=body.__closure__)
                )
            read = tuple_reader(kinds, [places.get(name) for name in names], constants)
            self._for_kernel = _c_function(self.call, read, form)
        except Exception as error:  # Numba's errors have no common base
            raise _explained(error) from None
        self.address: int = self._for_kernel.address

    def further_arguments(self, parameters: Mapping[str, float]) -> tuple[object, ...]:
        """Return what ``call`` takes after the form's arguments."""
        return tuple({**self._defaults, **parameters}[name] for name in self._others)


def _c_function(call: Callable[..., Any], read: Callable[..., Any], form: Form) -> Any:
    """Return a rule as a C function. Unless it catches an exception itself, nobody hears of it."""
    least, yes_or_no = form.least, form.yes_or_no

    @numba.cfunc(types.float64(types.CPointer(types.float64)))
    def answer(numbers: object) -> float:
        try:
            found = call(*read(numbers))
        except Exception:
            return math.nan
        if found is None:
            return math.nan
        number: float = found + 0.0  # which Numba knows not to be None
        return number if is_valid(number, least, yes_or_no) else math.nan

    return answer


def _for_numba(value: object) -> object:
    """Return a value that a rule reads, with a list or a mixed tuple of numbers as an array."""
    if isinstance(getattr(value, "__self__", value), random.Random | np.random.RandomState):
        raise _random_numbers()
    if isinstance(value, np.ndarray | list) or (type(value) is tuple and _is_mixed(value)):
        try:
            array = np.array(value)
        except ValueError:  # its rows differ in length, which Numba will refuse
            return value
        array.flags.writeable = False
        return array
    return value


def _is_mixed(values: tuple[object, ...]) -> bool:
    return all(isinstance(each, Real) for each in values) and len(set(map(type, values))) > 1


def _random_numbers(place: tuple[str, int] | None = None) -> CompileError:
    return CompileError("it draws random numbers, which run.seed would not fix", place)


def _explained(error: Exception) -> CompileError:
    """Return the gist of Numba's long message, and the first of the user's lines that it names."""
    text = _CLUTTER.sub("", str(error))
    lines = [each.strip() for each in text.splitlines() if each.strip()]
    gist = next((each for each in lines if not each.startswith("Failed in")), type(error).__name__)
    if gist.endswith("signature:"):
        gist = "Numba has no " + lines[lines.index(gist) + 1].removeprefix(">>> ")
    places = [(file, int(line)) for file, line in _PLACE.findall(text)]
    own = [place for place in places if not re.search(r"numba[/\\]", place[0])]
    return CompileError(gist.partition(". Raised from")[0].rstrip(". "), next(iter(own), None))
