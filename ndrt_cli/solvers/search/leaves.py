"""Try every way to fill the last two places.

The factor here is that of the Gram matrix less a multiple of I that exceeds all its rounding. So it
underrates the misfit of every x, however large. A support that it cannot rule out, or cannot
factor, is fitted on A itself.
"""

from ndrt_cli.common.compiled import inlined, kernel
from ndrt_cli.solvers.linalg.vectors import Indices
from ndrt_cli.solvers.search.bounds import Residual, blend, cutoff, measure
from ndrt_cli.solvers.search.factor import clear, inverse_row, is_spent, misfit, solve
from ndrt_cli.solvers.search.gram_fits import add, border
from ndrt_cli.solvers.search.orthogonal import fit_exactly, offer
from ndrt_cli.solvers.search.state import Search
from ndrt_cli.solvers.search.vectors import copy, dot, row_of, subtract_rows


@inlined
def try_completions(s: Search, chosen: Indices, count: int, near: Residual) -> bool:
    """`chosen` starts with `count` columns, and has up to two more places. False if cut short."""
    base, scratch, shift = s.base, s.scratch, (chosen.size + 2) * s.gram.error
    clear(base, s.b, 1 - shift)
    for j in range(s.b.size):
        scratch.done[j] = not s.allowed[j]
    for j in chosen[:count]:
        scratch.done[j] = True
        if base.distance[j] > shift:
            add(s, base, j, -shift)
    _judge(s, chosen[:count], shift)
    if count == chosen.size:
        return True
    size = base.size
    copy(base.rest, scratch.saved_rest)
    copy(base.distance, scratch.saved_distance)
    for i in scratch.firsts[: _list_firsts(s, chosen[:count], near)]:
        if is_spent(s):
            return False
        chosen[count], scratch.done[i] = i, True
        if count + 2 == chosen.size and size == count and _no_partner(s, i, shift):
            continue
        if base.distance[i] > shift:
            add(s, base, i, -shift)
        _judge(s, chosen[: count + 1], shift)
        for j in range(s.b.size * (count + 2 == chosen.size)):
            if not (scratch.done[j] or _is_hopeless(s, j, chosen.size, shift)):
                chosen[-1], before = j, base.size
                if before == count + 1 and base.distance[j] > shift:
                    border(base, j)
                _judge(s, chosen, shift)
                base.size = before
        base.size, base.inside[i] = size, False
        copy(scratch.saved_rest, base.rest)
        copy(scratch.saved_distance, base.distance)
    return True


@kernel
def _list_firsts(s: Search, forced: Indices, near: Residual) -> int:
    """List a few columns of which every better fit has one, and return their number.

    The residual of the node's NNLS falls just short of a proof. Turned a little toward that of the
    forced columns, it is one, for all columns but the few whose product with it becomes positive.
    """
    base, scratch = s.base, s.scratch
    solve(base)
    far, across = measure(s, base, base.target, scratch.far), near.along_y
    for q in range(base.size):
        across -= base.target[q] * scratch.near[base.members[q]]
    share, size = blend(s, near, far, across, cutoff(s))
    limit = -s.gram.error * size
    for j in range(s.b.size):
        scratch.far[j] = (1 - share) * scratch.near[j] + share * scratch.far[j]
    shows_nothing, count = False, 0
    for j in forced:
        shows_nothing |= not scratch.far[j] < limit
    for j in range(s.b.size):
        if not scratch.done[j] and (shows_nothing or not scratch.far[j] < limit):
            scratch.firsts[count] = j
            count += 1
    return count


@kernel
def _no_partner(s: Search, i: int, shift: float) -> bool:
    """Whether, once column i is added, all columns are hopeless. They mostly are, so this asks in
    one pass and leaves the factor as it is."""
    base, done, overlaps = s.base, s.scratch.done, s.scratch.far
    rest, distance, pivot = base.rest, base.distance, base.distance[i]
    weight = rest[i] / pivot
    needed = misfit(base) - weight * rest[i] - shift - cutoff(s)
    if not (pivot > shift and needed > 0):
        return False
    for q in range(base.size):
        base.spare[q] = base.Z[q, i]
    copy(s.gram.rows[row_of(s.gram, i)], overlaps)
    subtract_rows(overlaps, base.spare[: base.size], base.Z)
    hopeful, inverse = 0, 1 / pivot
    for j in range(done.size):
        c, left = rest[j] - weight * overlaps[j], distance[j] - inverse * overlaps[j] ** 2
        hopeful += (done[j] == 0) & ((left <= shift) | (c * abs(c) > needed * left))
    s.work += (base.size // 2 + 3) * (done.size + 100)
    return hopeful == 0


@kernel
def _is_hopeless(s: Search, j: int, full: int, shift: float) -> bool:
    """Whether column j, in the last place, gains too little with a positive weight."""
    c, distance = s.base.rest[j], s.base.distance[j]
    is_sound = s.base.size == full - 1 and distance > shift
    return bool(is_sound and c * abs(c) <= (misfit(s.base) - shift - cutoff(s)) * distance)


@kernel
def _judge(s: Search, support: Indices, shift: float) -> None:
    """Fit this support on A, unless it fits too poorly or needs a clearly negative weight.

    In the second case its best fit has fewer columns, and is met in another branch. Only a kept
    column may stay without weight.
    """
    base = s.base
    if base.size == support.size:
        short = cutoff(s) - (misfit(base) - shift)
        if short <= 0:
            return
        solve(base)
        w = base.target[: support.size]
        s.work += 50 * support.size**2
        doubt = 8 * shift * (1 + dot(w, w))
        for q, j in enumerate(support):
            loss = w[q] ** 2 / inverse_row(base, q, base.spare) if w[q] < 0 else 0.0
            if loss > (short if s.kept[j] else doubt):
                return
    s.doubt = min(s.doubt, fit_exactly(s, support, support))
    offer(s)
