"""Backward elimination and column exchanges, for coherent dictionaries. Ours, not the paper's."""

from collections.abc import Iterator

from ndrt_cli.common.limits import require_memory
from ndrt_cli.solvers.algorithms.full_nnls import unrestricted_fit
from ndrt_cli.solvers.fits.fitting import Fitter
from ndrt_cli.solvers.linalg.vectors import Indices, largest
from ndrt_cli.solvers.problem import Iterates, Problem
from ndrt_cli.solvers.result import StopReason
from ndrt_cli.solvers.search.local_search import LocalSearch

_BYTES_AN_ENTRY = 48  # of the k × n table of exchanges, with its work arrays


def swap(problem: Problem) -> Iterates:
    """Search from x0 if there is one, from nothing, and from NNLS on all columns."""
    size = min(problem.k, problem.A.m) * max(problem.A.m, problem.A.n)
    require_memory(_BYTES_AN_ENTRY * size, f"swap with k = {problem.k}")
    return best_fits(problem, _proposals(problem))


def best_fits(problem: Problem, supports: Iterator[Indices]) -> Iterates:
    """Fit each support exactly, and yield the fits that beat all before them."""
    fit, best = Fitter(problem), problem.zero
    for support in supports:
        point = fit.nnls(support)
        if point.residual_norm < best.residual_norm:
            yield (best := point)
    return StopReason.COMPLETED


def _proposals(problem: Problem) -> Iterator[Indices]:
    search = LocalSearch(problem)
    if problem.x0 is not None:
        yield from search.explore(largest(problem.x0, problem.k))
    yield from search.explore(problem.zero.support)
    full = unrestricted_fit(problem).support
    if full.size <= problem.k:  # no x ≥ 0 fits better, sparse or not
        yield full
    else:
        yield from search.explore(full)
