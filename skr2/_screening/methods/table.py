"""Running a screen with the method that the user named."""

from typing import Any

import numpy as np
from sklearn.utils import check_random_state

from skr2._screening.methods.asymptotic import Asymptotic
from skr2._screening.methods.base import Method
from skr2._screening.methods.calibrated import Calibrated
from skr2._screening.methods.permutation.pvalues import Permutation
from skr2._screening.results.pairs import Findings
from skr2._screening.scan.scan import Scan
from skr2._utils.arguments import check_integer, is_integer
from skr2._utils.types import Alternative, ScreeningMethod

N_RESAMPLES = 100_000


def make_method(
    name: ScreeningMethod,
    n_resamples: int = N_RESAMPLES,
    random_state: Any = 0,
    alternative: Alternative = "two-sided",
) -> Method:
    n_resamples = check_integer("n_resamples", n_resamples, 1)
    if name == "permutation":
        return Permutation(n_resamples, _draw_seed(random_state), alternative)
    return Asymptotic() if name == "asymptotic" else Calibrated()


def _draw_seed(random_state: Any) -> int:
    """One seed for the whole fit, so that every block meets the same shuffles."""
    if is_integer(random_state):
        return check_integer("random_state", random_state, 0)
    if isinstance(random_state, np.random.Generator):
        return int(random_state.integers(2**31))
    if random_state is None or isinstance(random_state, np.random.RandomState):
        return int(check_random_state(random_state).randint(2**31 - 1))
    raise ValueError(
        "random_state must be an integer, None, a RandomState or a Generator; got "
        f"{random_state!r}."
    )


def run_screen(scan: Scan, alternative: Alternative = "two-sided") -> Findings:
    found, method, targets = scan.run(), scan.method, scan.study.targets
    method.caution(found)
    if np.any(targets.gaps != 1):
        for values in (found.effects, found.effect_se):
            values *= np.reshape(targets.gaps, (-1, 1))
    shuffled = method.shuffle(scan, found) if isinstance(method, Permutation) else None
    return Findings(found, method, alternative, shuffled, targets.one_against_rest)
