"""A least-squares fit that knows what every change of one column would gain."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from ndrt_cli.solvers.linalg.matrix import Matrix
from ndrt_cli.solvers.linalg.vectors import Array, Indices

_DEPENDENT = 1e-12  # the squared sine of the angle below which a column cannot be priced


class Tableau(NamedTuple):
    """The fit of y on B = A[:, support]. Adding or dropping a column is a rank-one update.

    Updates gather rounding errors, so a tableau proposes supports and an exact fit judges them.
    """

    A: Matrix
    y: Array
    support: Indices
    rows: Array  # Bᵀ
    inverse: Array  # (BᵀB)⁻¹
    w: Array  # the coefficients of y
    coefficients: Array  # those of every column of A: (BᵀB)⁻¹BᵀA
    distances: Array  # each column's squared distance from the span of B
    descent: Array  # Aᵀr

    @classmethod
    def of(cls, A: Matrix, y: Array, support: Indices) -> "Tableau":
        """From a QR factorisation. A column that depends on earlier ones is left out."""
        support = support[: A.m]
        rows = A.columns(support)
        Q, R = np.linalg.qr(rows.T)
        independent = R.diagonal() ** 2 > _DEPENDENT * A.column_norms[support] ** 2
        if not independent.all():
            return cls.of(A, y, support[independent])
        root = lapack.dtrtri(R)[0] if support.size else R
        Z, z = A.correlate(Q.T), y @ Q
        distances = A.column_norms**2 - np.einsum("ij,ij->j", Z, Z)
        descent = A.rmatvec(y - Q @ z)
        return cls(A, y, support, rows, root @ root.T, root @ z, root @ Z, distances, descent)

    @property
    def misfit(self) -> float:
        """‖r‖²."""
        r = self.y - self.w @ self.rows
        return float(r @ r)

    @property
    def losses(self) -> Array:
        """What dropping each column of B would add to the misfit."""
        return self.w**2 / self.inverse.diagonal()

    def gains(self) -> Array:
        """What adding each column of A with a positive weight would take off the misfit."""
        return self._price(self.descent, self.distances)

    def exchange_gains(self) -> Array:
        """The same for each pair of a column that leaves (row) and one that enters (column)."""
        freed = self.coefficients / self.inverse.diagonal()[:, None]
        descent = self.descent + self.w[:, None] * freed
        gains = self._price(descent, self.distances + freed * self.coefficients)
        gains -= self.losses[:, None]
        return gains

    def exchanged_weights(self, leaving: Indices, entering: Indices) -> Array:
        """For each exchange, a row with the new weights; the entering column's is at `leaving`."""
        pivots, shared = self.inverse[leaving, leaving], self.coefficients[leaving, entering]
        descent = self.descent[entering] + self.w[leaving] * shared / pivots
        new = descent / (self.distances[entering] + shared**2 / pivots)
        release = (self.w[leaving] - shared * new) / pivots
        weights = self.w - self.inverse[leaving] * release[:, None]
        weights -= self.coefficients[:, entering].T * new[:, None]
        weights[np.arange(leaving.size), leaving] = new
        return weights

    def add(self, j: int) -> "Tableau":
        column, along = self.A.columns(np.array([j])), self.coefficients[:, j]
        novel = column[0] - along @ self.rows
        distance = novel @ novel
        overlaps, weight = self.A.rmatvec(novel), self.descent[j] / distance
        change = np.append(-along, 1.0)
        inverse = change[:, None] * (change / distance)
        inverse[:-1, :-1] += self.inverse
        coefficients = change[:, None] * (overlaps / distance)
        coefficients[:-1] += self.coefficients
        return self._replace(
            support=np.append(self.support, j),
            rows=np.concatenate([self.rows, column]),
            inverse=inverse,
            w=np.append(self.w, 0.0) + weight * change,
            coefficients=coefficients,
            distances=self.distances - overlaps**2 / distance,
            descent=self.descent - weight * overlaps,
        )

    def drop(self, i: int) -> "Tableau":
        """Without the column at position i of the support."""
        keep = np.arange(self.support.size) != i
        pivot, freed = self.inverse[i, i], self.coefficients[i]
        change = self.inverse[i, keep] / pivot
        return self._replace(
            support=self.support[keep],
            rows=self.rows[keep],
            inverse=self.inverse[keep][:, keep] - change[:, None] * (change * pivot),
            w=self.w[keep] - self.w[i] * change,
            coefficients=self.coefficients[keep] - change[:, None] * freed,
            distances=self.distances + freed**2 / pivot,
            descent=self.descent + self.w[i] / pivot * freed,
        )

    def _price(self, descent: Array, distances: Array) -> Array:
        floor = _DEPENDENT * self.A.column_norms**2 + np.finfo(float).tiny
        gains = np.maximum(descent, 0.0) ** 2 / np.maximum(distances, floor)
        gains[..., self.support] = 0.0
        return gains
