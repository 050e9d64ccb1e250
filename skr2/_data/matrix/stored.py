"""Arrays on disk: HDF5, Zarr, and the backed matrices of an AnnData file."""

from typing import Any

import numpy as np
from scipy import sparse

from skr2._data.matrix import blocks
from skr2._data.matrix.base import Matrix
from skr2._data.matrix.compressed import CompressedMatrix
from skr2._utils.libraries import is_on_disk as is_on_disk
from skr2._utils.types import Array, Block, Index

# The most columns of a block, unless a storage chunk is wider.
_ROW_RUN = 2**13


class StoredMatrix(Matrix):
    """A dense array that is read by slices, whole storage chunks at a time."""

    in_memory = False
    _empty: Any = staticmethod(np.empty)

    def _chunks(self) -> tuple[int, int]:
        try:
            chunks = getattr(self.source, "chunks", None)
        except NotImplementedError:  # Zarr's answer if they are uneven
            chunks = getattr(self.source, "read_chunk_sizes", None)
        if chunks is None:
            return 1, 1
        # Uneven chunks come as a list of sizes for each axis.
        return int(np.max(chunks[0])), int(np.max(chunks[1]))

    @property
    def narrowest_read(self) -> int:
        return self._chunks()[1]

    def _block_shape(self) -> tuple[int, int]:
        tall, wide = self._chunks()
        widest = min(_ROW_RUN, blocks.COPY_CELLS // tall)
        width = min(max(widest // wide, 1) * wide, self.shape[1])
        return max(blocks.COPY_CELLS // width // tall, 1) * tall, width

    def band_height(self) -> int:
        tall, height = self._chunks()[0], super().band_height()
        # Chunks far taller than a band are read more than once, to bound memory.
        return max(height // tall, 1) * tall if tall <= 4 * height else 4 * height

    def whole_columns(
        self, columns: Array, max_width: int | None = None
    ) -> list[Index]:
        width = 2 * blocks.COPY_CELLS * self.shape[1] // self.cells
        if width >= (wide := self._chunks()[1]):
            width -= width % wide
        cuts = blocks.edges(self.shape[1], min(width, max_width or width))
        return [blocks.compact(part) for _, part in blocks.split(columns, cuts)]

    def _slice(self, rows: slice, columns: slice) -> Block:
        return np.asanyarray(self.source[rows, columns])

    def _read(self, rows: Index, columns: Index) -> Block:
        if not blocks.count(columns):
            return self._empty((blocks.count(rows), 0), dtype=self.source.dtype)
        tall, wide = map(blocks.split, (rows, columns), self._edges())
        return blocks.assemble([[self._piece(r, c) for _, c in wide] for _, r in tall])

    def _piece(self, rows: Array, columns: Array) -> Block:
        """Cells that lie in one block, from the smallest slice that holds them."""
        box = [slice(int(index[0]), int(index[-1]) + 1) for index in (rows, columns)]
        inside = [blocks.compact(index - index[0]) for index in (rows, columns)]
        return blocks.take(self._slice(*box), *inside)


class StoredSparseMatrix(CompressedMatrix, StoredMatrix):
    """AnnData's CSR or CSC matrix on disk."""

    _empty = sparse.csr_array

    @property
    def cells(self) -> int:
        return max(int(self.source.group["data"].shape[0]), 1)

    def _slice(self, rows: slice, columns: slice) -> Block:
        if self.source.format == "csr":
            return self.source[rows][:, columns]
        return self.source[:, columns][rows, :]
