"""The statistics expanded into power sums, and the columns for which that cancels."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from skr2._data.aliases import Array
from skr2._data.scaling import EPS
from skr2._screening.contrasts import Study, between_cubes
from skr2._screening.moments import Moments, Status, in_range, skew_guard
from skr2._screening.sums import PowerSums, Sums, Weights

# A sum that is a smaller share of its terms than this has lost too many digits.
_CANCELLED = 1e-5


@dataclass(frozen=True)
class Expanded:
    moments: Moments
    # Columns that must be redone from explicit residuals.
    doubtful: Array


def make_weights(study: Study) -> Weights:
    dependence, contrasts = study.dependence, study.contrasts
    u, adjusted = contrasts.u.values.T.copy(), contrasts.adjusted.T.copy()
    ones = np.ones((1, dependence.n_rows))
    families = {"one": (ones, 3 if dependence.calibrated else 4), "u": (u, 1)}
    if dependence.units is not None:
        members = dependence.membership
        scores = adjusted if dependence.calibrated else u
        by_cluster = sparse.vstack([members.multiply(row[None, :]) for row in scores])
        families["score by cluster"] = (sparse.csc_array(by_cluster), 1)
        families["one by cluster"] = (
            members.tocsc(),
            1 if dependence.calibrated else 2,
        )
    elif dependence.calibrated:
        families |= {"w": (adjusted**2, 2), "wu": (adjusted**2 * u, 1)}
    else:
        families |= {"u": (u, 3), "uu": (u**2, 2)}
    return Weights(
        {name: rows for name, (rows, _) in families.items()},
        {name: degree for name, (_, degree) in families.items()},
    )


def expand(study: Study, raw: PowerSums) -> Expanded:
    """The moments of the columns whose sums are `raw`."""
    contrasts, n = study.contrasts, study.dependence.n_rows
    with np.errstate(all="ignore"):  # what goes wrong here is marked as doubtful
        sums = raw.about(raw.mean_offset)
        squares, length = sums["one"][2, 0], np.sqrt(sums["one"][2, 0])
        r = sums["u"][1] / length
        if study.dependence.units is not None:
            variance, terms = _clustered(study, sums)
        elif study.dependence.calibrated:
            variance, terms = _calibrated(study, sums, raw)
        else:
            variance, terms = _asymptotic(sums, raw)
        accurate = (variance > _CANCELLED * terms) & (variance > 1e-12 * squares / n)
        variance = variance / squares

        concentration = np.zeros_like(squares)
        if study.dependence.calibrated:
            x_cubes = [sums["one"][3, 0] / (squares * length)]
            if (units := study.dependence.units) is not None:
                x_cubes.append(between_cubes(sums["one by cluster"][1] / length, units))
            variance += skew_guard(r, x_cubes, [c[:, None] for c in contrasts.u_cubes])
        else:
            concentration = sums["one"][4, 0] / squares**2
        trusted = _is_trusted(raw, squares) & accurate[contrasts.testable].all(axis=0)
        tested = np.where(contrasts.testable[:, None] & trusted, 1.0, np.nan)
        moments = Moments(
            correlation=r * tested,
            variance=variance * tested,
            df=contrasts.df[:, None] * tested,
            slope_unit=tested / (length * contrasts.u.factor[:, None]),
            n_tests=contrasts.n_tests * trusted,
            n_observations=np.full(len(squares), n),
            status=np.where(trusted, Status.OK, Status.CONSTANT).astype(np.int8),
            concentration=np.where(trusted, concentration, 0),
        )
    return Expanded(moments, raw.varies & ~trusted)


def _is_trusted(raw: PowerSums, squares: Array) -> Array:
    """Whether a column's centred sum of `squares` is in range and accurate."""
    count, _, raw_squares = raw.sums["one"][:3, 0]
    return (
        in_range(squares)
        & (squares > _CANCELLED * raw_squares)
        & (squares > count * (1e4 * EPS * raw.shift) ** 2)
    )


def _size(raw: PowerSums, name: str, power: int) -> Array:
    """The magnitude of the terms that centre an even power under positive weights."""
    return (
        raw.sums[name][power] + (raw.mean_offset**2) ** (power // 2) * raw.sums[name][0]
    )


def _calibrated(study: Study, sums: Sums, raw: PowerSums) -> tuple[Array, Array]:
    """Σ w (x − ρu)², with ρ = uᵗx; and the size of its terms."""
    contrasts, rho = study.contrasts, sums["u"][1]
    fitted = (
        rho**2 * np.sum((contrasts.adjusted * contrasts.u.values) ** 2, axis=0)[:, None]
    )
    return sums["w"][2] - 2 * rho * sums["wu"][1] + fitted, _size(raw, "w", 2) + fitted


def _asymptotic(sums: Sums, raw: PowerSums) -> tuple[Array, Array]:
    """Σ x² (u − τx)², with τ = uᵗx / xᵗx; and the size of its terms."""
    tau = sums["u"][1] / sums["one"][2]
    variance = sums["uu"][2] - 2 * tau * sums["u"][3] + tau**2 * sums["one"][4]
    return variance, _size(raw, "uu", 2) + tau**2 * _size(raw, "one", 4)


def _clustered(study: Study, sums: Sums) -> tuple[Array, Array]:
    """As the two above, with the scores summed within clusters before squaring."""
    dependence, contrasts, rho = study.dependence, study.contrasts, sums["u"][1]
    observed = sums["score by cluster"][1].reshape(len(rho), dependence.n_units, -1)
    if dependence.calibrated:
        shape = dependence.unit_sums(contrasts.adjusted * contrasts.u.values).T
        fitted = rho[:, None] * shape[:, :, None]
    else:
        fitted = (rho / sums["one"][2])[:, None] * sums["one by cluster"][2]
    return np.sum((observed - fitted) ** 2, axis=1), np.sum(observed**2, axis=1)
