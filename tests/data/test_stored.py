"""Arrays on disk are read in small blocks that follow their chunks."""

import numpy as np
import pytest

from skr2._data import blocks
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
    assert (stored.touched == passes).all()
    assert stored.largest <= 1500


def test_regressor_reads_each_chunk_three_times():
    X, y = regression(400, 40)
    stored = Logged(X, (10, 8))
    regress(stored, y)
    assert (stored.touched == 3).all()
    assert stored.largest <= 1500
