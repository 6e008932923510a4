"""A search over supports that adds, drops and exchanges single columns."""

from collections.abc import Iterator
from functools import reduce
from itertools import chain, combinations

import numpy as np

from ndrt_cli.solvers.linalg.vectors import Indices, largest, norm
from ndrt_cli.solvers.problem import Problem
from ndrt_cli.solvers.search.tableau import Tableau

_EFFORT = 2 * 10**7  # table entries that the search from one start may price
_OVERHEAD = 10**4  # the fixed cost of a move, in the same unit
_CANDIDATES = 64  # exchanges checked for nonnegativity in one move
_PROGRESS = 1e-9  # the least share of the misfit that counts as a gain
_NONE = np.empty(0, dtype=np.intp)


class LocalSearch:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._moves_left = 0
        self._explained = np.square(max(problem.tol, 1e-14) * norm(problem.y))
        self._explored: set[frozenset[int]] = set()

    def explore(self, start: Indices, escape: bool = True) -> Iterator[Indices]:
        """Yield the local optimum below `start`, then better ones reached by way of worse points.

        A start with more than k columns is first cut down by backward elimination.
        """
        k = self._problem.k
        to_fill = 2 * max(k - start.size, 0)
        self._moves_left = to_fill + _EFFORT // (k * self._problem.A.n + _OVERHEAD)
        tableau = self._tabulate(start)
        while (size := tableau.support.size) > k:  # afresh at each halving, to shed rounding errors
            tableau = self._tabulate(self._shrink(tableau, max(k, size // 2)).support)
        found: Tableau | None = self._improve(tableau)
        while found is not None and (key := _key(found)) not in self._explored:
            yield found.support
            self._explored.add(key)
            found = self._escape(self._tabulate(found.support)) if escape else None

    def _escape(self, tableau: Tableau) -> Tableau | None:
        """Ban one or two columns, weakest first. Settle without them, then with them allowed."""
        order, misfit = np.argsort(tableau.losses).tolist(), tableau.misfit
        for positions in chain(combinations(order, 1), combinations(order, 2)):
            if self._moves_left <= 0 or misfit <= self._explained:
                break
            rest = _make_positive(reduce(Tableau.drop, sorted(positions, reverse=True), tableau))
            other = self._improve(self._improve(rest, banned=tableau.support[list(positions)]))
            if other.misfit < (1 - _PROGRESS) * misfit:
                return other
        return None

    def _tabulate(self, support: Indices) -> Tableau:
        return _make_positive(Tableau.of(self._problem.A, self._problem.y, support))

    def _shrink(self, tableau: Tableau, size: int) -> Tableau:
        while tableau.support.size > size:
            tableau = _make_positive(tableau.drop(int(tableau.losses.argmin())))
        return tableau

    def _improve(self, tableau: Tableau, banned: Indices = _NONE) -> Tableau:
        """Make the best single move until none helps."""
        misfit = tableau.misfit
        while misfit > self._explained and self._moves_left > 0:
            if not banned.size and _key(tableau) in self._explored:
                break
            self._moves_left -= 1
            has_room = tableau.support.size < self._problem.k
            moved = (has_room and self._grow(tableau, banned)) or self._exchange(tableau, banned)
            if moved is None or not moved.misfit < (1 - _PROGRESS) * misfit:
                break
            tableau, misfit = moved, moved.misfit
        return tableau

    def _grow(self, tableau: Tableau, banned: Indices) -> Tableau | None:
        gains = tableau.gains()
        gains[banned] = 0.0
        j = int(gains.argmax())
        if not gains[j] > _PROGRESS * tableau.misfit:
            return None
        return _make_positive(tableau.add(j))

    def _exchange(self, tableau: Tableau, banned: Indices) -> Tableau | None:
        """The best exchange, preferring those that keep every weight positive."""
        gains = tableau.exchange_gains()
        gains[:, banned] = 0.0
        helpful = np.flatnonzero(gains > 0)
        helpful = helpful[largest(gains.flat[helpful], _CANDIDATES)]
        if not helpful.size:
            return None
        leaving, entering = np.divmod(helpful, gains.shape[1])
        feasible = tableau.exchanged_weights(leaving, entering).min(axis=1) > 0
        best = np.argmax(gains.flat[helpful] * feasible)
        return _make_positive(tableau.drop(leaving[best]).add(entering[best]))


def _key(tableau: Tableau) -> frozenset[int]:
    return frozenset(tableau.support.tolist())


def _make_positive(tableau: Tableau) -> Tableau:
    """Drop the column whose weight is most clearly negative, until all are positive."""
    while (negative := np.flatnonzero(tableau.w <= 0)).size:
        tableau = tableau.drop(int(negative[tableau.losses[negative].argmax()]))
    return tableau
