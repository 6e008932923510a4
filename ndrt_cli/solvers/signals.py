"""Solve for many signals with one A, by any algorithm."""

import math
import time
from dataclasses import replace
from functools import partial

import numpy as np

from ndrt_cli.common.batch import ALONE, Crew, map_items
from ndrt_cli.common.limits import memory_limit
from ndrt_cli.solvers import auto
from ndrt_cli.solvers.answers import Answers
from ndrt_cli.solvers.linalg.implicit import OperatorMatrix
from ndrt_cli.solvers.linalg.matrix import Matrix
from ndrt_cli.solvers.linalg.vectors import Array, Indices, largest, norm
from ndrt_cli.solvers.loop import Outcome
from ndrt_cli.solvers.method import AUTO, DEFAULT_TOL, EXACT, SEARCHES, SWAP, Method
from ndrt_cli.solvers.problem import Problem
from ndrt_cli.solvers.registry import solve
from ndrt_cli.solvers.result import StopReason
from ndrt_cli.solvers.searching import plan_for, search

_DUST = 0.01  # an entry that adds less to Ax than this share of the tolerance is a rounding error
_COMPILED_NNLS_FROM = 500  # rows and columns; below, SciPy's is quick and needs no compiler


def solve_signals(
    A: Matrix, Y: Array, method: Method, X0: Array | None = None, crew: Crew = ALONE
) -> Answers:
    """Y and X0 have one signal a column."""
    method = replace(method, k=min(method.k, A.n))
    if method.k == A.n and method.name not in SEARCHES:
        is_large = min(A.m, A.n) >= _COMPILED_NNLS_FROM and A.can_copy()
        method = replace(method, name=SWAP if is_large else "nnls", options={}, max_iter=None)
    if method.name == EXACT:
        return _exact(A, Y, method, X0, crew)
    answers = _solve(A, Y, method, X0, crew, count_open=True)
    return _finish(A, Y, method, answers) if method.name == AUTO else answers


def _solve(
    A: Matrix, Y: Array, method: Method, X0: Array | None, crew: Crew, count_open: bool
) -> Answers:
    """Without `count_open`, only proved signals count as finished."""
    count, name = Y.shape[1], method.name

    def report(part: Answers, is_last: bool) -> None:
        crew.advance(len(part) if is_last and count_open else part.is_optimal(method.tol).sum())

    if name == SWAP or (name == AUTO and auto.searches_first(A, method.k)):
        is_last = name == SWAP or auto.search_suffices(A, method.k)
        starts = (
            None
            if X0 is None
            else _supports_of(X0 * A.units[:, None] * A.column_norms[:, None], method.k)
        )
        plan = replace(plan_for(A, method), seconds=method.time_limit or math.inf)
        progress = partial(report, is_last=is_last) if crew.progress else None
        answers = search(A, Y, method, plan, starts, crew.cores(count), progress)
        if is_last:
            return answers
        waiting = np.flatnonzero(~answers.is_optimal(method.tol))
    else:
        answers, waiting = Answers.blank(count, residual=math.inf), np.arange(count)
    items = [(Y[:, j], None if X0 is None else X0[:, j], answers.residual[j]) for j in waiting]
    for i, found in map_items(partial(_solve_one, A, method), items, _workers(A, crew, len(items))):
        j = waiting[i : i + 1]
        found.bound = np.minimum(np.maximum(found.bound, answers.bound[j]), found.residual)
        if found.residual[0] < answers.residual[j[0]] * (1 - 1e-12):
            answers[j] = found
        report(answers[j], is_last=True)
    return answers


def _finish(A: Matrix, Y: Array, method: Method, answers: Answers) -> Answers:
    is_fine = (answers.residual < auto.FINE * answers.size) & ~answers.is_optimal(method.tol)
    if is_fine.any() and not method.kept.size and (name := auto.finisher(A, method.k)):
        for j in np.flatnonzero(is_fine):
            found = _solve_one(A, replace(method, name=name), (Y[:, j], None, math.inf))
            if found.residual[0] < answers.residual[j]:
                found.bound = np.minimum(answers.bound[j], found.residual)
                answers[[j]] = found
    return answers


def _exact(A: Matrix, Y: Array, method: Method, X0: Array | None, crew: Crew) -> Answers:
    """All that auto does, then branch and bound from its answer."""
    limit = method.time_limit and method.time_limit / 2
    answers = _solve(A, Y, replace(method, name=AUTO, time_limit=limit), X0, crew, count_open=False)
    if (waiting := np.flatnonzero(~answers.is_optimal(method.tol))).size:
        plan = plan_for(A, replace(method, time_limit=limit))
        threads, starts = crew.cores(waiting.size), answers.supports[waiting]
        found = search(
            A, Y[:, waiting], method, plan, starts, threads, lambda part: crew.advance(len(part))
        )
        before = answers[waiting]
        worse = np.flatnonzero(found.residual > before.residual * (1 + 1e-9))
        before.reason, before.iterations = found.reason, found.iterations
        bounds = np.maximum(found.bound, before.bound)
        found[worse] = before[worse]
        found.bound = np.minimum(bounds, found.residual)
        answers[waiting] = found
    answers = answers if method.time_limit else _finish(A, Y, method, answers)
    answers.method[:] = EXACT if method.k < A.n else "nnls"
    return answers


def _solve_one(A: Matrix, method: Method, item: tuple[Array, Array | None, float]) -> Answers:
    """The item is y, x0, and the residual that is to be beaten."""
    y, x0, to_beat = item
    y = np.ascontiguousarray(y, dtype=np.float64)
    unit = (norm(y) or 1.0) if method.normalize else 1.0
    start = None if x0 is None else x0 / unit * A.units
    problem = Problem(A, y / unit, method.k, method.tol, start)
    if method.name != AUTO:
        outcome = solve(method.name, problem, method.max_iter, **method.options)
        return _in_callers_units(problem, outcome, unit)
    outcome, agreed = auto.pursue(
        problem, method, time.monotonic() + (method.time_limit or math.inf)
    )
    answers = _in_callers_units(problem, outcome, unit)
    if problem.is_explained_by(outcome.best) and not method.kept.size:
        return answers
    if not (method.max_iter and outcome.stop_reason == StopReason.MAX_ITER):
        answers.reason[:] = StopReason.COMPLETED
    if method.kept.size or (
        answers.residual[0] < to_beat and (A.can_copy() or A.can_hold(2 * method.k))
    ):
        plan = replace(auto.plan_after(A, method, agreed), seconds=method.time_limit or math.inf)
        starts = _supports_of((outcome.best.x * A.column_norms)[:, None], method.k)
        found = search(A, y[:, None], method, plan, starts)
        if method.kept.size or found.residual[0] < answers.residual[0] * (1 - 1e-9):
            return found
        answers.bound = np.minimum(found.bound, answers.residual)
    return answers


def _in_callers_units(problem: Problem, outcome: Outcome, unit: float) -> Answers:
    A, (best, iterations, reason, name) = problem.A, outcome
    size = norm(problem.y)
    is_real = best.x * A.column_norms > _DUST * min(problem.tol, DEFAULT_TOL) * size
    x = np.where(is_real, best.x * unit / A.units, 0.0)
    if np.count_nonzero(x) < best.support.size:
        best = problem.at(best.x * (x > 0))
    known = {"iterations": iterations, "reason": reason, "method": name}
    return Answers.of(x, size=size * unit, residual=best.residual_norm * unit, **known)


def _supports_of(X: Array, k: int) -> Indices:
    supports = np.full((X.shape[1], k), -1)
    for row, x in zip(supports, X.T, strict=True):
        support = largest(x, k)
        row[: support.size] = support
    return supports


def _workers(A: Matrix, crew: Crew, count: int) -> int:
    """An operator may not survive pickling, and each worker needs room for its copies of A."""
    cores = crew.cores(count)
    if cores == 1 or isinstance(A, OperatorMatrix):
        return 1
    return min(cores, memory_limit() // (32 * A.m * A.n)) if A.can_hold(A.n) else cores
