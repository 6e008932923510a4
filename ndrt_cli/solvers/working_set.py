"""A shortcut for the iteration x ← H_k(Ψ(x + λd)) while its support hardly moves."""

from collections.abc import Generator

import numpy as np
from scipy.linalg.blas import dsymv

from ndrt_cli.solvers.linalg.gram import GramBlock
from ndrt_cli.solvers.linalg.matrix import Direction
from ndrt_cli.solvers.linalg.vectors import Array, largest, row_norms
from ndrt_cli.solvers.problem import Iterate, Problem

_SHORTEST_BATCH, _LONGEST_BATCH = 8, 64


class WorkingSet:
    """Iterates on the support and a few spare columns, then proves that no other could enter.

    With d = Aᵀv and v = Wr, an outside column j stays out of a step if λaⱼᵀv is below the
    smallest entry kept. Over a batch, v stays close to the segment between its two ends, so two
    products with A and the Cauchy–Schwarz inequality clear most columns; the rest are checked
    exactly. Only proven steps are yielded, so the iterates are those of the plain iteration.
    """

    def __init__(self, problem: Problem, direction: Direction, step: float) -> None:
        self._problem, self._weigh, self._step = problem, direction.weigh, step
        self._spare = 16 + problem.k // 8
        self._block = GramBlock(problem.A, direction.weigh or np.asarray)
        self._before = np.zeros(problem.A.n)

    def run_ahead(self, point: Iterate) -> Generator[Iterate, None, Iterate]:
        """Yield the iterates after `point` while they can be proven, and return the latest point."""
        A, y, k = self._problem.A, self._problem.y, self._problem.k
        entered = np.count_nonzero(self._before[point.support] == 0)
        self._before = point.x
        settled = 4 * entered <= self._spare
        if self._weigh is None or not settled or k + self._spare > min(A.n, 2 * A.m):
            return point
        block, weighed_y = self._block, self._weigh(y)
        d, length = A.rmatvec(self._weigh(point.r)), _SHORTEST_BATCH
        while self._choose_columns(point.x, d):
            X, floors = self._speculate(point.x[block.indices], length)
            R = y - X @ block.rows
            V = R if block.weighed is block.rows else weighed_y - X @ block.weighed
            d_end = A.rmatvec(V[-1])
            proven = self._count_proven(X, V, floors, np.maximum(d, d_end))
            for t in range(1, proven + 1):
                self._before = x = np.zeros(A.n)
                x[block.indices] = X[t]
                yield (point := Iterate(x, R[t]))
            if proven < length:
                break
            d, length = d_end, min(2 * length, _LONGEST_BATCH)
        return point

    def _choose_columns(self, x: Array, d: Array) -> bool:
        """Hold the support and the columns nearest to entering. False if d has blown up."""
        if not np.isfinite(d).all():
            return False
        k, priority = self._problem.k, np.where(x > 0, np.inf, d)
        if not self._block.holds(largest(priority, k + self._spare // 4)):
            self._block.select(np.argpartition(-priority, k + self._spare - 1)[: k + self._spare])
        return self._block.indices.size > k

    def _speculate(self, x: Array, length: int) -> tuple[Array, Array]:
        """x and `length` steps within the block, and the least entry that each step would keep."""
        gram, cut = self._block.gram.T, x.size - self._problem.k
        pull = self._step * (self._block.weighed @ self._problem.y)
        X, floors = np.empty((length + 1, x.size)), np.empty(length)
        X[0] = x
        for t in range(length):
            u = dsymv(-self._step, gram, X[t], 1.0, X[t] + pull, lower=1, overwrite_y=1)
            ranked = u.copy()
            ranked.partition(cut)
            floors[t] = floor = max(ranked[cut], 0.0)
            np.multiply(u, u >= floor, out=X[t + 1])
        return X, floors

    def _count_proven(self, X: Array, V: Array, floors: Array, d_at_ends: Array) -> int:
        """How many leading steps the plain iteration would have taken too."""
        A = self._problem.A
        offsets = V - V[0]
        chord = offsets[-1]
        along = np.clip(offsets @ chord / (chord @ chord or 1.0), 0.0, 1.0)
        stray = row_norms(offsets - np.outer(along, chord)).max()
        cleared = self._step * (d_at_ends + stray * A.column_norms) < floors.min()
        cleared[self._block.indices] = True
        suspects = np.flatnonzero(~cleared)
        if 2 * suspects.size > A.n:
            rivals = A.rmatvec(V[:-1])[:, suspects]
        else:
            rivals = V[:-1] @ A.columns(suspects).T
        proven = self._step * rivals.max(axis=1, initial=0.0) <= floors
        proven &= np.count_nonzero(X[1:], axis=1) <= self._problem.k  # more means a tie
        return int(proven.size if proven.all() else proven.argmin())
