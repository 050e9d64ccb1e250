"""The real expression sets, read through R.

They are the Bioconductor data packages ALL, multtest and HSMMSingleCell. On Debian:

    apt-get install r-base-core r-bioc-all r-bioc-multtest r-bioc-hsmmsinglecell

Elsewhere, install them with BiocManager, or pass --data with a folder that holds
ALL.rda, golub.RData, HSMM_expr_matrix.rda and HSMM_sample_sheet.rda.
"""

import subprocess
import tempfile
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd


def add_data_argument(parser):
    parser.add_argument("--data", help="a folder with the .rda files, at any depth")


@cache
def load(folder):
    """Each set's matrix, without its constant genes, and its labels."""
    script, sets = Path(__file__).with_name("export_expression.R"), {}
    with tempfile.TemporaryDirectory() as out:
        try:
            subprocess.run(
                ["Rscript", script, out, *filter(None, [folder])], check=True
            )
        except (OSError, subprocess.CalledProcessError) as error:
            raise SystemExit(
                f"Could not read the data ({error}).\n\n{__doc__}"
            ) from None
        for name in ("ALL", "Golub", "HSMM"):
            labels = pd.read_csv(Path(out, f"{name}.csv"))
            X = np.fromfile(Path(out, f"{name}.f64")).reshape(len(labels), -1)
            sets[name] = np.ascontiguousarray(X[:, np.ptp(X, axis=0) > 0]), labels
    sets["HSMM, log"] = np.log1p(sets["HSMM"][0]), sets["HSMM"][1]
    return sets


def standardise(X):
    # By the range first: some HSMM genes are so small that their squares are 0.
    centred = (X - X.mean(axis=0)) / np.ptp(X, axis=0)
    return centred / centred.std(axis=0)


def leading_components(X):
    """The rows' scores on the first two principal components, with variance 1."""
    standard = standardise(X)
    return np.linalg.eigh(standard @ standard.T)[1][:, :-3:-1] * np.sqrt(len(X))


def some_genes(rng, X, count):
    return X.take(np.sort(rng.choice(X.shape[1], count, replace=False)), axis=1)
