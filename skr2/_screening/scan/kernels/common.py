"""Compiling a kernel, and handing it the memory of a block without a copy."""

import os
import tempfile
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numpy.lib.stride_tricks import as_strided

from skr2._data.matrix.arrays import is_native, is_row_major
from skr2._utils.types import Array, Sparse


def kernel(function: Callable[..., Any]) -> Any:
    # Sums may be reordered, but NaN and infinity must come through them.
    options = {
        "nogil": True,
        "fastmath": {"reassoc", "contract"},
        "error_model": "numpy",
    }
    try:
        cached: Any = numba.njit(cache=True, **options)(function)
        # For a module in a zip file, Numba would try its folder only at the first call.
        os.makedirs(cached.stats.cache_path, exist_ok=True)
        tempfile.TemporaryFile(dir=cached.stats.cache_path).close()
    except (RuntimeError, OSError):  # there is no writable place for a cache
        return numba.njit(**options)(function)
    return cached


def compressed(block: Sparse) -> list[Array]:
    parts = map(readable, (block.data, block.indices, block.indptr))
    return [_flat(part, len(part)) for part in parts]


def lines(block: Array) -> tuple[Array, int]:
    """A dense block's memory, and the step from one contiguous line to the next."""
    along = block if is_row_major(block) else block.T
    stride = along.strides[0] // along.itemsize
    return _flat(along, (len(along) - 1) * stride + along.shape[1]), stride


def readable(array: Array) -> Array:
    if not is_native(array):
        return np.array(array, dtype=np.float64, order="K")
    return array.view(np.uint8) if array.dtype == bool else array


def _flat(array: Array, length: int) -> Array:
    """The memory under an array, so that one compiled version serves all its views."""
    return as_strided(array, (length,), (array.itemsize,), writeable=False)
