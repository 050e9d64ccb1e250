"""A screen from start to finish: design, scan, test, and one p-value a feature."""

from dataclasses import replace
from typing import Any, get_args

import numpy as np

from skr2._data.matrix.base import Matrix
from skr2._screening.design.validation import read_design
from skr2._screening.methods import ranks
from skr2._screening.methods.base import Method
from skr2._screening.methods.joint.hotelling import check_size
from skr2._screening.methods.names import METHODS
from skr2._screening.results.features import Features, combine, jointly
from skr2._screening.results.selection import SelectionRule
from skr2._screening.scan.engine import choose_engine
from skr2._screening.scan.reader import Reader
from skr2._screening.scan.scan import Scan
from skr2._utils.arguments import check_choice, check_integer, is_integer, omits_nan
from skr2._utils.messages import warn
from skr2._utils.types import Alternative, Data


def run_screen(
    options: Any, X: Matrix, y: Data, covariates: Data = None, clusters: Data = None
) -> tuple[Scan, Method, Features]:
    """`options` has the arguments of `RobustMarginalScreener` as its attributes."""
    _check_options(options)
    alternative, omit_nan = options.alternative, omits_nan(options.nan_policy)
    engine = choose_engine(options.engine, X)
    method = METHODS[options.method](
        alternative, int(options.n_resamples), options.random_state
    )
    method.check(clustered=clusters is not None, hac=options.hac)
    if options.joint:
        _check_joint(options, method)

    X, design = read_design(
        X,
        y,
        small_sample=method.small_sample,
        average_clusters=method.averages_clusters,
        one_sided=alternative != "two-sided",
        target_type=options.target_type,
        reference=options.reference,
        omit_nan=omit_nan,
        hac=options.hac,
        covariates=covariates,
        clusters=clusters,
    )
    reader = Reader(X, options.chunk_size, options.n_jobs, options.verbose)
    scan = raw = Scan(
        reader.averaged(design.clusters, omit_nan), design, engine, omit_nan
    )
    if options.ranks:
        scan = replace(
            raw, reader=replace(reader, ranks=True, clusters=design.clusters)
        )

    if joint := options.joint and len(design.targets) > 1:
        check_size(scan)
    tests = (
        ranks.test_on_ranks(method, raw, scan) if options.ranks else method.test(scan)
    )
    if np.any((gaps := design.targets.gaps) != 1):
        for name in ("effects", "effect_se"):
            tests.arrays[name] *= np.reshape(gaps, (-1, 1))

    mirrored = design.targets.one_against_rest and alternative == "two-sided"
    features = combine(tests, alternative, mirrored)
    if joint:
        design = replace(design, targets=replace(design.targets, reference=None))
        on_all_rows = (replace(each, design=design) for each in (scan, raw))
        together = method.test_jointly(*on_all_rows, tests)
        features = jointly(features, together)
        tests.warnings.extend(together.warnings)
    for message in tests.warnings:
        warn(message)
    return scan, method, features


def review(
    method: Method, features: Features, rule: SelectionRule, scan: Scan | None
) -> None:
    """Warn about a selection at an error rate."""
    if rule.controls_errors and features.tested.any():
        method.review(features, rule, scan)
        if "least" in features.tests:
            ranks.warn_if_too_few_rows(features, rule)


def _check_options(options: Any) -> None:
    check_choice("method", options.method, list(METHODS))
    check_choice("alternative", options.alternative, get_args(Alternative))
    check_choice("engine", options.engine, ("auto", "numpy", "numba"))
    for name in ("ranks", "joint"):
        if not isinstance(value := getattr(options, name), bool | np.bool_):
            raise TypeError(f"{name} must be True or False; got {value!r}.")
    check_integer("n_resamples", options.n_resamples, 1)
    if not isinstance(options.verbose, bool):
        check_integer("verbose", options.verbose, 0)
    if options.chunk_size is not None:
        check_integer("chunk_size", options.chunk_size, 1)
    if (n_jobs := options.n_jobs) is not None and not (is_integer(n_jobs) and n_jobs):
        raise ValueError(f"n_jobs must be None or a non-zero integer; got {n_jobs!r}.")


def _check_joint(options: Any, method: Method) -> None:
    if options.alternative != "two-sided":
        conflict, way_out = "a one-sided alternative", "Leave one of the two out"
    elif options.hac:
        conflict, way_out = "hac", "Leave joint out, to test each target"
    elif not method.has_joint_test:
        conflict, way_out = f"method={options.method!r}", "Use method='calibrated'"
    else:
        return
    raise ValueError(f"joint=True cannot be used with {conflict}. {way_out}.")
