"""What any `Factor` can do, whether it was made from the Gram matrix or from A."""

import math

from ndrt_cli.common.compiled import kernel
from ndrt_cli.common.threads import NOW, STOP
from ndrt_cli.solvers.linalg.vectors import Array
from ndrt_cli.solvers.search.state import Factor, Search
from ndrt_cli.solvers.search.vectors import copy, dot, fill, rotate, subtract

_CANCELLED = 1e-6  # an updated variance below this share of the old one is computed afresh


@kernel
def must_stop(s: Search) -> bool:
    return bool(s.shared[STOP] > 0 or s.shared[NOW] > s.deadline)


@kernel
def is_spent(s: Search) -> bool:
    return bool(s.work > s.budget or must_stop(s))


@kernel
def clear(fit: Factor, rest: Array, distance: float) -> None:
    inside = fit.inside
    for j in range(inside.size):
        inside[j] = False
    fit.size = 0
    copy(rest, fit.rest)
    fill(fit.distance, distance)


@kernel
def misfit(fit: Factor) -> float:
    """‖r‖² as 1 − ‖Qᵀy‖², which is blind below the rounding of the Gram matrix."""
    z = fit.z[: fit.size]
    return 1.0 - dot(z, z)


@kernel
def back_substitute(fit: Factor, v: Array) -> None:
    """v ← R⁻¹v."""
    for q in range(fit.size - 1, -1, -1):
        v[q] /= fit.L[q, q]
        subtract(v[:q], v[q], fit.L[q])


@kernel
def solve(fit: Factor) -> None:
    copy(fit.z[: fit.size], fit.target)
    back_substitute(fit, fit.target)


@kernel
def inverse_row(fit: Factor, i: int, row: Array) -> float:
    """Fill in row i of R⁻¹, and return its squared norm, which is entry i, i of (BᵀB)⁻¹."""
    for q in range(fit.size):
        row[q] = 0.0 if q < i else ((q == i) - dot(row[i:q], fit.L[q, i:q])) / fit.L[q, q]
    return dot(row[: fit.size], row)


@kernel
def measure_variances(fit: Factor) -> None:
    for q in range(fit.size):
        fit.variance[q] = inverse_row(fit, q, fit.spare)


@kernel
def drop(s: Search, fit: Factor, i: int) -> None:
    """Remove the member at position i. Givens rotations restore the triangle."""
    last, L, z = fit.size - 1, fit.L, fit.z
    fit.inside[fit.members[i]] = False
    for q in range(i, last):
        copy(L[q + 1, : q + 2], L[q])
        fit.members[q], fit.w[q] = fit.members[q + 1], fit.w[q + 1]
        fit.variance[q] = fit.variance[q + 1]
    for q in range(i, last):
        length = math.sqrt(L[q, q] ** 2 + L[q, q + 1] ** 2)
        cos, sin = L[q, q] / length, L[q, q + 1] / length
        for r in range(q, last):
            u, v = L[r, q], L[r, q + 1]
            L[r, q], L[r, q + 1] = cos * u + sin * v, cos * v - sin * u
        z[q], z[q + 1] = cos * z[q] + sin * z[q + 1], cos * z[q + 1] - sin * z[q]
        rotate(fit.Z[q], fit.Z[q + 1], cos, sin)
    freed, along, rest, distance = fit.Z[last], z[last], fit.rest, fit.distance
    for j in range(freed.size):
        rest[j] += along * freed[j]
        distance[j] += freed[j] ** 2
    fit.size = last
    s.work += (last - i + 2) * (freed.size + 100)


@kernel
def make_positive(s: Search, fit: Factor) -> None:
    """Move w to the least-squares weights, dropping each column that reaches zero on the way."""
    while True:
        solve(fit)
        step, blocking = 1.0, -1
        for q in range(fit.size):
            if not fit.target[q] > 0:
                reach = fit.w[q] / (fit.w[q] - fit.target[q]) if fit.w[q] > 0 else 0.0
                if blocking < 0 or reach < step:
                    step, blocking = reach, q
        if blocking < 0:
            copy(fit.target[: fit.size], fit.w)
            return
        for q in range(fit.size):
            fit.w[q] += step * (fit.target[q] - fit.w[q])
        drop(s, fit, blocking)


@kernel
def places_used(s: Search, fit: Factor) -> int:
    count = 0
    for q in range(fit.size):
        count += not s.kept[fit.members[q]]
    return count


@kernel
def eliminate(s: Search, fit: Factor, places: int, needless: float) -> None:
    """Drop the column that is missed least, while there are too many or it costs too much."""
    measure_variances(fit)
    while not must_stop(s):
        crowded, weakest, least = places_used(s, fit) > places, -1, math.inf
        for q in range(fit.size):
            j = fit.members[q]
            loss = fit.w[q] ** 2 / fit.variance[q] - s.cost[j]
            if loss < least and not (crowded and s.kept[j]):
                weakest, least = q, loss
        if weakest < 0 or not (crowded or least <= needless):
            return
        size, stale = fit.size, False
        pivot = inverse_row(fit, weakest, fit.spare)
        back_substitute(fit, fit.spare)
        for q in range(size):
            before = fit.variance[q]
            fit.variance[q] -= fit.spare[q] ** 2 / pivot
            stale |= q != weakest and fit.variance[q] < _CANCELLED * before
        drop(s, fit, weakest)
        make_positive(s, fit)
        if stale or fit.size < size - 1:
            measure_variances(fit)
