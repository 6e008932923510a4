"""The answers for many signals, with x kept sparse."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ndrt_cli.solvers.linalg.vectors import Array, Indices, Mask, scatter
from ndrt_cli.solvers.result import StopReason

GAP = 1e-6  # a fit counts as the best if none is better by this share of its residual norm

Objects = NDArray[np.object_]


@dataclass
class Answers:
    """Every field has one row a signal."""

    supports: Indices  # ended by -1, and in no order
    values: Array
    size: Array  # ‖y‖
    residual: Array
    bound: Array
    iterations: Indices
    reason: Objects
    method: Objects
    k: Indices
    intercept: Array
    deviance: Array  # NaN under least squares
    neighbours: Array  # where k was chosen: the residual, or the deviance, at k − 1 and k + 1
    posterior: Objects

    @classmethod
    def blank(cls, count: int, **known: Any) -> "Answers":
        """Answers of x = 0 without data, but for the fields that are `known`."""
        zeros = {name: np.zeros(count) for name in ("size", "residual", "bound", "intercept")}
        answers = cls(
            supports=known.pop("supports", np.empty((count, 0), np.intp)),
            values=known.pop("values", np.empty((count, 0))),
            iterations=np.zeros(count, np.intp),
            reason=np.empty(count, object),
            method=np.empty(count, object),
            k=np.zeros(count, np.intp),
            deviance=np.full(count, np.nan),
            neighbours=np.full((count, 2), np.nan),
            posterior=np.empty(count, object),
            **zeros,
        )
        for name, value in ({"reason": StopReason.NO_DATA, "method": ""} | known).items():
            getattr(answers, name)[:] = value
        return answers

    @classmethod
    def of(cls, x: Array, **known: Any) -> "Answers":
        """For one signal."""
        support = np.flatnonzero(x)
        return cls.blank(1, supports=support[None], values=x[support][None], **known)

    def __len__(self) -> int:
        return len(self.size)

    def __getitem__(self, rows: Any) -> "Answers":
        return Answers(*(getattr(self, field.name)[rows] for field in fields(self)))

    def __setitem__(self, rows: Any, other: "Answers") -> None:
        width = int(other.counts.max(initial=0))
        if (lack := width - self.supports.shape[1]) > 0:
            self.supports = np.hstack([self.supports, np.full((len(self), lack), -1)])
            self.values = np.hstack([self.values, np.zeros((len(self), lack))])
        self.supports[rows], self.values[rows] = -1, 0.0
        self.supports[rows, :width] = other.supports[:, :width]
        self.values[rows, :width] = other.values[:, :width]
        for field in fields(self)[2:]:
            getattr(self, field.name)[rows] = getattr(other, field.name)

    @property
    def counts(self) -> Indices:
        return np.count_nonzero(self.supports >= 0, axis=1)

    def support(self, j: int) -> Indices:
        return self.supports[j][self.supports[j] >= 0]

    def x(self, j: int, n: int) -> Array:
        support = self.support(j)
        return scatter(self.values[j, : support.size], support, n)

    def as_sparse(self, n: int) -> Any:
        """x as an n × p CSC array."""
        used, starts = self.supports >= 0, np.append(0, np.cumsum(self.counts))
        x = sparse.csc_array((self.values[used], self.supports[used], starts), (n, len(self)))
        x.eliminate_zeros()
        x.sort_indices()
        return x

    def is_explained(self, tol: float) -> Mask:
        return self.residual <= tol * self.size

    def is_optimal(self, tol: float) -> Mask:
        is_tight = self.residual - self.bound <= np.maximum(GAP * self.residual, tol * self.size)
        return is_tight & (self.reason != StopReason.NO_DATA)
