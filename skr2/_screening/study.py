"""Validating the targets, covariates and clusters of a screen."""

import numpy as np

from skr2._data import rows
from skr2._data.alerts import listing, warn
from skr2._data.aliases import Array, Data, Hac, Method, TargetType
from skr2._data.matrix import Matrix
from skr2._data.options import check_choice
from skr2._data.targets import encode_targets
from skr2._inference.dependence import Dependence
from skr2._screening.contrasts import Study


def read_study(
    X: Matrix,
    y: Data,
    *,
    method: Method,
    target_type: TargetType,
    omit_nan: bool = False,
    hac: Hac = None,
    covariates: Data = None,
    clusters: Data = None,
) -> tuple[Matrix, Study]:
    """The rows of X that can be used, and all that goes with them."""
    check_choice("target_type", target_type, ("auto", "numeric", "categorical"))
    read = rows.read_per_row(
        X.shape,
        X=X.original,
        y=y,
        target_type=target_type,
        covariates=covariates,
        clusters=clusters,
        hac=hac,
        omit_nan=omit_nan,
        min_rows=3,
    )
    keep = read.keep
    study = Study(
        encode_targets(read.targets, target_type),
        read.covariates,
        Dependence.checked(method, int(keep.sum()), read.clusters, hac),
    )
    _check_targets(study)
    study.dependence.warn_if_persistent(study.contrasts.u.values)
    return X.keep_rows(keep), study


def _check_targets(study: Study) -> None:
    if not study.has_rows_to_spare:
        raise ValueError(
            f"The covariates take {study.adjustment.rank} of the "
            f"{study.dependence.n_rows} degrees of freedom, which leaves too few for a "
            "test. Use fewer covariates."
        )
    contrasts, targets = study.contrasts, study.targets
    if contrasts.testable.all():
        return
    unit = "row" if study.dependence.units is None else "cluster"
    problems: list[tuple[Array, str]] = [
        (
            contrasts.u.constant,
            "is constant, or has one class. Check that it is the right column",
        ),
        (
            contrasts.u.factor == 0,
            "is explained fully by the covariates. Remove those that repeat it",
        ),
        (
            contrasts.on_one_unit,
            f"rests on a single {unit}, like a class of one, so no variance can "
            f"be estimated. Merge or drop that {unit}",
        ),
    ]
    messages, reported = [], contrasts.testable.copy()
    for affected, problem in problems:
        if names := [targets.names[t] for t in np.flatnonzero(affected & ~reported)]:
            kind = "class" if targets.one_against_rest else "column"
            subject = "y" if len(affected) == 1 else f"In y, {kind} {listing(names)}"
            messages.append(f"{subject} {problem}.")
        reported |= affected
    if not (targets.one_against_rest and contrasts.testable.any()):
        raise ValueError(" ".join(messages))
    warn(" ".join([*messages, "Skipped as a target; its rows count among the rest."]))
