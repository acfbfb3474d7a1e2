"""Compiles a rule with Numba: for Python to call, and as a C function for the kernel."""

import random
import re
import warnings
from collections.abc import Mapping
from numbers import Real
from types import FunctionType

import numba
import numpy as np
from numba import types
from numba.core.errors import NumbaWarning
from numba.extending import register_jitable

from market.engines.own_rules.forms import Form, is_valid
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
        constants: The defaults that are not parameters, as ``call`` takes them.

    Raises:
        CompileError: If Numba cannot compile it, or it draws random numbers.
    """

    def __init__(self, function: FunctionType, form: Form, parameters: Mapping[str, type]) -> None:
        copier = Copier(_for_numba, numba.njit(boundscheck=True))
        body = copier.function(function)
        if drawing := [code for code in copier.code if "random" in code.co_names]:
            raise _random_numbers((drawing[0].co_filename, drawing[0].co_firstlineno))
        code, defaults = body.__code__, defaults_of(body)
        count = code.co_argcount + code.co_kwonlyargcount
        others = code.co_varnames[len(form.arguments) : count]
        self.constants = {name: defaults[name] for name in others if name not in parameters}
        self._form, self._others = form, others
        code = code.replace(co_argcount=count, co_kwonlyargcount=0)
        positional = FunctionType(code, body.__globals__, closure=body.__closure__)
        try:
            self._types = [_TYPES[each] for each in form.arguments.values()] + [
                _TYPES[parameters[name]] if name in parameters else numba.typeof(defaults[name])
                for name in others
            ]
            with warnings.catch_warnings(action="ignore", category=NumbaWarning):
                signature = types.optional(types.float64)(*self._types)
                self.call = numba.njit(signature, boundscheck=True)(positional)
        except Exception as error:  # Numba's errors have no common base
            raise _explained(error) from None

    def further_arguments(self, parameters: Mapping[str, float]) -> tuple[object, ...]:
        """Return what ``call`` takes after the form's arguments."""
        return tuple({**self.constants, **parameters}[name] for name in self._others)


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
