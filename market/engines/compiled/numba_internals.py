"""All that depends on Numba's private names, or on how it generates code.

pyproject.toml has an upper bound on Numba's version because of this file. Check it before
raising that bound.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils, event
from numba.core.base import BaseContext
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target
from numba.extending import intrinsic, overload, register_jitable
from numba.misc.appdirs import user_cache_dir

Function = TypeVar("Function", bound=Callable[..., object])
Dispatcher = Any  # what `numba.njit` returns

CACHE_LINE = 64  # bytes
# The kernel allocates nothing, so it needs no reference counting, which would slow it severalfold.
_OPTIONS = {"_nrt": False, "no_cfunc_wrapper": True, "error_model": "numpy"}


def kernel(function: Function) -> Function:
    """Let compiled code call ``function``, which is inlined there. Python can still call it.

    If the class of its first argument has a dictionary ``constants``, those replace the function's
    globals of the same names. Numba drops a branch on a constant before it compiles anything in
    it, so each such class gets a version of the function with only the code that it needs.
    """

    @overload(function, jit_options=_OPTIONS | {"forceinline": True}, strict=False)
    def version_for(*argument_types: types.Type) -> Callable[..., object]:
        first_class = getattr(argument_types[0], "instance_class", None)
        constants = getattr(first_class, "constants", {})
        return FunctionType(function.__code__, function.__globals__ | constants)

    return function


def subroutine(function: Function) -> Function:
    """Let compiled code call ``function``, which is too long to be inlined at every call.

    It should take the few arrays that it needs, as the kernel's whole state is slow to pass.
    """
    return register_jitable(**_OPTIONS)(function)


def entry_point(function: Callable[..., None], cache: Path | None = None) -> Dispatcher:
    """Return ``function`` for Python to call, releasing the interpreter lock while it runs.

    Numba chooses a function's cache folder when it is decorated, so its setting is changed only
    for that moment, and the user's own functions are cached where they were.

    Raises:
        OSError: If Numba cannot use the folder ``cache``. It would choose another by itself, in
            which code of an older version might be found.
    """
    if cache is None:
        return numba.njit(function, nogil=True, **_OPTIONS)
    setting, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(cache)
    try:
        dispatcher = numba.njit(function, cache=True, nogil=True, **_OPTIONS)
    except RuntimeError as error:  # no folder at all can be written
        raise OSError(f"{cache} cannot be written") from error
    finally:
        numba.config.CACHE_DIR = setting
    if not Path(dispatcher.stats.cache_path).is_relative_to(cache):
        raise OSError(f"{cache} cannot be written")
    return dispatcher


def set_up_compiler() -> None:
    """Let Numba register its built-in functions, which takes a second at the first load."""
    with global_compiler_lock:
        cpu_target.target_context.refresh()


def cache_home() -> Path:
    """Return ``NUMBA_CACHE_DIR`` if it is set, and otherwise Numba's folder in the user's cache."""
    return Path(numba.config.CACHE_DIR or user_cache_dir("numba", appauthor=False))


@contextmanager
def when_compiling(function: Callable[..., None], notify: Callable[[], None]) -> Iterator[None]:
    """Inside the block, call ``notify`` if Numba starts to compile ``function``."""

    class Listener(event.Listener):
        def on_start(self, started: event.Event) -> None:
            if started.data["dispatcher"].py_func is function:
                notify()

        def on_end(self, _: event.Event) -> None:
            pass

    with event.install_listener("numba:compile", Listener()):
        yield


@intrinsic
def either(_: object, first: types.Boolean, one: types.Number, other: types.Number) -> object:
    """Return ``one`` if ``first``, or else ``other``, where a branch would often be mispredicted.

    LLVM turns arithmetic, or a plain selection, back into a branch unless it is told this.
    """

    def generate(
        context: BaseContext, builder: ir.IRBuilder, _: object, args: list[ir.Value]
    ) -> ir.Value:
        chosen = builder.select(*args)
        chosen.set_metadata("unpredictable", builder.module.add_metadata([]))
        return chosen

    return one(types.boolean, one, one), generate


@intrinsic
def call_address(_: object, numbers: types.Array, at: types.Integer) -> object:
    """Call the C function whose address is ``numbers[at]``, with a pointer to the next number.

    A float holds 53 bits exactly, which is more than an address has.
    """

    def generate(
        context: BaseContext, builder: ir.IRBuilder, _: object, args: list[ir.Value]
    ) -> ir.Value:
        data = context.make_array(numbers)(context, builder, args[0]).data
        first = builder.gep(data, [context.cast(builder, args[1], at, types.intp)])
        address = builder.fptosi(builder.load(first), cgutils.intp_t)
        pointer = ir.FunctionType(ir.DoubleType(), [first.type]).as_pointer()
        return builder.call(
            builder.inttoptr(address, pointer), [builder.gep(first, [cgutils.intp_t(1)])]
        )

    return types.float64(numbers, at), generate


def tuple_reader(
    kinds: Sequence[types.Type], places: Sequence[int | None], constants: Sequence[object]
) -> Callable[[object], tuple[object, ...]]:
    """Return a compiled function that makes a tuple of mixed types from a pointer to floats.

    Each item is the float at its place, cast to its kind; or its constant, if its place is None.
    """
    result = types.Tuple(kinds)

    @intrinsic
    def read_tuple(_: object, pointer: types.CPointer) -> object:
        def generate(
            context: BaseContext, builder: ir.IRBuilder, _: object, args: list[ir.Value]
        ) -> ir.Value:
            def item(kind: types.Type, place: int | None, constant: object) -> ir.Value:
                if place is None:
                    return context.get_constant_generic(builder, kind, constant)
                number = builder.load(builder.gep(args[0], [cgutils.intp_t(place)]))
                return context.cast(builder, number, types.float64, kind)

            return context.make_tuple(builder, result, list(map(item, kinds, places, constants)))

        return result(pointer), generate

    return read_tuple


def prefetcher(lines: int) -> Callable[[object, int], None]:
    """Return a kernel function that prefetches up to so many cache lines of ``array[row]``.

    A row out of bounds does no harm.
    """

    @intrinsic
    def prefetch(_: object, array: types.Array, row: types.Integer) -> object:
        def generate(
            context: BaseContext, builder: ir.IRBuilder, _: object, args: list[ir.Value]
        ) -> None:
            data = context.make_array(array)(context, builder, args[0]).data
            index = context.cast(builder, args[1], row, types.intp)
            start = builder.bitcast(builder.gep(data, [index]), cgutils.voidptr_t)
            word = ir.IntType(32)
            hint = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, word, word, word])
            function = cgutils.get_or_insert_function(builder.module, hint, "llvm.prefetch.p0")
            size = context.get_abi_sizeof(context.get_data_type(array.dtype))
            for offset in range(0, min(size, lines * CACHE_LINE), CACHE_LINE):
                address = builder.gep(start, [word(offset)])
                builder.call(function, [address, word(0), word(3), word(1)])

        return types.void(array, row), generate

    return prefetch


def counter_reader(levels: Mapping[str, str | None]) -> Callable[[Any, float], tuple[float, ...]]:
    """Return a kernel function that reads the counters of a row at a given time.

    Numba cannot loop over field names cheaply, so the loop runs while the code is generated.

    Args:
        levels: What `ledger.counter_levels` returns. A counter with a level is read as its stored
            value plus the level times the time.
    """
    result = types.UniTuple(types.float64, len(levels))

    @intrinsic
    def read_counters(_: object, row_type: types.Record, time_type: types.Float) -> object:
        def generate(
            context: BaseContext, builder: ir.IRBuilder, _: object, args: list[ir.Value]
        ) -> ir.Value:
            row, now = args

            def load(name: str) -> ir.Value:
                value = context.get_getattr(row_type, name)(context, builder, row_type, row, name)
                return context.cast(builder, value, row_type.typeof(name), types.float64)

            values = [
                builder.fadd(load(name), builder.fmul(load(level), now)) if level else load(name)
                for name, level in levels.items()
            ]
            return context.make_tuple(builder, result, values)

        return result(row_type, time_type), generate

    return read_counters
