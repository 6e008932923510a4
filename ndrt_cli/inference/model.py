"""A loss together with the constraints on the least-squares problems that it poses."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ndrt_cli.constraints.constraint import Constraint, changed_by, constrained
from ndrt_cli.core.problem import Problem, Solver
from ndrt_cli.core.solution import Solution
from ndrt_cli.inference.criterion import Criterion
from ndrt_cli.inference.elimination import elimination_path
from ndrt_cli.linalg.vectors import Array, Indices, Mask, norm
from ndrt_cli.losses.loss import Loss
from ndrt_cli.solvers.swap import Swap

_MOST_BY_DEFAULT = 1000
_FEWEST_ROWS = 100
_TOO_FEW_ROWS = 4
_NEARLY_SQUARE = 1.5  # n/m; noise lies in the cone of random columns half the time at 2
_MOST_NOISE = 0.8  # of its square; random columns fit 0.75 at _NEARLY_SQUARE, and none beyond n/m
_NOISE_ENTRIES = 400  # from which that share is measured


@dataclass(frozen=True)
class Model:
    """A loss with its constraints. Through it the layers work with all of those, and know none."""

    loss: Loss
    constraints: tuple[Constraint, ...]
    free_count: int = 0  # the parameters of either sign that are fitted beside x

    def solver(self, algorithm: Solver, is_thorough: bool = True) -> Solver:
        """A solver for this loss and these constraints, from one for plain least squares."""
        constrain = partial(constrained, constraints=self.constraints, is_thorough=is_thorough)
        return self.loss.solver(algorithm, constrain)

    def refitting(self, solver: Solver, chooses_k: bool) -> Solver:
        """The solver within whatever a robust loss wraps around it."""
        constrain = partial(constrained, constraints=self.constraints, is_thorough=False)
        change = partial(changed_by, self.constraints)
        return self.loss.refitting(solver, constrain, change, chooses_k)

    def least_squares(self, problem: Problem, fit: Solution) -> Problem:
        """The plain least-squares problem that stands for this model near the fit."""
        return self.least_squares_with_units(problem, fit)[0]

    def least_squares_with_units(self, problem: Problem, fit: Solution) -> tuple[Problem, Array]:
        """`least_squares`, and for each signal what a small residual of 1 in it is worth here."""
        plain = self.loss.quadratic(problem, fit)
        units = np.ones(len(problem))
        for constraint in self.constraints:
            change = constraint.change(plain)
            plain = change.problem
            units = units * change.unit
        return plain, units

    def elimination_path(self, problem: Problem, fit: Solution) -> tuple[Array, Array]:
        """As the function of that name, but with this model's objective at each number of columns.

        The objective's square is taken to rise as the residual's does in `least_squares`.
        """
        plain, units = self.least_squares_with_units(problem, fit)
        ranks, residuals = elimination_path(plain, fit.supports)
        least = np.take_along_axis(residuals, fit.counts[:, None], axis=1)
        rises = np.sqrt(np.maximum(residuals - least, 0.0)) * np.sqrt(residuals + least)
        return ranks, np.hypot(fit.objective[:, None], rises * units[:, None])

    def equations(self, problem: Problem) -> Indices:
        """For each signal, the equations that bear on x, with those of the constraints."""
        return problem.informative_rows + self._spare_rows

    def rows(self, problem: Problem) -> Indices:
        """For each signal, the rows that are left to judge x by.

        Where the noise is learnt, rows in which y is exactly 0 do not count, beyond a first few.
        They have no noise, and would make that of the others look smaller than it is. Beside a
        free term, 0 is a value like any other.
        """
        rows = problem.informative_rows
        if self.loss.learns_noise and problem.m > _FEWEST_ROWS and not self.free_count:
            is_nonzero = problem.Y != 0
            if problem.weights is not None:
                is_nonzero &= problem.weights > 0
            rows = np.minimum(rows, np.maximum(is_nonzero.sum(axis=1), _FEWEST_ROWS))
        return rows + self._spare_rows

    @property
    def _spare_rows(self) -> int:
        return sum(each.added_rows for each in self.constraints) - self.free_count

    def criterion(self, problem: Problem) -> Criterion:
        """The penalties for choosing k, under the noise level that each fit itself shows."""
        learns_noise = np.full(len(problem), self.loss.learns_noise)
        return Criterion(self.rows(problem), problem.n, problem.kept.size, learns_noise)

    def smallest_k(self, problem: Problem) -> int:
        """The fewest columns with which the constraints can be met."""
        return max([problem.kept.size, *(each.fewest_columns for each in self.constraints)])

    def trusts_nnls(self, problem: Problem) -> Mask:
        """For each signal, whether NNLS on all columns is the yardstick for choosing k.

        It is where it cannot fit noise, and where the rows are too few for any criterion to tell a
        signal from noise. A wide A is not tried: beside a signal it fits far more of the noise than
        it does of noise alone.
        """
        rows = self.equations(problem)
        is_trusted = problem.n <= _NEARLY_SQUARE * rows
        in_doubt = np.flatnonzero(is_trusted & (problem.n > _MOST_NOISE * rows))
        if in_doubt.size and self.loss.learns_noise:
            is_trusted[in_doubt] = self._share_of_noise(problem[in_doubt[:1]]) <= _MOST_NOISE
        return is_trusted | (rows <= _TOO_FEW_ROWS)

    def _share_of_noise(self, problem: Problem) -> float:
        """How much of white noise's square NNLS fits, on one signal's rows, with any free terms."""
        weights = np.ones((1, problem.m)) if problem.weights is None else problem.weights
        weights = weights * (bool(self.free_count) | ~problem.A.shared.zero_rows)
        is_used = weights[0] > 0

        def measure() -> float:
            draws = max(_NOISE_ENTRIES // is_used.sum(), 1)
            noise = np.zeros((draws, problem.m))
            noise[:, is_used] = np.random.default_rng(0).standard_normal((draws, is_used.sum()))
            noise[:, is_used] /= np.sqrt(weights[:, is_used])
            allow_zero = [each for each in self.constraints if not each.fewest_columns]
            solver = constrained(Swap(), allow_zero, is_thorough=False)
            found = solver(replace(problem, Y=noise, weights=weights, costs=None), problem.n)
            return 1 - (norm(found.objective) / (norm(found.size) or 1.0)) ** 2

        if not is_used.any():
            return 0.0
        # Robust weights differ from fit to fit, and would each take a measurement of their own.
        return problem.A.shared.derived("share of noise", is_used.tobytes(), measure)

    def largest_k(self, problem: Problem, max_k: int | None) -> Indices:
        """For each signal, the largest k that the criterion can judge.

        With many more columns than rows, noise too has an exact fit as k nears m.
        """
        rows = self.equations(problem)
        trusts_nnls = self.trusts_nnls(problem)
        if max_k is None:
            wanted = np.minimum(np.where(trusts_nnls, problem.n, 3 * rows // 4), _MOST_BY_DEFAULT)
        else:
            allowed = min(max_k + problem.added_columns, problem.n)
            wanted = np.minimum(np.where(trusts_nnls, problem.n, rows - 1), allowed)
        return np.maximum(wanted, max(self.smallest_k(problem), 1))
