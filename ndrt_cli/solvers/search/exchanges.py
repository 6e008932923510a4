"""A local search that adds, drops and exchanges single columns."""

import math

from ndrt_cli.common.compiled import inlined, kernel
from ndrt_cli.solvers.linalg.vectors import Indices
from ndrt_cli.solvers.search.factor import (
    drop,
    eliminate,
    inverse_row,
    is_spent,
    make_positive,
    measure_variances,
    misfit,
    must_stop,
    places_used,
)
from ndrt_cli.solvers.search.gram_fits import add, best_addition, drop_banned, load
from ndrt_cli.solvers.search.state import Factor, Search
from ndrt_cli.solvers.search.vectors import dot, fill, subtract_rows

_PROGRESS = 1e-9  # the least share of the score that counts as a gain
BLIND = 30  # times the Gram matrix's rounding: a smaller change of the misfit cannot be seen


@kernel
def score(s: Search) -> float:
    fit = s.fit
    total = misfit(fit)
    for q in range(fit.size):
        total += s.cost[fit.members[q]]
    return total


@kernel
def remember(fit: Factor, support: Indices) -> int:
    for q in range(fit.size):
        support[q] = fit.members[q]
    return int(fit.size)


@kernel
def improve(s: Search) -> None:
    """Fill the free places, then make the best exchange until none helps."""
    fit, places, before = s.fit, s.places, s.scratch.before
    while misfit(fit) > BLIND * s.gram.error and not must_stop(s):
        size, current = remember(fit, before), score(s)
        least_gain = _PROGRESS * current + s.gram.error
        j = best_addition(s, s.allowed if places_used(s, fit) < places else s.kept)
        if j < 0 or fit.rest[j] ** 2 < least_gain * fit.distance[j]:
            if s.has_costs:
                eliminate(s, fit, places, 0.0)
                if fit.size < size:
                    continue
            if is_spent(s):
                return
            i, j = _best_exchange(s, least_gain)
            if i < 0:
                return
            drop(s, fit, i)
        add(s, fit, j, s.gram.error)
        make_positive(s, fit)
        if not score(s) < current - least_gain / 2:
            load(s, before[:size])
            return


@inlined
def escape(s: Search) -> None:
    """Ban one column, or two. Settle without them, then with them allowed, and keep any gain."""
    fit, home = s.fit, s.scratch.home
    size, least = remember(fit, home), score(s)
    gap, first = 0, 0  # the banned positions are `first` and `first + gap`
    while gap < size and misfit(fit) > BLIND * s.gram.error and not is_spent(s):
        one, other = home[first], home[first + gap]
        gap, first = (gap, first + 1) if first + gap + 1 < size else (gap + 1, 0)
        for allowed in (False, True):
            s.allowed[one] = s.allowed[other] = allowed
            drop_banned(s)
            improve(s)
        if score(s) < least * (1 - _PROGRESS) - BLIND * s.gram.error:
            size, least, gap, first = remember(fit, home), score(s), 0, 0
        else:
            load(s, home[:size])


@inlined
def _best_exchange(s: Search, least_gain: float) -> tuple[int, int]:
    """The position that should leave and the column that should enter, with positive weights."""
    fit, leaving = s.fit, s.scratch.leaving[: _price_weakest(s)]
    best_i, best_j, most = -1, -1, least_gain
    for row, i in enumerate(leaving):
        if s.kept[fit.members[i]] and places_used(s, fit) >= s.places:
            continue
        shared, w, precision = s.scratch.coefficients[row], fit.w[i], 1 / fit.variance[i]
        loss = w * w * precision - s.cost[fit.members[i]]
        for j in range(shared.size):
            c = fit.rest[j] + w * shared[j] * precision  # as they are once i has left
            distance = max(fit.distance[j], s.gram.error) + shared[j] ** 2 * precision
            if c * abs(c) > (most + loss + s.cost[j]) * distance and c > 0:  # noqa: SIM102
                if s.allowed[j] and not fit.inside[j]:  # noqa: SIM102
                    if _stays_positive(s, leaving, row, j, c / distance):
                        best_i, best_j, most = i, j, c * c / distance - loss - s.cost[j]
    return best_i, best_j


@kernel
def _price_weakest(s: Search) -> int:
    """List the members that are missed least, with their rows of R⁻¹ and of (BᵀB)⁻¹BᵀA."""
    fit, p = s.fit, s.fit.size
    measure_variances(fit)
    for q in range(p):
        fit.target[q] = fit.w[q] ** 2 / fit.variance[q]
    count = min(p, len(s.scratch.coefficients))
    for row in range(count):
        i = 0
        for q in range(p):
            i = q if fit.target[q] < fit.target[i] else i
        s.scratch.leaving[row], fit.target[i] = i, math.inf
        inverse_row(fit, i, s.scratch.inverse[row])
        for q in range(i, p):
            fit.spare[q] = -s.scratch.inverse[row, q]
        fill(s.scratch.coefficients[row], 0.0)
        subtract_rows(s.scratch.coefficients[row], fit.spare[i:p], fit.Z[i:])
    s.work += count * (p // 4 + 6) * (fit.rest.size + 50) + p**3 // 6
    return count


@kernel
def _stays_positive(s: Search, leaving: Indices, row: int, j: int, weight: float) -> bool:
    """Whether the weak members keep positive weights when j replaces `leaving[row]`."""
    fit, i, T = s.fit, leaving[row], s.scratch.coefficients
    release = (fit.w[i] - T[row, j] * weight) / fit.variance[i]
    for other, q in enumerate(leaving):
        covariance = dot(s.scratch.inverse[row, : fit.size], s.scratch.inverse[other])
        if other != row and fit.w[q] - covariance * release - T[other, j] * weight <= 0:
            return False
    return True
