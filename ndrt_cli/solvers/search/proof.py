"""Depth-first branch and bound.

A node has columns that are forced in and columns that are banned. Its bound is NNLS on all that
are not banned. Its first child forces one more column, and its second bans that column.
"""

import math

from ndrt_cli.common.compiled import inlined, kernel
from ndrt_cli.solvers.linalg.vectors import Indices
from ndrt_cli.solvers.search.bounds import NUDGE, Residual, certify, cutoff, measure
from ndrt_cli.solvers.search.exchanges import remember
from ndrt_cli.solvers.search.factor import (
    clear,
    is_spent,
    measure_variances,
    misfit,
    must_stop,
    places_used,
)
from ndrt_cli.solvers.search.gram_fits import load, nnls
from ndrt_cli.solvers.search.leaves import try_completions
from ndrt_cli.solvers.search.orthogonal import fit_exactly, offer
from ndrt_cli.solvers.search.state import Factor, Search

_REFRESH = 64  # nodes after which the factor is made anew, to shed rounding errors
_HOPELESS = 0.9  # once a misfit falls below this share of the cutoff, its NNLS is not finished
_WIDE = 500  # columns; up to here, the work of a node grows with about their square
_TOO_FINE = 3000  # times the Gram matrix's rounding: a smaller margin needs a fit on A itself


@kernel
def restart(s: Search, support: Indices) -> None:
    """A fresh factor on these columns, with Aᵀy raised as `bounds` explains."""
    clear(s.fit, s.b, 1 + s.gram.error)
    for j in range(s.b.size):
        s.fit.rest[j] += NUDGE * s.gram.error
    load(s, support)


@kernel
def bound_on_A(s: Search) -> float:
    """NNLS on all allowed columns of A itself, begun from the Gram matrix's answer."""
    count = 0
    for j in range(s.allowed.size):
        s.scratch.among[count] = j
        count += s.allowed[j]
    return fit_exactly(s, s.fit.members[: s.fit.size], s.scratch.among[:count]) ** 2


@inlined
def prove(s: Search, floor: float) -> float:
    """Search all supports, whose misfits are at least `floor`. Return a better such bound."""
    fit, forced, bounds, root = s.fit, s.scratch.forced, s.scratch.bounds, 0
    for j in range(s.kept.size):
        forced[root] = j
        root += s.kept[j] & s.allowed[j]
    full, depth, nodes, s.doubt = root + s.places, root, 0, math.inf
    bounds[root], is_new, near = floor, True, Residual(0.0, 0.0, 1.0)
    while s.steps < s.plan.most_steps and not is_spent(s):
        if is_new:  # forcing a column changes no bound
            s.steps, nodes = s.steps + 1, nodes + 1
            if nodes % _REFRESH == 0:
                restart(s, s.scratch.before[: remember(fit, s.scratch.before)])
            nnls(s, _HOPELESS * cutoff(s) * (depth > root))
            near = measure(s, fit, fit.w, s.scratch.near)
            bounds[depth] = max(bounds[depth], certify(s, near, s.scratch.near))
        j = -1
        if bounds[depth] < cutoff(s) and full - depth <= 2:
            if not try_completions(s, forced[:full], depth, near):
                break
        elif bounds[depth] < cutoff(s):
            if is_new:
                measure_variances(fit)
            j = _branch(fit, forced[:depth])
            is_close = misfit(fit) > cutoff(s) - _TOO_FINE * s.gram.error
            if j < 0 or (is_new and (is_close or places_used(s, fit) <= s.places)):
                bounds[depth] = max(bounds[depth], bound_on_A(s))
                measure_variances(s.qr)
                j = _branch(s.qr, forced[:depth])
                offer(s)
                if j < 0:
                    s.doubt = min(s.doubt, math.sqrt(bounds[depth]))
        is_new = j < 0 or bounds[depth] >= cutoff(s)
        if not is_new:
            forced[depth], bounds[depth + 1], depth = j, bounds[depth], depth + 1
        elif depth > root:
            _lift_bans(s, depth)
            depth -= 1
            s.allowed[forced[depth]], s.scratch.banned_at[forced[depth]] = False, depth
        else:
            bounds[root] = math.inf
            break
    s.unfinished = bounds[root] < math.inf
    _lift_bans(s, root)
    return max(floor, min(bounds[root], cutoff(s), s.doubt**2))


@inlined
def looks_affordable(s: Search) -> bool:
    """Ban column after column until the bound prunes.

    If that takes b bans and f columns must be forced before the leaves, the tree has about
    C(b + f, f) nodes.
    """
    fit, to_force = s.fit, max(s.places - 2, 0)
    most, nodes, bans = s.plan.proof_work / (6 * s.b.size * min(s.b.size, _WIDE)), 1.0, 0
    while to_force and nodes <= most and not must_stop(s):
        nnls(s, _HOPELESS * cutoff(s))
        measure_variances(fit)
        j = _branch(fit, s.scratch.forced[:0])
        if j < 0 or misfit(fit) >= cutoff(s):
            break
        s.allowed[j], s.scratch.banned_at[j], bans = False, 0, bans + 1
        nodes *= (bans + to_force) / bans
    _lift_bans(s, 0)
    return bool(nodes <= most or not to_force)


@kernel
def _lift_bans(s: Search, depth: int) -> None:
    for j in range(s.allowed.size):
        if s.scratch.banned_at[j] >= depth:
            s.allowed[j], s.scratch.banned_at[j] = True, -1


@kernel
def _branch(fit: Factor, forced: Indices) -> int:
    """The member that is not yet forced and would be missed most, or -1."""
    best, most = -1, 0.0
    for q in range(fit.size):
        merit = fit.w[q] ** 2 / fit.variance[q]
        for j in forced:
            merit = 0.0 if j == fit.members[q] else merit
        if merit > most:
            best, most = fit.members[q], merit
    return best
