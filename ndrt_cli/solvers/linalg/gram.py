"""A few columns of A and their Gram matrix, updated as the choice changes."""

from collections.abc import Callable

import numpy as np

from ndrt_cli.solvers.linalg.matrix import Matrix
from ndrt_cli.solvers.linalg.vectors import Array, Indices


class GramBlock:
    """Holds `rows` = Bᵀ, `weighed` = BᵀW and `gram` = BᵀWB for the columns `indices` of A.

    W is the identity unless `weigh` is given.
    """

    def __init__(self, A: Matrix, weigh: Callable[[Array], Array] = np.asarray) -> None:
        self._A, self._weigh = A, weigh
        self._slots = np.full(A.n, -1)
        self.indices: Indices = np.empty(0, dtype=np.intp)
        self.rows = self.weighed = np.empty((0, A.m))
        self.gram = np.empty((0, 0))

    def holds(self, indices: Indices) -> bool:
        return bool((self._slots[indices] >= 0).all())

    def slots(self, indices: Indices) -> Indices:
        """Where each of these held columns stands in the block."""
        return self._slots[indices]

    def select(self, indices: Indices) -> None:
        """Hold just these columns, in some order, computing only the products that are new."""
        slots = self._slots[indices]
        kept, entering = slots[slots >= 0], indices[slots < 0]
        if entering.size and indices.size == self.indices.size:
            self._replace(np.delete(np.arange(indices.size), kept), entering)
        else:
            self._rebuild(kept, entering)
        self._slots.fill(-1)
        self._slots[self.indices] = np.arange(indices.size)

    def _replace(self, slots: Indices, entering: Indices) -> None:
        rows = self._A.columns(entering)
        weighed = self._weigh(rows)
        self.indices[slots], self.rows[slots] = entering, rows
        if self.weighed is not self.rows:
            self.weighed[slots] = weighed
        if 2 * slots.size > self.indices.size:
            self.gram = self.weighed @ self.rows.T
        else:
            self.gram[slots] = products = weighed @ self.rows.T
            self.gram[:, slots] = products.T

    def _rebuild(self, kept: Indices, entering: Indices) -> None:
        rows = self._A.columns(entering)
        weighed = self._weigh(rows) if entering.size else rows
        old = self.rows[kept]
        self.indices = np.concatenate([self.indices[kept], entering])
        self.rows = np.concatenate([old, rows])
        unweighed = self._weigh is np.asarray
        self.weighed = self.rows if unweighed else np.concatenate([self.weighed[kept], weighed])
        across = weighed @ old.T
        self.gram = np.block([[submatrix(self.gram, kept), across.T], [across, weighed @ rows.T]])


def submatrix(gram: Array, slots: Indices) -> Array:
    return gram.take(slots, axis=0).take(slots, axis=1)
