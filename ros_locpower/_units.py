"""Array types, and conversions between units."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]
# Anchors by index, or all of them in order, which saves a copy.
Columns = Indices | slice
EVERY = slice(None)


def watts(dbm: ArrayLike) -> Array:
    """Convert from dBm; minus infinity is 0 W."""
    return 1e-3 * 10.0 ** (np.asarray(dbm, dtype=float) / 10.0)


def dbm(watts: ArrayLike) -> Array:
    """Convert from watts; 0 W is minus infinity."""
    with np.errstate(divide="ignore"):
        return 10.0 * np.log10(np.asarray(watts, dtype=float)) + 30.0


def seconds(stamp: Any) -> float:
    return stamp.sec + stamp.nanosec * 1e-9


def lengths(vectors: Array) -> Array:
    """Along the last axis, where for three entries NumPy's own norm is several times slower."""
    return np.asarray(np.sqrt(np.einsum("...i,...i->...", vectors, vectors)))
