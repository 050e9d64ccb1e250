"""Jobs, chunks, the progress bar and Ctrl-C."""

import os
import signal
import threading

import numpy as np
import pytest
from joblib import parallel_config
from numpy.testing import assert_allclose, assert_array_equal
from threadpoolctl import threadpool_info, threadpool_limits

from skr2._utils.parallel import run_in_order, single_blas_thread
from tests.support import regression, screen


@pytest.mark.parametrize(
    ("chunk_size", "n_jobs"), [(1, None), (1, 2), (10, -1), (11, 2), (12, 1), (None, 2)]
)
def test_chunks_and_jobs_change_nothing(method, engine, chunk_size, n_jobs):
    X, y = regression(p=11)
    X[:, -1] *= 1e180
    found = screen(
        X, y, method=method, engine=engine, chunk_size=chunk_size, n_jobs=n_jobs
    )
    expected = screen(X, y, method=method)
    assert_allclose(found.statistics_, expected.statistics_, rtol=1e-10)
    assert_array_equal(found.get_support(), expected.get_support())


def where_am_i(block):
    blas = {
        pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"
    }
    return os.getpid(), threading.get_ident(), blas


def places(n_jobs):
    with run_in_order([(where_am_i, None)] * 4, n_jobs) as results:
        return list(results)


def test_threads_by_default_with_one_blas_thread_each():
    before = where_am_i(None)
    for process, thread, blas in places(2):
        assert process == os.getpid()
        assert thread != threading.get_ident()
        assert blas <= {1}
    assert places(None) == [before] * 4


def test_parallel_config_is_honoured(tmp_path):
    X, y = regression(p=11)
    np.save(tmp_path / "X.npy", X.T.copy())
    mapped = np.load(tmp_path / "X.npy", mmap_mode="r").T
    with parallel_config(backend="loky", n_jobs=2):
        assert all(process != os.getpid() for process, _, _ in places(None))
        found = screen(mapped, y, chunk_size=3)
    assert_allclose(found.statistics_, screen(X, y).statistics_)


def test_progress_bar(capsys):
    pytest.importorskip("tqdm")
    screen(*regression(p=11), chunk_size=3)
    assert capsys.readouterr() == ("", "")
    screen(*regression(p=11), chunk_size=3, verbose=1)
    assert "11/11 features" in capsys.readouterr().err


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_ctrl_c_stops_the_reading(n_jobs):
    X, y = regression(p=2000)

    class Source:
        shape, dtype, reads = X.shape, X.dtype, 0

        def __getitem__(self, box):
            self.reads += 1
            if self.reads == 10:
                signal.raise_signal(signal.SIGINT)
            return X[box]

    source, previous = (
        Source(),
        signal.signal(signal.SIGINT, signal.default_int_handler),
    )
    with pytest.raises(KeyboardInterrupt):
        screen(source, y, chunk_size=1, n_jobs=n_jobs)
    signal.signal(signal.SIGINT, previous)
    assert source.reads < 1000


def test_parallel_config_sets_the_number_of_threads():
    with parallel_config(n_jobs=2):
        assert threading.get_ident() not in {thread for _, thread, _ in places(None)}
        assert {thread for _, thread, _ in places(1)} == {threading.get_ident()}


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_the_multiprocessing_backend():
    X, y = regression(p=11)
    with parallel_config(backend="multiprocessing", n_jobs=2):
        assert all(process != os.getpid() for process, _, _ in places(None))
        found = screen(X, y, chunk_size=1)
    assert_allclose(found.statistics_, screen(X, y).statistics_)


def test_overlapping_fits_leave_blas_as_it_was():
    second_began, first_ended = threading.Event(), threading.Event()

    def second():
        with single_blas_thread():
            second_began.set()
            first_ended.wait(10)

    with threadpool_limits(2, user_api="blas"):
        before, thread = where_am_i(None), threading.Thread(target=second)
        with single_blas_thread():
            thread.start()
            second_began.wait(10)
        first_ended.set()
        thread.join()
        assert where_am_i(None) == before
