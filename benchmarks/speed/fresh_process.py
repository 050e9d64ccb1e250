"""The timings of the speed benchmark that need a process of their own. Prints JSON."""

import json
import resource
import sys
import time
from pathlib import Path

import numpy as np
from sklearn.feature_selection import f_regression

from skr2 import RobustMarginalScreener


def first(tool):
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(1000, 100_000)), rng.normal(size=1000)
    call = f_regression if tool == "peer" else RobustMarginalScreener(engine=tool).fit
    start = time.perf_counter()
    call(X, y)
    return time.perf_counter() - start


def capped(path):
    import h5py

    # This caps all that the process can allocate; a file's own pages are reclaimable.
    resource.setrlimit(resource.RLIMIT_DATA, (10**9, 10**9))
    X = np.load(path, mmap_mode="r") if path.endswith("npy") else h5py.File(path)["X"]
    y = np.load(Path(path).with_name("y.npy"))
    start = time.perf_counter()
    screener = RobustMarginalScreener().fit(X, y)
    return time.perf_counter() - start, screener.statistics_[:1000].tolist()


if __name__ == "__main__":
    print(json.dumps({"first": first, "capped": capped}[sys.argv[1]](sys.argv[2])))
