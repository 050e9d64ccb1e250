"""Refusing, before any work is done, what cannot fit in memory."""

import math
import os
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
    if n_bytes > _ALWAYS_FITS and n_bytes > (room := available_memory()):
        raise MemoryError(
            f"{what} would take {_in_words(n_bytes)} of memory, and at most "
            f"{_in_words(room)} can be had. {way_out}"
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
    room = [memory + machine.get("SwapTotal", 0) - held]
    if sys.platform != "win32":
        import resource

        for kind, used in [
            (resource.RLIMIT_AS, "VmSize"),
            (resource.RLIMIT_DATA, "VmData"),
        ]:
            limit = resource.getrlimit(kind)[0]
            if limit != resource.RLIM_INFINITY:
                room.append(limit - process.get(used, 0))
    return max(min(room), 0)


def _container_limits() -> Iterator[int]:
    """The memory limits of this process's control group and of those above it."""
    for line in _lines(_PROC / "self/cgroup"):
        _, controllers, group = line.split(":", 2)
        if not controllers:
            root, name = _CGROUPS, "memory.max"
        elif "memory" in controllers.split(","):
            root, name = _CGROUPS / "memory", "memory.limit_in_bytes"
        else:
            continue
        path = Path(group.lstrip(os.sep))
        for folder in (path, *path.parents):
            yield from map(int, filter(str.isdigit, _lines(root / folder / name)))


def _sizes(path: Path) -> dict[str, int]:
    """The bytes of each line like "MemTotal:  1024 kB"."""
    lines = (line.split() for line in _lines(path) if line.endswith(" kB"))
    return {words[0].rstrip(":"): 1024 * int(words[-2]) for words in lines}


def _lines(path: Path) -> list[str]:
    try:
        return path.read_text(errors="replace").splitlines()
    except OSError:
        return []


def _in_words(n_bytes: float) -> str:
    if n_bytes < 2**30:
        return f"{n_bytes / 2**20:,.0f} MiB"
    return f"{n_bytes / 2**30:,.1f} GiB"
