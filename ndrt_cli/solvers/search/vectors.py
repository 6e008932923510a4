"""Loops over whole vectors, which the compiler turns into SIMD instructions."""

from typing import Any

from numpy.typing import NDArray

from ndrt_cli.common.compiled import kernel
from ndrt_cli.solvers.linalg.vectors import Array
from ndrt_cli.solvers.search.state import Gram


@kernel
def dot(u: Array, v: Array) -> float:
    total = 0.0
    for i in range(u.size):
        total += u[i] * v[i]
    return total


@kernel
def copy(source: NDArray[Any], target: NDArray[Any]) -> None:
    for i in range(source.size):
        target[i] = source[i]


@kernel
def fill(target: Array, value: float) -> None:
    for i in range(target.size):
        target[i] = value


@kernel
def subtract(target: Array, factor: float, v: Array) -> None:
    for i in range(target.size):
        target[i] -= factor * v[i]


@kernel
def subtract_rows(target: Array, factors: Array, rows: Array) -> None:
    """target −= factors @ rows, four rows at a time."""
    last = factors.size - 1
    for q in range(0, factors.size, 4):
        second, third, fourth = min(q + 1, last), min(q + 2, last), min(q + 3, last)
        a, b = factors[q], factors[second] * (q + 1 <= last)
        c, d = factors[third] * (q + 2 <= last), factors[fourth] * (q + 3 <= last)
        s, t, u, v = rows[q], rows[second], rows[third], rows[fourth]
        for i in range(target.size):
            target[i] -= a * s[i] + b * t[i] + c * u[i] + d * v[i]


@kernel
def rotate(u: Array, v: Array, cosine: float, sine: float) -> None:
    for i in range(u.size):
        u[i], v[i] = cosine * u[i] + sine * v[i], cosine * v[i] - sine * u[i]


@kernel
def row_of(gram: Gram, j: int) -> int:
    """The slot that holds row j of AᵀA. A missing row takes the place of the oldest."""
    if gram.slot[j] < 0:
        slot, gram.oldest = gram.oldest, (gram.oldest + 1) % gram.owner.size
        if gram.owner[slot] >= 0:
            gram.slot[gram.owner[slot]] = -1
        gram.owner[slot], gram.slot[j] = j, slot
        for i in range(len(gram.columns)):
            gram.rows[slot, i] = dot(gram.columns[i], gram.columns[j])
    return int(gram.slot[j])
