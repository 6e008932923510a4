"""Check the caller's arrays, without ever changing them."""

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
from ndrt_cli.solvers.linalg.vectors import Array, Indices

_WORK_VECTORS = 16  # of each length, m and n, that any solver may hold


def as_array(A: Any) -> Any:
    """A as a float64 array, a float64 CSC array or a LinearOperator."""
    is_operator = hasattr(A, "matvec") and hasattr(A, "shape")
    if not is_operator and not sparse.issparse(A):
        A = _as_float("A", A)
    if len(A.shape) != 2 or 0 in A.shape:
        raise InputError(f"A must be a matrix with rows and columns, but its shape is {A.shape}")
    require_memory(8 * _WORK_VECTORS * sum(map(int, A.shape)), f"A of shape {A.shape}")
    if isinstance(A, np.ndarray):
        return A
    A = aslinearoperator(A) if is_operator else A
    _require_real("A", np.dtype(A.dtype))
    return A if is_operator else sparse.csc_array(A, dtype=np.float64)


def as_matrix(A: Any, normalize: bool) -> Matrix:
    A = as_array(A)
    if isinstance(A, np.ndarray):
        return DenseMatrix(A if A.flags.forc and A.flags.aligned else A.copy(), normalize)
    if not sparse.issparse(A):
        return OperatorMatrix(A, normalize)
    A = A.copy()
    A.sum_duplicates()
    return SparseMatrix(A, normalize)


def as_signals(
    y: Any, A_shape: tuple[int, int], skip_missing: bool
) -> tuple[Array, tuple[int, ...], Indices]:
    """y with one signal a column, the shape of its signals, and those with missing entries.

    A single row counts as a vector. The type stays as it is, since an image may be huge.
    """
    m = A_shape[0]
    if skip_missing and np.ma.is_masked(y):
        y = y.astype(np.float64).filled(np.nan)
    y = _as_real("y", densify(y, "y") if sparse.issparse(y) else y)
    if y.shape == (1, m) and m > 1:
        y = y[0]
    if y.ndim not in (1, 2, 3) or not y.size:
        raise InputError(f"y must be a vector, a matrix or an image, but its shape is {y.shape}")
    if y.shape[-1 if y.ndim == 3 else 0] != m:
        raise InputError(describe_mismatch(A_shape, y.shape))
    Y, shape = _one_a_column(y), y.shape[:2] if y.ndim == 3 else y.shape[1:]
    with np.errstate(all="ignore"):
        suspects = np.flatnonzero(~np.isfinite(Y.sum(axis=0, dtype=np.float64)))
    for j in suspects:
        for i in np.flatnonzero(np.isinf(Y[:, j]) if skip_missing else ~np.isfinite(Y[:, j]))[:1]:
            place = [*map(int, np.unravel_index(j, shape))] if shape else []
            where = [*place, int(i)] if y.ndim == 3 else [int(i), *place]
            way = "; skip_missing leaves such entries out" * bool(np.isnan(Y[i, j]))
            raise InputError(f"y must be finite, but y{where} is {Y[i, j]}{way}")
    return Y, shape, suspects


def describe_mismatch(A_shape: tuple[int, ...], y_shape: tuple[int, ...]) -> str:
    message = f"A has shape {A_shape} but y has shape {y_shape}: y needs an entry for each row of A"
    if len(y_shape) == 3:
        return f"{message}, along the last axis of an image"
    if A_shape[1] == (y_shape[-1] if y_shape[0] == 1 else y_shape[0]):
        return f"{message}. A looks transposed"
    if A_shape[0] == y_shape[-1]:
        return f"{message}. y looks transposed"
    return message


def as_weights(weights: Any, m: int, shape: tuple[int, ...]) -> Array | None:
    """As an m × 1 or m × p array."""
    if weights is None:
        return None
    weights = as_finite("weights", weights)
    like_y = (*shape, m) if len(shape) == 2 else (m, *shape)
    if weights.shape not in ((m,), (m, 1), like_y):
        raise InputError(f"weights needs the shape ({m},) or that of y, but has {weights.shape}")
    for where in np.argwhere(weights < 0)[:1].tolist():
        raise InputError(f"weights must not be negative, but weights{where} is {weights[*where]:g}")
    return _one_a_column(weights)


def without_gaps(A: Any, weights: Array | None) -> tuple[Any, Array | None]:
    """A with 0 for NaN, and weights that drop those rows."""
    entries = A.data if sparse.issparse(A) else A
    if not isinstance(entries, np.ndarray) or not (missing := np.isnan(entries)).any():
        return A, weights
    used, A = np.ones((A.shape[0], 1)), A.copy()
    used[A.indices[missing] if sparse.issparse(A) else missing.any(axis=1)] = 0.0
    (A.data if sparse.issparse(A) else A)[missing] = 0.0
    return A, used if weights is None else used * weights


def as_starts(x0: Any, n: int, signals: int) -> Array:
    """x0 as an n × p array. One vector serves all signals."""
    x0 = as_finite("x0", x0)
    x0 = _one_a_column(x0) if x0.ndim == 3 else x0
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


def _one_a_column(array: Array) -> Array:
    return (
        array.reshape(-1, array.shape[-1]).T if array.ndim == 3 else array.reshape(len(array), -1)
    )


def _as_float(name: str, value: Any) -> Array:
    array = _as_real(name, value)
    if array.dtype != np.float64 or not array.flags.forc:
        require_memory(8 * array.size, f"{name} as float64")
    return array.astype(np.float64, copy=False)


def _as_real(name: str, value: Any) -> Array:
    if np.ma.is_masked(value):
        raise InputError(f"{name} has masked entries; fill or remove them")
    try:
        array = np.asarray(value)
        if array.dtype == object:
            has_gaps = hasattr(value, "to_numpy")  # pandas has its own mark for them
            array = (value.astype(float).to_numpy() if has_gaps else array).astype(np.float64)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} must be a rectangular array of real numbers: {error}") from error
    _require_real(name, array.dtype)
    return array


def _require_real(name: str, dtype: np.dtype[Any]) -> None:
    if dtype.kind not in "biuf":
        raise InputError(f"{name} must hold real numbers, but its type is {dtype.name}")
