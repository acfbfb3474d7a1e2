"""A copy of a function together with all that it reads from outside itself.

Numba takes the values of globals when it compiles, and never looks again. So each run copies a rule
with its globals, closure and helper functions, and compiles it anew only if that copy is new.
"""

import copy
import dis
import hashlib
import sys
from collections.abc import Callable
from types import CellType, CodeType, FunctionType, ModuleType

import numpy as np

from market.base.fingerprint import code_in, globals_read, names_in
from market.engines.own_rules.marking import defaults_of, python_function, with_defaults

_LIBRARIES = sys.stdlib_module_names | {"numpy", "numba", "scipy"}  # whose code is left as it is


def reads_argument(function: object, position: int) -> bool:
    """Return whether a function may use one of its arguments; True unless its code shows not."""
    plain = python_function(function)
    if plain is None or position >= plain.__code__.co_argcount:
        return True
    name = plain.__code__.co_varnames[position]
    used = (each.argval for each in dis.get_instructions(plain))
    return any(each == name or (isinstance(each, tuple) and name in each) for each in used)


class Copier:
    """Copies a function and its helpers, so that each has globals of its own.

    Args:
        convert: Gives the copy of each value that is neither a user's function nor a user's module.
        wrap: Gives what takes the place of each copied function.

    Attributes:
        code: Of all the functions that were copied.
    """

    def __init__(
        self,
        convert: Callable[[object], object],
        wrap: Callable[[FunctionType], object] = lambda function: function,
    ) -> None:
        self._convert, self._wrap = convert, wrap
        self._copies: dict[object, object] = {}
        self.code: list[CodeType] = []

    def function(self, original: FunctionType) -> FunctionType:
        """Return the copy of a function, unwrapped."""
        code, outer, inner = original.__code__, original.__globals__, original.__closure__ or ()
        self.code += code_in(code)
        names, read = sorted(set(names_in(code))), sorted(outer.keys() & globals_read(code))
        defaults = {key: self._value(x, names) for key, x in defaults_of(original).items()}
        scope, cells = {"__name__": outer.get("__name__")}, tuple(CellType() for _ in inner)
        bare = FunctionType(code, scope, original.__name__, original.__defaults__, cells)
        bare.__kwdefaults__ = original.__kwdefaults__
        function = with_defaults(bare, defaults)
        self._copies[original] = self._wrap(function)  # first, as it may call itself
        scope.update({name: self._value(outer[name], names) for name in read})
        for cell, source in zip(cells, inner, strict=True):
            cell.cell_contents = self._value(source.cell_contents, names)
        return function

    def _value(self, value: object, names: list[str]) -> object:
        """Return the copy of what a function reads. Of a module it keeps only these ``names``."""
        if (helper := python_function(value)) and _is_own(helper.__module__):
            if helper not in self._copies:
                self.function(helper)
            return self._copies[helper]
        if not (isinstance(value, ModuleType) and _is_own(value.__name__)):
            return self._convert(value)
        if (key := (value, *names)) not in self._copies:
            # Under its own name it would be pickled as an import.
            self._copies[key] = module = ModuleType(f"{value.__name__} (copy)")
            for name in filter(vars(value).__contains__, names):
                setattr(module, name, self._value(vars(value)[name], names))
        return self._copies[key]


def _is_own(module: str | None) -> bool:
    return (module or "").partition(".")[0] not in _LIBRARIES


def snapshot(function: FunctionType) -> tuple[FunctionType, tuple[object, ...]]:
    """Return a copy that later changes do not reach, and a key that is equal for equal copies."""
    values = []

    def keep(value: object) -> object:
        values.append(_content(value))
        return copy.deepcopy(value) if isinstance(value, list | tuple | np.ndarray) else value

    copier = Copier(keep)
    return copier.function(function), (*copier.code, *values)


def _content(value: object) -> object:
    """Return what tells a value from others, without keeping a large one in memory."""
    if isinstance(value, np.ndarray):
        return str(value.dtype), value.shape, hashlib.sha256(value.tobytes()).digest()
    if isinstance(value, list | tuple):
        return type(value).__name__, *map(_content, value)
    return type(value).__name__, repr(value)
