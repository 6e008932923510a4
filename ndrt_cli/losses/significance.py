"""How far each column of a fit stands out from residuals that are not white noise.

A fitted weight is dᵀy, where d is the column's row of the pseudoinverse. So its variance is dᵀΣd,
where Σ is the covariance of the noise.
"""

import numpy as np
from scipy import fft

from ndrt_cli.core.problem import Problem
from ndrt_cli.core.solution import Solution
from ndrt_cli.linalg.vectors import Array, Indices, careful_row_norms, unit_rows
from ndrt_cli.losses.residuals import Residuals

_FADED = 0.05  # the correlation from which on all longer lags are taken for 0
_DEPENDENT = 1e-9  # the share of the largest singular value below which a direction is left out


def white_t_squared(problem: Problem, fit: Solution, rows: Indices) -> tuple[Array, Array]:
    """Test each column of p fits with up to s columns, as if the weighted noise were white.

    Its variance is the mean square of each signal's residuals over so many `rows`.

    Returns:
        The p × s squared t-statistics, and the p × s × m vectors d, scaled to unit length.
    """
    roots = np.ones((1, problem.m)) if problem.weights is None else np.sqrt(problem.weights)
    design = problem.A.columns(fit.supports)
    if problem.basis is not None:
        basis = np.broadcast_to(problem.basis, (len(fit), *problem.basis.shape))
        design = np.concatenate([design, basis], axis=1)
    shape = design.shape
    design, lengths = unit_rows((design * roots[:, None]).reshape(-1, problem.m))
    width = fit.supports.shape[1]
    duals = np.linalg.pinv(design.reshape(shape), _DEPENDENT).mT[:, :width]
    sizes = np.linalg.norm(duals, axis=2)
    sizes[sizes == 0] = np.inf
    deviations = careful_row_norms(problem.residuals(fit) * roots) / np.sqrt(np.maximum(rows, 1))
    t = fit.values * lengths.reshape(shape[:2])[:, :width] / deviations[:, None] / sizes
    return t**2, duals / sizes[:, :, None]


def variance_inflation(duals: Array, residuals: Residuals) -> Array:
    """By what factor the residuals' correlation raises the variance of each weight, at least 1.

    A smooth misfit can mimic a smooth column, and so inflates it far more than a sharp one.
    """
    order = residuals.order_without_gaps()
    correlations = _autocorrelation(np.take_along_axis(residuals.values, order, axis=1))
    correlations *= np.logical_and.accumulate(correlations > _FADED, axis=1)
    overlaps = _autocorrelation(np.take_along_axis(duals, order[:, None], axis=2))
    return np.maximum(2 * np.vecdot(overlaps, correlations[:, None]) - 1, 1.0)


def _autocorrelation(unit_vectors: Array) -> Array:
    """Along the last axis, at each lag from 0."""
    m = unit_vectors.shape[-1]
    size = fft.next_fast_len(2 * m, real=True)
    return fft.irfft(np.abs(fft.rfft(unit_vectors, size)) ** 2, size)[..., :m]
