"""Timing calls against each other, and measuring their memory."""

import time
import tracemalloc

import numpy as np


def race(*calls, rounds=7, warm=True):
    """Each call's median time and its result.

    The calls take turns, so that a slow spell of the machine hits them all. An untimed
    round comes first, for imports and compilation.
    """
    results = [call() if warm else None for call in calls]
    times = np.empty((rounds, len(calls)))
    for lap in times:
        for k, call in enumerate(calls):
            results[k] = None  # freed now, not on the clock
            start = time.perf_counter()
            results[k] = call()
            lap[k] = time.perf_counter() - start
    return list(zip(np.median(times, axis=0), results, strict=True))


def peak(call, rounded=True):
    """The most memory that NumPy held at once beyond the inputs, in MiB."""
    tracemalloc.start()
    call()
    size = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return round(size / 2**20) if rounded else size / 2**20


def ms(seconds):
    return f"{1000 * seconds:,.0f}" if seconds >= 0.01 else f"{1000 * seconds:.2f}"


def against(seconds, baseline):
    ratio = seconds / baseline
    return f"{ms(seconds)} ({ratio:.{2 if ratio >= 0.1 else 3}f}×)"


def gap(ours, theirs):
    return f"{np.nanmax(np.abs(np.subtract(ours, theirs))):.0e}"
