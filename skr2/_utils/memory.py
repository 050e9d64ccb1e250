"""Refusing, before any work is done, what cannot fit in memory."""

import math
import re
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path

# Smaller requests are not checked, since reading the limits takes a millisecond.
_ALWAYS_FITS = 2**26
_PROC = Path("/proc")
_CGROUPS = Path("/sys/fs/cgroup")


def require_memory(n_bytes: float, what: str, way_out: str) -> None:
    """Raise a MemoryError if `n_bytes` more cannot be held at once.

    `what` is the subject of the message, and `way_out` a sentence that ends it. Count
    only what is sure to be needed, so that nothing that fits is refused.
    """
    if n_bytes > _ALWAYS_FITS and n_bytes > (free := available_memory()):
        raise MemoryError(
            f"{what} would take {_in_words(n_bytes)} of memory, and at most "
            f"{_in_words(free)} can be had. {way_out}"
        )


@contextmanager
def needing_memory(n_bytes: float, what: str, way_out: str) -> Iterator[None]:
    """As `require_memory`, and give the same advice if the work runs out after all."""
    require_memory(n_bytes, what, way_out)
    try:
        yield
    except MemoryError as error:
        raise MemoryError(f"{what} ran out of memory. {way_out}") from error


def needing_dense_copy(shape: tuple[int, ...], name: str) -> AbstractContextManager:
    """For an argument that must be held whole, in float64."""
    return needing_memory(
        8 * math.prod(shape),
        f"A dense copy of {name}, of shape {shape},",
        f"Pass fewer columns as {name}.",
    )


def available_memory() -> float:
    """The most bytes that this process could still get; infinite if unknown.

    What other processes hold is not subtracted, since they may give it back.
    """
    process, machine = _sizes(_PROC / "self/status"), _sizes(_PROC / "meminfo")
    held = process.get("RssAnon", 0) + process.get("VmSwap", 0)
    # Without /proc/meminfo the system grows its swap on demand, and sets no bound.
    memory = min([machine.get("MemTotal", float("inf")), *_container_limits()])
    free = [memory + machine.get("SwapTotal", 0) - held]
    if sys.platform != "win32":
        import resource

        limits = {"VmSize": resource.RLIMIT_AS, "VmData": resource.RLIMIT_DATA}
        for used, kind in limits.items():
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                free.append(limit - process.get(used, 0))
    return max(min(free), 0)


def _container_limits() -> Iterator[int]:
    """Every memory limit, in either version's file, on our control group or above."""
    ours = _read(_PROC / "self/cgroup")
    for version_1, group in re.findall(r"\d:(?:[\w,]*(memory)[\w,]*)?:/(.*)", ours):
        name = "memory.limit_in_bytes" if version_1 else "memory.max"
        for folder in (Path(group), *Path(group).parents):
            if (limit := _read(_CGROUPS / version_1 / folder / name).strip()).isdigit():
                yield int(limit)


def _sizes(path: Path) -> dict[str, int]:
    """The bytes of each line like "MemTotal:  1024 kB"."""
    found = re.findall(r"(\w+):\s+(\d+) kB", _read(path))
    return {name: 1024 * int(size) for name, size in found}


def _read(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""


def _in_words(n_bytes: float) -> str:
    if n_bytes < 2**30:
        return f"{n_bytes / 2**20:,.0f} MiB"
    return f"{n_bytes / 2**30:,.1f} GiB"
