"""Lengthens the kernel's arrays of records, and writes their rows."""

import numpy as np
from numpy.typing import ArrayLike

from market.engines.compiled.state import NONE, zeroed


def extended(array: np.ndarray, size: int, **fields: ArrayLike) -> np.ndarray:
    """Return ``array`` with ``size`` rows, the new ones zero but for ``fields``."""
    had = len(array)
    if size <= had:
        return array
    longer = zeroed(size, array.dtype)
    # As bytes, since NumPy copies records field by field.
    np.ndarray(array.nbytes, np.uint8, longer)[:] = np.ndarray(array.nbytes, np.uint8, array)
    for name, value in fields.items():
        longer[name][had:] = value
    return longer


def write(array: np.ndarray, row: int, /, **fields: float | None) -> None:
    """Set some fields of one row. None stands for `NONE`."""
    record = array[row]
    for name, value in fields.items():
        record[name] = NONE if value is None else value
