"""The screener's parts of the speed benchmark."""

import shutil
import subprocess
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import statsmodels.api as sm
from scipy import sparse, stats
from sklearn.feature_selection import f_classif, f_regression

import skr2
from benchmarks.speed.timing import against, gap, ms, peak, race

ENGINES = {"NumPy": "numpy", "Numba": "numba"}


def screen(X, y, covariates=None, clusters=None, **options):
    screener = skr2.RobustMarginalScreener(**options)
    return screener.fit(X, y, covariates=covariates, clusters=clusters)


def wide(n=1000, p=100_000):
    rng = np.random.default_rng(0)
    return rng.normal(size=(n, p)), rng.normal(size=n)


def cells(n, p, dtype=np.float32):
    """A CSR matrix with 5% stored."""
    rng = np.random.default_rng(0)
    bands = [sparse.csr_matrix(rng.random((1000, p)) < 0.05) for _ in range(n // 1000)]
    X = sparse.vstack(bands, dtype=dtype)
    X.data[:] = rng.exponential(size=X.nnz)
    return X


def labels(n, count, seed=1):
    return np.random.default_rng(seed).integers(count, size=n).astype(str)


def with_holes(X):
    return np.where(np.random.default_rng(1).random(X.shape) < 0.05, np.nan, X)


def _matrices():
    X, y = wide()
    yield "float64, C order", X, y
    yield "float64, Fortran order", np.asfortranarray(X), y
    yield "float64, far from zero", X + 100, y
    yield "float32", X.astype(np.float32), y
    yield "int8", np.digitize(X, [0, 1]).astype(np.int8), y
    X, y = cells(20_000, 20_000, np.float64), wide(20_000, 1)[1]
    yield "sparse CSR", X, y
    yield "sparse CSC", X.tocsc(), y


def screening(options):
    rows = []
    for name, X, y in _matrices():
        ours = {k: partial(screen, X, y, engine=e) for k, e in ENGINES.items()}
        ours["Numba, 2 jobs"] = partial(ours["Numba"], n_jobs=2)
        values, theirs = (
            X.data if sparse.issparse(X) else X,
            partial(f_regression, X, y),
        )
        (peer, (f, _)), (read, _), *laps = race(theirs, values.max, *ours.values())
        row = {"X": name, "one read": ms(read), "f_regression": ms(peer)}
        row |= {k: against(t, peer) for k, (t, _) in zip(ours, laps, strict=True)}
        row["gap in R²"] = gap([fit.r2_ for _, fit in laps], f / (f + len(y) - 2))
        row["MiB: ours, theirs"] = f"{max(map(peak, ours.values()))}, {peak(theirs)}"
        rows.append(row)
    yield "screening speed", rows


def _marker_tools(X, y):
    """scanpy's t-test and illico's rank test, if they are installed."""
    try:
        import anndata
        import illico
        import scanpy
    except ImportError:
        return {}
    adata = anndata.AnnData(X, obs={"type": y})
    adata.strings_to_categoricals()
    return {
        "scanpy": partial(scanpy.tl.rank_genes_groups, adata, "type", method="t-test"),
        "illico": partial(illico.asymptotic_wilcoxon, adata, True, "type", n_threads=2),
    }


def classes(options):
    rows = []
    for shape, n_classes, n_donors in [
        ((30_000, 10_000), 20, None),
        ((30_000, 10_000), 20, 24),
        ((100_000, 2000), 500, None),
    ]:
        X, y = cells(*shape), labels(shape[0], n_classes)
        donors = n_donors and labels(shape[0], n_donors, seed=2)
        ours = [partial(screen, X, y, None, donors, engine=e) for e in ENGINES.values()]
        (peer, _), *laps = race(partial(f_classif, X, y), *ours)
        row = {
            "X": f"{shape[0]:,} × {shape[1]:,}",
            "classes": f"{n_classes}, in {n_donors} donors" if n_donors else n_classes,
            "f_classif": ms(peer),
        }
        row |= {k: against(t, peer) for k, (t, _) in zip(ENGINES, laps, strict=True)}
        tools = {} if n_donors else _marker_tools(X, y)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # scanpy's, about its own data frames
            times = dict(zip(tools, race(*tools.values(), rounds=3), strict=True))
        for tool in ("scanpy", "illico"):
            row[tool] = against(times[tool][0], peer) if tool in times else "–"
        rows.append(row | {"MiB": max(map(peak, ours))})
    yield "many classes", rows


def studies(options):
    (X, y), rng = wide(500, 20_000), np.random.default_rng(1)
    Z, Y = rng.normal(size=(500, 5)), rng.normal(size=(500, 200))
    rows = []
    for name, ours, peer, baseline in [
        (
            "5 covariates, 5% missing",
            partial(screen, with_holes(X), y, Z, nan_policy="omit"),
            "the same on complete data",
            partial(screen, X, y, Z),
        ),
        ("200 numeric targets", partial(screen, X, Y), "`Y.T @ X`", lambda: Y.T @ X),
    ]:
        (base, _), (seconds, _) = race(baseline, ours)
        rows.append(
            {
                "screen": name,
                "baseline": peer,
                "its time": ms(base),
                "skr2": against(seconds, base),
                "MiB": peak(ours),
            }
        )
    yield "holes and many targets", rows


def variations(options):
    X, y = wide()
    calls = {
        "10 covariates": partial(screen, X, y, wide(1000, 10)[0][::-1]),
        "5% of cells missing": partial(screen, with_holes(X), y, nan_policy="omit"),
        "50 clusters": partial(screen, X, y, clusters=np.arange(1000) % 50),
        "5 classes": partial(screen, X, labels(1000, 5)),
        'method="asymptotic"': partial(screen, X, y, method="asymptotic"),
    }
    rows = []
    for name, call in calls.items():
        row = {"screen": name}
        for label, engine in ENGINES.items():
            (plain, _), (seconds, _) = race(
                partial(screen, X, y, engine=engine),
                partial(call, engine=engine),
                rounds=5,
            )
            row[label] = against(seconds, plain)
        rows.append(row | {"MiB": peak(partial(call, engine="numpy"))})
    yield "screening variations", rows


def _welch(a, b, axis):
    variances = (
        a.var(axis, ddof=1) / a.shape[axis] + b.var(axis, ddof=1) / b.shape[axis]
    )
    return (a.mean(axis) - b.mean(axis)) / np.sqrt(variances)


def shuffles(options):
    from benchmarks.expression import load

    X, known = load(options.data)["ALL"]
    rows = []
    for label, y in known.items():
        y = y.to_numpy() == 1
        peer = partial(
            stats.permutation_test,
            (X[y], X[~y]),
            _welch,
            n_resamples=10_000,
            vectorized=True,
            batch=4,
        )
        ours = partial(screen, X, y, method="permutation")
        [(theirs, _)] = race(peer, rounds=1, warm=False)
        laps = race(partial(ours, n_resamples=10_000), ours, rounds=3)
        rows.append(
            {"label": label, "SciPy, 10,000 shuffles": f"{theirs:.0f} s"}
            | {
                f"skr2, {count} shuffles": f"{t:.2f} s ({theirs / t:.0f} times faster)"
                for count, (t, _) in zip(("10,000", "100,000"), laps, strict=True)
            }
        )
    yield "shuffles on ALL", rows


def sparse_shuffles(options):
    X, y = cells(30_000, 10_000), labels(30_000, 20) == "0"
    # Raise a tenth of the genes in the class, by anything from nothing to a half.
    gain = np.append(np.linspace(0, 0.5, 1000), np.zeros(9000))
    marked = X.copy()
    marked.data *= 1 + gain[X.indices] * np.repeat(y, np.diff(X.indptr))
    rows = []
    for name, data in (("none", X), ("1,000, of all sizes", marked)):
        call = partial(screen, data, y, method="permutation")
        [(seconds, _)] = race(call, rounds=1, warm=False)
        rows.append({"effects": name, "seconds": f"{seconds:.0f}", "MiB": peak(call)})
    yield "shuffles of sparse data", rows


def robust_peers(options):
    X, y = wide(p=20_000)
    [(ours, fitted)] = race(partial(screen, X, y, method="asymptotic"))

    def loop():
        return [
            sm.OLS(y, sm.add_constant(x)).fit(cov_type="HC0").tvalues[1] for x in X.T
        ]

    [(seconds, statistics)] = race(loop, rounds=1, warm=False)
    peers = {
        "statsmodels HC0 loop": (seconds, f"t: {gap(fitted.statistics_, statistics)}")
    }
    if limma := _limma(X, y):
        peers["limma (lmFit, eBayes)"] = (
            limma[0],
            f"effect: {gap(fitted.effects_, limma[1])}",
        )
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
        command = [
            "Rscript",
            Path(__file__).with_name("limma.R"),
            folder,
            *map(str, X.shape),
        ]
        if subprocess.run(command, capture_output=True).returncode:
            return None
        seconds, *slopes = np.fromfile(Path(folder, "out"))
    return seconds, slopes
