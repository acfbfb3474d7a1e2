"""Limiting BLAS to one thread."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController


@cache
def _libraries() -> ThreadpoolController:
    import scipy.linalg.lapack  # noqa: F401  # so that its own copy of BLAS is found too

    return ThreadpoolController()


@contextmanager
def one_thread() -> Iterator[None]:
    """Hold BLAS to one thread inside the block.

    The matrices here are small. More threads gain nothing on an idle machine, cost a hundredfold
    on a busy one, and would let the last digit depend on the number of cores.
    """
    with _libraries().limit(limits=1, user_api="blas"):
        yield
