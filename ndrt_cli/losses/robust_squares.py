"""Least squares for residuals that have outliers, or are correlated from row to row."""

from dataclasses import dataclass, replace

import numpy as np

from ndrt_cli.core.problem import Problem, Solver, solve_at_each_k
from ndrt_cli.core.solution import Solution
from ndrt_cli.linalg.vectors import Array, Indices, Mask
from ndrt_cli.losses.loss import Constrain, ToPlain
from ndrt_cli.losses.significance import variance_inflation, white_t_squared
from ndrt_cli.losses.squares import Squares
from ndrt_cli.solvers.swap import Refit

_HUBER = 1.345  # deviations: the textbook limit, which loses 5% of the efficiency on normal noise
_ROUNDS = 4  # of searching for a support
_REWEIGHTINGS = 10  # on one support
_SETTLED = 1e-3  # the relative change of the objective at which reweighting ends
_AKAIKE = 2.0  # the t² below which dropping a column lowers the expected error
_POOR_FIT = 0.5  # of ‖y‖
_WINSORISED = 0.1  # the share of the rows whose residuals are cut back, to confirm a column
_CONFIRMED = 3.0  # times log(mn) variances, since the weights have been picked with the column
_ROWS_A_COLUMN = 4  # at least, in the widest fit, so that its residuals still show the noise


class RobustSquares(Squares):
    """Huber's M-estimator, with the residuals' spread as its scale.

    For independent residuals the dispersion comes from the sandwich formula: under Huber's weights
    w, a useless column gains Σw²r²/Σw, and not the mean of w·r². Correlated ones inflate each
    column's variance by a factor of its own. That decides which columns stay. The sampler, `pool`
    and `shared` need one factor for all columns, so `adjusted` gives them the median.
    """

    def adjusted(self, problem: Problem, fit: Solution) -> Problem:
        weighted = self.with_huber_weights(problem, fit)
        which = np.flatnonzero(self.is_correlated(problem, fit) & (fit.counts > 0))
        if not which.size:
            return weighted
        inflations = self.inflated_t_squared(weighted[which], fit[which])[1]
        dispersions = weighted.dispersions.copy()
        dispersions[which] = np.nanmedian(
            np.where(fit.supports[which] < 0, np.nan, inflations), axis=1
        )
        return replace(weighted, dispersion=dispersions[:, None])

    def is_correlated(self, problem: Problem, fit: Solution) -> Mask:
        """For each signal, whether its residuals are."""
        residuals = self.residuals(problem, fit, problem.fitted(fit))
        return self.is_inexact(fit) & residuals.are_correlated()

    def inflated_t_squared(self, problem: Problem, fit: Solution) -> tuple[Array, Array]:
        """For p × s fitted columns: t² under correlation, and the inflation of the variance."""
        residuals = self.residuals(problem, fit, problem.fitted(fit))
        t_squared, duals = white_t_squared(problem, fit, residuals.rows)
        inflations = variance_inflation(duals, residuals)
        return t_squared / inflations, inflations

    def with_huber_weights(self, problem: Problem, fit: Solution) -> Problem:
        """The problem under the weights that these fits' residuals get, taken as independent."""
        residuals = self.residuals(problem, fit, problem.fitted(fit))
        r, rows = residuals.values, residuals.rows
        has_outliers = self.is_inexact(fit) & residuals.have_outliers()
        limits = np.where(has_outliers, _HUBER * residuals.spread(), np.inf)
        huber = np.minimum(limits[:, None] / np.abs(r), 1.0)

        mean_weight = 1 - (1 - huber).sum(axis=1) / rows
        sandwich = np.vecdot(huber * r, huber * r) / np.vecdot(huber * r, r) / mean_weight
        dispersion = np.where(has_outliers, sandwich, 1.0)

        weights = huber if problem.weights is None else problem.weights * huber
        return replace(problem, weights=weights, dispersion=dispersion[:, None])

    def is_worse_than_zero(self, problem: Problem, fit: Solution, fitted: Array) -> Mask:
        """Under the squares of Huber's weights, by which an outlier's size counts for nothing."""
        given = 1.0 if problem.weights is None else problem.weights
        weights = self.with_huber_weights(problem, fit).weights
        assert weights is not None
        tamed = replace(problem, weights=weights * (weights / np.where(given > 0, given, 1.0)))
        fit = replace(fit, objective=self.objective(tamed, fitted))
        return super().is_worse_than_zero(tamed, fit, fitted)

    def refitting(
        self, solver: Solver, constrain: Constrain, change: ToPlain, chooses_k: bool
    ) -> Solver:
        return _HuberSolver(self, solver, constrain(Refit()), change, chooses_k)


@dataclass(frozen=True)
class _HuberSolver:
    loss: RobustSquares
    solver: Solver
    refit: Solver
    change: ToPlain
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
        found = self._settle(problem, self.solver(self.loss.with_huber_weights(problem, widest), k))
        return self._without_unconfirmed(problem, found, plain)

    def _without_unconfirmed(self, problem: Problem, best: Solution, plain: Solution) -> Solution:
        """Drop the weakest column while it fails its test, though never the last one."""
        moving = np.flatnonzero(best.counts > 1)
        while moving.size:  # it ends, since each round drops a column of each signal that stays
            fit = best[moving]
            margins = self._margins(problem[moving], fit, plain[moving])
            margins[(fit.supports < 0) | np.isin(fit.supports, problem.kept)] = np.inf
            is_weakest = np.arange(margins.shape[1]) == margins.argmin(axis=1)[:, None]
            drops = np.flatnonzero((margins.min(axis=1) < 1) & (fit.counts > 1))
            moving = moving[drops]
            if moving.size:
                fewer = fit[drops].without(is_weakest[drops])
                fewer = replace(fewer, k=fewer.counts_with(problem.kept))
                best = best.updated(moving, self._settle(problem[moving], fewer))
        return best

    def _margins(self, problem: Problem, fit: Solution, plain: Solution) -> Array:
        """For p × s fitted columns, t² over the least that confirms the column.

        A column is new if only Huber's weights have brought it in, and then must do more.
        """
        is_new = (fit.supports[:, :, None] != plain.supports[:, None]).all(axis=2)
        rows = problem.informative_rows[:, None]
        is_correlated = self.loss.is_correlated(problem, fit)
        margins = np.full(is_new.shape, np.inf)

        # Where the noise differs from row to row, a column that fits a few noisy rows gives them
        # full weight, and then looks needed. So it must also show when only the worst are tamed.
        # That is not asked where the plain fit misses much of y, and so is no guide.
        is_a_guide = plain.objective < _POOR_FIT * plain.size
        if (which := np.flatnonzero(is_a_guide & is_new.any(axis=1) & ~is_correlated)).size:
            t_squared = self._winsorised_t_squared(problem[which], fit[which])
            least = _CONFIRMED * np.log(rows[which] * problem.n)
            margins[which] = np.where(is_new[which], t_squared / least, np.inf)

        # Under correlation, each column must stand out from what the misfit could mimic of it.
        if (which := np.flatnonzero(is_correlated)).size:
            weighted = self.loss.with_huber_weights(problem[which], fit[which])
            changed = self.change(weighted)  # the constraints decide what a misfit can mimic
            t_squared = self.loss.inflated_t_squared(changed, changed.rescaled(fit[which]))[0]
            k = fit.counts[which, None]
            of_the_search = 2 * np.log((problem.n - k + 1) / k)
            least = np.where(is_new[which], np.log(rows[which]), _AKAIKE) + of_the_search
            margins[which] = np.where(least > 0, t_squared / least, np.inf)
        return margins

    def _winsorised_t_squared(self, problem: Problem, fit: Solution) -> Array:
        """For p × s fitted columns, with the largest tenth of the residuals cut back."""
        sizes = np.abs(self.loss.residuals(problem, fit, problem.fitted(fit)).values)
        rows = problem.informative_rows
        worst = (_WINSORISED * rows).astype(np.intp)
        limits = np.sort(sizes, axis=1)[np.arange(len(fit)), -1 - worst]
        factors = np.fmin(limits[:, None] / sizes, 1.0) ** 2
        weights = factors if problem.weights is None else factors * problem.weights
        return white_t_squared(replace(problem, weights=weights), fit, rows)[0]

    def _search(self, problem: Problem, k: int, best: Solution) -> Solution:
        """Settle the weights on a support, search again under them, and so on."""
        best = self._settle(problem, best)
        moving = np.arange(len(problem))
        for _ in range(_ROUNDS):
            part, before = problem[moving], best[moving]
            found = self._settle(part, self.solver(self.loss.with_huber_weights(part, before), k))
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
            weighted = self.loss.with_huber_weights(problem[moving], before)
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
