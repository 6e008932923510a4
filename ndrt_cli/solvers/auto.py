"""The default's rule: which methods to try, by what A and the fits so far show."""

import time
from collections.abc import Iterator
from dataclasses import replace

from ndrt_cli.solvers.linalg.matrix import Matrix
from ndrt_cli.solvers.linalg.vectors import norm
from ndrt_cli.solvers.loop import Outcome
from ndrt_cli.solvers.method import Method
from ndrt_cli.solvers.plan import Plan
from ndrt_cli.solvers.problem import Problem
from ndrt_cli.solvers.registry import solve
from ndrt_cli.solvers.searching import is_coherent, plan_for

FINE = 3e-6  # of ‖y‖: the square of a smaller residual is lost in the Gram matrix's rounding
_AGREEMENT = 0.05  # the distance between two answers, relative to their size
_TIE = 1e-12
_PATIENCE = 3  # iterations without progress after which a quick method is dropped
_CROWDED = 0.85  # from this crowding on, vamp is no slower than NDRTP, and surer
_SMALL = 3 * 10**7  # min(m, n)·m·n, below which the search costs less than a call from Python


def searches_first(A: Matrix, k: int) -> bool:
    """Thresholding is quickest on a large A with unlike columns, and the search on all others."""
    is_small = min(A.m, A.n) * A.m * A.n <= _SMALL
    return A.can_copy() and (is_small or k >= min(A.m, A.n) or is_coherent(A))


def search_suffices(A: Matrix, k: int) -> bool:
    """Whether the other methods have nothing to add where the search has proved nothing."""
    return k >= min(A.m, A.n) or (8 * k <= A.m and is_coherent(A))


def finisher(A: Matrix, k: int) -> str | None:
    """A method that works on A itself, for a fit too close for the Gram matrix to improve."""
    if 8 * k <= min(A.m, A.n) or k >= min(A.m, A.n):  # proofs and NNLS end on A anyway
        return None
    return "nnls" if searches_first(A, k) else "nnomp" if A.can_copy() else None


def pursue(problem: Problem, method: Method, deadline: float) -> tuple[Outcome, bool]:
    """The best outcome of the methods for a random-like A, and whether two of them agreed."""
    tried: list[Outcome] = []
    for outcome in _attempts(problem, method.max_iter, tried):
        tried.append(outcome)
        if problem.is_explained_by(outcome.best) or time.monotonic() > deadline:
            break
    least = min(outcome.best.residual_norm for outcome in tried)
    winner = next(o for o in tried if o.best.residual_norm <= least * (1 + _TIE))
    return winner, len(tried) > 1 and _agree(tried[0], tried[1])


def plan_after(A: Matrix, method: Method, agreed: bool) -> Plan:
    """The search that follows `pursue`. NNLS on all columns of a wide A tells little here."""
    plan = plan_for(A, method)
    if searches_first(A, method.k):
        return replace(plan, relax=False, greedy=False, proof_work=0.0)
    relax = A.m >= A.n or method.k >= A.m
    return replace(plan, relax=relax, greedy=not agreed, proof_work=plan.proof_work * relax)


def _attempts(problem: Problem, max_iter: int | None, tried: list[Outcome]) -> Iterator[Outcome]:
    """The caller adds each outcome to `tried` before it asks for the next."""
    crowding = _crowding(problem)  # above 1, only an x with far fewer nonzeros is quickly found
    yield solve("rhtp", replace(problem, loose=True), max_iter, 1 if crowding > 1 else _PATIENCE)
    if crowding > _CROWDED:
        yield solve("vamp", problem, max_iter)
        yield solve("ndrtp", problem, max_iter)
        return
    yield solve("ndrtp", problem, max_iter)
    if not _agree(tried[0], tried[1]):
        yield solve("vamp", problem, max_iter)


def _agree(one: Outcome, other: Outcome) -> bool:
    """Where two different methods lead to one place, what is left of y is taken for noise."""
    return norm(one.best.x - other.best.x) < _AGREEMENT * norm(other.best.x)


def _crowding(problem: Problem) -> float:
    """k as a share of where NDRTP begins to fail, by a line along its phase transition."""
    m, n = problem.A.m, problem.A.n
    return problem.k / m / (0.3 + 0.7 * m / n)
