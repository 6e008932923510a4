"""Check the caller's arrays and bring them to float64, without ever changing them."""

import math
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from ndrt_cli.common.errors import InputError
from ndrt_cli.common.limits import require_memory
from ndrt_cli.solvers.linalg.dense import DenseMatrix
from ndrt_cli.solvers.linalg.implicit import OperatorMatrix, SparseMatrix
from ndrt_cli.solvers.linalg.matrix import Matrix
from ndrt_cli.solvers.linalg.vectors import Array

_WORK_VECTORS = 16  # of each length, m and n, that any solver may hold


def as_matrix(A: Any, normalize: bool) -> Matrix:
    is_operator = hasattr(A, "matvec") and hasattr(A, "shape")
    if not is_operator and not sparse.issparse(A):
        A = _as_float("A", A)
    if len(A.shape) != 2 or 0 in A.shape:
        raise InputError(f"A must be a matrix with rows and columns, but its shape is {A.shape}")
    require_memory(8 * _WORK_VECTORS * sum(map(int, A.shape)), f"A of shape {A.shape}")
    if isinstance(A, np.ndarray):
        return DenseMatrix(A if A.flags.forc and A.flags.aligned else A.copy(), normalize)
    if is_operator:
        A = aslinearoperator(A)
    _require_real("A", np.dtype(A.dtype))
    if is_operator:
        return OperatorMatrix(A, normalize)
    A = sparse.csc_array(A, dtype=np.float64, copy=True)
    A.sum_duplicates()
    return SparseMatrix(A, normalize)


def as_signals(y: Any, A: Matrix) -> Array:
    """y as a vector of length m, or as an m × p array. A single row counts as a vector."""
    y = as_finite("y", y)
    if y.shape == (1, A.m) and A.m > 1:
        y = y[0]
    if y.ndim not in (1, 2) or not y.size:
        raise InputError(f"y must be a vector or a matrix of signals, but its shape is {y.shape}")
    if len(y) != A.m:
        raise InputError(describe_mismatch((A.m, A.n), y.shape))
    return y


def describe_mismatch(A_shape: tuple[int, ...], y_shape: tuple[int, ...]) -> str:
    message = f"A has shape {A_shape} but y has shape {y_shape}: y needs an entry for each row of A"
    if A_shape[1] == (y_shape[-1] if y_shape[0] == 1 else y_shape[0]):
        return f"{message}. A looks transposed"
    if A_shape[0] == y_shape[-1]:
        return f"{message}. y looks transposed"
    return message


def as_starts(x0: Any, n: int, signals: int) -> Array:
    """x0 as an n × p array. One vector serves all signals."""
    x0 = as_finite("x0", x0)
    if x0.shape not in ((n,), (n, 1), (n, signals)):
        raise InputError(f"x0 needs an entry for each of A's {n} columns, but has shape {x0.shape}")
    return np.broadcast_to(x0.reshape(n, -1), (n, signals))


def as_finite(name: str, value: Any) -> Array:
    array = _as_float(name, densify(value, name) if sparse.issparse(value) else value)
    if not np.isfinite(array).all():
        where = [int(i) for i in np.argwhere(~np.isfinite(np.atleast_1d(array)))[0]]
        bad = np.atleast_1d(array)[tuple(where)]
        raise InputError(f"{name} must be finite, but {name}{where} is {bad}")
    return array


def densify(array: Any, name: str) -> Any:
    require_memory(8 * math.prod(map(int, array.shape)), f"{name}, dense with shape {array.shape},")
    return array.toarray()


def _as_float(name: str, value: Any) -> Array:
    if np.ma.is_masked(value):
        raise InputError(f"{name} has masked entries; fill or remove them")
    try:
        array = np.asarray(value)
        if array.dtype == object:
            array = array.astype(np.float64)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} must be a rectangular array of real numbers: {error}") from error
    _require_real(name, array.dtype)
    if array.dtype != np.float64 or not array.flags.forc:
        require_memory(8 * array.size, f"{name} as float64")
    return array.astype(np.float64, copy=False)


def _require_real(name: str, dtype: np.dtype[Any]) -> None:
    if dtype.kind not in "biuf":
        raise InputError(f"{name} must hold real numbers, but its type is {dtype.name}")
