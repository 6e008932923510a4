"""Least squares for residuals that have outliers, or are correlated from row to row."""

from dataclasses import dataclass, replace

import numpy as np

from ndrt_cli.core.problem import Problem, Solver, solve_at_each_k
from ndrt_cli.core.solution import Solution
from ndrt_cli.linalg.vectors import Array, Indices, Mask, careful_row_norms
from ndrt_cli.losses.loss import Constrain
from ndrt_cli.losses.squares import Squares
from ndrt_cli.solvers.swap import Refit

_HUBER = 1.345  # deviations: the textbook limit, which loses 5% of the efficiency on normal noise
_ROUNDS = 4  # of searching for a support
_REWEIGHTINGS = 10  # on one support
_SETTLED = 1e-3  # the relative change of the objective at which reweighting ends
_FEWEST_ROWS = 10  # that correlated residuals are taken to be worth
_POOR_FIT = 0.5  # of ‖y‖
_WINSORISED = 0.1  # the share of the rows whose residuals are cut back, to confirm a column
_CONFIRMED = 3.0  # times log(mn) variances, since the weights have been picked with the column
_ROWS_A_COLUMN = 4  # at least, in the widest fit, so that its residuals still show the noise


class RobustSquares(Squares):
    """Huber's M-estimator, with the residuals' spread as its scale.

    Residuals with a lag-one correlation ρ carry as much evidence as independent ones in
    (1 − ρ)/(1 + ρ) times as many rows, which gives their dispersion. For independent ones it comes
    from the sandwich formula: under Huber's weights w, a useless column gains Σw²r²/Σw, and not
    the mean of w·r².
    """

    def adjusted(self, problem: Problem, fit: Solution) -> Problem:
        residuals = self.residuals(problem, fit, problem.fitted(fit))
        r, rows = residuals.values, residuals.rows
        is_inexact = self.is_inexact(fit)
        has_outliers = is_inexact & residuals.have_outliers()
        limits = np.where(has_outliers, _HUBER * residuals.spread(), np.inf)
        huber = np.minimum(limits[:, None] / np.abs(r), 1.0)

        mean_weight = 1 - (1 - huber).sum(axis=1) / rows
        sandwich = np.vecdot(huber * r, huber * r) / np.vecdot(huber * r, r) / mean_weight
        rho = residuals._replace(values=r * np.sqrt(huber)).correlation().clip(0, None)
        redundancy = np.minimum((1 + rho) / (1 - rho), np.maximum(rows / _FEWEST_ROWS, 1))
        dispersion = np.where(has_outliers, sandwich, 1.0)
        dispersion = np.where(is_inexact & residuals.are_correlated(), redundancy, dispersion)

        weights = huber if problem.weights is None else problem.weights * huber
        return replace(problem, weights=weights, dispersion=dispersion[:, None])

    def is_worse_than_zero(self, problem: Problem, fit: Solution, fitted: Array) -> Mask:
        """Under the squares of Huber's weights, by which an outlier's size counts for nothing."""
        given = 1.0 if problem.weights is None else problem.weights
        weights = self.adjusted(problem, fit).weights
        assert weights is not None
        tamed = replace(problem, weights=weights * (weights / np.where(given > 0, given, 1.0)))
        fit = replace(fit, objective=self.objective(tamed, fitted))
        return super().is_worse_than_zero(tamed, fit, fitted)

    def refitting(self, solver: Solver, constrain: Constrain, chooses_k: bool) -> Solver:
        return _HuberSolver(self, solver, constrain(Refit()), chooses_k)


@dataclass(frozen=True)
class _HuberSolver:
    loss: RobustSquares
    solver: Solver
    refit: Solver
    chooses_k: bool

    def __call__(self, problem: Problem, k: int, start: Solution | None = None) -> Solution:
        plain = self.solver(problem, k, start)
        findings = self.loss.findings(problem, plain, problem.fitted(plain))
        misfitted = np.flatnonzero(findings["outliers"] | findings["correlated"])
        if not misfitted.size:
            return plain
        search = self._choose if self.chooses_k else self._search
        found = search(problem[misfitted], k, plain[misfitted])
        return plain.updated(misfitted, replace(found, bound=np.zeros(misfitted.size)))

    def _choose(self, problem: Problem, k: int, plain: Solution) -> Solution:
        """Compare all sizes under the weights of the widest fit, as Mallows's Cp does.

        Under those of a narrow fit, the rows that show a missing column would pass for outliers.
        """
        room = np.minimum(min(k, problem.n), problem.informative_rows // _ROWS_A_COLUMN)
        widest = self._settle(problem, plain, room)
        found = self._settle(problem, self.solver(self.loss.adjusted(problem, widest), k))
        return self._without_unconfirmed(problem, found, plain)

    def _without_unconfirmed(self, problem: Problem, best: Solution, plain: Solution) -> Solution:
        """Drop the columns that only Huber's weights have brought in, and that gain little.

        Where the noise differs from row to row, a column that fits a few noisy rows gives them
        full weight, and then looks needed. So it must also show when only the worst rows are tamed.
        That is not asked where the plain fit misses much of y, and so is no guide.
        """
        moving = np.flatnonzero(plain.objective < _POOR_FIT * plain.size)
        while moving.size:  # it ends, since each round drops a column of each signal that stays
            fit = best[moving]
            part = problem[moving]
            gains = self._winsorised_gains(part, fit)
            is_plain = (fit.supports[:, :, None] == plain.supports[moving, None]).any(axis=2)
            gains[is_plain | (fit.supports < 0) | np.isin(fit.supports, problem.kept)] = np.inf
            least = gains.min(axis=1, initial=np.inf)
            drops = np.flatnonzero(
                (least < _CONFIRMED * np.log(part.informative_rows * part.n)) & (fit.counts > 1)
            )
            moving = moving[drops]
            if moving.size:
                fewer = fit[drops].without(gains[drops] == least[drops, None])
                fewer = replace(fewer, k=fewer.counts_with(problem.kept))
                best = best.updated(moving, self._settle(problem[moving], fewer))
        return best

    def _winsorised_gains(self, problem: Problem, fit: Solution) -> Array:
        """By how many variances each of the p × s columns lowers the winsorised sum of squares."""
        values = np.abs(self.loss.residuals(problem, fit, problem.fitted(fit)).values)
        rows = problem.informative_rows
        worst = (_WINSORISED * rows).astype(np.intp)
        limits = np.sort(values, axis=1)[np.arange(len(fit)), -1 - worst]
        factors = np.fmin(limits[:, None] / values, 1.0)
        roots = factors if problem.weights is None else factors * np.sqrt(problem.weights)
        deviations = careful_row_norms(problem.residuals(fit) * roots) / np.sqrt(rows)
        duals = np.linalg.pinv(problem.A.columns(fit.supports) * roots[:, None])
        return (fit.values / np.linalg.norm(duals, axis=1) / deviations[:, None]) ** 2

    def _search(self, problem: Problem, k: int, best: Solution) -> Solution:
        """Settle the weights on a support, search again under them, and so on."""
        best = self._settle(problem, best)
        moving = np.arange(len(problem))
        for _ in range(_ROUNDS):
            part, before = problem[moving], best[moving]
            found = self._settle(part, self.solver(self.loss.adjusted(part, before), k))
            best = best.updated(moving, found)
            moving = moving[~found.has_support_of(before)]
            if not moving.size:
                break
        return best

    def _settle(self, problem: Problem, best: Solution, room: Indices | int = 0) -> Solution:
        """Iteratively reweighted least squares, on as many columns as each fit has, or `room`."""
        ks = np.maximum(best.counts_with(problem.kept), room)
        moving = np.flatnonzero(ks)
        for _ in range(_REWEIGHTINGS):
            if not moving.size:
                break
            before = best[moving]
            weighted = self.loss.adjusted(problem[moving], before)
            found = solve_at_each_k(self.refit, weighted, ks[moving], before)
            moved = replace(
                before,
                supports=found.supports,
                values=found.values,
                free=found.free,
                objective=found.objective,
            )
            best = best.updated(moving, moved)
            moving = moving[np.abs(found.objective - before.objective) > _SETTLED * found.objective]
        return best
