"""Running tasks on blocks through joblib, with an optional progress bar."""

import copy
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from joblib import Parallel, delayed, effective_n_jobs
from threadpoolctl import threadpool_limits

from skr2._data.alerts import import_extra
from skr2._data.aliases import Block, Data


def by_value(data: Data) -> Data:
    """Data that another process will read correctly.

    joblib sends a view of a memory map as a reference to the file, and gets the order
    of a transposed one wrong. A copy travels as its values.
    """
    is_view = isinstance(data, np.ndarray) and data.base is not None
    return copy.deepcopy(data) if is_view or hasattr(data, "iloc") else data


@dataclass(frozen=True)
class _Parcel:
    task: Callable[[Block], Any]
    block: Block

    def open(self) -> Any:
        return self.task(self.block)

    def __reduce__(self) -> tuple[Any, ...]:
        return _Parcel, (self.task, by_value(self.block))


@contextmanager
def run_in_order(
    jobs: Iterable[tuple[Callable[[Block], Any], Block]], n_jobs: int | None
) -> Iterator[Iterator[Any]]:
    """Give the results of `task(block)`, reading `jobs` only a little ahead."""
    if n_jobs == 1 or effective_n_jobs(n_jobs) == 1:
        yield (task(block) for task, block in jobs)
        return
    parallel = Parallel(n_jobs, prefer="threads", return_as="generator", batch_size=1)
    with threadpool_limits(limits=1, user_api="blas"):
        results = parallel(delayed(_Parcel.open)(_Parcel(*job)) for job in jobs)
        try:
            yield results
        finally:
            # After an error or Ctrl-C, joblib would report the tasks it drops.
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", UserWarning)
                results.close()


@contextmanager
def progress_bar(
    total: int, label: str, verbose: int
) -> Iterator[Callable[[float], Any] | None]:
    """Give a function that advances a bar by some columns, or None if quiet."""
    if not verbose:
        yield None
        return
    tqdm = import_extra("tqdm.auto", "progress", "verbose").tqdm
    layout = "{l_bar}{bar}| {n:.0f}/{total} features [{elapsed}<{remaining}]"
    with tqdm(total=total, desc=label, bar_format=layout) as bar:
        yield lambda step: bar.update(min(step, total - bar.n))
