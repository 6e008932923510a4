"""A shortcut for the iteration x ← H_k(Ψ(x + λd)) while its support hardly moves."""

from collections.abc import Generator

import numpy as np
from scipy.linalg.blas import dsymv

from ndrt_cli.solvers.linalg.dense import DenseMatrix
from ndrt_cli.solvers.linalg.gram import GramBlock
from ndrt_cli.solvers.linalg.matrix import EUCLIDEAN, Direction
from ndrt_cli.solvers.linalg.screen import Screen
from ndrt_cli.solvers.linalg.vectors import Array, Mask, largest, row_norms
from ndrt_cli.solvers.problem import Iterate, Problem

_SHORTEST_BATCH, _LONGEST_BATCH = 8, 64


class WorkingSet:
    """Iterates on the support and a few spare columns, then proves that no other could enter.

    Write d = Aᵀv. An outside column j stays out of a step if λaⱼᵀv is below the smallest entry
    kept. Over a batch, v stays close to the segment between its two ends, so the products at the
    ends and the Cauchy–Schwarz inequality clear most columns; the rest are bounded one by one.
    Only proven steps are yielded, so the iterates are those of the plain iteration.
    """

    def __init__(self, problem: Problem, direction: Direction, step: float) -> None:
        self._problem, self._metric, self._step = problem, direction.metric, step
        self._spare = 16 + problem.k // 12
        self._block = GramBlock(problem.A, direction.metric or EUCLIDEAN)
        self._before = np.zeros(problem.A.n)

    def run_ahead(self, point: Iterate) -> Generator[Iterate, None, Iterate]:
        """Yield the iterates after `point` while they can be proven, and return the latest."""
        A, y, k = self._problem.A, self._problem.y, self._problem.k
        block, metric = self._block, self._metric
        settled = 4 * np.count_nonzero(self._before[point.support] == 0) <= self._spare
        self._before = point.x
        fits = k + self._spare <= min(A.n, 2 * A.m)
        if not (settled and fits and metric and isinstance(A, DenseMatrix)):
            return point
        whitened_y, length = metric.whiten(y), _SHORTEST_BATCH
        d = A.screen.ceiling(metric.finish(metric.whiten(point.r)))
        while self._choose_columns(point.x, d):
            X, floors = self._speculate(point.x[block.indices], whitened_y, length)
            R = y - X @ block.rows
            V = R if metric is EUCLIDEAN else metric.finish(whitened_y - X @ block.whitened)
            d_end = A.screen.ceiling(V[-1])
            proven = self._find_proven(A.screen, V, floors, np.array([d, d_end]))
            proven &= np.count_nonzero(X[1:], axis=1) <= k  # more means a tie
            for t in range(length):
                if not proven[t]:
                    return point
                self._before = x = np.zeros(A.n)
                x[block.indices] = X[t + 1]
                yield (point := Iterate(x, R[t + 1]))
            d, length = d_end, min(2 * length, _LONGEST_BATCH)
        return point

    def _choose_columns(self, x: Array, d: Array) -> bool:
        """Hold the support and the columns nearest to entering. False if there is no going on."""
        if not np.isfinite(d).all():
            return False
        k, priority = self._problem.k, np.where(x > 0, np.inf, d)
        if not self._block.holds(largest(priority, k + self._spare // 4)):
            self._block.select(np.argpartition(-priority, k + self._spare - 1)[: k + self._spare])
        return self._block.indices.size > k

    def _speculate(self, x: Array, whitened_y: Array, length: int) -> tuple[Array, Array]:
        """x and `length` steps within the block, and the least entry that each step would keep."""
        gram, cut = self._block.gram.T, x.size - self._problem.k
        pull = self._step * (self._block.whitened @ whitened_y)
        X, floors = np.empty((length + 1, x.size)), np.empty(length)
        X[0] = x
        for t in range(length):
            u = dsymv(-self._step, gram, X[t], 1.0, X[t] + pull, lower=1, overwrite_y=1)
            ranked = u.copy()
            ranked.partition(cut)
            floors[t] = floor = max(ranked[cut], 0.0)
            np.multiply(u, u >= floor, out=X[t + 1])
        return X, floors

    def _find_proven(self, screen: Screen, V: Array, floors: Array, d_at_ends: Array) -> Mask:
        """For each step, whether every outside column stays below its floor."""
        offsets = V - V[0]
        chord = offsets[-1]
        along = np.clip(offsets @ chord / (chord @ chord or 1.0), 0.0, 1.0)
        stray = row_norms(offsets - np.outer(along, chord))
        terms = self._step * np.column_stack([1 - along, along, stray])[:-1]
        ceilings = terms @ np.vstack([d_at_ends, self._problem.A.column_norms])
        cleared = ceilings < floors[:, None]
        cleared[:, self._block.indices] = True
        suspects = np.flatnonzero(~cleared.all(axis=0))
        return self._step * screen.highest(V[:-1], suspects) <= floors
