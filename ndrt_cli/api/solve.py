"""From a checked request and the caller's arrays to answers."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ndrt_cli.api.arrays import as_array, as_signals, as_starts, as_weights, densify, without_gaps
from ndrt_cli.api.blocks import Block, Lazy, Signals
from ndrt_cli.api.job import Job
from ndrt_cli.api.request import Request, positions_of
from ndrt_cli.common.batch import Crew, map_items
from ndrt_cli.common.errors import InputError
from ndrt_cli.inference.pooling import MOST_ROUNDS, Cohort
from ndrt_cli.solvers.answers import Answers
from ndrt_cli.solvers.linalg.vectors import Array, Indices
from ndrt_cli.solvers.method import DEFAULT_TOL
from ndrt_cli.solvers.result import StopReason

_OWN_CREW_FROM = 64  # signals in a block; smaller blocks are spread over the cores as wholes
_CHOSEN_AT_ONCE = 128  # signals: with k chosen, progress shows only at the end of a block


class Solved(NamedTuple):
    answers: Answers
    n: int
    shape: tuple[int, ...]  # of the signals: (), (p,) or (h, w)
    tol: float
    is_counts: bool
    is_sampled: bool


def prepare(A: Any, y: Any, request: Request, labels: list[Any] | None) -> Callable[[Crew], Solved]:
    """Check the arrays, and return the work that is left. `labels` are those of A's columns."""
    A = as_array(A)
    m, n = A.shape
    Y, shape, gaps = as_signals(y, A.shape, request.skip_missing)
    weights = as_weights(request.weights, m, shape)
    kept, among = _columns(request, labels, n)
    if request.skip_missing:
        A, weights = without_gaps(A, weights)
    beyond: Any = 0.0
    if request.loss == "poisson":
        A, weights, beyond = _prepare_counts(A, Y, weights, among)
    X0 = None if request.x0 is None else as_starts(request.x0, n, Y.shape[1])
    job, signals = Job(A, request, kept, among), Signals(Y, weights, X0, gaps)
    return partial(_solve, job, signals, shape, beyond)


def _solve(job: Job, signals: Signals, shape: tuple[int, ...], beyond: Array, crew: Crew) -> Solved:
    """`beyond` is the norm of each signal in the rows that were left out as unexplainable."""
    request = job.request
    answers = _fit(job, signals, Crew(crew.jobs) if request.uncertainty else crew)
    cohort = _pool(job, signals, answers, crew) if request.pool and len(answers) > 1 else None
    if request.uncertainty:
        _revisit(job, job.sample, signals, answers, cohort, crew)
    if request.loss == "poisson":
        answers.residual, answers.size = (
            np.hypot(answers.residual, beyond),
            np.hypot(answers.size, beyond),
        )
    if not (np.isfinite(answers.values).all() and np.isfinite(answers.residual).all()):
        raise InputError("in the units of A and y, the answer is beyond float64; rescale them")
    tol = request.options.get("tol", DEFAULT_TOL)
    _warn_of(answers, job, len(signals.Y), tol)
    return Solved(answers, job.n, shape, tol, request.loss == "poisson", request.uncertainty)


def _columns(request: Request, labels: list[Any] | None, n: int) -> tuple[Indices, Indices]:
    """Those that are kept, and all that are not excluded."""
    kept = positions_of("keep", request.keep, labels, n)
    excluded = positions_of("exclude", request.exclude, labels, n)
    among = np.delete(np.arange(n), excluded)
    if not among.size:
        raise InputError("exclude leaves no column")
    for j in sorted(set(kept) & set(excluded))[:1]:
        raise InputError(f"column {labels[j] if labels else j} is both in keep and in exclude")
    for name, limit in (("k", request.k), ("max_k", request.max_k)):
        if limit and kept.size > limit:
            raise InputError(f"keep has {kept.size} columns, which is more than {name} = {limit}")
    return kept, among


def _prepare_counts(
    A: Any, Y: Array, weights: Array | None, among: Indices
) -> tuple[Array, Array | None, Array]:
    """A as a dense array, without the rows that it cannot explain, and the norm of y in those."""
    A = densify(A, "A") if sparse.issparse(A) else A
    if not isinstance(A, np.ndarray):
        raise InputError("loss='poisson' is not supported together with a LinearOperator")
    for name, array in (("A", A), ("y", Y)):
        for i, j in np.argwhere(array < 0)[:1]:
            raise InputError(
                f"loss='poisson' needs {name} ≥ 0, but {name}[{i}, {j}] is {array[i, j]:g}"
            )
    if (np.abs(Y - np.round(Y)) > 1e-6).any():
        _warn("y does not look like counts, as the Poisson loss assumes: it has fractions")
    used = np.ones((len(A), 1)) if weights is None else weights
    is_empty = np.count_nonzero(A[:, among], axis=1) == 0
    lost = np.nan_to_num(Y[is_empty].astype(np.float64)) * used[is_empty]
    if count := np.count_nonzero(lost.any(axis=1)):
        _warn(
            f"no column can explain the counts in {count:,} row(s), which the deviance leaves out"
        )
    weights = np.where(is_empty[:, None], 0.0, used) if is_empty.any() else weights
    return A, weights, np.linalg.norm(lost, axis=0)


def _fit(job: Job, signals: Signals, crew: Crew) -> Answers:
    request = job.request
    alone = request.total or request.loss == "poisson"
    groups = list(signals.groups(1 if alone else None if request.k else _CHOSEN_AT_ONCE))
    if len(groups) == 1:
        return job.fit(signals.block(groups[0]), crew)
    answers, small = Answers.blank(signals.Y.shape[1]), []
    for which in groups:
        if which.size >= _OWN_CREW_FROM:
            answers[which] = job.fit(signals.block(which), crew)
        else:
            small.append(which)
    for i, found in map_items(job.fit, Lazy(signals.block, small), job.workers(crew, len(small))):
        answers[small[i]] = found
        crew.advance(len(found))
    return answers


def _pool(job: Job, signals: Signals, answers: Answers, crew: Crew) -> Cohort:
    """In each round every signal is refitted on the last round's counts, so order is no matter."""
    for _ in range(MOST_ROUNDS):
        before = answers.as_sparse(job.n).sign()
        _revisit(
            job, job.refit, signals, answers, Cohort(answers, job.among, job.n), Crew(crew.jobs)
        )
        if not (answers.as_sparse(job.n).sign() - before).count_nonzero():
            break
    return Cohort(answers, job.among, job.n)


def _revisit(
    job: Job,
    step: Callable[[Block], Answers],
    signals: Signals,
    answers: Answers,
    cohort: Cohort | None,
    crew: Crew,
) -> None:
    def block(which: Indices) -> Block:
        prior = cohort.prior(answers.support(which[0]))[job.among] if cohort else None
        return signals.block(which)._replace(fit=answers[which], prior=prior)

    each = list(signals.groups(most=1))
    for i, found in map_items(step, Lazy(block, each), job.workers(crew, len(each))):
        answers[each[i]] = found
        crew.advance(1)


def _warn_of(answers: Answers, job: Job, m: int, tol: float) -> None:
    most = job.most(m - job.request.intercept)
    may_want_more = job.request.k is None and most < job.among.size
    troubles = {
        "no row is left, so x is 0": answers.reason == StopReason.NO_DATA,
        f"k reached max_k = {most}, and a larger one may fit better": (
            may_want_more & (answers.k == most) & ~answers.is_explained(tol)
        ),
        "the chains have not settled, so the probabilities are rough": np.array(
            [found is not None and not found.settled for found in answers.posterior]
            if job.request.uncertainty
            else []
        ),
    }
    for trouble, where in troubles.items():
        if count := np.count_nonzero(where):
            _warn(f"for {count:,} of {len(answers):,} signals, " * (len(answers) > 1) + trouble)


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=5)
