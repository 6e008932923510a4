"""The default: try cheap methods first, and stronger ones while y is not explained."""

from collections.abc import Iterator
from dataclasses import replace

from ndrt_cli.solvers.algorithms.swap import best_fits
from ndrt_cli.solvers.linalg.vectors import norm
from ndrt_cli.solvers.loop import Outcome, run
from ndrt_cli.solvers.problem import Problem
from ndrt_cli.solvers.registry import UNTIL_DONE, solve
from ndrt_cli.solvers.result import StopReason
from ndrt_cli.solvers.search.local_search import LocalSearch

_AGREEMENT = 0.05  # the distance between two answers, relative to their size
_TIE = 1e-12

# Bounds on effort, as products of the sizes
_SWAP_IS_CHEAP = 2 * 10**6  # k·m·n
_SWAP_IS_AFFORDABLE = 10**8  # k·m·n
_FULL_NNLS_IS_AFFORDABLE = 10**9  # min(m, n)·m·n
_EXCHANGES_ARE_AFFORDABLE = 4 * 10**6  # k·n


def auto(problem: Problem, max_iter: int | None = None) -> Outcome:
    """The best outcome among the methods tried. `max_iter` limits each of them."""
    tried: list[Outcome] = []
    for outcome in _attempts(problem, max_iter, tried):
        if problem.is_explained_by(outcome.best):
            return outcome
        tried.append(outcome)
    winner = _best(tried)
    if max_iter and winner.stop_reason == StopReason.MAX_ITER:
        return winner
    return winner._replace(stop_reason=StopReason.COMPLETED)


def _attempts(problem: Problem, max_iter: int | None, tried: list[Outcome]) -> Iterator[Outcome]:
    """The rule. The caller adds each outcome to `tried` before it asks for the next."""
    m, n, k = problem.A.m, problem.A.n, problem.k
    if k >= m or (8 * k <= m and k * m * n <= _SWAP_IS_CHEAP):
        yield solve("nnls" if k >= m else "swap", problem, max_iter)
        yield solve("ndrtp", problem, max_iter)
        return

    yield (first := solve("rhtp", problem, max_iter))
    yield (second := solve("ndrtp", problem, max_iter))
    # Where two different directions lead to one place, what is left of y is taken for noise.
    agreed = norm(first.best.x - second.best.x) < _AGREEMENT * norm(second.best.x)
    if not agreed:
        yield solve("vamp", problem, max_iter)

    best = _best(tried).best
    affordable = k * m * n <= _SWAP_IS_AFFORDABLE and min(m, n) * m * n <= _FULL_NNLS_IS_AFFORDABLE
    if affordable and not agreed:
        yield solve("swap", replace(problem, x0=best.x), max_iter)
    elif k * max(m, n) <= _EXCHANGES_ARE_AFFORDABLE:
        supports = LocalSearch(problem).explore(best.support, escape=not agreed)
        yield run("swap", best_fits(problem, supports), problem, max_iter or UNTIL_DONE)


def _best(outcomes: list[Outcome]) -> Outcome:
    """The earliest of those with the least residual."""
    least = min(outcome.best.residual_norm for outcome in outcomes)
    return next(o for o in outcomes if o.best.residual_norm <= least * (1 + _TIE))
