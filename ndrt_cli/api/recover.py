"""The front door: check the arguments once, change units, solve, and change them back."""

import warnings
from collections.abc import Callable
from copy import deepcopy as copy
from dataclasses import dataclass
from typing import Any

import numpy as np

from ndrt_cli.api.arrays import as_matrix, as_signals, as_starts
from ndrt_cli.api.batch import solve_columns
from ndrt_cli.api.custom import Custom, flaw_of, is_custom
from ndrt_cli.api.frames import in_column_order_of, line_up
from ndrt_cli.api.options import AUTO, DEFAULT_TOL, check_count, check_name, check_options
from ndrt_cli.api.pairing import MATCHES
from ndrt_cli.common.errors import InputError, unknown
from ndrt_cli.common.runtime import blas_threads_for
from ndrt_cli.solvers.auto import auto
from ndrt_cli.solvers.linalg.dense import DenseMatrix
from ndrt_cli.solvers.linalg.matrix import Matrix
from ndrt_cli.solvers.linalg.vectors import Array, norm
from ndrt_cli.solvers.loop import Outcome
from ndrt_cli.solvers.problem import Problem
from ndrt_cli.solvers.registry import solve
from ndrt_cli.solvers.result import Result, StopReason

_DUST = 0.01  # an entry that adds less to Ax than this share of the tolerance is a rounding error


def recover(
    A: Any,
    y: Any,
    k: int,
    *,
    algorithm: str | Callable[..., Any] = AUTO,
    match: str | None = None,
    jobs: int | None = None,
    progress: Callable[[int], object] | None = None,
    **options: Any,
) -> Result:
    """Find x ≥ 0 with at most k nonzeros that makes ‖y − Ax‖ small.

    Args:
        A: An m × n array, DataFrame, SciPy sparse matrix or LinearOperator.
        y: A vector of length m, or an m × p array with one signal a column.
        k: The most nonzeros that x may have. With k ≥ n every algorithm is plain NNLS.
        algorithm: "auto", or one method by name, or your own function of A, y, k and the
            options, as itself or as "mine.py:solve".
        match: How rows of pandas objects are paired: by "labels", by "position", or with A
            brought onto y's numeric index ("interpolate"). By default, as the labels suggest.
        jobs: The most processes to use for a 2-D y. By default, one a core.
        progress: For a 2-D y, called with the number of columns just finished.
        **options: `step` and `eps` (the paper's λ and ε), `max_iter`, `tol` (relative), `x0`,
            `nnls` ("exact" or "gradient-projection") and `normalize` (solve with unit-norm
            columns; on by default). An option that the algorithm does not have is an error.

    Raises:
        ValueError: For a bad argument, which the message names.
    """
    if is_custom(algorithm):
        return _recover_custom(
            Custom.of(algorithm, options), *line_up(A, y, match), check_count("k", k), progress
        )
    name = check_name(algorithm)
    options = check_options(name, options)
    k = check_count("k", k)
    jobs = None if jobs is None else check_count("jobs", jobs)
    if progress is not None and not callable(progress):
        raise InputError(f"progress must be a function, not {progress!r}")
    normalize, tol, x0 = options.pop("normalize"), options.pop("tol"), options.pop("x0", None)
    if match not in (None, *MATCHES):
        raise InputError(unknown("match", match, MATCHES))
    A, y = line_up(A, y, match)
    x0 = in_column_order_of(A, x0)
    with np.errstate(all="ignore"):
        matrix = as_matrix(A, normalize)
    y = as_signals(y, matrix)
    starts = None if x0 is None else as_starts(x0, matrix.n, y.size // matrix.m)
    solver = _Solver(matrix, k, name, normalize, tol, options)
    if y.ndim == 1:
        return solver(y, None if starts is None else starts[:, 0])
    return solve_columns(solver, matrix, y, starts, jobs, progress)


def _recover_custom(
    custom: Custom, A: Any, y: Any, k: int, progress: Callable[[int], object] | None
) -> Result:
    matrix = as_matrix(A, normalize=False)
    y = as_signals(y, matrix)

    def solver(y: Array, x0: Array | None) -> Result:
        x = custom(
            np.array(A, dtype=float) if isinstance(matrix, DenseMatrix) else copy(A), y.copy(), k
        )
        if flaw := flaw_of(x, k):
            warnings.warn(f"an answer of {custom.name} is {flaw}", stacklevel=4)
        residual = norm(y - matrix.matvec(x))
        return Result(x, np.flatnonzero(x), residual, 0, StopReason.COMPLETED, True, custom.name)

    return solver(y, None) if y.ndim == 1 else solve_columns(solver, matrix, y, None, 1, progress)


@dataclass(frozen=True)
class _Solver:
    """Everything but the signal, so that many signals share it."""

    A: Matrix
    k: int
    name: str
    normalize: bool
    tol: float
    options: dict[str, Any]

    def __call__(self, y: Array, x0: Array | None) -> Result:
        A = self.A
        unit = (norm(y) or 1.0) if self.normalize else 1.0
        entries = A.m * A.n if isinstance(A, DenseMatrix) else 0
        with np.errstate(all="ignore"), blas_threads_for(entries):
            start = None if x0 is None else x0 / unit * A.units
            problem = Problem(A, y / unit, min(self.k, A.n), self.tol, start)
            best, iterations, reason, name = self._solve(problem)
            dust = _DUST * min(self.tol, DEFAULT_TOL) * norm(problem.y)
            x = np.where(best.x * A.column_norms > dust, best.x * unit / A.units, 0.0)
            if np.count_nonzero(x) < best.support.size:
                best = problem.at(best.x * (x > 0))
            residual = best.residual_norm * unit
        if not np.isfinite(x).all() or not np.isfinite(residual):
            raise InputError("in the units of A and y, the answer is beyond float64; rescale them")
        return Result(x, np.flatnonzero(x), residual, iterations, reason, reason.converged, name)

    def _solve(self, problem: Problem) -> Outcome:
        if problem.k == problem.A.n:
            return solve("nnls", problem)
        if self.name == AUTO:
            return auto(problem, **self.options)
        return solve(self.name, problem, **self.options)
