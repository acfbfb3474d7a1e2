"""A digest of a user's code and of all that it uses, which is the same in every process."""

import dis
import functools
import hashlib
import os
import site
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

_OURS = ("market", "agents", "policies", "analytics")
_PLAIN = (type(None), bool, int, float, complex, str, bytes)
_DEEPEST = 60  # objects within objects, as in a log of customers, which leads on to a whole model


def fingerprint(code: object) -> str:
    """Return 12 hexadecimal digits that change when a function or a class would act differently.

    They cover its instructions, defaults, and the helpers and values that it names or closes over.
    Comments and line numbers do not count. What an installed library defines counts by its name.
    """
    return _Digests(code).of(code)[:12]


def is_users(module: ModuleType) -> bool:
    """Return whether a module is the user's own: not Python's, not installed, and not ours."""
    file = getattr(module, "__dict__", {}).get("__file__")
    if not isinstance(file, str):
        return module.__name__ == "__main__"
    return not file.startswith(_other_folders())


@functools.cache
def _other_folders() -> tuple[str, ...]:
    """Return the folders of Python's own modules, of installed packages, and of ours."""
    libraries = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]
    ours = [Path(__file__).parents[2] / name for name in _OURS]
    return tuple(f"{each}{os.sep}" for each in (*libraries, *ours))


def code_in(code: CodeType) -> Iterator[CodeType]:
    """Yield a function's code, and that of the functions and comprehensions inside it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from code_in(constant)


def names_in(code: CodeType) -> list[str]:
    """Return each global and attribute that a function's code names."""
    return [name for piece in code_in(code) for name in piece.co_names]


def globals_read(code: CodeType) -> list[str]:
    """Return the name of each global that a function's code reads, in the order of the code."""
    steps = (step for piece in code_in(code) for step in dis.get_instructions(piece))
    return [step.argval for step in steps if step.opname == "LOAD_GLOBAL"]


class _Digests:
    """Digests of objects, each worked out once from those of its parts."""

    def __init__(self, root: object) -> None:
        # The root's own package is followed even if it is installed.
        self._package = str(getattr(root, "__module__", "")).partition(".")[0]
        # By id. Each object is kept, so that no other gets its id.
        self._known: dict[int, tuple[object, str]] = {}
        self._depth = 0

    def of(self, value: object) -> str:
        if type(value) in _PLAIN:
            return repr(value)
        if self._depth == _DEEPEST:
            return type(value).__name__
        if id(value) not in self._known:
            self._known[id(value)] = value, "itself"  # which ends a cycle
            self._depth += 1
            parts = [type(value).__name__, *map(self.of, self._parts(value))]
            self._depth -= 1
            self._known[id(value)] = value, hashlib.sha256(repr(parts).encode()).hexdigest()
        return self._known[id(value)][1]

    def _follows(self, name: str | None) -> bool:
        """Return whether the code of a module counts, and not only its name."""
        module = sys.modules.get(name or "")
        own_package = str(name).partition(".")[0] == self._package and self._package not in _OURS
        return module is None or is_users(module) or own_package

    def _parts(self, value: Any) -> list[object]:
        match value:
            case ModuleType():
                return [value.__name__]
            case FunctionType() if self._follows(value.__globals__.get("__name__")):
                return list(self._function(value))
            case type() if self._follows(value.__module__):
                return [value.__bases__, *sorted(filter(_is_behaviour, vars(value).items()))]
            case CodeType():
                return [value.co_code, value.co_consts, value.co_names, value.co_varnames]
            case MethodType():
                return [value.__func__, value.__self__]
            case property():
                return [value.fget, value.fset]
            case functools.cached_property():
                return [value.func]
            case set() | frozenset():
                return [*sorted(map(self.of, value))]
            case _ if hasattr(value, "__wrapped__"):  # as by Numba, a cache or staticmethod
                return [value.__wrapped__]
            case FunctionType() | type():
                return [value.__module__, value.__qualname__]
        return _state(value)

    def _function(self, function: FunctionType) -> Iterator[object]:
        code = function.__code__
        yield from (code, function.__defaults__, function.__kwdefaults__)
        names, used = names_in(code), [function.__globals__.get(x) for x in globals_read(code)]
        for cell in function.__closure__ or ():
            try:
                used.append(cell.cell_contents)
            except ValueError:  # a variable that has no value yet
                used.append(None)
        for each in used:  # of a module, only what the function names
            if isinstance(each, ModuleType) and self._follows(each.__name__):
                inside = (vars(each)[name] for name in names if name in vars(each))
                used += [x for x in inside if not any(x is seen for seen in used)]
        yield from used


def _is_behaviour(member: tuple[str, object]) -> bool:
    """Return whether a member of a class is its author's, and not Python's own bookkeeping."""
    name, value = member
    return isinstance(value, FunctionType) or not name.startswith(("__", "_abc_"))


def _state(value: object) -> list[object]:
    """Return what would rebuild an object. A lock or an open file has only its type."""
    if isinstance(value, list | tuple):
        return list(value)
    if isinstance(value, Mapping):
        return list(value.items())
    if isinstance(value, np.ndarray) and value.dtype != object:
        return [value.dtype.str, value.shape, value.tobytes()]
    try:
        reduced = value.__reduce_ex__(4)
    except Exception:  # each library refuses with an error of its own
        return []
    if isinstance(reduced, str):
        return [reduced]
    return [list(each) if isinstance(each, Iterator) else each for each in reduced]
