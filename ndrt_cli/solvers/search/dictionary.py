"""The compiled search as Python sees it: the columns that all signals share."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from ndrt_cli.common.limits import require_memory
from ndrt_cli.common.references import flattened
from ndrt_cli.common.threads import BRIEF, Shared, run_in_threads
from ndrt_cli.solvers.linalg.vectors import Array, Indices, Mask, unit_rows
from ndrt_cli.solvers.plan import Plan
from ndrt_cli.solvers.search.driver import search_all
from ndrt_cli.solvers.search.state import Factor, Gram, Scratch, Search, aligned

_LANES = 16
_GRAM_ENTRIES = 2**24  # the most that are held: 128 MB


class Found(NamedTuple):
    """One row a signal, in the units of the given columns and signals."""

    supports: Indices  # ended by -1
    weights: Array
    residuals: Array
    bounds: Array
    steps: Array
    unfinished: Mask
    timed_out: Mask
    sizes: Array  # ‖y‖


class Dictionary:
    def __init__(self, columns: Array, whole_gram: bool = True) -> None:
        """`columns` has one a row, and is taken over."""
        count, self.m = columns.shape
        self.n = count + -count % _LANES * (count > _LANES)  # zero columns fill up the SIMD loops
        self._columns = (
            np.concatenate([columns, np.zeros((self.n - count, self.m))])
            if self.n > count
            else columns
        )
        self.norms = unit_rows(self._columns)[1]
        self._columns[np.abs(self._columns) < 1e-100] = 0.0  # arithmetic near underflow is slow
        self._gram = None
        if whole_gram and self.n**2 <= _GRAM_ENTRIES:
            self._gram = np.matmul(self._columns, self._columns.T, out=aligned(self.n, self.n))

    def search(
        self,
        Y: Array,
        k: int,
        plan: Plan,
        tol: float,
        starts: Indices | None = None,
        kept: Indices | None = None,
        cost: Array | None = None,
        threads: int = 1,
        progress: Callable[[Found], object] | None = None,
    ) -> Found:
        """Y has one signal a column. `cost` is for each column of A, as a share of ‖y‖².

        `progress` is shown each part of the answer as it is finished.
        """
        count, k = Y.shape[1], min(k, self.n)
        supports, weights = np.full((count, k), -1), np.zeros((count, k))
        if starts is not None:
            supports[:, : starts.shape[1]] = starts[:, :k]
        outcomes, norms = np.zeros((count, 4)), np.zeros(count)
        workspace = partial(self.workspace, k, plan, tol, kept, cost)

        def work(shared: Shared, chunks: Iterator[slice]) -> None:
            state = flattened(workspace(shared))
            for part in chunks:
                signals, sizes = unit_rows(np.array(Y[:, part].T, dtype=np.float64, order="C"))
                search_all(state, signals, supports[part], weights[part], outcomes[part])
                with np.errstate(all="ignore"):  # the front door refuses what overflows
                    scales = sizes[:, None] / self.norms[supports[part]]
                    weights[part] *= np.where(supports[part] < 0, 0.0, scales)
                    outcomes[part, :2] *= sizes[:, None]
                norms[part] = sizes

        def found(part: slice) -> Found:
            residuals, bounds, steps, end = outcomes[part].T
            flags = end == 1, end == 2
            return Found(
                supports[part], weights[part], residuals, bounds, steps, *flags, norms[part]
            )

        if not search_all.is_ready:  # here, where Ctrl-C is heard
            state = flattened(workspace(np.zeros(2)))
            search_all.prepare(state, np.empty((0, self.m)), supports, weights, outcomes)
        report = (lambda part: progress(found(part))) if progress else None
        most_work = plan.proof_work + 4 * plan.local_work + self.m * self.n * min(self.m, self.n)
        is_brief = count * most_work < BRIEF and plan.seconds == np.inf
        run_in_threads(work, count, threads, report, is_brief, timed=plan.seconds < np.inf)
        return found(slice(None))

    def workspace(
        self,
        k: int,
        plan: Plan,
        tol: float,
        kept: Indices | None,
        cost: Array | None,
        shared: Shared,
    ) -> Search:
        """One thread's arrays. Pages that the search never reaches take no memory."""
        m, n = self.m, self.n
        capacity = min(m + 1, n, n if plan.relax else k) + 1
        require_memory(8 * capacity * (n + m + 2 * capacity), f"a search among {n:,} columns")
        is_kept = np.zeros(n, bool)
        is_kept[kept if kept is not None else []] = True
        return Search(
            gram=self._rows(capacity),
            fit=Factor.empty(capacity, n, n),
            base=Factor.empty(k + 1 if plan.proof_work else 1, n, n),
            qr=Factor.empty(capacity, m, n),
            scratch=Scratch.empty(capacity, n),
            plan=plan,
            shared=shared,
            allowed=self.norms > 0,
            kept=is_kept,
            cost=np.zeros(n)
            if cost is None
            else np.where(is_kept, 0.0, np.pad(cost, (0, n - cost.size))),
            has_costs=cost is not None,
            places=k - int(is_kept.sum()),
            tol=float(tol),
            y=np.zeros(m),
            b=np.zeros(n),
            support=np.zeros(k, np.intp),
            weights=np.zeros(k),
        )

    def _rows(self, capacity: int) -> Gram:
        """The shared matrix, or else a thread's own store of rows."""
        n, error = self.n, (self.m + capacity + 16) * 2.0**-53
        if self._gram is not None:
            return Gram(self._columns, self._gram, np.arange(n), np.arange(n), error)
        slots = min(n, max(_GRAM_ENTRIES // n, 2 * capacity))
        empty = np.full(n, -1), np.full(slots, -1)
        return Gram(self._columns, aligned(slots, n), *empty, error)
