"""The compiled search on a `Matrix`. Numba is loaded only once a search begins."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ndrt_cli.solvers.answers import Answers
from ndrt_cli.solvers.linalg.matrix import Matrix, units_of
from ndrt_cli.solvers.linalg.vectors import Array, Indices, largest
from ndrt_cli.solvers.method import AUTO, EXACT, SWAP, Method
from ndrt_cli.solvers.plan import Plan
from ndrt_cli.solvers.result import StopReason

if TYPE_CHECKING:
    from ndrt_cli.solvers.search.dictionary import Dictionary, Found

_LOCAL_WORK = 1e7  # some 3 ms
_CHEAP_PROOF = 1e8  # what auto may spend
_LONG_PROOF = 4e10  # what exact may spend if it is given no limit: some 10 s
_RUNS, _RUN = 8, 8  # coherence is judged from this many runs of so many neighbouring columns
_ALIKE = 0.7  # the cosine from which two columns mislead the thresholding methods
_SHORTLIST_ENTRIES = 2**25
_ROUNDS = 10


def plan_for(A: Matrix, method: Method) -> Plan:
    local = max(_LOCAL_WORK, method.k * A.m * A.n / 8)
    plan = Plan(True, True, local, most_steps=float(method.max_iter or math.inf))
    if method.name == EXACT:
        work = math.inf if method.max_iter or method.time_limit else _LONG_PROOF
        return replace(plan, proof_work=work, give_up=False, seconds=method.time_limit or math.inf)
    return replace(plan, proof_work=_CHEAP_PROOF) if method.name == AUTO else plan


def is_coherent(A: Matrix) -> bool:
    """Whether a sample of columns holds two that are more alike than chance would make them."""
    if "coherent" not in A.cache:
        starts = np.linspace(0, max(A.n - _RUN, 0), _RUNS).astype(int).tolist()
        sample = np.array(sorted({min(j + i, A.n - 1) for j in starts for i in range(_RUN)}))
        rows = A.columns(sample) / units_of(A.column_norms[sample], normalize=True)[:, None]
        cosines = np.abs(rows @ rows.T)
        np.fill_diagonal(cosines, 0.0)
        A.cache["coherent"] = cosines.max() > max(_ALIKE, 4 / A.m**0.5)
    return bool(A.cache["coherent"])


def dictionary_of(A: Matrix, whole_gram: bool = True) -> "Dictionary":
    from ndrt_cli.solvers.search.dictionary import Dictionary

    key = ("dictionary", whole_gram)
    if key not in A.cache:
        A.cache[key] = Dictionary(A.columns(np.arange(A.n)), whole_gram)
    return A.cache[key]  # type: ignore[no-any-return]


def search(
    A: Matrix,
    Y: Array,
    method: Method,
    plan: Plan,
    starts: Indices | None = None,
    threads: int = 1,
    progress: Callable[[Answers], object] | None = None,
    cost: Array | None = None,
) -> Answers:
    """Each row of `starts` is a support to begin with."""
    if not A.can_copy():
        answers = Answers.blank(Y.shape[1])
        for j, y in enumerate(Y.T):
            start = np.empty(0, np.intp) if starts is None else starts[j][starts[j] >= 0]
            answers[[j]] = found = _search_shortlists(A, y.astype(float), method, plan, start, cost)
            if progress:
                progress(found)
        return answers
    dictionary = dictionary_of(A, whole_gram=plan.relax or 16 * method.k > A.n)
    report = (lambda part: progress(_as_answers(A, part, method))) if progress else None
    options = (starts, method.kept, cost, threads, report)
    return _as_answers(A, dictionary.search(Y, method.k, plan, method.tol, *options), method)


def _search_shortlists(
    A: Matrix, y: Array, method: Method, plan: Plan, start: Indices, cost: Array | None
) -> Answers:
    """Where A cannot be copied: search among the support and the columns nearest the residual."""
    from ndrt_cli.solvers.search.dictionary import Dictionary

    room, r = max(2 * method.k, _SHORTLIST_ENTRIES // A.m // 8), y
    plan, best = replace(plan, proof_work=0.0), None
    for _ in range(_ROUNDS):
        nearest = largest(A.rmatvec(r) / np.where(A.column_norms, A.column_norms, 1), room)
        among = np.unique(np.concatenate([[0], start, method.kept, nearest]).astype(np.intp))
        first, kept = np.searchsorted(among, start)[None], np.searchsorted(among, method.kept)
        costs = None if cost is None else cost[among]
        found = Dictionary(A.columns(among)).search(
            y[:, None], method.k, plan, method.tol, first, kept, costs
        )
        supports = np.where(found.supports < 0, -1, among[found.supports])
        answers = _as_answers(A, found._replace(supports=supports, bounds=np.zeros(1)), method)
        if best and not answers.residual[0] < (1 - 1e-9) * best.residual[0]:
            break
        best, start, r = answers, answers.support(0), y - A.matvec(answers.x(0, A.n) * A.units)
        if best.is_explained(method.tol)[0] or found.timed_out[0]:
            break
    return best or answers


def _as_answers(A: Matrix, found: "Found", method: Method) -> Answers:
    with np.errstate(all="ignore"):
        values = found.weights / A.units[found.supports]
    answers = Answers.blank(
        len(values),
        supports=found.supports,
        values=values,
        size=found.sizes,
        residual=found.residuals,
        bound=found.bounds,
        iterations=found.steps,
        reason=StopReason.COMPLETED,
        method=SWAP if method.name == AUTO else method.name,
    )
    explained, is_open = answers.is_explained(method.tol), ~answers.is_optimal(method.tol)
    cut_short = found.steps >= (method.max_iter or math.inf)
    answers.reason[is_open & (cut_short | found.unfinished & (method.name == EXACT))] = (
        StopReason.MAX_ITER
    )
    answers.reason[is_open & found.timed_out] = StopReason.TIME_LIMIT
    answers.reason[explained] = StopReason.RESIDUAL
    if method.k >= A.n or (method.name == AUTO and method.k >= A.m):
        answers.method[:] = "nnls"
    elif method.name == AUTO:
        answers.method[~is_open & ~explained] = EXACT
    return answers
