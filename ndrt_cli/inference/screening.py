"""Set aside the entries of y that tower over the rest, and that A cannot make up.

Reweighting starts from a least-squares fit, which one such entry can carry anywhere. Once they
count as missing, their size no longer matters.
"""

from dataclasses import dataclass, replace

import numpy as np

from ndrt_cli.constraints.projection import without_free_terms
from ndrt_cli.core.problem import Problem, Solver, solve_at_each_k
from ndrt_cli.core.solution import Solution
from ndrt_cli.inference.model import Model
from ndrt_cli.inference.shifting import Shifter, at_each_shift
from ndrt_cli.linalg.vectors import Array, Indices, Mask

_GAP = 4.0  # times the next largest entry, from which entries tower
_MOST = 0.1  # of the rows may be set aside
_UNEXPLAINED = 0.25  # of an entry: a larger residual shows that A cannot make it up
_REWEIGHTINGS = 3
_FLOOR = 0.1  # of the mean size: smaller entries get no more weight


@dataclass(frozen=True)
class Screen:
    """Finds the gross outliers.

    A narrow peak towers too, but a few columns explain it. So the `probe` fits the towering
    entries with no more columns than there are of them, and those that it misses are set aside.
    That goes on from the largest down, until none towers or all that do are explained.
    """

    model: Model
    probe: Solver  # a quick one, with a given k
    shifter: Shifter | None  # by which the probe may have moved A

    def outliers(self, problem: Problem, k: int) -> Mask:
        """Which of the p × m entries of Y to set aside, for a fit of up to k columns."""
        is_outlier = np.zeros(problem.Y.shape, bool)
        most = (_MOST * problem.informative_rows).astype(np.intp)
        moving = np.arange(len(problem))
        rest = problem
        while moving.size:  # it ends, since each round sets aside a row of each signal that stays
            sizes = _sizes(rest)
            towers = self._towering(sizes, room=most[moving] - is_outlier[moving].sum(axis=1))
            towering = np.flatnonzero(towers.any(axis=1))
            if not towering.size:
                break
            ks = np.clip(towers[towering].sum(axis=1), self.model.smallest_k(problem), k)
            residuals = self._residuals(rest[towering], ks)
            is_missed = towers[towering] & (residuals > _UNEXPLAINED * sizes[towering])
            is_outlier[moving[towering]] |= is_missed
            moving = moving[towering[is_missed.any(axis=1)]]
            rest = problem[moving].on_rows(~is_outlier[moving])
        return is_outlier

    def _towering(self, sizes: Array, room: Indices) -> Mask:
        """The entries above the highest gap in each row of sizes, if they are at most `room`."""
        descending = -np.sort(-sizes, axis=1)[:, : room.max() + 1]
        above, below = descending[:, :-1], descending[:, 1:]
        is_gap = above > _GAP * np.maximum(below, self.model.loss.noise_floor)
        is_gap &= (below > 0) & (np.arange(above.shape[1]) < room[:, None])
        under_the_gap = np.where(is_gap, below, 0.0).max(axis=1, initial=0.0, keepdims=True)
        return (under_the_gap > 0) & (sizes > under_the_gap)

    def _residuals(self, problem: Problem, ks: Indices) -> Array:
        found = solve_at_each_k(self.probe, problem, ks)
        residuals = np.abs(problem.Y)
        for which, part in at_each_shift(self.shifter, problem, found.shift):
            residuals[which] = np.abs(part.residuals(found[which]))
        return residuals


@dataclass(frozen=True)
class Screened:
    """A layer that solves without the gross outliers."""

    screen: Screen
    solver: Solver

    def __call__(self, problem: Problem, k: int, start: Solution | None = None) -> Solution:
        is_outlier = np.concatenate([self.screen.outliers(part, k) for _, part in problem.blocks()])
        if not is_outlier.any():
            return self.solver(problem, k, start)
        found = self.solver(problem.on_rows(~is_outlier), k, start)
        return replace(found, bound=np.where(is_outlier.any(axis=1), 0.0, found.bound))


def _sizes(problem: Problem) -> Array:
    """|y| once the free terms have been taken out, and 0 where an entry is not in use.

    Least squares would smear an outlier over its neighbours, so the terms are fitted toward the
    least absolute residuals, by reweighting.
    """
    is_used = np.broadcast_to(
        True if problem.weights is None else problem.weights > 0, problem.Y.shape
    )
    sizes = np.where(is_used, np.abs(without_free_terms(problem)), 0.0)
    for _ in range(_REWEIGHTINGS if problem.basis is not None else 0):
        means = sizes.sum(axis=1, keepdims=True) / np.maximum(problem.rows_in_use, 1)[:, None]
        floor = np.maximum(_FLOOR * means, np.finfo(float).tiny)
        reweighted = replace(problem, weights=is_used * floor / np.maximum(sizes, floor))
        sizes = np.where(is_used, np.abs(without_free_terms(reweighted)), 0.0)
    return sizes
