"""Quick matrix products: skipping a triangle's zeros, and with threads only if useful.

Large products go through NumPy. SciPy has routines for triangles, but often its own
copy of BLAS too, and the idle threads of one copy slow those of the other.
"""

from contextlib import AbstractContextManager, nullcontext

import numpy as np
from scipy.linalg import lapack

from skr2._data.matrix.blocks import slices
from skr2._r2.sample import Sample
from skr2._utils.parallel import single_blas_thread
from skr2._utils.types import Array

# Panels of this many columns keep BLAS at full speed, and hug a triangle's diagonal.
_PANEL = 128
# With fewer columns, a band's products are over so soon that threads mostly wait for
# each other. On a busy machine that can make a fit thirty times slower.
_MIN_COLUMNS_FOR_THREADS = 200
# With fewer cells, BLAS starts no threads anyway.
_MIN_CELLS_FOR_THREADS = 2**13


def fitting_threads(sample: Sample) -> AbstractContextManager:
    """Hold BLAS to one thread, unless the sample is wide enough to gain from more."""
    n, p = len(sample.y), sample.X.shape[1] + sample.extra.shape[1]
    wasteful = p < _MIN_COLUMNS_FOR_THREADS and n * p >= _MIN_CELLS_FOR_THREADS
    return single_blas_thread() if wasteful else nullcontext()


class Multiplier:
    """Multiplies rows by a fixed matrix, a panel of its columns at a time."""

    def __init__(self, matrix: Array) -> None:
        self.width = matrix.shape[1]
        self.panels = []
        for columns in slices(self.width, _PANEL):
            used = np.flatnonzero(matrix[:, columns].any(axis=1))
            rows = slice(used[0], used[-1] + 1) if len(used) else slice(0)
            self.panels.append((rows, columns, matrix[rows, columns]))

    def __call__(self, left: Array) -> Array:
        """`left @ matrix`, column-major so that its rows are quick to scale."""
        product = np.empty((self.width, len(left)))
        for rows, columns, panel in self.panels:
            # With a single row `@` leaves BLAS, and `*` is several times quicker.
            times = np.multiply if len(panel) == 1 else np.matmul
            times(panel.T, left.T[rows], out=product[columns])
        return product.T


def invert_triangle(triangle: Array) -> Array:
    """The inverse of an upper triangular matrix with no zero on its diagonal."""
    if len(triangle) <= _PANEL:  # too small for SciPy to wake its threads
        return lapack.dtrtri(triangle)[0] if len(triangle) else triangle
    k = len(triangle) // 2
    inverse = np.zeros_like(triangle)
    inverse[:k, :k] = invert_triangle(triangle[:k, :k])
    inverse[k:, k:] = invert_triangle(triangle[k:, k:])
    inverse[:k, k:] = -(inverse[:k, :k] @ triangle[:k, k:]) @ inverse[k:, k:]
    return inverse
