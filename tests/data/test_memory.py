"""What cannot fit is refused at once, and what can is not."""

import sys

import numpy as np
import pytest

import skr2
from skr2._data import memory
from tests.support import screen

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
    [("0::/a/b", "a/memory.max"), ("4:memory:/a/b", "memory/a/memory.limit_in_bytes")],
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
def test_a_covariate_with_thousands_of_levels(fit, monkeypatch):
    monkeypatch.setattr(memory, "available_memory", lambda: 3 * GIB)
    X, y = np.random.default_rng(0).normal(size=(2, 100_000, 1))
    with pytest.raises(MemoryError, match=r"4,999 coded columns of covariates.*Merge"):
        fit(X, y, (np.arange(100_000) % 5000).astype(str))
