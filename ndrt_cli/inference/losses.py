"""What the misfit is. A loss holds A and some signals, and fits them."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np

from ndrt_cli.common.batch import ALONE, Crew
from ndrt_cli.inference.criterion import Criterion
from ndrt_cli.solvers import auto
from ndrt_cli.solvers.answers import Answers
from ndrt_cli.solvers.linalg.matrix import Matrix
from ndrt_cli.solvers.linalg.vectors import Array, Indices
from ndrt_cli.solvers.method import SWAP, Method
from ndrt_cli.solvers.searching import plan_for, search
from ndrt_cli.solvers.signals import solve_signals


class Quadratic(NamedTuple):
    """Near a fit, minus twice the log-likelihood is ‖y − Ax‖² / variance."""

    A: Matrix
    y: Array
    variance: float
    scale: Array  # what each row was multiplied by


class Loss(Protocol):
    A: Matrix
    Y: Array
    method: Method

    @property
    def criterion(self) -> Criterion: ...

    def solve(self, k: int, which: Indices, start: Answers | None = None) -> Answers:
        """The algorithm's best for these signals."""

    def refine(self, k: int, which: Indices, start: Answers, cost: Array | None = None) -> Answers:
        """A quicker search from `start`. `cost` is in units of the misfit, for one signal."""

    def misfit(self, answers: Answers) -> Array:
        """Minus twice the log-likelihood, but for a constant."""

    def misfit_of_squares(self, squares: Array) -> Array:
        """The same, from ‖y − Ax‖² of the `quadratic`."""

    def quadratic(self, j: int, fit: Answers) -> Quadratic: ...


@dataclass
class Squares:
    """Gaussian noise of an unknown level."""

    A: Matrix
    Y: Array
    method: Method
    rows: int  # those of A, less any that an intercept has used up
    crew: Crew = ALONE

    @property
    def criterion(self) -> Criterion:
        return Criterion(self.rows, self.A.n, self.method.kept.size, learns_noise=True)

    def solve(self, k: int, which: Indices, start: Answers | None = None) -> Answers:
        found = solve_signals(self.A, self.Y[:, which], replace(self.method, k=k), None, self.crew)
        if start:
            better = np.flatnonzero(start.residual < found.residual * (1 - 1e-9))
            start.bound = np.minimum(found.bound, start.residual)
            found[better] = start[better]
        return found

    def refine(self, k: int, which: Indices, start: Answers, cost: Array | None = None) -> Answers:
        method = replace(self.method, name=SWAP, k=k)
        plan = plan_for(self.A, method)
        if not auto.searches_first(self.A, 1):
            plan = replace(plan, relax=False, greedy=False)
        if cost is not None:
            cost = cost * (start.residual[0] / start.size[0]) ** 2 / self.rows
        threads = self.crew.cores(which.size)
        return search(self.A, self.Y[:, which], method, plan, start.supports, threads, cost=cost)

    def misfit(self, answers: Answers) -> Array:
        return self.misfit_of_squares(
            (answers.residual / np.where(answers.size, answers.size, 1)) ** 2
        )

    def misfit_of_squares(self, squares: Array) -> Array:
        return self.rows * np.log(np.maximum(squares, max(self.method.tol, 1e-15) ** 2))

    def quadratic(self, j: int, fit: Answers) -> Quadratic:
        """In units in which y has norm 1."""
        size = fit.size[0] or 1.0
        variance = (fit.residual[0] / size) ** 2 / max(self.rows - fit.counts[0], 1)
        return Quadratic(
            self.A, self.Y[:, j].astype(np.float64) / size, variance, np.ones(self.A.m)
        )
