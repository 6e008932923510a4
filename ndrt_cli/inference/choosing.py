"""Choose k for each signal."""

import numpy as np

from ndrt_cli.inference.losses import Loss
from ndrt_cli.solvers import auto
from ndrt_cli.solvers.answers import Answers
from ndrt_cli.solvers.linalg.vectors import Array, Indices, Mask, unit_rows

_MOST_BY_DEFAULT = 1000
_LOOK = (-1, -2, 1)  # the sizes around the best so far that must have been tried


def default_max_k(m: int, n: int) -> int:
    """With more columns than rows, noise too has an exact fit as k nears m."""
    return min(n if n <= m else max(3 * m // 4, 1), _MOST_BY_DEFAULT)


def choose_k(loss: Loss, fewest: int, most: int) -> Answers:
    """Fit with `most` columns, guess k by dropping them one by one, and search around the guess."""
    everyone = np.arange(loss.Y.shape[1])
    top = loss.solve(most, everyone)
    ladder = _Ladder(loss, top, fewest, most)
    ladder.climb()
    answers = Answers.blank(everyone.size)
    for k in np.unique(ladder.best):
        which = np.flatnonzero(ladder.best == k)
        answers[which] = found = ladder.rungs[k][which]
        if k and (is_open := ~found.is_optimal(loss.method.tol)).any():
            answers[which[is_open]] = loss.solve(int(k), which[is_open], found[is_open])
        for side, other in enumerate((k - 1, k + 1)):
            if rung := ladder.rungs.get(other):
                misfits = np.where(np.isnan(rung.deviance), rung.residual, rung.deviance)
                answers.neighbours[which, side] = misfits[which]
    answers.k[:] = ladder.best
    return answers


class _Ladder:
    """The best fits at each k that has been tried. An untried one has a residual of NaN."""

    def __init__(self, loss: Loss, top: Answers, fewest: int, most: int) -> None:
        self._loss, self._top, self._range = loss, top, (fewest, most)
        self.rungs: dict[int, Answers] = {}
        self._scores = np.full(len(top), np.inf)
        sizes = [np.union1d(top.support(j), loss.method.kept).size for j in range(len(top))]
        self.best = np.clip(sizes, fewest, most)
        exact = top.is_explained(loss.method.tol)
        self._is_final = exact & (not auto.searches_first(loss.A, 1))
        for k in np.unique(self.best[exact]):
            which = np.flatnonzero(exact & (self.best == k))
            self._record(int(k), which, top[which])
        for j in np.flatnonzero(~exact).tolist():
            self._guess(j)

    def climb(self) -> None:
        for step in (0, *_LOOK):
            self._try(self.best + step)
        while any([self._try(self.best + step) for step in _LOOK]):  # noqa: C419
            pass

    def _guess(self, j: int) -> None:
        """Set the signal's k, and order its columns so that the first k are the ones to keep."""
        loss, support = self._loss, self._top.support(j)
        A, y, *_ = loss.quadratic(j, self._top[j : j + 1])
        kept = np.isin(support, loss.method.kept)
        order, squares = _drop_one_by_one(A.columns(support), y, kept)
        ks = np.arange(support.size + 1) + loss.method.kept.size - kept.sum()
        scores = loss.misfit_of_squares(squares) + loss.criterion.penalty(ks)
        self.best[j] = np.clip(ks[kept.sum() + scores[kept.sum() :].argmin()], *self._range)
        for table in (self._top.supports, self._top.values):
            table[j, : support.size] = table[j, order]

    def _try(self, ks: Indices) -> bool:
        """Fit each signal at its k, unless that is done or out of range. Return whether any was."""
        wanted = (ks >= self._range[0]) & (ks <= self._range[1]) & ~self._is_final
        wanted &= (ks < self.best) | (self._scores > -np.inf)
        tried = False
        for k in np.unique(ks[wanted]).tolist():
            untried = np.isnan(self.rungs[k].residual) if k in self.rungs else True
            if (which := np.flatnonzero(wanted & (ks == k) & untried)).size:
                self._record(k, which, self._loss.refine(k, which, self._top[which]))
                tried = True
        return tried

    def _record(self, k: int, which: Indices, found: Answers) -> None:
        """An exact fit beats every other, and a smaller exact fit beats a larger."""
        loss = self._loss
        if k not in self.rungs:
            self.rungs[k] = Answers.blank(len(self._top), residual=np.nan)
        self.rungs[k][which] = found
        exact = found.is_explained(loss.method.tol) & (loss.criterion.learns_noise or k == 0)
        scores = np.where(exact, -np.inf, loss.misfit(found) + loss.criterion.penalty(k))
        before = self._scores[which]
        better = (scores < before) | ((scores == before) & (k < self.best[which]))
        self._scores[which[better]], self.best[which[better]] = scores[better], k


def _drop_one_by_one(rows: Array, y: Array, kept: Mask) -> tuple[Indices, Array]:
    """Backward elimination. Return the columns, last dropped first, and ‖r‖² at each size."""
    size = len(rows)
    order, squares = np.arange(size), np.full(size + 1, float(y @ y))
    if not size:
        return order, squares
    rows = unit_rows(rows)[0]
    inverse = np.linalg.inv(rows @ rows.T + 1e-12 * np.eye(size))
    w, left = inverse @ (rows @ y), np.ones(size, bool)
    squares[size] = np.square(y - w @ rows).sum()
    for count in range(size - 1, -1, -1):
        losses = w**2 / np.maximum(inverse.diagonal(), 1.0)
        free = left & ~kept if (left & ~kept).any() else left
        i = order[count] = np.where(free, losses, np.inf).argmin()
        squares[count], left[i] = squares[count + 1] + losses[i], False
        column = inverse[i] / max(inverse[i, i], 1.0)
        w, inverse = w - w[i] * column, inverse - np.outer(column, inverse[i])
    return order, squares
