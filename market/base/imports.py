"""A quick start, for processes of our own: the command line and its workers.

A program that imports ``market`` keeps Python's usual imports and garbage collection.
"""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module, util

# Packages whose ``__init__`` loads much that a run never uses. Mesa's loads its spaces, and with
# them NetworkX, pandas and much of SciPy. SciPy fetches NumPy's tools as it copies its names.
_DEFERRED = ("mesa", "mesa.experimental", "numpy.f2py", "numpy.testing")


def defer(name: str) -> None:
    """Put off running a package's ``__init__`` until one of the names that it sets is asked for.

    Its modules can be imported meanwhile. ``importlib.util.LazyLoader`` would run it for those too.
    """
    parent, _, child = name.rpartition(".")
    if name in sys.modules or not (spec := util.find_spec(name)) or not (loader := spec.loader):
        return
    package = sys.modules[name] = util.module_from_spec(spec)

    def load_and_get(attribute: str) -> object:
        del vars(package)["__getattr__"]
        loader.exec_module(package)
        return getattr(package, attribute)

    vars(package)["__getattr__"] = load_and_get
    if parent:
        setattr(import_module(parent), child, package)


def collect_garbage_seldom() -> None:
    """Spend less time on that than Python's default would."""
    gc.set_threshold(10_000)


@contextmanager
def importing() -> Iterator[None]:
    """Load in the block only what is used, and never search for garbage among it."""
    gc.disable()
    try:
        for name in _DEFERRED:
            defer(name)
        _import_mesa()  # first, as it searches every loaded module for each open frame
        yield
    finally:
        gc.freeze()
        gc.enable()


def _import_mesa() -> None:
    try:
        import_module("mesa.model")
    except ImportError:  # a release whose modules need its ``__init__`` to have run
        for name in [each for each in sys.modules if each.partition(".")[0] == "mesa"]:
            del sys.modules[name]
        import_module("mesa")
