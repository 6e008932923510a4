"""Solve one block of signals: change A and y, fit, and change back."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from ndrt_cli.api.arrays import as_matrix
from ndrt_cli.api.blocks import Block
from ndrt_cli.api.changes import Change, Exclude, Intercept, Total, Weigh
from ndrt_cli.api.request import Request
from ndrt_cli.common.batch import ALONE, Crew
from ndrt_cli.common.runtime import blas_threads_for
from ndrt_cli.inference.choosing import choose_k, default_max_k
from ndrt_cli.inference.losses import Loss, Squares
from ndrt_cli.inference.poisson import Poisson
from ndrt_cli.inference.pooling import refit_with_prior
from ndrt_cli.solvers.answers import Answers
from ndrt_cli.solvers.linalg.matrix import Matrix
from ndrt_cli.solvers.linalg.vectors import Indices
from ndrt_cli.solvers.signals import solve_signals

_SPARE_SLOTS = 5  # at least, beyond a chosen k, for the sampler


class Job:
    """Everything but the signals. It keeps the last changed A, which the next block may share."""

    def __init__(self, A: Any, request: Request, kept: Indices, among: Indices) -> None:
        self.request, self.n, self.among = request, A.shape[1], among
        self._exclusion = [Exclude(A, among)] if among.size < self.n else []
        self._A = self._exclusion[0].A if self._exclusion else A
        self.method = request.method(np.searchsorted(among, kept))
        if request.total:  # its change of variables can double the tolerance, and more
            self.method = replace(self.method, tol=self.method.tol / 4)
        self._latest: tuple[Any, list[Change], Matrix | None] = (False, [], None)

    def fit(self, block: Block, crew: Crew = ALONE) -> Answers:
        answers = self._within(block, partial(self._fit, block, crew))
        if self.request.k:
            answers.k[:] = self.request.k
        if self.request.k is None or self.request.loss == "poisson" or not _has_rows(block):
            crew.advance(len(answers))
        return answers

    def refit(self, block: Block) -> Answers:
        """One signal's `fit` again, under its `prior`."""

        def step(loss: Loss, plain: Any) -> Answers:
            assert block.prior is not None
            limits = self._fewest, self.most(loss.criterion.rows)
            return refit_with_prior(loss, self._inner(block), block.prior, *limits)

        return self._within(block, step)

    def sample(self, block: Block) -> Answers:
        """One signal's `fit`, with its posterior."""
        from ndrt_cli.inference.sampling import posterior_of

        def step(loss: Loss, plain: Any) -> Answers:
            fit, k = self._inner(block), self.request.k
            room = min(fit.k[0] + max(_SPARE_SLOTS, fit.k[0] // 2), self.most(loss.criterion.rows))
            fit.posterior[0] = posterior_of(loss, fit, int(min(k or room, loss.A.n)), block.prior)
            return fit

        return self._within(block, step)

    def workers(self, crew: Crew, count: int) -> int:
        """An operator or a user's function may not survive pickling."""
        return (
            1 if self.request.custom or isinstance(self._A, LinearOperator) else crew.cores(count)
        )

    def most(self, rows: int) -> int:
        """The largest k that may be chosen."""
        most = self.request.max_k or max(default_max_k(rows, self.among.size), self._fewest)
        return min(
            most, self.among.size if self.among.size <= rows else max(rows - 1, self._fewest, 1)
        )

    @property
    def _fewest(self) -> int:
        return max(self.method.kept.size, bool(self.request.total))

    def _within(self, block: Block, step: Callable[[Loss, Any], Answers]) -> Answers:
        """Take a step on the changed problem, given as a loss and as its plain A."""
        if not _has_rows(block):
            return Answers.blank(
                block.Y.shape[1], method=self.request.algorithm, k=self.request.k or 0
            )
        entries = self._A.size if isinstance(self._A, np.ndarray) else 0
        with np.errstate(all="ignore"), blas_threads_for(entries):
            changes, A = self._changed(block)
            plain, Ys = changes[-1].A if changes else self._A, [block.Y]
            for change in changes:
                Ys.append(change.forward(Ys[-1]))
            if self.request.loss == "poisson":
                answers = step(
                    Poisson(A, Ys[-1], self.method, np.ascontiguousarray(plain.T)), plain
                )
            else:
                answers = step(Squares(A, Ys[-1], self.method, A.m - self.request.intercept), plain)
            for change, Y in reversed([*zip(changes, Ys, strict=False)]):
                change.backward(answers, Y)
        return answers

    def _changed(self, block: Block) -> tuple[list[Change], Matrix]:
        request, key = self.request, None if block.weights is None else block.weights.tobytes()
        if key != self._latest[0]:
            changes: list[Change] = [*self._exclusion]
            A, constant = self._A, np.ones(len(block.Y))
            if block.weights is not None:
                changes.append(weigh := Weigh(A, block.weights))
                A, constant = weigh.A, weigh.roots
            if request.intercept:
                changes.append(Intercept(A, constant))
            self._latest = key, changes, None
        _, changes, matrix = self._latest
        A = changes[-1].A if changes else self._A
        if request.total:
            y = block.Y.astype(np.float64)
            for change in changes:
                y = change.forward(y)
            total = Total(A, y[:, 0], request.total)
            return [*changes, total], as_matrix(total.A, self.method.normalize)
        self._latest = key, changes, (matrix := matrix or as_matrix(A, self.method.normalize))
        return changes, matrix

    def _fit(self, block: Block, crew: Crew, loss: Loss, plain: Any) -> Answers:
        request = self.request
        if request.custom:
            return request.custom.solve(plain, loss.A, loss.Y, request.k, crew)
        if request.k is None:
            loss = replace(loss, crew=Crew(crew.jobs)) if isinstance(loss, Squares) else loss
            return choose_k(loss, self._fewest, self.most(loss.criterion.rows))
        if isinstance(loss, Poisson):
            return loss.solve(request.k, np.zeros(1, np.intp))
        X0 = None if block.X0 is None else block.X0[self.among] / (request.total or 1.0)
        return solve_signals(loss.A, loss.Y, self.method, X0, crew)

    def _inner(self, block: Block) -> Answers:
        """The block's fit, with its columns counted among those that are not excluded."""
        assert block.fit
        supports = block.fit.supports
        return replace(
            block.fit, supports=np.where(supports < 0, -1, self.among.searchsorted(supports))
        )


def _has_rows(block: Block) -> bool:
    return block.weights is None or bool(block.weights.any())
