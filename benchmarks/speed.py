"""Time, agreement and peak memory of skr2 beside its peers, in one run."""

import json
import os
import platform
import shutil
import subprocess
import sys
import tempfile
import time
import tracemalloc
from functools import partial
from importlib.metadata import version
from pathlib import Path

import numpy as np
import statsmodels.api as sm
from common import command_line
from scipy import sparse
from sklearn.feature_selection import f_regression
from sklearn.linear_model import LinearRegression

import skr2
from skr2._r2.least_squares import FactoredSample
from skr2._r2.sample import read_sample
from skr2._r2.subsets import weighted_subsets

HERE = Path(__file__).resolve().parent


def clock(call, runs=7):
    """The shortest time of several runs, and the result."""
    times = []
    for _ in range(runs):
        start = time.perf_counter()
        result = call()
        times.append(time.perf_counter() - start)
    return min(times), result


def race(*calls, runs=3, rounds=5):
    """`clock` for calls that take turns, so that a slow spell hits them all."""
    laps = [[clock(call, runs) for call in calls] for _ in range(rounds)]
    return [min(own, key=lambda lap: lap[0]) for own in zip(*laps, strict=True)]


def peak(call):
    """The most memory that NumPy held at once beyond the inputs, as text in MiB."""
    tracemalloc.start()
    call()
    size = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return f"{size / 2**20:.0f}"


def ms(seconds):
    return f"{1000 * seconds:,.0f}" if seconds >= 0.01 else f"{1000 * seconds:.2f}"


def gap(ours, theirs):
    return f"{np.nanmax(np.abs(np.subtract(ours, theirs))):.0e}"


def screen(X, y, covariates=None, **options):
    return skr2.RobustMarginalScreener(**options).fit(X, y, covariates=covariates)


def _wide(n=1000, p=100_000):
    rng = np.random.default_rng(0)
    return rng.normal(size=(n, p)), rng.normal(size=n)


def machine(options):
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    names = [line.split(": ")[1] for line in lines if line.startswith("model name")]
    row = {
        "processor": names[0] if names else platform.processor(),
        "cores": os.cpu_count(),
        "Python": platform.python_version(),
    }
    packages = ("numpy", "scipy", "scikit-learn", "numba", "statsmodels")
    yield "machine", [row | {name: version(name) for name in packages}]


def _matrices():
    X, y = _wide()
    yield "float64, C order", X, y
    yield "float64, Fortran order", np.asfortranarray(X), y
    yield "float64, far from zero", X + 100, y
    yield "float32", X.astype(np.float32), y
    yield "int8", np.digitize(X, [0, 1]).astype(np.int8), y
    rng = np.random.default_rng(0)
    bands = [sparse.csr_array(rng.random((1000, 20_000)) < 0.05) for _ in range(20)]
    X = sparse.csr_array(sparse.vstack(bands), dtype=np.float64)
    X.data[:] = rng.exponential(size=X.nnz)
    y = rng.normal(size=20_000)
    yield "sparse CSR", X, y
    yield "sparse CSC", X.tocsc(), y


def screening(options):
    rows = []
    for name, X, y in _matrices():
        ours = {
            "NumPy": partial(screen, X, y, engine="numpy"),
            "Numba": partial(screen, X, y, engine="numba"),
            "Numba, 2 jobs": partial(screen, X, y, engine="numba", n_jobs=2),
        }
        values = X.data if sparse.issparse(X) else X
        (read, _), (peer, (f, _)), *laps = race(
            values.max, partial(f_regression, X, y), *ours.values()
        )
        row = {"X": name, "one read": ms(read), "f_regression": ms(peer)}
        gaps, peaks = [], []
        for (label, call), (seconds, fitted) in zip(ours.items(), laps, strict=True):
            row[label] = f"{ms(seconds)} ({peer / seconds:.1f}×)"
            gaps.append(fitted.r2_ - f / (f + len(y) - 2))
            peaks.append(int(peak(call)))
        row["gap in R²"] = gap(gaps, 0)
        row["MiB: ours, theirs"] = f"{max(peaks)}, {peak(partial(f_regression, X, y))}"
        rows.append(row)
    yield "screening speed", rows


def variations(options):
    X, y = _wide()
    rng = np.random.default_rng(1)
    holes = np.where(rng.random(X.shape) < 0.05, np.nan, X)
    screener = partial(skr2.RobustMarginalScreener, engine="numpy")
    calls = {
        "10 covariates": partial(screen, X, y, rng.normal(size=(1000, 10))),
        "5% of cells missing": partial(screen, holes, y, nan_policy="omit"),
        "50 clusters": lambda engine: screener(engine=engine).fit(
            X, y, clusters=np.arange(1000) % 50
        ),
        "5 classes": partial(screen, X, rng.choice(list("abcde"), 1000)),
        'method="asymptotic"': partial(screen, X, y, method="asymptotic"),
    }
    rows = []
    for name, call in calls.items():
        row = {"screen": name}
        for engine, label in (("numpy", "NumPy"), ("numba", "Numba")):
            (plain, _), (seconds, _) = race(
                partial(screen, X, y, engine=engine),
                partial(call, engine=engine),
                runs=2,
                rounds=3,
            )
            row[label] = f"{ms(seconds)} ({seconds / plain:.1f}× plain)"
        rows.append(row | {"MiB": peak(partial(call, engine="numpy"))})
    yield "screening variations", rows


def robust_peers(options):
    X, y = _wide(p=20_000)
    ours, fitted = clock(partial(screen, X, y, method="asymptotic"))

    def loop():
        return [
            sm.OLS(y, sm.add_constant(x)).fit(cov_type="HC0").tvalues[1] for x in X.T
        ]

    seconds, statistics = clock(loop, 1)
    peers = {
        "statsmodels HC0 loop": (seconds, f"t: {gap(fitted.statistics_, statistics)}")
    }
    if limma := _limma(X, y):
        reverse = fitted.slopes_ * X.var(axis=0) / y.var()  # limma regresses X on y
        peers["limma (lmFit, eBayes)"] = (limma[0], f"slope: {gap(reverse, limma[1])}")
    yield (
        "other screening peers",
        [
            {
                "peer": name,
                "peer, ms": ms(t),
                "skr2, ms": ms(ours),
                "speed-up": f"{t / ours:.0f}×",
                "gap": agreement,
            }
            for name, (t, agreement) in peers.items()
        ],
    )


def _limma(X, y):
    if not shutil.which("Rscript"):
        return None
    with tempfile.TemporaryDirectory() as folder:
        X.tofile(Path(folder, "X"))
        y.tofile(Path(folder, "y"))
        command = ["Rscript", HERE / "limma.R", folder, *map(str, X.shape)]
        if subprocess.run(command, capture_output=True).returncode:
            return None
        seconds, *slopes = np.fromfile(Path(folder, "out"))
    return seconds, slopes


def _tall(n, p):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n, p))
    return X, X.sum(axis=1) / np.sqrt(p) + rng.normal(size=n)


def regress(X, y):
    return skr2.RobustR2Regressor().fit(X, y)


def _least_squares(X, y):
    return LinearRegression().fit(X, y).coef_


def _hc3(X, y):
    return sm.OLS(y, sm.add_constant(X)).fit(cov_type="HC3").bse[1:]


def _bootstrap(X, y):
    rng, design, r2 = np.random.default_rng(0), sm.add_constant(X), []
    for rows in rng.integers(len(y), size=(1000, len(y))):
        residual = np.linalg.lstsq(design[rows], y[rows], rcond=None)[1][0]
        r2.append(1 - residual / (len(y) * y[rows].var()))
    return np.percentile(r2, [2.5, 97.5])


def regression(options):
    rows = []
    for shape, name, peer, attribute, runs in [
        ((1_000_000, 50), "LinearRegression", _least_squares, "coef_", 2),
        ((1_000_000, 50), "statsmodels, HC3", _hc3, "coef_se_", 1),
        ((200, 2), "LinearRegression", _least_squares, "coef_", 200),
        ((10_000, 10), "bootstrap, 1,000 resamples", _bootstrap, "r2_ci_", 1),
    ]:
        X, y = _tall(*shape)
        (ours, fitted), (theirs, result) = race(
            partial(regress, X, y), partial(peer, X, y), runs=runs, rounds=3
        )
        rows.append(
            {
                "X": f"{shape[0]:,} × {shape[1]}",
                "peer": name,
                "peer, ms": ms(theirs),
                "skr2, ms": ms(ours),
                "speed-up": f"{theirs / ours:.2f}×",
                "gap": f"{attribute}: {gap(getattr(fitted, attribute), result)}",
                "MiB: ours, theirs": ", ".join(
                    peak(partial(f, X, y)) for f in (regress, peer)
                ),
            }
        )
    yield "regression speed", rows


def _lmg_estimate(X, y):
    """The shares alone, by the same algorithm: no gradient, no pass for the rows."""
    design = FactoredSample(read_sample(X, y, method="calibrated"))
    columns = design.triangle[1:, 1:]
    shares = np.zeros(X.shape[1])
    for e, inside, before, step in weighted_subsets(columns, [1] * len(shares), 1e-12):
        squares = np.einsum("sm,sm->s", e, e)
        shares += before @ squares - inside @ (step * squares)
    return shares / np.sum(columns[:, -1] ** 2)


def lmg(options):
    rows = []
    for p in (15, 20):
        X, y = _tall(10_000, p)
        (alone, shares), (whole, result) = race(
            partial(_lmg_estimate, X, y), partial(skr2.lmg_r2, X, y)
        )
        rows.append(
            {
                "X": f"10,000 × {p}",
                "estimate alone, ms": ms(alone),
                "with intervals, ms": ms(whole),
                "ratio": f"{whole / alone:.1f}",
                "gap": gap(result.estimate, shares),
            }
        )
    yield "cost of the LMG intervals", rows


def scaling(options):
    rows = []
    for name, call, make, small, large in [
        *(
            (
                f"screener, {engine}: {what}",
                partial(screen, engine=engine),
                _wide,
                small,
                (2000, 100_000),
            )
            for engine in ("numpy", "numba")
            for what, small in (("rows", (200, 100_000)), ("columns", (2000, 10_000)))
        ),
        ("regressor: rows", regress, _tall, (100_000, 50), (1_000_000, 50)),
    ]:
        (before, _), (after, _) = race(
            *(partial(call, *make(*shape)) for shape in (small, large))
        )
        rows.append(
            {
                "ten times the": name,
                "ms": f"{ms(before)} to {ms(after)}",
                "ratio": f"{after / before:.1f}",
            }
        )
    yield "scaling", rows


def _child(*arguments, **environment):
    command = [sys.executable, HERE / "fresh_process.py", *map(str, arguments)]
    done = subprocess.run(
        command, check=True, stdout=subprocess.PIPE, env=os.environ | environment
    )
    return json.loads(done.stdout)


def first_call(options):
    with tempfile.TemporaryDirectory() as cache:
        cases = {
            "f_regression": "peer",
            "NumPy": "numpy",
            "Numba, compiling": "numba",
            "Numba, from its cache": "numba",
        }
        row = {
            name: ms(_child("first", tool, NUMBA_CACHE_DIR=cache))
            for name, tool in cases.items()
        }
    yield "first call", [row]


def on_disk(options):
    import h5py

    rows, (n, p), rng = [], (5000, 100_000), np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder:
        X = np.lib.format.open_memmap(Path(folder, "X.npy"), "w+", np.float64, (n, p))
        with h5py.File(Path(folder, "X.h5"), "w") as file:
            stored = file.create_dataset("X", (n, p), np.float64, chunks=(100, 2000))
            for start in range(0, n, 100):
                X[start : start + 100] = stored[start : start + 100] = rng.random(
                    (100, p)
                )
        X.flush()
        np.save(Path(folder, "y.npy"), y := rng.normal(size=n))
        expected = screen(np.array(X[:, :1000]), y).statistics_
        del X
        for name, file in (("memory map", "X.npy"), ("HDF5", "X.h5")):
            seconds, statistics = _child("capped", Path(folder, file))
            rows.append(
                {
                    "4 GB as": name,
                    "seconds": f"{seconds:.1f}",
                    "gap to the in-memory statistics": gap(statistics, expected),
                }
            )
    yield "past memory", rows


if __name__ == "__main__":
    parts = [machine, screening, variations, robust_peers, regression, lmg, scaling]
    command_line(__doc__, [*parts, first_call, on_disk])
