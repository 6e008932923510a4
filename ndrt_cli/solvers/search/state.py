"""What the kernels work on. y and every column have unit norm, or are zero."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ndrt_cli.solvers.linalg.vectors import Array, Indices, Mask
from ndrt_cli.solvers.plan import Plan

_MOST_LEAVING = 16  # columns whose exchanges are priced in one move: the weakest


def aligned(rows: int, length: int) -> Array:
    """An empty table that starts on a cache line."""
    room = np.empty(rows * length + 8)
    start = -room.ctypes.data % 64 // 8
    return room[start : start + rows * length].reshape(rows, length)


@dataclass
class Gram:
    """AᵀA, whole or as the rows that were last asked for."""

    columns: Array  # of A, as rows
    rows: Array
    slot: Indices  # where each column's row is, or -1
    owner: Indices  # whose row each slot holds, or -1
    error: float  # a bound on the rounding of any entry
    oldest: int = 0


@dataclass
class Factor:
    """A least-squares fit on the columns B = QR, which gains and loses one column at a time.

    Made from the Gram matrix, Z is QᵀA and `rest` is Aᵀr. Made from A itself, they are Qᵀ and r.
    """

    size: int
    members: Indices
    inside: Mask  # for each column of A
    L: Array  # Rᵀ
    Z: Array
    rest: Array
    distance: Array  # each column's squared distance from the span of B
    z: Array  # Qᵀy
    w: Array  # the weights, kept nonnegative
    target: Array  # the least-squares weights
    variance: Array  # the diagonal of (BᵀB)⁻¹
    spare: Array

    @classmethod
    def empty(cls, capacity: int, length: int, n: int) -> "Factor":
        L, Z = np.empty((capacity, capacity)), aligned(capacity + 2, length)
        vectors = (*Z[capacity:], *np.zeros((5, capacity)))
        return cls(0, np.zeros(capacity, np.intp), np.zeros(n, bool), L, Z[:capacity], *vectors)


@dataclass
class Scratch:
    """Room for the kernels, which allocate nothing."""

    before: Indices  # supports to come back to
    home: Indices
    relaxed: Indices
    leaving: Indices
    among: Indices
    forced: Indices
    banned_at: Indices  # the depth of each column's ban, or -1
    firsts: Indices
    done: Indices
    bounds: Array  # at each depth
    near: Array  # Aᵀv, for the residual of a node
    far: Array  # and for that of its forced columns
    slopes: Array
    saved_rest: Array
    saved_distance: Array
    inverse: Array  # rows of R⁻¹
    coefficients: Array  # rows of (BᵀB)⁻¹BᵀA

    @classmethod
    def empty(cls, capacity: int, n: int) -> "Scratch":
        leaving = min(_MOST_LEAVING, capacity)
        tables = np.empty((leaving, capacity)), aligned(leaving, n)
        arrays: list[Any] = [*np.full((9, n), -1), *aligned(6, n), *tables]
        return cls(*arrays)


@dataclass
class Search:
    """One thread's state, which serves one signal after another."""

    gram: Gram
    fit: Factor  # from the Gram matrix
    base: Factor  # the same, for the forced columns of a proof
    qr: Factor  # from A
    scratch: Scratch
    plan: Plan
    shared: Array  # with other threads: a flag to stop, and the time
    allowed: Mask
    kept: Mask  # columns that need no place
    cost: Array  # of using each column, added to the misfit
    has_costs: bool
    places: int
    tol: float
    y: Array
    b: Array  # Aᵀy
    support: Indices  # of the best fit so far
    weights: Array
    size: int = 0
    residual: float = 0.0
    score: float = 0.0
    doubt: float = 0.0  # the least residual norm that a support which was tried may have
    unfinished: bool = False  # a proof ran out of steps, work or time
    steps: int = 0
    work: int = 0
    budget: float = 0.0
    deadline: float = 0.0
