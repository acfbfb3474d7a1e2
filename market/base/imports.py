"""A quick start, for processes of our own: the command line and its workers.

A program that imports ``market`` keeps Python's usual imports and garbage collection.
"""

import gc
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module, util
from importlib.abc import Loader
from types import ModuleType


def defer(*packages: str, but: Sequence[str] = ()) -> None:
    """Put off running the ``__init__`` of packages until anything else in them is asked for.

    ``but`` names modules in them to import now, which ``importlib.util.LazyLoader`` cannot do. If
    those fail without their package, nothing is put off.
    """
    before, waiting = set(sys.modules), []
    for name in packages:
        if name not in sys.modules and (spec := util.find_spec(name)) and spec.loader:
            sys.modules[name] = util.module_from_spec(spec)
            waiting.append((sys.modules[name], spec.loader))
    try:
        for module in but:
            import_module(module)
    except (ImportError, AttributeError):
        inside = tuple(f"{name}." for name in packages)
        for name in set(sys.modules) - before:
            if f"{name}.".startswith(inside):
                del sys.modules[name]
        return
    for package, loader in waiting:
        parent, _, child = package.__name__.rpartition(".")
        if parent:
            setattr(sys.modules[parent], child, package)
        _load_when_used(package, loader)


def _load_when_used(package: ModuleType, loader: Loader) -> None:
    names, lock = vars(package), threading.RLock()
    hidden = {"__path__": names.pop("__path__")}  # importing any of its modules asks for this
    loading = False

    def load_and_get(attribute: str) -> object:
        nonlocal loading
        with lock:  # another thread waits until the package is whole
            if loading:
                raise AttributeError(f"module {package.__name__!r} has no attribute {attribute!r}")
            if names.get("__getattr__") is load_and_get:
                loading = True
                names.update(hidden)
                try:
                    loader.exec_module(package)
                finally:
                    loading = False
                if names["__getattr__"] is load_and_get:
                    del names["__getattr__"]
        return getattr(package, attribute)

    names["__getattr__"] = load_and_get


def collect_garbage_seldom() -> None:
    """Spend less time on that than Python's default would."""
    gc.set_threshold(10_000)


@contextmanager
def importing() -> Iterator[None]:
    """Load in the block only what is used, and never search for garbage among it."""
    gc.disable()
    try:
        # Mesa loads its spaces, and with them NetworkX, pandas and much of SciPy. It comes first,
        # as it searches every loaded module for each open frame.
        defer("mesa", "mesa.experimental", but=["mesa.model"])
        defer("numpy.f2py", "numpy.testing")  # SciPy fetches them as it copies NumPy's names
        defer("scipy.linalg", but=["scipy.linalg.lapack"])
        defer("yaml")  # Numba imports it, in case it has a file of settings
        yield
    finally:
        gc.freeze()
        gc.enable()
