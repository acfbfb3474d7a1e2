"""Numba's cache on disk, checked before anything from it is run.

Numba by itself watches one source file, fails for good on a damaged cache file, and trusts the
data file that its index names. It writes the index first, so after a failed save the index names
older code. Here each entry carries a checksum, and one that does not match is compiled again.
"""

import hashlib
import pickle
from collections.abc import Callable

import llvmlite.binding as llvm
import numba
from llvmlite import ir
from numba.core.base import BaseContext
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.dispatcher import Dispatcher
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

from market.base.progress import current_progress


def enable_cache(dispatcher: Dispatcher, fingerprint: str) -> None:
    """Cache a Numba function beside its source or, if that is read-only, in the user's folder.

    Args:
        dispatcher: What ``numba.njit`` returned, without ``cache=True``. Only Python may call it.
        fingerprint: A digest of all the source that goes into it.
    """
    try:
        dispatcher._cache = _CheckedCache(dispatcher.py_func, fingerprint)  # type: ignore[attr-defined]
    except RuntimeError:
        _report_unsaved("no cache folder can be written")


def _report_unsaved(reason: str) -> None:
    current_progress().note(
        f"The compiled kernel cannot be saved ({reason}), so each run compiles it again. "
        "Free some space, or set NUMBA_CACHE_DIR to another folder."
    )


class _CheckedCache(FunctionCache):
    """A cache whose failures cost a compilation and never the run."""

    def __init__(self, function: Callable[..., object], fingerprint: str) -> None:
        super().__init__(function)
        self._cache_file: IndexDataCacheFile = _CheckedFiles(self._cache_file, fingerprint)

    def load_overload(self, sig: object, target_context: BaseContext) -> object:
        """Load as Numba does, but without its compiler's registries and its memory manager.

        Both take long to set up, and code that allocates nothing uses neither.
        """
        try:
            return self._load_overload(sig, target_context)
        except Exception:  # reading a damaged file can raise anything
            return None

    def save_overload(self, sig: object, data: object) -> None:
        try:
            try:
                super().save_overload(sig, data)
            except Exception:  # saving reads the index, which may be damaged
                self.flush()
                super().save_overload(sig, data)
        except OSError as error:
            _report_unsaved(f"{self.cache_path}: {error.strerror}")


class _CheckedFiles:
    """Numba's index and data files, with a checksum beside each entry."""

    def __init__(self, files: IndexDataCacheFile, fingerprint: str) -> None:
        self._files, self._fingerprint = files, fingerprint

    def _checksum(self, key: object, code: bytes) -> str:
        """Return a digest of the code and of all it depends on. ``key`` has its types and CPU."""
        origin = repr((self._fingerprint, numba.__version__, key))
        return hashlib.sha256(origin.encode() + code).hexdigest()

    def load(self, key: object) -> object:
        match self._files.load(key):
            case (checksum, bytes(code)) if checksum == self._checksum(key, code):
                if b"NRT_" in code:  # it calls the memory manager after all
                    rtsys.initialize(cpu_target.target_context)
                return pickle.loads(code)
        return None

    def save(self, key: object, data: object) -> None:
        code = dumps(_without_bitcode(_without_notes(data)))
        self._files.save(key, (self._checksum(key, code), code))

    def flush(self) -> None:
        self._files.flush()


def _without_notes(data: object) -> object:
    """Return a cache entry without its annotated source and the environments of what it calls.

    They are half its size. The first is for people, and the second for code that calls Python.
    """
    match data:
        case (*needed, str(), list() as initializers, tuple()):
            return *needed, "", initializers, ()
    return data


def _without_bitcode(data: object) -> object:
    """Return a cache entry that keeps its machine code, and of its bitcode only the names.

    Numba stores bitcode so that other compiled functions can inline this one. Parsing it takes
    half the time of loading.
    """
    match data:
        case ((name, "object", (machine_code, bitcode)), *rest):
            names, signature = ir.Module(), ir.FunctionType(ir.VoidType(), ())
            for function in llvm.parse_bitcode(bitcode).functions:
                if not function.is_declaration:
                    body = ir.Function(names, signature, function.name).append_basic_block()
                    ir.IRBuilder(body).unreachable()
            bitcode = llvm.parse_assembly(str(names)).as_bitcode()
            return (name, "object", (machine_code, bitcode)), *rest
    return data
