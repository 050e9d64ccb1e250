"""Dask arrays, on a real cluster of worker processes."""

import os
import sys
import uuid
import warnings
from importlib.util import find_spec

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.support import cluster_labels, numbers, regress, regression, screen

dask = pytest.importorskip("dask")
da = pytest.importorskip("dask.array")
distributed = pytest.importorskip("distributed")


@pytest.fixture(scope="module")
def client():
    start = "forkserver" if sys.platform == "linux" else "spawn"
    with dask.config.set({"distributed.worker.multiprocessing-method": start}):
        # A fork server imports the libraries once, for all the workers.
        context = distributed.utils.get_mp_context()
        context.set_forkserver_preload(["distributed", "dask.array", "skr2"])
        with (
            distributed.LocalCluster(
                n_workers=2,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address=None,
            ) as cluster,
            distributed.Client(cluster) as client,
        ):
            yield client


def test_blocks_stay_on_the_workers(client):
    X, y = regression(200, 12)
    home = os.getpid()

    class StaysAway(np.ndarray):
        def __setstate__(self, state):
            assert os.getpid() != home, "a block travelled to the client"
            super().__setstate__(state)

    def mark(block):
        assert os.getpid() != home, "a block was computed on the client"
        return block.view(StaysAway)

    lazy = da.from_array(X, chunks=(60, 5)).map_blocks(mark, meta=X[:0, :0])
    for options in [
        {},
        {"covariates": y[::-1]},
        {"clusters": cluster_labels(200)},
        {"hac": 3},
        {"engine": "numba" if find_spec("numba") else "numpy"},
    ]:
        found = screen(lazy, y, **options)
        assert_allclose(found.statistics_, screen(X, y, **options).statistics_)
    for options in [{}, {"clusters": cluster_labels(200)}]:
        assert_allclose(
            numbers(regress(lazy, y, **options)), numbers(regress(X, y, **options))
        )


def test_transform_computes_nothing():
    X, y = regression(100, 6)

    def explode(block):
        raise AssertionError("computed")

    lazy = da.from_array(X, chunks=(30, 4)).map_blocks(explode, meta=X[:0, :0])
    screener = screen(X, y, mode="k_best", k=2)
    reduced = screener.transform(lazy)
    assert reduced.shape == (100, 2)
    assert screener.inverse_transform(reduced).shape == X.shape


def test_bad_input():
    X, y = regression()
    X[70, 3] = np.nan
    lazy = da.from_array(X, chunks=(30, 2))
    for fit in (screen, regress):
        with pytest.raises(ValueError, match=r"NaN.*column 3"):
            fit(lazy, y)
        with pytest.raises(ValueError, match="compute_chunk_sizes"):
            fit(lazy[lazy[:, 0] > -99], y)


@pytest.mark.parametrize("remote", [False, True])
def test_a_progress_bar_costs_no_second_read(client, remote, tmp_path, capsys):
    pytest.importorskip("tqdm")
    X, y = regression(60, 40)

    def note(block):
        (tmp_path / uuid.uuid4().hex).touch()
        return block

    lazy = da.from_array(X, chunks=(30, 40)).map_blocks(note, meta=X[:0, :0])
    with dask.config.set(scheduler=client if remote else "threads"):
        found = screen(lazy, y, chunk_size=1, verbose=1)
    assert_allclose(found.statistics_, screen(X, y).statistics_)
    assert len(list(tmp_path.iterdir())) == 2
    assert "40/40 features" in capsys.readouterr().err


def test_clusters_spread_over_many_chunks_are_reported(monkeypatch):
    monkeypatch.setattr("skr2._data.matrix.dask_arrays._MANY_PIECES", 100)
    (X, y), interleaved = regression(144, 2), np.arange(144) % 12
    lazy = da.from_array(X, chunks=(12, 2))
    with dask.config.set(scheduler="synchronous"):
        with pytest.warns(UserWarning, match="144 Dask tasks.*Sort the rows"):
            found = regress(lazy, y, clusters=interleaved)
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            regress(lazy, y, clusters=np.sort(interleaved))
    assert_allclose(numbers(found), numbers(regress(X, y, clusters=interleaved)))


# Last, so that no test waits for the worker to be replaced.
def test_a_worker_lost_during_the_fit(client, tmp_path):
    X, y = regression(200, 12)
    marker = tmp_path / "died"

    def die_once(block, block_id=None):
        if block_id == (2, 1) and not marker.exists():
            marker.touch()
            os._exit(1)
        return block

    client.wait_for_workers(2)
    lazy = da.from_array(X, chunks=(40, 4)).map_blocks(die_once, meta=X[:0, :0])
    assert_allclose(screen(lazy, y).r2_, screen(X, y).r2_)
    assert marker.exists()
