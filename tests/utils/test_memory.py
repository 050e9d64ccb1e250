"""What cannot fit is refused at once, and what can is not."""

import sys
import tracemalloc

import numpy as np
import pytest
from scipy import sparse

import skr2
from skr2._utils import memory
from tests.support import quiet, regress, screen

GIB = 2**30


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """Write the files of a Linux machine of 16 GiB, in which we hold 1 GiB."""
    monkeypatch.setattr(memory, "_PROC", tmp_path)
    monkeypatch.setattr(memory, "_CGROUPS", tmp_path / "groups")

    def write(path, text):
        (tmp_path / path).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / path).write_text(text)

    write("meminfo", f"MemTotal: {16 * 2**20} kB\nSwapTotal: 0 kB\n")
    write("self/status", f"Name: python\nVmSize: {2 * 2**20} kB\nRssAnon: {2**20} kB\n")
    if sys.platform != "win32":
        import resource

        monkeypatch.setattr(resource, "getrlimit", lambda _: [resource.RLIM_INFINITY])
    return write


def test_physical_memory(machine):
    memory.require_memory(15 * GIB, "It", "Do less.")
    with pytest.raises(
        MemoryError, match=r"It would take 15\.5 GiB.*15\.0 GiB.*Do less"
    ):
        memory.require_memory(15.5 * GIB, "It", "Do less.")


@pytest.mark.parametrize(
    ("line", "limit"),
    [
        ("0::/a/b", "a/memory.max"),
        ("0::/", "memory.max"),
        ("4:memory:/a/b", "memory/a/memory.limit_in_bytes"),
        ("12:blkio,memory:/a/b", "memory/memory.limit_in_bytes"),
    ],
)
def test_a_limit_on_a_parent_control_group(machine, line, limit):
    machine("self/cgroup", f"3:cpu:/c\n{line}\n")
    machine("groups/a/b/memory.max", "max\n")
    machine(f"groups/{limit}", f"{4 * GIB}\n")
    assert memory.available_memory() == 3 * GIB


def test_a_limit_on_the_address_space(machine, monkeypatch):
    resource = pytest.importorskip("resource")
    limits = {resource.RLIMIT_AS: 5 * GIB, resource.RLIMIT_DATA: resource.RLIM_INFINITY}
    monkeypatch.setattr(resource, "getrlimit", lambda kind: [limits[kind]])
    assert memory.available_memory() == 3 * GIB


@pytest.mark.parametrize("fit", [screen, skr2.partial_r2])
def test_two_covariates_with_thousands_of_levels(fit, monkeypatch):
    monkeypatch.setattr(memory, "available_memory", lambda: 3 * GIB)
    X, y = np.random.default_rng(0).normal(size=(2, 100_000, 1))
    with pytest.raises(MemoryError, match=r"4,998 coded columns of covariates.*Merge"):
        fit(X, y, (np.arange(100_000)[:, None] % [5000, 4999]).astype(str))


@pytest.mark.parametrize("fit", [regress, skr2.multiple_r2, skr2.wald_test])
def test_a_sparse_regression_on_too_many_columns(fit, monkeypatch):
    monkeypatch.setattr(memory, "available_memory", lambda: 3 * GIB)
    X = sparse.eye(30_000, 20_000, format="csr")
    with pytest.raises(MemoryError, match=r"20,000 columns.*GiB.*marginal_r2"):
        fit(X, np.arange(30_000.0))


def test_a_sparse_argument_that_must_be_held_whole(monkeypatch):
    monkeypatch.setattr(memory, "available_memory", lambda: 3 * GIB)
    X, y = sparse.eye(30_000, 20_000, format="csr"), np.arange(30_000.0)
    with pytest.raises(MemoryError, match=r"dense copy of covariates.*fewer columns"):
        skr2.partial_r2(y**2, y, X)
    with pytest.raises(MemoryError, match=r"dense copy of X_b.*fewer columns"):
        skr2.compare_r2(y**2, X, y)


def test_running_out_after_all_gets_the_same_advice():
    class Exhausting:
        shape, dtype = (9, 2), np.dtype(float)

        def __getitem__(self, box):
            raise MemoryError

    with pytest.raises(MemoryError, match=r"2 columns.*ran out.*marginal_r2"):
        regress(Exhausting(), np.arange(9.0))


@pytest.mark.parametrize(
    ("fit", "shape", "levels"),
    [
        *(
            (fit, shape, 0)
            for fit in (regress, skr2.multiple_r2)
            for shape in [(300, 200), (620, 600), (40, 2000)]
        ),
        *((fit, (4000, 2), 50) for fit in (screen, skr2.partial_r2)),
    ],
)
def test_no_more_is_asked_for_than_is_used(fit, shape, levels, monkeypatch):
    monkeypatch.setattr("skr2._data.matrix.blocks.COPY_CELLS", 2**12)
    rng = np.random.default_rng(0)
    arguments = [sparse.csr_array(rng.poisson(0.1, shape)), rng.normal(size=shape[0])]
    if levels:
        arguments.append((np.arange(shape[0])[:, None] % [levels, 49]).astype(str))
    with quiet():
        tracemalloc.start()
        fit(*arguments)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        monkeypatch.setattr(memory, "_ALWAYS_FITS", 0)
        monkeypatch.setattr(memory, "available_memory", lambda: peak)
        fit(*arguments)
        monkeypatch.setattr(memory, "available_memory", lambda: peak / 10)
        with pytest.raises(MemoryError):
            fit(*arguments)
