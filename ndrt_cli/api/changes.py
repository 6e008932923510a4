"""Constraints as changes of A and y, so that every algorithm has them and none knows of them."""

from typing import Any, Protocol

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from ndrt_cli.api.arrays import as_matrix
from ndrt_cli.solvers.answers import Answers
from ndrt_cli.solvers.linalg.vectors import Array, Indices, norm

_DENSE_ENTRIES = 2**25  # a sparse A that a change fills in is made dense up to this size
_CONSTANT = 1e-14  # what centring leaves of a column, as a share, if that column is constant


class Change(Protocol):
    A: Any

    def forward(self, Y: Array) -> Array:
        """The signals that go with the new A."""

    def backward(self, answers: Answers, Y: Array) -> None:
        """Turn their answers into those for Y and the old A."""


class Exclude:
    def __init__(self, A: Any, among: Indices) -> None:
        self._among, self._n = among, A.shape[1]
        selection = sparse.eye_array(A.shape[1], format="csc")[:, among]
        self.A = A @ aslinearoperator(selection) if isinstance(A, LinearOperator) else A[:, among]

    def forward(self, Y: Array) -> Array:
        return Y

    def backward(self, answers: Answers, Y: Array) -> None:
        answers.supports = np.where(answers.supports < 0, -1, self._among[answers.supports])
        if (found := answers.posterior[0]) is not None:
            answers.posterior[0] = found.spread_over(self._among, self._n)


class Weigh:
    """Scale each row by the root of its weight. A row of weight 0 goes, whatever it holds."""

    def __init__(self, A: Any, weights: Array) -> None:
        self._rows = np.flatnonzero(weights)
        self.roots = np.sqrt(weights[self._rows])
        if isinstance(A, np.ndarray):
            self.A = A[self._rows] * self.roots[:, None]
            return
        scaling = sparse.diags_array(np.sqrt(weights), format="csr")[self._rows]
        self.A = (aslinearoperator(scaling) if isinstance(A, LinearOperator) else scaling) @ A

    def forward(self, Y: Array) -> Array:
        return Y[self._rows] * self.roots[:, None]

    def backward(self, answers: Answers, Y: Array) -> None:
        """The residual stays the weighted one."""


class Intercept:
    """Project a constant, weighted as the rows are, out of A and y."""

    def __init__(self, A: Any, constant: Array) -> None:
        self._length = norm(constant)
        self._unit = constant / self._length
        self._along = A.T @ self._unit
        self.A = _minus_outer(A, self._unit, self._along)
        if isinstance(self.A, np.ndarray):
            self.A[:, np.abs(self.A).max(axis=0) <= _CONSTANT * np.abs(self._along)] = 0.0

    def forward(self, Y: Array) -> Array:
        along = self._unit @ Y
        centred = Y - np.outer(self._unit, along)
        return centred * (np.abs(centred).max(axis=0) > _CONSTANT * np.abs(along))

    def backward(self, answers: Answers, Y: Array) -> None:
        of_x = (answers.values * self._along[answers.supports]).sum(axis=1)
        answers.intercept = (self._unit @ Y - of_x) / self._length


class Total:
    """Σx = total, for one signal.

    For u = x / total, y − Ax = −Bu with B = total·A − y1ᵀ. Fit [0; 1] by [B/s; 1ᵀ] and divide by
    the sum. On any support the squared residual is then f/(1 + f), where f·s² is the constrained
    one. So the best support is the same, and a bound carries over. s keeps f at 1 or below.
    """

    def __init__(self, A: Any, y: Array, total: float) -> None:
        m, n = A.shape
        self._total, self._old = total, A
        B = _minus_outer(A * total, y, np.ones(n))
        lengths = as_matrix(B, normalize=False).column_norms
        self._nearest = int(lengths.argmin())
        self._scale = max(norm(y), lengths[self._nearest]) or 1.0
        if isinstance(B, np.ndarray):
            self.A = np.vstack([B / self._scale, np.ones(n)])
        else:
            padded = aslinearoperator(sparse.eye_array(m + 1, m) / self._scale) @ B
            self.A = _minus_outer(padded, np.eye(1, m + 1, m)[0], -np.ones(n))

    def forward(self, Y: Array) -> Array:
        return np.eye(len(Y) + 1, 1, -len(Y))

    def backward(self, answers: Answers, Y: Array) -> None:
        if not answers.values.sum() > 0:  # a method that has failed must still meet the total
            answers.supports, answers.values = np.array([[self._nearest]]), np.ones((1, 1))
        answers.values *= self._total / answers.values.sum()
        answers.size[0] = norm(Y[:, 0])
        answers.residual[0] = norm(Y[:, 0] - self._old @ answers.x(0, self.A.shape[1]))
        for norms in (answers.bound, answers.neighbours):
            norms *= self._scale / np.sqrt(np.maximum(1 - norms**2, 0.0))
        answers.bound = np.minimum(answers.bound, answers.residual)


def _minus_outer(A: Any, u: Array, v: Array) -> Any:
    """A − uvᵀ."""
    if sparse.issparse(A) and A.shape[0] * A.shape[1] <= _DENSE_ENTRIES:
        A = A.toarray()
    if isinstance(A, np.ndarray):
        return A - np.outer(u, v)
    return aslinearoperator(A) - aslinearoperator(u[:, None]) @ aslinearoperator(v[None])
