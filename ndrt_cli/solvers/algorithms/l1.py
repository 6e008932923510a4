"""Nonnegative basis pursuit, cut to k entries: the field's baseline, which the paper lacks."""

import numpy as np

from ndrt_cli.common.limits import require_memory
from ndrt_cli.solvers.algorithms.full_nnls import unrestricted_fit
from ndrt_cli.solvers.fits.fitting import Fitter
from ndrt_cli.solvers.linalg.vectors import Array, largest, norm
from ndrt_cli.solvers.problem import Iterates, Problem
from ndrt_cli.solvers.result import StopReason

_BYTES_AN_ENTRY = 100  # of A, in the linear programme's copies and factors


def l1(problem: Problem) -> Iterates:
    """Of the x ≥ 0 that fit y best, take that of least sum. Keep its k largest, and fit again."""
    A = problem.A
    require_memory(_BYTES_AN_ENTRY * A.m * A.n, "l1")
    dense = A.columns(np.arange(A.n)).T
    x = _least_sum(dense, problem.y)
    if x is None:  # noise has put y outside the cone of A, so go to the nearest point inside
        nearest = unrestricted_fit(problem)
        x = _least_sum(dense, problem.y - nearest.r)
        x = nearest.x if x is None else x
    yield Fitter(problem).nnls(largest(x, problem.k))
    return StopReason.COMPLETED


def _least_sum(A: Array, y: Array) -> Array | None:
    """argmin Σx over x ≥ 0 with Ax = y, up to a positive factor, or None if there is no such x."""
    from scipy.optimize import linprog  # slow to import

    if not y.any():
        return None
    scaled = A / np.abs(A).max(initial=np.finfo(float).tiny)  # HiGHS has absolute tolerances
    found = linprog(np.ones(A.shape[1]), A_eq=scaled, b_eq=y / norm(y), options={"presolve": False})
    return found.x if found.success else None
