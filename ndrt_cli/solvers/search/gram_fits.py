"""Fits from the Gram matrix: a Cholesky factor that also knows what each column would gain."""

import math

from ndrt_cli.common.compiled import kernel
from ndrt_cli.solvers.linalg.vectors import Indices, Mask
from ndrt_cli.solvers.search.factor import drop, make_positive, misfit, must_stop
from ndrt_cli.solvers.search.state import Factor, Search
from ndrt_cli.solvers.search.vectors import copy, row_of, subtract_rows


@kernel
def border(fit: Factor, j: int) -> None:
    """Add column j to the triangle alone. Its distance must be positive."""
    p = fit.size
    for q in range(p):
        fit.L[p, q] = fit.Z[q, j]
    fit.L[p, p] = math.sqrt(fit.distance[j])
    fit.z[p], fit.w[p], fit.members[p] = fit.rest[j] / fit.L[p, p], 0.0, j
    fit.size = p + 1


@kernel
def add(s: Search, fit: Factor, j: int, ridge: float) -> None:
    """Add column j to a factor of AᵀA + ridge·I. A positive ridge keeps every pivot alive."""
    p = fit.size
    fit.distance[j] = max(fit.distance[j], ridge)
    border(fit, j)
    row, along, scale = fit.Z[p], fit.z[p], 1 / fit.L[p, p]
    copy(s.gram.rows[row_of(s.gram, j)], row)
    subtract_rows(row, fit.L[p, :p], fit.Z)
    row[j] = fit.distance[j]
    rest, distance = fit.rest, fit.distance
    for i in range(row.size):
        row[i] *= scale
        rest[i] -= along * row[i]
        distance[i] -= row[i] ** 2
    fit.inside[j] = True
    s.work += (p // 2 + 6) * (row.size + 100)


@kernel
def best_addition(s: Search, among: Mask) -> int:
    """The allowed column that gains most beyond its cost with a positive weight, or -1."""
    fit, best, most = s.fit, -1, 0.0
    for j in range(fit.rest.size if fit.size < len(fit.L) else 0):
        c, distance = fit.rest[j], max(fit.distance[j], s.gram.error)
        if c * abs(c) > (most + s.cost[j]) * distance and c > 4 * s.gram.error:  # noqa: SIM102
            if among[j] and s.allowed[j] and not fit.inside[j]:
                best, most = j, c * c / distance - s.cost[j]
    return best


@kernel
def drop_banned(s: Search) -> None:
    for q in range(s.fit.size - 1, -1, -1):
        if not s.allowed[s.fit.members[q]]:
            drop(s, s.fit, q)
    make_positive(s, s.fit)


@kernel
def nnls(s: Search, enough: float) -> None:
    """Lawson and Hanson's method on all allowed columns, until the misfit is `enough`.

    The column that enters is the one that gains most, which on coherent dictionaries takes far
    fewer steps than the one with the steepest descent.
    """
    fit = s.fit
    drop_banned(s)
    for _ in range(10 * len(fit.L)):  # a guard against cycling on rounding errors
        if misfit(fit) <= enough or must_stop(s):
            return
        j = best_addition(s, s.allowed)
        if j < 0:
            return
        add(s, fit, j, s.gram.error)
        make_positive(s, fit)


@kernel
def load(s: Search, support: Indices) -> None:
    """Change over to a positive fit on these columns, keeping those that are already there."""
    fit = s.fit
    for q in range(fit.size - 1, -1, -1):
        wanted = False
        for j in support:
            wanted |= j == fit.members[q]
        if not wanted:
            drop(s, fit, q)
    for j in support:
        if not fit.inside[j] and fit.size < len(fit.L) and not must_stop(s):
            add(s, fit, j, s.gram.error)
    make_positive(s, fit)
