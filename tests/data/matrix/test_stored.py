"""Arrays on disk are read in small blocks that follow their chunks."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from skr2._data.matrix import blocks
from tests.support import cluster_labels, regress, regression, screen


class Logged:
    """An array that counts how often each of its chunks is touched."""

    def __init__(self, values, chunks):
        self.values, self.chunks = values, chunks
        self.shape, self.dtype = values.shape, values.dtype
        self.touched, self.largest = np.zeros(np.array(self.shape) // chunks, int), 0

    def __getitem__(self, box):
        ranges = (
            slice(s.start // c, -(-s.stop // c))
            for s, c in zip(box, self.chunks, strict=True)
        )
        self.touched[tuple(ranges)] += 1
        self.largest = max(self.largest, self.values[box].size)
        return self.values[box]


@pytest.fixture(autouse=True)
def _modest_blocks(monkeypatch):
    monkeypatch.setattr(blocks, "COPY_CELLS", 1500)


@pytest.mark.parametrize("chunks", [(10, 40), (400, 1), (50, 8)])
@pytest.mark.parametrize(
    ("options", "passes"),
    [
        ({}, 1),
        ({"clusters": cluster_labels(400)}, 1),
        ({"covariates": np.arange(400)}, 2),
    ],
)
def test_screener_reads_each_chunk_once_for_all_targets(chunks, options, passes):
    X, y = regression(400, 40)
    stored = Logged(X, chunks)
    screen(stored, np.column_stack([y, y**2, y**3]), **options)
    # Covariates are fitted in a pass of their own, unless a chunk holds whole columns.
    assert (stored.touched == (1 if chunks[0] == 400 else passes)).all()
    assert stored.largest <= 1500


class LoggedRows:
    """Answers as AnnData's backed CSR matrix does, and counts the reads of each row."""

    format = "csr"

    def __init__(self, values):
        self.values = sparse.csr_array(values)
        self.shape, self.dtype = values.shape, values.dtype
        self.group, self.touched = {"data": self.values.data}, np.zeros(len(values))

    def __getitem__(self, rows):
        self.touched[rows] += 1
        return self.values[rows]


@pytest.mark.parametrize(
    ("y", "options"),
    [
        (regression(400, 30)[0], {}),
        (regression(400)[1], {"clusters": cluster_labels(400, 100)}),
        (regression(400)[1], {"chunk_size": 3}),
        (np.arange(400) % 20, {"reference": 0, "clusters": cluster_labels(400)}),
    ],
)
def test_a_file_of_compressed_rows_is_read_once(monkeypatch, y, options):
    monkeypatch.setattr("skr2._screening.scan.reader._SUMS", 1000)
    X = np.maximum(regression(400, 40, seed=1)[0], 0)
    stored = LoggedRows(X)
    assert_allclose(
        screen(stored, y, **options).scores_, screen(X, y, **options).scores_
    )
    assert (stored.touched == 1).all()


def test_regressor_reads_each_chunk_three_times():
    X, y = regression(400, 40)
    stored = Logged(X, (10, 8))
    regress(stored, y)
    assert (stored.touched == 3).all()
    assert stored.largest <= 1500
