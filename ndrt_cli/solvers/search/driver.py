"""The search for one signal from start to end, and the loop over many."""

import math
from typing import Any

from ndrt_cli.common.compiled import Entry, inlined, kernel
from ndrt_cli.common.references import referrer
from ndrt_cli.common.threads import NOW, STOP
from ndrt_cli.solvers.linalg.vectors import Array, Indices
from ndrt_cli.solvers.search.bounds import certify, cutoff, measure
from ndrt_cli.solvers.search.exchanges import BLIND, escape, improve, remember, score
from ndrt_cli.solvers.search.factor import clear, eliminate, misfit, must_stop, places_used
from ndrt_cli.solvers.search.gram_fits import load, nnls
from ndrt_cli.solvers.search.orthogonal import fit_exactly, offer
from ndrt_cli.solvers.search.proof import bound_on_A, looks_affordable, prove, restart
from ndrt_cli.solvers.search.state import Search
from ndrt_cli.solvers.search.vectors import copy, dot

_INVISIBLE = 1e4  # times the Gram matrix's rounding: a smaller misfit is left to fits on A

_as_search = referrer(Search)


@kernel
def _goes_on(s: Search, floor: float) -> bool:
    is_open = s.residual > max(s.tol, 1e-15) and (floor < cutoff(s) or s.has_costs)
    return is_open and s.steps < s.plan.most_steps and not must_stop(s)


@inlined
def _descend(s: Search, start: Indices, escapes: bool) -> None:
    """Go downhill from these columns, and offer the end for the best fit."""
    s.budget = s.work + s.plan.local_work
    clear(s.fit, s.b, 1 + s.gram.error)
    load(s, start)
    eliminate(s, s.fit, s.places, 0.0)
    improve(s)
    if escapes:
        escape(s)
    if score(s) < s.score + BLIND * s.gram.error:
        members = s.fit.members[: s.fit.size]
        fit_exactly(s, members, members)
        offer(s)


@inlined
def _relax(s: Search) -> tuple[int, float]:
    """NNLS on all columns. Note its support, and return that one's size and the bound."""
    fit, relaxed = s.fit, s.scratch.relaxed
    restart(s, relaxed[:0])
    nnls(s, 0.0)
    floor = certify(s, measure(s, fit, fit.w, s.scratch.near), s.scratch.near)
    is_fine = misfit(fit) < _INVISIBLE * s.gram.error
    if is_fine:
        eliminate(s, fit, fit.size, BLIND * s.gram.error)
    size = remember(fit, relaxed)
    if places_used(s, fit) <= s.places or (is_fine and size < s.y.size):
        floor, size = max(floor, bound_on_A(s)), remember(s.qr, relaxed)
        offer(s)
    return size, floor


def _search_all(state: Any, Y: Array, supports: Indices, weights: Array, outcomes: Array) -> None:
    """Each row of `supports` holds a start, ended by -1, and receives the answer.

    A row of `outcomes` receives the residual norm, a bound below it, the steps, and 2 if the time
    ran out or 1 if a proof is unfinished. A proof comes before the escapes, and may spare them.
    """
    s = _as_search(state)
    plan = s.plan
    for i in range(len(Y)):
        if s.shared[STOP]:
            return
        start = _begin(s, Y[i], supports[i])
        size, floor = _relax(s) if plan.relax and _goes_on(s, 0.0) else (0, 0.0)
        relaxed, may_prove, judged = s.scratch.relaxed[:size], plan.proof_work > 0, math.inf
        for thorough in (False, True):
            origins = (
                (relaxed, plan.relax),
                (supports[i, :start], start > 0),
                (relaxed[:0], plan.greedy and thorough),
            )
            for origin, wanted in origins:
                if wanted and _goes_on(s, floor):
                    _descend(s, origin, thorough)
            if may_prove and _goes_on(s, floor) and s.residual < judged:
                judged, s.budget = s.residual, s.work + plan.proof_work
                restart(s, relaxed)
                if not plan.give_up or looks_affordable(s):
                    floor, may_prove = prove(s, floor), False
        for q in range(supports.shape[1]):
            supports[i, q] = s.support[q] if q < s.size else -1
            weights[i, q] = s.weights[q] if q < s.size else 0.0
        outcomes[i, 0], outcomes[i, 1] = s.residual, min(math.sqrt(floor), s.residual)
        outcomes[i, 2], outcomes[i, 3] = s.steps, 2 if must_stop(s) else s.unfinished


@inlined
def _begin(s: Search, y: Array, start: Indices) -> int:
    """Take up a signal, with the fit on `start` as the best so far. Return that one's length."""
    copy(y, s.y)
    for j in range(s.b.size):
        s.b[j] = dot(s.gram.columns[j], s.y)
    s.size, s.work, s.deadline = 0, 0, s.shared[NOW] + s.plan.seconds
    s.residual = s.score = 1.0 if dot(y, y) else 0.0
    count = 0
    while count < start.size and start[count] >= 0:
        count += 1
    if count:
        fit_exactly(s, start[:count], start[:count])
        offer(s)
    s.steps, s.unfinished = 0, False
    return count


search_all = Entry(_search_all, "the search")
