"""Limiting BLAS to one thread."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import scipy.linalg  # noqa: F401  # so that SciPy's own copy of BLAS is found too

_OPENMP_SETTING = "KMP_DUPLICATE_LIB_OK"


@cache
def _libraries() -> Any:
    """Return a controller of the BLAS libraries, found once since the search takes milliseconds."""
    was_set = _OPENMP_SETTING in os.environ
    from threadpoolctl import ThreadpoolController

    if not was_set:  # the import sets it for the whole program, and nothing here uses OpenMP
        os.environ.pop(_OPENMP_SETTING, None)
    return ThreadpoolController()


@contextmanager
def one_thread() -> Iterator[None]:
    """Hold BLAS to one thread inside the block.

    The matrices here are small. More threads gain nothing on an idle machine, cost a hundredfold
    on a busy one, and would let the last digit depend on the number of cores.
    """
    with _libraries().limit(limits=1, user_api="blas"):
        yield
