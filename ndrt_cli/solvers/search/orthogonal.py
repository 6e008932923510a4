"""Fits on A itself, by Gram–Schmidt. They judge what the Gram matrix proposes, or cannot tell."""

import math

from ndrt_cli.common.compiled import kernel
from ndrt_cli.solvers.linalg.vectors import Array, Indices
from ndrt_cli.solvers.search.factor import clear, eliminate, make_positive, must_stop, places_used
from ndrt_cli.solvers.search.state import Factor, Search
from ndrt_cli.solvers.search.vectors import copy, dot, fill, subtract, subtract_rows

ROUNDING = 2e-15  # of a residual norm, for each unit of weight
_DEPENDENT = 4e-15  # the sine below which a column lies in the span of others
_CLEARLY_UPHILL = 1e-7  # a cosine with the residual that no rounding explains
_DUST = 0.01  # a column that adds less than this share of the tolerance is a rounding error


@kernel
def _project_out(qr: Factor, v: Array, along: Array) -> float:
    """Remove from v its parts along Q, which are added to `along`. Return what is left of ‖v‖."""
    p = qr.size
    for q in range(p):
        qr.spare[q] = dot(qr.Z[q], v)
        along[q] += qr.spare[q]
    subtract_rows(v, qr.spare[:p], qr.Z)
    return math.sqrt(dot(v, v))


@kernel
def _append(s: Search, j: int, least_gain: float) -> bool:
    """Add column j, unless it adds no direction, or y has too little along that."""
    qr, p = s.qr, s.qr.size
    if p == len(qr.L) or qr.inside[j]:
        return False
    q, along = qr.Z[p], qr.L[p]
    copy(s.gram.columns[j], q)
    fill(along[:p], 0.0)
    height = _project_out(qr, q, along)
    if height < 0.5:  # cancellation has cost orthogonality; once more restores it
        height = _project_out(qr, q, along)
    s.work += (2 * p + 4) * (q.size + 50)
    if not height > _DEPENDENT:
        return False
    for i in range(q.size):
        q[i] /= height
    gain = dot(q, qr.rest)
    if not gain > least_gain:
        return False
    subtract(qr.rest, gain, q)
    along[p], qr.z[p], qr.w[p], qr.members[p] = height, gain, 0.0, j
    qr.size, qr.inside[j] = p + 1, True
    return True


@kernel
def fit_exactly(s: Search, start: Indices, among: Indices) -> float:
    """NNLS on the columns `among`, from `start`. Return a bound below its residual norm."""
    qr, slopes = s.qr, s.scratch.slopes
    clear(qr, s.y, 0.0)
    for j in start:
        if not must_stop(s):
            _append(s, j, -math.inf)
    for _ in range(10 * len(qr.L)):  # a guard against cycling on rounding errors
        make_positive(s, qr)
        residual = _project_out(qr, qr.rest, qr.z)
        if residual <= max(_DUST * s.tol, ROUNDING) or must_stop(s):
            break
        for i, j in enumerate(among):
            slopes[i] = -math.inf if qr.inside[j] else dot(s.gram.columns[j], qr.rest)
        s.work += among.size * (qr.rest.size + 50) // 2
        while True:  # a slope near zero may hide a nearly dependent column, so it is tried too
            best, steepest = -1, -_CLEARLY_UPHILL * residual
            for i in range(among.size):
                if slopes[i] > steepest:
                    best, steepest = i, slopes[i]
            if must_stop(s) or (best >= 0 and qr.size == len(qr.L)):
                return 0.0
            if best < 0:
                return max(residual - ROUNDING * (1 + _total(qr)), 0.0)
            slopes[best] = -math.inf
            if _append(s, among[best], max(ROUNDING, 1e-8 * residual)):
                break
    make_positive(s, qr)
    return 0.0


@kernel
def offer(s: Search) -> None:
    """Cut this fit to the allowed size, and keep it if it is the best so far."""
    qr = s.qr
    eliminate(s, qr, s.places, (_DUST * min(s.tol, 1e-10)) ** 2)
    size, r = qr.size, qr.distance
    copy(s.y, r)
    score = 0.0
    for q in range(size):
        subtract(r, qr.w[q], s.gram.columns[qr.members[q]])
        score += s.cost[qr.members[q]]
    squares = dot(r, r)
    if score + squares < s.score * (1 - 1e-12) and places_used(s, qr) <= s.places:
        s.size, s.residual, s.score = size, math.sqrt(squares), score + squares
        s.steps += 1
        for q in range(size):
            s.support[q], s.weights[q] = qr.members[q], qr.w[q]


@kernel
def _total(qr: Factor) -> float:
    total = 0.0
    for q in range(qr.size):
        total += qr.w[q]
    return total
