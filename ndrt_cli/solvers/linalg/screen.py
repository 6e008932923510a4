"""Safe upper bounds on Aᵀv from a float32 copy of A, at half the memory traffic."""

import numpy as np

from ndrt_cli.solvers.linalg.vectors import Array, Indices, norm, row_norms


class Screen:
    def __init__(self, array: Array, lengths: Array, column_norms: Array) -> None:
        """`array` has columns of these `lengths`, and stands for A with `column_norms`."""
        self._rows = np.empty_like(array.T, dtype=np.float32)  # unit vectors cannot overflow
        np.multiply(array.T, 1 / lengths[:, None], out=self._rows, casting="same_kind")
        self._norms = column_norms
        self._error = (len(array) + 8) * 2.0**-23  # of a float32 product of two unit vectors

    def ceiling(self, v: Array) -> Array:
        """A bound on each entry of Aᵀv."""
        size = norm(v) or 1.0
        return (self._rows @ (v / size).astype(np.float32) + self._error) * (size * self._norms)

    def highest(self, V: Array, columns: Indices) -> Array:
        """For each row v of V, a bound on the largest of 0 and aⱼᵀv over the given columns."""
        size = row_norms(V).max() or 1.0
        unit = (V / size).astype(np.float32).T
        if 2 * columns.size > len(self._rows):
            products = (self._rows @ unit)[columns]
        else:
            products = self._rows[columns] @ unit
        bounds = (products + self._error) * self._norms[columns, None]
        return size * bounds.max(axis=0, initial=0.0)
